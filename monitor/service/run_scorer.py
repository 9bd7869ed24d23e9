"""This module keeps the scores of one fleet's runs, and knows when a unit has to be scored again.

A *run* lasts from a unit's start, install or repair until it fails or is censored, and is *open* until then. A *moment*
is a time as a float. A *count of time* is one series of a unit's times: a new count begins when a new machine takes a
retired unit's name and its times start again.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from monitor.evaluation.open_runs import OpenRuns
from monitor.evaluation.run_scores import BEFORE_ANY_TIME, Score, archived
from monitor.evaluation.run_scoring import completed, next_scored_at, rescored
from monitor.fleet.unit import Unit
from monitor.support.times import moment_of


class RunScorer:
    """A scorer keeps each unit's scores under the unit's name."""

    def __init__(self) -> None:
        self._scores: dict[str, Sequence[Score]] = {}
        self._open_runs = OpenRuns()
        self._changed_from: dict[str, float] = {}
        self._due_at: dict[str, float] = {}
        """This holds the moment at which each unit's open run is next scored."""

    def scores(self, name: str) -> Sequence[Score]:
        """Return a unit's scores. Each part's scores come oldest first."""
        return self._scores.get(name, ())

    def reset(self, name: str, scores: Sequence[Score] = ()) -> None:
        """Forget a unit, or put back its stored scores."""
        for known in (self._scores, self._changed_from, self._due_at):
            known.pop(name, None)
        if scores:
            self._scores[name] = scores

    def complete(self, unit: Unit) -> None:
        """Score the runs of a unit's journal that an earlier release left out, or kept too little of."""
        self.reset(unit.name, completed(unit, self.scores(unit.name)))

    def archive(self, unit: Unit) -> None:
        """Bring a retired unit's scores up to date and close them, since its time is about to start again."""
        unit.catch_up()
        self.note_change(unit.name, moment_of(unit.state.time))
        self.rescore(unit, moment_of(unit.state.time))
        self.reset(unit.name, archived(self.scores(unit.name)))

    def unarchive(self, name: str) -> None:
        """Drop the scores of a unit's last archived count of time and of its present count, which are now joined."""
        self.reset(name, [score for score in self.scores(name) if score.end < BEFORE_ANY_TIME])
        self.note_change(name, -math.inf)

    def scored_until(self, name: str) -> float:
        """Return the end of the unit's last scored run. An event at or before this moment changes a score."""
        return max((score.end for score in self.scores(name)), default=-math.inf)

    def note_change(self, name: str, moment: float) -> None:
        """Note that a unit's runs have changed from a moment on."""
        self._changed_from[name] = min(self._changed_from.get(name, math.inf), moment)

    def rescore(self, unit: Unit, now: float) -> bool:
        """Score a unit again if its runs have changed or its open run is due. Return whether the unit was scored."""
        name = unit.name
        if name not in self._due_at:
            self._due_at[name] = next_scored_at(unit, self.scores(name))
        if name not in self._changed_from and now < self._due_at[name]:
            return False
        changed_from = self._changed_from.pop(name, math.inf)
        self._scores[name], self._due_at[name] = rescored(unit, self.scores(name), changed_from, now, self._open_runs)
        return True
