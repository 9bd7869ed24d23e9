"""The scores of one fleet's runs, and when each unit's have to be worked out again."""

from __future__ import annotations

import math
from collections.abc import Sequence

from monitor.evaluation.open_runs import OpenRuns
from monitor.evaluation.scorecard import RunScore, next_scored_at, rescored
from monitor.fleet.unit import Unit


class RunScorer:
    """Units go by their names."""

    def __init__(self) -> None:
        self._scores: dict[str, Sequence[RunScore]] = {}
        self._open_runs = OpenRuns()
        self._changed_from: dict[str, float] = {}
        self._due_at: dict[str, float] = {}
        """The moment at which each unit's open run is next scored."""

    def scores(self, name: str) -> Sequence[RunScore]:
        """Oldest first."""
        return self._scores.get(name, ())

    def reset(self, name: str, scores: Sequence[RunScore] = ()) -> None:
        """Forget a unit, or put back its stored scores."""
        for known in (self._scores, self._changed_from, self._due_at):
            known.pop(name, None)
        if scores:
            self._scores[name] = scores

    def scored_until(self, name: str) -> float:
        """An event at or before this moment changes a score."""
        return scores[-1].end if (scores := self._scores.get(name)) else -math.inf

    def note_change(self, name: str, moment: float) -> None:
        """A unit's runs have changed from a moment on."""
        self._changed_from[name] = min(self._changed_from.get(name, math.inf), moment)

    def rescore(self, name: str, unit: Unit, now: float) -> bool:
        """If its runs have changed, or its open run has reached its next moment. Returns whether it did."""
        if name not in self._due_at:
            self._due_at[name] = next_scored_at(unit, self.scores(name))
        if name not in self._changed_from and now < self._due_at[name]:
            return False
        changed_from = self._changed_from.pop(name, math.inf)
        self._scores[name], self._due_at[name] = rescored(unit, self.scores(name), changed_from, now, self._open_runs)
        return True
