"""In-place operations on one Gaussian. Positions past the covariance's size are constants.

A covariance is most of a unit's state, so only its lower triangle is kept, row after row.
"""

from __future__ import annotations

import math

from monitor.support.compiled import Floats, inline_kernel

_ROUNDING = 1e-13
"""A variance that falls to this share of its former value is rounding error on zero."""


@inline_kernel
def packed_index(row: int, column: int) -> int:
    """Where an element is in the triangle."""
    later = max(row, column)
    return (later * (later + 1) >> 1) + min(row, column)


@inline_kernel
def size_of(covariance: Floats) -> int:
    """The number of rows in a triangle."""
    return int(math.sqrt(2.0 * len(covariance)))


@inline_kernel
def add_multiple(mean: Floats, covariance: Floats, target: int, source: int, weight: float) -> None:
    """x[target] += weight · x[source]"""
    mean[target] += weight * mean[source]
    size = size_of(covariance)
    if source < size and weight != 0.0:
        variance = covariance[packed_index(target, target)] + weight * covariance[packed_index(target, source)]
        for other in range(size):
            covariance[packed_index(target, other)] += weight * covariance[packed_index(source, other)]
        covariance[packed_index(target, target)] = variance + weight * covariance[packed_index(target, source)]


@inline_kernel
def multiply(mean: Floats, covariance: Floats, target: int, weight: float) -> None:
    """x[target] *= weight"""
    mean[target] *= weight
    for other in range(size_of(covariance)):
        covariance[packed_index(target, other)] *= weight
    covariance[packed_index(target, target)] *= weight


@inline_kernel
def observe(mean: Floats, covariance: Floats, target: int, value: float, noise_variance: float) -> None:
    """Kalman's update, on seeing x[target] plus noise. With t for the target and S = P[t, t] + noise_variance,

        x ← x + P[:, t] (value − x[t]) / S
        P ← P − P[:, t] P[t, :] / S

    The target's own row is scaled rather than subtracted from, so it stays exact however vague the
    prior, and is exactly zero after a noise-free reading.
    """
    size = size_of(covariance)
    precision = 1.0 / (covariance[packed_index(target, target)] + noise_variance)
    error = value - mean[target]
    for row in range(size):
        if row == target:
            continue
        shared, before = covariance[packed_index(target, row)], covariance[packed_index(row, row)]
        mean[row] += shared * precision * error
        for column in range(row + 1):
            if column != target:
                covariance[packed_index(row, column)] -= shared * covariance[packed_index(target, column)] * precision
        if covariance[packed_index(row, row)] < _ROUNDING * before:
            covariance[packed_index(row, row)] = 0.0
    kept = noise_variance * precision
    mean[target] = value - kept * error
    for other in range(size):
        covariance[packed_index(target, other)] *= kept
    for row in range(size):
        if covariance[packed_index(row, row)] == 0.0:
            for other in range(size):
                covariance[packed_index(row, other)] = 0.0


@inline_kernel
def observe_with_chance(
    mean: Floats, covariance: Floats, target: int, value: float, noise_variance: float, chance: float
) -> None:
    """The moments of a mixture of that update, with this chance g, and of none. With e = value − x[t],

    x ← x + g P[:, t] e / S
    P ← P − (g − g (1 − g) e² / S) P[:, t] P[t, :] / S
    """
    size, error = size_of(covariance), value - mean[target]
    precision = 1.0 / (covariance[packed_index(target, target)] + noise_variance)
    gain = chance * (1.0 - (1.0 - chance) * error * error * precision) * precision
    for row in range(size):
        mean[row] += chance * covariance[packed_index(target, row)] * precision * error
        for column in range(row + 1 if row != target else 0):
            if column != target:
                covariance[packed_index(row, column)] -= (
                    gain * covariance[packed_index(target, row)] * covariance[packed_index(target, column)]
                )
    kept = 1.0 - gain * covariance[packed_index(target, target)]
    for other in range(size):
        covariance[packed_index(target, other)] *= kept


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
