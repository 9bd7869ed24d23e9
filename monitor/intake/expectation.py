"""These kernels work out what a healthy sensor should read, and score each reading against that.

With f the lagged curves, of which f₁ is the part that the gain multiplies, a healthy reading is

    mean + offset + f + (gain − 1) · f₁ + noise

A unit learns its offset and gain by a Kalman filter, and only for a time, so that no slow fault is learned away.
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from monitor.model.normal import NormalBehaviour
from monitor.support.compiled import Floats, inline_kernel, kernel

SMOOTHING = 0.15
"""The score gives the newest residual this weight, so that about the last dozen residuals count."""
_CLIP = 2.5
"""A residual counts for at most this many limits.

It therefore takes four readings to become abnormal, and one spike is never enough.
"""
_UNUSUAL_SDS = 4.0
"""A reading that is this many sds off teaches nothing."""
_LEAST_READINGS_TO_LEARN = 20
_SETTLING_LAGS = 3.0
"""After a start, a sensor is not judged for this many of its time constants."""
FARTHEST = 0.25
"""Curves go on straight for this share of a condition's range beyond either end.

Further out, no expected reading is given.
"""
_AT_REST, _WILD = 0.1, 1000.0
"""A reading under `_AT_REST` of the mean is a stopped machine's, and a reading `_WILD` sds off is a fault code."""

MEAN, NOISE, SCATTER, DRIFT, LAG, OFFSET_SD, GAIN_SD = range(7)
"""These index a sensor's parameters."""
(
    OFFSET, GAIN, OFFSET_VARIANCE, COVARIANCE, GAIN_VARIANCE, WATCHED,
    FIXED, SCALED, READ_AT, SETTLED_AT, SCORE, SINCE, VALUE, EXPECTED, SD,
) = range(15)  # fmt: skip
"""These index a sensor's state.

GAIN holds the gain less 1. SINCE is NaN while the sensor is normal, and FIXED is NaN until the conditions are known.
"""
STATE_SIZE = SD + 1


class NormalArrays(NamedTuple):
    """A [normal] table, laid out for the kernels."""

    settings: Floats
    """These are the limit, the time of learning, and whether offsets are removed."""
    parameters: Floats
    """[sensor, MEAN to GAIN_SD] holds the sensors' parameters."""
    knots: Floats
    """[condition, usual value and then each knot] holds the curves' knots, padded with infinity."""
    coefficients: Floats
    """[sensor, fixed or scaled, term] holds the coefficients of each condition's knots, and then of each product."""


def arrays_of(normal: NormalBehaviour) -> NormalArrays:
    """Lay a [normal] table out as arrays, in the order of its sensors and conditions."""
    names = list(normal.conditions)
    width = max((len(condition.knots) for condition in normal.conditions.values()), default=0)
    knots = np.full((len(names), width + 1), np.inf)
    pairs = [{*pair} for pair in combinations(names, 2)]
    for row, condition in zip(knots, normal.conditions.values(), strict=True):
        row[: len(condition.knots) + 1] = condition.usual, *condition.knots
    coefficients = np.zeros((len(normal.sensors), 2, len(names) * width + len(pairs)))
    for sensor_terms, sensor in zip(coefficients, normal.sensors.values(), strict=True):
        for name, curve in sensor.curves.items():
            sensor_terms[int(name in sensor.gain_of), names.index(name) * width :][: len(curve)] = curve
        for term, size in sensor.products.items():
            sensor_terms[0, len(names) * width + pairs.index({*term.split("*")})] = size
    keys = "mean", "noise", "scatter", "drift", "lag", "offset_sd", "gain_sd"
    parameters = np.array([[getattr(sensor, key) for key in keys] for sensor in normal.sensors.values()], float)
    return NormalArrays(
        np.array([normal.limit, normal.learning, normal.removes_offsets], float), parameters, knots, coefficients
    )


def new_state(parameters: Floats) -> Floats:
    """Return the state of a unit of which nothing is known, as [sensor, OFFSET to SD]."""
    state = np.zeros((len(parameters), STATE_SIZE))
    state[:, [OFFSET_VARIANCE, GAIN_VARIANCE]] = parameters[:, [OFFSET_SD, GAIN_SD]] ** 2
    state[:, [FIXED, SINCE, VALUE]] = np.nan
    return state


@kernel
def watch(
    settings: Floats,
    parameters: Floats,
    knots: Floats,
    coefficients: Floats,
    state: Floats,
    conditions: Floats,
    time: float,
    values: Floats,
) -> None:
    """Judge one reading, and learn from it. Each of `values` becomes what the filter is to see, or NaN."""
    _watch(settings, parameters, knots, coefficients, state, conditions, time, values, np.zeros(coefficients.shape[2]))


@kernel
def watch_all(
    settings: Floats,
    parameters: Floats,
    knots: Floats,
    coefficients: Floats,
    state: Floats,
    conditions: Floats,
    times: Floats,
    values: Floats,
) -> Floats:
    """Apply `watch` to many readings of one unit. Return [residual or score or time watched, reading, sensor]."""
    results = np.full((3, len(times), len(state)), np.nan)
    terms = np.zeros(coefficients.shape[2])
    for row in range(len(times)):
        for sensor in range(len(state)):
            state[sensor, VALUE] = np.nan
        _watch(settings, parameters, knots, coefficients, state, conditions[row], times[row], values[row], terms)
        for sensor in range(len(state)):
            sensor_state = state[sensor]
            if not math.isnan(sensor_state[VALUE]):
                results[0, row, sensor] = sensor_state[VALUE] - sensor_state[EXPECTED]
                results[1, row, sensor] = sensor_state[SCORE]
                results[2, row, sensor] = sensor_state[WATCHED]
    return results


@inline_kernel
def _watch(
    settings: Floats,
    parameters: Floats,
    knots: Floats,
    coefficients: Floats,
    state: Floats,
    conditions: Floats,
    time: float,
    values: Floats,
    terms: Floats,
) -> None:
    is_known = _fill_terms(knots, conditions, terms)
    looks_stopped = _most_are_at_rest(parameters, values)
    for sensor in range(len(state)):
        sensor_state = state[sensor]
        keys = parameters[sensor]
        value = values[sensor]
        if math.isnan(value):
            continue
        fixed = scaled = size = 0.0
        for term in range(len(terms)):
            fixed += coefficients[sensor, 0, term] * terms[term]
            scaled += coefficients[sensor, 1, term] * terms[term]
            size += abs(coefficients[sensor, 0, term]) + abs(coefficients[sensor, 1, term])
        is_expected_to_rest = is_known and abs(keys[MEAN] + fixed + scaled) < 2 * _AT_REST * abs(keys[MEAN])
        is_stopped = looks_stopped and not is_expected_to_rest
        if is_stopped or (size > 0.0 and not is_known):
            sensor_state[FIXED] = np.nan
            values[sensor] = value if _is_at_rest(keys, value) or size == 0.0 else np.nan
            continue
        passed = _follow(sensor_state, keys[LAG], fixed, scaled, time)
        if time < sensor_state[SETTLED_AT]:
            values[sensor] = np.nan
            continue
        _judge(settings, keys, sensor_state, value, time, passed)
        is_fault_code = abs(value - sensor_state[EXPECTED]) > _WILD * sensor_state[SD]
        is_odd = (_is_at_rest(keys, value) and not is_expected_to_rest) or is_fault_code
        if size > 0.0 and not is_odd:  # Odd values pass unchanged, since the filter has its own rules for them.
            values[sensor] -= (
                sensor_state[FIXED]
                + (1.0 + sensor_state[GAIN]) * sensor_state[SCALED]
                + settings[2] * sensor_state[OFFSET]
            )


@kernel
def shows_stop(parameters: Floats, values: Floats) -> bool:
    """Return whether a reading is that of a stopped machine."""
    return _most_are_at_rest(parameters, values)


@inline_kernel
def _most_are_at_rest(parameters: Floats, values: Floats) -> bool:
    lead = 0
    for sensor in range(len(values)):
        if _is_at_rest(parameters[sensor], values[sensor]):
            lead += 1
        elif not math.isnan(values[sensor]):
            lead -= 1
    return lead > 0 and len(values) > 1


@inline_kernel
def _is_at_rest(keys: Floats, value: float) -> bool:
    return abs(value) < min(_AT_REST * abs(keys[MEAN]), abs(keys[MEAN]) - 2 * _UNUSUAL_SDS * keys[NOISE])


@inline_kernel
def _fill_terms(knots: Floats, conditions: Floats, terms: Floats) -> bool:
    """Fill in each knot's share in its condition's value, and each product of two conditions.

    Return whether all the conditions are known and near their fitted range.
    """
    width = knots.shape[1] - 1
    for term in range(len(terms)):
        terms[term] = 0.0
    product = len(knots) * width
    for index in range(len(knots)):
        condition_knots = knots[index]
        value = conditions[index]
        last = width
        left = 1
        while condition_knots[last] == math.inf:
            last -= 1
        margin = FARTHEST * (condition_knots[last] - condition_knots[1])
        if not condition_knots[1] - margin <= value <= condition_knots[last] + margin:
            return False
        while left < last - 1 and value > condition_knots[left + 1]:
            left += 1
        share = (value - condition_knots[left]) / (condition_knots[left + 1] - condition_knots[left])
        terms[index * width + left - 1] = 1.0 - share
        terms[index * width + left] = share
        for other in range(index + 1, len(knots)):
            terms[product] = (value - condition_knots[0]) * (conditions[other] - knots[other, 0])
            product += 1
    return True


@inline_kernel
def _follow(state: Floats, lag: float, fixed: float, scaled: float, time: float) -> float:
    """Move one sensor's lagged curves toward their present values, and return the time since its last reading."""
    passed = time - state[READ_AT]
    state[READ_AT] = time
    if math.isnan(state[FIXED]):
        state[FIXED] = fixed
        state[SCALED] = scaled
        state[SETTLED_AT] = time + _SETTLING_LAGS * lag
        return 0.0
    kept = math.exp(-passed / lag) if lag > 0.0 else 0.0
    state[FIXED] = fixed + kept * (state[FIXED] - fixed)
    state[SCALED] = scaled + kept * (state[SCALED] - scaled)
    return passed


@inline_kernel
def _judge(settings: Floats, keys: Floats, state: Floats, value: float, time: float, passed: float) -> None:
    """Score a reading against one sensor's `state`, and learn the offset and gain while the unit is still learning."""
    limit = settings[0]
    learning = settings[1]
    scaled = state[SCALED]
    state[WATCHED] += min(passed, learning / _LEAST_READINGS_TO_LEARN)
    with_offset = state[OFFSET_VARIANCE] + scaled * state[COVARIANCE]
    with_gain = state[COVARIANCE] + scaled * state[GAIN_VARIANCE]
    unsure = max(with_offset + scaled * with_gain, 0.0)
    # With no bound, the allowance for drift would in time hide any fault.
    allowed = unsure + min(keys[DRIFT] ** 2 * max(state[WATCHED] - learning, 0.0), keys[NOISE] ** 2)
    state[VALUE] = value
    state[SD] = math.sqrt(keys[NOISE] ** 2 + allowed)
    state[EXPECTED] = keys[MEAN] + state[OFFSET] + state[FIXED] + (1.0 + state[GAIN]) * scaled
    residual = value - state[EXPECTED]

    sds = residual / math.sqrt(keys[SCATTER] ** 2 + allowed)
    state[SCORE] += SMOOTHING * (min(max(sds, -_CLIP * limit), _CLIP * limit) - state[SCORE])
    if abs(state[SCORE]) < limit / 2:
        state[SINCE] = np.nan
    elif abs(state[SCORE]) > limit and math.isnan(state[SINCE]):
        state[SINCE] = time

    if state[WATCHED] <= learning and math.isnan(state[SINCE]) and abs(residual) < _UNUSUAL_SDS * state[SD]:
        # Autocorrelated residuals teach less than independent residuals would, and `scatter` shows how much less.
        spread = unsure + max(keys[NOISE] ** 2, keys[SCATTER] ** 2 * (2.0 - SMOOTHING) / SMOOTHING)
        state[OFFSET] += with_offset * residual / spread
        state[GAIN] += with_gain * residual / spread
        state[OFFSET_VARIANCE] -= with_offset * with_offset / spread
        state[COVARIANCE] -= with_offset * with_gain / spread
        state[GAIN_VARIANCE] -= with_gain * with_gain / spread
