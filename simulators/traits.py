"""This module draws one unit from the fleet's priors, by Fang and Pan's hierarchy and Bian's step B.1(a)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from monitor.model import Model
from simulators import scales
from simulators.scales import Array


@dataclass(frozen=True)
class Traits:
    """A unit's true parameters, by signal."""

    initial: Array
    rate: Array
    rate_per_severity: Array
    jump_per_severity: Array
    diffusion: Array
    threshold: Array
    """The thresholds are on the transformed scale."""
    time_scale_deviate: float
    transition_rates: Array
    """The axes are [state left, state entered]."""


def draw_traits(model: Model, random: np.random.Generator) -> Traits:
    """Draw the true parameters of one unit."""
    count = len(model.signals)

    def scaled(key: str, deviates: Array | float) -> Array:
        priors = [getattr(signal, key) for signal in model.signals.values()]
        return np.array([prior.mean for prior in priors]) + np.array([prior.sd for prior in priors]) * deviates

    joint = random.standard_normal(2 * count)
    if model.correlation.units:
        joint = square_root(np.array(model.correlation.units)) @ joint
    diffusion = scaled("diffusion", random.standard_normal())
    while (diffusion < 0).any():
        diffusion = scaled("diffusion", random.standard_normal())
    rates = np.zeros((len(model.states),) * 2)
    if model.environment:
        prior = model.environment.transitions
        rates = random.gamma(prior.shape, prior.scale, rates.shape) * (1 - np.eye(len(rates)))
    signals = model.signals.values()
    deviate = random.standard_normal()
    shifts = [signal.time_scale.initial_coupling * scales.log_sd(signal) * deviate for signal in signals]
    return Traits(
        threshold=np.array([scales.draw_threshold(signal, random) for signal in signals]),
        time_scale_deviate=deviate,
        initial=scaled("initial", joint[:count]) + shifts,
        rate=scaled("rate", joint[count:]),
        rate_per_severity=scaled("rate_per_severity", random.standard_normal(count)),
        jump_per_severity=scaled("jump_per_severity", random.standard_normal(count)),
        diffusion=diffusion,
        transition_rates=rates,
    )


def square_root(correlation: Array) -> Array:
    """Return the symmetric square root of a correlation matrix, which may be singular."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T
