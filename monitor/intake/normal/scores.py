"""These kernels score the residuals of one view of a sensor: their level, their swing, and any jump.

Each score is a moving mean, in sds of such a mean, so that one limit serves them all.

A *residual* is the reading minus what a healthy sensor should read. Each sensor is judged in two *views*: alone, and
given the other sensors that it moves with.

The *level* is the residuals' recent mean. The *swing* measures how much they fluctuate, relative to a healthy sensor. A
*jump* is a sudden move away from the level to which a wandering sensor has slowly drifted.
"""

from __future__ import annotations

import math

from monitor.intake.normal.arrays import (
    ALONE,
    DRIFT,
    GIVEN_OTHERS,
    HIGH,
    JUMP_SCORE,
    LAST,
    LEARNING,
    LEVEL,
    LIMIT,
    LOW,
    MEMORY,
    NOISE,
    SCATTER,
    SCORE,
    SCORE_SD,
    SWING_FACTOR,
    SWING_LEVEL,
    SWING_OFFSET,
    SWING_SCATTER,
    SWING_SCORE,
    SWING_SIZE,
    SWING_VARIANCE,
    TRACK,
    VIEW_WATCHED,
    Singles,
)
from monitor.support.compiled import Floats, inline_kernel

SMOOTHING = 0.15
"""A score gives the newest residual this weight, so that about the last dozen residuals count."""
UNUSUAL_SDS = 4.0
"""A reading that is this many sds off teaches nothing."""
MEAN_ROOT = 2**0.25 * math.gamma(0.75) / math.sqrt(math.pi)
"""This is the mean of √|z| for a standard normal z. That root is nearly normal itself (Hawkins, 1981)."""
ROOT_SD = math.sqrt(math.sqrt(2 / math.pi) / MEAN_ROOT**2 - 1)
"""This is the sd of that root, as a share of its mean."""
_CLIP = 2.5
"""A residual is clipped to this multiple of the score's limit.

Each reading moves a score only by the share `SMOOTHING`. A score that starts at 0 therefore needs four readings to
pass its limit, and one spike is never enough.
"""
_LEAST_READINGS_TO_LEARN = 20
_ON_TIME = 1.05
"""A reading that comes within this many usual intervals counts as coming after exactly one interval."""


@inline_kernel
def drift_allowance(spreads: Floats, watched: float, learning: float) -> float:
    """Return the variance that drift may have added. It is capped, or it would in time hide any fault."""
    return min(spreads[DRIFT] ** 2 * max(watched - learning, 0.0), spreads[NOISE] ** 2)


@inline_kernel
def watched_step(passed: float, learning: float) -> float:
    """Return how much of the time between two readings counts as watched."""
    return min(passed, learning / _LEAST_READINGS_TO_LEARN)


@inline_kernel
def variance_for_learning(noise: float, scatter: float) -> float:
    """Return the variance of independent readings that would teach as much as these, which may be autocorrelated."""
    return max(noise**2, scatter**2 * (2.0 - SMOOTHING) / SMOOTHING)


@inline_kernel
def score_view(
    settings: Floats, spreads: Floats, view: Singles, residual: float, offset: float, allowed: float, intervals: float
) -> float:
    """Score a residual, from which the unit's `offset` has been taken. Return its swing, or NaN if it has none.

    `allowed` is the variance of the error in the expected value. `intervals` is the time since the last residual, in
    usual intervals.
    """
    previous = view[LAST] - offset
    view[LAST] = residual + offset
    swing = math.nan
    if spreads[SWING_SIZE] > 0.0 and not math.isnan(previous):
        swing = _score_swing(settings[LIMIT], spreads, view, residual, previous, allowed, intervals)

    sd = math.sqrt((view[SWING_FACTOR] * spreads[SCATTER]) ** 2 + allowed)
    reach = _CLIP * settings[LIMIT] * sd
    if view[LOW] < view[HIGH]:  # The score has to keep its place among the accepted levels when the sd changes.
        view[SCORE] *= view[SCORE_SD] / sd
    view[SCORE_SD] = sd
    view[SCORE] += SMOOTHING * (_within(residual, view[LOW] - reach, view[HIGH] + reach) / sd - view[SCORE])

    unusual = UNUSUAL_SDS * math.sqrt((view[SWING_FACTOR] * spreads[NOISE]) ** 2 + allowed)
    change = residual - view[LEVEL]
    last_change = previous - view[LEVEL]
    has_stepped = abs(change) > unusual and abs(last_change) > unusual and change * last_change > 0.0
    view[LEVEL] += change if has_stepped else SMOOTHING * _within(change, -unusual, unusual)
    return swing


@inline_kernel
def _score_swing(
    limit: float, spreads: Floats, view: Singles, residual: float, previous: float, allowed: float, intervals: float
) -> float:
    """Score the part of a residual that the previous residual did not foretell, and return its swing.

    The swing is √(|that part| / its usual sd) / MEAN_ROOT − 1. For a healthy sensor, its mean is 0.
    """
    kept = spreads[MEMORY] if intervals < _ON_TIME else spreads[MEMORY] ** intervals
    usual_variance = spreads[SWING_SIZE] ** 2 * (1.0 - kept**2) / (1.0 - spreads[MEMORY] ** 2)
    size = math.sqrt(view[SWING_FACTOR] ** 2 * usual_variance + (1.0 - kept) ** 2 * allowed)
    unforeseen = residual - kept * previous
    accepted_level = _within(view[LEVEL], view[LOW], view[HIGH])
    swing = math.sqrt(abs(unforeseen - (1.0 - kept) * accepted_level) / size) / MEAN_ROOT - 1.0
    usual = 1.0 + max(view[SWING_OFFSET], 0.0)  # A unit may be noisier than the fleet. A quieter unit gains nothing.
    sds = ((1.0 + swing) / usual - 1.0) / math.sqrt(spreads[SWING_SCATTER] ** 2 + view[SWING_VARIANCE])
    view[SWING_SCORE] += SMOOTHING * (min(sds, _CLIP * limit) - view[SWING_SCORE])

    # A shift raises that score too. The swing about the present level tells the two faults apart.
    about_level = math.sqrt(abs(unforeseen - (1.0 - kept) * view[LEVEL]) / size) / MEAN_ROOT / usual - 1.0
    view[SWING_LEVEL] += SMOOTHING * min(about_level - view[SWING_LEVEL], 2.0 + view[SWING_LEVEL])
    return swing


@inline_kernel
def learn_swing(settings: Floats, spreads: Floats, view: Singles, swing: float) -> None:
    """Learn how much this unit usually swings, while it is still learning."""
    noise = math.sqrt(variance_for_learning(ROOT_SD, spreads[SWING_SCATTER]))
    surprise = swing - view[SWING_OFFSET]
    variance = view[SWING_VARIANCE] + noise**2
    if view[VIEW_WATCHED] <= settings[LEARNING] and abs(surprise) < UNUSUAL_SDS * math.sqrt(variance):
        view[SWING_OFFSET] += view[SWING_VARIANCE] * surprise / variance
        view[SWING_VARIANCE] *= noise**2 / variance


@inline_kernel
def score_jump(settings: Floats, spreads: Floats, view: Singles, residual: float, passed: float) -> None:
    """Score a wandering sensor against the level that it has slowly come to.

    A sensor that has wandered far could otherwise jump by any amount, as long as it landed near its first level.
    """
    if spreads[DRIFT] == 0.0 and spreads[SCATTER] < spreads[NOISE] / 2:
        return
    reach = _CLIP * settings[LIMIT]
    sds = _within((residual - view[TRACK]) / view[SCORE_SD], -reach, reach)
    view[JUMP_SCORE] += SMOOTHING * (sds - view[JUMP_SCORE])
    if max(abs(sds), abs(view[JUMP_SCORE])) < settings[LIMIT] / 2:
        view[TRACK] += watched_step(passed, settings[LEARNING]) / settings[LEARNING] * (residual - view[TRACK])


@inline_kernel
def level_score(view: Singles) -> float:
    """Return a view's score, counted from the nearest level that is normal or accepted."""
    return view[SCORE] - _within(view[SCORE], view[LOW] / view[SCORE_SD], view[HIGH] / view[SCORE_SD])


@inline_kernel
def worst_of_view(view: Singles) -> float:
    """Return the greater of a view's scores for its level and for its swing."""
    return max(abs(level_score(view)), view[SWING_SCORE])


@inline_kernel
def worst_alone(views: Singles) -> float:
    """Return the greatest score that a sensor has by itself."""
    return max(worst_of_view(views[ALONE]), abs(views[ALONE, JUMP_SCORE]))


@inline_kernel
def worst_score(views: Singles) -> float:
    """Return the greatest of all a sensor's scores."""
    return max(worst_alone(views), worst_of_view(views[GIVEN_OTHERS]))


@inline_kernel
def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
