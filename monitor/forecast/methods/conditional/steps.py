"""One step of one path, under steady conditions. No part has a loop or a call, so loops over lanes are vectorised."""

from __future__ import annotations

import math

from monitor.forecast.lanes import lane_record_type
from monitor.posterior.time_scale import transformed_time
from monitor.support.compiled import Record, inline_kernel

WALK = lane_record_type(
    # Drawn at the start. `reach` is the transformed time at the usual time of failure.
    floats="rate per_severity jump diffusion power growth gain reach"
    # Where the path stands. `gap` is the threshold less the level.
    " time clock transformed gap switch_at"
    # The present conditions.
    " severity speed acceleration"
    # The covariances with ℓ of the level, the rate and the rate per severity.
    " loading rate_loading severity_loading"
    # ℓ − E[ℓ] and Var[ℓ] so far, and the least shift that would have failed the path by now.
    " deviation variance least_shift"
    # Once ℓ is whole: its sd, and its deviation in those. The path ends when its survival falls below the last.
    " sd deviate ends_below"
    # Of the step being made.
    " gained final_gap final_loading bridge_variance",
    integers="path row state next_state choices_used switches",
)


@inline_kernel
def advance_clock(walk: Record, stop: float, is_curved: bool) -> None:
    """ΔΛ = Λ(ω + speed · Δt) − Λ(ω)"""
    walk.clock += walk.speed * (stop - walk.time)
    transformed = transformed_time(walk, walk.clock) if is_curved else walk.gain * walk.clock
    walk.gained = max(transformed - walk.transformed, 0.0)
    walk.time, walk.transformed = stop, transformed


@inline_kernel
def diffuse(walk: Record, deviate: float, weight: float) -> None:
    """ΔX = acceleration · (rate + per_severity · severity) · ΔΛ + diffusion · ΔW. The noise has this weight in ℓ."""
    variance, exposure = walk.diffusion**2 * walk.gained, walk.acceleration * walk.gained
    noise, drift_loading = math.sqrt(variance) * deviate, walk.rate_loading + walk.severity_loading * walk.severity
    walk.final_gap = walk.gap - exposure * (walk.rate + walk.per_severity * walk.severity) - noise
    walk.final_loading = walk.loading + exposure * max(drift_loading, 0.0) + weight * variance
    walk.deviation += weight * noise
    walk.variance += weight * variance
    walk.bridge_variance = variance


@inline_kernel
def wander(walk: Record, sd: float, rate_deviate: float, area_deviate: float, weight: float) -> None:
    """The rate takes a Brownian step, which ℓ weighs by the transformed time that is left for it to act."""
    size = sd * math.sqrt(walk.gained)
    area = walk.acceleration * size * walk.gained
    weight *= walk.acceleration * size * max(walk.reach - walk.transformed + walk.gained / 2.0, 0.0)
    walk.final_gap -= area * (rate_deviate / 2.0 + area_deviate / math.sqrt(12.0))
    walk.final_loading += weight * area / 2.0
    walk.bridge_variance += area * area / 48.0
    walk.rate += size * rate_deviate
    walk.rate_loading += weight * size
    walk.deviation += weight * rate_deviate
    walk.variance += weight * weight


@inline_kernel
def arrive(walk: Record, exponential: float) -> None:
    """End the step."""
    allowance = 0.5 * walk.bridge_variance * exponential
    shift = crossing_shift(walk.gap, walk.final_gap, walk.loading, walk.final_loading, allowance)
    walk.least_shift = shift if shift < walk.least_shift else walk.least_shift
    walk.gap, walk.loading = walk.final_gap, walk.final_loading


@inline_kernel
def crossing_shift(gap: float, final_gap: float, loading: float, final_loading: float, allowance: float) -> float:
    """A Brownian bridge crosses with the chance exp(−2 · gap · final gap / variance), so it does once

    (gap − shift · loading) · (final gap − shift · final loading) ≤ allowance = variance · E / 2

    for an exponential draw E. The shift is the smaller root, in whichever form loses no digits.
    """
    one, other, product = gap * final_loading, final_gap * loading, loading * final_loading
    root = math.sqrt((one - other) ** 2 + 4.0 * product * allowance)
    is_small = (one + other > 0.0) | (product == 0.0)
    above = 2.0 * (gap * final_gap - allowance) if is_small else one + other - root
    return above / (one + other + root if is_small else 2.0 * product)
