"""A signal's time scale maps its effective age ω, called its clock, to the transformed time Λ(ω) (Wang, eq. 2).

    Λ(ω) = gain · ω^power,    or with growth,    Λ(ω) = gain · (exp(growth · ω) − 1) / growth

A `scale` is any record with the fields power, growth and gain.
"""

from __future__ import annotations

import math

from monitor.model.arrays import ModelArrays
from monitor.posterior.elementary import expm1, log1p, power
from monitor.support.compiled import Floats, Record, inline_kernel

LARGEST_EXPONENT = 50.0
_MOST_TRANSFORMED_TIME = 1e50
"""Λ is capped at this value, so that variances, which grow with its cube, stay finite after any gap."""


@inline_kernel
def is_linear(scale: Record) -> bool:
    """Return whether Λ(ω) = ω."""
    return scale.power == 1.0 and scale.growth == 0.0 and scale.gain == 1.0


@inline_kernel
def transformed_time(scale: Record, clock: float) -> float:
    """Return Λ(ω)."""
    if scale.growth != 0.0:
        return min(scale.gain * expm1(scale.growth * clock) / scale.growth, _MOST_TRANSFORMED_TIME)
    return (
        scale.gain * clock
        if scale.power == 1.0
        else min(scale.gain * power(clock, scale.power), _MOST_TRANSFORMED_TIME)
    )


@inline_kernel
def transformed_time_gained(scale: Record, clock: float, advance: float) -> float:
    """Return Λ(ω + advance) − Λ(ω)."""
    if scale.power == 1.0 and scale.growth == 0.0:
        return scale.gain * advance
    return max(transformed_time(scale, clock + advance) - transformed_time(scale, clock), 0.0)


@inline_kernel
def clock_at(scale: Record, transformed: float) -> float:
    """Invert `transformed_time`. The result is infinite for a value that a saturating time scale never reaches."""
    if scale.growth != 0.0:
        scaled = scale.growth * transformed / scale.gain
        return log1p(scaled) / scale.growth if scaled > -1.0 else math.inf
    return transformed / scale.gain if scale.power == 1.0 else power(transformed / scale.gain, 1.0 / scale.power)


@inline_kernel
def clock_of_progress(variant: Record, progress: float, rate: float) -> float:
    """Return the effective age at which wear at this rate has made this progress, or 0 if it never does."""
    clock = clock_at(variant, progress / rate) if progress * rate > 0.0 else 0.0
    return clock if clock < math.inf else 0.0


@inline_kernel
def transformed_time_slope(scale: Record, clock: float) -> float:
    """Return dΛ/dω.

    At age zero a power below 1 has no finite slope, so the mean slope over the first time unit is returned.
    """
    if scale.growth != 0.0:
        return min(scale.gain * math.exp(scale.growth * clock), _MOST_TRANSFORMED_TIME)
    if scale.power == 1.0 or (clock == 0.0 and scale.power < 1.0):
        return scale.gain
    return min(scale.gain * scale.power * clock ** (scale.power - 1.0), _MOST_TRANSFORMED_TIME)


@inline_kernel
def acceleration(effects: Floats, stresses: Floats) -> float:
    """Return exp(effects · stresses), which is Wang's eq. 5 for the rate, and the ζ of his §4.1 for the clock."""
    return _stressed(0.0, effects, stresses)


@inline_kernel
def rate_factor(model: ModelArrays, j: int, stresses: Floats, repairs: int) -> float:
    """Return the factor on signal j's rate, exp(rate_effects · stresses) · φ^repairs.

    φ is the model's `repair.acceleration` (Wang, Remark 3), and `repairs` counts the repairs of the present life.
    """
    return _stressed(model.signals[j].repair_log_factor * repairs, model.rate_effects[j], stresses)


@inline_kernel
def _stressed(exponent: float, effects: Floats, stresses: Floats) -> float:
    """Return exp(exponent + effects · stresses), within bounds that keep variances finite."""
    for covariate in range(len(stresses)):
        exponent += effects[covariate] * stresses[covariate]
    return math.exp(min(max(exponent, -LARGEST_EXPONENT), LARGEST_EXPONENT)) if exponent != 0.0 else 1.0
