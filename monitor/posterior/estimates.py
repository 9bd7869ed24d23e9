"""The mean and sd of each signal's level, rate and diffusion."""

from __future__ import annotations

import math

import numpy as np

from monitor.compiled import Floats, Record, kernel, step
from monitor.model.arrays import ModelArrays
from monitor.posterior.clock import acceleration, wear_slope
from monitor.posterior.mixture import Mixture
from monitor.posterior.state import Units

LEVEL, RATE, DIFFUSION = range(3)
MEAN, SD = range(2)


@kernel
def estimates(model: ModelArrays, units: Units, slot: int, posterior: Mixture) -> Floats:
    """[signal, LEVEL or RATE or DIFFUSION, MEAN or SD]. The rate is per time unit, now."""
    result = np.zeros((len(model.signals), 3, 2))
    means, variances = np.zeros((3, len(posterior.weights))), np.zeros((3, len(posterior.weights)))
    severity, stresses = model.severities[units.lives[slot].state], units.stresses[slot]
    for j in range(len(model.signals)):
        signal = model.signals[j]
        stressed = acceleration(model.time_effects[j], stresses) * acceleration(model.rate_effects[j], stresses)
        for point in range(len(posterior.weights)):
            mean, covariance = posterior.means[point], posterior.covariances[point]
            pace = stressed * wear_slope(posterior.variants[point, j], units.clocks[slot, j])
            rate, rate_variance = rate_moments(signal, mean, covariance, severity)
            means[LEVEL, point], variances[LEVEL, point] = mean[j], covariance[j, j]
            means[RATE, point], variances[RATE, point] = pace * rate, pace**2 * rate_variance
            means[DIFFUSION, point] = posterior.variants[point, j].diffusion
        for part in range(3):
            result[j, part, MEAN], result[j, part, SD] = _pool(posterior.weights, means[part], variances[part])
    return result


@step
def rate_moments(signal: Record, mean: Floats, covariance: Floats, severity: float) -> tuple[float, float]:
    """The mean and variance of rate + rate_per_severity · severity."""
    base, extra = signal.rate, signal.rate_per_severity
    variance = _element(covariance, base, base) + severity**2 * _element(covariance, extra, extra)
    variance += 2.0 * severity * _element(covariance, base, extra)
    return mean[base] + severity * mean[extra], max(variance, 0.0)


@step
def _element(covariance: Floats, row: int, column: int) -> float:
    """Positions past the covariance's size are constants."""
    return covariance[row, column] if max(row, column) < len(covariance) else 0.0


@step
def _pool(weights: Floats, means: Floats, variances: Floats) -> tuple[float, float]:
    mean, variance = means[0], 0.0
    for point in range(len(weights)):
        mean += weights[point] * (means[point] - means[0])
    for point in range(len(weights)):
        variance += weights[point] * (variances[point] + (means[point] - mean) ** 2)
    return mean, math.sqrt(max(variance, 0.0))
