"""monitor replay"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import options
from monitor.cli.file_kinds import Kind
from monitor.cli.guard import writes
from monitor.cli.table_flags import with_layout

if TYPE_CHECKING:
    from monitor.recordings import Layout


@with_layout
@writes(output=Kind.PREDICTIONS)
def replay(
    data: options.Data,
    model: options.Models,
    layout: "Layout",
    last: Annotated[bool, typer.Option("--last", help="Only each unit's last prediction.")] = False,
    output: options.Output = None,
    assets: options.Assets = None,
    as_of: options.AsOf = None,
    strict: Annotated[bool, typer.Option("--strict", help="Stop at the first bad event.")] = False,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Processes for a long replay; by default one for each core.")
    ] = None,
    lateness: options.Lateness = None,
    journal_lives: options.JournalLives = None,
    horizon: options.Horizon = None,
    within: Annotated[
        list[float] | None,
        typer.Option(min=0, metavar="N", help="Give the chance of failing within this time. Repeatable."),
    ] = None,
    samples: options.Samples = None,
    method: options.Method = None,
) -> None:
    """Predict from a recording: a table on a terminal, and else JSON Lines, or .csv or .parquet by -o."""
    from monitor.cli.prediction_files import write_predictions
    from monitor.cli.prediction_table import show_predictions
    from monitor.model.assets import with_own_models
    from monitor.recordings.replay import start_replay
    from monitor.recordings.shared_forecasts import LONG_RECORDING, MOST_PROCESSES, shared_forecasts
    from monitor.support.compiled import available_cores

    settings = {
        "lateness": lateness,
        "horizon": horizon,
        "samples": samples,
        "method": method,
        "within": within or None,
    }
    layout = replace(layout, as_of=as_of)
    models, register = options.load_plant(model, assets, layout, **settings)
    can_be_read_twice = all(Path(path).is_file() and not path.startswith("/dev/") for path in data)
    start = partial(start_replay, models, register, strict, journal_lives or float("inf"), data, layout, last)
    processes = (jobs or min(available_cores(), MOST_PROCESSES)) if can_be_read_twice else 1
    is_long = can_be_read_twice and not last and sum(Path(path).stat().st_size for path in data) > LONG_RECORDING
    predictions = shared_forecasts(start, processes, is_long)
    if output is None and sys.stdout.isatty():
        show_predictions(predictions, ranked=last, spans=within or ())
    else:
        write_predictions(predictions, with_own_models(models, register), output, live="-" in data)
