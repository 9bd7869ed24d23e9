"""This module finds the columns that are no ordinary sensors: angles, counters, and set-points that never moved."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np
from scipy import stats

from monitor.support.arrays import Floats, without_nan

_TURNS = ((0.0, 360.0), (-180.0, 360.0), (0.0, math.tau), (-math.pi, math.tau))
"""Each pair is a range that an angle may have: its least value, and a full turn."""
_ANGLE_NAME = re.compile(
    r"(angle|azimuth|heading|direction|^phase)$|(angle|azimuth|heading|direction|phase).?\(?deg", re.IGNORECASE
)
_ROUNDING = 1e-3
"""An angle may pass the end of its range by this share of a turn, as 3.142 does."""
_RISES_PER_RESET = 100
_CROSSING_STEPS = 3.0
"""A step across the end of the range is at most this many times a usual large step."""


def set_point_range(by_unit: Sequence[Floats], is_condition: bool) -> tuple[float, float] | None:
    """Return the least and the greatest value of a column that never moves within a unit, or None for any other column.

    A column of zeros is more often an alarm flag or an error count, which must not stop the judging when it moves. It
    counts as a set-point only if the user says that it `is_condition`.
    """
    known = [values for values in map(without_nan, by_unit) if len(values)]
    if not known or any(map(np.ptp, known)):
        return None
    levels = [float(values[0]) for values in known]
    if not is_condition and (not any(levels) or all(len(values) == 1 for values in known)):
        return None
    return min(levels), max(levels)


def is_counter(by_unit: Sequence[Floats]) -> bool:
    """Return whether a column rises in most readings and hardly ever falls, as a total of energy or hours does."""
    steps = np.concatenate([np.diff(without_nan(values)) for values in by_unit])
    return bool((steps > 0).sum() > max(_RISES_PER_RESET * (steps < 0).sum(), len(steps) / 4))


def turn_of(name: str, by_unit: Sequence[Floats]) -> tuple[float, float] | None:
    """Return the least value and the full turn of a sensor that reads an angle, or None for any other sensor.

    A sensor reads an angle if it steps from one end of a turn to the other as smoothly as it moves elsewhere. A sensor
    that is named as an angle needs no such step, but is then taken to read degrees.
    """
    known = [without_nan(values) for values in by_unit]
    least = min(values.min(initial=math.inf) for values in known)
    most = max(values.max(initial=-math.inf) for values in known)
    steps = abs(np.concatenate([np.diff(values) for values in known]))
    ranges = [
        (low, turn) for low, turn in _TURNS if low - _ROUNDING * turn <= least and most <= low + turn * (1 + _ROUNDING)
    ]
    for low, turn in ranges:
        if _crosses_smoothly(steps, turn) and _passes_near(low, known):
            return low, turn
    return ranges[0] if ranges and _ANGLE_NAME.search(name) and max(most, -least) > math.tau else None


def unwrapped(by_unit: Sequence[Floats], low: float, turn: float) -> list[Floats]:
    """Return each unit's angles within half a turn of its mean, and each mean within half a turn of the fleet's."""

    def mean_of(values: Floats) -> float:
        return float(stats.circmean(known, low + turn, low)) if len(known := without_nan(values)) else low

    def near(values: Floats, centre: float) -> Floats:
        return values - turn * np.rint((values - centre) / turn)

    means = near(np.array([mean_of(values) for values in by_unit]), mean_of(np.concatenate(by_unit)))
    return [near(values, mean) for values, mean in zip(by_unit, means, strict=True)]


def _crosses_smoothly(steps: Floats, turn: float) -> bool:
    """Return whether there are steps of over half a turn, and they are ordinary steps the other way round."""
    crosses = steps > turn / 2
    if crosses.all() or not crosses.any():
        return False
    return bool(np.median(turn - steps[crosses]) <= _CROSSING_STEPS * np.quantile(steps[~crosses], 0.9))


def _passes_near(low: float, by_unit: Sequence[Floats]) -> bool:
    """Return whether a sensor has other values near its least. A drop to exactly 0 shows a stop instead."""
    values = np.concatenate(by_unit)
    lower_half = values[values < (low + values.max()) / 2]
    return bool((lower_half != low).any())
