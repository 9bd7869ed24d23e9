"""What a reading teaches under the hypotheses about onset: each filter's update, and their new weights."""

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
"""A reading that is a spike with less than this chance is taken as none."""
_SPIKE_SDS, _SPIKES_IN_A_STEP = 4.0, 4
"""A reading this far from every likely hypothesis is counted as a spike. So many in a row on one side are a step."""


@inline_kernel
def update_hypotheses(
    model: ModelArrays, units: Units, slot: int, j: int, values: Floats, trace: Floats, mode: int, scratch: Scratch
) -> None:
    """Learn from signal j's reading y, if there is one. With m and P a hypothesis's level and R its noise,

    weight ∝ weight · ((1 − spike_chance) N(y; m, P + R) + spike_chance N(y; m, P + R + spike_sd²))
    """
    signal, life, hypotheses, steps = model.signals[j], units.lives[slot], units.hypotheses[slot], units.steps[slot, j]
    value, noise, log_slope = measure(model, signal, life.state, values, units.stresses[slot], units.repeats[slot])
    value -= steps.offset
    if mode == FOR_FORECAST:
        value, noise = awaited_value(model, units, slot, j), signal.noise**2
    trace[VALUE], trace[ERROR], trace[VARIANCE], trace[LOG_DENSITY] = value, 0.0, 0.0, 0.0
    if math.isnan(value):
        return
    error, variance = _likeliest_error(units, slot, j, signal, value, noise, steps.awaits_offset == 0)
    trace[ERROR], verdict = error, trace[VERDICT]
    if steps.awaits_offset:
        take_offset(steps, error, variance)
        value = trace[VALUE] = value - error
        verdict = STEP
    elif mode == LIVE and joins_worn(model, units, slot, j, error, math.sqrt(variance)):
        if life.origin == FIRST_SEEN:
            begin_worn(model, units, slot, j, value, scratch)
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
    if not life.may_be_renewed:  # that is told from the progress before
        note_progress(units.residual_stats[slot, j], signal.direction * (level - model.prior_mean[signal.anchor]))
    if verdict == BELIEVE:
        trace[VARIANCE], trace[LOG_DENSITY] = variance, log_total + log_slope - LOG_ROOT_TWO_PI
        life.log_density_constant += trace[LOG_DENSITY]


@inline_kernel
def _judge_unless_spike(
    model: ModelArrays, units: Units, slot: int, j: int, value: float, error: float, sd: float
) -> float:
    """A model that expects spikes weighs them itself, and they are no sign against it until they last."""
    signal, steps = model.signals[j], units.steps[slot, j]
    is_spike = signal.spike_chance > 0.0 and _SPIKE_SDS * sd < abs(error) <= signal.outliers * sd
    if not is_spike or falls_to_new(model, units, slot, j, value):
        steps.spikes = 0
        return judge(model, units, slot, j, value, error, sd)
    follow_until_odd(model, units, slot, j)
    side = 1 if error > 0.0 else -1
    steps.spikes = steps.spikes + side if steps.spikes * side > 0 else side
    steps.last_value, steps.last_error = value, error
    if abs(steps.spikes) < _SPIKES_IN_A_STEP:
        return BELIEVE
    steps.spikes = 0
    return note_step(units.residual_stats[slot, j], steps, error)


@inline_kernel
def _noise_under(signal: Record, index: int, noise: float) -> float:
    return noise * (signal.healthy_noise / signal.noise) ** 2 if index == HEALTHY else noise


@inline_kernel
def _likeliest_error(
    units: Units, slot: int, j: int, signal: Record, value: float, noise: float, counts: bool
) -> tuple[float, float]:
    """The reading's error and its variance, under the likeliest hypothesis: given the reading, if it `counts`."""
    best, best_error, best_variance = -math.inf, 0.0, 1.0
    for index in range(units.hypotheses.shape[1] - 1):
        weight = units.hypotheses[slot, index, WEIGHT]
        if weight > NEGLIGIBLE:
            error = value - units.mean[slot, index, j]
            variance = units.covariance[slot, index, packed_index(j, j)] + _noise_under(signal, index, noise)
            score = math.log(weight * weight / variance) - counts * min(error * error / variance, 1e200)
            if score > best or best == -math.inf:
                best, best_error, best_variance = score, error, variance
    return best_error, best_variance


@inline_kernel
def _observe_all(
    units: Units, slot: int, j: int, signal: Record, value: float, noise: float, scratch: Scratch
) -> float:
    """Update each filter as far as the reading is no spike, and its weight. Returns log(density · √(2π))."""
    hypotheses, extra = units.hypotheses[slot], signal.spike_sd**2 if signal.spike_chance > 0.0 else 0.0
    least = 1e200  # of the squared errors, in sds. It is taken out of every exponent, so that they cannot all vanish.
    for index in range(len(hypotheses) - 1):
        if hypotheses[index, WEIGHT] > 0.0:
            wide = units.covariance[slot, index, packed_index(j, j)] + _noise_under(signal, index, noise) + extra
            least = min(least, (value - units.mean[slot, index, j]) ** 2 / wide)
    means, covariances = units.mean[slot, :-1], units.covariance[slot, :-1]
    total, noises, chances = 0.0, scratch.by_filter[3], scratch.by_filter[4]
    for index in range(len(means)):
        noises[index], chances[index] = 1.0, 0.0
        if hypotheses[index, WEIGHT] > 0.0:
            noises[index] = _noise_under(signal, index, noise)
            variance = covariances[index, packed_index(j, j)] + noises[index]
            squared_error = (value - means[index, j]) ** 2
            as_true = (1.0 - signal.spike_chance) * _density(squared_error, variance, least)
            as_spike = (
                signal.spike_chance * _density(squared_error, variance + extra, least) if signal.spike_chance else 0.0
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
    return math.exp(min(least - min(squared_error / variance, 1e200), 0.0) / 2) / math.sqrt(variance)
