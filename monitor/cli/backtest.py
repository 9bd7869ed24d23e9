"""This module defines the command `monitor backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import options, reporting
from monitor.cli.table_flags import with_layout
from monitor.support.errors import InputError

if TYPE_CHECKING:
    from monitor.recordings import Layout


@with_layout
def backtest(
    data: options.Data,
    layout: "Layout",
    model: Annotated[
        list[Path], typer.Option(help='The model to score. With --folds or --as-of it may still say "fit".')
    ],
    folds: Annotated[
        int | None, typer.Option(min=2, metavar="K", help="Refit K times, each without some units.")
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="Fit again up to this time, and judge on what followed.")
    ] = None,
    ahead: Annotated[
        float | None, typer.Option(min=1e-12, metavar="TIME", help="How far ahead to forecast readings.")
    ] = None,
    assets: options.Assets = None,
    report: options.Report = None,
) -> None:
    """Score a model's forecasts against what happened, beside forecasts from age alone."""
    from monitor.library.backtesting import backtest_model

    reporting.check_report_path(report)
    if len(model) > 1:
        raise InputError("backtest scores one model at a time; give one --model")
    with reporting.progress((folds or 0) + 2) as advance:
        result = backtest_model(
            data, model[0], folds=folds, ahead=ahead, assets=assets, progress=advance, **vars(layout) | {"as_of": as_of}
        )
    reporting.deliver(result, report)
