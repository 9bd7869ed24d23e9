"""These kernels change Gaussians in place. Positions past the covariance's size are constants.

A covariance is most of a unit's state, so only its lower triangle is kept, row after row.

`means` is [filter, position], and `covariances` [filter, element]. The loop over the filters is innermost: their
arithmetic is independent, so the processor overlaps it.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.support.compiled import Floats, inline_kernel

_ROUNDING = 1e-13
"""A variance that falls to this share of its former value is taken to be zero, as only rounding error is left."""


@inline_kernel
def packed_index(row: int, column: int) -> int:
    """Return an element's index in the packed triangle.

    The index is unsigned, which spares Numba's check for a negative index.
    """
    later = max(row, column)
    return np.uint64((later * (later + 1) >> 1) + min(row, column))  # type: ignore[return-value]


@inline_kernel
def size_of(covariance: Floats) -> int:
    """Return the number of rows in a packed triangle."""
    return int(math.sqrt(2.0 * len(covariance)))


@inline_kernel
def for_filter(values: Floats | float, index: int) -> float:
    """Return one filter's value, from an array with a value for each filter or from a number that they share."""
    if isinstance(values, float):
        return values
    return values[index]


@inline_kernel
def add_multiple(means: Floats, covariances: Floats, target: int, source: int, weights: Floats | float) -> None:
    """Apply x[target] += weight · x[source] to every filter."""
    for index in range(len(means)):
        means[index, target] += for_filter(weights, index) * means[index, source]
    size = size_of(covariances[0])
    if source >= size:
        return
    target_element = packed_index(target, target)
    cross_element = packed_index(target, source)
    source_element = packed_index(source, source)
    for index in range(len(means)):
        weight = for_filter(weights, index)
        variance = covariances[index, target_element] + weight * covariances[index, cross_element]
        covariances[index, cross_element] += weight * covariances[index, source_element]
        covariances[index, target_element] = variance + weight * covariances[index, cross_element]
    for other in range(size):
        with_target = packed_index(target, other)
        with_source = packed_index(source, other)
        if other != target and other != source:
            for index in range(len(means)):
                covariances[index, with_target] += for_filter(weights, index) * covariances[index, with_source]


@inline_kernel
def multiply(means: Floats, covariances: Floats, target: int, weights: Floats | float) -> None:
    """Apply x[target] *= weight to every filter."""
    for index in range(len(means)):
        means[index, target] *= for_filter(weights, index)
        covariances[index, packed_index(target, target)] *= for_filter(weights, index)
    for other in range(size_of(covariances[0])):
        for index in range(len(means)):
            covariances[index, packed_index(target, other)] *= for_filter(weights, index)


@inline_kernel
def observe(
    means: Floats,
    covariances: Floats,
    target: int,
    value: float,
    noise_variances: Floats | float,
    chances: Floats | float,
    work: Floats,
) -> None:
    """Update every filter on a reading of x[target] plus noise, which is genuine with the chance g.

    The result has the moments of a mixture: Kalman's update with weight g, and no update with weight 1 − g.

    With t for the target, e = value − x[t] and S = P[t, t] + noise variance,

        x ← x + g P[:, t] e / S
        P ← P − (g − g (1 − g) e² / S) P[:, t] P[t, :] / S

    The target's own row is scaled rather than subtracted from, so it stays exact however vague the
    prior, and is exactly zero after a noise-free reading. `work` is [3, filter].
    """
    size = size_of(covariances[0])
    shifts = work[0]
    gains = work[1]
    kept = work[2]
    for index in range(len(means)):
        variance = covariances[index, packed_index(target, target)]
        error = value - means[index, target]
        noise = for_filter(noise_variances, index)
        chance = for_filter(chances, index)
        precision = 1.0 / (variance + noise)
        doubt = chance * (1.0 - chance) * error * error * precision * precision
        unmoved = 1.0 - chance + chance * noise * precision
        shifts[index] = chance * precision * error
        gains[index] = chance * precision - doubt
        kept[index] = unmoved + doubt * variance
        means[index, target] = value - unmoved * error
    for row in range(size):
        if row != target:
            _condition_row(means, covariances, target, row, shifts, gains)
    for other in range(size):
        for index in range(len(means)):
            covariances[index, packed_index(target, other)] *= kept[index]
    for row in range(size):
        for index in range(len(means)):
            if covariances[index, packed_index(row, row)] == 0.0:
                for other in range(size):
                    covariances[index, packed_index(row, other)] = 0.0


@inline_kernel
def _condition_row(means: Floats, covariances: Floats, target: int, row: int, shifts: Floats, gains: Floats) -> None:
    """Update the mean and the covariances of one position other than the observed target."""
    with_target = packed_index(target, row)
    diagonal = packed_index(row, row)
    for index in range(len(means)):
        shared = covariances[index, with_target]
        before = covariances[index, diagonal]
        means[index, row] += shared * shifts[index]
        variance = before - shared * shared * gains[index]
        covariances[index, diagonal] = 0.0 if variance < _ROUNDING * before else variance
    for column in range(row):
        element = packed_index(row, column)
        other = packed_index(target, column)
        if column != target:
            for index in range(len(means)):
                covariances[index, element] -= (
                    covariances[index, with_target] * covariances[index, other] * gains[index]
                )


@inline_kernel
def blend(mean: Floats, covariance: Floats, other_mean: Floats, other_covariance: Floats, share: float) -> None:
    """Give a Gaussian the moments of its mixture with another Gaussian, which has the weight `share`.

    With d = other_mean − mean,

        x ← x + share · d
        P ← (1 − share) P + share · P_other + share (1 − share) d dᵀ
    """
    if share == 1.0:  # Copy exactly, whatever was here before.
        for element in range(len(covariance)):
            covariance[element] = other_covariance[element]
        for position in range(len(mean)):
            mean[position] = other_mean[position]
        return
    element = 0
    for row in range(size_of(covariance)):
        scaled = share * (1.0 - share) * (other_mean[row] - mean[row])
        for column in range(row + 1):
            covariance[element] += share * (other_covariance[element] - covariance[element])
            covariance[element] += scaled * (other_mean[column] - mean[column])
            element += 1
    for position in range(len(mean)):
        mean[position] += share * (other_mean[position] - mean[position])


@inline_kernel
def variance_at(covariance: Floats, position: int) -> float:
    """Return the variance of x[position], which is 0 for a constant."""
    return covariance[packed_index(position, position)] if packed_index(position, position) < len(covariance) else 0.0


@inline_kernel
def cholesky(matrix: Floats, size: int, factor: Floats) -> None:
    """Write the lower Cholesky factor of a square matrix's leading block to `factor`.

    The block may be singular, or slightly indefinite through rounding.
    """
    for column in range(size):
        pivot = matrix[column, column]
        for k in range(column):
            pivot -= factor[column, k] ** 2
        root = math.sqrt(pivot) if pivot > 1e-10 * abs(matrix[column, column]) else 0.0
        for row in range(size):
            total = 0.0
            if row >= column and root > 0.0:
                total = matrix[row, column]
                unexplained = matrix[row, row]
                for k in range(column):
                    total -= factor[row, k] * factor[column, k]
                    unexplained -= factor[row, k] ** 2
                limit = math.sqrt(max(unexplained, 0.0))
                total = min(max(total / root, -limit), limit)
            factor[row, column] = total
