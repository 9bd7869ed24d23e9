"""What is kept of each unit. Its size does not depend on how many events the unit has had."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.compiled import Floats, Records, record_type
from monitor.model.arrays import ModelArrays

LIFE = record_type(
    floats="age anchored_at start_severity log_density_constant read_at cadence trail_spacing",
    integers="state failed repairs trail_length",
)
UNKNOWN_STATE = -1
LOG_VARIANCES, SQUARED_ERRORS = 0, 1
HELD_BACK, SHIFTED_FOR, MEAN_ERROR, MEAN_SQUARE, SETBACK, PROGRESS = range(6)
LAST_VALUE, TIMES_SEEN = 0, 1
AGE, STATE, REPAIRS, READINGS = range(4)
_TRAIL_POINTS = 40


class Units(NamedTuple):
    """The posteriors of many units under one model. The first axis of every array is the unit's slot."""

    lives: Records
    clocks: Floats
    """[signal]: the effective age ω."""
    anchor_clocks: Floats
    """[signal]: ω at the anchor, toward which a repair moves the unit."""
    stresses: Floats
    """[covariate]"""
    transitions: Floats
    """[state left, state entered]: the counts seen."""
    holding_times: Floats
    """[state]"""
    mean: Floats
    """[node of the bank, position in the state]"""
    covariance: Floats
    """[node, position, position]"""
    evidence: Floats
    """[node, LOG_VARIANCES or SQUARED_ERRORS]: the two sums over this life's innovations."""
    watch: Floats
    """[signal, HELD_BACK to PROGRESS]: how well readings agree with the model, and where the level has been."""
    repeats: Floats
    """[channel, LAST_VALUE or TIMES_SEEN]"""
    trail: NDArray[np.float32]
    """[point, AGE or STATE or REPAIRS or READINGS + signal]: a sketch of this life, for people to look at."""


def allocate(model: ModelArrays, count: int) -> Units:
    """Room for `count` units."""
    signals, covariates = model.rate_effects.shape
    states, nodes = len(model.transition_shape), len(model.nodes)
    return Units(
        lives=np.zeros(count, LIFE),
        clocks=np.zeros((count, signals)),
        anchor_clocks=np.zeros((count, signals)),
        stresses=np.zeros((count, covariates)),
        transitions=np.zeros((count, states, states)),
        holding_times=np.zeros((count, states)),
        mean=np.zeros((count, nodes, *model.prior_mean.shape)),
        covariance=np.zeros((count, nodes, *model.prior_covariance.shape)),
        evidence=np.zeros((count, nodes, 2)),
        watch=np.zeros((count, signals, 6)),
        repeats=np.zeros((count, len(model.stuck_after), 2)),
        trail=np.zeros((count, _TRAIL_POINTS, READINGS + signals), np.float32),
    )


def enlarged(model: ModelArrays, units: Units, count: int) -> Units:
    """A copy with room for `count` units."""
    larger = allocate(model, count)
    for new, old in zip(larger, units, strict=True):
        new[: len(old)] = old
    return larger


def copy_unit(units: Units, source: int, target: int) -> None:
    """Make one slot the same as another."""
    for array in units:
        array[target] = array[source]
