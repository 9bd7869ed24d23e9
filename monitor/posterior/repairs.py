"""Imperfect repairs. All four effects move the level toward an anchor: X ← A + w · (X − A)."""

from __future__ import annotations

import math

from monitor.compiled import Floats, Record, Records, step
from monitor.model.arrays import ModelArrays
from monitor.posterior.clock import wear_gained
from monitor.posterior.gaussian import add_multiple, at, multiply
from monitor.posterior.state import HELD_BACK, PROGRESS, SETBACK, UNKNOWN_STATE, Units
from monitor.posterior.wear import Scratch, add_diffusion


@step
def repair(model: ModelArrays, units: Units, slot: int, efficiencies: Floats, scratch: Scratch) -> None:
    """Apply a repair (Wang, eq. 9, 11, 19 and 21). An efficiency of NaN stands for the model's."""
    life, clocks, anchors = units.lives[slot], units.clocks[slot], units.anchor_clocks[slot]
    count = len(model.signals)
    offset = 0.0 if life.state == UNKNOWN_STATE else model.severities[life.state] - life.start_severity
    for node in range(len(model.nodes)):
        mean, covariance = units.mean[slot, node], units.covariance[slot, node]
        _weigh(model, scratch.variants[node], clocks, anchors, efficiencies, scratch)
        for j in range(count):
            signal, kept = model.signals[j], scratch.weights[j]
            # The filter's level includes the state's offset, which is not wear and is not repaired.
            multiply(mean, covariance, j, kept)
            add_multiple(mean, covariance, j, signal.anchor, 1.0 - kept)
            add_multiple(mean, covariance, j, signal.jump_per_severity, (1.0 - kept) * offset)
            covariance[at(j, j)] += signal.repair_noise**2
        add_diffusion(model, covariance, scratch.variants[node], scratch.noise)
        for j in range(count if model.repair_moves_anchor else 0):
            signal = model.signals[j]
            multiply(mean, covariance, signal.anchor, 0.0)
            add_multiple(mean, covariance, signal.anchor, j, 1.0)
            add_multiple(mean, covariance, signal.anchor, signal.jump_per_severity, -offset)
    for j in range(count):
        units.watch[slot, j, HELD_BACK] = units.watch[slot, j, SETBACK] = units.watch[slot, j, PROGRESS] = 0.0
        if model.repair_reduces_age:
            clocks[j] = anchors[j] + _kept(model.signals[j], efficiencies[j]) * (clocks[j] - anchors[j])
        if model.repair_moves_anchor:
            life.anchored_at, anchors[j] = life.age, clocks[j]
    life.failed, life.repairs = False, life.repairs + 1


@step
def _kept(signal: Record, efficiency: float) -> float:
    return 1.0 - (signal.efficiency if math.isnan(efficiency) else efficiency)


@step
def _weigh(
    model: ModelArrays, variants: Records, clocks: Floats, anchors: Floats, efficiencies: Floats, scratch: Scratch
) -> None:
    """Find each signal's w. An age reduction also adds a Brownian bridge's noise."""
    for j in range(len(model.signals)):
        kept, scratch.roots[j] = _kept(model.signals[j], efficiencies[j]), 0.0
        span = wear_gained(variants[j], anchors[j], clocks[j] - anchors[j]) if model.repair_reduces_age else 0.0
        if span > 0.0:
            kept = wear_gained(variants[j], anchors[j], kept * (clocks[j] - anchors[j])) / span
            scratch.roots[j] = math.sqrt(max(kept * (1.0 - kept) * span, 0.0))
        scratch.weights[j] = kept
        for i in range(j + 1):
            scratch.noise[j, i] = scratch.roots[j] * scratch.roots[i]
