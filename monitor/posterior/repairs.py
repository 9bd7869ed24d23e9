"""This module applies imperfect repairs, which undo only some of the wear.

Each of the four kinds of repair effect moves the level X toward an *anchor* A, and keeps a share w of the distance:

    X ← A + w · (X − A)

The anchor starts as the level when new, and some effects move it at each repair. A signal's *clock* is its effective
age. The *bank* is a set of Kalman filters, one for each of several values of the unit's nonlinear parameters. Each
filter is a *node*.
"""

from __future__ import annotations

import math

from monitor.model.arrays import ModelArrays
from monitor.posterior.ageing import Scratch, add_diffusion
from monitor.posterior.gaussian import add_multiple, multiply, packed_index
from monitor.posterior.onset import note_variants
from monitor.posterior.state import ANCHOR_CLOCK, CLOCK, PROGRESS, SETBACK, UNKNOWN_STATE, Units
from monitor.posterior.steps import clear_flags
from monitor.posterior.time_scale import transformed_time_gained
from monitor.support.compiled import Floats, Record, inline_kernel


@inline_kernel
def repair_bank(model: ModelArrays, units: Units, slot: int, efficiencies: Floats, scratch: Scratch) -> None:
    """Apply a repair to the bank (Wang, eq. 9, 11, 19 and 21). An efficiency of NaN stands for the model's value."""
    clocks = units.clocks[slot]
    anchors = units.anchor_clocks[slot]
    for node in range(len(model.nodes)):
        _repair_filter(model, units, slot, node, clocks, anchors, efficiencies, scratch)
    _finish_filters(model, units, slot, len(model.nodes), scratch)
    _repair_clocks(model, clocks, anchors, efficiencies)
    _note_repair(model, units, slot)


@inline_kernel
def repair_hypotheses(model: ModelArrays, units: Units, slot: int, efficiencies: Floats, scratch: Scratch) -> None:
    """Apply a repair under each hypothesis about onset. Wear that has begun goes on after the repair."""
    count = units.hypotheses.shape[1] - 1
    for index in range(count):
        clocks = units.hypothesis_clocks[slot, index, CLOCK]
        anchors = units.hypothesis_clocks[slot, index, ANCHOR_CLOCK]
        note_variants(model, units.hypotheses[slot], index, scratch)
        _repair_filter(model, units, slot, index, clocks, anchors, efficiencies, scratch)
        _repair_clocks(model, clocks, anchors, efficiencies)
    _finish_filters(model, units, slot, count, scratch)
    _note_repair(model, units, slot)


@inline_kernel
def _repair_filter(
    model: ModelArrays,
    units: Units,
    slot: int,
    index: int,
    clocks: Floats,
    anchors: Floats,
    efficiencies: Floats,
    scratch: Scratch,
) -> None:
    """Move each level of one filter toward its anchor.

    An age reduction also adds the noise of a Brownian bridge, which is left in the working space.
    """
    mean, covariance = units.mean[slot, index : index + 1], units.covariance[slot, index : index + 1]
    for j in range(len(model.signals)):
        signal = model.signals[j]
        variant = scratch.variants[index, j]
        since = clocks[j] - anchors[j]
        kept = _kept(signal, efficiencies[j])
        scratch.roots[j] = 0.0
        span = transformed_time_gained(variant, anchors[j], since) if model.repair_reduces_age else 0.0
        if span > 0.0:
            kept = transformed_time_gained(variant, anchors[j], kept * since) / span
            scratch.roots[j] = math.sqrt(max(kept * (1.0 - kept) * span, 0.0))
        for i in range(j + 1):
            scratch.noise[j, i, index] = scratch.roots[j] * scratch.roots[i]
        multiply(mean, covariance, j, kept)
        add_multiple(mean, covariance, j, signal.anchor, 1.0 - kept)
        add_multiple(mean, covariance, j, signal.jump_per_severity, (1.0 - kept) * _offset(model, units, slot))
        covariance[0, packed_index(j, j)] += signal.repair_noise**2


@inline_kernel
def _finish_filters(model: ModelArrays, units: Units, slot: int, count: int, scratch: Scratch) -> None:
    """Add the bridge's noise to the first `count` filters, and move their anchors if the effect calls for it."""
    means, covariances = units.mean[slot, :count], units.covariance[slot, :count]
    add_diffusion(model, covariances, scratch)
    if model.repair_moves_anchor:
        for j in range(len(model.signals)):
            signal = model.signals[j]
            multiply(means, covariances, signal.anchor, 0.0)
            add_multiple(means, covariances, signal.anchor, j, 1.0)
            add_multiple(means, covariances, signal.anchor, signal.jump_per_severity, -_offset(model, units, slot))


@inline_kernel
def _offset(model: ModelArrays, units: Units, slot: int) -> float:
    """Return the change in severity since the start of life.

    The filter's level includes an offset in proportion to this change. That offset is not wear, and is not repaired.
    """
    life = units.lives[slot]
    return 0.0 if life.state == UNKNOWN_STATE else model.severities[life.state] - life.start_severity


@inline_kernel
def _repair_clocks(model: ModelArrays, clocks: Floats, anchors: Floats, efficiencies: Floats) -> None:
    for j in range(len(clocks)):
        if model.repair_reduces_age:
            clocks[j] = anchors[j] + _kept(model.signals[j], efficiencies[j]) * (clocks[j] - anchors[j])
        if model.repair_moves_anchor:
            anchors[j] = clocks[j]


@inline_kernel
def _note_repair(model: ModelArrays, units: Units, slot: int) -> None:
    life = units.lives[slot]
    for j in range(len(model.signals)):
        units.residual_stats[slot, j, SETBACK] = units.residual_stats[slot, j, PROGRESS] = 0.0
        clear_flags(units, slot, j)
    if model.repair_moves_anchor:
        life.anchored_at = life.age
    life.failed = False
    life.repairs += 1


@inline_kernel
def _kept(signal: Record, efficiency: float) -> float:
    """Return the share of the wear or age that a repair leaves."""
    return 1.0 - (signal.efficiency if math.isnan(efficiency) else efficiency)
