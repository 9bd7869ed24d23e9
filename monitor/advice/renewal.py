"""This module gives the cost and length of the cycles between replacements, under periodic, imperfect inspection."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.support.compiled import Floats, inline_kernel, kernel


class Terms(NamedTuple):
    """The terms are the prices and error rates of an inspection plan. The symbols are the inspection paper's."""

    inspection: float
    """C_I is the cost of one inspection."""
    replace: float
    """C_R is the cost of a replacement."""
    failure: float
    """This cost is paid in place of C_R when the unit had failed."""
    downtime_rate: float
    """C_d is the cost per time unit of a failure that has not been found."""
    miss: float
    """β is the chance of missing one failed signal. An inspection misses j failed signals with probability β^j."""
    false_alarm: float
    """α is the chance of a false alarm at each inspection of a sound unit."""


@kernel
def cost_rates(passages: Floats, weights: Floats, terms: Terms, intervals: Floats) -> Floats:
    """Return a row for each interval: the cost rate of eq. 14, its Monte Carlo error, and the mean downtime.

    `passages` has each path's sorted failure times. Misses and false alarms are averaged over exactly.
    """
    results = np.zeros((len(intervals), 3))
    for row in range(len(intervals)):
        costs = lengths = downtimes = cost_squares = products = length_squares = 0.0
        for path in range(len(weights)):
            cost, length, downtime = _cycle(passages[path], terms, intervals[row])
            cost = weights[path] * cost
            length = weights[path] * length
            costs += cost
            lengths += length
            downtimes += weights[path] * downtime
            cost_squares += cost * cost
            products += cost * length
            length_squares += length * length
        rate = costs / lengths
        results[row, 0] = rate
        results[row, 2] = downtimes / weights.sum()
        results[row, 1] = (
            math.sqrt(max(cost_squares - 2.0 * rate * products + rate * rate * length_squares, 0.0)) / lengths
        )
    return results


@inline_kernel
def _cycle(passages: Floats, terms: Terms, interval: float) -> tuple[float, float, float]:
    """Return one path's expected cost, length and downtime."""
    sound = math.ceil(passages[0] / interval) - 1.0 if passages[0] > 0.0 else 0.0
    before, reaches_failure = _run(1.0 - terms.false_alarm, sound)
    after = 0.0
    unfound = 1.0
    missed = 1.0
    made = sound
    for failures in range(1, len(passages) + 1):
        missed *= terms.miss
        until = math.ceil(passages[failures] / interval) - 1.0 if failures < len(passages) else math.inf
        inspections, all_missed = _run(missed, max(until - made, 0.0))
        after += unfound * inspections
        unfound *= all_missed
        made = max(until, made)
    count = before + reaches_failure * after
    downtime = reaches_failure * ((sound + after) * interval - passages[0])
    replacing = terms.replace + reaches_failure * (terms.failure - terms.replace)
    return replacing + terms.inspection * count + terms.downtime_rate * downtime, count * interval, downtime


@inline_kernel
def _run(passes: float, count: float) -> tuple[float, float]:
    """Return the expected number of inspections made, and the chance of passing them all.

    There are up to `count` inspections. Each is passed with the chance `passes`, or else ends the run.
    """
    if passes == 1.0 or count == 0.0:
        return count, 1.0
    survives = passes**count if count < math.inf else 0.0
    return (1.0 - survives) / (1.0 - passes), survives
