"""This module scores a model on a table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from monitor.evaluation.backtest import Backtest, Refit, backtest, backtest_as_of
from monitor.evaluation.detection import score_detection
from monitor.evaluation.members import with_members
from monitor.fitting.from_spec import fit_spec
from monitor.fitting.refit import refitter
from monitor.fitting.spec import stand_in
from monitor.library.inputs import PathLike, layout_of, model_of, recordings_of
from monitor.model import Model
from monitor.model.files import fit_markers, read_document
from monitor.recordings.history import History
from monitor.recordings.whole import read_history
from monitor.reports.backtest import backtest_report, detection_report
from monitor.reports.report import Report
from monitor.support.errors import InputError
from monitor.support.times import Time


def backtest_model(
    table: Any,
    model: Model | PathLike,
    *,
    folds: int | None = None,
    as_of: Time | str | None = None,
    ahead: float | None = None,
    assets: PathLike | None = None,
    progress: Callable[[str], None] = lambda doing: None,
    **flags: Any,
) -> Report:
    """Score a model's forecasts against what happened, as `monitor backtest` does.

    Args:
        table: A path, or a pandas, Polars or Arrow table; or a list of them.
        model: A model, or its file. With `folds` or `as_of`, the file may still say "fit".
        folds: How many times to refit, each time without some units. Without folds, a model that was fitted to the
            same units looks too good.
        as_of: Fit again to what was known by this time, and judge on what followed. A model that was written by
            hand is not fitted again.
        ahead: How far ahead to forecast readings; by default a tenth of a record.
        assets: The asset register.
        progress: A function that is called with the name of each stage as the stage begins.
        flags: The table flags.

    Returns:
        A report, which Jupyter shows. Its `data` is what `--report scores.json` writes.

    Example::

        backtest_model("lasers.csv", model, folds=3).data["model"]["coverage_90"]
    """
    if folds and as_of is not None:
        raise InputError("--folds leaves out units, and --as-of the future; give one of them")
    spec = read_document(model) if (folds or as_of is not None) and not isinstance(model, Model) else {}
    is_spec = any(fit_markers(spec))
    layout = layout_of(flags)
    scored = stand_in(spec, str(model)) if is_spec else model_of(model)
    present = replace(layout, as_of=as_of).completed_by([scored]).present
    history = read_history(recordings_of(table), layout, scored, Path(assets) if assets else None)
    if folds is not None and not 2 <= folds <= len(history.units):
        raise InputError(f"--folds {folds} needs as many units, and at least 2; the data has {len(history.units)}")

    fits: dict[tuple[object, ...], Model] = {}

    def refit(part: History) -> Model:
        if (key := (part.present, *part.units)) not in fits:
            progress("Refitting without one fold" if folds else "Refitting")
            fits[key] = fit_spec(spec, part, is_checked=False).model if is_spec else refitter(scored)(part)
        return fits[key]

    def by_units(model: Model, history: History, refit: Refit | None) -> Backtest:
        return backtest(model, history, ahead, folds, refit)

    def by_date(model: Model, history: History, refit: Refit | None) -> Backtest:
        assert present is not None
        return backtest_as_of(model, history, present, refit)

    progress("Forecasting")
    if present is not None and isinstance(present, float) == history.has_timestamps:
        raise InputError("--as-of should be of the same kind as the data's times: a date, or else a number")
    may_refit = present is not None and bool(is_spec or scored.fitted)
    whole_model = fit_spec(spec, history, is_checked=False).model if is_spec and present is None else scored
    detection = None
    if whole_model.normal and folds:
        splits = (
            (fold, history.only(unit for unit in history.units if unit not in fold)) for fold in history.folds(folds)
        )
        detection = score_detection((refit(rest), history.only(fold)) for fold, rest in splits)
    elif whole_model.normal:
        tested = refit(history.up_to(present)) if may_refit and present is not None else whole_model
        detection = score_detection([(tested, history)], present)
    if detection and whole_model.knows_no_life:
        return detection_report(whole_model, detection)
    if present is not None:
        return backtest_report(with_members(by_date, whole_model, history, refit if may_refit else None), detection)
    return backtest_report(with_members(by_units, whole_model, history, refit), detection)
