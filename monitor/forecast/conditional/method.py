"""The whole method, and the checks by which it leaves a unit to the general sampler."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from monitor.compiled import Floats, Integers, Records, inline_kernel, long_kernel
from monitor.distribution import LifeDistribution
from monitor.forecast.conditional.curves import add_curves
from monitor.forecast.conditional.grid import (
    LEAST_STILL_RUNNING,
    MOST_POINTS,
    ROUGH_PATHS,
    ROWS_PER_POINT,
    insert_in_order,
    interpolate,
    place_grid,
    survivals_to_failures,
)
from monitor.forecast.conditional.prior import (
    EXCESS,
    PER_SEVERITY,
    RATE,
    VALUES,
    Prior,
    choose_direction,
    draw_values,
    fill_prior,
    pick_component,
)
from monitor.forecast.conditional.problem import (
    COLUMNS,
    COMPONENT,
    EXPONENTIAL,
    FIRST_NORMAL,
    NORMAL,
    Problem,
    Workspace,
)
from monitor.forecast.conditional.steps import WALK
from monitor.forecast.future import Conditions, Future
from monitor.forecast.lanes import LANES
from monitor.forecast.passage import transformed_time_to_close
from monitor.forecast.sobol import uniform_points
from monitor.model.arrays import ModelArrays
from monitor.posterior.mixture import Mixture
from monitor.posterior.time_scale import clock_at, transformed_time

_PATHS, _MOST_PATHS = 256, 1024
"""The first number is doubled while the curves differ too much for so few."""
_MOST_SWITCHES_IN_A_LIFE = 10.0
_MOST_VARIANCE_LEFT = 0.45
"""Of the variance of a plain path's outcome, the share that the fewest curves may keep."""
_MOST_ROWS = ROWS_PER_POINT * MOST_POINTS
_STATE, _STATES, _COMPONENTS_END, _CONDITIONS_END, _RATES_END, _ROWS = range(6)


class _Futures(NamedTuple):
    """Those of several units, one after another along the first axis of each array."""

    conditions: Conditions
    shape: Floats
    """Each unit's matrix is flattened, as in `exposure`."""
    exposure: Floats
    places: Integers
    """[unit, _STATE to _ROWS]. The ends count from the start of the arrays."""


def life_by_conditioning(
    model: ModelArrays, posterior: Mixture, future: Future, end: float, scramble: int = 0
) -> LifeDistribution | None:
    """By the first signal. None where the method does not apply, or would be less accurate than the general sampler."""
    if not applies(model, posterior, future):
        return None
    place = (
        future.state,
        len(future.shape),
        len(posterior.weights),
        len(future.conditions.severities),
        future.shape.size,
        0,
    )
    alone = _Futures(future.conditions, future.shape.ravel(), future.exposure.ravel(), np.array([place]))
    return _lives(model, posterior, alone, end, scramble)[0]


def applies(model: ModelArrays, posterior: Mixture, future: Future) -> bool:
    """It takes exponential stays or steady conditions, and wear that has begun for good."""
    if len(future.stages) or future.profiles.times.shape[1] > 1:
        return False
    return not (len(model.onset) and (model.onset[0]["pause_rate"] or posterior.onset_ages[-1] == math.inf))


def lives_by_conditioning(
    model: ModelArrays, posteriors: Sequence[Mixture], futures: Sequence[Future], end: float
) -> list[LifeDistribution | None]:
    """The same for units to which it `applies`, in one call that leaves the GIL to other threads."""
    places, components, conditions, rates = [], 0, 0, 0
    for posterior, future in zip(posteriors, futures, strict=True):
        components, conditions = components + len(posterior.weights), conditions + len(future.conditions.severities)
        rates += future.shape.size
        places.append((future.state, len(future.shape), components, conditions, rates, 0))
    joined = Mixture._make([*map(_joined, list(zip(*posteriors, strict=True))[:-1]), 0.0])
    all_conditions = Conditions._make(map(_joined, zip(*(future.conditions for future in futures), strict=True)))
    shape = _joined([own.shape.ravel() for own in futures])
    exposure = _joined([own.exposure.ravel() for own in futures])
    return _lives(model, joined, _Futures(all_conditions, shape, exposure, np.array(places)), end, 0)


def _lives(
    model: ModelArrays, posteriors: Mixture, futures: _Futures, end: float, scramble: int
) -> list[LifeDistribution | None]:
    tables = np.empty((len(futures.places), 2, _MOST_ROWS))
    _tabulate_all(model.signals, posteriors, futures, *_draws(scramble), end, tables)
    lives: list[LifeDistribution | None] = []
    for unit, place in enumerate(futures.places.tolist()):
        rows, fails_first = place[_ROWS], np.zeros(len(model.signals))
        fails_first[0] = 1.0 if rows and tables[unit, 1, rows - 1] else 0.0
        lives.append(LifeDistribution(tables[unit, 0, :rows], tables[unit, 1, :rows], fails_first) if rows else None)
    return lives


def _joined(arrays: Sequence[Any]) -> Any:
    return np.concatenate(arrays, dtype=arrays[0].dtype)


@cache
def _draws(scramble: int) -> tuple[Floats, Floats]:
    """Sobol points for a path's start and its switches, and Latin hypercubes for its steps."""
    chances = (np.arange(_PATHS) + 0.5) / _PATHS
    points, normals = uniform_points(_MOST_PATHS, COLUMNS, scramble).copy(), ndtri(chances)
    points[:, FIRST_NORMAL:] = ndtri(points[:, FIRST_NORMAL:])
    steps = np.tile(normals / normals.std(), (MOST_POINTS, 4, _MOST_PATHS // _PATHS, 1))
    steps[:, EXPONENTIAL] = -np.log(chances)
    return points, np.random.default_rng(scramble).permuted(steps, axis=-1).reshape(MOST_POINTS, 4, _MOST_PATHS)


@long_kernel
def _tabulate_all(
    signals: Records,
    posteriors: Mixture,
    futures: _Futures,
    points: Floats,
    step_draws: Floats,
    end: float,
    tables: Floats,
) -> None:
    """Fill in [unit, time or probability, row], and each unit's number of rows. That is 0 if a check fails."""
    signal, all_conditions = signals[0], futures.conditions
    is_curved = signal.power != 1.0 or signal.growth != 0.0 or signal.log_sd > 0.0
    first_component = first_row = first_rate = 0
    for unit in range(len(tables)):
        place = futures.places[unit]
        components, rows = slice(first_component, place[_COMPONENTS_END]), slice(first_row, place[_CONDITIONS_END])
        count, states = place[_COMPONENTS_END] - first_component, place[_STATES]
        conditions = Conditions(
            all_conditions.severities[rows], all_conditions.offsets[rows], all_conditions.speeds[rows],
            all_conditions.accelerations[rows],
        )  # fmt: skip
        rates, is_pooled = np.zeros((2 * LANES + 2, states, states)), states > 2
        shape, exposure = rates[-2], rates[-1]
        for left in range(states):
            for entered in range(states):
                position = first_rate + states * left + entered
                shape[left, entered], exposure[left, entered] = futures.shape[position], futures.exposure[position]
                is_pooled = is_pooled and exposure[left, entered] == exposure[left, 0]
        problem = Problem(
            conditions, place[_STATE], shape, exposure, is_pooled, is_curved, signal.wander, points, step_draws
        )
        by_component, by_value = np.zeros((2, count)), np.zeros((3, count, VALUES))
        by_point = np.zeros((5, MOST_POINTS))
        prior = Prior(
            by_component[0], posteriors.variants[components, 0], posteriors.clocks[components, 0], by_value[0],
            np.zeros((count, VALUES, VALUES)), by_value[1], by_value[2], by_component[1],
        )  # fmt: skip
        work = Workspace(
            LANES, np.zeros(1, WALK), np.zeros(LANES, np.uint64), np.zeros(LANES, np.int64), np.zeros(VALUES),
            np.zeros((MOST_POINTS, LANES)), rates[:LANES], rates[LANES : 2 * LANES],
        )  # fmt: skip
        fill_prior(prior, signal, posteriors, first_component, np.zeros((VALUES, VALUES)))
        used = _failure_chances(problem, prior, work, end, by_point[0], by_point[1], np.zeros(ROUGH_PATHS))
        if used:
            place[_ROWS] = 2 + ROWS_PER_POINT * (used - 2)
            interpolate(by_point[0, :used], by_point[1, :used], tables[unit], by_point[2:])
        first_component, first_row, first_rate = place[_COMPONENTS_END], place[_CONDITIONS_END], place[_RATES_END]


@inline_kernel
def _failure_chances(
    problem: Problem, prior: Prior, work: Workspace, end: float, grid: Floats, failed: Floats, rough: Floats
) -> int:
    """Fill in the grid, and the chance of having failed by each point. Returns how many there are, or 0."""
    running = _rough_lives(problem, prior, work.values, rough)
    if running < LEAST_STILL_RUNNING * len(rough) or not 0.0 < rough[running // 2] < math.inf:
        return 0
    if min(rough[running // 2], end) > _MOST_SWITCHES_IN_A_LIFE * _mean_stay(problem):
        return 0
    used, usual = place_grid(rough[:running], end, grid)
    choose_direction(prior, problem.conditions, grid[usual])
    paths, wanted, squares = 0, _PATHS, 0.0
    while paths < wanted and not math.isnan(squares):
        squares += add_curves(problem, prior, grid[:used], usual, work, paths, failed)
        paths += work.lanes
        survival = failed[usual] / paths
        allowed = _MOST_VARIANCE_LEFT * math.sqrt(paths / _PATHS) * survival * (1.0 - survival) + 1e-4
        if paths == wanted < _MOST_PATHS and squares / paths - survival**2 > allowed:
            wanted *= 2
    if math.isnan(squares):
        return 0
    return used if survivals_to_failures(failed[:used]) else 0


@inline_kernel
def _rough_lives(problem: Problem, prior: Prior, values: Floats, lives: Floats) -> int:
    """Lives under steady mixes of the present conditions and others, in rising order. Returns how many there are."""
    conditions, count, present = problem.conditions, 0, len(problem.conditions.severities) - 1
    for path in range(len(lives)):
        component, draws = pick_component(prior, problem.points[path, COMPONENT]), problem.step_draws[0, :, path]
        draw_values(prior, component, problem.points[path, FIRST_NORMAL:], values)
        variant, clock, speed, drift = prior.variants[component], prior.clocks[component], 0.0, 0.0
        share = math.exp(-draws[EXPONENTIAL])
        for row, weight in ((present, share), (count % (present + 1), 1.0 - share)):
            rate = (values[RATE] + values[PER_SEVERITY] * conditions.severities[row]) * conditions.accelerations[row, 0]
            speed, drift = speed + weight * conditions.speeds[row, 0], drift + weight * conditions.speeds[row, 0] * rate
        if values[EXCESS] >= 0.0:
            continue
        gain = transformed_time_to_close(-values[EXCESS], drift / speed, variant.diffusion * draws[NORMAL])
        if problem.wander and gain < math.inf:
            drift += speed * problem.wander * math.sqrt(gain / 3.0) * draws[-1]
            gain = transformed_time_to_close(-values[EXCESS], drift / speed, variant.diffusion * draws[NORMAL])
        life = (clock_at(variant, transformed_time(variant, clock) + gain) - clock) / speed if gain < math.inf else gain
        count = insert_in_order(lives, count, life)
    return count


@inline_kernel
def _mean_stay(problem: Problem) -> float:
    """Over the states; infinite if there are none, or one is never left."""
    total = 0.0 if len(problem.shape) else math.inf
    for left in range(len(problem.shape)):
        rate = 0.0
        for entered in range(len(problem.shape)):
            rate += problem.shape[left, entered] / problem.exposure[left, entered]
        total += 1.0 / rate / len(problem.shape)
    return total
