"""This module finds the attributes and alarms that foretell the sudden failures of a part which also wears."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from monitor.evaluation.runs import Run
from monitor.evaluation.verdict import ENOUGH_FAILURES
from monitor.events import Alarm
from monitor.fitting.documents import without
from monitor.fitting.fit import Fit
from monitor.fitting.hazard.exposure import Exposure
from monitor.fitting.hazard.fit import fit_selected
from monitor.fitting.thresholds import LifeKey, chances_of_sudden_failure
from monitor.model.files import Document
from monitor.model.hazard import Hazard
from monitor.recordings.history import History
from monitor.support.errors import InputError

_MORE_LIKELY_THAN_NOT = 0.5
"""A failure counts as sudden if the hazard is likelier than wear to have caused it."""


class SuddenFactors:
    """This class fits a hazard with factors to the sudden failures alone. A life that wore out counts as ended by work.

    `unfitted` receives the cause if such a fit breaks down. The hazard then goes by age alone.
    """

    def __init__(self, history: History, runs: Sequence[Run], time_unit: str, unfitted: dict[str, str]) -> None:
        self._history = history
        self._runs = runs
        self._time_unit = time_unit
        self._unfitted = unfitted
        has_alarms = any(isinstance(event, Alarm) for event in history.events())
        self._has_factors = has_alarms or any(run.life.attributes for run in runs)
        self._tables: dict[tuple[tuple[LifeKey, bool], ...], Document | None] = {}
        """Most forms agree on which failures were sudden, so each such split is fitted only once."""

    def written_into(self, document: Document, fit: Fit) -> Document:
        """Return a fit's document with the factors that the fit's lives bear out, if it has a hazard."""
        if not (self._has_factors and fit.model.hazard):
            return document
        chances = chances_of_sudden_failure(fit.model, fit.sample)
        split = tuple((life, chance > _MORE_LIKELY_THAN_NOT) for life, chance in chances.items())
        if split not in self._tables:
            self._tables[split] = self._hazard_table(dict(split))
        return document | {"hazard": self._tables[split] or document["hazard"]}

    def _hazard_table(self, is_sudden: dict[LifeKey, bool]) -> Document | None:
        """Return the [hazard] table for some lives, or None if no factor foretells their sudden failures."""
        runs = []
        for run in self._runs:
            if (life := (run.life.unit, run.life.first)) in is_sudden:
                ends_life = run.positions.stop > (run.life.failure or 0)
                runs.append(run if is_sudden[life] and ends_life else replace(run, ending="work"))
        if sum(run.failed for run in runs) < ENOUGH_FAILURES:
            return None
        template = Hazard(scale=1, shape=1)
        try:
            fit = fit_selected(Exposure.of_runs(self._history, runs, template, self._time_unit), template)
        except InputError as error:
            self._unfitted["factors of the sudden failures"] = f"on {len(is_sudden)} lives, {error}"
            return None
        # Wear ends the lives, so an age beyond those on record is no reason for doubt.
        return without(fit.table, "youngest", "oldest") if fit.terms else None
