"""This module finds when work is cheapest, given the distributions of some units' lives.

A *kernel* is a compiled function. A unit's *table* is the distribution function of its life left, as times with the
chance of having failed by each. The *lead time* is how long work takes to arrange, and a *cost rate* is a long-run cost
per time unit.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.risks.lives import CHANCE, TIME
from monitor.support.compiled import Floats, inline_kernel, kernel

_JUST_GONE_BY = 0.8
"""A best time of at least this share of the lead time still counts as now."""


@kernel
def cheapest_rates(tables: Floats, lead_time: float, mean_lives: Floats, cost: float, extra_cost: float) -> Floats:
    """Return a row for each unit, with the least cost rate and the chance of failure and unused life at that rate."""
    results = np.empty((len(tables), 3))
    for unit, table in enumerate(tables):
        best = _cheapest_rate(table[TIME], table[CHANCE], lead_time, mean_lives[unit], cost, extra_cost)
        results[unit, 0], results[unit, 1], results[unit, 2] = best
    return results


@kernel
def best_moments(tables: Floats, lead_time: float, waits: Floats, values_per_time: Floats) -> Floats:
    """Return, for each unit, the time from now at which work pays best."""
    moments = np.empty(len(tables))
    for unit, table in enumerate(tables):
        moments[unit] = _best_moment(table[TIME], table[CHANCE], lead_time, waits[unit], values_per_time[unit])
    return moments


@inline_kernel
def _cheapest_rate(
    times: Floats, failed: Floats, lead_time: float, mean_life: float, cost: float, extra_failure_cost: float
) -> tuple[float, float, float]:
    """Return the long-run cost per time unit, if every unit were replaced as aptly as this unit can be.

    A cycle costs `cost`, and `extra_failure_cost` more if it ends in failure. It lasts the fleet's mean life less what
    is left unused. The least rate is returned with the chance of failure and the unused life that go with it.
    """
    best = ((cost + extra_failure_cost) / mean_life, 1.0, 0.0)
    unused = 0.0
    for row in range(len(times) - 1, 0, -1):
        earlier = max(times[row - 1], lead_time)
        if earlier < times[row]:
            share = (earlier - times[row - 1]) / (times[row] - times[row - 1])
            chance = failed[row - 1] + share * (failed[row] - failed[row - 1])
            # Lives past the table's end would swamp the rest, so they count as ending with the last failure.
            unused += (times[row] - earlier) * (failed[-1] - 0.5 * (chance + failed[row]))
            if unused < mean_life and (cost + extra_failure_cost * chance) / (mean_life - unused) < best[0]:
                best = ((cost + extra_failure_cost * chance) / (mean_life - unused), chance, unused)
    return best


@inline_kernel
def _best_moment(times: Floats, failed: Floats, lead_time: float, wait: float, value_per_time: float) -> float:
    """Return the time from now at which work pays best.

    The time is either `lead_time`, or at least `wait` after `lead_time`.

    Each time unit of running is worth `value_per_time` of a failure's extra cost, and this is weighed against
    the chance of failing first. Ties go to the earlier time. A best time that has only just gone by still
    counts as now, because otherwise the gaps between sampled failures would take an order back.
    """
    best = lead_time
    least = math.inf
    running = 0.0
    for row in range(1, len(times)):
        start = times[row - 1]
        length = times[row] - times[row - 1]
        for moment in (lead_time, lead_time + wait, times[row]):
            if (
                start <= moment <= times[row]
                and moment >= _JUST_GONE_BY * lead_time
                and not lead_time < moment < lead_time + wait
            ):
                chance = failed[row - 1] + (failed[row] - failed[row - 1]) * (
                    (moment - start) / length if length else 1.0
                )
                loss = chance - value_per_time * (running + (moment - start) * (1.0 - 0.5 * (chance + failed[row - 1])))
                if loss < least - 1e-12:
                    best = max(moment, lead_time)
                    least = loss
        running += length * (1.0 - 0.5 * (failed[row] + failed[row - 1]))
    return best
