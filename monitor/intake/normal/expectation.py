"""These kernels work out what a healthy sensor should read under the present conditions.

Each condition affects a sensor through a piecewise linear *curve*. The sensor follows the sum of the curves with a
first-order lag. Let f be that lagged sum, and f₁ the portion of f that the unit's gain multiplies. A healthy reading is

    mean + offset + f + (gain − 1) · f₁ + noise

A unit learns its offset and gain by a Kalman filter. It learns only for a limited time, because otherwise a slow fault
would be absorbed into them.
"""

from __future__ import annotations

import math

from monitor.intake.normal.arrays import (
    ALONE,
    COVARIANCE,
    FIXED,
    GAIN,
    GAIN_VARIANCE,
    MEAN,
    NOISE,
    OFFSET,
    OFFSET_VARIANCE,
    PERIOD,
    READ_AT,
    SCALED,
    SCATTER,
    SETTLED_AT,
)
from monitor.intake.normal.scores import UNUSUAL_SDS, variance_for_learning
from monitor.support.compiled import Floats, inline_kernel

FARTHEST = 0.25
"""Curves go on straight for this share of a condition's range beyond either end.

Further out, no expected reading is given.
"""
AT_REST = 0.1
"""A reading under this share of the mean is a stopped machine's."""
_SETTLING_LAGS = 3.0
"""After a start, a sensor is not judged for this many of its time constants."""


@inline_kernel
def add_curves(coefficients: Floats, terms: Floats, added: Floats) -> None:
    """Fill in [fixed or scaled, sensor] with what the terms add. Most terms are 0, as a value has only two knots."""
    for part in range(2):
        for sensor in range(added.shape[1]):
            added[part, sensor] = 0.0
        for term in range(len(terms)):
            for sensor in range(added.shape[1] if terms[term] != 0.0 else 0):
                added[part, sensor] += terms[term] * coefficients[term, part, sensor]


@inline_kernel
def fill_terms(knots: Floats, conditions: Floats, terms: Floats) -> bool:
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
def follow(state: Floats, lag: float, fixed: float, scaled: float, time: float) -> float:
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
def added_by_conditions(state: Floats) -> float:
    """Return what the conditions add to this unit's reading of one sensor."""
    return state[FIXED] + (1.0 + state[GAIN]) * state[SCALED]


@inline_kernel
def unlearned_variance(state: Floats) -> float:
    """Return the variance that a sensor's expected value has from the doubt about the unit's offset and gain."""
    scaled = state[SCALED]
    return max(state[OFFSET_VARIANCE] + scaled * (2.0 * state[COVARIANCE] + scaled * state[GAIN_VARIANCE]), 0.0)


@inline_kernel
def learn_offset_and_gain(spreads: Floats, state: Floats, residual: float) -> None:
    """Update one sensor's offset and gain by a residual."""
    with_offset = state[OFFSET_VARIANCE] + state[SCALED] * state[COVARIANCE]
    with_gain = state[COVARIANCE] + state[SCALED] * state[GAIN_VARIANCE]
    variance = unlearned_variance(state) + variance_for_learning(spreads[NOISE], spreads[SCATTER])
    state[OFFSET] += with_offset * residual / variance
    state[GAIN] += with_gain * residual / variance
    state[OFFSET_VARIANCE] -= with_offset * with_offset / variance
    state[COVARIANCE] -= with_offset * with_gain / variance
    state[GAIN_VARIANCE] -= with_gain * with_gain / variance


@inline_kernel
def most_are_at_rest(parameters: Floats, spreads: Floats, values: Floats) -> bool:
    """Return whether a reading is that of a stopped machine."""
    lead = 0
    for sensor in range(len(values)):
        if is_at_rest(parameters[sensor], spreads[sensor, ALONE], values[sensor]):
            lead += 1
        elif not math.isnan(values[sensor]):
            lead -= 1
    return lead > 0 and len(values) > 1


@inline_kernel
def is_at_rest(keys: Floats, spreads: Floats, value: float) -> bool:
    """Return whether one sensor reads as a stopped machine's does. An angle of 0 is no such sign."""
    near_zero = min(AT_REST * abs(keys[MEAN]), abs(keys[MEAN]) - 2 * UNUSUAL_SDS * spreads[NOISE])
    return abs(value) < near_zero and keys[PERIOD] == 0.0
