"""This module is the filter's prediction step, which ages a unit as time passes.

The *bank* is a set of Kalman filters, one for each of several values of the unit's nonlinear parameters. Each filter is
a *node*. A signal's *clock* is its effective age.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from monitor.model.arrays import ModelArrays
from monitor.posterior.gaussian import add_multiple, packed_index
from monitor.posterior.state import Units
from monitor.posterior.time_scale import acceleration, is_linear, rate_factor, transformed_time_gained
from monitor.support.compiled import Floats, Record, Records, inline_kernel

_MOST_PIECES = 24


class Scratch(NamedTuple):
    """This is the working space for one event's update."""

    variants: Records
    """[filter, signal] holds the time scale and the diffusion."""
    speeds: Floats
    """[signal] holds the factor by which the stresses speed up the clock."""
    accelerations: Floats
    """[signal] holds the factor by which the stresses and the repairs raise the rate."""
    roots: Floats
    """[signal] holds √ΔΛ while the covariances between signals are worked out."""
    noise: Floats
    """[signal, signal, filter] holds the covariance to add, at unit diffusion. Only the lower triangle is read."""
    by_filter: Floats
    """[5, filter] provides five rows for temporary values."""
    log_priors: Floats
    """[node] holds the log of the prior density, up to a constant."""
    log_speeds: Floats
    """[filter] holds the log speeds for which `variants` was filled in, in a model with onset. They start as NaN."""


@inline_kernel
def advance(model: ModelArrays, units: Units, slot: int, elapsed: float, scratch: Scratch) -> None:
    """Age a unit's bank of filters by `elapsed`, in its current state and at its current covariates."""
    life = units.lives[slot]
    clocks = units.clocks[slot]
    noise = scratch.noise
    note_conditions(model, units.stresses[slot], life.repairs, scratch)
    for node in range(len(model.nodes) if model.time_scale_varies else 1):
        note_transformed_time(model, node, clocks, elapsed, scratch)
    if not model.time_scale_varies:
        for j in range(len(clocks)):
            for i in range(j + 1):
                for node in range(1, len(model.nodes)):
                    noise[j, i, node] = noise[j, i, 0]
    advance_filters(model, units.mean[slot], units.covariance[slot], model.severities[life.state], 0, scratch)
    for j in range(len(clocks)):
        clocks[j] += scratch.speeds[j] * elapsed
    life.age += elapsed


@inline_kernel
def note_conditions(model: ModelArrays, stresses: Floats, repairs: int, scratch: Scratch) -> None:
    """Put the factors by which each clock and each rate are sped up in the working space."""
    for j in range(len(model.signals)):
        scratch.speeds[j] = acceleration(model.time_effects[j], stresses)
        scratch.accelerations[j] = rate_factor(model, j, stresses, repairs)


@inline_kernel
def note_transformed_time(model: ModelArrays, index: int, clocks: Floats, elapsed: float, scratch: Scratch) -> None:
    """Put the transformed time ΔΛ that passes for one filter in the working space, as its `noise`."""
    for j in range(len(clocks)):
        advanced = scratch.speeds[j] * elapsed
        scratch.noise[j, j, index] = transformed_time_gained(scratch.variants[index, j], clocks[j], advanced)
    if model.correlated:
        _shared_transformed_time(index, clocks, elapsed, scratch)


@inline_kernel
def advance_filters(
    model: ModelArrays, means: Floats, covariances: Floats, severity: float, healthy: int, scratch: Scratch
) -> None:
    """Make the prediction step, once each filter's ΔΛ is in the working space.

        level += (rate + rate_per_severity · severity) · rate_factor · ΔΛ + diffusion · B(ΔΛ)

    The first `healthy` filters have no rate per severity and no wander.
    """
    exposures = scratch.by_filter[0]
    by_severity = scratch.by_filter[1]
    for j in range(len(model.signals)):
        signal = model.signals[j]
        transformed = scratch.noise[j, j]
        for index in range(len(means)):
            exposures[index] = transformed[index] * scratch.accelerations[j]
            by_severity[index] = exposures[index] * severity if index >= healthy else 0.0
        add_multiple(means, covariances, j, signal.rate, exposures)
        if severity != 0.0:
            add_multiple(means, covariances, j, signal.rate_per_severity, by_severity)
        if signal.wander > 0.0:
            for index in range(healthy, len(means)):
                _add_wander(covariances[index], j, signal, transformed[index], exposures[index])
    add_diffusion(model, covariances, scratch)


@inline_kernel
def add_diffusion(model: ModelArrays, covariances: Floats, scratch: Scratch) -> None:
    """Add Brownian noise to the levels."""
    for j in range(len(model.signals)):
        for i in range(0 if model.correlated else j, j + 1):
            for index in range(len(covariances)):
                variants = scratch.variants[index]
                shared = model.correlation[j, i] * variants[j].diffusion * variants[i].diffusion
                covariances[index, packed_index(j, i)] += shared * scratch.noise[j, i, index]


@inline_kernel
def _add_wander(covariance: Floats, j: int, signal: Record, transformed: float, exposure: float) -> None:
    """Add the covariance of a rate that takes a random walk, and of the level that integrates the rate."""
    variance = signal.wander**2 * transformed
    covariance[packed_index(signal.rate, signal.rate)] += variance
    covariance[packed_index(j, signal.rate)] += variance * exposure / 2.0
    covariance[packed_index(j, j)] += variance * exposure * exposure / 3.0


@inline_kernel
def _shared_transformed_time(index: int, clocks: Floats, elapsed: float, scratch: Scratch) -> None:
    """Put ∫ √(dΛ_i dΛ_j) in the working space for each pair of signals.

    One piece is exact while the time scales keep their proportions. Otherwise the pieces are shortest
    at the start, where a power of age changes fastest.
    """
    variants = scratch.variants[index]
    pieces = _pieces(variants, clocks, elapsed, scratch.speeds)
    for j in range(len(variants)):
        for i in range(j):
            scratch.noise[j, i, index] = 0.0
    for piece in range(pieces):
        start, end = elapsed * (piece / pieces) ** 2, elapsed * ((piece + 1) / pieces) ** 2
        for j in range(len(variants)):
            speed = scratch.speeds[j]
            transformed = scratch.noise[j, j, index]
            if pieces > 1:
                transformed = transformed_time_gained(variants[j], clocks[j] + speed * start, speed * (end - start))
            scratch.roots[j] = math.sqrt(transformed)
            for i in range(j):
                scratch.noise[j, i, index] += scratch.roots[j] * scratch.roots[i]


@inline_kernel
def _pieces(variants: Records, clocks: Floats, elapsed: float, speeds: Floats) -> int:
    """Return into how many pieces to cut an interval, judging by how much the slopes of the time scales change."""
    alike = True
    bend = 0.0
    for j in range(len(variants)):
        scale = variants[j]
        advanced = speeds[j] * elapsed
        same_pace = is_linear(scale) or (clocks[j] == clocks[0] and speeds[j] == speeds[0])
        alike = alike and scale.power == variants[0].power and scale.growth == variants[0].growth and same_pace
        bend = max(bend, abs(scale.growth) * advanced)
        if scale.power != 1.0:
            bend = max(bend, abs(scale.power - 1.0) * advanced / max(clocks[j], 1e-300))
    return 1 if alike else 1 + int(min(20.0 * bend, _MOST_PIECES - 1))
