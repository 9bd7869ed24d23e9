"""The filter's prediction step: what the passing of time does to a unit."""

from __future__ import annotations

import math
from typing import NamedTuple

from monitor.model.arrays import ModelArrays
from monitor.posterior.gaussian import add_multiple, packed_index
from monitor.posterior.state import Units
from monitor.posterior.time_scale import acceleration, is_linear, transformed_time_gained
from monitor.support.compiled import Floats, Record, Records, inline_kernel

_MOST_PIECES = 24


class Scratch(NamedTuple):
    """Working space that one event's update shares between the filters of the bank."""

    variants: Records
    """[node, signal]"""
    speeds: Floats
    weights: Floats
    roots: Floats
    """These three are by signal."""
    noise: Floats
    """[signal, signal]: the covariance to add, at unit diffusion."""


@inline_kernel
def advance(model: ModelArrays, units: Units, slot: int, elapsed: float, scratch: Scratch) -> None:
    """Age a unit's bank of filters by `elapsed`, in its current state and at its current covariates."""
    life, clocks = units.lives[slot], units.clocks[slot]
    severity = model.severities[life.state]
    note_conditions(model, units.stresses[slot], scratch)
    for node in range(len(model.nodes)):
        mean, covariance, variants = units.mean[slot, node], units.covariance[slot, node], scratch.variants[node]
        is_new_scale = node == 0 or model.time_scale_varies
        advance_filter(model, mean, covariance, variants, clocks, elapsed, severity, True, is_new_scale, scratch)
    for j in range(len(clocks)):
        clocks[j] += scratch.speeds[j] * elapsed
    life.age += elapsed


@inline_kernel
def note_conditions(model: ModelArrays, stresses: Floats, scratch: Scratch) -> None:
    """Put the factors by which the stresses speed up each clock, and each rate, in the working space."""
    for j in range(len(model.signals)):
        scratch.speeds[j] = acceleration(model.time_effects[j], stresses)
        scratch.weights[j] = acceleration(model.rate_effects[j], stresses)


@inline_kernel
def advance_filter(
    model: ModelArrays,
    mean: Floats,
    covariance: Floats,
    variants: Records,
    clocks: Floats,
    elapsed: float,
    severity: float,
    is_wearing: bool,
    is_new_scale: bool,
    scratch: Scratch,
) -> None:
    """One filter's prediction step. With ΔΛ the transformed time that passes,

        level += (rate + rate_per_severity · severity) · exp(rate_effects · stresses) · ΔΛ + diffusion · B(ΔΛ)

    A healthy unit has no rate per severity and no wander. ΔΛ is that of the last call unless `is_new_scale`.
    """
    if is_new_scale:
        for j in range(len(clocks)):
            scratch.noise[j, j] = transformed_time_gained(variants[j], clocks[j], scratch.speeds[j] * elapsed)
        if model.correlated:
            _shared_transformed_time(variants, clocks, elapsed, scratch)
    for j in range(len(clocks)):
        signal, transformed = model.signals[j], scratch.noise[j, j]
        exposure = transformed * scratch.weights[j]
        add_multiple(mean, covariance, j, signal.rate, exposure)
        if is_wearing:
            add_multiple(mean, covariance, j, signal.rate_per_severity, exposure * severity)
            if signal.wander > 0.0:
                _add_wander(covariance, j, signal, transformed, exposure)
    add_diffusion(model, covariance, variants, scratch.noise)


@inline_kernel
def add_diffusion(model: ModelArrays, covariance: Floats, variants: Records, noise: Floats) -> None:
    """Add Brownian noise to the levels. Only the lower triangle of `noise` is read."""
    for j in range(len(variants)):
        covariance[packed_index(j, j)] += variants[j].diffusion ** 2 * noise[j, j]
        for i in range(j if model.correlated else 0):
            shared = model.correlation[j, i] * variants[j].diffusion * variants[i].diffusion * noise[j, i]
            covariance[packed_index(j, i)] += shared


@inline_kernel
def _add_wander(covariance: Floats, j: int, signal: Record, transformed: float, exposure: float) -> None:
    """The rate takes a random walk, and the level integrates it."""
    variance = signal.wander**2 * transformed
    covariance[packed_index(signal.rate, signal.rate)] += variance
    covariance[packed_index(j, signal.rate)] += variance * exposure / 2.0
    covariance[packed_index(j, j)] += variance * exposure * exposure / 3.0


@inline_kernel
def _shared_transformed_time(variants: Records, clocks: Floats, elapsed: float, scratch: Scratch) -> None:
    """∫ √(dΛ_i dΛ_j) for each pair of signals.

    One piece is exact while the time scales keep their proportions. Otherwise the pieces are shortest
    at the start, where a power of age changes fastest.
    """
    pieces = _pieces(variants, clocks, elapsed, scratch.speeds)
    for j in range(len(variants)):
        for i in range(j):
            scratch.noise[j, i] = 0.0
    for piece in range(pieces):
        start, end = elapsed * (piece / pieces) ** 2, elapsed * ((piece + 1) / pieces) ** 2
        for j in range(len(variants)):
            speed = scratch.speeds[j]
            scratch.roots[j] = math.sqrt(
                transformed_time_gained(variants[j], clocks[j] + speed * start, speed * (end - start))
            )
            for i in range(j):
                scratch.noise[j, i] += scratch.roots[j] * scratch.roots[i]


@inline_kernel
def _pieces(variants: Records, clocks: Floats, elapsed: float, speeds: Floats) -> int:
    """How finely to cut an interval, by how much the slopes of the time scales change in it."""
    alike, bend = True, 0.0
    for j in range(len(variants)):
        scale, advanced = variants[j], speeds[j] * elapsed
        same_pace = is_linear(scale) or (clocks[j] == clocks[0] and speeds[j] == speeds[0])
        alike = alike and scale.power == variants[0].power and scale.growth == variants[0].growth and same_pace
        bend = max(bend, abs(scale.growth) * advanced)
        if scale.power != 1.0:
            bend = max(bend, abs(scale.power - 1.0) * advanced / max(clocks[j], 1e-300))
    return 1 if alike else 1 + int(min(20.0 * bend, _MOST_PIECES - 1))
