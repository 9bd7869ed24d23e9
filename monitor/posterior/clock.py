"""A signal's time scale: effective age ω, called its clock, and Λ(ω), called its wear."""

from __future__ import annotations

import math

from monitor.compiled import Floats, Record, step

LARGEST_EXPONENT = 50.0
_MOST_WEAR = 1e60
"""Λ stops here, so that variances, which go with its square, stay finite after any gap."""


@step
def is_linear(signal: Record) -> bool:
    """Whether Λ(ω) = ω."""
    return signal.power == 1.0 and signal.growth == 0.0


@step
def wear_at(signal: Record, clock: float) -> float:
    """Λ(ω)"""
    if signal.growth != 0.0:
        return min(math.expm1(signal.growth * clock) / signal.growth, _MOST_WEAR)
    return clock if signal.power == 1.0 else min(clock**signal.power, _MOST_WEAR)


@step
def wear_gained(signal: Record, clock: float, advance: float) -> float:
    """Λ(ω + advance) − Λ(ω)"""
    return advance if is_linear(signal) else max(wear_at(signal, clock + advance) - wear_at(signal, clock), 0.0)


@step
def clock_at(signal: Record, wear: float) -> float:
    """The inverse of `wear_at`; infinite for wear that a saturating time scale never reaches."""
    if signal.growth != 0.0:
        scaled = signal.growth * wear
        return math.log1p(scaled) / signal.growth if scaled > -1.0 else math.inf
    return wear if signal.power == 1.0 else wear ** (1.0 / signal.power)


@step
def wear_slope(signal: Record, clock: float) -> float:
    """dΛ/dω. A power below 1 has no finite slope at age zero, and gives its mean over the first time unit."""
    if signal.growth != 0.0:
        return min(math.exp(signal.growth * clock), _MOST_WEAR)
    if signal.power == 1.0 or (clock == 0.0 and signal.power < 1.0):
        return 1.0
    return min(signal.power * clock ** (signal.power - 1.0), _MOST_WEAR)


@step
def acceleration(effects: Floats, stresses: Floats) -> float:
    """exp(effects · stresses): Wang's eq. 5 for the rate, and the ζ of his §4.1 for the clock."""
    exponent = 0.0
    for covariate in range(len(stresses)):
        exponent += effects[covariate] * stresses[covariate]
    return math.exp(min(max(exponent, -LARGEST_EXPONENT), LARGEST_EXPONENT)) if exponent != 0.0 else 1.0
