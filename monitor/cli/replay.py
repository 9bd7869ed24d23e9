"""monitor replay"""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import options
from monitor.cli.table_flags import with_layout

if TYPE_CHECKING:
    from monitor.recordings import Layout


@with_layout
def replay(
    data: options.Data,
    model: options.Models,
    layout: "Layout",
    last: Annotated[bool, typer.Option("--last", help="Only each unit's last prediction.")] = False,
    output: options.Output = None,
    assets: options.Assets = None,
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
    from monitor.recordings.replay import Replay

    settings = {"lateness": lateness, "horizon": horizon, "samples": samples, "method": method}
    run = Replay(*options.load_plant(model, assets, layout, **settings), strict, journal_lives)
    predictions = run.predictions(data, layout, last)
    if output is None and sys.stdout.isatty():
        show_predictions(predictions, ranked=last)
    else:
        write_predictions(predictions, run.models, output, [*data, *model], live="-" in data)
