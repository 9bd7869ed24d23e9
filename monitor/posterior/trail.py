"""The trail is a sketch of a life's readings, in a fixed number of points that are spread evenly over the life.

Each *point* holds an age, the readings at that age, the operating state and a count of repairs. When the trail is full,
the point whose neighbours are closest together is dropped to make room.
"""

from __future__ import annotations

import math

from monitor.posterior.readings import VALUE
from monitor.posterior.state import AGE, READINGS, REPAIRS, STATE, Units
from monitor.support.compiled import Floats, inline_kernel


@inline_kernel
def extend_trail(units: Units, slot: int, traces: Floats) -> None:
    """Add a reading to the trail.

    The last point follows the newest reading, and is left behind once it is far enough from the point before it.
    """
    life = units.lives[slot]
    trail = units.trail[slot]
    last = life.trail_length - 1
    if last < 1 or trail[last, AGE] - trail[last - 1, AGE] > life.trail_spacing:
        if life.trail_length == len(trail):
            _drop_most_crowded(units, slot)
        last = life.trail_length
        life.trail_length += 1
        for j in range(len(traces)):
            trail[last, READINGS + j] = math.nan
    trail[last, AGE] = life.age
    units.trail_marks[slot, last, STATE] = life.state
    units.trail_marks[slot, last, REPAIRS] = life.repairs % 128
    for j in range(len(traces)):
        if not math.isnan(traces[j, VALUE]):
            trail[last, READINGS + j] = traces[j, VALUE]


@inline_kernel
def clear_trail(units: Units, slot: int) -> None:
    """Empty the trail and reset the count of repairs, for a new life."""
    life = units.lives[slot]
    life.trail_length = 0
    life.trail_spacing = 0.0
    life.repairs = 0
    for point in range(units.trail.shape[1]):
        units.trail_marks[slot, point, STATE] = units.trail_marks[slot, point, REPAIRS] = 0
        for column in range(units.trail.shape[2]):
            units.trail[slot, point, column] = 0.0


@inline_kernel
def _drop_most_crowded(units: Units, slot: int) -> None:
    """Drop the point whose neighbours are closest together, sparing points near a repair where possible."""
    life = units.lives[slot]
    trail = units.trail[slot]
    marks = units.trail_marks[slot]
    crowded = 1
    narrowest = math.inf
    for point in range(1, len(trail) - 1):
        width = trail[point + 1, AGE] - trail[point - 1, AGE]
        width *= 1.0 if marks[point + 1, REPAIRS] == marks[point - 1, REPAIRS] else 4.0
        if width < narrowest:
            crowded = point
            narrowest = width
    for point in range(crowded, len(trail) - 1):
        marks[point, STATE] = marks[point + 1, STATE]
        marks[point, REPAIRS] = marks[point + 1, REPAIRS]
        for column in range(trail.shape[1]):
            trail[point, column] = trail[point + 1, column]
    life.trail_length = len(trail) - 1
    life.trail_spacing = 0.5 * life.age / len(trail)
