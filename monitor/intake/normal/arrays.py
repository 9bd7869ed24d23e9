"""This module lays out a [normal] table, and a unit's state under it, as arrays for the kernels.

Each sensor is judged in two *views*: alone, and given the other sensors that it moves with.

A sensor's *relation* predicts it from those other sensors, which are its *neighbours*. A *residual* is a reading minus
its expected value, and a *swing* measures how much the residuals fluctuate.
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.model.normal import MOST_NEIGHBOURS, NormalBehaviour, NormalSensor, Relation
from monitor.support.compiled import Floats, Integers

Singles: TypeAlias = NDArray[np.float32]

LIMIT, LEARNING, REMOVES_OFFSETS = range(3)
"""These index the settings."""
MEAN, LAG, GAIN_SD, INTERVAL, PERIOD, HAS_CURVES = range(6)
"""These index a sensor's parameters. PERIOD is 0 unless the sensor reads an angle."""
ALONE, GIVEN_OTHERS = range(2)
NOISE, SCATTER, DRIFT, OFFSET_SD, MEMORY, SWING_SIZE, SWING_SCATTER, SWING_UNIT_SD = range(8)
"""These index the spreads of a view. SWING_SIZE is 0 in a view that has no test of swings."""

(
    OFFSET, GAIN, OFFSET_VARIANCE, COVARIANCE, GAIN_VARIANCE, WATCHED,
    FIXED, SCALED, READ_AT, SETTLED_AT, RELATED_AT, SINCE, VALUE, EXPECTED, SD,
) = range(15)  # fmt: skip
"""These index a sensor's state.

GAIN holds the gain less 1. SINCE is NaN while the sensor is normal, and FIXED is NaN until the conditions are known.
RELATED_AT is the time at which the sensor was last judged given the others.
"""
(
    LAST, LEVEL, LOW, HIGH, SCORE, SCORE_SD, VIEW_WATCHED,
    SWING_OFFSET, SWING_VARIANCE, SWING_LEVEL, SWING_FACTOR, SWING_SCORE,
) = range(12)  # fmt: skip
"""These index the state of a view.

LAST is the latest residual before the unit's offset is taken off. LEVEL and SWING_LEVEL follow the residual and its
swing however far they go, while the scores are capped. An inspection may accept levels from LOW to HIGH, and swings up
to SWING_FACTOR times the usual size.
"""
TRACK, JUMP_SCORE = 12, 13
"""Alone, a view's last two places hold the level that a wandering sensor has come to, and the score against it."""
RELATION_OFFSET, RELATION_VARIANCE = 12, 13
"""Given the others, the same two places hold the unit's own offset in the relation, and its variance."""


class NormalArrays(NamedTuple):
    """This is a [normal] table, laid out for the kernels."""

    settings: Floats
    parameters: Floats
    """The axes are [sensor, MEAN to HAS_CURVES]."""
    spreads: Floats
    """The axes are [sensor, view, NOISE to SWING_UNIT_SD]."""
    knots: Floats
    """[condition, usual value and then each knot] holds the curves' knots, padded with infinity."""
    coefficients: Floats
    """[term, fixed or scaled, sensor] holds the coefficients of each condition's knots, and then of each product."""
    neighbours: Integers
    """[sensor, place] holds the other sensors of a sensor's relation, padded with −1."""
    weights: Floats
    """[sensor, place] holds the weight of each of the `neighbours`."""


def arrays_of(normal: NormalBehaviour) -> NormalArrays:
    """Lay a [normal] table out as arrays, in the order of its sensors and conditions."""
    sensors = normal.sensors.values()
    places = {name: place for place, name in enumerate(normal.sensors)}
    neighbours = np.full((len(sensors), MOST_NEIGHBOURS), -1, np.int64)
    weights = np.zeros(neighbours.shape)
    spreads = np.zeros((len(sensors), 2, SWING_UNIT_SD + 1))
    spreads[..., [SCATTER, SWING_SCATTER]] = 1.0  # A sensor with no relation keeps these, and scores of 0.
    for place, sensor in enumerate(sensors):
        spreads[place, ALONE] = _spreads_of(sensor, sensor.offset_sd)
        if relation := sensor.relation:
            neighbours[place, : len(relation.weights)] = [places[name] for name in relation.weights]
            weights[place, : len(relation.weights)] = list(relation.weights.values())
            offset_sds = (weight * normal.sensors[name].offset_sd for name, weight in relation.weights.items())
            spreads[place, GIVEN_OTHERS] = _spreads_of(relation, math.hypot(sensor.offset_sd, *offset_sds))
    parameters = [
        [
            sensor.mean,
            sensor.lag,
            sensor.gain_sd,
            sensor.interval or math.inf,
            sensor.period or 0.0,
            bool(sensor.conditions),
        ]
        for sensor in sensors
    ]
    settings = np.array([normal.limit, normal.learning, normal.removes_offsets], float)
    return NormalArrays(settings, np.array(parameters, float), spreads, *_curves_of(normal), neighbours, weights)


def new_state(arrays: NormalArrays) -> tuple[Floats, Singles]:
    """Return the states of the sensors and of their views, for a unit of which nothing is known."""
    spreads = arrays.spreads
    sensors = np.zeros((len(spreads), SD + 1))
    sensors[:, OFFSET_VARIANCE] = spreads[:, ALONE, OFFSET_SD] ** 2
    sensors[:, GAIN_VARIANCE] = arrays.parameters[:, GAIN_SD] ** 2
    sensors[:, [FIXED, RELATED_AT, SINCE, VALUE]] = np.nan
    views = np.zeros((len(spreads), 2, RELATION_VARIANCE + 1), np.float32)
    views[..., LAST] = np.nan
    views[..., SCORE_SD] = spreads[..., SCATTER]
    views[..., SWING_VARIANCE] = spreads[..., SWING_UNIT_SD] ** 2
    views[..., SWING_FACTOR] = 1.0
    views[:, GIVEN_OTHERS, RELATION_VARIANCE] = spreads[:, GIVEN_OTHERS, OFFSET_SD] ** 2
    return sensors, views


def _spreads_of(view: NormalSensor | Relation, offset_sd: float) -> list[float]:
    swing = view.swing
    of_swing = [swing.memory, swing.size, swing.scatter, swing.unit_sd] if swing else [0.0, 0.0, 1.0, 0.0]
    return [view.noise, view.scatter, view.drift, offset_sd, *of_swing]


def _curves_of(normal: NormalBehaviour) -> tuple[Floats, Floats]:
    """Return the knots and the coefficients."""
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
    return knots, np.ascontiguousarray(coefficients.T)
