"""This module simulates a unit whose wear begins at a Weibull age, runs at the unit's own speed, and may pause."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from monitor.model import Model
from simulators import scales
from simulators.process import Process
from simulators.scales import Array
from simulators.traits import Traits, square_root


class PhasedProcess(Process):
    """A process with a healthy phase. Its owner advances it no further than `phase_ends`, then calls `change_phase`."""

    def __init__(self, model: Model, traits: Traits, random: np.random.Generator) -> None:
        super().__init__(model, traits, random)
        assert model.onset is not None
        self._onset = model.onset
        self._signals = list(model.signals.values())
        self.first_onset: float | None = None
        self._become_healthy(0.0)

    def advance(self, offsets: Array, severity: float, covariates: Mapping[str, float]) -> tuple[Array, Array]:
        """Run under steady conditions in the present phase, and return what `Process.advance` does."""
        if not self.is_healthy:
            return super().advance(offsets, severity, covariates)
        steps = np.outer(np.diff(offsets, prepend=0), scales.factors(self.model, "time_effects", covariates))
        sds = np.sqrt(steps) * [signal.healthy_diffusion for signal in self._signals]
        drift = self._rates * self._rate_factors(covariates) * steps
        levels = self.levels + np.cumsum(drift + sds * (self.random.standard_normal(sds.shape) @ self._mixing), axis=0)
        self.levels = levels[-1]
        return levels, sds**2

    def change_phase(self) -> None:
        """Begin to wear, or pause."""
        if self.is_healthy:
            self._begin_wear(self.phase_ends)
        else:
            self._become_healthy(self.phase_ends)

    def _become_healthy(self, age: float) -> None:
        scale, shape = self._onset.scale, self._onset.shape
        self.is_healthy = True
        self._speed = 1.0
        self.phase_ends = scale * ((age / scale) ** shape + self.random.exponential()) ** (1 / shape)
        self._rates = np.array([self.random.normal(s.healthy_rate.mean, s.healthy_rate.sd) for s in self._signals])
        self.clocks = self.anchor_clocks = np.zeros(len(self._signals))

    def _begin_wear(self, age: float) -> None:
        onset = self._onset
        count = len(self._signals)
        by_age = np.clip(age / onset.scale, 0.02, 50) ** -onset.speed_exponent
        self.is_healthy = False
        self._speed = self.random.lognormal(0, onset.speed_sd) * by_age
        self.phase_ends = (
            age + self.random.exponential() / (onset.pause_rate * self._speed) if onset.pause_rate else math.inf
        )
        rates = self.traits.rate
        if self.first_onset is not None:  # Each spell of wear has its own rates.
            correlation = np.array(self.model.correlation.units or np.eye(2 * count))[count:, count:]
            deviates = square_root(correlation) @ self.random.standard_normal(count)
            rates = np.array([s.rate.mean + s.rate.sd * z for s, z in zip(self._signals, deviates, strict=True)])
        self.first_onset = age if self.first_onset is None else self.first_onset
        self._rates = rates + self._rates / self._speed * [s.time_scale.power.mean == 1 for s in self._signals]
        self.levels = self.levels + [self.random.normal(s.onset_jump.mean, s.onset_jump.sd) for s in self._signals]

    def _wear(self, clocks: Array) -> Array:
        return scales.wear(self.model, self._speed * clocks)
