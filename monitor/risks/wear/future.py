"""This module describes the conditions that a unit may meet, and how the unit will move between them.

The conditions form a table, with one *row* for each set of operating conditions. A *switch* is a random change of
operating state, and a *stay* is the time between two switches. A signal's *clock* is its effective age, which can run
faster under some conditions than others.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.model.arrays import ModelArrays
from monitor.posterior.environment import set_stresses, transition_posterior
from monitor.posterior.state import UNKNOWN_STATE, Units
from monitor.posterior.time_scale import acceleration, rate_factor
from monitor.support.compiled import Floats, Integers, kernel


class Conditions(NamedTuple):
    """This is a table of operating conditions. Its last row holds the present conditions."""

    severities: Floats
    offsets: Floats
    """[row] holds the severity that jumps go by. It differs from `severities` only while the state is unknown."""
    speeds: Floats
    """[row, signal] holds the factor by which the clock is sped up."""
    accelerations: Floats
    """[row, signal] holds the factor by which the stresses and the unit's past repairs raise the rate."""


class Profiles(NamedTuple):
    """Profiles are known sequences of conditions. Each path follows one profile."""

    weights: Floats
    """[profile] holds the cumulative weights."""
    times: Floats
    """[profile, change] holds the times of the changes. Each profile's last time is infinite."""
    rows: Integers


class Future(NamedTuple):
    """This holds the conditions ahead of a unit, and the law by which they change.

    With no profiles, the unit switches at random among the first rows of `conditions`, which hold one state each.
    """

    conditions: Conditions
    profiles: Profiles
    state: int
    shape: Floats
    exposure: Floats
    averaging: bool
    """This says whether long runs of switches may be averaged."""
    stages: Floats
    """[state] holds the stages of the Erlang holding time. The array is empty if every state has one stage."""
    stages_done: Floats
    """These are the chances that 0, 1, … of the present state's stages are over."""


class Change(NamedTuple):
    """A change is an entry of a schedule, encoded like an environment event."""

    after: float
    state: int
    stresses: Sequence[float]


_EXPONENTIAL = np.zeros(0)
_RANDOM = Profiles(np.zeros(0), np.zeros((0, 1)), np.zeros((0, 1), np.int64))
_STEADY = Profiles(np.ones(1), np.full((1, 1), np.inf), np.zeros((1, 1), np.int64))


def random_future(model: ModelArrays, units: Units, slot: int, stresses: Floats, averaging: bool) -> Future:
    """Return a future in which the state goes on switching, at rates known as well as the unit's history allows."""
    state = int(units.lives[slot]["state"])
    conditions, shape, exposure = conditions_ahead(model, units, slot, stresses, True)
    if not len(shape):
        return Future(conditions, _STEADY, state, shape, exposure, False, _EXPONENTIAL, _EXPONENTIAL)
    stages = _EXPONENTIAL
    done = _EXPONENTIAL
    if max(model.stages.tolist()) > 1:
        stages = model.stages
        done = np.ones(1)
        if state != UNKNOWN_STATE:
            done = _stages_done(int(stages[state]), shape[state], exposure[state], units.lives[slot]["time_in_state"])
    return Future(conditions, _RANDOM, state, shape, exposure, averaging, stages, done)


def _stages_done(stages: int, shapes: Floats, exposures: Floats, time_in_state: float) -> Floats:
    """Return the chances that 0 to k − 1 of the k stages of the present stay are over.

    The rate of leaving is gamma(A, B), where B includes the present stay s. Then

        P(m are over) ∝ Γ(A + m) / m! · (k s / B)^m
    """
    shape = shapes.sum()
    done = np.arange(stages - 1)
    share = stages * time_in_state * (shapes / exposures).sum() / shape
    log_chances = np.append(0, np.cumsum(np.log((shape + done) / (done + 1) * max(share, 1e-300))))
    chances = np.exp(log_chances - log_chances.max())
    return chances / chances.sum()


def scheduled_future(
    model: ModelArrays, units: Units, slot: int, present: Floats, schedule: Sequence[Change]
) -> Future:
    """Return a future in which the environment changes as scheduled, and at no other time (Bian, §4.1)."""
    states = [int(units.lives[slot]["state"])]
    stresses = [present]
    for change in schedule:
        state = states[-1]
        current = stresses[-1]
        if change.state not in (UNKNOWN_STATE, state):
            state = change.state
            current = np.where(np.isnan(model.state_stresses[state]), current, model.state_stresses[state])
        reported = np.array(change.stresses[: len(current)])
        states.append(state)
        stresses.append(np.where(np.isnan(reported), current, reported))
    rows = [*states[1:], states[0]]
    first_known = next((state for state in states if state != UNKNOWN_STATE), UNKNOWN_STATE)
    offsets = model.severities[[first_known if state == UNKNOWN_STATE else state for state in rows]]
    repairs = int(units.lives[slot]["repairs"])
    conditions = _conditions(model, model.severities[rows], offsets, np.array([*stresses[1:], stresses[0]]), repairs)
    times = np.array([[*(change.after for change in schedule), np.inf]])
    profiles = Profiles(np.ones(1), times, np.arange(len(rows))[None])
    return Future(
        conditions, profiles, states[0], np.zeros((0, 0)), np.zeros((0, 0)), False, _EXPONENTIAL, _EXPONENTIAL
    )


@kernel
def conditions_ahead(
    model: ModelArrays, units: Units, slot: int, present: Floats, may_switch: bool
) -> tuple[Conditions, Floats, Floats]:
    """Return the conditions that a unit may meet, and the shape and exposure of its transition rates.

    The table has a row for each state that the unit may switch to, and a last row for the present.
    """
    state = units.lives[slot].state
    rates = transition_posterior(model, units, slot)
    shape = rates[0]
    exposure = rates[1]
    can_leave = state == UNKNOWN_STATE
    for entered in range(len(shape)):
        can_leave = can_leave or shape[state, entered] > 0.0
    if not (may_switch and model.switching_matters and can_leave):
        shape = np.zeros((0, 0))
        exposure = np.zeros((0, 0))
    severities = np.zeros(len(shape) + 1)
    stresses = np.zeros((len(shape) + 1, len(present)))
    for row in range(len(stresses)):
        severities[row] = model.severities[row if row < len(shape) else state]
        set_stresses(stresses[row], present)
        if row < len(shape):
            set_stresses(stresses[row], model.state_stresses[row])
    return _conditions(model, severities, severities, stresses, units.lives[slot].repairs), shape, exposure


@kernel
def _conditions(model: ModelArrays, severities: Floats, offsets: Floats, stresses: Floats, repairs: int) -> Conditions:
    speeds = np.zeros((len(stresses), len(model.signals)))
    accelerations = np.zeros((len(stresses), len(model.signals)))
    for row in range(len(stresses)):
        for j in range(len(model.signals)):
            speeds[row, j] = acceleration(model.time_effects[j], stresses[row])
            accelerations[row, j] = rate_factor(model, j, stresses[row], repairs)
    return Conditions(severities, offsets, speeds, accelerations)
