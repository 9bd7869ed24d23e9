"""This module defines what is kept of each unit. Its size does not depend on how many events the unit has had.

The *bank* is a set of Kalman filters, one for each of several values of the unit's nonlinear parameters. Each filter is
a *node*. A signal's *anchor* is the level toward which a repair moves it. A signal's *clock* is its effective age ω.
The *trail* is a fixed number of past readings, spread over the life.
"""

from __future__ import annotations

import math
import mmap
from collections.abc import Sequence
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
    # These are the time spent in the present state, and the age at which the readings now set aside began.
    " time_in_state doubted_since",
    # `origin` says how the life began. `new_readings` counts a failed unit's readings in a row that look new.
    integers="state failed repairs trail_length origin may_be_renewed new_readings",
)


class LifeFacts(NamedTuple):
    """These are the fields of a `LIFE` record that a forecast needs.

    They are held as Python numbers, which are far quicker to work with.
    """

    age: float
    read_at: float
    cadence: float
    state: int
    failed: int
    origin: int

    @classmethod
    def of(cls, life: Record) -> LifeFacts:
        """Copy the facts from a unit's `LIFE` record."""
        return cls._make(_FACTS_OF(life.item()))


_FACTS_OF = itemgetter(*map((LIFE.names or ()).index, LifeFacts._fields))
FIRST_SEEN, INSTALLED, JOINED_WORN, RENEWED, MENDED = range(5)
"""A life began with the unit's first event, a logged install, a worn first reading, or an inferred renewal or mend."""
STEPS = record_type(
    # These describe the first and the last reading in the run of outliers that is now set aside.
    floats="first_error first_clock last_value last_error last_clock"
    # A believed reading's large error, and the level before it, are kept until the next reading shows if it lasts.
    " shock before_shock"
    # `unexplained` sums the steps that no event explains. `offset` is what new sensors add to the readings.
    " unexplained offset offset_variance",
    # `spikes` counts the latest readings that were taken for spikes on one side. It is negative for dips.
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
    """These arrays hold the posteriors of many units under one model.

    The first axis of every array is the unit's slot. Each attribute's docstring gives the other axes in brackets.
    """

    lives: Records
    clocks: Floats
    """[signal] holds the effective age ω."""
    anchor_clocks: Floats
    """[signal] holds ω at the anchor, toward which a repair moves the unit."""
    stresses: Floats
    """[covariate] holds the present stress."""
    transitions: Floats
    """[state left, state entered] counts the transitions seen."""
    holding_times: Floats
    """[state] holds the total time spent in the state."""
    mean: Floats
    """[filter, position in the state] holds the means. A filter is a node of the bank or a hypothesis about onset."""
    covariance: Floats
    """[filter, element of the lower triangle] holds the packed covariances."""
    evidence: Floats
    """[node, LOG_VARIANCES or SQUARED_ERRORS] holds two sums over this life's innovations.

    With failure modes, the nodes of the second mode's bank follow those of the first.
    """
    residual_stats: Floats
    """[signal, HELD_BACK to PROGRESS] tracks how well readings agree with the model, and where the level has been."""
    repeats: Floats
    """[channel, LAST_VALUE or TIMES_SEEN] holds a sensor's last value, and how often in a row it was given."""
    trail: NDArray[np.float32]
    """[point, AGE or READINGS + signal] holds a sketch of this life, for people to look at."""
    trail_marks: NDArray[np.int8]
    """[point, STATE or REPAIRS] annotates the trail. The count of repairs wraps round, as only its changes matter."""
    steps: Records
    """[signal] holds a `STEPS` record, which tracks outliers, steps and sensor offsets."""
    silences: NDArray[np.float32]
    """[channel, MISSED or SILENT_FOR or USUAL_GAP] tracks for how many readings and how long a sensor has been absent.

    A usual gap of 0 means that the sensor has not been read yet.
    """
    hypotheses: Floats
    """[filter, WEIGHT or ONSET_AGE or LOG_SPEED] describes the hypotheses. It is empty in a model without onset."""
    hypothesis_clocks: Floats
    """[filter, CLOCK or ANCHOR_CLOCK, signal] replaces `clocks` and `anchor_clocks` in a model with onset.

    These clocks count from the onset. In other models the array is empty.
    """
    contrast: Floats
    """These sums tell the failure mode (see `modes`). The array is empty in a model without modes."""
    stress_history: Floats
    """[covariate, STRESS_INTEGRAL or STRESS_TIME] integrates a stress over the time since it was first reported.

    The array is empty unless the model has covariates that vary.
    """
    jump_ages: Floats
    """[signal] holds the age at which a jump began. While nothing is odd, it is the age at the last reading."""

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of one unit's part of each array, leaving out `lives` and the empty arrays."""
        arrays = self.by_name().items()
        return {name: array.shape[1:] for name, array in arrays if name != "lives" and all(array.shape[1:])}

    def packed(self, slot: int) -> bytes:
        """Return the bytes of one unit's `LIFE` record, and then of its part of each array in `shapes`.

        The bytes are little-endian, as is every machine on which Numba runs.
        """
        return b"".join([memory[slot * size : (slot + 1) * size] for memory, size in self._memory])

    def unpacked(self, packed: Sequence[bytes]) -> Units:
        """Return new arrays like these, with one slot for each copy that `packed` has made."""
        rows = np.frombuffer(b"".join(packed), self._packed_type)
        return Units(
            *(
                rows[name].copy()
                if name in (rows.dtype.names or ())
                else np.empty((len(rows), *array.shape[1:]), array.dtype)
                for name, array in self.by_name().items()
            )
        )

    @cached_property
    def _packed_type(self) -> np.dtype[np.void]:
        shapes = {"lives": (), **self.shapes}
        return np.dtype([(name, getattr(self, name).dtype, shape) for name, shape in shapes.items()])

    @cached_property
    def _memory(self) -> list[tuple[memoryview, int]]:
        arrays = [getattr(self, name) for name in ("lives", *self.shapes)]
        return [(array.reshape(-1).view(np.uint8).data, array.strides[0]) for array in arrays]


def allocate(model: ModelArrays, count: int) -> Units:
    """Return zeroed arrays with room for `count` units."""
    signals, covariates = model.rate_effects.shape
    states = len(model.transition_shape)
    nodes = len(model.nodes)
    size = len(model.prior_covariance)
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
    """Return a copy of the units with room for `count` of them."""
    return Units(*(_longer(array, count) for array in units.by_name().values()))


def copy_unit(units: Units, source: int, target: int) -> None:
    """Copy the unit in slot `source` to slot `target`."""
    for memory, size in units._memory:
        memory[target * size : (target + 1) * size] = memory[source * size : (source + 1) * size]


def _longer(array: NDArray[Any], count: int) -> NDArray[Any]:
    """Return a copy of an array with `count` rows, in memory pages of its own.

    Such pages take no memory until they are used, and leave no hole in the heap when the array is outgrown.
    """
    shape = count, *array.shape[1:]
    pages = mmap.mmap(-1, math.prod(shape) * array.itemsize or 1, access=mmap.ACCESS_COPY)
    longer = np.ndarray(shape, array.dtype, pages)
    longer[: len(array)] = array
    return longer
