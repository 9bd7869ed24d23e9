"""What a reading teaches under the hypotheses about onset: each filter's update, and their new weights."""

from __future__ import annotations

import math

from monitor.compiled import Floats, Record, step
from monitor.model.arrays import ModelArrays
from monitor.posterior.agreement import IGNORE, STEP, judge
from monitor.posterior.gaussian import at, blend, observe
from monitor.posterior.onset import HEALTHY, NEGLIGIBLE
from monitor.posterior.pace import note_progress
from monitor.posterior.readings import (
    ERROR,
    LOG_DENSITY,
    LOG_ROOT_TWO_PI,
    STEP_VARIANCE,
    VALUE,
    VARIANCE,
    VERDICT,
)
from monitor.posterior.sensors import measure
from monitor.posterior.state import WEIGHT, Units

_SURE = 1e-9
"""A reading that is a spike with less than this chance is taken as none."""


@step
def update_hypotheses(
    model: ModelArrays, units: Units, slot: int, j: int, values: Floats, trace: Floats, reuse_verdict: bool
) -> None:
    """Learn from signal j's reading y, if there is one. With m and P a hypothesis's level and R its noise,

    weight ∝ weight · ((1 − spike_chance) N(y; m, P + R) + spike_chance N(y; m, P + R + spike_sd²))
    """
    signal, life, hypotheses = model.signals[j], units.lives[slot], units.hypotheses[slot]
    value, noise, log_slope = measure(model, signal, life.state, values, units.stresses[slot], units.repeats[slot])
    trace[VALUE], trace[ERROR], trace[VARIANCE], trace[LOG_DENSITY] = value, 0.0, 0.0, 0.0
    if math.isnan(value):
        return
    error, variance = _likeliest_error(units, slot, j, signal, value, noise)
    trace[ERROR] = error
    if not reuse_verdict:
        trace[VERDICT] = judge(units.watch[slot, j], error / math.sqrt(variance), signal.outliers)
    if trace[VERDICT] == IGNORE:
        return

    peak = -math.inf  # until they are normalised below, the weights are logarithms
    for index in range(len(hypotheses) - 1):
        if index != HEALTHY and hypotheses[index, WEIGHT] == 0.0:
            hypotheses[index, WEIGHT] = -math.inf
            continue
        own_noise, log_density = _noise_under(signal, index, noise), 0.0
        if trace[VERDICT] == STEP:
            units.covariance[slot, index, at(j, j)] += STEP_VARIANCE * (error**2 + variance)
            observe(units.mean[slot, index], units.covariance[slot, index], j, value, own_noise)
        else:
            log_density = _observe_unless_spike(units, slot, index, j, signal, value, own_noise)
        hypotheses[index, WEIGHT] = math.log(hypotheses[index, WEIGHT] + 1e-300) + log_density
        peak = max(peak, hypotheses[index, WEIGHT])
    log_total = _normalise(hypotheses, peak)

    level = 0.0
    for index in range(len(hypotheses) - 1):
        level += hypotheses[index, WEIGHT] * units.mean[slot, index, j] if hypotheses[index, WEIGHT] else 0.0
    note_progress(units.watch[slot, j], signal.direction * (level - model.prior_mean[signal.anchor]))
    if trace[VERDICT] != STEP:
        trace[VARIANCE], trace[LOG_DENSITY] = variance, log_total + log_slope - LOG_ROOT_TWO_PI
        life.log_density_constant += trace[LOG_DENSITY]


@step
def _noise_under(signal: Record, index: int, noise: float) -> float:
    return noise * (signal.healthy_noise / signal.noise) ** 2 if index == HEALTHY else noise


@step
def _likeliest_error(
    units: Units, slot: int, j: int, signal: Record, value: float, noise: float
) -> tuple[float, float]:
    """The reading's error and its variance, under the hypothesis that explains it best."""
    best, best_error, best_variance = -math.inf, 0.0, 1.0
    for index in range(units.hypotheses.shape[1] - 1):
        weight = units.hypotheses[slot, index, WEIGHT]
        if weight > 0.0:
            error = value - units.mean[slot, index, j]
            variance = units.covariance[slot, index, at(j, j)] + _noise_under(signal, index, noise)
            score = math.log(weight * weight / variance) - min(error * error / variance, 1e200)
            if score > best or best == -math.inf:
                best, best_error, best_variance = score, error, variance
    return best_error, best_variance


@step
def _observe_unless_spike(
    units: Units, slot: int, index: int, j: int, signal: Record, value: float, noise: float
) -> float:
    """Update one filter as far as the reading is no spike. Returns its log density, less log √(2π)."""
    mean, covariance = units.mean[slot, index], units.covariance[slot, index]
    variance, squared_error = covariance[at(j, j)] + noise, (value - mean[j]) ** 2
    log_density = -0.5 * (math.log(variance) + min(squared_error / variance, 1e200))
    spike = 0.0
    if signal.spike_chance > 0.0:
        wide = variance + signal.spike_sd**2
        as_spike = math.log(signal.spike_chance / math.sqrt(wide)) - 0.5 * min(squared_error / wide, 1e200)
        as_true = math.log1p(-signal.spike_chance) + log_density
        log_density = max(as_spike, as_true) + math.log1p(math.exp(-abs(as_spike - as_true)))
        spike = math.exp(as_spike - log_density)
    if spike < _SURE:
        observe(mean, covariance, j, value, noise)
        return log_density
    updated_mean, updated_covariance = units.mean[slot, -1], units.covariance[slot, -1]
    blend(updated_mean, updated_covariance, mean, covariance, 1.0)
    observe(updated_mean, updated_covariance, j, value, noise)
    blend(mean, covariance, updated_mean, updated_covariance, 1.0 - spike)
    return log_density


@step
def _normalise(hypotheses: Floats, peak: float) -> float:
    """Turn log weights into weights that add up to 1, and return the logarithm of what they added up to."""
    total = 0.0
    for index in range(len(hypotheses) - 1):
        hypotheses[index, WEIGHT] = math.exp(hypotheses[index, WEIGHT] - peak)
        total += hypotheses[index, WEIGHT]
    for index in range(len(hypotheses) - 1):
        weight = hypotheses[index, WEIGHT] / total
        hypotheses[index, WEIGHT] = weight if weight > NEGLIGIBLE or index == HEALTHY else 0.0
    return peak + math.log(total)
