"""The filter's prediction step: what the passing of time does to a unit."""

from __future__ import annotations

import math
from typing import NamedTuple

from monitor.compiled import Floats, Record, step
from monitor.model.arrays import ModelArrays
from monitor.posterior.clock import acceleration, is_linear, wear_gained
from monitor.posterior.gaussian import add_multiple
from monitor.posterior.state import Units

_MOST_PIECES = 24


class Scratch(NamedTuple):
    """Working space that one event's update shares between the filters of the bank."""

    factors: Floats
    """[node]: the bank's diffusion factors."""
    speeds: Floats
    weights: Floats
    roots: Floats
    """These three are by signal."""
    noise: Floats
    """[signal, signal]: the covariance to add, at unit diffusion."""


@step
def diffusion_at(signal: Record, factor: float) -> float:
    """A signal's diffusion at one value of the unit's factor."""
    return signal.diffusion + signal.diffusion_per_factor * (factor - 1.0)


@step
def advance(model: ModelArrays, units: Units, slot: int, elapsed: float, scratch: Scratch) -> None:
    """Age a unit by `elapsed`, in its current state and at its current covariates."""
    life, clocks = units.lives[slot], units.clocks[slot]
    count = len(model.signals)
    for j in range(count):
        scratch.speeds[j] = acceleration(model.time_effects[j], units.stresses[slot])
    if model.correlated:
        _shared_wear(model, clocks, elapsed, scratch)
    for j in range(count):
        signal = model.signals[j]
        wear = wear_gained(signal, clocks[j], scratch.speeds[j] * elapsed)
        clocks[j] += scratch.speeds[j] * elapsed
        scratch.noise[j, j] = wear
        scratch.weights[j] = wear * acceleration(model.rate_effects[j], units.stresses[slot])

    severity = model.severities[life.state]
    for node in range(len(scratch.factors)):
        mean, covariance = units.mean[slot, node], units.covariance[slot, node]
        for j in range(count):
            signal = model.signals[j]
            add_multiple(mean, covariance, j, signal.rate, scratch.weights[j])
            add_multiple(mean, covariance, j, signal.rate_per_severity, scratch.weights[j] * severity)
        add_diffusion(model, covariance, scratch.factors[node], scratch.noise)
    life.age += elapsed


@step
def add_diffusion(model: ModelArrays, covariance: Floats, factor: float, noise: Floats) -> None:
    """Add Brownian noise to the levels. Only the lower triangle of `noise` is read."""
    for j in range(len(model.signals)):
        diffusion = diffusion_at(model.signals[j], factor)
        covariance[j, j] += diffusion * diffusion * noise[j, j]
        for i in range(j if model.correlated else 0):
            shared = model.correlation[j, i] * diffusion * diffusion_at(model.signals[i], factor) * noise[j, i]
            covariance[j, i] += shared
            covariance[i, j] += shared


@step
def _shared_wear(model: ModelArrays, clocks: Floats, elapsed: float, scratch: Scratch) -> None:
    """∫ √(dΛ_i dΛ_j) for each pair of signals.

    One piece is exact while the time scales keep their proportions. Otherwise the pieces are shortest
    at the start, where a power of age changes fastest.
    """
    count = len(model.signals)
    pieces = _pieces(model, clocks, elapsed, scratch.speeds)
    for j in range(count):
        for i in range(j):
            scratch.noise[j, i] = 0.0
    for piece in range(pieces):
        start, end = elapsed * (piece / pieces) ** 2, elapsed * ((piece + 1) / pieces) ** 2
        for j in range(count):
            signal, speed = model.signals[j], scratch.speeds[j]
            scratch.roots[j] = math.sqrt(wear_gained(signal, clocks[j] + speed * start, speed * (end - start)))
            for i in range(j):
                scratch.noise[j, i] += scratch.roots[j] * scratch.roots[i]


@step
def _pieces(model: ModelArrays, clocks: Floats, elapsed: float, speeds: Floats) -> int:
    """How finely to cut an interval, by how much the slopes of the time scales change in it."""
    first = model.signals[0]
    alike, bend = True, 0.0
    for j in range(len(model.signals)):
        signal, advanced = model.signals[j], speeds[j] * elapsed
        same_pace = is_linear(signal) or (clocks[j] == clocks[0] and speeds[j] == speeds[0])
        alike = alike and signal.power == first.power and signal.growth == first.growth and same_pace
        bend = max(bend, abs(signal.growth) * advanced)
        if signal.power != 1.0:
            bend = max(bend, abs(signal.power - 1.0) * advanced / max(clocks[j], 1e-300))
    return 1 if alike else 1 + int(min(20.0 * bend, _MOST_PIECES - 1))
