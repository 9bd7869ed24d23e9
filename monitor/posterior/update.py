"""This module applies encoded events to units. Both the live stream and the likelihood for fitting run through it.

A unit's *slot* is its index in the arrays of state. The *bank* is a set of Kalman filters, one for each of several
values of the unit's nonlinear parameters. Each filter is a *node*. The *trail* is a fixed number of past readings,
spread over the life.
"""

from __future__ import annotations

import numpy as np

from monitor.model.arrays import ModelArrays
from monitor.posterior.ageing import Scratch, advance
from monitor.posterior.agreement import OUTLIERS_IN_A_STEP
from monitor.posterior.environment import enter_state, set_stresses
from monitor.posterior.gaussian import packed_index
from monitor.posterior.mixture import log_prior
from monitor.posterior.modes import note_contrast
from monitor.posterior.onset import advance_hypotheses, start_healthy
from monitor.posterior.onset_readings import update_hypotheses
from monitor.posterior.pace import note_reading
from monitor.posterior.readings import FOR_FORECAST, JUDGING, LIVE, REUSING_VERDICTS, TRACED, VALUE, update_bank
from monitor.posterior.repairs import repair_bank, repair_hypotheses
from monitor.posterior.sensors import count_repeats, note_silences
from monitor.posterior.state import (
    FIRST_SEEN,
    INSTALLED,
    JOINED_WORN,
    LAST_VALUE,
    MENDED,
    RENEWED,
    STRESS_INTEGRAL,
    STRESS_TIME,
    TIMES_SEEN,
    UNKNOWN_STATE,
    Units,
)
from monitor.posterior.steps import (
    NOT_RENEWED,
    age_if_renewed,
    believe_growing_outliers,
    change_sensors,
    clear_flags,
    forget_last_reading,
    shows_mend,
)
from monitor.posterior.trail import clear_trail, extend_trail
from monitor.posterior.variants import variants_at
from monitor.support.compiled import Floats, Records, inline_kernel, kernel, long_kernel

# An encoded event is a row of floats with these columns. ELAPSED counts from the unit's last event.
# DETAIL is a state or an age. From VALUES on come readings, stresses or efficiencies, NaN where absent.
# A change of sensors has a number for each signal that it touches.
# Where sensors are corrected for covariates, a reading's values are followed by the stresses that came with it.
KIND, SLOT, ELAPSED, DETAIL, VALUES = range(5)
CREATE, INSTALL, READING, ENVIRONMENT, REPAIR, FAILURE, SENSOR_CHANGE, INSPECTION, BELIEVE_OUTLIERS = range(9)

NO_TRACE = np.zeros((0, 0, TRACED))


def apply_events(model: ModelArrays, units: Units, events: Floats, trace: Floats, reuse_verdicts: bool) -> None:
    """Apply events in order. They have been validated, so nothing here can fail.

    Unless it is empty, `trace` receives [event, signal, what is traced of a reading]. Fitting passes the trace back
    with `reuse_verdicts`, so that the outliers stay the same while the parameters move.
    """
    apply = _apply_with_onset if len(model.onset) else _apply_to_bank  # Only the kernel that is used gets compiled.
    if len(trace):
        apply(model, units, events, trace, REUSING_VERDICTS if reuse_verdicts else JUDGING)
    else:
        apply(model, units, events, np.zeros((1, len(model.signals), TRACED)), LIVE)


@long_kernel
def _apply_to_bank(model: ModelArrays, units: Units, events: Floats, trace: Floats, mode: int) -> None:
    _bank_loop(model, units, events, trace, mode, _new_scratch(model, model.nodes))


@long_kernel
def _apply_with_onset(model: ModelArrays, units: Units, events: Floats, trace: Floats, mode: int) -> None:
    _onset_loop(model, units, events, trace, mode, _new_scratch(model, np.zeros(units.mean.shape[1])))


@kernel
def _new_scratch(model: ModelArrays, positions: Floats) -> Scratch:
    """Allocate working space for one filter at each of these positions in the bank."""
    signals = len(model.signals)
    filters = len(positions)
    vectors = np.zeros((3, signals))
    noise = np.zeros((signals, signals, filters))
    variants = variants_at(model, positions)
    by_filter = np.zeros((5, filters))
    log_priors = np.zeros(len(model.nodes))
    if len(log_priors) > 1:
        for node in range(len(log_priors)):
            log_priors[node] = log_prior(model, model.nodes[node])
    return Scratch(variants, vectors[0], vectors[1], vectors[2], noise, by_filter, log_priors, np.full(filters, np.nan))


@inline_kernel
def _bank_loop(model: ModelArrays, units: Units, events: Floats, trace: Floats, mode: int, scratch: Scratch) -> None:
    """Apply events under a model without onset.

    A reading that shows a renewal is applied a second time, as the first reading of the new life.
    """
    row = 0
    renewed_age = NOT_RENEWED
    while row < len(events):
        event = events[row]
        traces = trace[min(row, len(trace) - 1)]
        slot = int(event[SLOT])
        is_mended = event[KIND] == READING and mode == LIVE and shows_mend(model, units, slot, event[VALUES:])
        elapsed = _before_ageing(model, units, event, renewed_age, is_mended, scratch.variants)
        if elapsed > 0.0:
            advance(model, units, slot, elapsed, scratch)
        is_reading = _after_ageing(model, units, event)
        event_mode = FOR_FORECAST if event[KIND] == BELIEVE_OUTLIERS else mode
        if is_reading or event_mode == FOR_FORECAST:
            for j in range(len(model.signals)):
                update_bank(model, units, slot, j, event[VALUES:], traces[j], event_mode, scratch)
        if is_reading:
            _after_reading(model, units, event, traces, mode, is_mended)
        elif event[KIND] == REPAIR:
            repair_bank(model, units, slot, event[VALUES:], scratch)
        elif event[KIND] == BELIEVE_OUTLIERS:
            believe_growing_outliers(model, units, slot, scratch.variants)
        renewed_age = _renewed_age(model, units, event, mode)
        if renewed_age == NOT_RENEWED:
            row += 1


@inline_kernel
def _onset_loop(model: ModelArrays, units: Units, events: Floats, trace: Floats, mode: int, scratch: Scratch) -> None:
    """Apply events under a model with onset. A reading that shows a renewal is applied twice, as in `_bank_loop`."""
    row = 0
    renewed_age = NOT_RENEWED
    while row < len(events):
        event = events[row]
        traces = trace[min(row, len(trace) - 1)]
        slot = int(event[SLOT])
        is_mended = event[KIND] == READING and mode == LIVE and shows_mend(model, units, slot, event[VALUES:])
        elapsed = _before_ageing(model, units, event, renewed_age, is_mended, scratch.variants)
        if event[KIND] == CREATE or event[KIND] == INSTALL or renewed_age != NOT_RENEWED or is_mended:
            start_healthy(units, slot)
        if elapsed > 0.0:
            advance_hypotheses(model, units, slot, elapsed, scratch)
        is_reading = _after_ageing(model, units, event)
        event_mode = FOR_FORECAST if event[KIND] == BELIEVE_OUTLIERS else mode
        if is_reading or event_mode == FOR_FORECAST:
            for j in range(len(model.signals)):
                update_hypotheses(model, units, slot, j, event[VALUES:], traces[j], event_mode, scratch)
        if is_reading:
            _after_reading(model, units, event, traces, mode, is_mended)
        elif event[KIND] == REPAIR:
            repair_hypotheses(model, units, slot, event[VALUES:], scratch)
        renewed_age = _renewed_age(model, units, event, mode)
        if renewed_age == NOT_RENEWED:
            row += 1


@inline_kernel
def _before_ageing(
    model: ModelArrays, units: Units, event: Floats, renewed_age: float, is_mended: bool, variants: Records
) -> float:
    """Count the time under the present conditions, start a new life if one is due, and return the time to age by."""
    slot = int(event[SLOT])
    is_renewed = renewed_age != NOT_RENEWED
    life = units.lives[slot]
    elapsed = 0.0 if is_renewed else event[ELAPSED]
    if event[KIND] == CREATE:
        _forget_environment(units, slot)
    elif life.state != UNKNOWN_STATE:
        units.holding_times[slot, life.state] += elapsed
        life.time_in_state += elapsed
    if is_mended:  # A mend need not make the unit new, so this reading is judged as that of a unit first seen.
        _start_life(model, units, slot, variants)
        life.origin = FIRST_SEEN
        return 0.0
    if event[KIND] == CREATE or event[KIND] == INSTALL or is_renewed:
        was_never_worn = life.origin == JOINED_WORN and life.trail_length <= OUTLIERS_IN_A_STEP and not life.failed
        is_replaced = is_renewed and not was_never_worn
        _start_life(model, units, slot, variants)
        life.origin = RENEWED if is_replaced else INSTALLED if event[KIND] == INSTALL else FIRST_SEEN
        return renewed_age if is_renewed else event[DETAIL]
    for covariate in range(units.stress_history.shape[1]):
        if units.stresses[slot, covariate] != 0.0:  # A stress is 0 until it is reported.
            units.stress_history[slot, covariate, STRESS_INTEGRAL] += units.stresses[slot, covariate] * elapsed
            units.stress_history[slot, covariate, STRESS_TIME] += elapsed
    return 0.0 if life.failed else elapsed


@inline_kernel
def _after_ageing(model: ModelArrays, units: Units, event: Floats) -> bool:
    """Apply the event's conditions and flags, and return whether the event is a reading to learn from."""
    kind = event[KIND]
    slot = int(event[SLOT])
    life = units.lives[slot]
    if (kind == READING or kind == ENVIRONMENT) and event[DETAIL] != UNKNOWN_STATE:  # noqa: SIM109
        enter_state(model, units, slot, int(event[DETAIL]))
    if kind == ENVIRONMENT:
        set_stresses(units.stresses[slot], event[VALUES:])
    elif kind == FAILURE:
        life.failed = True
        life.new_readings = 0
    elif kind == SENSOR_CHANGE:
        change_sensors(model, units, slot, event[VALUES:])
    elif kind == REPAIR:
        for j in range(len(model.signals)):
            forget_last_reading(model, units, slot, j)
    elif kind == INSPECTION:
        for j in range(len(model.signals)):
            clear_flags(units, slot, j)
    elif kind == READING and len(model.correction_terms):
        set_stresses(units.stresses[slot], event[VALUES + len(model.stuck_after) :])
    if kind != READING or life.failed:
        return False
    count_repeats(event[VALUES:], units.repeats[slot])
    return True


@inline_kernel
def _after_reading(model: ModelArrays, units: Units, event: Floats, traces: Floats, mode: int, is_mended: bool) -> None:
    slot = int(event[SLOT])
    life = units.lives[slot]
    if is_mended:
        life.origin = MENDED
    if mode != REUSING_VERDICTS:  # The likelihood needs none of this bookkeeping.
        note_silences(event[VALUES:], units.silences[slot], life.age - life.read_at)
        note_reading(life)
        extend_trail(units, slot, traces)
    if model.has_modes:
        note_contrast(units.contrast[slot], traces[0, VALUE], traces[1, VALUE])


@inline_kernel
def _renewed_age(model: ModelArrays, units: Units, event: Floats, mode: int) -> float:
    """Return the new part's age if a live reading shows a renewal that nobody logged, or else NOT_RENEWED."""
    if event[KIND] != READING or mode != LIVE:
        return NOT_RENEWED
    return age_if_renewed(model, units, int(event[SLOT]), event[VALUES:])


@inline_kernel
def _forget_environment(units: Units, slot: int) -> None:
    units.lives[slot].state = UNKNOWN_STATE
    units.lives[slot].time_in_state = 0.0
    for covariate in range(units.stresses.shape[1]):
        units.stresses[slot, covariate] = 0.0
    for left in range(units.transitions.shape[1]):
        units.holding_times[slot, left] = 0.0
        for entered in range(units.transitions.shape[2]):
            units.transitions[slot, left, entered] = 0.0


@inline_kernel
def _start_life(model: ModelArrays, units: Units, slot: int, variants: Records) -> None:
    """Reset a unit to the prior of a new life. What is known of its operating states is kept."""
    life = units.lives[slot]
    life.age = life.anchored_at = life.log_density_constant = life.read_at = life.cadence = 0.0
    life.doubted_since = 0.0
    life.new_readings = 0
    life.failed = life.may_be_renewed = False
    clear_trail(units, slot)
    life.start_severity = model.severities[life.state]
    for j in range(len(model.signals)):
        units.clocks[slot, j] = units.anchor_clocks[slot, j] = units.jump_ages[slot, j] = 0.0
        steps = units.steps[slot, j]
        steps.first_error = steps.first_clock = steps.last_value = steps.last_error = steps.last_clock = 0.0
        steps.shock = steps.before_shock = steps.unexplained = steps.offset = steps.offset_variance = 0.0
        steps.awaits_offset = steps.has_been_read = steps.spikes = steps.leads = 0
        for part in range(units.residual_stats.shape[2]):
            units.residual_stats[slot, j, part] = 0.0
    for channel in range(units.repeats.shape[1]):
        units.repeats[slot, channel, LAST_VALUE] = units.repeats[slot, channel, TIMES_SEEN] = 0.0
        for part in range(units.silences.shape[2]):
            units.silences[slot, channel, part] = 0.0
    for covariate in range(units.stress_history.shape[1]):
        for part in (STRESS_INTEGRAL, STRESS_TIME):
            units.stress_history[slot, covariate, part] = 0.0
    for part in range(units.contrast.shape[1]):
        units.contrast[slot, part] = 0.0
    for node in range(units.evidence.shape[1]):
        units.evidence[slot, node, 0] = units.evidence[slot, node, 1] = 0.0
    for node in range(units.mean.shape[1]):
        for position in range(len(model.prior_mean)):
            units.mean[slot, node, position] = model.prior_mean[position]
        for j in range(len(model.signals)):
            shift = variants[node, j].initial_shift
            units.mean[slot, node, j] += shift
            units.mean[slot, node, model.signals[j].anchor] += shift
        for row in range(len(model.prior_covariance)):
            for column in range(row + 1):
                units.covariance[slot, node, packed_index(row, column)] = model.prior_covariance[row, column]
