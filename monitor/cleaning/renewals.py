"""This module finds, with no model, the renewals that nobody logged and the units that were worn when first seen.

A *renewal* shows as an abrupt and lasting fall of the sensors to their level when new. A sensor's *way* is its usual
change from new to worn. Each sensor is first given the sign that makes wear a rise.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.events import Environment, Install, Reading, Repair, SensorChange
from monitor.recordings.history import Life
from monitor.support.arrays import Floats

_WINDOW = 3
"""A level is the median of this many readings, as it is in the service."""
_CLEAR_NOISES = 8.0
"""A sensor shows wear, and a fall is abrupt, beyond this many sds of a reading."""
_LEAST_WORN = 0.25
"""A fall counts as a renewal only once a unit has gone this share of a sensor's usual way from new to worn."""
_LEAST_WORN_READINGS = 0.02
"""A unit has to have been that worn for this share of a usual life, so that the end of a burst is no renewal."""
_LIKE_NEW = 0.2
"""A level is like new if it is near the usual start, within this share of the way from new to worn."""
_MOST_LEAPS = 2.0
"""A sensor that rises by half its way at once more often than this in a record follows the operating conditions."""
_LEAST_NEW_LIVES = 3
_WORN_SDS = 4.0


class _Trend(NamedTuple):
    """A trend describes a sensor that shows wear.

    `new` and `way` refer to its readings times `direction`, which rise.
    """

    name: str
    direction: float
    new: float
    way: float
    noise: float
    readings: float
    """A usual life has this many readings of the sensor."""

    def series(self, life: Life) -> tuple[Floats, Floats]:
        """Return the ages of a life's readings, and their values turned to rise."""
        ages, values = life.series(self.name)
        return ages, self.direction * values


def unlogged_renewals(lives: Sequence[Life], sensors: Sequence[str]) -> list[list[tuple[int, bool]]]:
    """Return, for each life, the readings at which most sensors that show wear fall back to new for good.

    Each renewal is a pair. It holds the reading's position, and whether most sensors had by then gone as far as they do
    at the recorded failures.
    """
    trends = _trends(lives, sensors)
    failure_levels = {trend: _least_failure_level(lives, trend) for trend in trends}
    by_life = []
    for life in lives:
        votes = [position for trend in trends for position in _falls(life, trend)]
        agreed = [p for p in sorted(set(votes)) if sum(abs(p - other) <= _WINDOW for other in votes) > len(trends) / 2]
        renewals = []
        for position, previous in zip(agreed, [-np.inf, *agreed], strict=False):
            if position - previous > 2 * _WINDOW:
                as_far = sum(_level_before(life, position, trend) > level for trend, level in failure_levels.items())
                renewals.append((position, as_far > len(trends) / 2))
        by_life.append(renewals)
    return by_life


def _level_before(life: Life, position: int, trend: _Trend) -> float:
    readings = (event for event in life.events[position - 1 :: -1] if isinstance(event, Reading))
    values = list(islice((v for event in readings if (v := event.values.get(trend.name)) is not None), _WINDOW))
    return trend.direction * float(np.median(values)) if values else -np.inf


def _least_failure_level(lives: Sequence[Life], trend: _Trend) -> float:
    """Return the level beyond which a unit has gone as far as the units that failed, or infinity if none failed."""
    ends = [end for life in lives if life.failed and (end := _level_before(life, len(life.events), trend)) > -np.inf]
    return float(np.median(ends) - 3 * max(float(np.std(ends)), trend.noise)) if ends else np.inf


def ages_at_joining(lives: Sequence[Life], sensors: Sequence[str]) -> list[float]:
    """Return the age at which new units reach the first level of each life that begins clearly worn, with no install.

    Any other life gets 0.
    """
    new_lives = [life for life in lives if isinstance(life.events[0], Install) and not life.events[0].age]
    trends = _trends(new_lives, sensors) if len(new_lives) >= _LEAST_NEW_LIVES else []
    joining_ages = np.zeros((len(lives), max(len(trends), 1)))
    for column, trend in enumerate(trends):
        curves = [(ages, values) for ages, values in map(trend.series, new_lives) if len(values)]
        sd = np.hypot(np.std([np.median(values[:_WINDOW]) for _, values in curves]), trend.noise)
        for row, life in enumerate(lives):
            first = trend.series(life)[1][:_WINDOW]
            is_worn = len(first) and np.median(first) - trend.new > max(_WORN_SDS * sd, _LIKE_NEW / 2 * trend.way)
            if is_worn and not isinstance(life.events[0], Install) and not life.is_metered:
                reached = [ages[np.append(values[:-1] >= np.median(first), True).argmax()] for ages, values in curves]
                joining_ages[row, column] = np.median(reached)
    return np.median(joining_ages, axis=1).tolist()


def _trends(lives: Sequence[Life], sensors: Sequence[str]) -> list[_Trend]:
    trends = []
    for name in sensors:
        series = [values for life in lives if len(values := life.series(name)[1]) > 2 * _WINDOW]
        if not series:
            continue
        changes = np.concatenate([np.diff(values) for values in series])
        noise = 1.048 * float(np.median(abs(changes - np.median(changes))))
        # A coarse sensor mostly repeats itself, and its readings are still unsure by half of its smallest step.
        noise = noise or float(abs(changes[changes != 0]).min(initial=np.inf)) / 2
        paths = [_levels(values) for values in series]
        # Wear takes a unit further from its start than anything else does, even where it is renewed on the way.
        direction = float(np.sign(np.median([(path.min() - path[0]) + (path.max() - path[0]) for path in paths])))
        paths = [direction * path for path in paths]
        new = float(np.quantile([path[0] for path in paths], 0.35))
        way = float(np.quantile([path.max() for path in paths], 0.75)) - new
        leaps = [(np.diff(path) > way / 2).sum() for path in paths]
        if way > _CLEAR_NOISES * noise and np.mean(leaps) < _MOST_LEAPS:
            trends.append(_Trend(name, direction, new, way, noise, float(np.median([*map(len, series)]))))
    return trends


def _levels(values: Floats) -> Floats:
    """Return the median of each reading and those that follow it."""
    return np.median(sliding_window_view(values, _WINDOW), axis=1)


def _falls(life: Life, trend: _Trend) -> list[int]:
    """Return the positions of the readings at which one sensor falls back to new, for no reason on record."""
    progress = trend.series(life)[1] - trend.new
    if len(progress) < 2 * _WINDOW or progress.max() <= _LEAST_WORN * trend.way:
        return []
    positions = [
        p for p, e in enumerate(life.events) if isinstance(e, Reading) and e.values.get(trend.name) is not None
    ]
    levels = _levels(progress)
    lasting = max(int(_LEAST_WORN_READINGS * trend.readings), _WINDOW)
    before = levels[:-_WINDOW]
    after = levels[_WINDOW:]
    falls = before - after
    least_fall = np.maximum(_CLEAR_NOISES * trend.noise, before / 2)
    is_fall = (before > _LEAST_WORN * trend.way) & (abs(after) < _LIKE_NEW * trend.way) & (falls > least_fall)
    fall_positions = []
    is_abrupt = -np.diff(progress)[_WINDOW - 1 : len(progress) - _WINDOW] > least_fall
    for first in np.flatnonzero(is_fall & is_abrupt) + _WINDOW:
        was_worn = np.median(progress[max(first - 2 * lasting, 0) : first]) > _LEAST_WORN * trend.way
        later_rises = -falls[first : first + int(trend.readings / 4)]
        comes_back = (later_rises > max(0.75 * falls[first - _WINDOW], _CLEAR_NOISES * trend.noise)).any()
        earlier = levels[max(first - 4 * lasting, 0) : max(first - _WINDOW + 1, 1)]
        was_a_burst = (np.maximum.accumulate(earlier) - earlier > least_fall[first - _WINDOW]).any()
        if (
            was_worn
            and not (comes_back or was_a_burst)
            and not _is_explained(life, positions[first - 2], positions[first + 1])
        ):
            fall_positions.append(positions[first])
    return fall_positions


def _is_explained(life: Life, start: int, end: int) -> bool:
    """Return whether work, or a change of state or of conditions, is logged between these positions."""
    states = [event.state for event in life.events[: end + 1] if isinstance(event, Environment) and event.state]
    recent = sum(isinstance(event, Environment) and bool(event.state) for event in life.events[start:end])
    has_switched = len(set(states[-recent - 1 :])) > 1
    is_worked_on = any(isinstance(event, Repair | SensorChange) for event in life.events[start:end])
    return has_switched or is_worked_on or _conditions_step(life, start, end)


def _conditions_step(life: Life, start: int, end: int) -> bool:
    """Return whether a covariate steps between these positions by much, beside both its range and its usual changes."""
    reports: dict[str, list[tuple[int, float]]] = {}
    for position, event in enumerate(life.events):
        for name, value in (event.covariates or {}).items() if isinstance(event, Environment) else ():
            if value is not None:
                reports.setdefault(name, []).append((position, value))
    for pairs in reports.values():
        positions, values = np.array(pairs).T
        steps = abs(np.diff(values))
        is_there = (start <= positions[1:]) & (positions[1:] < end)
        usual = float(np.median(steps)) if len(steps) > len(life.events) / 4 else 0.0
        if steps[is_there].max(initial=0) > max(np.ptp(values) / 4, _CLEAR_NOISES * usual):
            return True
    return False
