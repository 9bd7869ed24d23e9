"""What is kept of each unit. Its size does not depend on how many events the unit has had."""

from __future__ import annotations

import math
import mmap
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.model.arrays import ModelArrays, filter_count
from monitor.support.array_group import ArrayGroup
from monitor.support.compiled import Floats, Record, Records, record_type

LIFE = record_type(
    floats="age anchored_at start_severity log_density_constant read_at cadence trail_spacing"
    # The time in the present state, and the age at which the readings that are now set aside began.
    " time_in_state doubted_since",
    # `origin` says how the life began. `new_readings` counts those of a failed unit that are like a new one's.
    integers="state failed repairs trail_length origin may_be_renewed new_readings",
)


class LifeFacts(NamedTuple):
    """What a forecast needs of a `LIFE` record, as Python's own numbers, which are far quicker to work with."""

    age: float
    read_at: float
    cadence: float
    state: int
    failed: int
    origin: int

    @classmethod
    def of(cls, life: Record) -> LifeFacts:
        """From a unit's record."""
        return cls._make(_FACTS_OF(life.item()))


_FACTS_OF = itemgetter(*map((LIFE.names or ()).index, LifeFacts._fields))
FIRST_SEEN, INSTALLED, JOINED_WORN, RENEWED = range(4)
STEPS = record_type(
    # The run of outliers that is set aside now: its first error and clock, and its last value, error and clock.
    floats="first_error first_clock last_value last_error last_clock"
    # A believed reading's large error and the level before it, until the next reading shows whether it lasts.
    " shock before_shock"
    # The sum of the steps that no event explains. What new sensors add to the readings, and the variance of that.
    " unexplained offset offset_variance",
    # `spikes` counts the latest readings that were taken for spikes on one side; it is negative below.
    # `leads` says that the run began with a reading that was still believed.
    integers="awaits_offset has_been_read spikes leads",
)
UNKNOWN_STATE = -1
LOG_VARIANCES, SQUARED_ERRORS = 0, 1
HELD_BACK, SHIFTED_FOR, MEAN_ERROR, MEAN_SQUARE, SETBACK, PROGRESS = range(6)
LAST_VALUE, TIMES_SEEN = 0, 1
MISSED, SILENT_FOR, USUAL_GAP = range(3)
AGE, READINGS = STATE, REPAIRS = 0, 1
WEIGHT, ONSET_AGE, LOG_SPEED = range(3)
CLOCK, ANCHOR_CLOCK = 0, 1
STRESS_INTEGRAL, STRESS_TIME = 0, 1
_TRAIL_POINTS = 40


@dataclass(frozen=True)
class Units(ArrayGroup):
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
    """[filter, position in the state]. The filters are the nodes of the bank, or the hypotheses about onset."""
    covariance: Floats
    """[filter, element of the lower triangle]"""
    evidence: Floats
    """[node, LOG_VARIANCES or SQUARED_ERRORS]: the two sums over this life's innovations. With modes, one bank's nodes
    follow the other's."""
    residual_stats: Floats
    """[signal, HELD_BACK to PROGRESS]: how well readings agree with the model, and where the level has been."""
    repeats: Floats
    """[channel, LAST_VALUE or TIMES_SEEN]"""
    trail: NDArray[np.float32]
    """[point, AGE or READINGS + signal]: a sketch of this life, for people to look at."""
    trail_marks: NDArray[np.int8]
    """[point, STATE or REPAIRS]. The count of repairs wraps round; only its changes matter."""
    steps: Records
    """[signal]"""
    silences: NDArray[np.float32]
    """[channel, MISSED or SILENT_FOR or USUAL_GAP]: the readings and time without it. A gap of 0 is none yet."""
    hypotheses: Floats
    """[filter, WEIGHT or ONSET_AGE or LOG_SPEED]. This and the rest are empty unless the model needs them."""
    hypothesis_clocks: Floats
    """[filter, CLOCK or ANCHOR_CLOCK, signal]: in place of `clocks` and `anchor_clocks`, counted from the onset."""
    contrast: Floats
    """The sums by which the failure mode is told; see `modes`."""
    stress_history: Floats
    """[covariate, STRESS_INTEGRAL or STRESS_TIME]: over the time since the covariate was first reported."""
    jump_ages: Floats
    """[signal]: the age at the reading with which a jump began. While nothing is odd, it follows the last reading."""

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of one unit's part of each array but `lives`, where it has one."""
        arrays = self.by_name().items()
        return {name: array.shape[1:] for name, array in arrays if name != "lives" and all(array.shape[1:])}

    def bytes_of(self, slot: int) -> list[memoryview]:
        """Those parts, in that order. They are little-endian, as is every machine on which Numba runs."""
        return [memory[slot * size : (slot + 1) * size] for memory, size in self._memory]

    @cached_property
    def _memory(self) -> list[tuple[memoryview, int]]:
        arrays = [getattr(self, name) for name in self.shapes]
        return [(array.reshape(-1).view(np.uint8).data, array.strides[0]) for array in arrays]


def allocate(model: ModelArrays, count: int) -> Units:
    """Room for `count` units."""
    signals, covariates = model.rate_effects.shape
    states, nodes, size = len(model.transition_shape), len(model.nodes), len(model.prior_covariance)
    filters = filter_count(model)
    hypotheses = filters * len(model.onset)
    return Units(
        lives=np.zeros(count, LIFE),
        clocks=np.zeros((count, signals)),
        anchor_clocks=np.zeros((count, signals)),
        stresses=np.zeros((count, covariates)),
        transitions=np.zeros((count, states, states)),
        holding_times=np.zeros((count, states)),
        mean=np.zeros((count, filters, *model.prior_mean.shape)),
        covariance=np.zeros((count, filters, size * (size + 1) // 2)),
        evidence=np.zeros((count, nodes * (1 + model.has_modes), 2)),
        residual_stats=np.zeros((count, signals, 6)),
        repeats=np.zeros((count, len(model.stuck_after), 2)),
        trail=np.zeros((count, _TRAIL_POINTS, READINGS + signals), np.float32),
        trail_marks=np.zeros((count, _TRAIL_POINTS, 2), np.int8),
        steps=np.zeros((count, signals), STEPS),
        silences=np.zeros((count, len(model.stuck_after), 3), np.float32),
        hypotheses=np.zeros((count, hypotheses, 3)),
        hypothesis_clocks=np.zeros((count, hypotheses, 2, signals)),
        contrast=np.zeros((count, 3 * model.has_modes)),
        stress_history=np.zeros((count, covariates * model.covariates_vary, 2)),
        jump_ages=np.zeros((count, signals)),
    )


def enlarged(units: Units, count: int) -> Units:
    """A copy with room for `count` units."""
    return Units(*(_longer(array, count) for array in units.by_name().values()))


def copy_unit(units: Units, source: int, target: int) -> None:
    """Make one slot the same as another."""
    for array in units.by_name().values():
        array[target] = array[source]


def _longer(array: NDArray[Any], count: int) -> NDArray[Any]:
    """In pages of its own. They take no memory until used, and leave no hole in the heap when outgrown."""
    shape = count, *array.shape[1:]
    pages = mmap.mmap(-1, math.prod(shape) * array.itemsize or 1, access=mmap.ACCESS_COPY)
    longer = np.ndarray(shape, array.dtype, pages)
    longer[: len(array)] = array
    return longer
