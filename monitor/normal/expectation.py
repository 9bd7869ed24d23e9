"""The kernels. With f the lagged curves, of which f₁ is the part that the gain multiplies, a healthy reading is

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
"""The weight of the newest residual, so that about the last dozen count."""
_CLIP = 2.5
"""A residual counts for at most this many limits. So it takes four readings to become abnormal, and never a spike."""
_UNUSUAL_SDS = 4.0
"""A reading this far off teaches nothing."""
_LEAST_READINGS_TO_LEARN = 20
_SETTLING_LAGS = 3.0
"""After a start, a sensor is not judged for this many of its time constants."""
FARTHEST = 0.25
"""Curves go on straight for this share of a condition's range, beyond either end. Past that, nothing is expected."""
_AT_REST, _WILD = 0.1, 1000.0
"""A reading under this share of the mean is a stopped machine's, and one this many sds off is a code."""

MEAN, NOISE, SCATTER, DRIFT, LAG, OFFSET_SD, GAIN_SD = range(7)
"""A sensor's parameters."""
(
    OFFSET, GAIN, OFFSET_VARIANCE, COVARIANCE, GAIN_VARIANCE, WATCHED,
    FIXED, SCALED, READ_AT, SETTLED_AT, SCORE, SINCE, VALUE, EXPECTED, SD,
) = range(15)  # fmt: skip
"""A sensor's state. GAIN is less 1. SINCE is NaN while it is normal, and FIXED until the conditions are known."""
STATE_SIZE = SD + 1


class NormalArrays(NamedTuple):
    """A [normal] table for the kernels."""

    settings: Floats
    """The limit, the time of learning, and whether offsets are removed."""
    parameters: Floats
    """[sensor, MEAN to GAIN_SD]"""
    knots: Floats
    """[condition, usual value and then each knot], padded with infinity."""
    coefficients: Floats
    """[sensor, fixed or scaled, term]. The terms are each condition's knots, and then each product."""


def arrays_of(normal: NormalBehaviour) -> NormalArrays:
    """In the order of its sensors and conditions."""
    names, width = list(normal.conditions), max((len(one.knots) for one in normal.conditions.values()), default=0)
    knots, pairs = np.full((len(names), width + 1), np.inf), [{*pair} for pair in combinations(names, 2)]
    for row, condition in zip(knots, normal.conditions.values(), strict=True):
        row[: len(condition.knots) + 1] = condition.usual, *condition.knots
    coefficients = np.zeros((len(normal.sensors), 2, len(names) * width + len(pairs)))
    for own, sensor in zip(coefficients, normal.sensors.values(), strict=True):
        for name, curve in sensor.curves.items():
            own[int(name in sensor.gain_of), names.index(name) * width :][: len(curve)] = curve
        for term, size in sensor.products.items():
            own[0, len(names) * width + pairs.index({*term.split("*")})] = size
    keys = "mean", "noise", "scatter", "drift", "lag", "offset_sd", "gain_sd"
    parameters = np.array([[getattr(sensor, key) for key in keys] for sensor in normal.sensors.values()], float)
    return NormalArrays(
        np.array([normal.limit, normal.learning, normal.removes_offsets], float), parameters, knots, coefficients
    )


def new_state(parameters: Floats) -> Floats:
    """[sensor, OFFSET to SD] of a unit of which nothing is known."""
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
    """The same for many readings of one unit. Returns [residual, score or time watched; reading, sensor]."""
    found, terms = np.full((3, len(times), len(state)), np.nan), np.zeros(coefficients.shape[2])
    for row in range(len(times)):
        for sensor in range(len(state)):
            state[sensor, VALUE] = np.nan
        _watch(settings, parameters, knots, coefficients, state, conditions[row], times[row], values[row], terms)
        for sensor in range(len(state)):
            own = state[sensor]
            if not math.isnan(own[VALUE]):
                found[0, row, sensor], found[1, row, sensor] = own[VALUE] - own[EXPECTED], own[SCORE]
                found[2, row, sensor] = own[WATCHED]
    return found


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
    is_known, running, resting = _fill_terms(knots, conditions, terms), 0, 0
    for sensor in range(len(state)):
        is_at_rest = _is_at_rest(parameters[sensor], values[sensor])
        running, resting = running + (not is_at_rest and not math.isnan(values[sensor])), resting + is_at_rest
    for sensor in range(len(state)):
        own, keys, value = state[sensor], parameters[sensor], values[sensor]
        if math.isnan(value):
            continue
        fixed = scaled = size = 0.0
        for term in range(len(terms)):
            fixed += coefficients[sensor, 0, term] * terms[term]
            scaled += coefficients[sensor, 1, term] * terms[term]
            size += abs(coefficients[sensor, 0, term]) + abs(coefficients[sensor, 1, term])
        is_expected_to_rest = is_known and abs(keys[MEAN] + fixed + scaled) < 2 * _AT_REST * abs(keys[MEAN])
        is_stopped = resting > running and not is_expected_to_rest and len(state) > 1
        if is_stopped or (size > 0.0 and not is_known):
            own[FIXED], values[sensor] = np.nan, value if _is_at_rest(keys, value) or size == 0.0 else np.nan
            continue
        passed = _follow(own, keys[LAG], fixed, scaled, time)
        if time < own[SETTLED_AT]:
            values[sensor] = np.nan
            continue
        _judge(settings, keys, own, value, time, passed)
        is_odd = (_is_at_rest(keys, value) and not is_expected_to_rest) or abs(value - own[EXPECTED]) > _WILD * own[SD]
        if size > 0.0 and not is_odd:  # the filter's own rules know what to make of those
            values[sensor] -= own[FIXED] + (1.0 + own[GAIN]) * own[SCALED] + settings[2] * own[OFFSET]


@inline_kernel
def _is_at_rest(keys: Floats, value: float) -> bool:
    return abs(value) < min(_AT_REST * abs(keys[MEAN]), abs(keys[MEAN]) - 2 * _UNUSUAL_SDS * keys[NOISE])


@inline_kernel
def _fill_terms(knots: Floats, conditions: Floats, terms: Floats) -> bool:
    """Each knot's share in a condition's value, and each product. Returns whether all are known, and near the range."""
    width = knots.shape[1] - 1
    for term in range(len(terms)):
        terms[term] = 0.0
    product = len(knots) * width
    for index in range(len(knots)):
        own, value, last, left = knots[index], conditions[index], width, 1
        while own[last] == math.inf:
            last -= 1
        margin = FARTHEST * (own[last] - own[1])
        if not own[1] - margin <= value <= own[last] + margin:
            return False
        while left < last - 1 and value > own[left + 1]:
            left += 1
        share = (value - own[left]) / (own[left + 1] - own[left])
        terms[index * width + left - 1], terms[index * width + left] = 1.0 - share, share
        for other in range(index + 1, len(knots)):
            terms[product] = (value - own[0]) * (conditions[other] - knots[other, 0])
            product += 1
    return True


@inline_kernel
def _follow(own: Floats, lag: float, fixed: float, scaled: float, time: float) -> float:
    """Move the curves' lagged values toward their present ones. Returns the time since the last reading."""
    passed, own[READ_AT] = time - own[READ_AT], time
    if math.isnan(own[FIXED]):
        own[FIXED], own[SCALED], own[SETTLED_AT] = fixed, scaled, time + _SETTLING_LAGS * lag
        return 0.0
    kept = math.exp(-passed / lag) if lag > 0.0 else 0.0
    own[FIXED], own[SCALED] = fixed + kept * (own[FIXED] - fixed), scaled + kept * (own[SCALED] - scaled)
    return passed


@inline_kernel
def _judge(settings: Floats, keys: Floats, own: Floats, value: float, time: float, passed: float) -> None:
    limit, learning, scaled = settings[0], settings[1], own[SCALED]
    own[WATCHED] += min(passed, learning / _LEAST_READINGS_TO_LEARN)
    with_offset = own[OFFSET_VARIANCE] + scaled * own[COVARIANCE]
    with_gain = own[COVARIANCE] + scaled * own[GAIN_VARIANCE]
    unsure = max(with_offset + scaled * with_gain, 0.0)
    allowed = unsure + keys[DRIFT] ** 2 * max(own[WATCHED] - learning, 0.0)
    own[VALUE], own[SD] = value, math.sqrt(keys[NOISE] ** 2 + allowed)
    own[EXPECTED] = keys[MEAN] + own[OFFSET] + own[FIXED] + (1.0 + own[GAIN]) * scaled
    residual = value - own[EXPECTED]

    sds = residual / math.sqrt(keys[SCATTER] ** 2 + allowed)
    own[SCORE] += SMOOTHING * (min(max(sds, -_CLIP * limit), _CLIP * limit) - own[SCORE])
    if abs(own[SCORE]) < limit / 2:
        own[SINCE] = np.nan
    elif abs(own[SCORE]) > limit and math.isnan(own[SINCE]):
        own[SINCE] = time

    if own[WATCHED] <= learning and math.isnan(own[SINCE]) and abs(residual) < _UNUSUAL_SDS * own[SD]:
        # Residuals that go together in time say less than their number, and `scatter` shows by how much.
        spread = unsure + max(keys[NOISE] ** 2, keys[SCATTER] ** 2 * (2.0 - SMOOTHING) / SMOOTHING)
        own[OFFSET] += with_offset * residual / spread
        own[GAIN] += with_gain * residual / spread
        own[OFFSET_VARIANCE] -= with_offset * with_offset / spread
        own[COVARIANCE] -= with_offset * with_gain / spread
        own[GAIN_VARIANCE] -= with_gain * with_gain / spread
