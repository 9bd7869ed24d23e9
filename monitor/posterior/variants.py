"""A *variant* holds one set of values for a signal's nonlinear parameters: its diffusion and its time scale.

A Kalman filter cannot learn these parameters. So each unit has a *bank* of filters, each with its own variant. One
number, the filter's *position* in the bank, determines that variant.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.model.arrays import ModelArrays
from monitor.support.compiled import Floats, Record, Records, inline_kernel, kernel, record_type

VARIANT = record_type(floats="diffusion power growth gain initial_shift")


@kernel
def variants_at(model: ModelArrays, positions: Floats) -> Records:
    """Return the variants at these positions, as [position, signal]."""
    variants = np.zeros((len(positions), len(model.signals)), VARIANT)
    for index in range(len(positions)):
        for j in range(len(model.signals)):
            signal = model.signals[j]
            variant = variants[index, j]
            position = positions[index]
            variant.diffusion = signal.diffusion
            variant.power = signal.power
            variant.growth = signal.growth
            variant.gain = 1.0
            if signal.diffusion_per_factor > 0.0:
                variant.diffusion += signal.diffusion_per_factor * math.expm1(position)
            if signal.log_sd > 0.0:
                log_factor = signal.log_sd * position
                factor = math.exp(log_factor - 0.5 * signal.log_sd**2)
                variant.growth *= factor
                variant.power *= factor if signal.growth == 0.0 else 1.0
                variant.gain = math.exp(min(max(signal.rate_coupling * log_factor, -100.0), 100.0))
                variant.initial_shift = signal.initial_coupling * log_factor
    return variants


@inline_kernel
def healthy_variant(signal: Record, variant: Record) -> None:
    """Fill in a signal's variant before onset, where Λ(ω) = ω."""
    variant.diffusion = signal.healthy_diffusion
    variant.power = 1.0
    variant.growth = 0.0
    variant.gain = 1.0


@inline_kernel
def worn_variant(signal: Record, speed: float, variant: Record) -> None:
    """Fill in a signal's variant after onset, where a unit of this speed has the time scale Λ(speed · ω)."""
    variant.diffusion = signal.diffusion
    variant.power = signal.power
    variant.growth = signal.growth * speed
    variant.gain = speed if signal.power == 1.0 else speed**signal.power
