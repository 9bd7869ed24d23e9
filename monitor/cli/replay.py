"""This module defines the command `monitor replay`."""

import sys
from dataclasses import replace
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
        int | None,
        typer.Option(min=1, metavar="N", help="Threads that forecast; by default one for each core, up to 4."),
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
    from monitor.recordings.replay import Replay

    layout = replace(layout, as_of=as_of)
    models, register = options.load_plant(
        model, assets, layout, lateness=lateness, horizon=horizon, samples=samples, method=method, within=within or None
    )
    is_live = not all(Path(path).is_file() and not path.startswith("/dev/") for path in data)
    playback = Replay(models, register, strict, journal_lives or float("inf"))
    predictions = playback.predictions(data, layout, last, jobs, is_live)
    if output is None and sys.stdout.isatty():
        show_predictions(predictions, ranked=last, spans=within or ())
    else:
        write_predictions(predictions, playback.models, output, is_live)
