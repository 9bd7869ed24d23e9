"""This module forecasts the life left from what followed similar moments in the fleet's past.

A *moment* is a snapshot of a past unit, and a survival forest finds the similar ones. A unit's *track* is the running
state from which the forest's features are computed.
"""

from __future__ import annotations

import numpy as np

from monitor.model.hazard import Hazard
from monitor.model.learned import Learned
from monitor.risks.learned.features import Tracker
from monitor.risks.learned.trees import Trees
from monitor.risks.lives import Lives
from monitor.risks.risk import Captures, ForestView, Outlooks, Risk


class LearnedRisk(Risk):
    """This is the risk that a survival forest has learned. Its tables stop at the time `end`."""

    def __init__(self, learned: Learned, law: Hazard, end: float) -> None:
        self._tracker = Tracker(learned)
        self._trees = Trees(learned.forest, learned.spans, learned.failures, law)
        self._end = end

    def outlooks(self, captures: Captures) -> Outlooks:
        """Forecast some units from their tracks."""
        view = self.view(captures)
        count = len(view.quantiles)
        lives = Lives.of_quantiles(view.quantiles, np.zeros((count, 0)), self._end)
        return Outlooks(captures, ["ok"] * count, lives, np.zeros((count, 0, 3, 2)), forest=view)

    def view(self, captures: Captures) -> ForestView:
        """Return what the forest makes of some units."""
        tracked = [capture.tracked for capture in captures.each if capture.tracked]
        features, since = self._tracker.features_of(tracked, np.array([capture.facts.age for capture in captures.each]))
        return ForestView(features, *self._trees.forecast(features, since))
