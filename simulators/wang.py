"""This module follows Wang, Gaudoin, Doyen, Bérenguer and Xie's two constructions exactly (eq. 10, 12 and 23).

Each signal reads a common and a private Brownian motion at its own wear. So after an age reduction a
path retraces its own noise, and signals whose clocks differ meet the common noise at different times.
"""

from __future__ import annotations

import bisect
import math

import numpy as np

from monitor.model import Model
from monitor.model.schema import CommonNoise, for_signal
from monitor.support.errors import ModelError
from simulators.process import Process
from simulators.scales import Array
from simulators.traits import Traits


class BrownianMotion:
    """One path, drawn wherever it is first read."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._times = [0.0]
        self._values = [0.0]

    def at(self, time: float) -> float:
        """Return the path's value at a time."""
        index = bisect.bisect_right(self._times, time)
        before = self._times[index - 1]
        mean = self._values[index - 1]
        variance = time - before
        if index < len(self._times):
            share = (time - before) / (self._times[index] - before)
            mean = mean + share * (self._values[index] - mean)
            variance = variance * (1 - share)
        if time > before:
            mean += math.sqrt(variance) * self._random.standard_normal()
            self._times.insert(index, time)
            self._values.insert(index, mean)
        return mean


class WangProcess(Process):
    """Path adjustment with `rate_effects` and ARD repairs, or time-scale adjustment with `time_effects` and ARA."""

    def __init__(self, model: Model, traits: Traits, random: np.random.Generator) -> None:
        stated = model.correlation.diffusion
        signals = model.signals.values()
        if isinstance(stated, list):
            raise ModelError("Wang's construction needs correlation.diffusion = { common_noise = ... }, not a matrix")
        steady_rate = not any(
            s.rate_effects or s.wander or s.rate_per_severity.mean or s.rate_per_severity.sd for s in signals
        )
        if model.repair and any(for_signal(model.repair.acceleration, name) != 1 for name in model.signals):
            steady_rate = False
        if model.repair and model.repair.effect.startswith("ara") and not steady_rate:
            raise ModelError("Wang's age reductions go with time_effects only, not with a rate that changes")
        super().__init__(model, traits, random)
        means = np.array([signal.diffusion.mean or 1.0 for signal in signals])
        self._shares = np.minimum((stated.common_noise if isinstance(stated, CommonNoise) else 0.0) / means, 1)
        self._common = BrownianMotion(random)
        self._private = [BrownianMotion(random) for _ in signals]

    def noise(self, wear: Array) -> Array:
        """Return the increments of ξ0·B0(Λ) + ξi·Bi(Λ)."""
        common = np.array([[self._common.at(value) for value in row] for row in wear.tolist()])
        private = np.array(
            [[b.at(value) for b, value in zip(self._private, row, strict=True)] for row in wear.tolist()]
        )
        return self.traits.diffusion * np.diff(self._shares * common + np.sqrt(1 - self._shares**2) * private, axis=0)

    def level_at(self, anchor: Array, earlier: Array, present: Array) -> Array:
        """Return the levels exactly as they stood at the earlier wear."""
        return self.levels + self.traits.rate * (earlier - present) + self.noise(np.array([present, earlier]))[0]
