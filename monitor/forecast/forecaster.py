"""Choosing and running the method that forecasts a unit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats, Records
from monitor.errors import ForecastError
from monitor.forecast import closed_form, expected_profile
from monitor.forecast.corrections import corrected
from monitor.forecast.distribution import LifeDistribution
from monitor.forecast.draws import Points, sobol_points
from monitor.forecast.future import Change, Future, random_future, scheduled_future
from monitor.forecast.sampler import EXHAUSTED, MOST_STEPS, sample_paths
from monitor.forecast.start import reflected_normals
from monitor.model import Model, defaults
from monitor.model.arrays import ModelArrays
from monitor.posterior.estimates import LEVEL, MEAN, estimates
from monitor.posterior.mixture import Mixture, mixture
from monitor.posterior.state import Units
from monitor.predictions import Status

_SURELY = 4.0
"""A threshold that varies by unit counts as passed this many sds beyond its mean."""
_NO_LEVELS = np.zeros((0, 0, 0))


class Outlook(NamedTuple):
    """A unit's present condition and its future."""

    status: Status
    estimates: Floats
    life: LifeDistribution


class Forecaster:
    """Forecasts the units of one model."""

    def __init__(self, model: Model, arrays: ModelArrays) -> None:
        self._arrays, self._settings = arrays, model.forecast
        self._marks = np.unique([defaults.horizon(model), defaults.lead_time(model), *model.forecast.within])
        self._end = float(self._marks[-1])

    def outlook(self, units: Units, slot: int, schedule: Sequence[Change] | None = None) -> Outlook:
        """A unit's outlook, under a known schedule or else a random environment."""
        posterior = mixture(self._arrays, units, slot)
        present = estimates(self._arrays, units, slot, posterior)
        signals = self._arrays.signals
        excess = signals["direction"] * (present[:, LEVEL, MEAN] - signals["threshold"])
        excess -= _SURELY * signals["threshold_sd"]
        if units.lives[slot]["failed"] or excess.max() >= 0:
            status: Status = "failed" if units.lives[slot]["failed"] else "over_threshold"
            worst = np.argmax(excess / abs(signals["threshold"] - self._arrays.prior_mean[signals["anchor"]]))
            return Outlook(status, present, LifeDistribution.ended(np.eye(len(signals))[worst], self._end))
        life = self._life(posterior, units.clocks[slot], self._future(units, slot, schedule))
        return Outlook("ok", present, corrected(life, float(units.lives[slot]["age"]), self._settings))

    def levels(
        self, units: Units, slot: int, after: Floats, coverage: float, noisy: bool, schedule: Sequence[Change] | None
    ) -> Floats:
        """[low or median or high, time, signal]: the levels at these rising times, whether or not the unit fails."""
        levels = np.zeros((self._settings.samples, len(after), len(self._arrays.signals)))
        posterior = mixture(self._arrays, units, slot)
        self._sample(posterior, units.clocks[slot], self._future(units, slot, schedule), after, levels)
        if noisy:
            levels += self._arrays.signals["noise"] * np.random.default_rng(0).standard_normal(levels.shape)
        quantiles = [(1 - coverage) / 2, 0.5, (1 + coverage) / 2]
        band = np.quantile(levels, quantiles, axis=0, weights=self._points.weights, method="inverted_cdf")
        return band[1] + self._settings.spread * (band - band[1])

    @cached_property
    def _points(self) -> Points:
        return sobol_points(self._settings.samples, reflected_normals(self._arrays) + len(self._arrays.signals))

    def _future(self, units: Units, slot: int, schedule: Sequence[Change] | None) -> Future:
        if schedule is not None:
            return scheduled_future(self._arrays, units, slot, schedule)
        return random_future(self._arrays, units, slot, averaging=self._settings.method != "path-average")

    def _life(self, posterior: Mixture, clocks: Floats, future: Future) -> LifeDistribution:
        if closed_form.has_closed_form(self._arrays, posterior, future):
            times, probabilities = closed_form.tabulate(self._arrays, posterior, clocks[0], future, self._marks)
            return LifeDistribution(times, probabilities, np.array([float(probabilities[-1] > 0)]))

        def sample(future: Future) -> LifeDistribution:
            endings = self._sample(posterior, clocks, future, self._marks[-1:], _NO_LEVELS)
            weights = endings["weight"] * self._points.weights
            return LifeDistribution.from_paths(endings["time"], endings["cause"], weights, len(clocks), self._end)

        if self._settings.method == "expected-profile" and len(future.shape):
            return expected_profile.forecast(future, self._end, sample)
        return sample(future)

    def _sample(self, posterior: Mixture, clocks: Floats, future: Future, stops: Floats, levels: Floats) -> Records:
        endings = sample_paths(self._arrays, posterior, clocks, future, self._points.values, stops, levels)
        if endings[-1]["cause"] == EXHAUSTED:
            fix = "shorten the horizon" if self._settings.method == "auto" else "use the method auto"
            raise ForecastError(f"the method {self._settings.method} needs over {MOST_STEPS:,} moves a path; {fix}")
        return endings
