"""This module follows the paths of several signals, and adds up their curves. `several` explains the method.

ℓ is the normal variable that the method integrates out: a weighted sum of the signals at the usual time of failure.
Given all its other draws, a sampled path has a smooth survival *curve*.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.posterior.gaussian import cholesky
from monitor.posterior.time_scale import clock_at, transformed_time, transformed_time_gained
from monitor.risks.wear.draws import GOLDEN_RATIO, add_scaled, normal_quantile, quick_normal_cdf
from monitor.risks.wear.methods.conditional.grid import (
    LEAST_STILL_RUNNING,
    MOST_POINTS,
    ROUGH_PATHS,
    ROWS_PER_POINT,
    insert_in_order,
    interpolate,
    place_grid,
    survivals_to_failures,
)
from monitor.risks.wear.methods.conditional.steps import crossing_shift
from monitor.risks.wear.passage import transformed_time_to_close
from monitor.support.compiled import Floats, Records, inline_kernel, kernel, long_kernel

_CAUSES = 4
"""For each path, the signal that fails first is found at this many values of ℓ."""


class Laws(NamedTuple):
    """This is the law of the signals' paths.

    `mean` and `covariance` cover every signal's excess, and then every rate. The other fields are indexed by signal.
    """

    mean: Floats
    covariance: Floats
    diffusions: Floats
    variants: Records
    clocks: Floats
    speeds: Floats


class Draws(NamedTuple):
    """These are the random numbers of the paths. The last axis of each array is the path."""

    at_usual_time: Floats
    """[signal, path] holds independent normals for the levels at the usual time of failure."""
    start: Floats
    """[excess or rate, path] holds independent normals for the start."""
    steps: Floats
    """[point, signal, path] holds normals that are correlated as the diffusions are."""
    exponentials: Floats
    """[point, signal, path] holds the draws that decide a crossing between two points."""


class _Step(NamedTuple):
    """This is a step of all the paths, from one point of the grid to the next."""

    gaps: Floats
    """[signal, path] holds the distance to the threshold at ℓ = 0."""
    final_gaps: Floats
    loadings: Floats
    """[signal] holds the covariance with ℓ."""
    final_loadings: Floats
    shifts: Floats
    """[signal, path] holds the least ℓ at which the signal crosses in this step."""
    least_shifts: Floats
    """[path] holds the least ℓ at which any signal has crossed so far."""
    final_survivals: Floats
    survivals: Floats


@kernel
def place_points(laws: Laws, draws: Draws, end: float) -> tuple[Floats, Floats, int]:
    """Return the grid, Λ as [point, signal], and the index of the point that stands for the usual life.

    The grid is empty if it cannot be placed.
    """
    count = len(laws.clocks)
    lives = np.zeros(ROUGH_PATHS)
    running = 0
    values = _correlated(laws.covariance, draws.start, ROUGH_PATHS)
    for path in range(ROUGH_PATHS):
        life = math.inf
        for j in range(count):
            variant = laws.variants[j]
            clock = laws.clocks[j]
            spread = laws.diffusions[j] * draws.steps[0, j, path]
            gap = -laws.mean[j] - values[j, path]
            rate = laws.mean[count + j] + values[count + j, path]
            gain = transformed_time_to_close(gap, rate, spread)
            if gain < math.inf:
                reached = clock_at(variant, transformed_time(variant, clock) + gain) if gain else clock
                life = min(life, (reached - clock) / laws.speeds[j])
        if life > 0.0:
            running = insert_in_order(lives, running, life)
    grid = np.zeros(MOST_POINTS)
    used = 0
    usual = 0
    if running >= LEAST_STILL_RUNNING * ROUGH_PATHS and lives[running // 2] < math.inf:
        used, usual = place_grid(lives[:running], end, grid)
    transformed = np.zeros((used, count))
    for point in range(used):
        for j in range(count):
            advance = laws.speeds[j] * grid[point]
            transformed[point, j] = transformed_time_gained(laws.variants[j], laws.clocks[j], advance)
    return grid[:used], transformed, usual


@long_kernel
def tabulate_curves(
    laws: Laws,
    draws: Draws,
    grid: Floats,
    transformed: Floats,
    usual: int,
    loadings: Floats,
    regression: Floats,
    residual: Floats,
) -> tuple[Floats, Floats]:
    """Return a table as [time or probability, row], and each signal's share of the failures.

    The table has no rows if the grid does not serve. `loadings` is Cov(X(t), ℓ) for a standard normal ℓ, and `residual`
    is the covariance of X(T) given ℓ.
    """
    count = len(laws.clocks)
    paths = draws.start.shape[1]
    start = _correlated(laws.covariance, draws.start, paths)
    moves = _correlated(residual, draws.at_usual_time, paths)
    for j in range(count):  # Find how far each free path is from its draw of X(T).
        add_scaled(moves[j], -1.0, start[j])
        add_scaled(moves[j], -transformed[usual, j], start[count + j])
        for point in range(1, usual + 1):
            add_scaled(moves[j], -math.sqrt(_step_variance(laws, transformed, point, j)), draws.steps[point, j])

    gaps = np.zeros((3, count, paths))
    by_path = np.zeros((3, paths))
    survivals = np.zeros(len(grid))
    shares = np.zeros(count)
    for path in range(paths):
        by_path[0, path] = math.inf
    for point in range(len(grid)):
        after, before = gaps[point % 2], gaps[max(point - 1, 0) % 2]
        step = _Step(
            before, after, loadings[max(point - 1, 0)], loadings[point], gaps[2], by_path[0], by_path[1], by_path[2]
        )
        for j in range(count):
            variance = _step_variance(laws, transformed, point, j)
            gained = transformed[point, j]
            gap = after[j]
            add_scaled(start[j], math.sqrt(variance), draws.steps[point, j])
            for path in range(paths):
                gap[path] = -laws.mean[j] - start[j, path] - gained * (laws.mean[count + j] + start[count + j, path])
            for i in range(count):
                add_scaled(gap, -regression[point, j, i], moves[i])
            _lower_shifts(step, j, variance, draws.exponentials[point, j])
        survivals[point] = _add_survivals(step, shares)

    total = 0.0
    for share in shares:
        total += share
    for j in range(count):
        shares[j] = shares[j] / total if total else 0.0
    table = np.zeros((2, 2 + ROWS_PER_POINT * (len(grid) - 2) if survivals_to_failures(survivals) else 0))
    if table.size:
        interpolate(grid, survivals, table, np.zeros((3, MOST_POINTS)))
    return table, shares


@kernel
def _correlated(covariance: Floats, normals: Floats, paths: int) -> Floats:
    """Return normals with this covariance, as [variable, path]."""
    size = len(covariance)
    factor = np.zeros((size, size))
    values = np.zeros((size, paths))
    cholesky(covariance, size, factor)
    for row in range(size):
        for column in range(row + 1):
            add_scaled(values[row], factor[row, column], normals[column])
    return values


@inline_kernel
def _step_variance(laws: Laws, transformed: Floats, point: int, j: int) -> float:
    return laws.diffusions[j] ** 2 * max(transformed[point, j] - transformed[max(point - 1, 0), j], 0.0)


@inline_kernel
def _lower_shifts(step: _Step, j: int, variance: float, exponentials: Floats) -> None:
    """Find the least ℓ at which signal j crosses in this step."""
    gaps = step.gaps[j]
    final_gaps = step.final_gaps[j]
    shifts = step.shifts[j]
    least_shifts = step.least_shifts
    loading = step.loadings[j]
    final_loading = step.final_loadings[j]
    for path in range(len(gaps)):
        allowance = 0.5 * variance * exponentials[path]
        shifts[path] = crossing_shift(gaps[path], final_gaps[path], loading, final_loading, allowance)
    for path in range(len(gaps)):
        least_shifts[path] = shifts[path] if shifts[path] < least_shifts[path] else least_shifts[path]


@inline_kernel
def _add_survivals(step: _Step, shares: Floats) -> float:
    """Return the sum of the paths' chances of surviving this step, and add its causes of failure to `shares`.

    A cause is counted for each of a path's evenly spread values of ℓ that fails in this step.
    """
    total = 0.0
    has_cause = False
    for path in range(len(step.final_survivals)):
        step.final_survivals[path] = quick_normal_cdf(step.least_shifts[path])
    for path in range(len(step.final_survivals)):
        survival = step.final_survivals[path]
        before = step.survivals[path]
        offset = path * GOLDEN_RATIO - math.floor(path * GOLDEN_RATIO)
        for number in range(int(_CAUSES * survival + offset), int(_CAUSES * before + offset)):
            shares[_first_to_cross(step, path, (number + 1 - offset) / _CAUSES)] += 1.0 / _CAUSES
        if survival < before and not has_cause:  # Even a rare failure must have a cause.
            shares[_first_to_cross(step, path, (survival + before) / 2.0)] += (before - survival) / len(
                step.final_survivals
            )
            has_cause = True
        step.survivals[path] = survival
        total += survival
    return total


@inline_kernel
def _first_to_cross(step: _Step, path: int, chance: float) -> int:
    """Return the signal that crosses first in this step, at this quantile of ℓ.

    A signal that crosses does so after about gap / (gap + |final gap|) of the step.
    """
    shift = normal_quantile(min(max(chance, 1e-9), 1.0 - 1e-9))
    first = 0
    soonest = math.inf
    for j in range(len(step.loadings)):
        gap = step.gaps[j, path] - shift * step.loadings[j]
        final_gap = step.final_gaps[j, path] - shift * step.final_loadings[j]
        when = gap / (gap + abs(final_gap)) if step.shifts[j, path] <= shift else 1.0 + step.shifts[j, path] - shift
        if when < soonest:
            first = j
            soonest = when
    return first
