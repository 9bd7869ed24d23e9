"""These kernels judge a unit's readings: each sensor alone, and then each sensor given the others.

These two ways to judge a sensor are its *views*. A *residual* is the reading minus what a healthy sensor should read.

A sensor's *relation* predicts it from the sensors that it moves with, which are its *neighbours*.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.intake.normal.arrays import (
    ALONE,
    EXPECTED,
    FIXED,
    GAIN_VARIANCE,
    GIVEN_OTHERS,
    HAS_CURVES,
    INTERVAL,
    JUMP_SCORE,
    LAG,
    LAST,
    LEARNING,
    LEVEL,
    LIMIT,
    MEAN,
    NOISE,
    OFFSET,
    PERIOD,
    READ_AT,
    RELATED_AT,
    RELATION_OFFSET,
    RELATION_VARIANCE,
    REMOVES_OFFSETS,
    SCALED,
    SCATTER,
    SCORE,
    SD,
    SETTLED_AT,
    SINCE,
    SWING_SCORE,
    VALUE,
    VIEW_WATCHED,
    WATCHED,
    NormalArrays,
    Singles,
)
from monitor.intake.normal.expectation import (
    AT_REST,
    add_curves,
    added_by_conditions,
    fill_terms,
    follow,
    is_at_rest,
    learn_offset_and_gain,
    most_are_at_rest,
    unlearned_variance,
)
from monitor.intake.normal.scores import (
    UNUSUAL_SDS,
    drift_allowance,
    learn_swing,
    score_jump,
    score_view,
    variance_for_learning,
    watched_step,
    worst_score,
)
from monitor.support.compiled import Floats, Integers, inline_kernel, kernel, long_kernel

RESIDUAL, DEVIATION, SWING, SCORE_OF_LEVEL, SCORE_OF_SWING, SCORE_OF_JUMP, TIME_WATCHED = range(7)
"""These index the trace of one view's judgement of one reading. DEVIATION is the residual plus the unit's offset."""
_WILD_SDS = 1000.0
"""A reading that is this many sds off is a fault code."""


@kernel
def judge_reading(
    settings: Floats,
    parameters: Floats,
    spreads: Floats,
    knots: Floats,
    coefficients: Floats,
    neighbours: Integers,
    weights: Floats,
    sensors: Floats,
    views: Singles,
    conditions: Floats,
    time: float,
    values: Floats,
    is_judged: bool,
) -> tuple[bool, bool]:
    """Judge one reading, and learn from it. Return whether any sensor is abnormal, and whether the unit looks stopped.

    Each of `values` becomes what the filter is to see, or NaN. Nothing else happens unless the reading `is_judged`.
    The arrays come one by one, because Numba takes longer to check a tuple of them than to do the work.
    """
    arrays = NormalArrays(settings, parameters, spreads, knots, coefficients, neighbours, weights)
    trace = np.empty((len(sensors), 2, TIME_WATCHED + 1), np.float32)
    terms = np.empty(len(coefficients))
    added = np.empty((2, len(sensors)))
    return _judge(arrays, sensors, views, conditions, time, values, is_judged, terms, added, trace)


@long_kernel
def judge_all(
    arrays: NormalArrays, sensors: Floats, views: Singles, conditions: Floats, times: Floats, values: Floats
) -> Singles:
    """Judge many readings of one unit. Return [reading, sensor, view, RESIDUAL to TIME_WATCHED], or NaN if unjudged."""
    traces = np.full((len(times), len(sensors), 2, TIME_WATCHED + 1), np.nan, np.float32)
    terms = np.empty(len(arrays.coefficients))
    added = np.empty((2, len(sensors)))
    for row in range(len(times)):
        _judge(arrays, sensors, views, conditions[row], times[row], values[row], True, terms, added, traces[row])
    return traces


@kernel
def shows_stop(parameters: Floats, spreads: Floats, values: Floats) -> bool:
    """Return whether a reading is that of a stopped machine."""
    return most_are_at_rest(parameters, spreads, values)


@inline_kernel
def _judge(
    arrays: NormalArrays,
    sensors: Floats,
    views: Singles,
    conditions: Floats,
    time: float,
    values: Floats,
    is_judged: bool,
    terms: Floats,
    added: Floats,
    trace: Singles,
) -> tuple[bool, bool]:
    is_known = fill_terms(arrays.knots, conditions, terms)
    is_passed_over = False
    add_curves(arrays.coefficients, terms, added)
    looks_stopped = most_are_at_rest(arrays.parameters, arrays.spreads, values)
    for sensor in range(len(sensors)):
        state = sensors[sensor]
        keys = arrays.parameters[sensor]
        value = values[sensor]
        if math.isnan(value):
            continue
        fixed = added[0, sensor]
        scaled = added[1, sensor]
        has_curves = keys[HAS_CURVES] != 0.0
        rests = is_at_rest(keys, arrays.spreads[sensor, ALONE], value)
        is_expected_to_rest = is_known and abs(keys[MEAN] + fixed + scaled) < 2 * AT_REST * abs(keys[MEAN])
        is_passed_over |= looks_stopped and rests and not is_expected_to_rest
        if (looks_stopped and not is_expected_to_rest) or (has_curves and not is_known):
            state[FIXED] = views[sensor, ALONE, LAST] = np.nan
            values[sensor] = value if rests or not has_curves else np.nan
            continue
        passed = follow(state, keys[LAG], fixed, scaled, time)
        if time < state[SETTLED_AT]:
            values[sensor] = views[sensor, ALONE, LAST] = np.nan
            continue
        allowed = _expect(arrays, sensor, state, views[sensor, ALONE], value)
        if is_judged:
            _judge_alone(arrays, sensor, state, views[sensor], allowed, passed, trace[sensor, ALONE])
        else:
            views[sensor, ALONE, LAST] = np.nan
        is_odd = (rests and not is_expected_to_rest) or abs(value - state[EXPECTED]) > _WILD_SDS * state[SD]
        if has_curves and not is_odd:  # Odd values pass unchanged, since the filter has its own rules for them.
            values[sensor] -= added_by_conditions(state) + arrays.settings[REMOVES_OFFSETS] * state[OFFSET]

    is_abnormal = False
    for sensor in range(len(sensors)):
        if arrays.neighbours[sensor, 0] >= 0 and _is_read_with_neighbours(arrays, sensors, views, sensor, time):
            _judge_given_others(arrays, sensors, views, sensor, time, trace[sensor, GIVEN_OTHERS])
        worst = worst_score(views[sensor])
        if worst < arrays.settings[LIMIT] / 2:
            sensors[sensor, SINCE] = np.nan
        elif worst > arrays.settings[LIMIT] and math.isnan(sensors[sensor, SINCE]):
            sensors[sensor, SINCE] = time
        is_abnormal |= not math.isnan(sensors[sensor, SINCE])
    return is_abnormal, is_passed_over


@inline_kernel
def _expect(arrays: NormalArrays, sensor: int, state: Floats, view: Singles, value: float) -> float:
    """Note a sensor's value and what was expected of it, and return the variance of the error in that expectation."""
    spreads = arrays.spreads[sensor, ALONE]
    allowed = unlearned_variance(state) + drift_allowance(spreads, state[WATCHED], arrays.settings[LEARNING])
    expected = arrays.parameters[sensor, MEAN] + state[OFFSET] + added_by_conditions(state)
    period = arrays.parameters[sensor, PERIOD]
    if period > 0.0:  # Leaning toward the last level keeps the sign of a shift by half a turn from flickering.
        leaning = min(max(view[LEVEL], -period / 4), period / 4)
        expected += period * np.rint((value - expected - leaning) / period)
    state[VALUE] = value
    state[EXPECTED] = expected
    state[SD] = math.sqrt(spreads[NOISE] ** 2 + allowed)
    return allowed


@inline_kernel
def _judge_alone(
    arrays: NormalArrays, sensor: int, state: Floats, views: Singles, allowed: float, passed: float, trace: Singles
) -> None:
    """Score a sensor's newest value by itself, and learn from it while the unit is still learning."""
    settings = arrays.settings
    spreads = arrays.spreads[sensor, ALONE]
    view = views[ALONE]
    step = watched_step(passed, settings[LEARNING])
    state[WATCHED] += step
    view[VIEW_WATCHED] += step
    residual = state[VALUE] - state[EXPECTED]
    intervals = passed / arrays.parameters[sensor, INTERVAL]
    swing = score_view(settings, spreads, view, residual, state[OFFSET], allowed, intervals)
    score_jump(settings, spreads, view, residual, passed)
    if math.isnan(state[SINCE]):
        learn_swing(settings, spreads, view, swing)
        if state[WATCHED] <= settings[LEARNING] and abs(residual) < UNUSUAL_SDS * state[SD]:
            learn_offset_and_gain(spreads, state, residual)
    trace[SCORE_OF_JUMP] = view[JUMP_SCORE]
    _note(trace, view, residual, swing)


@inline_kernel
def _is_read_with_neighbours(arrays: NormalArrays, sensors: Floats, views: Singles, sensor: int, time: float) -> bool:
    """Return whether a sensor and all its neighbours have new values from one scan, which may take several readings."""
    half_interval = arrays.parameters[sensor, INTERVAL] / 2
    for place in range(-1, arrays.neighbours.shape[1]):
        member = sensor if place < 0 else arrays.neighbours[sensor, place]
        if member < 0:
            break
        read_at = sensors[member, READ_AT]
        is_old = read_at <= sensors[sensor, RELATED_AT] or time - read_at > half_interval
        if is_old or math.isnan(views[member, ALONE, LAST]):
            return False
    return True


@inline_kernel
def _judge_given_others(
    arrays: NormalArrays, sensors: Floats, views: Singles, sensor: int, time: float, trace: Singles
) -> None:
    """Score what a sensor's neighbours leave unexplained, and learn the relation's offset while they are all normal."""
    settings = arrays.settings
    spreads = arrays.spreads[sensor, GIVEN_OTHERS]
    view = views[sensor, GIVEN_OTHERS]
    residual = float(views[sensor, ALONE, LAST]) - view[RELATION_OFFSET]
    allowed = view[RELATION_VARIANCE] + sensors[sensor, GAIN_VARIANCE] * sensors[sensor, SCALED] ** 2
    are_normal = math.isnan(sensors[sensor, SINCE])
    for place in range(arrays.neighbours.shape[1]):
        neighbour = arrays.neighbours[sensor, place]
        if neighbour < 0:
            break
        weight = arrays.weights[sensor, place]
        residual -= weight * views[neighbour, ALONE, LAST]
        allowed += sensors[neighbour, GAIN_VARIANCE] * (weight * sensors[neighbour, SCALED]) ** 2
        are_normal &= math.isnan(sensors[neighbour, SINCE])
    passed = 0.0 if math.isnan(sensors[sensor, RELATED_AT]) else time - sensors[sensor, RELATED_AT]
    sensors[sensor, RELATED_AT] = time
    if are_normal or view[VIEW_WATCHED] > settings[LEARNING]:  # The time for learning waits for a fault to end.
        view[VIEW_WATCHED] += watched_step(passed, settings[LEARNING])
    allowed += drift_allowance(spreads, view[VIEW_WATCHED], settings[LEARNING])
    intervals = passed / arrays.parameters[sensor, INTERVAL]
    swing = score_view(settings, spreads, view, residual, view[RELATION_OFFSET], allowed, intervals)
    if are_normal and view[VIEW_WATCHED] <= settings[LEARNING]:
        learn_swing(settings, spreads, view, swing)
        if abs(residual) < UNUSUAL_SDS * math.sqrt(spreads[NOISE] ** 2 + allowed):
            others = allowed - view[RELATION_VARIANCE] + variance_for_learning(spreads[NOISE], spreads[SCATTER])
            variance = view[RELATION_VARIANCE] + others
            view[RELATION_OFFSET] += view[RELATION_VARIANCE] * residual / variance
            view[RELATION_VARIANCE] *= others / variance
    _note(trace, view, residual, swing)


@inline_kernel
def _note(trace: Singles, view: Singles, residual: float, swing: float) -> None:
    trace[RESIDUAL] = residual
    trace[SWING] = swing
    trace[DEVIATION] = view[LAST]
    trace[SCORE_OF_LEVEL] = view[SCORE]
    trace[SCORE_OF_SWING] = np.nan if math.isnan(swing) else view[SWING_SCORE]
    trace[TIME_WATCHED] = view[VIEW_WATCHED]
