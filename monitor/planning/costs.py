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
    failed, ran = _chances_and_running_times(lives, spans)
    value_per_time = _value_of_life(prices, spacing) + prices.hazard_cost_rate
    costs = prices.work + (prices.failure - prices.work) * failed - value_per_time * ran
    if lives[-1] == 0:  # it is down, or past its threshold, so each wait costs as well
        costs += prices.failure * np.minimum(spans / prices.mean_life, 10)
    return costs


def cost_of_watching(lives: Floats, first_span: float, prices: Prices, spacing: float) -> float:
    """Of no work before a span, and then work in the last window before failure, as later readings will show it.

    Today's forecast is wide only for want of those readings, so pricing a far date by it would overstate the risk.
    """
    spans = np.array([first_span, first_span + spacing, np.inf])
    failed, ran = _chances_and_running_times(lives, spans)
    allowance = (_FAILURE_ALLOWANCE - 1) * prices.work * (1 - failed[0])
    gained = _value_of_life(prices, spacing) * (ran[2] - ran[1])
    return float(expected_costs(lives, spans[:1], prices, spacing)[0] + allowance - gained)


def _value_of_life(prices: Prices, spacing: float) -> float:
    """What running time saves in planned work."""
    if not prices.is_foretold:
        return prices.replace / prices.mean_life
    return _FAILURE_ALLOWANCE * prices.replace * prices.life_lost / usual_cycle(prices, spacing)


def _chances_and_running_times(lives: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """F(t) and E[min(T, t)]. Nothing is known past the forecast's end, so a later span counts as that."""
    if lives[-1] > NEVER / 2:
        spans = np.minimum(spans, lives[lives < NEVER / 2].max(initial=0))
    running = np.append(lives[0], lives[0] + np.cumsum(np.diff(lives) * (1 - (CHANCES[1:] + CHANCES[:-1]) / 2)))
    return failure_chances(lives, spans), np.minimum(np.interp(spans, lives, running), spans)
