"""In-place operations on one Gaussian. Positions past the covariance's size are constants."""

from __future__ import annotations

import math

from monitor.compiled import Floats, step

_ROUNDING = 1e-13
"""A variance that falls to this share of its former value is rounding error on zero."""


@step
def add_multiple(mean: Floats, covariance: Floats, target: int, source: int, weight: float) -> None:
    """x[target] += weight · x[source]"""
    mean[target] += weight * mean[source]
    size = len(covariance)
    if source < size and weight != 0.0:
        for other in range(size):
            covariance[target, other] += weight * covariance[source, other]
        for other in range(size):
            covariance[other, target] += weight * covariance[other, source]


@step
def multiply(mean: Floats, covariance: Floats, target: int, weight: float) -> None:
    """x[target] *= weight"""
    mean[target] *= weight
    for other in range(len(covariance)):
        covariance[target, other] *= weight
        covariance[other, target] *= weight


@step
def observe(mean: Floats, covariance: Floats, target: int, value: float, noise_variance: float) -> None:
    """Kalman's update, on seeing x[target] plus noise.

    The target's own row is scaled rather than subtracted from, so it stays exact however vague the
    prior, and is exactly zero after a noise-free reading.
    """
    size = len(covariance)
    precision = 1.0 / (covariance[target, target] + noise_variance)
    error = value - mean[target]
    for row in range(size):
        if row == target:
            continue
        gain = covariance[target, row] * precision
        mean[row] += gain * error
        before = covariance[row, row]
        for column in range(size):
            if column != target:
                covariance[row, column] -= covariance[target, row] * covariance[target, column] * precision
        if covariance[row, row] < _ROUNDING * before:
            covariance[row, row] = 0.0
    kept = noise_variance * precision
    mean[target] = value - kept * error
    for other in range(size):
        covariance[target, other] *= kept
        covariance[other, target] = covariance[target, other]
    for row in range(size):
        if covariance[row, row] == 0.0:
            for other in range(size):
                covariance[row, other] = covariance[other, row] = 0.0


@step
def variance_at(covariance: Floats, position: int) -> float:
    """The variance of x[position]."""
    return covariance[position, position] if position < len(covariance) else 0.0


@step
def cholesky(matrix: Floats, size: int, factor: Floats) -> None:
    """The lower factor of a matrix's leading block, which may be singular or, by rounding, just past that."""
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
