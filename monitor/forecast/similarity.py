"""The similarity method: drawing a forecast toward the lives that were left at similar moments.

Where no form of the model follows real wear closely, its median still says much about the life left, but not in the
way that the model thinks. Moments are compared by that median, by age, and perhaps by the signal's own course:

    log quantile = weight · (the neighbours' log quantile) + (1 − weight) · (the model's)
"""

from __future__ import annotations

import math
import statistics
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from monitor.model.schema import Model, SimilarMoments
from monitor.posterior.estimates import LEVEL, MEAN
from monitor.posterior.state import AGE, READINGS, Units
from monitor.support.compiled import Floats
from monitor.support.distribution import LifeDistribution

_SLOPE_POINTS = 5
"""Of the life's sketch. They span about a tenth of its age."""
_LEAST_LIFE = 0.01
"""Medians and ages under this share of a usual life count as about the same."""
_SLOW_SLOPE = 0.2
"""So do slopes that would go under this share of the way to failure in a usual life."""
_LOW_HEALTH, _SMALL_RISE = 0.2, 0.1
"""Up to these sizes, healths and rises are compared by their differences, and beyond them by their ratios."""
_CHANCES = 1 / (1 + np.exp(np.linspace(7, -7, 99)))


class Course(NamedTuple):
    """Where a signal stands and how it got there, in shares of the way from new to failed."""

    slope: float
    """For each time unit, over the last few readings."""
    health: float
    """What is left of the way."""
    rise: float
    """Of the newest reading, over the median of the life so far."""


def course_of(model: Model, units: Units, slot: int, estimates: Floats) -> Course:
    """That of a unit's first signal, if it has one."""
    if not model.signals:
        return Course(0.0, 0.0, 0.0)
    signal = next(iter(model.signals.values()))
    way = signal.failure_level - signal.initial.mean
    health = float(signal.failure_level - estimates[0, LEVEL, MEAN]) / way
    trail = units.trail[slot, : units.lives[slot]["trail_length"]].tolist()
    points = [(point[AGE], point[READINGS] / way) for point in trail if not math.isnan(point[READINGS])]
    if not points:
        return Course(0.0, health, 0.0)
    (earlier_age, earlier), (age, newest) = points[-_SLOPE_POINTS:][0], points[-1]
    slope = (newest - earlier) / (age - earlier_age) if age > earlier_age else 0.0
    return Course(slope, health, newest - statistics.median(reading for _, reading in points))


class Neighbours:
    """The moments of one model, in the order of the life left."""

    def __init__(self, moments: SimilarMoments) -> None:
        self._moments, self.order = moments, np.argsort(moments.lives_left, kind="stable")
        points = self._features(moments.medians, moments.ages, moments.slopes, moments.healths, moments.rises)
        self._scales = 1 / np.maximum(points.std(axis=1), 1e-9)
        self._points, self._log_lives = points[:, self.order], np.log(moments.lives_left)[self.order]

    def squared_distances(self, median: float, age: float, course: Course) -> Floats:
        """From a moment to each, in standard deviations."""
        own = self._features(median, age, *course)[:, None]
        return self._scales**2 @ (self._points - own) ** 2

    def log_quantiles(self, squared_distances: Floats, chances: Floats) -> tuple[Floats, float]:
        """Of the lives left, under a Gaussian kernel that reaches the `count` nearest; and how far that is."""
        reach = max(float(np.partition(squared_distances, self._moments.count)[self._moments.count]), 1e-12)
        weights = np.exp(-squared_distances / reach) + 1e-12
        return np.interp(chances, (weights.cumsum() - weights / 2) / weights.sum(), self._log_lives), reach**0.5

    def blend(self, log_quantiles: Floats, theirs: Floats, reach: Floats | float) -> Floats:
        """Quantiles between a model's own and the neighbours', from their logarithms. Far neighbours count for less."""
        weight = self._moments.weight * np.minimum(self._moments.farthest / reach, 1.0) ** 2
        return np.exp(weight * theirs + (1 - weight) * log_quantiles)

    def blended(
        self, life: LifeDistribution, median: float, age: float, course: Course, stretch: float
    ) -> LifeDistribution:
        """`median` is the model's own under the usual conditions, and `stretch` what other conditions do to it."""
        theirs, reach = self.log_quantiles(self.squared_distances(median, age, course), _CHANCES)
        quantiles = np.interp(_CHANCES, life.probabilities, life.times).clip(1e-6 * self._moments.life)
        times = self.blend(np.log(quantiles), theirs + np.log(stretch), reach)
        return life.with_times(np.append(0.0, times), np.append(0.0, _CHANCES / _CHANCES[-1]))

    def _features(self, median: ArrayLike, age: ArrayLike, *course: ArrayLike) -> Floats:
        """[feature] or [feature, moment]. A part of the course is used only if the model lists it."""
        moments, life = self._moments, self._moments.life
        logs = [np.log(np.divide(median, life) + _LEAST_LIFE), np.log(np.divide(age, life) + 2 * _LEAST_LIFE)]
        sizes, listed = (_SLOW_SLOPE / life, _LOW_HEALTH, _SMALL_RISE), (moments.slopes, moments.healths, moments.rises)
        parts = zip(course, sizes, listed, strict=True)
        return np.array(logs + [np.arcsinh(np.divide(part, size)) for part, size, is_listed in parts if is_listed])


def with_recorded_thresholds(model: Model) -> Model | None:
    """The model with the thresholds at which its similar lives ended; None if it has those."""
    recorded = model.similarity.thresholds if model.similarity else {}
    if all(math.isclose(level, model.signals[name].threshold.mean, rel_tol=1e-6) for name, level in recorded.items()):
        return None
    signals = dict(model.signals)
    for name, level in recorded.items():
        threshold = signals[name].threshold.model_copy(update={"mean": level})
        signals[name] = signals[name].model_copy(update={"threshold": threshold})
    return model.model_copy(update={"signals": signals})


def moved_to_threshold(
    similar: LifeDistribution, recorded: LifeDistribution, edited: LifeDistribution
) -> LifeDistribution:
    """A forecast for the recorded thresholds, changed as the model's own changes from those to the edited ones.

    A nearer threshold takes away the same share of each quantile. A farther one adds the model's time for the rest.
    """
    quantiles, before, after = (
        np.interp(_CHANCES, life.probabilities, life.times) for life in (similar, recorded, edited)
    )
    times = np.where(after < before, quantiles * after / before.clip(1e-300), quantiles + after - before)
    return edited.with_times(np.append(0.0, np.maximum.accumulate(times)), np.append(0.0, _CHANCES / _CHANCES[-1]))
