"""The paths of several signals, and their survival curves. `several` explains the method."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.forecast.draws import GOLDEN_RATIO, add_scaled, normal_quantile, quick_normal_cdf
from monitor.forecast.methods.conditional.grid import (
    LEAST_STILL_RUNNING,
    MOST_POINTS,
    ROUGH_PATHS,
    ROWS_PER_POINT,
    insert_in_order,
    interpolate,
    place_grid,
    survivals_to_failures,
)
from monitor.forecast.methods.conditional.steps import crossing_shift
from monitor.forecast.passage import transformed_time_to_close
from monitor.posterior.gaussian import cholesky
from monitor.posterior.time_scale import clock_at, transformed_time, transformed_time_gained
from monitor.support.compiled import Floats, Records, inline_kernel, kernel, long_kernel

_CAUSES = 4
"""For each path, the values of ℓ at which it is asked which signal fails first."""


class Laws(NamedTuple):
    """`mean` and `covariance` are of every signal's excess, and then of every rate. The rest are by signal."""

    mean: Floats
    covariance: Floats
    diffusions: Floats
    variants: Records
    clocks: Floats
    speeds: Floats


class Draws(NamedTuple):
    """The last axis of each is the path."""

    at_usual_time: Floats
    """Independent normals, by signal."""
    start: Floats
    """Independent normals, for the excesses and the rates."""
    steps: Floats
    """[point, signal, path]: normals that are correlated as the diffusions are."""
    exponentials: Floats
    """[point, signal, path]"""


class _Step(NamedTuple):
    """From one point of the grid to the next, for all the paths."""

    gaps: Floats
    """[signal, path]: to the threshold, at ℓ = 0."""
    final_gaps: Floats
    loadings: Floats
    """[signal]"""
    final_loadings: Floats
    shifts: Floats
    """[signal, path]: the least ℓ at which it crosses in this step."""
    least_shifts: Floats
    """[path]: the least at which any has crossed so far."""
    final_survivals: Floats
    survivals: Floats


@kernel
def place_points(laws: Laws, draws: Draws, end: float) -> tuple[Floats, Floats, int]:
    """The grid, Λ as [point, signal], and which point is the usual life. There are no points if none can be placed."""
    count, lives, running = len(laws.clocks), np.zeros(ROUGH_PATHS), 0
    values = _correlated(laws.covariance, draws.start, ROUGH_PATHS)
    for path in range(ROUGH_PATHS):
        life = math.inf
        for j in range(count):
            variant, clock, spread = laws.variants[j], laws.clocks[j], laws.diffusions[j] * draws.steps[0, j, path]
            gap, rate = -laws.mean[j] - values[j, path], laws.mean[count + j] + values[count + j, path]
            gain = transformed_time_to_close(gap, rate, spread)
            if gain < math.inf:
                reached = clock_at(variant, transformed_time(variant, clock) + gain) if gain else clock
                life = min(life, (reached - clock) / laws.speeds[j])
        if life > 0.0:
            running = insert_in_order(lives, running, life)
    grid, used, usual = np.zeros(MOST_POINTS), 0, 0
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
    left: Floats,
) -> tuple[Floats, Floats]:
    """[time or probability, row], with no rows if the grid does not serve; and each signal's share of the failures.

    `loadings` is Cov(X(t), ℓ) for a standard normal ℓ. `left` is the covariance of X(T) given ℓ.
    """
    count, paths = len(laws.clocks), draws.start.shape[1]
    start, moves = _correlated(laws.covariance, draws.start, paths), _correlated(left, draws.at_usual_time, paths)
    for j in range(count):  # how far each free path is from its draw of X(T)
        add_scaled(moves[j], -1.0, start[j])
        add_scaled(moves[j], -transformed[usual, j], start[count + j])
        for point in range(1, usual + 1):
            add_scaled(moves[j], -math.sqrt(_step_variance(laws, transformed, point, j)), draws.steps[point, j])

    gaps, by_path = np.zeros((3, count, paths)), np.zeros((3, paths))
    survivals, shares = np.zeros(len(grid)), np.zeros(count)
    for path in range(paths):
        by_path[0, path] = math.inf
    for point in range(len(grid)):
        after, before = gaps[point % 2], gaps[max(point - 1, 0) % 2]
        step = _Step(
            before, after, loadings[max(point - 1, 0)], loadings[point], gaps[2], by_path[0], by_path[1], by_path[2]
        )
        for j in range(count):
            variance, gained, gap = _step_variance(laws, transformed, point, j), transformed[point, j], after[j]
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
    """[variable, path]"""
    size = len(covariance)
    factor, values = np.zeros((size, size)), np.zeros((size, paths))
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
    gaps, final_gaps, shifts, least_shifts = step.gaps[j], step.final_gaps[j], step.shifts[j], step.least_shifts
    loading, final_loading = step.loadings[j], step.final_loadings[j]
    for path in range(len(gaps)):
        allowance = 0.5 * variance * exponentials[path]
        shifts[path] = crossing_shift(gaps[path], final_gaps[path], loading, final_loading, allowance)
    for path in range(len(gaps)):
        least_shifts[path] = shifts[path] if shifts[path] < least_shifts[path] else least_shifts[path]


@inline_kernel
def _add_survivals(step: _Step, shares: Floats) -> float:
    """Their sum. The cause is counted for each of a path's evenly spread values of ℓ that fails in this step."""
    total, has_cause = 0.0, False
    for path in range(len(step.final_survivals)):
        step.final_survivals[path] = quick_normal_cdf(step.least_shifts[path])
    for path in range(len(step.final_survivals)):
        survival, before = step.final_survivals[path], step.survivals[path]
        offset = path * GOLDEN_RATIO - math.floor(path * GOLDEN_RATIO)
        for number in range(int(_CAUSES * survival + offset), int(_CAUSES * before + offset)):
            shares[_first_to_cross(step, path, (number + 1 - offset) / _CAUSES)] += 1.0 / _CAUSES
        if survival < before and not has_cause:  # so that even a rare failure has one
            shares[_first_to_cross(step, path, (survival + before) / 2.0)] += (before - survival) / len(
                step.final_survivals
            )
            has_cause = True
        step.survivals[path], total = survival, total + survival
    return total


@inline_kernel
def _first_to_cross(step: _Step, path: int, chance: float) -> int:
    """At this quantile of ℓ. A signal that crosses does so after about gap / (gap + |final gap|) of the step."""
    shift = normal_quantile(min(max(chance, 1e-9), 1.0 - 1e-9))
    first, soonest = 0, math.inf
    for j in range(len(step.loadings)):
        gap, final_gap = (
            step.gaps[j, path] - shift * step.loadings[j],
            step.final_gaps[j, path] - shift * step.final_loadings[j],
        )
        when = gap / (gap + abs(final_gap)) if step.shifts[j, path] <= shift else 1.0 + step.shifts[j, path] - shift
        first, soonest = (j, when) if when < soonest else (first, soonest)
    return first
