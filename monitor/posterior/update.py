"""Applying encoded events to units. The stream and the likelihood for fitting both run through here."""

from __future__ import annotations

import numpy as np

from monitor.compiled import Floats, Records, kernel, step
from monitor.model.arrays import ModelArrays
from monitor.posterior.environment import enter_state, set_stresses
from monitor.posterior.gaussian import at
from monitor.posterior.modes import note_contrast
from monitor.posterior.onset import advance_hypotheses, start_healthy
from monitor.posterior.onset_readings import update_hypotheses
from monitor.posterior.pace import note_reading
from monitor.posterior.readings import ERROR, TRACED, VALUE, update_bank
from monitor.posterior.repairs import repair_bank, repair_hypotheses
from monitor.posterior.sensors import count_repeats
from monitor.posterior.state import LAST_VALUE, STRESS_INTEGRAL, STRESS_TIME, TIMES_SEEN, UNKNOWN_STATE, Units
from monitor.posterior.trail import clear_trail, extend_trail
from monitor.posterior.variants import variants_at
from monitor.posterior.wear import Scratch, advance

# An encoded event is a row of floats with these columns. ELAPSED counts from the unit's last event.
# DETAIL is a state or an age. From VALUES on come readings, stresses or efficiencies, NaN where absent.
# Where sensors are corrected for covariates, a reading's values are followed by the stresses that came with it.
KIND, SLOT, ELAPSED, DETAIL, VALUES = range(5)
CREATE, INSTALL, READING, ENVIRONMENT, REPAIR, FAILURE = range(6)

NO_TRACE = np.zeros((0, 0, TRACED))


def apply_events(model: ModelArrays, units: Units, events: Floats, trace: Floats, reuse_verdicts: bool) -> None:
    """Apply events in order. They have been validated, so nothing here can fail.

    `trace`, unless empty, receives [event, signal, what is traced of a reading]. Fitting passes it back with
    `reuse_verdicts`, so that the outliers stay the same while the parameters move.
    """
    apply = _apply_with_onset if len(model.onset) else _apply_to_bank  # only the one that is needed gets compiled
    apply(model, units, events, trace if len(trace) else np.zeros((1, len(model.signals), TRACED)), reuse_verdicts)


@kernel
def _apply_to_bank(model: ModelArrays, units: Units, events: Floats, trace: Floats, reuse_verdicts: bool) -> None:
    _bank_loop(model, units, events, trace, reuse_verdicts, _new_scratch(model))


@kernel
def _apply_with_onset(model: ModelArrays, units: Units, events: Floats, trace: Floats, reuse_verdicts: bool) -> None:
    _onset_loop(model, units, events, trace, reuse_verdicts, _new_scratch(model))


@kernel
def _new_scratch(model: ModelArrays) -> Scratch:
    count = len(model.signals)
    vectors = np.zeros((3, count))
    return Scratch(variants_at(model, model.nodes), vectors[0], vectors[1], vectors[2], np.zeros((count, count)))


@step
def _bank_loop(
    model: ModelArrays, units: Units, events: Floats, trace: Floats, reuse_verdicts: bool, scratch: Scratch
) -> None:
    for row in range(len(events)):
        event, traces = events[row], trace[min(row, len(trace) - 1)]
        slot, elapsed = int(event[SLOT]), _before_ageing(model, units, event, scratch.variants)
        if elapsed > 0.0:
            advance(model, units, slot, elapsed, scratch)
        if _after_ageing(model, units, event):
            for j in range(len(model.signals)):
                update_bank(model, units, slot, j, event[VALUES:], traces[j], reuse_verdicts)
            _after_reading(model, units, slot, traces)
        elif event[KIND] == REPAIR:
            repair_bank(model, units, slot, event[VALUES:], scratch)


@step
def _onset_loop(
    model: ModelArrays, units: Units, events: Floats, trace: Floats, reuse_verdicts: bool, scratch: Scratch
) -> None:
    for row in range(len(events)):
        event, traces = events[row], trace[min(row, len(trace) - 1)]
        slot, elapsed = int(event[SLOT]), _before_ageing(model, units, event, scratch.variants)
        if event[KIND] == CREATE or event[KIND] == INSTALL:
            start_healthy(units, slot)
        if elapsed > 0.0:
            advance_hypotheses(model, units, slot, elapsed, scratch)
        if _after_ageing(model, units, event):
            for j in range(len(model.signals)):
                update_hypotheses(model, units, slot, j, event[VALUES:], traces[j], reuse_verdicts)
            _after_reading(model, units, slot, traces)
        elif event[KIND] == REPAIR:
            repair_hypotheses(model, units, slot, event[VALUES:], scratch)


@step
def _before_ageing(model: ModelArrays, units: Units, event: Floats, variants: Records) -> float:
    """Note the time spent under the present conditions, and start a new life. Returns the time by which to age."""
    slot, elapsed = int(event[SLOT]), event[ELAPSED]
    life = units.lives[slot]
    if event[KIND] == CREATE:
        _forget_environment(units, slot)
    elif life.state != UNKNOWN_STATE:
        units.holding_times[slot, life.state] += elapsed
    if event[KIND] == CREATE or event[KIND] == INSTALL:
        _start_life(model, units, slot, variants)
        return event[DETAIL]
    for covariate in range(units.stress_history.shape[1]):
        if units.stresses[slot, covariate] != 0.0:  # it is 0 until it is reported
            units.stress_history[slot, covariate, STRESS_INTEGRAL] += units.stresses[slot, covariate] * elapsed
            units.stress_history[slot, covariate, STRESS_TIME] += elapsed
    return 0.0 if life.failed else elapsed


@step
def _after_ageing(model: ModelArrays, units: Units, event: Floats) -> bool:
    """Take on the event's conditions. Returns whether it is a reading to learn from."""
    kind, slot = event[KIND], int(event[SLOT])
    if (kind == READING or kind == ENVIRONMENT) and event[DETAIL] != UNKNOWN_STATE:  # noqa: SIM109
        enter_state(model, units, slot, int(event[DETAIL]))
    if kind == ENVIRONMENT:
        set_stresses(units.stresses[slot], event[VALUES:])
    elif kind == FAILURE:
        units.lives[slot].failed = True
    elif kind == READING and len(model.correction_terms):
        set_stresses(units.stresses[slot], event[VALUES + len(model.stuck_after) :])
    if kind != READING or units.lives[slot].failed:
        return False
    count_repeats(event[VALUES:], units.repeats[slot])
    return True


@step
def _after_reading(model: ModelArrays, units: Units, slot: int, traces: Floats) -> None:
    note_reading(units.lives[slot])
    extend_trail(units, slot, traces)
    if model.has_modes:
        first, second = traces[0], traces[1]
        forecast = (first[VALUE] - first[ERROR] + second[VALUE] - second[ERROR]) / 2
        note_contrast(units.contrast[slot], forecast, second[VALUE] - first[VALUE])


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
    for covariate in range(units.stress_history.shape[1]):
        units.stress_history[slot, covariate, STRESS_INTEGRAL] = units.stress_history[slot, covariate, STRESS_TIME] = (
            0.0
        )
    for part in range(units.contrast.shape[1]):
        units.contrast[slot, part] = 0.0
    for node in range(units.evidence.shape[1]):
        units.evidence[slot, node, 0] = units.evidence[slot, node, 1] = 0.0
    for node in range(units.mean.shape[1]):
        for position in range(len(model.prior_mean)):
            units.mean[slot, node, position] = model.prior_mean[position]
        for j in range(len(model.signals)):
            shift = variants[min(node, len(variants) - 1), j].initial_shift  # hypotheses about onset have none
            units.mean[slot, node, j] += shift
            units.mean[slot, node, model.signals[j].anchor] += shift
        for row in range(len(model.prior_covariance)):
            for column in range(row + 1):
                units.covariance[slot, node, at(row, column)] = model.prior_covariance[row, column]
