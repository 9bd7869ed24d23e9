"""When a path next changes its conditions, and to which."""

from __future__ import annotations

import math

from monitor.compiled import step
from monitor.forecast.draws import gamma, pick, uniform
from monitor.forecast.future import Future
from monitor.forecast.path import Path, enter

CERTAIN = 1e15
"""The exposure that stands for a rate known exactly."""


@step
def choice(path: Path) -> float:
    """The path's next uniform draw for the environment: Sobol points first."""
    now = path.now[0]
    now.choices_used += 1
    return path.choices[now.choices_used - 1] if now.choices_used <= len(path.choices) else uniform(path.stream)


@step
def plan_switch(future: Future, path: Path) -> None:
    """Set the time and the row of the next change."""
    now = path.now[0]
    if len(future.profiles.weights):
        now.switch_at = future.profiles.times[now.profile, now.changes]
        now.next_row = future.profiles.rows[now.profile, now.changes]
        return
    holding_time, now.next_row = _draw_switch(path)
    now.switch_at = now.time + holding_time
    for entered in range(len(path.exposure)):
        path.exposure[now.state, entered] += holding_time


@step
def switch(future: Future, path: Path) -> int:
    """Make the planned change. Returns the signal that its jump takes past the limit, if any."""
    now = path.now[0]
    if not len(future.profiles.weights):
        path.shape[now.state, now.next_row] += 1.0
        now.state = now.next_row
    now.changes += 1
    return enter(future.conditions, path, now.next_row)


@step
def fix_rates(path: Path, left: int) -> None:
    """Draw the rates out of one state from their posterior, and treat them as known from here on."""
    for entered in range(len(path.shape)):
        if path.exposure[left, entered] < CERTAIN:
            rate = gamma(path.stream, path.shape[left, entered]) / path.exposure[left, entered]
            path.shape[left, entered], path.exposure[left, entered] = rate * CERTAIN, CERTAIN


@step
def _draw_switch(path: Path) -> tuple[float, int]:
    """With its gamma rate integrated out, the wait for each transition is Lomax. The soonest happens."""
    shapes, exposures = path.shape[path.now[0].state], path.exposure[path.now[0].state]
    total, alike = 0.0, True
    for entered in range(len(shapes)):
        total += shapes[entered]
        alike = alike and exposures[entered] == exposures[0]
    if alike:
        return _lomax(total, exposures[0], choice(path)), pick(shapes, total * choice(path))
    soonest, first = math.inf, 0
    for entered in range(len(shapes)):
        if shapes[entered] > 0.0:
            wait = _lomax(shapes[entered], exposures[entered], choice(path))
            if wait < soonest:
                soonest, first = wait, entered
    return soonest, first


@step
def _lomax(shape: float, exposure: float, survival: float) -> float:
    return exposure * math.expm1(-math.log(survival) / shape) if shape > 0.0 else math.inf
