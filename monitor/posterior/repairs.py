"""Imperfect repairs. All four effects move the level toward an anchor: X ← A + w · (X − A)."""

from __future__ import annotations

import math

from monitor.compiled import Floats, step
from monitor.model.arrays import ModelArrays
from monitor.posterior.clock import wear_at
from monitor.posterior.gaussian import add_multiple, multiply
from monitor.posterior.state import UNKNOWN_STATE, Units
from monitor.posterior.wear import Scratch, add_diffusion


@step
def repair(model: ModelArrays, units: Units, slot: int, efficiencies: Floats, scratch: Scratch) -> None:
    """Apply a repair (Wang, eq. 9, 11, 19 and 21). An efficiency of NaN stands for the model's."""
    life = units.lives[slot]
    count = len(model.signals)
    _weigh(model, units, slot, efficiencies, scratch)
    offset = 0.0 if life.state == UNKNOWN_STATE else model.severities[life.state] - life.start_severity
    for node in range(len(scratch.factors)):
        mean, covariance = units.mean[slot, node], units.covariance[slot, node]
        for j in range(count):
            signal, kept = model.signals[j], scratch.weights[j]
            # The filter's level includes the state's offset, which is not wear and is not repaired.
            multiply(mean, covariance, j, kept)
            add_multiple(mean, covariance, j, signal.anchor, 1.0 - kept)
            add_multiple(mean, covariance, j, signal.jump_per_severity, (1.0 - kept) * offset)
            covariance[j, j] += signal.repair_noise**2
        add_diffusion(model, covariance, scratch.factors[node], scratch.noise)
        for j in range(count if model.repair_moves_anchor else 0):
            signal = model.signals[j]
            multiply(mean, covariance, signal.anchor, 0.0)
            add_multiple(mean, covariance, signal.anchor, j, 1.0)
            add_multiple(mean, covariance, signal.anchor, signal.jump_per_severity, -offset)
    if model.repair_moves_anchor:
        life.anchored_at = life.age
        for j in range(count):
            units.anchor_clocks[slot, j] = units.clocks[slot, j]
    life.failed = False


@step
def _weigh(model: ModelArrays, units: Units, slot: int, efficiencies: Floats, scratch: Scratch) -> None:
    """Find each signal's w. An age reduction also sets its clock back, and adds a Brownian bridge's noise."""
    for j in range(len(model.signals)):
        signal = model.signals[j]
        kept = 1.0 - (signal.efficiency if math.isnan(efficiencies[j]) else efficiencies[j])
        scratch.roots[j] = 0.0
        if model.repair_reduces_age:
            clock, anchor = units.clocks[slot, j], units.anchor_clocks[slot, j]
            virtual_age = anchor + kept * (clock - anchor)
            span = wear_at(signal, clock) - wear_at(signal, anchor)
            if span > 0.0:
                kept = (wear_at(signal, virtual_age) - wear_at(signal, anchor)) / span
                scratch.roots[j] = math.sqrt(max(kept * (1.0 - kept) * span, 0.0))
            units.clocks[slot, j] = virtual_age
        scratch.weights[j] = kept
        for i in range(j + 1):
            scratch.noise[j, i] = scratch.roots[j] * scratch.roots[i]
