"""These kernels make one step of one path, under steady conditions.

None of them has a loop or a call that remains after inlining, so loops over the lanes are vectorised.

A *lane* holds one of the paths that are computed side by side, so that one instruction can work on several.

Conditional Monte Carlo integrates out one normal variable, ℓ. The signal's *loading* is its covariance with ℓ, and a
*shift* raises the path by that multiple of the loading. A *gap* is the distance left to the threshold. The *clock* ω is
the signal's effective age, and Λ(ω) is its transformed time.
"""

from __future__ import annotations

import math

from monitor.posterior.time_scale import transformed_time
from monitor.risks.wear.lanes import lane_record_type
from monitor.support.compiled import Record, inline_kernel

WALK = lane_record_type(
    # These are drawn at the start. `reach` is the transformed time at the usual time of failure.
    floats="rate per_severity jump diffusion power growth gain reach"
    # These say where the path stands. `gap` is the threshold less the level.
    " time clock transformed gap switch_at"
    # These are the present conditions.
    " severity speed acceleration"
    # These are the covariances with ℓ of the level, the rate and the rate per severity.
    " loading rate_loading severity_loading"
    # These are ℓ − E[ℓ] and Var[ℓ] so far, and the least shift that would have failed the path by now.
    " deviation variance least_shift"
    # Once ℓ is complete, these are its sd and its deviation in sds. The path ends at a survival below `ends_below`.
    " sd deviate ends_below"
    # These describe the step being made.
    " gained final_gap final_loading bridge_variance",
    integers="path row state next_state choices_used switches",
)


@inline_kernel
def advance_clock(walk: Record, stop: float, is_curved: bool) -> None:
    """Advance a path to the time `stop`, and note ΔΛ = Λ(ω + speed · Δt) − Λ(ω)."""
    walk.clock += walk.speed * (stop - walk.time)
    transformed = transformed_time(walk, walk.clock) if is_curved else walk.gain * walk.clock
    walk.gained = max(transformed - walk.transformed, 0.0)
    walk.time = stop
    walk.transformed = transformed


@inline_kernel
def diffuse(walk: Record, deviate: float, weight: float) -> None:
    """Add the drift and the diffusion of one step. The noise has the given `weight` in ℓ.

    ΔX = acceleration · (rate + per_severity · severity) · ΔΛ + diffusion · ΔW
    """
    variance = walk.diffusion**2 * walk.gained
    exposure = walk.acceleration * walk.gained
    noise = math.sqrt(variance) * deviate
    drift_loading = walk.rate_loading + walk.severity_loading * walk.severity
    walk.final_gap = walk.gap - exposure * (walk.rate + walk.per_severity * walk.severity) - noise
    walk.final_loading = walk.loading + exposure * max(drift_loading, 0.0) + weight * variance
    walk.deviation += weight * noise
    walk.variance += weight * variance
    walk.bridge_variance = variance


@inline_kernel
def wander(walk: Record, sd: float, rate_deviate: float, area_deviate: float, weight: float) -> None:
    """Give the rate a Brownian step, which ℓ weighs by the transformed time that is left for the step to act."""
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
    """End the step, and lower the path's least shift if a smaller shift makes it cross in this step."""
    allowance = 0.5 * walk.bridge_variance * exponential
    shift = crossing_shift(walk.gap, walk.final_gap, walk.loading, walk.final_loading, allowance)
    walk.least_shift = shift if shift < walk.least_shift else walk.least_shift
    walk.gap = walk.final_gap
    walk.loading = walk.final_loading


@inline_kernel
def crossing_shift(gap: float, final_gap: float, loading: float, final_loading: float, allowance: float) -> float:
    """Return the least shift that makes a Brownian bridge cross the threshold.

    A bridge crosses with the chance exp(−2 · gap · final gap / variance). For an exponential draw E, it therefore
    crosses once

        (gap − shift · loading) · (final gap − shift · final loading) ≤ allowance = variance · E / 2

    The shift is the smaller root, computed in whichever form loses no digits.
    """
    gap_term = gap * final_loading
    final_term = final_gap * loading
    product = loading * final_loading
    root = math.sqrt((gap_term - final_term) ** 2 + 4.0 * product * allowance)
    is_small = (gap_term + final_term > 0.0) | (product == 0.0)
    numerator = 2.0 * (gap * final_gap - allowance) if is_small else gap_term + final_term - root
    return numerator / (gap_term + final_term + root if is_small else 2.0 * product)
