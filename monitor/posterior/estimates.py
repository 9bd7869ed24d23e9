"""This module summarises a posterior by the mean and sd of each signal's level, rate and diffusion."""

from __future__ import annotations

import math

import numpy as np

from monitor.model.arrays import ModelArrays
from monitor.posterior.mixture import ANY_SIGNAL, Mixture
from monitor.posterior.state import Units
from monitor.posterior.time_scale import acceleration, rate_factor, transformed_time_slope
from monitor.support.compiled import Floats, Record, inline_kernel, kernel

LEVEL, RATE, DIFFUSION = range(3)
MEAN, SD = range(2)


@kernel
def estimates(model: ModelArrays, units: Units, slot: int, posterior: Mixture) -> Floats:
    """Return the estimates as [signal, LEVEL or RATE or DIFFUSION, MEAN or SD].

    The rate is the present rate of the signal per time unit.

    A signal that belongs to a failure mode is estimated as if the unit were in that mode.
    """
    result = np.zeros((len(model.signals), 3, 2))
    weights = posterior.weights.copy()
    means, variances = np.zeros((3, len(posterior.weights))), np.zeros((3, len(posterior.weights)))
    severity = model.severities[units.lives[slot].state]
    stresses = units.stresses[slot]
    repairs = units.lives[slot].repairs
    for j in range(len(model.signals)):
        signal = model.signals[j]
        stressed = acceleration(model.time_effects[j], stresses) * rate_factor(model, j, stresses, repairs)
        for point in range(len(posterior.weights)):
            mean, covariance = posterior.means[point], posterior.covariances[point]
            is_healthy = posterior.onset_ages[point] == math.inf
            pace = stressed * transformed_time_slope(posterior.variants[point, j], posterior.clocks[point, j])
            rate, rate_variance = rate_moments(signal, mean, covariance, 0.0 if is_healthy else severity)
            weights[point] = posterior.weights[point] if posterior.failing[point] in (j, ANY_SIGNAL) else 0.0
            means[LEVEL, point] = mean[j]
            variances[LEVEL, point] = covariance[j, j]
            means[RATE, point] = pace * rate
            variances[RATE, point] = pace**2 * rate_variance
            means[DIFFUSION, point] = posterior.variants[point, j].diffusion
        for part in range(3):
            result[j, part, MEAN], result[j, part, SD] = _pool(weights, means[part], variances[part])
    return result


@inline_kernel
def rate_moments(signal: Record, mean: Floats, covariance: Floats, severity: float) -> tuple[float, float]:
    """Return the mean and variance of rate + rate_per_severity · severity."""
    base = signal.rate
    extra = signal.rate_per_severity
    variance = _element(covariance, base, base) + severity**2 * _element(covariance, extra, extra)
    variance += 2.0 * severity * _element(covariance, base, extra)
    return mean[base] + severity * mean[extra], max(variance, 0.0)


@inline_kernel
def _element(covariance: Floats, row: int, column: int) -> float:
    """Return an element of the covariance. Positions past its size are constants, and give 0."""
    return covariance[row, column] if max(row, column) < len(covariance) else 0.0


@inline_kernel
def _pool(weights: Floats, means: Floats, variances: Floats) -> tuple[float, float]:
    """Return the mean and sd of a mixture."""
    mean = means[0]
    variance = 0.0
    total = 0.0
    for weight in weights:
        total += weight
    total = 1.0 if abs(total - 1.0) < 1e-12 else total  # Rounding in the weights must not move the result.
    for point in range(len(weights)):
        mean += weights[point] / total * (means[point] - means[0])
    for point in range(len(weights)):
        variance += weights[point] / total * (variances[point] + (means[point] - mean) ** 2)
    return mean, math.sqrt(max(variance, 0.0))
