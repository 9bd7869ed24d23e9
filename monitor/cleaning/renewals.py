"""Finding, with no model, the renewals that nobody logged and the units that were already worn when first seen."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.events import Environment, Install, Reading, Repair, SensorChange
from monitor.recordings.history import Life
from monitor.support.compiled import Floats

_WINDOW = 3
"""A level is the median of this many readings, as live."""
_CLEAR_NOISES = 8.0
"""A sensor shows wear, and a fall is abrupt, beyond this many sds of a reading."""
_LEAST_WORN = 0.25
"""Of a sensor's usual way from new to worn: how far a unit has gone before a fall is taken for a renewal."""
_LEAST_WORN_READINGS = 0.02
"""And for this share of a usual life, so that the end of a burst is none."""
_LIKE_NEW = 0.2
"""A level within this share of that way of the usual start is like new."""
_MOST_LEAPS = 2.0
"""A sensor that rises by half its way at once more often than this in a record follows the operating conditions."""
_LEAST_NEW_LIVES = 3
_WORN_SDS = 4.0


class _Trend(NamedTuple):
    """A sensor that shows wear. `new` and `way` are of its readings times `direction`, so that they rise."""

    name: str
    direction: float
    new: float
    way: float
    noise: float
    readings: float


def unlogged_renewals(lives: Sequence[Life], sensors: Sequence[str]) -> list[list[tuple[int, bool]]]:
    """For each life, the readings at which most sensors that show wear fall back to new, for good.

    Each is a position, and whether most had by then gone as far as they have at the recorded failures.
    """
    trends, found = _trends(lives, sensors), []
    failed = [life for life in lives if life.failure is not None]
    ends = [[_level_before(life, len(life.events), trend) for life in failed] for trend in trends]
    for life in lives:
        votes = [position for trend in trends for position in _falls(life, trend)]
        agreed = [p for p in sorted(set(votes)) if sum(abs(p - other) <= _WINDOW for other in votes) > len(trends) / 2]
        renewals = []
        for position, previous in zip(agreed, [-np.inf, *agreed], strict=False):
            if position - previous > 2 * _WINDOW:
                pairs = zip(trends, ends, strict=True)
                as_far = [_is_as_far(_level_before(life, position, trend), own, trend) for trend, own in pairs]
                renewals.append((position, sum(as_far) > len(trends) / 2))
        found.append(renewals)
    return found


def _level_before(life: Life, position: int, trend: _Trend) -> float:
    readings = (event for event in life.events[position - 1 :: -1] if isinstance(event, Reading))
    values = list(islice((v for event in readings if (v := event.values.get(trend.name)) is not None), _WINDOW))
    return trend.direction * float(np.median(values)) if values else -np.inf


def _is_as_far(level: float, at_failures: list[float], trend: _Trend) -> bool:
    known = [own for own in at_failures if own > -np.inf]
    return bool(known and level > np.median(known) - 3 * max(float(np.std(known)), trend.noise))


def ages_at_joining(lives: Sequence[Life], sensors: Sequence[str]) -> list[float]:
    """For each life that begins clearly worn and with no install, the age at which new ones reach its level; else 0."""
    new_lives = [life for life in lives if isinstance(life.events[0], Install) and not life.events[0].age]
    ages = np.zeros((len(lives), 0))
    for trend in _trends(new_lives, sensors) if len(new_lives) >= _LEAST_NEW_LIVES else ():
        curves = [
            (own_ages, trend.direction * own) for own_ages, own in (life.series(trend.name) for life in new_lives)
        ]
        curves = [(own_ages, own) for own_ages, own in curves if len(own)]
        sd = np.hypot(np.std([np.median(own[:_WINDOW]) for _, own in curves]), trend.noise)
        column = np.zeros(len(lives))
        for number, life in enumerate(lives):
            first = trend.direction * life.series(trend.name)[1][:_WINDOW]
            is_worn = len(first) and np.median(first) - trend.new > max(_WORN_SDS * sd, _LIKE_NEW / 2 * trend.way)
            if is_worn and not isinstance(life.events[0], Install) and not life.is_metered:
                reached = [own_ages[np.append(own[:-1] >= np.median(first), True).argmax()] for own_ages, own in curves]
                column[number] = np.median(reached)
        ages = np.column_stack([ages, column])
    return np.median(ages, axis=1).tolist() if ages.shape[1] else [0.0] * len(lives)


def _trends(lives: Sequence[Life], sensors: Sequence[str]) -> list[_Trend]:
    trends = []
    for name in sensors:
        series = [values for life in lives if len(values := life.series(name)[1]) > 2 * _WINDOW]
        if not series:
            continue
        changes = np.concatenate([np.diff(values) for values in series])
        noise = 1.048 * float(np.median(abs(changes - np.median(changes))))
        levels = [_levels(values) for values in series]
        # Wear takes a unit further from its start than anything else does, even where it is renewed on the way.
        moves = [np.quantile(own, [0, 1]) - own[0] for own in levels]
        direction = float(np.sign(np.median([down + up for down, up in moves])))
        if direction:
            new = float(np.quantile([direction * own[0] for own in levels], 0.35))
            way = float(np.quantile([(direction * own).max() for own in levels], 0.75)) - new
            leaps = [_leaps(direction * own, way / 2) for own in levels]
            if way > _CLEAR_NOISES * noise and np.mean(leaps) < _MOST_LEAPS:
                trends.append(_Trend(name, direction, new, way, noise, float(np.median([*map(len, series)]))))
    return trends


def _leaps(levels: Floats, size: float) -> int:
    return int((np.diff(levels) > size).sum())


def _levels(values: Floats) -> Floats:
    """The median of each reading and those that follow it."""
    return np.median(sliding_window_view(values, _WINDOW), axis=1)


def _falls(life: Life, trend: _Trend) -> list[int]:
    positions = [
        p for p, e in enumerate(life.events) if isinstance(e, Reading) and e.values.get(trend.name) is not None
    ]
    progress = trend.direction * life.series(trend.name)[1] - trend.new
    if len(progress) < 2 * _WINDOW:
        return []
    levels, lasting = _levels(progress), max(int(_LEAST_WORN_READINGS * trend.readings), _WINDOW)
    before, after = levels[:-_WINDOW], levels[_WINDOW:]
    least_fall = np.maximum(_CLEAR_NOISES * trend.noise, before / 2)
    is_fall = (before > _LEAST_WORN * trend.way) & (abs(after) < _LIKE_NEW * trend.way) & (before - after > least_fall)
    found = []
    for first in (
        np.flatnonzero(is_fall & (-np.diff(progress)[_WINDOW - 1 : len(progress) - _WINDOW] > least_fall)) + _WINDOW
    ):
        was_worn = np.median(progress[max(first - 2 * lasting, 0) : first]) > _LEAST_WORN * trend.way
        later_rises = (after - before)[first : first + int(trend.readings / 4)]
        comes_back = (later_rises > max(0.75 * (before - after)[first - _WINDOW], _CLEAR_NOISES * trend.noise)).any()
        earlier = levels[max(first - 4 * lasting, 0) : max(first - _WINDOW + 1, 1)]
        was_a_burst = (np.maximum.accumulate(earlier) - earlier > least_fall[first - _WINDOW]).any()
        if (
            was_worn
            and not (comes_back or was_a_burst)
            and not _is_explained(life, positions[first - 2], positions[first + 1])
        ):
            found.append(positions[first])
    return found


def _is_explained(life: Life, start: int, end: int) -> bool:
    """Whether work, or a change of state or of conditions, is logged between these positions."""
    states = [event.state for event in life.events[: end + 1] if isinstance(event, Environment) and event.state]
    recent = sum(isinstance(event, Environment) and bool(event.state) for event in life.events[start:end])
    has_switched = len(set(states[-recent - 1 :])) > 1
    is_worked_on = any(isinstance(event, Repair | SensorChange) for event in life.events[start:end])
    return has_switched or is_worked_on or _conditions_step(life, start, end)


def _conditions_step(life: Life, start: int, end: int) -> bool:
    """Whether a covariate makes a step there that is large beside both its range and its usual changes."""
    reports: dict[str, list[tuple[int, float]]] = {}
    for position, event in enumerate(life.events):
        for name, value in (event.covariates or {}).items() if isinstance(event, Environment) else ():
            if value is not None:
                reports.setdefault(name, []).append((position, value))
    for own in (np.array(own) for own in reports.values() if len(own) > 1):
        steps, is_there = abs(np.diff(own[:, 1])), (start <= own[1:, 0]) & (own[1:, 0] < end)
        usual = float(np.median(steps)) if len(steps) > len(life.events) / 4 else 0.0
        if steps[is_there].max(initial=0) > max(np.ptp(own[:, 1]) / 4, _CLEAR_NOISES * usual):
            return True
    return False
