"""This module applies changes of operating state and of covariates."""

from __future__ import annotations

import math

import numpy as np

from monitor.model.arrays import ModelArrays
from monitor.posterior.gaussian import add_multiple
from monitor.posterior.state import UNKNOWN_STATE, Units
from monitor.support.compiled import Floats, Integers, inline_kernel, kernel


@inline_kernel
def enter_state(model: ModelArrays, units: Units, slot: int, state: int) -> None:
    """Enter a state, count the transition and let the levels jump. A first or repeated state is no transition."""
    life = units.lives[slot]
    if state == life.state:
        return
    if life.state == UNKNOWN_STATE:
        life.start_severity = model.severities[state]
    else:
        units.transitions[slot, life.state, state] += 1.0
        change = model.severities[state] - model.severities[life.state]
        for j in range(len(model.signals)):
            add_multiple(units.mean[slot], units.covariance[slot], j, model.signals[j].jump_per_severity, change)
    life.state = state
    life.time_in_state = 0.0
    set_stresses(units.stresses[slot], model.state_stresses[state])


@inline_kernel
def set_stresses(stresses: Floats, reported: Floats) -> None:
    """Store the reported stresses. A NaN keeps the previous value."""
    for covariate in range(len(stresses)):
        if not math.isnan(reported[covariate]):
            stresses[covariate] = reported[covariate]


@kernel
def transition_posterior(model: ModelArrays, units: Units, slot: int) -> Floats:
    """Return each transition rate's gamma posterior (Bian, Theorem 1).

    The axes are [shape or 1 / scale, state left, state entered].

    A stay of k Erlang stages counts as k exponential stays, each k times as fast.
    """
    count = len(model.stages)
    posterior = np.zeros((2, count, count))
    shape = posterior[0]
    exposure = posterior[1]
    for left in range(count):
        stages = model.stages[left]
        time = units.holding_times[slot, left]
        for entered in range(count):
            shape[left, entered] = (
                model.transition_shape[left, entered] + stages * units.transitions[slot, left, entered]
            )
            exposure[left, entered] = model.transition_exposure[left, entered] + stages * time
    return posterior


@kernel
def fill_transition_posteriors(model: ModelArrays, units: Units, slots: Integers, found: Floats) -> None:
    """Fill in the posteriors of many units, as [transition in the order of `permutations`, shape or scale, unit]."""
    for unit, slot in enumerate(slots):
        posterior = transition_posterior(model, units, slot)
        place = 0
        for left, entered in np.ndindex(posterior.shape[1:]):
            if left != entered:
                found[place, 0, unit] = posterior[0, left, entered]
                found[place, 1, unit] = 1.0 / posterior[1, left, entered]
                place += 1
