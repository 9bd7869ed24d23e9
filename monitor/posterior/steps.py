"""This module handles steps that are not wear: a new sensor, a run of outliers, and work that nobody logged.

A *step* is a sudden, lasting shift in a signal's readings.
A *mend* is a reading that has improved so much that it starts a new life.
"""

from __future__ import annotations

import math

from monitor.model.arrays import COLUMN, ModelArrays
from monitor.posterior.agreement import OUTLIERS_IN_A_STEP, falls_to_new, is_like_new
from monitor.posterior.gaussian import packed_index, size_of
from monitor.posterior.sensors import measure
from monitor.posterior.state import (
    AGE,
    HELD_BACK,
    JOINED_WORN,
    LAST_VALUE,
    MEAN_ERROR,
    MEAN_SQUARE,
    PROGRESS,
    READINGS,
    SETBACK,
    SHIFTED_FOR,
    TIMES_SEEN,
    Units,
)
from monitor.posterior.time_scale import rate_factor, transformed_time_gained
from monitor.support.compiled import Floats, Record, Records, inline_kernel

NOT_RENEWED = -1.0
STEP_SPEEDS_UP = 3.0
"""A run of outliers raises the rate for good once it has grown by this many sds."""
HELD_SPEED_UP = 2.0
"""A run that has grown by this many sds raises the rate too, but only for one forecast."""


@inline_kernel
def restart_level(mean: Floats, covariance: Floats, j: int, value: float, noise_variance: float) -> None:
    """Set signal j's level from one reading alone, forgetting what was known of the level."""
    for other in range(size_of(covariance)):
        covariance[packed_index(j, other)] = 0.0
    mean[j] = value
    covariance[packed_index(j, j)] = noise_variance


@inline_kernel
def change_sensors(model: ModelArrays, units: Units, slot: int, changed: Floats) -> None:
    """Note a new sensor for each signal that is not NaN in `changed`.

    A step that is still unexplained, or that comes with the next reading, is put down to the sensor.
    """
    for j in range(len(model.signals)):
        if not math.isnan(changed[j]):
            steps = units.steps[slot, j]
            for index in range(units.mean.shape[1]):
                units.mean[slot, index, j] -= steps.unexplained
            units.residual_stats[slot, j, PROGRESS] -= model.signals[j].direction * steps.unexplained
            units.residual_stats[slot, j, SETBACK] = 0.0
            steps.awaits_offset = True
            forget_last_reading(model, units, slot, j)
            clear_flags(units, slot, j)


@inline_kernel
def clear_flags(units: Units, slot: int, j: int) -> None:
    """Forget whatever was odd about signal j, because an event has explained it."""
    stats = units.residual_stats[slot, j]
    steps = units.steps[slot, j]
    stats[HELD_BACK] = stats[SHIFTED_FOR] = stats[MEAN_ERROR] = stats[MEAN_SQUARE] = 0.0
    steps.unexplained = steps.shock = 0.0
    steps.spikes = 0


@inline_kernel
def take_offset(steps: Record, error: float, variance: float) -> None:
    """Learn a new sensor's offset by assuming that its first reading shows the forecast level.

    The variance of that forecast remains as the offset's uncertainty.
    """
    steps.offset += error
    steps.offset_variance += variance
    steps.awaits_offset = False


@inline_kernel
def added_rate(model: ModelArrays, units: Units, slot: int, j: int, variant: Record, sds: float) -> tuple[float, float]:
    """Return the rate that a growing run of outliers adds, and the variance of that rate.

    Both are 0 unless the run lies toward failure and has grown by `sds` standard deviations.

        added rate = (last error − first error) / (rate_factor · ΔΛ)
    """
    signal = model.signals[j]
    steps = units.steps[slot, j]
    passed = transformed_time_gained(variant, steps.first_clock, steps.last_clock - steps.first_clock)
    growth = steps.last_error - steps.first_error
    variance = 2.0 * signal.noise**2 + variant.diffusion**2 * passed
    is_growing = signal.direction * steps.first_error > 0.0 and signal.direction * growth > sds * math.sqrt(variance)
    if not is_growing or passed <= 0.0:
        return 0.0, 0.0
    exposure = passed * rate_factor(model, j, units.stresses[slot], units.lives[slot].repairs)
    return growth / exposure, variance / exposure**2


@inline_kernel
def add_rate(mean: Floats, covariance: Floats, position: int, rate: float, variance: float) -> None:
    """Add to the mean and variance of the rate at `position`. A rate that the model fixes gains no variance."""
    mean[position] += rate
    if position < size_of(covariance):
        covariance[packed_index(position, position)] += variance


@inline_kernel
def believe_growing_outliers(model: ModelArrays, units: Units, slot: int, variants: Records) -> None:
    """Believe readings that are set aside but keep growing. This is done only on a forecast's own copy of a unit."""
    for j in range(len(model.signals)):
        if not units.residual_stats[slot, j, HELD_BACK]:
            continue
        for node in range(len(model.nodes)):
            rate, variance = added_rate(model, units, slot, j, variants[node, j], HELD_SPEED_UP)
            if rate != 0.0:
                mean = units.mean[slot, node]
                covariance = units.covariance[slot, node]
                signal = model.signals[j]
                restart_level(mean, covariance, j, mean[j] + units.steps[slot, j].last_error, signal.noise**2)
                add_rate(mean, covariance, signal.rate, rate, variance)


@inline_kernel
def shows_mend(model: ModelArrays, units: Units, slot: int, values: Floats) -> bool:
    """Return whether a reading is better than the unit's last by more than a signal's `least_mend`.

    The new life will know only this reading, so it has to have every signal that has a `least_mend`.
    """
    is_mended = False
    for j in range(len(model.signals)):
        signal = model.signals[j]
        if signal.least_mend < math.inf:
            channel = int(model.sensors[0, signal.first_sensor, COLUMN])
            if math.isnan(values[channel]):
                return False
            gain = signal.direction * (units.repeats[slot, channel, LAST_VALUE] - values[channel])
            is_mended = is_mended or (units.repeats[slot, channel, TIMES_SEEN] > 0.0 and gain > signal.least_mend)
    return is_mended and not units.lives[slot].failed


@inline_kernel
def forget_last_reading(model: ModelArrays, units: Units, slot: int, j: int) -> None:
    """Keep signal j's next reading from showing a mend, because logged work explains any change in it."""
    signal = model.signals[j]
    if signal.least_mend < math.inf:
        units.repeats[slot, int(model.sensors[0, signal.first_sensor, COLUMN]), TIMES_SEEN] = 0.0


@inline_kernel
def _first_reading_was_spike(model: ModelArrays, units: Units, slot: int) -> bool:
    """Return whether a unit was taken to be worn by its first reading, although the next few all look new."""
    life = units.lives[slot]
    trail = units.trail[slot]
    if life.origin != JOINED_WORN or life.failed or life.trail_length != OUTLIERS_IN_A_STEP:
        return False
    any_fell = False
    for j in range(len(model.signals)):
        signal = model.signals[j]
        new_level = model.prior_mean[model.signals[j].anchor]
        if not signal.can_fail:
            continue
        for point in range(1, life.trail_length):
            first = trail[0, READINGS + j]
            later = trail[point, READINGS + j]
            if not math.isnan(later) and not is_like_new(model, units, slot, j, float(later)):
                return False
            any_fell = any_fell or signal.direction * (later - new_level) < signal.direction * (first - new_level) / 2
    return any_fell


@inline_kernel
def age_if_renewed(model: ModelArrays, units: Units, slot: int, values: Floats) -> float:
    """Return the new part's age if a few readings in a row have fallen to a new unit's level, or else NOT_RENEWED."""
    life = units.lives[slot]
    if _first_reading_was_spike(model, units, slot):
        return float(units.trail[slot, life.trail_length - 1, AGE] - units.trail[slot, 0, AGE])
    if not (life.failed or life.may_be_renewed):
        return NOT_RENEWED
    any_fell = False
    all_like_new = True
    for j in range(len(model.signals)):
        value = measure(model, model.signals[j], life.state, values, units.stresses[slot], units.repeats[slot])[0]
        if not math.isnan(value):
            value -= units.steps[slot, j].offset
            any_fell = any_fell or falls_to_new(model, units, slot, j, value)
            all_like_new = all_like_new and is_like_new(model, units, slot, j, value)
    life.may_be_renewed = False
    if not life.failed:
        return life.age - life.doubted_since if any_fell and all_like_new else NOT_RENEWED
    life.new_readings = life.new_readings + 1 if any_fell and all_like_new else 0
    return (life.new_readings - 0.5) * life.cadence if life.new_readings >= OUTLIERS_IN_A_STEP else NOT_RENEWED
