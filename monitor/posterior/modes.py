"""This module tells which of two failure modes a unit is in.

Each mode has its own signal, which is filtered as if the unit were sure to be in that mode.

With wear, the two signals diverge in a direction that reveals the mode. If x is their weighted mean and d is their
difference, then

    d = offset + slope · x + noise

where each mode has its own prior on the offset and the slope. The line is judged by two points: the mean of the life's
readings, and the present levels. A regression on every reading would take the noise in x for a slope of 0.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.model.schema import Mode, Modes
from monitor.support.compiled import Floats, inline_kernel

COUNT, FIRST_SUM, SECOND_SUM = range(3)
_ODD_SHARE = 0.05
_ODD_SPREAD = 4.0
"""A share `_ODD_SHARE` of units has sds that are `_ODD_SPREAD` times as large.

Without this allowance, an unusual unit would be put firmly in whichever mode has the wider priors.
"""


@inline_kernel
def note_contrast(sums: Floats, first: float, second: float) -> None:
    """Add a reading of the two signals to the sums, unless either value is missing."""
    if not math.isnan(first + second):
        sums[COUNT] += 1.0
        sums[FIRST_SUM] += first
        sums[SECOND_SUM] += second


def mode_log_weights(modes: Modes, sums: Floats, levels: list[float]) -> Floats:
    """Return each mode's log weight, up to a constant.

    The weight is the mode's share times the density of the two differences d, given the two means x.
    """
    log_weights = np.log([mode.share for mode in modes.signals.values()])
    if count := float(sums[COUNT]):
        pairs = [(sums[FIRST_SUM:] / count).tolist(), levels]
        points = [(first + modes.weight * (second - first), second - first) for first, second in pairs]
        variances = modes.noise**2 / count, modes.noise**2
        for index, mode in enumerate(modes.signals.values()):
            usual, odd = (_log_density(mode, spread, points, variances) for spread in (1.0, _ODD_SPREAD))
            log_weights[index] += np.logaddexp(usual + math.log(1 - _ODD_SHARE), odd + math.log(_ODD_SHARE))
    return log_weights


def _log_density(mode: Mode, spread: float, points: list[tuple[float, float]], variances: tuple[float, float]) -> float:
    """Return the log density of two points (x, d) under a mode's line, up to a constant.

    The differences are bivariate normal, with Cov(d_i, d_k) = Var[offset] + x_i · x_k · Var[slope], plus the noise's
    variance where i = k.
    """
    x, y = (x for x, _ in points)
    errors = [d - mode.offset.mean - mode.slope.mean * x for x, d in points]
    offset_variance = (spread * mode.offset.sd) ** 2
    slope_variance = (spread * mode.slope.sd) ** 2
    first_variance = offset_variance + slope_variance * x * x + variances[0]
    covariance = offset_variance + slope_variance * x * y
    conditional_variance = (
        max(offset_variance + slope_variance * y * y - covariance * covariance / first_variance, 0.0) + variances[1]
    )
    surprise = (
        errors[0] ** 2 / first_variance
        + (errors[1] - covariance / first_variance * errors[0]) ** 2 / conditional_variance
    )
    return -(surprise + math.log(first_variance * conditional_variance)) / 2
