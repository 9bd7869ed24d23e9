"""The onset of wear, as weighted hypotheses. Each is a Kalman filter of its own.

Hypothesis 0 is that the unit is healthy. The others say when wear began and how fast it runs: there are a few for
each node of the speed's log-normal prior. As time passes, with S the survival function of the onset's Weibull law,

    weight born at speed node k = weight healthy · (1 − S(age + Δ) / S(age)) · prior weight of k

and the two hypotheses of that node which are most alike are merged to make room.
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
"""A hypothesis of less weight is dropped."""
LEAST_HEALTHY = 1e-100
"""The healthy one never is."""
_BIRTHS_IN_A_LIFE, _MOST_BIRTHS = 40.0, 4
"""A time between events that is long beside the onset's scale is cut into pieces, each with its own birth."""
_HEALTHY_THOUGH_HIGH = 0.05
"""The chance that a unit which joins far above a new one's level just has a high baseline."""
_ALIKE_SPEEDS = 0.1
"""Hypotheses whose rates of wear will differ by this share are as far apart as levels that differ by one sd."""


@inline_kernel
def start_healthy(units: Units, slot: int) -> None:
    """Begin a life. Every filter already has the prior."""
    for index in range(units.hypotheses.shape[1]):
        for part in range(units.hypotheses.shape[2]):
            units.hypotheses[slot, index, part] = 0.0
        for j in range(units.hypothesis_clocks.shape[3]):
            units.hypothesis_clocks[slot, index, CLOCK, j] = units.hypothesis_clocks[slot, index, ANCHOR_CLOCK, j] = 0.0
    units.hypotheses[slot, HEALTHY, WEIGHT] = 1.0


@inline_kernel
def cumulative_hazard(onset: Record, age: float) -> float:
    """−log S(age) = (age / scale)^shape"""
    return min(age / onset.scale, 1e6) ** onset.shape


@inline_kernel
def log_speed_at(onset: Record, deviate: float, onset_age: float) -> float:
    """log speed = speed_sd · deviate − speed_exponent · log(onset age / scale)"""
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
    """The same in the working space, unless they are there already. A hypothesis seldom changes its speed."""
    if scratch.log_speeds[index] != hypotheses[index, LOG_SPEED]:
        set_variants(model, hypotheses, index, scratch.variants[index])
        scratch.log_speeds[index] = hypotheses[index, LOG_SPEED]


@inline_kernel
def advance_hypotheses(model: ModelArrays, units: Units, slot: int, elapsed: float, scratch: Scratch) -> None:
    """Age a unit by `elapsed`. Wear may begin in the middle of each piece of that time, and pause at its end."""
    life, onset, hypotheses = units.lives[slot], model.onset[0], units.hypotheses[slot]
    note_conditions(model, units.stresses[slot], scratch)
    pieces = 1 + int(min(_BIRTHS_IN_A_LIFE * elapsed / onset.scale, _MOST_BIRTHS - 1))
    span = elapsed / pieces
    spans = scratch.by_filter[2]
    for _ in range(pieces):
        for index in range(len(spans)):
            spans[index] = span / 2 if index == HEALTHY else span * (hypotheses[index, WEIGHT] > 0.0)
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
    """For a unit that joins with signal j at this level: wear began at the usual age, and runs at any speed."""
    life, hypotheses, signal = units.lives[slot], units.hypotheses[slot], model.signals[j]
    added = max(model.onset[0].scale - life.age, 0.0)
    life.age, life.read_at, life.origin = life.age + added, life.read_at + added, JOINED_WORN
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
    """Age the first filters, each by its own span."""
    count = min(len(spans), units.hypotheses.shape[1] - 1)
    for index in range(count):
        clocks = units.hypothesis_clocks[slot, index, CLOCK]
        if spans[index] > 0.0:
            note_variants(model, units.hypotheses[slot], index, scratch)
            note_transformed_time(model, index, clocks, spans[index], scratch)
        for j in range(len(clocks)):
            clocks[j] += scratch.speeds[j] * spans[index] * (index != HEALTHY)
            for i in range(0 if spans[index] > 0.0 else j + 1):
                scratch.noise[j, i, index] = 0.0
    severity = model.severities[units.lives[slot].state]
    advance_filters(model, units.mean[slot, :count], units.covariance[slot, :count], severity, 1, scratch)


@inline_kernel
def _give_birth(model: ModelArrays, units: Units, slot: int, node: int, age: float, born: float) -> int:
    """Copy the healthy filter, and add the jump and the rate of wear. The healthy slope carries on within that rate."""
    index = _free_index(model, units, slot, node)
    mean, covariance, hypothesis = units.mean[slot, index], units.covariance[slot, index], units.hypotheses[slot, index]
    blend(mean, covariance, units.mean[slot, HEALTHY], units.covariance[slot, HEALTHY], 1.0)
    hypothesis[WEIGHT], hypothesis[ONSET_AGE] = born * model.speed_weights[node], age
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
    """What the healthy rate is multiplied by, for the slope to be unbroken. A power of age has no such slope."""
    return math.exp(-log_speed) if signal.power == 1.0 else 0.0


@inline_kernel
def _free_index(model: ModelArrays, units: Units, slot: int, node: int) -> int:
    """An unused hypothesis of a speed node; if need be, one that has just been merged into another."""
    hypotheses = units.hypotheses[slot]
    count = (len(hypotheses) - 2) // len(model.speed_nodes)
    first = 1 + node * count
    for index in range(first, first + count):
        if hypotheses[index, WEIGHT] == 0.0:
            return index
    kept, merged, least = first, first + 1, math.inf
    for one in range(first, first + count):
        for other in range(one + 1, first + count):
            cost = _merging_cost(model, units, slot, one, other)
            if cost < least:
                kept, merged, least = one, other, cost
    _absorb(units, slot, kept, merged, hypotheses[merged, WEIGHT])
    return merged


@inline_kernel
def _merging_cost(model: ModelArrays, units: Units, slot: int, one: int, other: int) -> float:
    """w₁ w₂ / (w₁ + w₂) times a squared distance between the levels, the rates and the time scales."""
    hypotheses, means, covariances = units.hypotheses[slot], units.mean[slot], units.covariance[slot]
    distance = 1e-6 + (hypotheses[one, LOG_SPEED] - hypotheses[other, LOG_SPEED]) ** 2 * _ALIKE_SPEEDS**-2
    for j in range(len(model.signals)):
        signal = model.signals[j]
        for position, floor in ((j, signal.noise**2), (signal.rate, 1e-300)):  # both are uncertain under onset
            element = packed_index(position, position)
            variance = covariances[one, element] + covariances[other, element] + floor
            distance += min((means[one, position] - means[other, position]) ** 2 / variance, 1e6)
        if signal.growth != 0.0 or signal.power != 1.0:
            clock, rival = units.hypothesis_clocks[slot, one, CLOCK, j], units.hypothesis_clocks[slot, other, CLOCK, j]
            growth = signal.growth * math.exp(hypotheses[one, LOG_SPEED]) if signal.growth else 0.0
            bend = growth + 2.0 * (signal.power - 1.0) / (clock + rival + 1e-300)
            distance += (bend * (clock - rival) / _ALIKE_SPEEDS) ** 2
    weight, rival_weight = hypotheses[one, WEIGHT], hypotheses[other, WEIGHT]
    return weight * rival_weight / (weight + rival_weight) * distance


@inline_kernel
def _absorb(units: Units, slot: int, target: int, source: int, weight: float) -> None:
    """Give a hypothesis so much more weight, and the moments of its mixture with another."""
    hypotheses, clocks = units.hypotheses[slot], units.hypothesis_clocks[slot]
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
    """Wear stops at the rate pause_rate · speed. The unit is then healthy again at the level that it has reached."""
    hypotheses, pool = units.hypotheses[slot], units.hypotheses.shape[1] - 1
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
            mean[signal.rate], covariance[packed_index(signal.rate, signal.rate)] = (
                signal.healthy_rate,
                signal.healthy_rate_sd**2,
            )
        _absorb(units, slot, HEALTHY, pool, hypotheses[pool, WEIGHT])
        hypotheses[pool, WEIGHT] = 0.0
