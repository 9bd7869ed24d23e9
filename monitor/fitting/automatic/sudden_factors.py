"""The attributes and alarms that foretell the sudden failures of a part which also wears."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from monitor.evaluation.runs import Run
from monitor.evaluation.verdict import ENOUGH_FAILURES
from monitor.events import Alarm
from monitor.fitting.fit import Fit
from monitor.fitting.hazard.exposure import Exposure
from monitor.fitting.hazard.fit import fit_selected
from monitor.fitting.thresholds import chances_of_sudden_failure
from monitor.model.files import Document
from monitor.model.hazard import Hazard
from monitor.recordings.history import History
from monitor.support.errors import InputError

_LifeKey = tuple[str, int]


class SuddenFactors:
    """Fits a hazard with factors to the sudden failures alone. A life that wore out counts as ended by work."""

    def __init__(self, history: History, runs: Sequence[Run], time_unit: str) -> None:
        self._history, self._runs, self._time_unit = history, runs, time_unit
        self._has_factors = any(
            run.life.attributes or any(isinstance(event, Alarm) for event in run.life.events) for run in runs
        )
        self._tables: dict[tuple[tuple[_LifeKey, bool], ...], Document | None] = {}

    def written_into(self, document: Document, fit: Fit) -> Document:
        """Return a fit's document with the factors that its own lives bear out, if it has a hazard."""
        if not (self._has_factors and fit.model.hazard):
            return document
        chances = chances_of_sudden_failure(fit.model, fit.sample)
        ends = tuple((key, chance > 0.5) for key, chance in chances.items())
        if ends not in self._tables:
            self._tables[ends] = self._hazard_table(dict(ends))
        return document | {"hazard": self._tables[ends] or document["hazard"]}

    def _hazard_table(self, is_sudden: dict[_LifeKey, bool]) -> Document | None:
        runs = [
            run if is_sudden[key] and run.positions.stop > (run.life.failure or 0) else replace(run, ending="work")
            for run in self._runs
            if (key := (run.life.unit, run.life.first)) in is_sudden
        ]
        if sum(run.failed for run in runs) < ENOUGH_FAILURES:
            return None
        template = Hazard(scale=1, shape=1)
        try:
            fit = fit_selected(Exposure.of_runs(self._history, runs, template, self._time_unit), template)
        except InputError:
            return None
        # Wear ends the lives, so an age beyond those on record is no reason for doubt.
        return {key: value for key, value in fit.table.items() if key != "oldest"} if fit.terms else None
