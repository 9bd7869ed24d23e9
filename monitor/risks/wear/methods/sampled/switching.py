"""This module decides when a path next changes its conditions, and which conditions follow.

A *path* is one sampled future of a unit, and a *switch* is a change of its operating state. Each transition's rate has
a gamma posterior, given by a shape and an *exposure*, which is the gamma's rate parameter and grows with the time spent
in the state. The transitions out of a state race one another, and the *rival* is the one whose wait is being drawn. A
*lane* holds one of the paths that are computed side by side, so that one instruction can work on several.
"""

from __future__ import annotations

import math

from monitor.posterior.elementary import expm1, log
from monitor.risks.wear.draws import CHOICES, NORMALS, gamma, pick, uniform
from monitor.risks.wear.future import Future
from monitor.risks.wear.methods.sampled.path import Paths, enter, now_in, path_in
from monitor.support.compiled import Record, inline_kernel

CERTAIN = 1e15
"""This exposure stands for a rate that is known exactly."""


@inline_kernel
def choice(path: Paths) -> float:
    """Return the path's next uniform draw for the environment, from its Sobol point for as long as that lasts."""
    now = path.now[0]
    column = CHOICES + now.choices_used
    now.choices_used += 1
    return path.points[column, now.index] if column < NORMALS else uniform(path.stream)


@inline_kernel
def can_pool(future: Future) -> bool:
    """Return whether each state has several ways out, whose rates share one exposure and so add up to a gamma rate."""
    alike = len(future.exposure) > 2
    for exposures in future.exposure:
        for exposure in exposures:
            alike = alike and exposure == exposures[0]
    return alike


@inline_kernel
def plan_switches(future: Future, paths: Paths, pooled: bool) -> None:
    """Set the time and the row of the next change, for each path that has none planned."""
    count = 0
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        paths.chosen[count] = lane
        count = count + 1 - now.planned  # Only a lane with no plan stays on the list.
        now.planned = True
    if len(future.profiles.weights):
        for k in range(count):
            now = now_in(paths, paths.chosen[k])
            now.switch_at = future.profiles.times[now.profile, now.changes]
            now.next_row = future.profiles.rows[now.profile, now.changes]
    elif len(future.stages):
        for k in range(count):
            _draw_erlang_stay(future, path_in(paths, paths.chosen[k]))
    elif count:
        _draw_switches(paths, count, pooled)


@inline_kernel
def switch(future: Future, path: Paths) -> int:
    """Make the planned change. Return the signal that the jump takes past its limit, or SURVIVED."""
    now = path.now[0]
    if not len(future.profiles.weights):
        path.shape[now.state, now.next_row] += future.stages[now.state] if len(future.stages) else 1.0
        now.state = now.next_row
    now.changes += 1
    now.planned = False
    return enter(future.conditions, path, now.next_row)


@inline_kernel
def fix_rates(path: Paths, left: int) -> None:
    """Draw the rates out of one state from their posterior, and treat them as known from here on."""
    for entered in range(len(path.shape)):
        if path.exposure[left, entered] < CERTAIN:
            rate = gamma(path.stream, path.shape[left, entered]) / path.exposure[left, entered]
            path.shape[left, entered] = rate * CERTAIN
            path.exposure[left, entered] = CERTAIN


@inline_kernel
def _draw_erlang_stay(future: Future, path: Paths) -> None:
    """Draw the rate of leaving λ from its posterior, and then the stages that are left, each at the rate k λ."""
    now = path.now[0]
    shapes = path.shape[now.state]
    exposures = path.exposure[now.state]
    stages = future.stages[now.state]
    shape = mean_rate = 0.0
    for entered in range(len(shapes)):
        shape += shapes[entered]
        mean_rate += shapes[entered] / exposures[entered]
    if mean_rate == 0.0:
        now.switch_at = math.inf
        return
    is_present_stay = now.changes == 0 and future.state == now.state
    done = pick(future.stages_done, choice(path)) if is_present_stay else 0
    rate = gamma(path.stream, shape + done) * mean_rate / shape
    wait = gamma(path.stream, stages - done) / (stages * max(rate, 1e-200))
    position = mean_rate * choice(path)
    for entered in range(len(shapes)):
        if shapes[entered] > 0.0 and position >= 0.0:
            now.next_row = entered
            position -= shapes[entered] / exposures[entered]
        exposures[entered] += stages * wait
    now.switch_at = now.time + wait


@inline_kernel
def _draw_switches(paths: Paths, count: int, pooled: bool) -> None:
    """Draw the next switch of the first `count` chosen paths.

    With its gamma rate integrated out, the wait for each transition is Lomax. The soonest transition happens.
    """
    states = paths.shape.shape[1]
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        now.wait = math.inf
        now.rival_shape = 0.0
    for turn in range(1, 2 if pooled else states):
        for k in range(count):
            _nominate(path_in(paths, paths.chosen[k]), turn, pooled)
        for lane in range(paths.lanes):
            _compete(now_in(paths, lane))
    for k in range(count):
        path = path_in(paths, paths.chosen[k])
        now = path.now[0]
        now.switch_at = now.time + now.wait
        for entered in range(states):
            path.exposure[now.state, entered] += now.wait


@inline_kernel
def _nominate(path: Paths, turn: int, pooled: bool) -> None:
    """Choose the next rival: the transition to the state whose index is `turn` higher, counting cyclically.

    If the transitions are pooled, they all act as one rival.
    """
    now = path.now[0]
    states = len(path.shape)
    shapes = path.shape[now.state]
    now.rival_draw = choice(path)
    if pooled:
        now.rival_shape = 0.0
        for shape in shapes:
            now.rival_shape += shape
        now.rival = pick(shapes, now.rival_shape * choice(path))
    else:
        now.rival = now.state + turn - (states if now.state + turn >= states else 0)
        now.rival_shape = shapes[now.rival]
    now.rival_exposure = path.exposure[now.state, now.rival]


@inline_kernel
def _compete(now: Record) -> None:
    """Draw the rival transition's wait, and keep that transition if it is the soonest so far."""
    wait = now.rival_exposure * expm1(-log(now.rival_draw) / now.rival_shape)
    if now.rival_shape > 0.0 and wait < now.wait:
        now.wait = wait
        now.next_row = now.rival
