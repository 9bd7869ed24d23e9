"""This module simulates a unit's true degradation in small steps, as docs/concepts/model.md defines it."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from monitor.model import Model
from monitor.model.schema import CommonNoise, for_signal
from simulators import scales
from simulators.scales import Array
from simulators.traits import Traits, square_root


class Process:
    """The process of the levels X, without the offset of the operating state."""

    def __init__(self, model: Model, traits: Traits, random: np.random.Generator) -> None:
        self.model = model
        self.traits = traits
        self.random = random
        self.levels = traits.initial
        self.clocks = np.zeros(len(model.signals))
        self.anchor, self.anchor_clocks = self.levels, self.clocks
        self._rates = traits.rate
        self._acceleration = np.ones(len(model.signals))
        self.is_healthy = False
        self.phase_ends = math.inf
        self._mixing = square_root(_correlation(model))

    def advance(self, offsets: Array, severity: float, covariates: Mapping[str, float]) -> tuple[Array, Array]:
        """Run under steady conditions, and return the levels and each step's variance, both as [step, signal]."""
        clocks = self.clocks + np.outer(np.append(0, offsets), scales.factors(self.model, "time_effects", covariates))
        wear = self._wear(clocks)
        steps = np.diff(wear, axis=0)
        rates = self._mean_rates(steps) + self.traits.rate_per_severity * severity
        drift = rates * self._rate_factors(covariates) * steps
        levels = self.levels + np.cumsum(drift + self.noise(wear), axis=0)
        self.levels, self.clocks = levels[-1], clocks[-1]
        return levels, self.traits.diffusion**2 * steps

    def noise(self, wear: Array) -> Array:
        """Draw the diffusion's increments between successive rows of wear."""
        return self._brownian(np.diff(wear, axis=0))

    def repair(self) -> None:
        """Make an imperfect repair."""
        repair = self.model.repair
        assert repair is not None
        kept = 1 - np.array([for_signal(repair.efficiency, name) for name in self.model.signals])
        if repair.effect.startswith("ard") or self.is_healthy:  # A healthy unit has no age of wear to take off.
            self.levels = self.anchor + kept * (self.levels - self.anchor)
        else:
            earlier = self.anchor_clocks + kept * (self.clocks - self.anchor_clocks)
            self.levels = self.level_at(*self._wear(np.array([self.anchor_clocks, earlier, self.clocks])))
            self.clocks = earlier
        misses = [for_signal(repair.noise, name) for name in self.model.signals]
        self.levels = self.levels + self.random.normal(0, misses)
        self._acceleration *= [for_signal(repair.acceleration, name) for name in self.model.signals]
        if repair.effect.endswith("1"):
            self.anchor, self.anchor_clocks = self.levels, self.clocks

    def level_at(self, anchor: Array, earlier: Array, present: Array) -> Array:
        """Draw the levels after an age reduction, from a bridge that starts at the anchor. The arguments are wear."""
        share = (earlier - anchor) / np.maximum(present - anchor, 1e-300)
        return self.anchor + share * (self.levels - self.anchor) + self._brownian(share * (present - earlier))

    def _rate_factors(self, covariates: Mapping[str, float]) -> Array:
        """Return the factors by which the covariates and the repairs so far multiply the rates."""
        return scales.factors(self.model, "rate_effects", covariates) * self._acceleration

    def _wear(self, clocks: Array) -> Array:
        return scales.wear(self.model, clocks, self.traits.time_scale_deviate)

    def _mean_rates(self, steps: Array) -> Array:
        """Draw each step's mean of a rate that may wander."""
        sizes = np.sqrt(steps) * [signal.wander for signal in self.model.signals.values()]
        if not sizes.any():
            return self._rates
        changes = self.random.normal(0, sizes)
        ends = self._rates + changes.cumsum(axis=0)
        self._rates = ends[-1]
        return ends - changes / 2 + self.random.normal(0, sizes / 12**0.5)

    def _brownian(self, spans: Array) -> Array:
        return self.traits.diffusion * np.sqrt(spans) * (self.random.standard_normal(spans.shape) @ self._mixing)


def _correlation(model: Model) -> Array:
    stated = model.correlation.diffusion
    if not isinstance(stated, CommonNoise):
        return np.array(stated) if stated else np.eye(len(model.signals))
    variances = np.array([signal.diffusion.mean**2 for signal in model.signals.values()]) + 1e-300
    covariance = stated.common_noise**2 + np.diag(variances - stated.common_noise**2)
    return covariance / np.outer(np.sqrt(variances), np.sqrt(variances))
