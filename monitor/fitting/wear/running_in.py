"""This module finds a running-in, which is a short first part of life in which units wear far faster than later."""

from __future__ import annotations

import numpy as np

from monitor.recordings.reading_table import Column
from monitor.support.arrays import Floats, rounded, split_by

_LEAST_READINGS = 20
"""A life with fewer readings has too few in its first part to tell a running-in from noise."""
_FIRST_PART = 0.25
"""A running-in ends within this share of a record."""
_LEAST_SPEED_UP = 3.0
"""A running-in is at least this many times as fast as the later wear."""
_STEEP = 0.63
"""A running-in fades, so its speed is measured over this share of its wear, which takes one time constant."""
_DONE = 0.9
"""A running-in is over once it has added this share of its wear."""
_CLEAR_SDS = 4.0
"""The wear that a running-in adds has to be this many sds of what the later scatter could add in the same time."""


def running_in_age(column: Column) -> float:
    """Return the age by which lives have usually run in, or 0 unless most of them clearly do."""
    lives = zip(split_by(column.lives, column.ages), split_by(column.lives, column.values), strict=True)
    ends = np.array([_end_of_running_in(ages, values) for ages, values in lives if len(ages) >= _LEAST_READINGS])
    return rounded(np.median(ends[ends > 0]), 2) if np.count_nonzero(ends) > len(ends) / 2 else 0.0


def _end_of_running_in(ages: Floats, values: Floats) -> float:
    """Return the early age by which a life has gained its lead on steady wear, or 0 if it has no clear lead."""
    times = ages - ages[0]
    wear = (values - values[0]) * np.sign(values[-1] - values[0])
    if ages[0] > _FIRST_PART * ages[-1] or not times[-1]:
        return 0.0
    leads = wear - wear[-1] * times / times[-1]
    most = leads[ages <= _FIRST_PART * ages[-1]].max()
    steep = int((leads >= _STEEP * most).argmax())
    knee = int((leads >= _DONE * most).argmax())
    later_rate = (wear[-1] - wear[knee]) / (times[-1] - times[knee])
    scatter = np.diff(wear[knee:]).std() * np.sqrt(knee)
    is_fast = wear[steep] > _LEAST_SPEED_UP * later_rate * times[steep] and later_rate > 0
    return float(ages[knee]) if is_fast and leads[knee] > _CLEAR_SDS * scatter else 0.0
