"""Imperfect repairs. All four effects move the level toward an anchor: X ← A + w · (X − A)."""

from __future__ import annotations

import math

from monitor.model.arrays import ModelArrays
from monitor.posterior.ageing import Scratch, add_diffusion
from monitor.posterior.gaussian import add_multiple, multiply, packed_index
from monitor.posterior.onset import set_variants
from monitor.posterior.state import ANCHOR_CLOCK, CLOCK, PROGRESS, SETBACK, UNKNOWN_STATE, Units
from monitor.posterior.steps import clear_flags
from monitor.posterior.time_scale import transformed_time_gained
from monitor.support.compiled import Floats, Record, Records, inline_kernel


@inline_kernel
def repair_bank(model: ModelArrays, units: Units, slot: int, efficiencies: Floats, scratch: Scratch) -> None:
    """Apply a repair (Wang, eq. 9, 11, 19 and 21). An efficiency of NaN stands for the model's."""
    clocks, anchors = units.clocks[slot], units.anchor_clocks[slot]
    for node in range(len(model.nodes)):
        _weigh(model, scratch.variants[node], clocks, anchors, efficiencies, scratch)
        _repair_filter(model, units, slot, node, scratch.variants[node], scratch)
    _repair_clocks(model, clocks, anchors, efficiencies)
    _note_repair(model, units, slot)


@inline_kernel
def repair_hypotheses(model: ModelArrays, units: Units, slot: int, efficiencies: Floats, scratch: Scratch) -> None:
    """The same under each hypothesis about onset. Wear that has begun goes on."""
    variants = scratch.variants[0]
    for index in range(units.hypotheses.shape[1] - 1):
        clocks, anchors = (
            units.hypothesis_clocks[slot, index, CLOCK],
            units.hypothesis_clocks[slot, index, ANCHOR_CLOCK],
        )
        set_variants(model, units.hypotheses[slot], index, variants)
        _weigh(model, variants, clocks, anchors, efficiencies, scratch)
        _repair_filter(model, units, slot, index, variants, scratch)
        _repair_clocks(model, clocks, anchors, efficiencies)
    _note_repair(model, units, slot)


@inline_kernel
def _repair_filter(
    model: ModelArrays, units: Units, slot: int, index: int, variants: Records, scratch: Scratch
) -> None:
    life, mean, covariance = units.lives[slot], units.mean[slot, index], units.covariance[slot, index]
    offset = 0.0 if life.state == UNKNOWN_STATE else model.severities[life.state] - life.start_severity
    for j in range(len(model.signals)):
        signal, kept = model.signals[j], scratch.weights[j]
        # The filter's level includes the state's offset, which is not wear and is not repaired.
        multiply(mean, covariance, j, kept)
        add_multiple(mean, covariance, j, signal.anchor, 1.0 - kept)
        add_multiple(mean, covariance, j, signal.jump_per_severity, (1.0 - kept) * offset)
        covariance[packed_index(j, j)] += signal.repair_noise**2
    add_diffusion(model, covariance, variants, scratch.noise)
    if model.repair_moves_anchor:
        for j in range(len(model.signals)):
            signal = model.signals[j]
            multiply(mean, covariance, signal.anchor, 0.0)
            add_multiple(mean, covariance, signal.anchor, j, 1.0)
            add_multiple(mean, covariance, signal.anchor, signal.jump_per_severity, -offset)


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
    return 1.0 - (signal.efficiency if math.isnan(efficiency) else efficiency)


@inline_kernel
def _weigh(
    model: ModelArrays, variants: Records, clocks: Floats, anchors: Floats, efficiencies: Floats, scratch: Scratch
) -> None:
    """Find each signal's w. An age reduction also adds a Brownian bridge's noise."""
    for j in range(len(model.signals)):
        kept, scratch.roots[j] = _kept(model.signals[j], efficiencies[j]), 0.0
        span = (
            transformed_time_gained(variants[j], anchors[j], clocks[j] - anchors[j])
            if model.repair_reduces_age
            else 0.0
        )
        if span > 0.0:
            kept = transformed_time_gained(variants[j], anchors[j], kept * (clocks[j] - anchors[j])) / span
            scratch.roots[j] = math.sqrt(max(kept * (1.0 - kept) * span, 0.0))
        scratch.weights[j] = kept
        for i in range(j + 1):
            scratch.noise[j, i] = scratch.roots[j] * scratch.roots[i]
