"""This module learns a model from a table."""

from __future__ import annotations

import logging
import math
import textwrap
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr

from monitor.fitting import bootstrap as resampling
from monitor.fitting import comparison
from monitor.fitting.documents import lookup
from monitor.fitting.from_spec import fit_spec
from monitor.fitting.request import Request
from monitor.fitting.result import Result
from monitor.fitting.spec import stand_in, unfitted
from monitor.fitting.unaided import calendar_unit, fit_unaided
from monitor.library.inputs import PathLike, layout_of, recordings_of
from monitor.model import Model, validate_model
from monitor.model.files import Document, read_document
from monitor.model.members import member_tables
from monitor.model.saving import save_exactly
from monitor.model.writer import model_text
from monitor.recordings import Layout
from monitor.recordings.data_list import with_listed_flags
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.recordings.whole import read_history_or_lives
from monitor.reports.fit import estimates_of, fit_report, headline, interval
from monitor.reports.report import Report
from monitor.support.errors import InputError, choices
from monitor.support.wording import printable

_log = logging.getLogger(__name__)
_COMMENT_WIDTH = 110


class FittedModel(Model):
    """A fitted model carries the `report` of its fit, which Jupyter shows.

    The model equals the model that its saved file holds.
    """

    _text: str = PrivateAttr("")
    _report: Report = PrivateAttr()

    @property
    def report(self) -> Report:
        """Return what was fitted, how sure it is, and what else was tried."""
        return self._report

    def to_toml(self) -> str:
        """Return the file's text, with the fit's explanations as comments unless the model has been changed since."""
        return self._text if self._text and self == validate_model(tomllib.loads(self._text)) else super().to_toml()

    def save(self, path: PathLike) -> None:
        """Write the model file, from which `load_model` gives an equal model.

        If the old file has anything that the user wrote and this model lacks, a copy of the old file is kept.
        """
        save_exactly(Path(path), self.to_toml())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and vars(self) == vars(other)

    def _repr_html_(self) -> str:
        return self._report._repr_html_()


def fit_model(
    table: Any,
    *,
    model: Model | PathLike | None = None,
    threshold: Mapping[str, float] | None = None,
    part_of: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    typical_life: float | None = None,
    pf_interval: float | None = None,
    false_calls: float | None = None,
    assets: PathLike | None = None,
    compare: bool = False,
    bootstrap: int = 0,
    name: str = "fitted",
    progress: Callable[[str], None] = lambda doing: None,
    **flags: Any,
) -> FittedModel:
    """Learn a model from history, as `monitor fit` does. Raise `InputError` if the table cannot give a model.

    Args:
        table: A path, or a pandas, Polars or Arrow table; or a list of them.
        model: A model file with "fit" for what is unknown, or a model to fit again. With none, the form is chosen too.
        threshold: The level at failure, by signal. With none and no failures, the model only tells what is abnormal.
        part_of: The part that each signal belongs to. The parts of other signals are found from the replacements.
        time_unit: s, min, h, d, or any word such as cycles.
        typical_life: With no wear on record: how long units last.
        pf_interval: With no wear on record: the time from the first signs of wear to failure.
        false_calls: How often in a machine-year a healthy unit may be called abnormal; by default 0.1.
        assets: The asset register, for dates of installation.
        compare: Whether to compare `model` with its alternatives.
        bootstrap: How many times to refit, for bootstrap intervals.
        name: The name of the model, if its form is chosen unaided.
        progress: A function that is called with the name of each stage as the stage begins.
        flags: The table flags, such as `time="hours"` and `run_to_failure=True`; and `as_of`, after which nothing is
            used.

    Example::

        model = fit_model("lasers.csv", time="hours", time_unit="h", threshold={"increase": 10})
        model.save("laser.toml")
    """
    if false_calls is not None and not 0 < false_calls < math.inf:
        raise InputError(f"--false-calls should be a number above 0, not {false_calls}")
    if flags.get("duration") and model is None:
        time_unit = time_unit or flags.get("age_unit")
    layout = layout_of(flags | {"time_unit": time_unit})
    thresholds = _thresholds(threshold or {})
    spec = None if model is None else _spec(model, thresholds)
    reader = stand_in(spec, "the model" if isinstance(model, Model) else str(model)) if spec else None
    recordings = recordings_of(table)
    history, all_lives = read_history_or_lives(recordings, layout, reader, Path(assets) if assets else None)
    if reader and reader.knows_no_life:
        raise InputError(
            "a model of normal behaviour alone has nothing to fill in; leave out --model, or use monitor refit"
        )
    listed_layout = with_listed_flags(recordings, layout)
    if spec:
        progress("Fitting")
        result = fit_spec(spec, history)
    else:
        signals, conditions = _signals_and_conditions(listed_layout, history)
        if not time_unit:
            time_unit = calendar_unit(history) if history.has_timestamps else listed_layout.duration or layout.time
        request = Request(
            name=name,
            time_unit=time_unit or Request.time_unit,
            signals=signals,
            conditions=conditions,
            thresholds=thresholds,
            typical_life=typical_life,
            pf_interval=pf_interval,
            false_calls=false_calls,
            attributes=listed_layout.names("attributes"),
            part_of=part_of or {},
            all_lives=all_lives,
            progress=progress,
        )
        result = fit_unaided(history, request)
    if bootstrap and not result.fit:
        _log.warning("--bootstrap is not used: it is for a model of one part that wears.")
    alternatives = comparison.compare(result.fit, progress) if spec and compare and result.fit else None
    resampled = resampling.bootstrap(result.fit, bootstrap, progress=progress) if bootstrap and result.fit else None
    text = _model_text(result, listed_layout)
    fitted = FittedModel.model_validate(tomllib.loads(text))
    fitted._text = text
    fitted._report = fit_report(result, alternatives, resampled)
    return fitted


def _thresholds(given: Mapping[str, float]) -> dict[str, float]:
    try:
        if all(math.isfinite(value) for value in given.values()):
            return {name: float(value) for name, value in given.items()}
    except (AttributeError, TypeError):
        pass
    raise InputError(f'threshold should give a number for each signal, as in {{"wear": 10.5}}, not {given!r}')


def _spec(model: Model | PathLike, thresholds: Mapping[str, float]) -> Document:
    spec = unfitted(model) if isinstance(model, Model) else read_document(model)
    for name, value in thresholds.items():
        signals = (lookup(table, "signals", name) for table in (spec, *member_tables(spec).values()))
        if (signal := next((keys for keys in signals if isinstance(keys, dict)), None)) is None:
            raise InputError(
                f"--threshold {name} is not a signal of the model; {choices(name, spec.get('signals', ()))}"
            )
        signal["threshold"] = value
    return spec


def _signals_and_conditions(layout: Layout, history: History) -> tuple[list[str], list[str]]:
    """Return the signals and conditions as events name them.

    The flags split a name that contains a comma, so such names are joined again here.
    """
    if len(layout.signals) > 1 or len(layout.conditions) > 1:
        table = ReadingTable.of(history.lives("s"))
        layout = replace(layout, covariates=()).with_commas_in(list(table.numbers))
    signals, conditions = ([entry.partition("=")[0] for entry in flag] for flag in (layout.signals, layout.conditions))
    return signals, conditions


def _model_text(result: Result, layout: Layout) -> str:
    notes = result.fit.notes if result.fit else []
    trend = [result.repairs.sentence] if result.repairs else []
    words = [result.judgement.summary, *trend, headline(result), *result.account, *notes]
    if estimates_of(result):
        words.append("Comments give 90 % intervals.")
    header = [textwrap.fill(printable(text), _COMMENT_WIDTH) for text in words]
    document: Document = {"lateness": math.inf} | result.whole_document
    if table := document.get("table", {}) | layout.remembered():
        document["table"] = table
    remarks = {estimate.name: interval(estimate) for estimate in estimates_of(result) if estimate.low is not None}
    return model_text(document, header, remarks)
