"""This module is the correction step with onset: a reading updates each hypothesis's filter and its weight.

The *onset* is the moment at which wear begins. A *hypothesis* says either that the unit is still healthy, or when its
wear began and how fast the wear runs. Its weight is its posterior probability.
"""

from __future__ import annotations

import math

from monitor.model.arrays import ModelArrays
from monitor.posterior.ageing import Scratch
from monitor.posterior.agreement import (
    BELIEVE,
    IGNORE,
    STEP,
    awaited_value,
    awaits_next,
    falls_to_new,
    follow_until_odd,
    joins_worn,
    judge,
    note_step,
    runs_in,
)
from monitor.posterior.gaussian import observe, packed_index
from monitor.posterior.onset import HEALTHY, LEAST_HEALTHY, NEGLIGIBLE, begin_worn
from monitor.posterior.pace import note_progress
from monitor.posterior.readings import (
    ERROR,
    FOR_FORECAST,
    LIVE,
    LOG_DENSITY,
    LOG_ROOT_TWO_PI,
    REUSING_VERDICTS,
    VALUE,
    VARIANCE,
    VERDICT,
)
from monitor.posterior.sensors import measure
from monitor.posterior.state import FIRST_SEEN, WEIGHT, Units
from monitor.posterior.steps import restart_level, take_offset
from monitor.support.compiled import Floats, Record, inline_kernel

_SURE = 1e-9
"""A reading is fully believed if its chance of being a spike is below this."""
_SPIKE_SDS = 4.0
"""A reading that lies this many sds from every likely hypothesis is a spike."""
_SPIKES_IN_A_STEP = 4
"""This many spikes in a row on one side are a step."""


@inline_kernel
def update_hypotheses(
    model: ModelArrays, units: Units, slot: int, j: int, values: Floats, trace: Floats, mode: int, scratch: Scratch
) -> None:
    """Learn from signal j's reading y, if there is one.

    With m and P the mean and variance of a hypothesis's level, and R the variance of the noise,

        weight ∝ weight · ((1 − spike_chance) N(y; m, P + R) + spike_chance N(y; m, P + R + spike_sd²))
    """
    signal = model.signals[j]
    life = units.lives[slot]
    hypotheses = units.hypotheses[slot]
    steps = units.steps[slot, j]
    value, noise, log_slope = measure(model, signal, life.state, values, units.stresses[slot], units.repeats[slot])
    value -= steps.offset
    if mode == FOR_FORECAST:
        value = awaited_value(model, units, slot, j)
        noise = signal.noise**2
    trace[VALUE] = value
    trace[ERROR] = 0.0
    trace[VARIANCE] = 0.0
    trace[LOG_DENSITY] = 0.0
    if math.isnan(value):
        return
    error, variance = _likeliest_error(units, slot, j, signal, value, noise, steps.awaits_offset == 0)
    trace[ERROR] = error
    verdict = trace[VERDICT]
    if steps.awaits_offset:
        take_offset(steps, error, variance)
        value = trace[VALUE] = value - error
        verdict = STEP
    elif mode == LIVE and joins_worn(model, units, slot, j, error, math.sqrt(variance)):
        if life.origin == FIRST_SEEN:
            begin_worn(model, units, slot, j, value, scratch)
        verdict = STEP
    elif mode == LIVE and runs_in(model, units, slot, j, error, math.sqrt(variance)):
        verdict = STEP
    elif mode == LIVE and awaits_next(model, units, slot, j, value, error, math.sqrt(variance)):
        verdict = IGNORE
    elif mode != REUSING_VERDICTS:
        verdict = trace[VERDICT] = _judge_unless_spike(model, units, slot, j, value, error, math.sqrt(variance))
    steps.has_been_read = True
    if verdict == IGNORE:
        return

    log_total = 0.0
    if verdict == STEP:
        for index in range(len(hypotheses) - 1):
            restart_level(
                units.mean[slot, index], units.covariance[slot, index], j, value, _noise_under(signal, index, noise)
            )
    else:
        log_total = _observe_all(units, slot, j, signal, value, noise, scratch)

    level = 0.0
    for index in range(len(hypotheses) - 1):
        level += hypotheses[index, WEIGHT] * units.mean[slot, index, j] if hypotheses[index, WEIGHT] else 0.0
    if not life.may_be_renewed:  # The test for a renewal needs the earlier progress.
        note_progress(units.residual_stats[slot, j], signal.direction * (level - model.prior_mean[signal.anchor]))
    if verdict == BELIEVE:
        trace[VARIANCE] = variance
        trace[LOG_DENSITY] = log_total + log_slope - LOG_ROOT_TWO_PI
        life.log_density_constant += trace[LOG_DENSITY]


@inline_kernel
def _judge_unless_spike(
    model: ModelArrays, units: Units, slot: int, j: int, value: float, error: float, sd: float
) -> float:
    """Return the verdict on a reading, but believe a spike unless it lasts.

    A model that expects spikes weighs them itself, so a few of them are no sign that the model is wrong.
    """
    signal = model.signals[j]
    steps = units.steps[slot, j]
    is_spike = signal.spike_chance > 0.0 and _SPIKE_SDS * sd < abs(error) <= signal.outliers * sd
    if not is_spike or falls_to_new(model, units, slot, j, value):
        steps.spikes = 0
        return judge(model, units, slot, j, value, error, sd)
    follow_until_odd(model, units, slot, j)
    side = 1 if error > 0.0 else -1
    steps.spikes = steps.spikes + side if steps.spikes * side > 0 else side
    steps.last_value = value
    steps.last_error = error
    if abs(steps.spikes) < _SPIKES_IN_A_STEP:
        return BELIEVE
    steps.spikes = 0
    return note_step(units.residual_stats[slot, j], steps, error)


@inline_kernel
def _noise_under(signal: Record, index: int, noise: float) -> float:
    return noise * (signal.healthy_noise / signal.noise) ** 2 if index == HEALTHY else noise


@inline_kernel
def _likeliest_error(
    units: Units, slot: int, j: int, signal: Record, value: float, noise: float, uses_reading: bool
) -> tuple[float, float]:
    """Return the reading's error and its variance under the likeliest hypothesis.

    The reading itself helps to choose that hypothesis only if `uses_reading` is set.
    """
    best_score = -math.inf
    best_error = 0.0
    best_variance = 1.0
    for index in range(units.hypotheses.shape[1] - 1):
        weight = units.hypotheses[slot, index, WEIGHT]
        if weight > NEGLIGIBLE:
            error = value - units.mean[slot, index, j]
            variance = units.covariance[slot, index, packed_index(j, j)] + _noise_under(signal, index, noise)
            score = math.log(weight * weight / variance) - uses_reading * min(error * error / variance, 1e200)
            if score > best_score or best_score == -math.inf:
                best_score = score
                best_error = error
                best_variance = variance
    return best_error, best_variance


@inline_kernel
def _observe_all(
    units: Units, slot: int, j: int, signal: Record, value: float, noise: float, scratch: Scratch
) -> float:
    """Update each hypothesis's weight, and its filter as far as the reading is no spike.

    Return log(density · √(2π)), where the density is that of the reading under the whole mixture.
    """
    hypotheses = units.hypotheses[slot]
    spike_variance = signal.spike_sd**2 if signal.spike_chance > 0.0 else 0.0
    # The least squared standardised error is taken out of every exponent, so that the densities cannot all vanish.
    least = 1e200
    for index in range(len(hypotheses) - 1):
        if hypotheses[index, WEIGHT] > 0.0:
            wide_variance = (
                units.covariance[slot, index, packed_index(j, j)] + _noise_under(signal, index, noise) + spike_variance
            )
            least = min(least, (value - units.mean[slot, index, j]) ** 2 / wide_variance)
    means, covariances = units.mean[slot, :-1], units.covariance[slot, :-1]
    total = 0.0
    noises = scratch.by_filter[3]
    chances = scratch.by_filter[4]
    for index in range(len(means)):
        noises[index] = 1.0
        chances[index] = 0.0
        if hypotheses[index, WEIGHT] > 0.0:
            noises[index] = _noise_under(signal, index, noise)
            variance = covariances[index, packed_index(j, j)] + noises[index]
            squared_error = (value - means[index, j]) ** 2
            as_true = (1.0 - signal.spike_chance) * _density(squared_error, variance, least)
            as_spike = (
                signal.spike_chance * _density(squared_error, variance + spike_variance, least)
                if signal.spike_chance
                else 0.0
            )
            chances[index] = 1.0 if as_spike <= _SURE * as_true else as_true / (as_true + as_spike)
            hypotheses[index, WEIGHT] *= as_true + as_spike
            total += hypotheses[index, WEIGHT]
    observe(means, covariances, j, value, noises, chances, scratch.by_filter)
    for index in range(len(hypotheses) - 1):
        weight = hypotheses[index, WEIGHT] / total
        hypotheses[index, WEIGHT] = max(weight, LEAST_HEALTHY) if index == HEALTHY else weight * (weight > NEGLIGIBLE)
    return math.log(total) - least / 2


@inline_kernel
def _density(squared_error: float, variance: float, least: float) -> float:
    """Return a normal density times √(2π) · exp(least / 2)."""
    return math.exp(min(least - min(squared_error / variance, 1e200), 0.0) / 2) / math.sqrt(variance)
