"""What it is expected to cost, to work on a unit at a given time.

With F the chance of failing first, T the life left, and g what running time is worth,

    cost(t) = work · (1 − F(t)) + failure · F(t) − g · E[min(T, t)]

So work that comes early throws life away, and work that comes late risks a failure. With a hazard, g includes the
failures that a new unit would have too, so that work is not credited with preventing those.
"""

from __future__ import annotations

import numpy as np

from monitor.compiled import Floats
from monitor.maintenance.situation import Prices
from monitor.planning.candidates import CHANCES, NEVER

_FAILURE_ALLOWANCE = 1.1
"""A cycle costs a little more than its planned work, since a few still end in failure."""


def failure_chances(lives: Floats, spans: Floats) -> Floats:
    """F at each span from now. A unit that still runs has not failed at a span of 0."""
    return np.where(spans > 0, np.interp(spans, lives, CHANCES, left=0, right=1), 0.0)


def usual_cycle(prices: Prices, spacing: float) -> float:
    """The time between replacements, where work has to wait for windows that are this far apart."""
    return max(prices.mean_life - spacing, prices.mean_life / 2)


def expected_costs(lives: Floats, spans: Floats, prices: Prices, spacing: float) -> Floats:
    """Of work at each span from now. An infinite span is running to failure."""
    value_per_time = _FAILURE_ALLOWANCE * prices.replace * prices.life_lost / usual_cycle(prices, spacing)
    value_per_time += prices.hazard_cost_rate
    running = np.append(lives[0], lives[0] + np.cumsum(np.diff(lives) * (1 - (CHANCES[1:] + CHANCES[:-1]) / 2)))
    spans = np.minimum(spans, lives[lives < NEVER / 2].max(initial=0)) if lives[-1] > NEVER / 2 else spans  # no more is known
    failed, ran = failure_chances(lives, spans), np.minimum(np.interp(spans, lives, running), spans)
    costs = prices.work + (prices.failure - prices.work) * failed - value_per_time * ran
    if lives[-1] == 0:  # it is down, or past its threshold, so each wait costs as well
        costs += prices.failure * np.minimum(spans / prices.mean_life, 10)
    return costs
