"""Which of two failure modes a unit is in. Each mode has its own signal, which is filtered as if the mode were sure.

As a unit wears, the two signals part in a direction that tells the mode. With x their weighted mean and d their difference,

    d = offset + slope · x + noise

where each mode has its own normal prior on the offset and the slope.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.compiled import Floats, inline_kernel
from monitor.model.schema import Modes

COUNT, SUM_X, SUM_XX, SUM_D, SUM_XD = range(5)


@inline_kernel
def note_contrast(sums: Floats, level: float, difference: float) -> None:
    """Add a reading to the sums of the regression. `level` is as forecast, so that it has none of its noise."""
    if not math.isnan(difference):
        sums[COUNT] += 1.0
        sums[SUM_X] += level
        sums[SUM_XX] += level * level
        sums[SUM_D] += difference
        sums[SUM_XD] += level * difference


def mode_log_weights(modes: Modes, sums: Floats) -> Floats:
    """Up to a constant: each share times the marginal likelihood of the regression under its prior N(μ, Λ⁻¹).

    2 log p = (Xᵀd/σ² + Λμ)ᵀ (XᵀX/σ² + Λ)⁻¹ (Xᵀd/σ² + Λμ) − μᵀΛμ + log |Λ| − log |XᵀX/σ² + Λ| + a constant
    """
    count, sum_x, sum_xx, sum_d, sum_xd = (sums / modes.noise**2).tolist()
    logs = []
    for mode in modes.signals.values():
        offset_precision, slope_precision = mode.offset.sd**-2, mode.slope.sd**-2
        a, b = sum_d + offset_precision * mode.offset.mean, sum_xd + slope_precision * mode.slope.mean
        first, second = count + offset_precision, sum_xx + slope_precision
        determinant = first * second - sum_x**2
        fit = (second * a * a - 2 * sum_x * a * b + first * b * b) / determinant
        prior = offset_precision * mode.offset.mean**2 + slope_precision * mode.slope.mean**2
        logs.append(
            math.log(mode.share) + (fit - prior + math.log(offset_precision * slope_precision / determinant)) / 2
        )
    return np.array(logs)
