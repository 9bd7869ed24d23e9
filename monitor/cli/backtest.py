"""monitor backtest"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import options, reporting
from monitor.cli.table_flags import with_layout
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.model import Model
    from monitor.recordings import Layout
    from monitor.recordings.history import History


@with_layout
def backtest(
    data: options.Data,
    layout: "Layout",
    model: Annotated[list[Path], typer.Option(help='The model to score. With --folds it may still say "fit".')],
    folds: Annotated[
        int | None, typer.Option(min=2, metavar="K", help="Refit K times, each without some units.")
    ] = None,
    ahead: Annotated[
        float | None, typer.Option(min=1e-12, metavar="TIME", help="How far ahead to forecast readings.")
    ] = None,
    report: options.Report = None,
) -> None:
    """Score a model's forecasts against what happened, beside forecasts from age alone."""
    from monitor.backtest import run
    from monitor.cli.history import read_history
    from monitor.fitting.fit import fit_history
    from monitor.fitting.refit import refitter
    from monitor.fitting.spec import stand_in
    from monitor.model.files import fit_markers, load_model, read_document
    from monitor.reports.backtest import backtest_report

    reporting.check_report_path(report)
    if len(model) > 1:
        raise InputError("backtest scores one model at a time; give one --model")
    spec = read_document(model[0])
    is_spec = bool(folds) and any(fit_markers(spec))
    scored = stand_in(spec, str(model[0])) if is_spec else load_model(model[0])
    history = read_history(data, layout, scored)
    if folds and folds > len(history.units):
        raise InputError(f"--folds {folds} needs as many units, and the data has {len(history.units)}")
    with reporting.progress((folds or 0) + 2) as advance:

        def refit(part: "History") -> "Model":
            advance("Refitting without one fold")
            return fit_history(spec, part).model if is_spec else refitter(scored)(part)

        advance("Forecasting")
        result = run.backtest(fit_history(spec, history).model if is_spec else scored, history, ahead, folds, refit)
    reporting.deliver(backtest_report(result), report, [*data, *model])
