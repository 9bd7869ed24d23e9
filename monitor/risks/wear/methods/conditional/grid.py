"""This module chooses the times at which the curves are worked out, and draws a smooth distribution through them.

In conditional Monte Carlo, each sampled path gives a smooth survival *curve*, and the forecast is their mean. The
*grid* is the set of times that all the curves share.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.risks.wear.draws import normal_cdf, normal_quantile
from monitor.support.compiled import Floats, inline_kernel

_DEVIATES = np.array([-7.0, -5.0, -3.8, -3.0, -2.3, -1.7, -1.1, -0.5, 0.1, 0.7, 1.3, 2.0, 2.8, 4.0, 5.5])
"""The grid stands at these standard deviations of the logarithm of life."""
_USUAL_DEVIATE = -0.5
"""ℓ is the level at this many sds of log life. That time is a little early, since advice rests on the early tail."""
FAR_TAIL = int(_DEVIATES.searchsorted(2.5)) + 1
"""This is the first point of the grid that few paths outlive."""
_TAIL_POINTS = 3
"""This many points are spaced geometrically from the last of the `_DEVIATES` to the end of the forecast."""
MOST_POINTS = len(_DEVIATES) + _TAIL_POINTS + 1
ROWS_PER_POINT = 8
ROUGH_PATHS = 64
"""The grid is placed from this many rough lives."""
LEAST_STILL_RUNNING = 0.25
"""This share of the rough lives has to start short of failure, since paths that start past a threshold are wasted."""
_LOG_SD_RANGE = (1e-3, 1.2)
_DECILE_DEVIATE = 1.2816
_NEGLIGIBLE = 1e-9
_WIDEST_STEP = 0.4
"""If the probability rises by more than this between two points, the grid has missed the distribution."""


@inline_kernel
def insert_in_order(lives: Floats, count: int, life: float) -> int:
    """Insert a life among the first `count` lives, which are in rising order, and return the new count."""
    place = count
    while place and lives[place - 1] > life:
        lives[place] = lives[place - 1]
        place -= 1
    lives[place] = life
    return count + 1


@inline_kernel
def place_grid(lives: Floats, end: float, grid: Floats) -> tuple[int, int]:
    """Place the grid from rough lives in rising order.

    Return the number of points, including time 0, and the index of the point that stands for the usual life.
    """
    low = lives[len(lives) // 10]
    median = lives[len(lives) // 2]
    high = lives[len(lives) * 9 // 10]
    below = math.log(median / low) / _DECILE_DEVIATE
    above = math.log(high / median) / _DECILE_DEVIATE
    count = 1
    usual = 1
    for deviate in _DEVIATES:
        log_sd = min(max(below if deviate < 0.0 else above, _LOG_SD_RANGE[0]), _LOG_SD_RANGE[1])
        grid[count] = median * math.exp(log_sd * deviate)
        usual = count if deviate <= _USUAL_DEVIATE else usual
        if grid[count] >= end * (1.0 - _LOG_SD_RANGE[0] / 10):
            grid[count] = end
            return count + 1, usual
        count += 1
    last = grid[count - 1]
    for point in range(_TAIL_POINTS):
        grid[count + point] = last * (end / last) ** (((point + 1.0) / _TAIL_POINTS) ** 2)
    grid[MOST_POINTS - 1] = end
    return MOST_POINTS, usual


@inline_kernel
def survivals_to_failures(sums: Floats) -> bool:
    """Turn the curves' sums into chances of failure, given that the unit runs now. Return whether the grid serves."""
    at_start = sums[0]
    sums[0] = 0.0
    for point in range(1, len(sums)):
        sums[point] = max(1.0 - sums[point] / at_start, sums[point - 1])
        if not sums[point] - sums[point - 1] <= _WIDEST_STEP:
            return False
    return True


@inline_kernel
def interpolate(grid: Floats, failed: Floats, table: Floats, work: Floats) -> None:
    """Fill [time or probability, row], by a monotone cubic of Φ⁻¹(probability) in log time (Fritsch and Butland).

    A log-normal life is a straight line on those axes. Before the first point the probability rises evenly from 0.
    """
    logs = work[0]
    probits = work[1]
    slopes = work[2]
    last = len(grid) - 1
    for point in range(1, last + 1):
        logs[point] = math.log(grid[point])
        probits[point] = normal_quantile(min(max(failed[point], _NEGLIGIBLE), 1.0 - _NEGLIGIBLE))
    for point in range(1, last + 1):
        before, after = max(point - 1, 1), min(point + 1, last)
        left = (probits[point] - probits[before]) / (logs[point] - logs[before]) if before < point else math.nan
        right = (probits[after] - probits[point]) / (logs[after] - logs[point]) if after > point else left
        left = left if before < point else right
        slopes[point] = 2.0 * left * right / (left + right) if left * right > 0.0 else 0.0
    table[0, 0] = table[1, 0] = 0.0
    table[0, 1] = grid[1]
    table[1, 1] = failed[1]
    for point in range(1, last):
        width = logs[point + 1] - logs[point]
        rise = probits[point + 1] - probits[point]
        for part in range(1, ROWS_PER_POINT):
            x = part / ROWS_PER_POINT
            row = 1 + ROWS_PER_POINT * (point - 1) + part
            bend = width * x * (1.0 - x) * (slopes[point] * (1.0 - x) - slopes[point + 1] * x)
            probability = normal_cdf(probits[point] + rise * x * x * (3.0 - 2.0 * x) + bend)
            table[0, row] = grid[point] * math.exp(width * x)
            table[1, row] = min(max(probability, table[1, row - 1]), failed[point + 1])
        row = 1 + ROWS_PER_POINT * point
        table[0, row] = grid[point + 1]
        table[1, row] = failed[point + 1]
