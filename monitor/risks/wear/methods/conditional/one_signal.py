"""This module holds the method for one signal, and the checks by which it leaves a unit to the general sampler.

The method is conditional Monte Carlo. It integrates out one normal variable, ℓ, which is nearly the signal's level at
the usual time of failure. Each sampled path then gives a smooth survival *curve*, and the forecast is their mean.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import ndtri

from monitor.model import Model
from monitor.model.arrays import ModelArrays
from monitor.posterior.components import mixture_in_mode
from monitor.posterior.state import Units
from monitor.posterior.time_scale import clock_at, transformed_time
from monitor.risks.lives import CHANCE, LifeDistribution, Lives, repeat_last_row
from monitor.risks.wear.future import conditions_ahead
from monitor.risks.wear.lanes import LANES
from monitor.risks.wear.methods.conditional.curves import add_curves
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
from monitor.risks.wear.methods.conditional.prior import (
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
from monitor.risks.wear.methods.conditional.problem import (
    COLUMNS,
    COMPONENT,
    EXPONENTIAL,
    FIRST_CHOICE,
    FIRST_NORMAL,
    NORMAL,
    TABULATED_SWITCHES,
    Problem,
    Workspace,
)
from monitor.risks.wear.methods.conditional.steps import WALK
from monitor.risks.wear.methods.method import Method, Served, is_left_open
from monitor.risks.wear.passage import transformed_time_to_close
from monitor.risks.wear.query import Query, Setting, store_estimates
from monitor.risks.wear.sobol import uniform_points
from monitor.support.compiled import Floats, Integers, inline_kernel, long_kernel

_PATHS, _MOST_PATHS = 256, 1024
"""A forecast starts with `_PATHS` curves, and doubles their number while they differ too much, up to `_MOST_PATHS`."""
_MOST_SWITCHES_IN_A_LIFE = 10.0
_MOST_VARIANCE_LEFT = 0.45
"""With the fewest paths, a curve may keep this share of the variance of a plain path's outcome."""
_MOST_ROWS = ROWS_PER_POINT * MOST_POINTS
_SLOT, _CONDITIONS = range(2)
_PLACE = _SLOT
_RANDOM, _STEADY, _NOT_SERVED = range(3)


class ConditionalPaths(Method):
    """This method is conditional Monte Carlo for one signal.

    One call serves many units, and leaves the GIL to other threads.
    """

    def __init__(self, setting: Setting, scramble: int = 0) -> None:
        super().__init__(setting)
        self._scramble = scramble
        self._is_erlang = bool((setting.arrays.stages > 1).any())

    @staticmethod
    def serves(model: Model) -> bool:
        """Return whether the model has just one signal that can fail, and wear that does not pause."""
        return len(model.failing_signals) == 1 and is_left_open(model) and not (model.onset and model.onset.pause_rate)

    def life(self, query: Query) -> LifeDistribution | None:
        """Return the life, or None for a unit that this method does not serve.

        The method needs exponential stays or steady conditions, few switches in a life, and wear that has begun.
        """
        served = self.lives([query])
        return served[1][0] if served else None

    def lives(self, queries: Sequence[Query]) -> Served | None:
        """Forecast several units that share their arrays. The results are the same as one by one."""
        return self.lives_and_estimates(queries)[0]

    def lives_and_estimates(self, queries: Sequence[Query]) -> tuple[Served | None, Floats]:
        """Forecast several units, and give the estimates of them all, which come from the same posteriors."""
        asked = np.array([(query.slot, self._conditions_of(query)) for query in queries])
        stresses = np.array([query.stresses for query in queries])
        tables = np.empty((len(asked), 2, _MOST_ROWS))
        fails_first = np.zeros((len(asked), len(self._arrays.signals)))
        draws = _draws(self._scramble)
        found = np.empty((*fails_first.shape, 3, 2))
        units = queries[0].units
        count = _tabulate_all(self._arrays, units, asked, stresses, *draws, self._end, tables, fails_first, found)
        return (asked[:count, _PLACE].tolist(), Lives(tables[:count], fails_first[:count])) if count else None, found

    def _conditions_of(self, query: Query) -> int:
        if query.schedule is not None:
            return _NOT_SERVED if query.schedule else _STEADY
        return _NOT_SERVED if self._is_erlang and len(query.future.stages) else _RANDOM


@cache
def _draws(scramble: int) -> tuple[Floats, Floats]:
    """Return Sobol points for a path's start and its switches, and Latin hypercubes for its steps."""
    chances = (np.arange(_PATHS) + 0.5) / _PATHS
    points = uniform_points(_MOST_PATHS, COLUMNS, scramble).copy()
    normals = ndtri(chances)
    points[:, FIRST_NORMAL:] = ndtri(points[:, FIRST_NORMAL:])
    points[:, FIRST_CHOICE:FIRST_NORMAL] = -np.log(points[:, FIRST_CHOICE:FIRST_NORMAL])
    steps = np.tile(normals / normals.std(), (MOST_POINTS + TABULATED_SWITCHES, 4, _MOST_PATHS // _PATHS, 1))
    steps[:, EXPONENTIAL] = -np.log(chances)
    return points, np.random.default_rng(scramble).permuted(steps, axis=-1).reshape(-1, 4, _MOST_PATHS)


@long_kernel
def _tabulate_all(
    model: ModelArrays,
    units: Units,
    asked: Integers,
    stresses: Floats,
    points: Floats,
    step_draws: Floats,
    end: float,
    tables: Floats,
    fails_first: Floats,
    all_estimates: Floats,
) -> int:
    """Fill in every unit's estimates, and the lives of the served units one after another. Return their number.

    The first rows of `asked` are overwritten with the _PLACE of each unit that is served.
    """
    served = 0
    signal = model.signals[0]
    is_curved = signal.power != 1.0 or signal.growth != 0.0 or signal.log_sd > 0.0
    for unit in range(len(asked)):
        slot = asked[unit, _SLOT]
        kind = asked[unit, _CONDITIONS]
        posterior = mixture_in_mode(model, units, slot, np.int64(0))  # type: ignore[arg-type]
        store_estimates(model, units, slot, posterior, all_estimates[unit])
        if kind == _NOT_SERVED or posterior.onset_ages[-1] == math.inf:
            continue
        conditions, shape, exposure = conditions_ahead(model, units, slot, stresses[unit], kind == _RANDOM)
        state = units.lives[slot].state
        count = len(posterior.weights)
        problem = Problem(
            conditions, state, shape, exposure, _is_pooled(exposure), is_curved, signal.wander, points, step_draws
        )
        by_component = np.zeros((2, count))
        by_value = np.zeros((3, count, VALUES))
        by_point = np.zeros((5, MOST_POINTS))
        rates = np.zeros((2 * LANES, len(shape), len(shape)))
        prior = Prior(
            by_component[0], posterior.variants[:, 0], posterior.clocks[:, 0], by_value[0],
            np.zeros((count, VALUES, VALUES)), by_value[1], by_value[2], by_component[1],
        )  # fmt: skip
        work = Workspace(
            LANES, np.zeros(1, WALK), np.zeros(LANES, np.uint64), np.zeros(LANES, np.int64), np.zeros(VALUES),
            np.zeros((MOST_POINTS, LANES)), rates[:LANES], rates[LANES:],
        )  # fmt: skip
        fill_prior(prior, signal, posterior, np.zeros((VALUES, VALUES)))
        used = _failure_chances(problem, prior, work, end, by_point[0], by_point[1], np.zeros(ROUGH_PATHS))
        if used:
            table = tables[served]
            interpolate(by_point[0, :used], by_point[1, :used], table, by_point[2:])
            repeat_last_row(table, 2 + ROWS_PER_POINT * (used - 2))
            fails_first[served, 0] = table[CHANCE, -1] > 0.0
            asked[served, _PLACE] = unit
            served += 1
    return served


@inline_kernel
def _is_pooled(exposure: Floats) -> bool:
    is_pooled = len(exposure) > 2
    for left in range(len(exposure)):
        for entered in range(len(exposure)):
            is_pooled = is_pooled and exposure[left, entered] == exposure[left, 0]
    return is_pooled


@inline_kernel
def _failure_chances(
    problem: Problem, prior: Prior, work: Workspace, end: float, grid: Floats, failed: Floats, rough: Floats
) -> int:
    """Fill in the grid and the chance of having failed by each point. Return the number of points, or 0 to give up."""
    running = _rough_lives(problem, prior, work.values, rough)
    if running < LEAST_STILL_RUNNING * len(rough) or not 0.0 < rough[running // 2] < math.inf:
        return 0
    if min(rough[running // 2], end) > _MOST_SWITCHES_IN_A_LIFE * _mean_stay(problem):
        return 0
    used, usual = place_grid(rough[:running], end, grid)
    choose_direction(prior, problem.conditions, grid[usual])
    paths = 0
    wanted = _PATHS
    squares = 0.0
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
    """Fill in rough lives in rising order, and return their number.

    Each life is under a steady mix of the present conditions and one other row of conditions.
    """
    conditions = problem.conditions
    count = 0
    present = len(problem.conditions.severities) - 1
    for path in range(len(lives)):
        component = pick_component(prior, problem.points[path, COMPONENT])
        draws = problem.step_draws[0, :, path]
        draw_values(prior, component, problem.points[path, FIRST_NORMAL:], values)
        variant = prior.variants[component]
        clock = prior.clocks[component]
        speed = 0.0
        drift = 0.0
        share = math.exp(-draws[EXPONENTIAL])
        for row, weight in ((present, share), (count % (present + 1), 1.0 - share)):
            rate = (values[RATE] + values[PER_SEVERITY] * conditions.severities[row]) * conditions.accelerations[row, 0]
            speed += weight * conditions.speeds[row, 0]
            drift += weight * conditions.speeds[row, 0] * rate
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
    """Return the mean stay, averaged over the states. It is infinite with no states, or if a state is never left."""
    total = 0.0 if len(problem.shape) else math.inf
    for left in range(len(problem.shape)):
        rate = 0.0
        for entered in range(len(problem.shape)):
            rate += problem.shape[left, entered] / problem.exposure[left, entered]
        total += 1.0 / rate / len(problem.shape)
    return total
