"""This module follows the paths through the grid, and adds up their survival curves.

The method integrates out one normal variable, ℓ, which is nearly the signal's level at the usual time of failure. Each
sampled path therefore gives a smooth survival *curve*, in place of one failure time. The *grid* is the set of times at
which the curves are evaluated. The package's docstring derives the method.
"""

from __future__ import annotations

import math

from monitor.posterior.time_scale import transformed_time
from monitor.risks.wear.draws import GOLDEN_RATIO, normal, quick_normal_cdf, seed, uniform
from monitor.risks.wear.lanes import in_lane
from monitor.risks.wear.methods.conditional.environment import begin_environment, plan_switch, settle, switch
from monitor.risks.wear.methods.conditional.grid import FAR_TAIL, MOST_POINTS
from monitor.risks.wear.methods.conditional.prior import (
    EXCESS,
    JUMP,
    PER_SEVERITY,
    RATE,
    VALUES,
    Prior,
    draw_values,
    pick_component,
)
from monitor.risks.wear.methods.conditional.problem import (
    AREA_NORMAL,
    COMPONENT,
    EXPONENTIAL,
    FIRST_NORMAL,
    NORMAL,
    RATE_NORMAL,
    TABULATED_SWITCHES,
    Problem,
    Workspace,
)
from monitor.risks.wear.methods.conditional.steps import advance_clock, arrive, diffuse, wander
from monitor.support.compiled import Floats, Record, inline_kernel

_ROULETTE = 0.02
"""A chance of survival below this limit is rounded at random to 0 or to the limit.

The rounding keeps the mean, and lets most paths end.
"""
_SWITCHES_TO_SETTLE = 8
"""In the far tail, a path that has made this many switches goes on under its mean conditions."""
_MOST_SWITCHES = 300
"""The method gives up when a path makes more switches than this.

The general sampler is then quicker, since it averages over the switches.
"""


@inline_kernel
def add_curves(
    problem: Problem, prior: Prior, grid: Floats, usual: int, work: Workspace, first_path: int, survivals: Floats
) -> float:
    """Add the curve of a path in each lane to `survivals`.

    Return the sum of the curves' squares at the `usual` point, or NaN to give up.
    """
    squares = 0.0
    for lane in range(work.lanes):
        _begin(problem, prior, work, lane, first_path + lane)
    for point in range(1, len(grid)):
        weight = 1.0 if point <= usual else 0.0
        if len(problem.shape) and not _make_switches(problem, work, grid[point], weight, point):
            return math.nan
        _step_all(problem, work, grid[point], weight, problem.step_draws[point], first_path)
        for lane in range(work.lanes):
            work.shifts[point, lane] = _walk(work, lane).least_shift
        if point == usual:  # ℓ is now complete.
            for lane in range(work.lanes):
                _standardise(_walk(work, lane))
            for earlier in range(usual + 1):
                squares = _add_survivals(work, work.shifts[earlier], survivals[earlier:])
        elif point > usual and not _add_tail(work, survivals[point:]):
            break
    return squares


@inline_kernel
def _walk(work: Workspace, lane: int) -> Record:
    return in_lane(work.walks, lane)[0]


@inline_kernel
def _begin(problem: Problem, prior: Prior, work: Workspace, lane: int, path: int) -> None:
    walk = _walk(work, lane)
    values = work.values
    component = pick_component(prior, problem.points[path, COMPONENT])
    normals = problem.points[path, FIRST_NORMAL:]
    direction = prior.direction[component]
    loadings = prior.loadings[component]
    seed(in_lane(work.streams, lane), path)
    draw_values(prior, component, normals, values)
    walk.path = path
    walk.deviation = 0.0
    walk.variance = 1e-200
    walk.ends_below = _ROULETTE * ((path + 0.5) * GOLDEN_RATIO - math.floor((path + 0.5) * GOLDEN_RATIO))
    for k in range(VALUES):
        walk.deviation += direction[k] * normals[k]
        walk.variance += direction[k] ** 2
    walk.gap = -values[EXCESS]
    walk.rate = values[RATE]
    walk.per_severity = values[PER_SEVERITY]
    walk.jump = values[JUMP]
    walk.loading = max(loadings[EXCESS], 0.0)
    walk.rate_loading = loadings[RATE]
    walk.severity_loading = loadings[PER_SEVERITY]
    work.shifts[0, lane] = walk.least_shift = walk.gap / walk.loading if walk.gap else 0.0
    variant = prior.variants[component]
    walk.diffusion = variant.diffusion
    walk.power = variant.power
    walk.growth = variant.growth
    walk.gain = variant.gain
    walk.time = 0.0
    walk.clock = prior.clocks[component]
    walk.reach = prior.reach[component]
    walk.transformed = transformed_time(variant, walk.clock)
    begin_environment(problem, work, lane, walk)
    if len(problem.shape):
        plan_switch(problem, work, lane, walk)


@inline_kernel
def _make_switches(problem: Problem, work: Workspace, until: float, weight: float, point: int) -> bool:
    """Make all the switches before the time `until`, and return False to give up.

    The switches are made in rounds, so that the processor can overlap the paths.
    """
    count = 0
    for lane in range(work.lanes):
        work.chosen[count] = lane
        count += _walk(work, lane).switch_at < until
    while count:
        for lane in work.chosen[:count]:
            walk = _walk(work, lane)
            advance_clock(walk, walk.switch_at, problem.is_curved)
            diffuse(walk, _switch_draw(problem, work, lane, NORMAL), weight)
            if problem.wander:
                rate_normal = _switch_draw(problem, work, lane, RATE_NORMAL)
                wander(walk, problem.wander, rate_normal, _switch_draw(problem, work, lane, AREA_NORMAL), weight)
            arrive(walk, _switch_draw(problem, work, lane, EXPONENTIAL))
            switch(problem, work, lane, walk)
        listed = count
        count = 0
        for lane in work.chosen[:listed]:
            walk = _walk(work, lane)
            if walk.switches > _MOST_SWITCHES:
                return False
            if point >= FAR_TAIL and walk.switches >= _SWITCHES_TO_SETTLE:
                settle(problem, work, lane, walk)
            else:
                plan_switch(problem, work, lane, walk)
            work.chosen[count] = lane
            count += walk.switch_at < until
    return True


@inline_kernel
def _switch_draw(problem: Problem, work: Workspace, lane: int, kind: int) -> float:
    """Return a draw of this kind for the step that ends at a path's next switch."""
    walk = _walk(work, lane)
    stream = in_lane(work.streams, lane)
    if walk.switches < TABULATED_SWITCHES:
        return problem.step_draws[MOST_POINTS + walk.switches, kind, walk.path]
    return -math.log(uniform(stream)) if kind == EXPONENTIAL else normal(stream)


@inline_kernel
def _step_all(problem: Problem, work: Workspace, stop: float, weight: float, draws: Floats, first_path: int) -> None:
    normals = draws[NORMAL, first_path:]
    exponentials = draws[EXPONENTIAL, first_path:]
    if problem.is_curved:
        for lane in range(work.lanes):
            advance_clock(_walk(work, lane), stop, True)
    else:
        for lane in range(work.lanes):
            advance_clock(_walk(work, lane), stop, False)
    for lane in range(work.lanes):
        diffuse(_walk(work, lane), normals[lane], weight)
    if problem.wander:
        rate_normals = draws[RATE_NORMAL, first_path:]
        area_normals = draws[AREA_NORMAL, first_path:]
        for lane in range(work.lanes):
            wander(_walk(work, lane), problem.wander, rate_normals[lane], area_normals[lane], weight)
    for lane in range(work.lanes):
        arrive(_walk(work, lane), exponentials[lane])


@inline_kernel
def _standardise(walk: Record) -> None:
    walk.sd = math.sqrt(walk.variance)
    walk.deviate = walk.deviation / walk.sd


@inline_kernel
def _add_survivals(work: Workspace, shifts: Floats, total: Floats) -> float:
    """Add the paths' chances of survival at these shifts to `total[0]`, and return the sum of their squares."""
    for lane in range(work.lanes):
        shifts[lane] = _survival(_walk(work, lane), shifts[lane])
    survivals = squares = 0.0
    for lane in range(work.lanes):
        survivals += shifts[lane]
        squares += shifts[lane] ** 2
    total[0] += survivals
    return squares


@inline_kernel
def _add_tail(work: Workspace, total: Floats) -> bool:
    """Add the paths' present chances of survival to `total[0]`, and return whether any path goes on.

    Chances below `_ROULETTE` are rounded at random.
    """
    survivals = 0.0
    rounded = work.shifts[0]
    for lane in range(work.lanes):
        rounded[lane] = _survival(_walk(work, lane), _walk(work, lane).least_shift)
    for lane in range(work.lanes):
        walk = _walk(work, lane)
        has_ended = rounded[lane] < walk.ends_below
        walk.ends_below = math.inf if has_ended else walk.ends_below
        walk.switch_at = math.inf if has_ended else walk.switch_at
        rounded[lane] = 0.0 if has_ended else max(rounded[lane], _ROULETTE)
    for lane in range(work.lanes):
        survivals += rounded[lane]
    total[0] += survivals
    return survivals > 0.0


@inline_kernel
def _survival(walk: Record, shift: float) -> float:
    return quick_normal_cdf(walk.deviate + shift * walk.sd)
