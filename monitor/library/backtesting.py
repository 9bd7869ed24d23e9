"""Scoring a model on a table."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from monitor.backtest.run import backtest
from monitor.errors import InputError
from monitor.fitting.fit import fit_history
from monitor.fitting.refit import refitter
from monitor.fitting.spec import stand_in
from monitor.library.inputs import PathLike, layout_of, model_of, recordings_of
from monitor.model import Model
from monitor.model.files import fit_markers, read_document
from monitor.recordings.history import History
from monitor.recordings.whole import read_history
from monitor.reports.backtest import backtest_report
from monitor.reports.report import Report


def backtest_model(
    table: Any,
    model: Model | PathLike,
    *,
    folds: int | None = None,
    ahead: float | None = None,
    assets: PathLike | None = None,
    progress: Callable[[str], None] = lambda doing: None,
    **flags: Any,
) -> Report:
    """Score a model's forecasts against what happened, as `monitor backtest` does.

    Args:
        table: A path, or a pandas, Polars or Arrow table; or a list of them.
        model: A model, or its file. With `folds`, the file may still say "fit".
        folds: Refit so many times, each without some units. Without this, a fit to the same units looks too good.
        ahead: How far ahead to forecast readings; by default a tenth of a record.
        assets: The asset register.
        progress: Called with what is being done next.
        flags: The table flags.

    Returns:
        A report, which Jupyter shows. Its `data` is what `--report scores.json` writes.

    Example::

        backtest_model("lasers.csv", model, folds=3).data["model"]["coverage_90"]
    """
    spec = read_document(model) if folds and not isinstance(model, Model) else {}
    is_spec = any(fit_markers(spec))
    scored = stand_in(spec, str(model)) if is_spec else model_of(model)
    history = read_history(recordings_of(table), layout_of(flags), scored, Path(assets) if assets else None)
    if folds is not None and not 2 <= folds <= len(history.units):
        raise InputError(f"--folds {folds} needs as many units, and at least 2; the data has {len(history.units)}")

    def refit(part: History) -> Model:
        progress("Refitting without one fold")
        return fit_history(spec, part).model if is_spec else refitter(scored)(part)

    progress("Forecasting")
    return backtest_report(
        backtest(fit_history(spec, history).model if is_spec else scored, history, ahead, folds, refit)
    )
