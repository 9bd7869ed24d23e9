"""This module judges each reading against its forecast, to find outliers, lasting steps and a model that fits badly.

A reading is *believed* if the filter learns from it in the usual way. A *step* is a sudden shift in the level that
lasts. A *renewal* is a return to the level of a new unit, by work that nobody logged.
"""

from __future__ import annotations

import math

from monitor.model.arrays import ModelArrays
from monitor.posterior.state import (
    FIRST_SEEN,
    HELD_BACK,
    JOINED_WORN,
    MEAN_ERROR,
    MEAN_SQUARE,
    PROGRESS,
    SHIFTED_FOR,
    Units,
)
from monitor.support.compiled import Floats, Record, inline_kernel

BELIEVE, IGNORE, STEP = 0.0, 1.0, 2.0
"""These are the verdicts on a reading. A step moves the level, and teaches nothing else."""

OUTLIERS_IN_A_STEP = 3
LEAST_LASTING_STEP = 0.05
"""A step of this share of the way from new to failed stays flagged. Real signals take many smaller steps."""
_SHOCK = 6.0
"""A step flags its signal, and so does a believed reading that is this many sds off."""
_SHOCK_MEMORY = 20.0
"""The flag for a shock lasts for this many readings."""
_SURPRISING_SDS = 5.0
"""Where a signal has no `outliers`, a reading this many sds off waits for the next reading to bear it out."""
_LEADING_SDS = 3.5
"""A believed reading this many sds toward failure counts as the first of any run of outliers that follows it."""
_SMOOTHING = 0.1
"""The moving averages of the errors give a new error this weight."""
_CLIP = 4.0
"""An error is clipped to this many sds before it enters the moving averages."""
_POSSIBLE_STEP, _LASTING_STEP = 4.0, 3.5
"""A believed reading `_POSSIBLE_STEP` sds off was a step if the next is `_LASTING_STEP` sds off on the same side."""
_NEW_WITHIN = 3.0
_NEW_SPEED = 2.0
"""A level looks new within `_NEW_WITHIN` sds, plus the wear possible at `_NEW_SPEED` times the old speed."""
_RENEWAL_SDS = 5.0
"""A reading suggests a renewal only if it shows this many sds less wear than was forecast."""
_LEAST_RENEWED, _LEAST_RENEWED_IF_PAUSING = 0.2, 0.6
"""Only a unit that had gone this share of the way to failure is taken to be renewed.

The share is higher where wear pauses, because such wear also falls back by itself.
"""
_WORN_SDS = 4.0
_LEAST_WORN = 0.1
"""A unit joins part worn if its first reading is `_WORN_SDS` sds, and `_LEAST_WORN` of the way, toward failure."""
_RUNNING_IN_SDS = 2.0
"""While a unit runs in, a reading this many sds off moves only the level. Under a right model, 1 in 20 does."""


@inline_kernel
def judge(model: ModelArrays, units: Units, slot: int, j: int, value: float, error: float, sd: float) -> float:
    """Return the verdict on signal j's reading, which lies `error` above a forecast that has this sd."""
    signal = model.signals[j]
    stats = units.residual_stats[slot, j]
    steps = units.steps[slot, j]
    follow_until_odd(model, units, slot, j)
    deviations = error / sd
    clipped = min(max(deviations, -_CLIP), _CLIP)
    stats[MEAN_ERROR] += _SMOOTHING * (clipped - stats[MEAN_ERROR])
    stats[MEAN_SQUARE] += _SMOOTHING * (clipped * clipped - stats[MEAN_SQUARE])
    stats[SHIFTED_FOR] = max(stats[SHIFTED_FOR] - 1.0, 0.0)
    follows_shock = steps.shock != 0.0
    if follows_shock:
        size = value - error + min(max(error, -_SHOCK * sd), _SHOCK * sd) - steps.before_shock
        if size / steps.shock > 0.5 * min(_SHOCK * sd / abs(steps.shock), 1.0) and abs(size) > _LASTING_STEP * sd:
            steps.unexplained += (value if abs(deviations) <= signal.outliers else value - error) - steps.before_shock
        steps.shock = 0.0
        deviations = min(max(deviations, -_SHOCK), _SHOCK) if signal.outliers == math.inf else deviations

    has_fallen = signal.direction * error < -_RENEWAL_SDS * sd and falls_to_new(model, units, slot, j, value)
    has_fallen = (
        has_fallen and signal.least_mend == math.inf
    )  # A mend shows at once, so no reading waits to confirm a mend.
    if abs(deviations) <= signal.outliers and not has_fallen:
        stats[HELD_BACK] = 0.0
        steps.leads = signal.direction * deviations > _LEADING_SDS
        if steps.leads:  # Keep what will be left of the error once the filter has taken the reading in.
            steps.first_error = error * (signal.noise / sd) ** 2
            steps.first_clock = units.clocks[slot, j]
        # Without noise every change lasts, so the next reading confirms nothing. This reading must then be
        # large enough to show the step by itself.
        lasting_share = max(1.0 - 2.0 * (signal.noise / sd) ** 2, 0.0)
        if deviations**2 > _POSSIBLE_STEP**2 + lasting_share * _LASTING_STEP**2 and not follows_shock:
            steps.shock = error
            steps.before_shock = value - error
        if abs(deviations) > _SHOCK:
            stats[SHIFTED_FOR] = _SHOCK_MEMORY
        return BELIEVE

    stats[HELD_BACK] += 1.0
    _note_outlier(units, slot, j, value, error)
    if stats[HELD_BACK] < OUTLIERS_IN_A_STEP:
        return IGNORE
    stats[HELD_BACK] = 0.0
    units.lives[slot].may_be_renewed |= has_fallen
    return note_step(stats, steps, error)


@inline_kernel
def awaits_next(model: ModelArrays, units: Units, slot: int, j: int, value: float, error: float, sd: float) -> bool:
    """Set aside the first surprising reading of a signal with no `outliers`, and return whether that was done.

    A forecast believes such a reading while it is the newest. The next reading takes its place, and is believed
    whatever it shows.
    """
    stats = units.residual_stats[slot, j]
    steps = units.steps[slot, j]
    if model.signals[j].outliers < math.inf or abs(error) <= _SURPRISING_SDS * sd:
        return False
    if stats[HELD_BACK] or steps.shock != 0.0 or steps.leads or steps.spikes != 0:
        return False
    follow_until_odd(model, units, slot, j)
    stats[HELD_BACK] = 1.0
    _note_outlier(units, slot, j, value, error)
    return True


@inline_kernel
def awaited_value(model: ModelArrays, units: Units, slot: int, j: int) -> float:
    """Release the reading that `awaits_next` set aside and return it to be judged, or return NaN if there is none."""
    stats = units.residual_stats[slot, j]
    if model.signals[j].outliers < math.inf or stats[HELD_BACK] != 1.0:
        return math.nan
    stats[HELD_BACK] = 0.0
    return units.steps[slot, j].last_value


@inline_kernel
def follow_until_odd(model: ModelArrays, units: Units, slot: int, j: int) -> None:
    """Mark the present age as the start of any jump, unless an earlier reading is in doubt or has jumped.

    This is called before a reading is judged.
    """
    steps = units.steps[slot, j]
    is_in_doubt = units.residual_stats[slot, j, HELD_BACK] > 0.0 or steps.shock != 0.0 or steps.spikes != 0
    if not is_in_doubt and abs(steps.unexplained) <= LEAST_LASTING_STEP * model.signals[j].distance:
        units.jump_ages[slot, j] = units.lives[slot].age


@inline_kernel
def note_step(stats: Floats, steps: Record, size: float) -> float:
    """Flag a step that no event explains, and return the verdict STEP."""
    stats[SHIFTED_FOR] = _SHOCK_MEMORY
    steps.unexplained += size
    return STEP


@inline_kernel
def is_like_new(model: ModelArrays, units: Units, slot: int, j: int, value: float) -> bool:
    """Return whether a unit could give this reading if it had been renewed since its last believed reading."""
    signal = model.signals[j]
    life = units.lives[slot]
    stats = units.residual_stats[slot, j]
    since = life.age - (life.doubted_since if stats[HELD_BACK] or life.may_be_renewed else life.read_at)
    wear = _NEW_SPEED * abs(stats[PROGRESS]) * max(since, OUTLIERS_IN_A_STEP * life.cadence) / max(life.age, 1e-300)
    progress = signal.direction * (value - model.prior_mean[signal.anchor])
    band = _NEW_WITHIN * math.sqrt(model.prior_covariance[j, j] + signal.noise**2)
    return -band - 1e-9 * signal.distance <= progress <= band + wear


@inline_kernel
def falls_to_new(model: ModelArrays, units: Units, slot: int, j: int, value: float) -> bool:
    """Return whether a worn unit's reading looks new, and shows less than half of the wear that the unit had."""
    signal = model.signals[j]
    before = units.residual_stats[slot, j, PROGRESS]
    pauses = len(model.onset) > 0 and model.onset[0].pause_rate > 0.0
    was_worn = before > (_LEAST_RENEWED_IF_PAUSING if pauses else _LEAST_RENEWED) * signal.distance
    progress = signal.direction * (value - model.prior_mean[signal.anchor])
    return was_worn and progress < before / 2 and is_like_new(model, units, slot, j, value)


@inline_kernel
def joins_worn(model: ModelArrays, units: Units, slot: int, j: int, error: float, sd: float) -> bool:
    """Return whether this is a signal's first reading, shows clear wear, and comes with no install on record."""
    signal = model.signals[j]
    life = units.lives[slot]
    is_first = not units.steps[slot, j].has_been_read and life.trail_length <= 2 * len(model.stuck_after)
    is_worn = signal.direction * error > max(_WORN_SDS * sd, _LEAST_WORN * signal.distance)
    is_worn = is_worn if signal.can_fail else life.origin == JOINED_WORN
    return is_first and is_worn and life.origin in (FIRST_SEEN, JOINED_WORN)


@inline_kernel
def runs_in(model: ModelArrays, units: Units, slot: int, j: int, error: float, sd: float) -> bool:
    """Return whether a reading's error is put down to running-in, which says nothing of the later rate of wear."""
    return units.lives[slot].age < model.signals[j].running_in and abs(error) > _RUNNING_IN_SDS * sd


@inline_kernel
def _note_outlier(units: Units, slot: int, j: int, value: float, error: float) -> None:
    life = units.lives[slot]
    steps = units.steps[slot, j]
    if units.residual_stats[slot, j, HELD_BACK] == 1.0:
        steps.leads = steps.leads and error * steps.first_error > 0.0
        if not steps.leads:
            steps.first_error = error
            steps.first_clock = units.clocks[slot, j]
        life.doubted_since = (life.read_at + life.age) / 2
    steps.last_value = value
    steps.last_error = error
    steps.last_clock = units.clocks[slot, j]
