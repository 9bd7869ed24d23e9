"""These kernels give the first passage of Brownian motion between two known points.

A gap is the distance left to a threshold.
"""

from __future__ import annotations

import math

from monitor.posterior.elementary import exp
from monitor.support.compiled import inline_kernel


@inline_kernel
def crossing_chance(gap: float, final_gap: float, variance: float) -> float:
    """Return the chance that a Brownian bridge closes the gap (the factor in Bian's eq. 3)."""
    if final_gap <= 0.0:
        return 1.0
    product = 2.0 * gap * final_gap
    return exp(-product / variance) if product < 23.0 * variance else 0.0


@inline_kernel
def crossing_fraction(gap: float, final_gap: float, variance: float, deviate: float, choice: float) -> float:
    """Draw the fraction of its length at which a bridge first closes the gap, given that it does close the gap.

    The odds of that fraction are inverse Gaussian, drawn here from a normal deviate and a uniform choice
    between two roots (Michael, Schucany and Haas). The choice is arranged so that the fraction mostly
    rises with the deviate, which is what lets Sobol points help.
    """
    beyond = abs(final_gap)
    spread = deviate * deviate * variance / (2.0 * gap)
    root = beyond + spread + math.sqrt(spread) * math.sqrt(spread + 2.0 * beyond)
    if deviate > 0.0 and choice * (root + beyond) < 2.0 * beyond:
        return gap / (gap + beyond * (beyond / root))
    return gap / (gap + root)


@inline_kernel
def transformed_time_to_close(gap: float, drift: float, spread: float) -> float:
    """Return the least w at which drift · w + spread · √w reaches the gap, or infinity if there is none."""
    if gap <= 0.0:
        return 0.0
    discriminant = spread * spread + 4.0 * drift * gap
    if not 0.0 < discriminant < math.inf:
        return math.inf
    return (2.0 * gap / (spread + math.sqrt(discriminant))) ** 2
