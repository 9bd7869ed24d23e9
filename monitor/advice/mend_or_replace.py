"""This module decides whether to go on mending a unit, or to replace it.

Let N(t) be the mean number of failures within t, and c the cost of a failure and its fix. A new unit that serves for a
time T costs

    g = min over T of (replace + c · N_new(T)) / T

for each time unit in the long run. The present unit is best replaced at the t that minimises c · N(t) − g · t.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.advice.situation import Decision
from monitor.model import Model, defaults
from monitor.model.hazard import FAR_FACTOR, Hazard
from monitor.risks.hazard.mending import Mending, mean_failures
from monitor.risks.risk import Capture
from monitor.support.arrays import rounded
from monitor.support.compiled import Floats
from monitor.support.wording import figure, in_words

_PATHS = 64
_SERVICE_SHARES = np.geomspace(1e-4, 1, 400)
_LATER_SHARES = np.append(0.0, np.geomspace(0.002, 1.5, 48))
"""The present unit's replacement is priced at these shares of a new unit's time in service, after the lead time."""


class Prospects(NamedTuple):
    """Prospects describe the futures of some units on the calendar.

    Each unit has a row of `spans`, which begins with 0, and the mean number of `failures` within each span.
    """

    spans: Floats
    failures: Floats
    cost_rates: Floats
    """A new unit in each unit's place costs this much for each time unit."""
    service_times: Floats
    """A new unit in each unit's place serves for this long."""


class MendOrReplace:
    """This policy chooses between mending and replacing, for a hazard with a restoration."""

    def __init__(self, model: Model, law: Hazard, replace: float, failure: float) -> None:
        self._law = law
        self._replace = replace
        self._failure = failure
        self._lead_time = defaults.lead_time(model)
        self._time_unit = model.time_unit
        # With no limit, a replacement would be paid off over ages of which the law knows nothing.
        self._longest_service = FAR_FACTOR * law.oldest if law.oldest else defaults.far_beyond_life(model)
        self._best_service = lru_cache(4096)(self._find_best_service)

    def prospects(self, captures: Sequence[Capture]) -> Prospects:
        """Return the futures of some units, if they are mended again and again."""
        units = [capture.mending for capture in captures]
        duties = np.array([capture.duty_share for capture in captures])
        services, rates = np.array([self._best_service(round(math.log(unit.ratio_when_new), 2)) for unit in units]).T
        later = self._lead_time + np.outer(services / duties, _LATER_SHARES)
        spans = np.column_stack([np.zeros(len(units)), later])
        failures = mean_failures(self._law, units, spans * duties[:, None], _PATHS)
        return Prospects(spans, failures, rates * duties, services / duties)

    def decide(self, captures: Sequence[Capture]) -> list[Decision]:
        """Decide what to order now for each unit."""
        spans, failures, rates, _ = self.prospects(captures)
        return list(map(self._decision, spans[:, 1:], self._failure * failures[:, 1:], rates.tolist()))

    def _decision(self, spans: Floats, costs: Floats, rate: float) -> Decision:
        best = int((costs - rate * spans).argmin())
        slopes = np.diff(costs) / np.diff(spans)
        if best == 0:
            present, new = (figure(rounded(cost, 2)) for cost in (slopes[0], rate))
            period = in_words(1, self._time_unit)
            reason = f"Its failures would cost {present} in {period}, and a new unit costs {new} in the long run."
            return Decision("replace", 0.0, reason)
        if best == len(slopes):
            return Decision("none", None, "Mending this unit again is cheaper than replacing it.")
        middles = (spans[best - 1 : best + 1] + spans[best : best + 2]) / 2
        due_in = float(np.interp(rate, slopes[best - 1 : best + 1], middles)) - self._lead_time
        expected = f"a replacement should be due in about {in_words(due_in, self._time_unit)}"
        return Decision("none", due_in, f"Mending it again is cheapest for now, and {expected}.")

    def _find_best_service(self, log_ratio: float) -> tuple[float, float]:
        """Return a new unit's best time in service, T, and its cost rate, g. Both are in running time."""
        times = self._longest_service * _SERVICE_SHARES
        new = Mending.when_new(self._law, math.exp(log_ratio))
        rates = (self._replace + self._failure * mean_failures(self._law, [new], times[None], _PATHS)[0]) / times
        return float(times[rates.argmin()]), float(rates.min())
