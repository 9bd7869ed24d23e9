"""This module makes the switches of one path's environment.

A *path* is one sampled future of a unit, and a *switch* is a change of its operating state.
"""

from __future__ import annotations

import math

from monitor.posterior.state import UNKNOWN_STATE
from monitor.risks.wear.draws import pick, uniform
from monitor.risks.wear.lanes import in_lane
from monitor.risks.wear.methods.conditional.problem import FIRST_CHOICE, FIRST_NORMAL, Problem, Workspace
from monitor.support.compiled import Record, inline_kernel


@inline_kernel
def begin_environment(problem: Problem, work: Workspace, lane: int, walk: Record) -> None:
    """Start a path's environment. A state that was never reported is drawn at random."""
    states = len(problem.shape)
    row = len(problem.conditions.severities) - 1
    walk.state = problem.state
    walk.choices_used = 0
    walk.switches = 0
    walk.switch_at = math.inf
    for left in range(states):
        for entered in range(states):
            work.shape[lane, left, entered] = problem.shape[left, entered]
            work.exposure[lane, left, entered] = problem.exposure[left, entered]
    if states and walk.state == UNKNOWN_STATE:
        row = walk.state = int(states * math.exp(-_choice(problem, work, lane, walk)))
    _take_conditions(problem, walk, row)


@inline_kernel
def switch(problem: Problem, work: Workspace, lane: int, walk: Record) -> None:
    """Enter the next state. The level jumps, perhaps past the threshold."""
    walk.gap -= walk.jump * (problem.conditions.offsets[walk.next_state] - problem.conditions.offsets[walk.row])
    if walk.gap < walk.least_shift * walk.loading or (walk.gap < 0.0 and walk.loading == 0.0):
        walk.least_shift = walk.gap / walk.loading
    work.shape[lane, walk.state, walk.next_state] += 1.0
    walk.state = walk.next_state
    walk.switches += 1
    _take_conditions(problem, walk, walk.state)


@inline_kernel
def plan_switch(problem: Problem, work: Workspace, lane: int, walk: Record) -> None:
    """Draw the time and the state of a path's next switch.

    With its gamma rate integrated out, the wait for each transition is Lomax. The soonest transition happens.
    """
    shapes = work.shape[lane, walk.state]
    exposures = work.exposure[lane, walk.state]
    wait = math.inf
    total = 0.0
    for shape in shapes:
        total += shape
    for entered in range(1 if problem.is_pooled else len(shapes)):
        shape = total if problem.is_pooled else shapes[entered]
        if shape > 0.0:
            rival_wait = exposures[entered] * (math.exp(_choice(problem, work, lane, walk) / shape) - 1.0)
            if rival_wait < wait:
                wait = rival_wait
                walk.next_state = entered
    if problem.is_pooled:
        walk.next_state = pick(shapes, total * math.exp(-_choice(problem, work, lane, walk)))
    for entered in range(len(shapes)):
        exposures[entered] += wait
    walk.switch_at = walk.time + wait


@inline_kernel
def settle(problem: Problem, work: Workspace, lane: int, walk: Record) -> None:
    """Stop a path's switching, and let it go on under the mean of the conditions that it has had."""
    conditions = problem.conditions
    time = speed = exposure = severity = 0.0
    for state in range(len(problem.shape)):
        spent = work.exposure[lane, state, 0] - problem.exposure[state, 0]
        pace = spent * conditions.speeds[state, 0]
        time += spent
        speed += pace
        exposure += pace * conditions.accelerations[state, 0]
        severity += pace * conditions.accelerations[state, 0] * conditions.severities[state]
    if time > 0.0:
        walk.speed = speed / time
        walk.acceleration = exposure / speed
        walk.severity = severity / exposure
    walk.switch_at = math.inf


@inline_kernel
def _take_conditions(problem: Problem, walk: Record, row: int) -> None:
    walk.row = row
    walk.severity = problem.conditions.severities[row]
    walk.speed = problem.conditions.speeds[row, 0]
    walk.acceleration = problem.conditions.accelerations[row, 0]


@inline_kernel
def _choice(problem: Problem, work: Workspace, lane: int, walk: Record) -> float:
    """Return the path's next exponential draw, from its Sobol point for as long as that lasts."""
    column = FIRST_CHOICE + walk.choices_used
    walk.choices_used += 1
    if column < FIRST_NORMAL:
        return problem.points[walk.path, column]
    return -math.log(uniform(in_lane(work.streams, lane)))
