"""Drawing a forecast toward the lives that were left at similar moments of the fleet's past.

Where no form of the model follows real wear closely, its median still says much about the life left, but not in the
way that the model thinks. Moments are compared by that median, by age, and perhaps by the signal's recent slope:

    log quantile = weight · (the neighbours' log quantile) + (1 − weight) · (the model's)
"""

from __future__ import annotations

import numpy as np

from monitor.compiled import Floats
from monitor.forecast.distribution import LifeDistribution
from monitor.model.schema import Signal, SimilarMoments
from monitor.posterior.state import AGE, READINGS, Units

_SLOPE_POINTS = 5
"""Of the life's sketch. They span about a tenth of its age."""
_LEAST_LIFE = 0.01
"""Medians and ages under this share of a usual life count as about the same."""
_SLOW_SLOPE = 0.2
"""So do slopes that would go under this share of the way to failure in a usual life."""
_CHANCES = 1 / (1 + np.exp(np.linspace(7, -7, 99)))


def recent_slope(units: Units, slot: int, signal: Signal) -> float:
    """In shares of the way from new to failed, for each time unit."""
    trail = units.trail[slot, : units.lives[slot]["trail_length"]]
    trail = trail[~np.isnan(trail[:, READINGS])][-_SLOPE_POINTS:].astype(float)
    if len(trail) < 2 or trail[-1, AGE] == trail[0, AGE]:
        return 0.0
    rise, time = trail[-1, READINGS] - trail[0, READINGS], trail[-1, AGE] - trail[0, AGE]
    return float(rise / time / (signal.failure_level - signal.initial.mean))


class Neighbours:
    """The moments of one model, in the order of the life left."""

    def __init__(self, moments: SimilarMoments) -> None:
        self._moments, self.order = moments, np.argsort(moments.lives_left, kind="stable")
        points = self._features(*(np.array(own) for own in (moments.medians, moments.ages, moments.slopes)))
        self._scales = 1 / np.maximum(points.std(axis=1), 1e-9)
        self._points, self._log_lives = points[:, self.order], np.log(moments.lives_left)[self.order]

    def squared_distances(self, median: float, age: float, slope: float) -> Floats:
        """From a moment to each, in standard deviations."""
        own = self._features(*np.array([[median], [age], [slope]]))
        return self._scales**2 @ (self._points - own) ** 2

    def log_quantiles(self, squared_distances: Floats, chances: Floats) -> tuple[Floats, float]:
        """Of the lives left, under a Gaussian kernel that reaches the `count` nearest; and how far that is."""
        reach = max(float(np.partition(squared_distances, self._moments.count)[self._moments.count]), 1e-12)
        weights = np.exp(-squared_distances / reach) + 1e-12
        return np.interp(chances, (weights.cumsum() - weights / 2) / weights.sum(), self._log_lives), reach**0.5

    def blended(
        self, life: LifeDistribution, median: float, age: float, slope: float, stretch: float
    ) -> LifeDistribution:
        """`median` is the uncorrected one under the usual conditions, and `stretch` what other conditions do to it."""
        theirs, reach = self.log_quantiles(self.squared_distances(median, age, slope), _CHANCES)
        weight = self._moments.weight * min(self._moments.farthest / reach, 1.0) ** 2
        own = np.interp(_CHANCES, life.probabilities, life.times).clip(1e-6 * self._moments.life)
        times, end = np.exp(weight * (theirs + np.log(stretch)) + (1 - weight) * np.log(own)), life.times[-1]
        times, chances = np.append(0.0, times), np.append(0.0, _CHANCES / _CHANCES[-1])
        inside, last = times < end, np.interp(end, times, chances)
        return LifeDistribution(np.append(times[inside], end), np.append(chances[inside], last), life.fails_first)

    def _features(self, medians: Floats, ages: Floats, slopes: Floats) -> Floats:
        life = self._moments.life
        logs = [np.log(medians / life + _LEAST_LIFE), np.log(ages / life + 2 * _LEAST_LIFE)]
        return np.array([*logs, np.arcsinh(slopes * life / _SLOW_SLOPE)] if self._moments.slopes else logs)
