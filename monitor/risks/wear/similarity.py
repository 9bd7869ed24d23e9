"""The similarity method draws a forecast toward the lives that were left at similar moments.

`fit` no longer writes [similarity], and the model files that have it keep their forecasts. Where no form of the model
follows real wear closely, the model's median is biased but still says much about the life left. Moments are compared by
that median, by age, and perhaps by the signal's own course:

    log quantile = weight · (the neighbours' log quantile) + (1 − weight) · (the model's)
"""

from __future__ import annotations

import math
import statistics
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from monitor.model.schema import SimilarMoments
from monitor.posterior.estimates import LEVEL, MEAN
from monitor.posterior.state import AGE, READINGS
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.query import Query, estimates_of
from monitor.risks.wear.thresholds import moved_to_threshold
from monitor.support.compiled import Floats

_SLOPE_POINTS = 5
"""The slope is taken over this many points of the unit's trail, which span about a tenth of its age."""
_LEAST_LIFE = 0.01
"""Medians and ages under this share of a usual life count as about the same."""
_SLOW_SLOPE = 0.2
"""Slopes that would cover under this share of the way to failure in a usual life count as about the same."""
_LOW_HEALTH, _SMALL_RISE = 0.2, 0.1
"""Up to these sizes, healths and rises are compared by their differences, and beyond them by their ratios."""
_CHANCES = 1 / (1 + np.exp(np.linspace(7, -7, 99)))


class Course(NamedTuple):
    """A course says where a signal stands and how it got there, in shares of the way from new to failed."""

    slope: float
    """This is the change per time unit, over the last few readings."""
    health: float
    """This is the share of the way that is left."""
    rise: float
    """This is how far the newest reading lies beyond the median reading of the life so far."""


def course_of(query: Query) -> Course:
    """Return the course of a unit's first signal."""
    signal = next(iter(query.setting.model.signals.values()))
    distance = signal.failure_level - signal.initial.mean
    health = float(signal.failure_level - estimates_of([query])[0, 0, LEVEL, MEAN]) / distance
    trail = query.units.trail[query.slot, : query.units.lives[query.slot]["trail_length"]].tolist()
    points = [(point[AGE], point[READINGS] / distance) for point in trail if not math.isnan(point[READINGS])]
    if not points:
        return Course(0.0, health, 0.0)
    (earlier_age, earlier) = points[-_SLOPE_POINTS:][0]
    (age, newest) = points[-1]
    slope = (newest - earlier) / (age - earlier_age) if age > earlier_age else 0.0
    return Course(slope, health, newest - statistics.median(reading for _, reading in points))


class Neighbours:
    """These are the recorded moments of one model, sorted by the life that was left."""

    def __init__(self, moments: SimilarMoments) -> None:
        self._moments = moments
        self.order = np.argsort(moments.lives_left, kind="stable")
        points = self._features(moments.medians, moments.ages, moments.slopes, moments.healths, moments.rises)
        self._scales = 1 / np.maximum(points.std(axis=1), 1e-9)
        self._points = points[:, self.order]
        self._log_lives = np.log(moments.lives_left)[self.order]

    def squared_distances(self, median: float, age: float, course: Course) -> Floats:
        """Return the squared distance from this moment to each recorded moment, in standard deviations."""
        features = self._features(median, age, *course)[:, None]
        return self._scales**2 @ (self._points - features) ** 2

    def log_quantiles(self, squared_distances: Floats, chances: Floats) -> tuple[Floats, float]:
        """Return the log quantiles of the lives left at nearby moments, and the reach of the kernel.

        The moments are weighted by a Gaussian kernel that reaches the `count` nearest.
        """
        reach = max(float(np.partition(squared_distances, self._moments.count)[self._moments.count]), 1e-12)
        weights = np.exp(-squared_distances / reach) + 1e-12
        return np.interp(chances, (weights.cumsum() - weights / 2) / weights.sum(), self._log_lives), reach**0.5

    def blend(self, log_quantiles: Floats, neighbour_logs: Floats, reach: Floats | float) -> Floats:
        """Return quantiles between the model's and the neighbours', given the logarithms of both.

        Neighbours that are far away count for less.
        """
        weight = self._moments.weight * np.minimum(self._moments.farthest / reach, 1.0) ** 2
        return np.exp(weight * neighbour_logs + (1 - weight) * log_quantiles)

    def blended(
        self, life: LifeDistribution, median: float, age: float, course: Course, stretch: float
    ) -> LifeDistribution:
        """Return the life, drawn toward the lives left at similar moments.

        `median` is the model's median under the usual conditions, and `stretch` is the factor by which the conditions
        asked about change that median.
        """
        neighbour_logs, reach = self.log_quantiles(self.squared_distances(median, age, course), _CHANCES)
        quantiles = np.interp(_CHANCES, life.probabilities, life.times).clip(1e-6 * self._moments.life)
        times = self.blend(np.log(quantiles), neighbour_logs + np.log(stretch), reach)
        return life.with_times(np.append(0.0, times), np.append(0.0, _CHANCES / _CHANCES[-1]))

    def _features(self, median: ArrayLike, age: ArrayLike, *course: ArrayLike) -> Floats:
        """Return the features as [feature] or [feature, moment].

        A part of the course is used only if the model lists it.
        """
        moments = self._moments
        life = self._moments.life
        logs = [np.log(np.divide(median, life) + _LEAST_LIFE), np.log(np.divide(age, life) + 2 * _LEAST_LIFE)]
        sizes = (_SLOW_SLOPE / life, _LOW_HEALTH, _SMALL_RISE)
        listed = (moments.slopes, moments.healths, moments.rises)
        parts = zip(course, sizes, listed, strict=True)
        return np.array(logs + [np.arcsinh(np.divide(part, size)) for part, size, is_listed in parts if is_listed])


def under_edited_threshold(
    similar: LifeDistribution, recorded: LifeDistribution, edited: LifeDistribution
) -> LifeDistribution:
    """Move a forecast from the recorded thresholds to the edited thresholds, as the model's own forecast moves."""
    quantiles = (np.interp(_CHANCES, life.probabilities, life.times) for life in (similar, recorded, edited))
    return edited.with_times(np.append(0.0, moved_to_threshold(*quantiles)), np.append(0.0, _CHANCES / _CHANCES[-1]))
