"""This module wraps the general sampler as the method that serves every unit."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from monitor.model import Model
from monitor.posterior.mixture import Mixture
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.future import Future
from monitor.risks.wear.methods.method import Method
from monitor.risks.wear.methods.sampled.sampler import EXHAUSTED, LEVELS, LIVES, MOST_STEPS, PASSAGES, sample_paths
from monitor.risks.wear.methods.sampled.start import reflected_normals
from monitor.risks.wear.query import Query, Setting
from monitor.risks.wear.sobol import Points, sobol_points
from monitor.support.compiled import Floats, Records
from monitor.support.errors import ForecastError

DEFAULT_SAMPLES = 2048
_NO_OUTPUT = np.zeros((0, 0, 0))


class SampledPaths(Method):
    """This method samples whole paths. It also gives later levels, and each signal's own time of passage."""

    def __init__(self, setting: Setting, samples: int | None = None, scramble: int = 0) -> None:
        super().__init__(setting)
        self._samples = samples or setting.model.forecast.samples or DEFAULT_SAMPLES
        self._scramble = scramble

    @staticmethod
    def serves(model: Model) -> bool:
        """Return True, since the sampler serves every model."""
        return True

    def life(self, query: Query) -> LifeDistribution:
        """Return the life of any unit."""
        return self.life_under(query.posterior, query.future)

    def life_under(self, posterior: Mixture, future: Future) -> LifeDistribution:
        """Return the life for a given posterior and future."""
        endings = self.endings(posterior, future, self._end)
        return LifeDistribution.from_paths(endings, self.points.weights, len(self._arrays.signals), self._end)

    def endings(self, posterior: Mixture, future: Future, until: float) -> Records:
        """Return how and when each path fails."""
        return self._sample(posterior, future, np.array([until]), LIVES, _NO_OUTPUT)

    def levels(self, query: Query, after: Floats) -> tuple[Floats, Floats]:
        """Return the later levels as [path, time, signal], whether or not the unit fails, and the paths' weights."""
        levels = np.zeros((self._samples, len(after), len(self._arrays.signals)))
        self._sample(query.posterior, query.future, after, LEVELS, levels)
        return levels, self.points.weights

    def readings(self, query: Query, after: Floats) -> tuple[Floats, Floats]:
        """Return what `levels` does, with the noise of a reading added."""
        signals = self._arrays.signals
        onset = self._setting.model.onset
        levels = np.zeros((self._samples, len(after), len(signals)))
        noises = np.full(levels.shape, signals["noise"])
        if onset and onset.noise_by_phase:
            for place in range(len(after)):  # A path tells its phase only where it ends.
                at_end = np.zeros((self._samples, 1, len(signals)))
                endings = self._sample(query.posterior, query.future, after[place : place + 1], LEVELS, at_end)
                levels[:, place] = at_end[:, 0]
                noises[np.isnan(endings["worn_for"]), place] = signals["healthy_noise"]
        else:
            self._sample(query.posterior, query.future, after, LEVELS, levels)
        return levels + noises * np.random.default_rng(0).standard_normal(levels.shape), self.points.weights

    def passages(self, query: Query) -> tuple[Floats, Floats]:
        """Return when each signal reaches its threshold if the unit runs on, as [path, signal], and the weights."""
        times = np.zeros((self._samples, 1, len(self._arrays.signals)))
        endings = self._sample(query.posterior, query.future, np.array([self._end]), PASSAGES, times)
        running = ~np.isnan(endings["time"])
        return np.minimum(times[running, 0], self._end), (endings["weight"] * self.points.weights)[running]

    @cached_property
    def points(self) -> Points:
        """Return the Sobol points with which the paths start."""
        normals = reflected_normals(self._arrays) + len(self._arrays.signals)
        return sobol_points(self._samples, normals, self._scramble)

    def _sample(self, posterior: Mixture, future: Future, stops: Floats, wanted: int, output: Floats) -> Records:
        endings = sample_paths(self._arrays, posterior, future, self.points.values, stops, wanted, output)
        if endings[-1]["cause"] == EXHAUSTED:
            method = self._setting.model.forecast.method
            fix = "shorten the horizon" if method == "auto" else "use the method auto"
            raise ForecastError(f"the method {method} needs over {MOST_STEPS:,} moves a path; {fix}")
        return endings
