"""In-place operations on Gaussians. Positions past the covariance's size are constants.

A covariance is most of a unit's state, so only its lower triangle is kept, row after row.

`means` is [filter, position], and `covariances` [filter, element]. The loop over the filters is innermost: their
arithmetic is independent, so the processor overlaps it.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.support.compiled import Floats, inline_kernel

_ROUNDING = 1e-13
"""A variance that falls to this share of its former value is rounding error on zero."""


@inline_kernel
def packed_index(row: int, column: int) -> int:
    """Where an element is in the triangle. It is unsigned, which spares the check for an index from the end."""
    later = max(row, column)
    return np.uint64((later * (later + 1) >> 1) + min(row, column))  # type: ignore[return-value]


@inline_kernel
def size_of(covariance: Floats) -> int:
    """The number of rows in a triangle."""
    return int(math.sqrt(2.0 * len(covariance)))


@inline_kernel
def for_filter(values: Floats | float, index: int) -> float:
    """Of one value for each filter, or one for all."""
    if isinstance(values, float):
        return values
    return values[index]


@inline_kernel
def add_multiple(means: Floats, covariances: Floats, target: int, source: int, weights: Floats | float) -> None:
    """x[target] += weight · x[source]"""
    for index in range(len(means)):
        means[index, target] += for_filter(weights, index) * means[index, source]
    size = size_of(covariances[0])
    if source >= size:
        return
    own, shared, theirs = packed_index(target, target), packed_index(target, source), packed_index(source, source)
    for index in range(len(means)):
        weight = for_filter(weights, index)
        variance = covariances[index, own] + weight * covariances[index, shared]
        covariances[index, shared] += weight * covariances[index, theirs]
        covariances[index, own] = variance + weight * covariances[index, shared]
    for other in range(size):
        with_target, with_source = packed_index(target, other), packed_index(source, other)
        for index in range(len(means) if other != target and other != source else 0):
            covariances[index, with_target] += for_filter(weights, index) * covariances[index, with_source]


@inline_kernel
def multiply(means: Floats, covariances: Floats, target: int, weights: Floats | float) -> None:
    """x[target] *= weight"""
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
    """The moments of a mixture of Kalman's update, with the chance g, and of none; on seeing x[target] plus noise.

    With t for the target, e = value − x[t] and S = P[t, t] + noise variance,

        x ← x + g P[:, t] e / S
        P ← P − (g − g (1 − g) e² / S) P[:, t] P[t, :] / S

    The target's own row is scaled rather than subtracted from, so it stays exact however vague the
    prior, and is exactly zero after a noise-free reading. `work` is [3, filter].
    """
    size, shifts, gains, kept = size_of(covariances[0]), work[0], work[1], work[2]
    for index in range(len(means)):
        variance, error = covariances[index, packed_index(target, target)], value - means[index, target]
        noise, chance = for_filter(noise_variances, index), for_filter(chances, index)
        precision = 1.0 / (variance + noise)
        doubt = chance * (1.0 - chance) * error * error * precision * precision
        unmoved = 1.0 - chance + chance * noise * precision
        shifts[index], gains[index] = chance * precision * error, chance * precision - doubt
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
    with_target, own = packed_index(target, row), packed_index(row, row)
    for index in range(len(means)):
        shared, before = covariances[index, with_target], covariances[index, own]
        means[index, row] += shared * shifts[index]
        variance = before - shared * shared * gains[index]
        covariances[index, own] = 0.0 if variance < _ROUNDING * before else variance
    for column in range(row):
        element, other = packed_index(row, column), packed_index(target, column)
        for index in range(len(means) if column != target else 0):
            covariances[index, element] -= covariances[index, with_target] * covariances[index, other] * gains[index]


@inline_kernel
def blend(mean: Floats, covariance: Floats, other_mean: Floats, other_covariance: Floats, share: float) -> None:
    """Take on the moments of a mixture in which the other Gaussian has this share. With d = other_mean − mean,

    x ← x + share · d
    P ← (1 − share) P + share · P_other + share (1 − share) d dᵀ
    """
    if share == 1.0:  # a copy, whatever was here before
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
    """The variance of x[position]."""
    return covariance[packed_index(position, position)] if packed_index(position, position) < len(covariance) else 0.0


@inline_kernel
def cholesky(matrix: Floats, size: int, factor: Floats) -> None:
    """The lower factor of a square matrix's leading block, which may be singular or, by rounding, just past that."""
    for column in range(size):
        pivot = matrix[column, column]
        for k in range(column):
            pivot -= factor[column, k] ** 2
        root = math.sqrt(pivot) if pivot > 1e-10 * abs(matrix[column, column]) else 0.0
        for row in range(size):
            total = 0.0
            if row >= column and root > 0.0:
                total, unexplained = matrix[row, column], matrix[row, row]
                for k in range(column):
                    total -= factor[row, k] * factor[column, k]
                    unexplained -= factor[row, k] ** 2
                limit = math.sqrt(max(unexplained, 0.0))
                total = min(max(total / root, -limit), limit)
            factor[row, column] = total
