"""Applying encoded events to units. The stream and the likelihood for fitting both run through here."""

from __future__ import annotations

import numpy as np

from monitor.compiled import Floats, Records, kernel, step
from monitor.model.arrays import ModelArrays
from monitor.posterior.environment import enter_state, set_stresses
from monitor.posterior.gaussian import at
from monitor.posterior.pace import note_reading
from monitor.posterior.readings import read
from monitor.posterior.repairs import repair
from monitor.posterior.state import LAST_VALUE, TIMES_SEEN, UNKNOWN_STATE, Units
from monitor.posterior.trail import clear_trail, extend_trail
from monitor.posterior.variants import variants_at
from monitor.posterior.wear import Scratch, advance

# An encoded event is a row of floats with these columns. ELAPSED counts from the unit's last event.
# DETAIL is a state or an age. From VALUES on come readings, stresses or efficiencies, NaN where absent.
KIND, SLOT, ELAPSED, DETAIL, VALUES = range(5)
CREATE, INSTALL, READING, ENVIRONMENT, REPAIR, FAILURE = range(6)

NO_TRACE = np.zeros((0, 0, 4))


@kernel
def apply_events(model: ModelArrays, units: Units, events: Floats, trace: Floats, judged: bool) -> None:
    """Apply events in order. They have been validated, so nothing here can fail.

    `trace`, unless empty, receives [event, signal, what `read` traces]. Fitting passes it back as
    `judged`, so that the outliers stay the same while the parameters move.
    """
    count = len(model.signals)
    vectors, variants = np.zeros((3, count)), variants_at(model, model.nodes)
    scratch = Scratch(variants, vectors[0], vectors[1], vectors[2], np.zeros((count, count)))
    _apply_all(model, units, events, trace if len(trace) else np.zeros((1, count, 4)), judged, scratch)


@step
def _apply_all(model: ModelArrays, units: Units, events: Floats, trace: Floats, judged: bool, scratch: Scratch) -> None:
    for row in range(len(events)):
        event = events[row]
        kind, slot, elapsed, values = int(event[KIND]), int(event[SLOT]), event[ELAPSED], event[VALUES:]
        life = units.lives[slot]
        if kind == CREATE:
            _forget_environment(units, slot)
        elif life.state != UNKNOWN_STATE:
            units.holding_times[slot, life.state] += elapsed
        if kind in (CREATE, INSTALL):
            _start_life(model, units, slot, scratch.variants)
            elapsed = event[DETAIL]
        if elapsed > 0.0 and not life.failed:
            advance(model, units, slot, elapsed, scratch)

        if kind in (READING, ENVIRONMENT) and event[DETAIL] != UNKNOWN_STATE:
            enter_state(model, units, slot, int(event[DETAIL]))
        if kind == READING and not life.failed:
            for j in range(len(model.signals)):
                read(model, units, slot, j, values, trace[min(row, len(trace) - 1), j], judged)
            note_reading(life)
            extend_trail(units, slot, trace[min(row, len(trace) - 1)])
        elif kind == ENVIRONMENT:
            set_stresses(units.stresses[slot], values)
        elif kind == REPAIR:
            repair(model, units, slot, values, scratch)
        elif kind == FAILURE:
            life.failed = True


@step
def _forget_environment(units: Units, slot: int) -> None:
    units.lives[slot].state = UNKNOWN_STATE
    for covariate in range(units.stresses.shape[1]):
        units.stresses[slot, covariate] = 0.0
    for left in range(units.transitions.shape[1]):
        units.holding_times[slot, left] = 0.0
        for entered in range(units.transitions.shape[2]):
            units.transitions[slot, left, entered] = 0.0


@step
def _start_life(model: ModelArrays, units: Units, slot: int, variants: Records) -> None:
    life = units.lives[slot]
    life.age = life.anchored_at = life.log_density_constant = life.read_at = life.cadence = 0.0
    life.failed = False
    clear_trail(units, slot)
    life.start_severity = model.severities[life.state]
    for j in range(len(model.signals)):
        units.clocks[slot, j] = units.anchor_clocks[slot, j] = 0.0
        for part in range(units.watch.shape[2]):
            units.watch[slot, j, part] = 0.0
    for channel in range(units.repeats.shape[1]):
        units.repeats[slot, channel, LAST_VALUE] = units.repeats[slot, channel, TIMES_SEEN] = 0.0
    for node in range(units.mean.shape[1]):
        units.evidence[slot, node, 0] = units.evidence[slot, node, 1] = 0.0
        for position in range(len(model.prior_mean)):
            units.mean[slot, node, position] = model.prior_mean[position]
        for j in range(len(model.signals)):
            units.mean[slot, node, j] += variants[node, j].initial_shift
            units.mean[slot, node, model.signals[j].anchor] += variants[node, j].initial_shift
        for row in range(len(model.prior_covariance)):
            for column in range(row + 1):
                units.covariance[slot, node, at(row, column)] = model.prior_covariance[row, column]
