"""This module works out how much running time each further repair would buy, along a unit's expected path.

A repair removes the share δ of the wear, and multiplies the rate of wear by φ.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.model.arrays import ModelArrays
from monitor.posterior.mixture import ANY_SIGNAL, Mixture
from monitor.posterior.state import ANCHOR_CLOCK, CLOCK, WEIGHT, Units
from monitor.posterior.time_scale import acceleration, clock_at, rate_factor, transformed_time, transformed_time_gained
from monitor.support.compiled import Floats, Record, Records, inline_kernel, kernel, record_type

COURSE = record_type(floats="level limit anchor clock anchor_clock speed drift kept acceleration power growth gain")


@kernel
def expected_courses(model: ModelArrays, units: Units, slot: int, posterior: Mixture) -> Records:
    """Return each signal's mean path, mirrored to rise, under the unit's usual mix of states.

    A healthy unit gets the path that it would take if wear began now.
    """
    courses = np.zeros(len(model.signals), COURSE)
    life = units.lives[slot]
    likeliest = np.argmax(posterior.weights)
    held = units.holding_times[slot]
    mean = posterior.means[likeliest]
    stresses = units.stresses[slot].copy()
    is_healthy = posterior.onset_ages[likeliest] == math.inf
    for j in range(len(courses)):
        signal = model.signals[j]
        course = courses[j]
        variant = posterior.variants[likeliest, j]
        jump = mean[signal.jump_per_severity] * (model.severities[life.state] - life.start_severity)
        course.level = signal.direction * (mean[j] - jump)
        course.anchor = signal.direction * mean[signal.anchor]
        course.limit = signal.direction * (signal.threshold - jump)
        course.kept = 1.0 - signal.efficiency
        course.acceleration = math.exp(signal.repair_log_factor)
        course.clock = units.clocks[slot, j]
        course.anchor_clock = units.anchor_clocks[slot, j]
        course.power = variant.power
        course.growth = variant.growth
        course.gain = variant.gain
        if len(model.onset):
            hypothesis = np.argmax(units.hypotheses[slot, :, WEIGHT])
            course.clock = units.hypothesis_clocks[slot, hypothesis, CLOCK, j]
            course.anchor_clock = units.hypothesis_clocks[slot, hypothesis, ANCHOR_CLOCK, j]
        if is_healthy:
            course.power = signal.power
            course.growth = signal.growth
        if not signal.can_fail or posterior.failing[likeliest] not in (j, ANY_SIGNAL):
            course.limit = math.inf
        for state in range(max(len(held), 1)):
            share = (
                0.25 / len(held) + 0.75 * (held[state] + 1e-9) / (held.sum() + 1e-9 * len(held)) if len(held) else 1.0
            )
            if len(held):
                for covariate in range(len(stresses)):
                    stress = model.state_stresses[state, covariate]
                    stresses[covariate] = units.stresses[slot, covariate] if math.isnan(stress) else stress
            speed = share * acceleration(model.time_effects[j], stresses)
            rate = mean[signal.rate] + mean[signal.rate_per_severity] * model.severities[state]
            rate += signal.wear_rate if is_healthy else 0.0
            course.speed += speed
            course.drift += speed * signal.direction * rate * rate_factor(model, j, stresses, life.repairs)
        course.drift /= course.speed
    return courses


@kernel
def repair_gains(start: Records, reduces_age: bool, moves_anchor: bool, reserve: float, count: int) -> Floats:
    """Return the time that each of `count` repairs adds, when each is made with `reserve` of life left."""
    courses = start.copy()
    gains = np.zeros(count)
    for number in range(count):
        left = _time_left(courses)
        if left == math.inf:
            break
        running = max(left - reserve, 0.0)
        for course in courses:
            course.level += course.drift * transformed_time_gained(course, course.clock, course.speed * running)
            course.clock += course.speed * running
            _repair(course, reduces_age, moves_anchor)
        gains[number] = min(max(_time_left(courses) - (left - running), 0.0), 1e30)
    return gains


def shares_lost(model: ModelArrays) -> Floats:
    """Return, for each signal, the running time that is lost for each time unit by which a repair comes early.

    An early repair misses that time's wear, but would have left 1 − δ of the wear anyway. The faster wear after a
    repair covers that remainder in a time of (1 − δ) / φ.
    """
    efficiencies = model.signals["efficiency"]
    shares = efficiencies - (1.0 - efficiencies) * np.expm1(-model.signals["repair_log_factor"])
    # A repair that slows the wear may gain by coming early, but work is never advised before the risk calls for it.
    return np.where(shares > 0.0, shares, efficiencies)


@inline_kernel
def _time_left(courses: Records) -> float:
    left = math.inf
    for course in courses:
        if course.drift > 0.0:
            wear = transformed_time(course, course.clock) + max(course.limit - course.level, 0.0) / course.drift
            left = min(left, (clock_at(course, wear) - course.clock) / course.speed)
    return left


@inline_kernel
def _repair(course: Record, reduces_age: bool, moves_anchor: bool) -> None:
    kept = course.kept
    since = course.clock - course.anchor_clock
    if reduces_age and since > 0.0:
        kept = transformed_time_gained(course, course.anchor_clock, kept * since) / transformed_time_gained(
            course, course.anchor_clock, since
        )
        course.clock = course.anchor_clock + course.kept * since
    course.level = course.anchor + kept * (course.level - course.anchor)
    course.drift *= course.acceleration
    if moves_anchor:
        course.anchor = course.level
        course.anchor_clock = course.clock
