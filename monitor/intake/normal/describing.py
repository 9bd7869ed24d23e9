"""This module says what is abnormal about a unit, and what its normal behaviour cannot see at present.

*Normal behaviour* is a model of what each sensor should read on a healthy unit, under the present conditions. A *call*
is a standing report that a unit is abnormal.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from monitor.events import SECONDS_IN
from monitor.intake.findings import Finding, is_too_long_a_stop
from monitor.intake.normal.arrays import (
    ALONE,
    DRIFT,
    EXPECTED,
    GIVEN_OTHERS,
    HIGH,
    JUMP_SCORE,
    LEVEL,
    LOW,
    SCORE,
    SCORE_SD,
    SD,
    SINCE,
    SWING_LEVEL,
    SWING_SCATTER,
    TRACK,
    VALUE,
    WATCHED,
)
from monitor.intake.normal.causes import causes_of, have_accepted_changes
from monitor.intake.normal.expectation import FARTHEST
from monitor.intake.normal.scores import level_score
from monitor.intake.normal.watch import Watch
from monitor.intake.normal.watcher import MOST_MOVES, Watcher
from monitor.predictions import AnomalyState, Cause, ChangeKind, SensorState
from monitor.support.times import Time, moment_of, time_after
from monitor.support.wording import figure, listed, span

_DULLED = 2.0
"""A sensor is past use once drift has made its smallest detectable shift this many times what it was."""
_OUTRUN = 2.0
"""A new fit can tell more of drift only once a unit has run this many times as long as the fit's longest record."""


def anomaly_of(watcher: Watcher, unit: Watch, now: Time) -> AnomalyState:
    """Return what is abnormal about a unit, why, and how its call stands."""
    call = unit.notes.call
    causes = _causes(watcher, unit) if call or not np.isnan(unit.sensors[:, SINCE]).all() else []
    sensors = sensor_states(watcher, unit)
    for cause in causes:
        if cause.sensor in sensors:
            sensors[cause.sensor].abnormal = True
    if not (call or causes):
        return AnomalyState(False, None, sensors, calls=unit.notes.calls)
    # A state of format 4 has abnormal sensors and no call, until its next reading.
    began = call.since if call else float(np.fmin.reduce(unit.sensors[:, SINCE]))
    since: Time = began
    if not isinstance(now, float):
        since = time_after(now, round(began * SECONDS_IN[watcher.time_unit] - moment_of(now), 3))
    return AnomalyState(True, since, sensors, call.state if call else "open", causes, unit.notes.calls)


def sensor_states(watcher: Watcher, unit: Watch) -> dict[str, SensorState]:
    """Return the state of each sensor that has been judged since the last work. None is marked as abnormal."""
    limit = watcher.normal.limit
    learning = watcher.normal.learning
    rows = zip(
        watcher.sensors,
        unit.sensors[:, [VALUE, EXPECTED, SD, WATCHED]].tolist(),
        unit.views[:, ALONE, : SCORE_SD + 1].tolist(),
        have_accepted_changes(unit).tolist(),
        strict=True,
    )
    return {
        name: SensorState(
            value,
            expected,
            sd,
            level_score(view) if is_accepted else view[SCORE],
            False,
            limit * view[SCORE_SD],
            watched <= learning,
            is_accepted,
        )
        for name, (value, expected, sd, watched), view, is_accepted in rows
        if not math.isnan(value)
    }


def blind_spots(watcher: Watcher, unit: Watch, now: Time) -> Iterator[Finding]:
    """Yield a finding for whatever keeps a unit's readings from being judged, or from being judged well."""
    yield from _unusual_conditions(watcher, unit)
    yield from _moved_set_points(watcher, unit)
    time = watcher.in_time_unit(now)
    for name in () if unit.is_stopped or unit.notes.stopped_since is not None else watcher.stuck_conditions(unit, time):
        length = span(time - unit.notes.changed_at[name], watcher.time_unit)
        message = f"{name} has had no new value for {length}, so the sensors that follow it are not judged."
        yield Finding("stuck", name, message, True)
    if unit.notes.stopped_since is not None:
        yield _looks_stopped(watcher, time - unit.notes.stopped_since, unit.notes.longest_stop)
    if unit.notes.changed:
        yield from _relearning(watcher, unit)
    if watcher.arrays.spreads[:, ALONE, DRIFT].any():
        yield from _dulled(watcher, unit)


def _causes(watcher: Watcher, unit: Watch) -> list[Cause]:
    """Return the sensors that are abnormal now, and then any that the call still stands for."""
    now = {watcher.sensors[place]: kind for place, kind in causes_of(watcher.arrays, unit).items()}
    causes = [
        Cause(name, kind, _in_words(watcher, unit, name, kind), _size(watcher, unit, name, kind))
        for name, kind in now.items()
    ]
    call = unit.notes.call
    for name, kind in call.causes.items() if call else ():
        if name not in now:
            causes.append(Cause(name, kind, f"{name} was abnormal, and no work has been logged since."))
    return causes


def _size(watcher: Watcher, unit: Watch, name: str, kind: ChangeKind) -> float:
    place = watcher.sensors.index(name)
    which = GIVEN_OTHERS if kind == "relation" else ALONE
    view = unit.views[place, which].tolist()
    of_level = (view[LEVEL] - min(max(view[LEVEL], view[LOW]), view[HIGH])) / view[SCORE_SD]
    of_swing = view[SWING_LEVEL] / float(watcher.arrays.spreads[place, which, SWING_SCATTER])
    return (of_level if kind == "shift" else max(of_swing, of_level, key=abs)) / watcher.normal.limit


def _in_words(watcher: Watcher, unit: Watch, name: str, kind: ChangeKind) -> str:
    place = watcher.sensors.index(name)
    value, expected = unit.sensors[place, [VALUE, EXPECTED]].tolist()
    view = unit.views[place, ALONE].tolist()
    notable = watcher.normal.limit / 2
    if kind == "swing":
        ratio = (1 + view[SWING_LEVEL]) ** 2
        return f"{name} swings {f'about {ratio:.0f} times as much as' if ratio >= 2 else 'more than'} usual."
    if kind == "relation":
        is_abnormal = ~np.isnan(unit.sensors[:, SINCE])
        neighbours = watcher.arrays.neighbours
        is_own = is_abnormal[place] and neighbours[place, 0] >= 0
        others = neighbours[place] if is_own else np.flatnonzero(is_abnormal & (neighbours == place).any(axis=1))
        names = [watcher.sensors[other] for other in others if other >= 0]
        words = f"{name} no longer moves with {listed(names, 'other sensors')}."
        given_others = unit.views[place, GIVEN_OTHERS].tolist()
        if abs(level_score(given_others)) < watcher.normal.limit:
            return words
        side = "high" if given_others[LEVEL] > 0 else "low"
        return f"{words} By that relation it reads {figure(abs(given_others[LEVEL]))} too {side}."
    if abs(level_score(view)) < notable < abs(view[JUMP_SCORE]):
        return f"{name} has jumped to {_beside(value, expected + view[TRACK])} had been usual of late."
    words = f"{name} reads {_beside(value, expected)} is expected."
    if view[LOW] < view[HIGH]:
        words += " It has changed further since it was inspected."
    return words


def _beside(value: float, expected: float) -> str:
    """Write a value and its expected value with enough digits to tell them apart."""
    digits = (
        math.ceil(math.log10(max(abs(value), abs(expected)) / abs(value - expected))) + 2 if value != expected else 3
    )
    shown = figure if digits <= 3 else lambda number: f"{number:,.{digits}g}"
    return f"{shown(value)}, where {shown(expected)}"


def _moved_set_points(watcher: Watcher, unit: Watch) -> Iterator[Finding]:
    for name, value in watcher.moved_set_points(unit).items():
        message = (
            f"{name} has moved from {unit.notes.set_points[name]:g} to {value:g}, and it never moved in the fit."
            " What is normal now is unknown, so the readings are not judged. If someone set it so, fit again, or log a"
            " sensor_change of all the sensors. If nobody did, look at the machine."
        )
        yield Finding("outside_conditions", name, message)
    for name, count in unit.notes.moves.items():
        if count > MOST_MOVES:
            message = f"{name} never moved in the fit, and now keeps changing. Look at it, and then fit again."
            yield Finding("drifting", name, message, True)


def _looks_stopped(watcher: Watcher, length: float, longest: float) -> Finding:
    message = "Most sensors read near zero, so the unit is taken to be stopped, and is not judged."
    has_a_measure = longest or watcher.time_unit in SECONDS_IN
    if not (has_a_measure and is_too_long_a_stop(length, longest, watcher.time_unit)):
        return Finding("looks_stopped", None, message)
    advice = "If the unit runs, it or its sensors have failed; if not, log the stop."
    return Finding(
        "stuck", "most sensors", f"{message} That has lasted {span(length, watcher.time_unit)}. {advice}", True
    )


def _unusual_conditions(watcher: Watcher, unit: Watch) -> Iterator[Finding]:
    for (name, condition), value in zip(watcher.normal.conditions.items(), unit.conditions.tolist(), strict=False):
        low = condition.knots[0]
        high = condition.knots[-1]
        if math.isnan(value):
            message = f"{name} has not been reported, so the readings that follow it are not used."
            yield Finding("outside_conditions", name, message)
        elif not unit.is_stopped and (beyond := max(low - value, value - high)) > 0:
            is_near = beyond <= FARTHEST * (high - low)
            consequence = "is extrapolated" if is_near else "is unknown, and the readings that follow it are not used"
            message = f"{name} is {figure(value)}, and the fit saw {figure(low)} to {figure(high)}."
            yield Finding("outside_conditions", name, f"{message} What is normal here {consequence}.")


def _relearning(watcher: Watcher, unit: Watch) -> Iterator[Finding]:
    watched = dict(zip(watcher.sensors, unit.sensors[:, WATCHED].tolist(), strict=True))
    if names := [name for name in unit.notes.changed if watched[name] <= watcher.normal.learning]:
        left = span(watcher.normal.learning - min(map(watched.__getitem__, names)), watcher.time_unit)
        message = (
            f"After a sensor change, the unit is learning what is normal for {listed(names, 'sensors')} again, for"
            f" {left} more of running. A fault that is already there would be learned as normal."
        )
        yield Finding("learning", names[0] if len(names) == 1 else None, message)


def _dulled(watcher: Watcher, unit: Watch) -> Iterator[Finding]:
    """Yield a finding if the allowance for drift has dulled any sensor, or has reached its bound."""
    dulled = {}
    for (name, sensor), watched in zip(watcher.normal.sensors.items(), unit.sensors[:, WATCHED].tolist(), strict=True):
        allowance = sensor.drift**2 * (watched - watcher.normal.learning)
        is_dull = allowance >= min((_DULLED**2 - 1) * sensor.scatter**2, sensor.noise**2)
        if is_dull and watched > _OUTRUN * watcher.normal.longest_record:
            dulled[name] = math.sqrt(1 + min(allowance, sensor.noise**2) / sensor.scatter**2)
    if not dulled:
        return
    name = max(dulled, key=dulled.__getitem__)
    at_first = watcher.normal.limit * watcher.normal.sensors[name].scatter
    message = (
        f"The fit saw drift in {listed(list(dulled), 'sensors')}, and this unit has outrun what the fit could tell of"
        f" it. The smallest shift in {name} that is called has grown from {figure(at_first)} to"
        f" {figure(at_first * dulled[name])}. Fit again on a longer record."
    )
    yield Finding("insensitive", name, message)
