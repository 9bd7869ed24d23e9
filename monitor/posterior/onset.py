"""This module tracks the onset of wear by weighted hypotheses, each of which has its own Kalman filter.

Hypothesis 0 is that the unit is healthy. The others say when wear began and how fast it runs: the speed's log-normal
prior is reduced to a few values, called *nodes*, and each node has a few hypotheses. Let S be the survival function of
the onset's Weibull law. When a time Δ passes, each node k gains a hypothesis that wear has just begun:

    weight born at speed node k = weight healthy · (1 − S(age + Δ) / S(age)) · prior weight of k

To make room for the new hypothesis, the node's two most similar hypotheses are merged.
The last filter of a unit is working space.
"""

from __future__ import annotations

import math

from monitor.model.arrays import ModelArrays
from monitor.posterior.ageing import Scratch, advance_filters, note_conditions, note_transformed_time
from monitor.posterior.gaussian import blend, multiply, packed_index
from monitor.posterior.state import ANCHOR_CLOCK, CLOCK, JOINED_WORN, LOG_SPEED, ONSET_AGE, WEIGHT, Units
from monitor.posterior.time_scale import clock_of_progress
from monitor.posterior.variants import healthy_variant, worn_variant
from monitor.support.compiled import Floats, Record, Records, inline_kernel

HEALTHY = 0
NEGLIGIBLE = 1e-12
"""A hypothesis with less than this weight is dropped."""
LEAST_HEALTHY = 1e-100
"""The healthy hypothesis is never dropped, and keeps at least this weight."""
_BIRTHS_IN_A_LIFE = 40.0
"""A long gap between events is cut into pieces, about this many to the onset's scale. Each piece adds hypotheses."""
_MOST_BIRTHS = 4
"""A gap is cut into at most this many pieces."""
_HEALTHY_THOUGH_HIGH = 0.05
"""This is the chance that a unit which joins far above a new unit's level merely has a high baseline."""
_ALIKE_SPEEDS = 0.1
"""Hypotheses whose rates of wear will differ by this share are as far apart as levels that differ by one sd."""


@inline_kernel
def start_healthy(units: Units, slot: int) -> None:
    """Begin a life with all the weight on the healthy hypothesis. Every filter must already hold the prior."""
    for index in range(units.hypotheses.shape[1]):
        for part in range(units.hypotheses.shape[2]):
            units.hypotheses[slot, index, part] = 0.0
        for j in range(units.hypothesis_clocks.shape[3]):
            units.hypothesis_clocks[slot, index, CLOCK, j] = units.hypothesis_clocks[slot, index, ANCHOR_CLOCK, j] = 0.0
    units.hypotheses[slot, HEALTHY, WEIGHT] = 1.0


@inline_kernel
def cumulative_hazard(onset: Record, age: float) -> float:
    """Return the cumulative hazard of onset, −log S(age) = (age / scale)^shape."""
    return min(age / onset.scale, 1e6) ** onset.shape


@inline_kernel
def log_speed_at(onset: Record, deviate: float, onset_age: float) -> float:
    """Return the log speed of wear, speed_sd · deviate − speed_exponent · log(onset age / scale)."""
    if onset.speed_exponent == 0.0:
        return onset.speed_sd * deviate
    relative_age = min(max(onset_age / onset.scale, 0.02), 50.0)
    return onset.speed_sd * deviate - onset.speed_exponent * math.log(relative_age)


@inline_kernel
def set_variants(model: ModelArrays, hypotheses: Floats, index: int, variants: Records) -> None:
    """Fill in each signal's time scale and diffusion under one hypothesis."""
    for j in range(len(model.signals)):
        if index == HEALTHY:
            healthy_variant(model.signals[j], variants[j])
        else:
            worn_variant(model.signals[j], math.exp(hypotheses[index, LOG_SPEED]), variants[j])


@inline_kernel
def note_variants(model: ModelArrays, hypotheses: Floats, index: int, scratch: Scratch) -> None:
    """Put a hypothesis's variants in the working space, unless they are there already, as its speed seldom changes."""
    if scratch.log_speeds[index] != hypotheses[index, LOG_SPEED]:
        set_variants(model, hypotheses, index, scratch.variants[index])
        scratch.log_speeds[index] = hypotheses[index, LOG_SPEED]


@inline_kernel
def advance_hypotheses(model: ModelArrays, units: Units, slot: int, elapsed: float, scratch: Scratch) -> None:
    """Age a unit by `elapsed`. Wear may begin in the middle of each piece of that time, and pause at its end."""
    life = units.lives[slot]
    onset = model.onset[0]
    hypotheses = units.hypotheses[slot]
    note_conditions(model, units.stresses[slot], life.repairs, scratch)
    pieces = 1 + int(min(_BIRTHS_IN_A_LIFE * elapsed / onset.scale, _MOST_BIRTHS - 1))
    span = elapsed / pieces
    spans = scratch.by_filter[2]
    for _ in range(pieces):
        for index in range(len(spans)):
            if index == HEALTHY:
                spans[index] = span / 2
            else:
                spans[index] = span if hypotheses[index, WEIGHT] > 0.0 else 0.0
        _advance_each(model, units, slot, spans, scratch)
        for index in range(1, len(spans)):
            spans[index] = 0.0
        hazard = cumulative_hazard(onset, life.age + span) - cumulative_hazard(onset, life.age)
        born = -hypotheses[HEALTHY, WEIGHT] * math.expm1(-hazard)
        if born > NEGLIGIBLE:
            hypotheses[HEALTHY, WEIGHT] = max(hypotheses[HEALTHY, WEIGHT] - born, LEAST_HEALTHY)
            for node in range(len(model.speed_nodes)):
                spans[_give_birth(model, units, slot, node, life.age + span / 2, born)] = span / 2
        _advance_each(model, units, slot, spans if born > NEGLIGIBLE else spans[:1], scratch)
        if onset.pause_rate > 0.0:
            _pause(model, units, slot, span)
        life.age += span


@inline_kernel
def begin_worn(model: ModelArrays, units: Units, slot: int, j: int, value: float, scratch: Scratch) -> None:
    """Start the hypotheses of a unit that joins part worn, with signal j at `value`.

    The unit is made at least as old as the onset's scale, and its wear may run at any speed.
    """
    life = units.lives[slot]
    hypotheses = units.hypotheses[slot]
    signal = model.signals[j]
    added = max(model.onset[0].scale - life.age, 0.0)
    life.age += added
    life.read_at += added
    life.origin = JOINED_WORN
    for index in range(len(hypotheses)):
        hypotheses[index, WEIGHT] = _HEALTHY_THOUGH_HIGH if index == HEALTHY else 0.0
    for node in range(len(model.speed_nodes)):
        index = _give_birth(model, units, slot, node, life.age, 1.0 - _HEALTHY_THOUGH_HIGH)
        note_variants(model, hypotheses, index, scratch)
        mean = units.mean[slot, index]
        clock = clock_of_progress(scratch.variants[index, j], value - mean[j], mean[signal.rate])
        hypotheses[index, ONSET_AGE] = max(life.age - clock, 0.0)
        for i in range(len(model.signals)):
            units.hypothesis_clocks[slot, index, CLOCK, i] = clock


@inline_kernel
def _advance_each(model: ModelArrays, units: Units, slot: int, spans: Floats, scratch: Scratch) -> None:
    """Age the first `len(spans)` filters, each by its own span."""
    count = min(len(spans), units.hypotheses.shape[1] - 1)
    for index in range(count):
        clocks = units.hypothesis_clocks[slot, index, CLOCK]
        if spans[index] > 0.0:
            note_variants(model, units.hypotheses[slot], index, scratch)
            note_transformed_time(model, index, clocks, spans[index], scratch)
        for j in range(len(clocks)):
            if index != HEALTHY:
                clocks[j] += scratch.speeds[j] * spans[index]
            if not spans[index] > 0.0:
                for i in range(j + 1):
                    scratch.noise[j, i, index] = 0.0
    severity = model.severities[units.lives[slot].state]
    advance_filters(model, units.mean[slot, :count], units.covariance[slot, :count], severity, 1, scratch)


@inline_kernel
def _give_birth(model: ModelArrays, units: Units, slot: int, node: int, age: float, born: float) -> int:
    """Add the hypothesis that wear begins at this age and speed node, and return its index.

    The new filter is a copy of the healthy filter, plus the jump at onset and the rate of wear. The healthy slope
    carries on as a part of the new rate.
    """
    index = _free_index(model, units, slot, node)
    mean = units.mean[slot, index]
    covariance = units.covariance[slot, index]
    hypothesis = units.hypotheses[slot, index]
    blend(mean, covariance, units.mean[slot, HEALTHY], units.covariance[slot, HEALTHY], 1.0)
    hypothesis[WEIGHT] = born * model.speed_weights[node]
    hypothesis[ONSET_AGE] = age
    hypothesis[LOG_SPEED] = log_speed_at(model.onset[0], model.speed_nodes[node], age)
    for j in range(len(model.signals)):
        signal = model.signals[j]
        units.hypothesis_clocks[slot, index, CLOCK, j] = units.hypothesis_clocks[slot, index, ANCHOR_CLOCK, j] = 0.0
        _scale_rate(units, slot, index, signal, carried_share(signal, hypothesis[LOG_SPEED]))
        mean[j] += signal.onset_jump
        covariance[packed_index(j, j)] += signal.onset_jump_sd**2
    for j in range(len(model.signals)):
        mean[model.signals[j].rate] += model.signals[j].wear_rate
        for i in range(j + 1):
            covariance[packed_index(model.signals[j].rate, model.signals[i].rate)] += model.wear_rate_covariance[j, i]
    return index


@inline_kernel
def _scale_rate(units: Units, slot: int, index: int, signal: Record, factor: float) -> None:
    multiply(units.mean[slot, index : index + 1], units.covariance[slot, index : index + 1], signal.rate, factor)


@inline_kernel
def carried_share(signal: Record, log_speed: float) -> float:
    """Return the factor on the healthy rate that keeps the slope unbroken at onset.

    The factor is 0 for a power of age, which has no such slope to match.
    """
    return math.exp(-log_speed) if signal.power == 1.0 else 0.0


@inline_kernel
def _free_index(model: ModelArrays, units: Units, slot: int, node: int) -> int:
    """Return an unused hypothesis of a speed node. If all are in use, merge the two most alike to free one."""
    hypotheses = units.hypotheses[slot]
    count = (len(hypotheses) - 2) // len(model.speed_nodes)
    first = 1 + node * count
    for index in range(first, first + count):
        if hypotheses[index, WEIGHT] == 0.0:
            return index
    kept = first
    merged = first + 1
    least_cost = math.inf
    for index_a in range(first, first + count):
        for index_b in range(index_a + 1, first + count):
            cost = _merging_cost(model, units, slot, index_a, index_b)
            if cost < least_cost:
                kept = index_a
                merged = index_b
                least_cost = cost
    _absorb(units, slot, kept, merged, hypotheses[merged, WEIGHT])
    return merged


@inline_kernel
def _merging_cost(model: ModelArrays, units: Units, slot: int, first: int, second: int) -> float:
    """Return w₁ w₂ / (w₁ + w₂) times a squared distance between two hypotheses' levels, rates and time scales."""
    hypotheses = units.hypotheses[slot]
    means = units.mean[slot]
    covariances = units.covariance[slot]
    distance = 1e-6 + (hypotheses[first, LOG_SPEED] - hypotheses[second, LOG_SPEED]) ** 2 * _ALIKE_SPEEDS**-2
    for j in range(len(model.signals)):
        signal = model.signals[j]
        for position, floor in ((j, signal.noise**2), (signal.rate, 1e-300)):  # With onset, both have a variance.
            element = packed_index(position, position)
            variance = covariances[first, element] + covariances[second, element] + floor
            distance += min((means[first, position] - means[second, position]) ** 2 / variance, 1e6)
        if signal.growth != 0.0 or signal.power != 1.0:
            clock = units.hypothesis_clocks[slot, first, CLOCK, j]
            other_clock = units.hypothesis_clocks[slot, second, CLOCK, j]
            growth = signal.growth * math.exp(hypotheses[first, LOG_SPEED]) if signal.growth else 0.0
            bend = growth + 2.0 * (signal.power - 1.0) / (clock + other_clock + 1e-300)
            distance += (bend * (clock - other_clock) / _ALIKE_SPEEDS) ** 2
    weight = hypotheses[first, WEIGHT]
    other_weight = hypotheses[second, WEIGHT]
    return weight * other_weight / (weight + other_weight) * distance


@inline_kernel
def _absorb(units: Units, slot: int, target: int, source: int, weight: float) -> None:
    """Add `weight` to the target hypothesis, and give the target the moments of its mixture with the source."""
    hypotheses = units.hypotheses[slot]
    clocks = units.hypothesis_clocks[slot]
    hypotheses[target, WEIGHT] += weight
    share = weight / hypotheses[target, WEIGHT]
    mean, covariance = units.mean[slot], units.covariance[slot]
    blend(mean[target], covariance[target], mean[source], covariance[source], share)
    if target == HEALTHY:
        return
    for part in (ONSET_AGE, LOG_SPEED):
        hypotheses[target, part] += share * (hypotheses[source, part] - hypotheses[target, part])
    for kind in (CLOCK, ANCHOR_CLOCK):
        for j in range(clocks.shape[2]):
            clocks[target, kind, j] += share * (clocks[source, kind, j] - clocks[target, kind, j])


@inline_kernel
def _pause(model: ModelArrays, units: Units, slot: int, span: float) -> None:
    """Move weight to the healthy hypothesis, as wear stops at the rate pause_rate · speed.

    A unit that pauses is healthy again at the level that it has reached.
    """
    hypotheses = units.hypotheses[slot]
    pool = units.hypotheses.shape[1] - 1
    hypotheses[pool, WEIGHT] = 0.0
    for index in range(1, pool):
        if hypotheses[index, WEIGHT] > 0.0:
            rate = model.onset[0].pause_rate * math.exp(hypotheses[index, LOG_SPEED])
            paused = -hypotheses[index, WEIGHT] * math.expm1(-rate * span)
            if paused > 0.0:
                _absorb(units, slot, pool, index, paused)
                hypotheses[index, WEIGHT] -= paused
    if hypotheses[pool, WEIGHT] > 0.0:
        mean, covariance = units.mean[slot, pool], units.covariance[slot, pool]
        for signal in model.signals:
            _scale_rate(units, slot, pool, signal, 0.0)
            mean[signal.rate] = signal.healthy_rate
            covariance[packed_index(signal.rate, signal.rate)] = signal.healthy_rate_sd**2
        _absorb(units, slot, HEALTHY, pool, hypotheses[pool, WEIGHT])
        hypotheses[pool, WEIGHT] = 0.0
