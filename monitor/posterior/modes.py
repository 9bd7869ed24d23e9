"""Which of two failure modes a unit is in. Each mode has its own signal, which is filtered as if the mode were sure.

With wear, the two signals part in a direction that tells the mode. With x their weighted mean and d their difference,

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
_ODD_SHARE, _ODD_SPREAD = 0.05, 4.0
"""This share of units has so many times the sds. Otherwise one odd unit would be surely in the mode with wider ones."""


@inline_kernel
def note_contrast(sums: Floats, first: float, second: float) -> None:
    """Add a reading of the two signals."""
    if not math.isnan(first + second):
        sums[COUNT] += 1.0
        sums[FIRST_SUM] += first
        sums[SECOND_SUM] += second


def mode_log_weights(modes: Modes, sums: Floats, levels: list[float]) -> Floats:
    """Up to a constant: each mode's share times the density of the two differences, given the two means."""
    logs = np.log([mode.share for mode in modes.signals.values()])
    if count := float(sums[COUNT]):
        pairs = [(sums[FIRST_SUM:] / count).tolist(), levels]
        points = [(first + modes.weight * (second - first), second - first) for first, second in pairs]
        variances = modes.noise**2 / count, modes.noise**2
        for index, mode in enumerate(modes.signals.values()):
            usual, odd = (_log_density(mode, spread, points, variances) for spread in (1.0, _ODD_SPREAD))
            logs[index] += np.logaddexp(usual + math.log(1 - _ODD_SHARE), odd + math.log(_ODD_SHARE))
    return logs


def _log_density(mode: Mode, spread: float, points: list[tuple[float, float]], variances: tuple[float, float]) -> float:
    """Of a bivariate normal, in which Cov(d_i, d_k) = Var[offset] + x_i · x_k · Var[slope] + the noise where i = k."""
    (x, y), errors = (x for x, _ in points), [d - mode.offset.mean - mode.slope.mean * x for x, d in points]
    of_offset, of_slope = (spread * mode.offset.sd) ** 2, (spread * mode.slope.sd) ** 2
    first, shared = of_offset + of_slope * x * x + variances[0], of_offset + of_slope * x * y
    given_first = max(of_offset + of_slope * y * y - shared * shared / first, 0.0) + variances[1]
    surprise = errors[0] ** 2 / first + (errors[1] - shared / first * errors[0]) ** 2 / given_first
    return -(surprise + math.log(first * given_first)) / 2
