"""monitor replay"""

import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import console, options
from monitor.cli.table_flags import with_layout

if TYPE_CHECKING:
    from monitor.fleet import Fleet
    from monitor.predictions import Prediction
    from monitor.recordings import Entry, Layout


@with_layout
def replay(
    data: options.Data,
    model: options.Models,
    layout: "Layout",
    last: Annotated[bool, typer.Option("--last", help="Only each unit's last prediction.")] = False,
    output: options.Output = None,
    strict: Annotated[bool, typer.Option("--strict", help="Stop at the first bad event.")] = False,
    horizon: options.Horizon = None,
    samples: options.Samples = None,
    method: options.Method = None,
) -> None:
    """Predict from a recording: JSON Lines into a pipe or a file, a table on a terminal."""
    from monitor.cli.prediction_table import show_predictions
    from monitor.fleet import Fleet
    from monitor.recordings import read_entries
    from monitor.recordings.tally import Tally

    models = options.load_models(model, horizon=horizon, samples=samples, method=method)
    fleet, tally = Fleet(*models), Tally(strict)
    predictions = _predictions(fleet, tally.feed(read_entries(data, layout, models), fleet.apply), last)
    with console.output(output, [*data, *model]) as stream:
        if output is None and sys.stdout.isatty():
            show_predictions(predictions, ranked=last)
        else:
            for prediction in predictions:
                print(prediction.to_json(), file=stream, flush="-" in data)
        tally.finish()


def _predictions(fleet: "Fleet", applied: Iterable["Entry"], last: bool) -> Iterator["Prediction"]:
    for entry in applied:
        if not last and entry.events[0].unit in fleet:
            yield fleet.predict(entry.events[0].unit)
    if last:
        yield from map(fleet.predict, fleet)
