"""monitor replay"""

import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import options
from monitor.cli.table_flags import with_layout

if TYPE_CHECKING:
    from monitor.fleet.core import FleetCore
    from monitor.recordings import Entry, Layout
    from monitor.recordings.tally import Tally


@with_layout
def replay(
    data: options.Data,
    model: options.Models,
    layout: "Layout",
    last: Annotated[bool, typer.Option("--last", help="Only each unit's last prediction.")] = False,
    output: options.Output = None,
    strict: Annotated[bool, typer.Option("--strict", help="Stop at the first bad event.")] = False,
    lateness: options.Lateness = None,
    journal_lives: options.JournalLives = options.DEFAULT_LIVES,
    horizon: options.Horizon = None,
    samples: options.Samples = None,
    method: options.Method = None,
) -> None:
    """Predict from a recording: a table on a terminal, and else JSON Lines, or .csv or .parquet by -o."""
    from monitor.cli.prediction_files import write_predictions
    from monitor.cli.prediction_table import show_predictions
    from monitor.fleet.core import FleetCore
    from monitor.recordings import read_entries
    from monitor.recordings.tally import Tally

    models = options.load_models(model, lateness=lateness, horizon=horizon, samples=samples, method=method)
    fleet, tally = FleetCore(models, lives=journal_lives), Tally(strict)
    entries = read_entries(data, layout, models, tally.watching(fleet.accept) if last else None)
    predictions = _predictions(fleet, tally, entries, last)
    if output is None and sys.stdout.isatty():
        show_predictions(predictions, ranked=last)
    else:
        write_predictions(predictions, models, output, [*data, *model], live="-" in data)


def _predictions(fleet: "FleetCore", tally: "Tally", entries: Iterable["Entry"], last: bool) -> Iterator[bytes]:
    for entry in tally.feed(entries, tally.watching(fleet.accept)):
        if not last and entry.events[0].unit in fleet.units:
            yield fleet.report_json(entry.events[0].unit)
    if last:
        yield from map(fleet.report_json, fleet.units)
    tally.finish()
