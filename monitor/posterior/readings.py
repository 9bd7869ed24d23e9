"""The filter's correction step: what a reading teaches."""

from __future__ import annotations

import math

from monitor.compiled import Floats, Record, step
from monitor.model.arrays import ModelArrays
from monitor.posterior.gaussian import observe, variance_at
from monitor.posterior.state import LOG_VARIANCES, SQUARED_ERRORS, Units

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@step
def read(model: ModelArrays, units: Units, slot: int, j: int, reading: float, innovations: Floats) -> None:
    """Learn from one signal's reading.

    Where the level is already certain (a known start, or just after a repair) and there is no noise,
    the reading sets the level and adds nothing to the likelihood. Each node's error and its variance
    go to `innovations`; that variance is then zero.
    """
    signal, life = model.signals[j], units.lives[slot]
    value, log_slope = _transform(signal, reading)
    noise_variance = signal.noise * signal.noise
    severity_change = model.severities[life.state] - life.start_severity
    informative = False
    for node in range(units.mean.shape[1]):
        mean, covariance = units.mean[slot, node], units.covariance[slot, node]
        error, variance = value - mean[j], covariance[j, j] + noise_variance
        # Repairs and jumps add these two to the level and take them out again, which leaves rounding.
        jump_variance = variance_at(covariance, signal.jump_per_severity) * (1.0 + severity_change**2)
        rounding = 1e-13 * (variance_at(covariance, signal.anchor) + jump_variance)
        if noise_variance > 0.0 or variance > rounding + 1e-200:
            informative = True
            observe(mean, covariance, j, value, noise_variance)
            units.evidence[slot, node, LOG_VARIANCES] += math.log(variance)
            units.evidence[slot, node, SQUARED_ERRORS] += min(error * error / variance, 1e200)
        else:
            variance = 0.0
            mean[j] = value
            if life.age == life.anchored_at:
                mean[signal.anchor] += error
        innovations[node, 0], innovations[node, 1] = error, variance
    if informative:
        life.log_density_constant += log_slope - _LOG_ROOT_TWO_PI


@step
def _transform(signal: Record, reading: float) -> tuple[float, float]:
    """The reading on the model's scale, and the log of the transform's slope there."""
    if not signal.transformed:
        return reading, 0.0
    logarithm = math.log(reading - signal.offset)
    value = math.expm1(signal.box_cox * logarithm) / signal.box_cox if signal.box_cox else logarithm
    return min(max(value, -1e60), 1e60), (signal.box_cox - 1.0) * logarithm
