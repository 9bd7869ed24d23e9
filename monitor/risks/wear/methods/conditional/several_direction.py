"""This module chooses ℓ for several signals, and finds how each signal follows ℓ. `several` explains the method.

ℓ is the normal variable that the method integrates out: a weighted sum of the signals at the usual time of failure.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.posterior.gaussian import cholesky
from monitor.risks.wear.methods.conditional.several_curves import Laws
from monitor.support.compiled import Floats, inline_kernel, kernel

_LEAST_WEIGHT = 0.02
"""A signal's weight in ℓ is at least this share of the weight of the signal that is likeliest to fail.

With no weight, its curves would be steps.
"""
_OUT_OF_REACH_SDS = 5.0
"""A signal that is this many sds from its threshold may fall a little as ℓ rises. That fall is then ignored."""


@kernel
def choose_direction(
    laws: Laws, correlation: Floats, transformed: Floats, usual: int
) -> tuple[bool, Floats, Floats, Floats]:
    """Return whether the method can go on, and three arrays for `tabulate_curves`.

    The arrays are Cov(X(t), ℓ) for a standard normal ℓ, the regression of X(t) on X(T), and the covariance of X(T)
    given ℓ.
    """
    points, count = transformed.shape
    covariances = np.zeros((points, count, count))
    loadings = np.zeros((points, count))
    weights = np.zeros(count)
    for point in range(points):
        for j in range(count):
            for i in range(count):
                covariances[point, j, i] = _covariance(laws, correlation, transformed[point], transformed[usual], j, i)
    residual = np.zeros((count, count))
    factor = np.zeros((count, count))
    variance = _weigh(laws, transformed[usual], covariances[usual], weights)
    can_go_on = variance > 0.0 and _keeps_correlation(correlation, transformed, usual)
    for point in range(points):
        for j in range(count):
            for i in range(count):
                loadings[point, j] += covariances[point, j, i] * weights[i] / math.sqrt(variance)
            if loadings[point, j] < 0.0:
                sd = math.sqrt(max(_covariance(laws, correlation, transformed[point], transformed[point], j, j), 0.0))
                can_go_on = can_go_on and _mean(laws, transformed[point], j) < -_OUT_OF_REACH_SDS * sd
                loadings[point, j] = 0.0
    for j in range(count):
        for i in range(count):
            residual[j, i] = covariances[usual, j, i] - loadings[usual, j] * loadings[usual, i]
    cholesky(covariances[usual], count, factor)
    for point in range(points):
        for j in range(count):
            _solve(factor, covariances[point, j])
    return can_go_on, loadings, covariances, residual


@inline_kernel
def _mean(laws: Laws, transformed: Floats, j: int) -> float:
    return laws.mean[j] + laws.mean[len(transformed) + j] * transformed[j]


@inline_kernel
def _covariance(laws: Laws, correlation: Floats, first: Floats, second: Floats, j: int, i: int) -> float:
    """Return the covariance of signal j at the transformed times `first` with signal i at the times `second`."""
    start = laws.covariance
    count = len(first)
    shared = math.sqrt(min(first[j], second[j]) * min(first[i], second[i]))
    with_excess = start[j, i] + second[i] * start[j, count + i]
    with_rate = start[count + j, i] + second[i] * start[count + j, count + i]
    return with_excess + first[j] * with_rate + correlation[j, i] * laws.diffusions[j] * laws.diffusions[i] * shared


@inline_kernel
def _weigh(laws: Laws, transformed: Floats, covariance: Floats, weights: Floats) -> float:
    """Weigh each signal by its density at its threshold.

    Return the variance of the weighted sum, which is NaN if any signal has no variance.
    """
    highest = -math.inf
    variance = 0.0
    for j in range(len(weights)):
        weights[j] = -(min(_mean(laws, transformed, j), 0.0) ** 2) / covariance[j, j] / 2.0
        highest = max(highest, weights[j])
    for j in range(len(weights)):
        weights[j] = max(math.exp(weights[j] - highest), _LEAST_WEIGHT) / math.sqrt(covariance[j, j])
    for j in range(len(weights)):
        for i in range(len(weights)):
            variance += weights[j] * covariance[j, i] * weights[i]
    return variance


@inline_kernel
def _keeps_correlation(correlation: Floats, transformed: Floats, usual: int) -> bool:
    """Return whether the correlation holds at all times, as it does while correlated time scales stay in proportion."""
    for point in range(1, len(transformed)):
        for j in range(len(correlation)):
            for i in range(j):
                ratio = transformed[point, j] * transformed[usual, i] / (transformed[point, i] * transformed[usual, j])
                if correlation[j, i] != 0.0 and not abs(ratio - 1.0) < 1e-6:
                    return False
    return True


@inline_kernel
def _solve(factor: Floats, values: Floats) -> None:
    """Apply values ← (L Lᵀ)⁻¹ values. A variable that the earlier variables fix gets 0."""
    for row in range(len(values)):
        for column in range(row):
            values[row] -= factor[row, column] * values[column]
        values[row] = values[row] / factor[row, row] if factor[row, row] else 0.0
    for row in range(len(values) - 1, -1, -1):
        for later in range(row + 1, len(values)):
            values[row] -= factor[later, row] * values[later]
        values[row] = values[row] / factor[row, row] if factor[row, row] else 0.0
