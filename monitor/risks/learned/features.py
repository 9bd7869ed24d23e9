"""This module tracks the features that the forest splits on, for the service and the fit alike.

A unit's *track* is the state from which its features follow. Each event updates the track in constant time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import Literal, NamedTuple

import numpy as np

from monitor.events import Alarm, Attributes, Environment, Event, Install, Reading, Repair, SensorChange
from monitor.model.attributes import as_number, category
from monitor.model.learned import FEATURES_OF_ALARM, FEATURES_OF_SENSOR, FIRST_FEATURES, Learned
from monitor.model.limits import Limits
from monitor.support.compiled import Floats, inline_kernel, kernel

HALF_LIVES = (0.005, 0.03, 0.15)
"""Each sensor has three moving means, whose half-lives are these shares of a usual record."""
_GREATEST_GAINS = (1.0, 0.75, 0.5)
"""One reading moves each mean by at most this share, so that the means still show a slope where readings are rare."""
_CLOCK, _INFORMED_AT, _FIRST_READ_AT, _FIRST_SENSOR = range(4)
"""A track begins with three running times.

They are the present time, the time of the last reading or any later alarm, and the time of the first reading.
"""
_READ_AT, _COUNT, _OFFSET, _BASELINE, _MEANS, _LAGS, _SENSOR_WIDTH = 0, 1, 2, 3, 4, 7, 10
"""After the track's first three times, each sensor and covariate has these fields.

The offset is what a new sensor reads above the old one, and is NaN until the new sensor's first reading. A mean's lag
is the average time from its readings to the last reading.
"""
_CAME_AT, _RECENT, _ALARM_WIDTH = range(3)
"""After the sensors and covariates, each alarm has the time at which it last came, and a fading count.

The covariates' values end the track.
"""

Kind = Literal["age", "watched", "level", "growth", "rise", "alarm", "attribute"]


class Feature(NamedTuple):
    """A feature says what one column is about. The column for one `value` of an attribute is 0 or 1."""

    kind: Kind
    name: str
    value: str | None = None


class Tracked(NamedTuple):
    """This is what the forest needs of one unit at one time."""

    track: Floats
    later_by: float
    """The unit has run for this long since its last event."""
    attributes: Attributes


class Tracker:
    """A tracker keeps the features of one model's units.

    `limits` are those of the sensors that the filter reads too.

    If `repairs_undo_wear`, a repair starts the features afresh, as an install does. Otherwise only readings show it.
    """

    def __init__(self, learned: Learned, limits: Mapping[str, Limits] = {}, repairs_undo_wear: bool = False) -> None:
        self._repairs_undo_wear = repairs_undo_wear
        self._offsets = slice(
            _FIRST_SENSOR + _OFFSET, _FIRST_SENSOR + _SENSOR_WIDTH * len(learned.sensors), _SENSOR_WIDTH
        )
        self._learned = learned
        self._followed = [*learned.sensors.items(), *learned.covariates.items()]
        self._half_lives = learned.life * np.array(HALF_LIVES)
        self._usual = np.array([sensor.usual for _, sensor in self._followed], float)
        valid = [limits[name].valid if name in limits else (-math.inf, math.inf) for name in learned.sensors]
        self._valid = np.array(valid, float).reshape(-1, 2)
        first_alarm = _FIRST_SENSOR + _SENSOR_WIDTH * len(self._followed)
        self._alarms = {code: first_alarm + _ALARM_WIDTH * place for place, code in enumerate(learned.alarms)}
        self._first_held = first_alarm + _ALARM_WIDTH * len(learned.alarms)
        self._held = {name: self._first_held + place for place, name in enumerate(learned.covariates)}
        self._new = np.zeros(self._first_held + len(self._held))
        self._new[[_INFORMED_AT, *self._alarms.values(), *self._held.values()]] = np.nan
        self.features = list(self._described())

    def new_track(self) -> Floats:
        """Return the track of a unit of which nothing is known."""
        return self._new.copy()

    def see(self, track: Floats, event: Event, ran: float, is_stopped: bool) -> None:
        """Take a unit's next event. `ran` is the running time since the unit's previous event."""
        track[_CLOCK] += ran
        if isinstance(event, Reading):
            if self._followed and event.values and not is_stopped:
                values = np.array([*map(event.values.get, self._learned.sensors, repeat(math.nan))], float)
                _follow_reading(track, values, self._valid, self._first_held, self._half_lives)
        elif isinstance(event, Alarm):
            if place := self._alarms.get(event.code):
                _count_alarm(track, place, self._half_lives[-1])
        elif isinstance(event, Environment):
            for name, value in (event.covariates or {}).items():
                if name in self._held and value is not None:
                    track[self._held[name]] = value
        elif isinstance(event, Install):
            track[: self._first_held] = self._new[: self._first_held]
        elif isinstance(event, Repair) and self._repairs_undo_wear and event.efficiency != 0:
            offsets = track[self._offsets].copy()
            track[: self._first_held] = self._new[: self._first_held]
            track[self._offsets] = offsets
        elif isinstance(event, SensorChange):
            is_changed = [event.signals is None or name in event.signals for name in self._learned.sensors]
            track[self._offsets][is_changed] = np.nan

    def unread(self, track: Floats) -> list[str]:
        """Return the sensors and covariates that count as usual, since they have had no value."""
        counts = track[_FIRST_SENSOR + _COUNT :: _SENSOR_WIDTH].tolist()
        return [name for (name, _), count in zip(self._followed, counts, strict=False) if not count]

    def since_alarm(self, tracked: Tracked, code: str) -> float:
        """Return the running time since an alarm last came, or NaN if it has not."""
        return float(tracked.track[_CLOCK] + tracked.later_by - tracked.track[self._alarms[code] + _CAME_AT])

    def features_of(self, units: Sequence[Tracked], ages: Floats) -> tuple[Floats, Floats]:
        """Return [unit, feature], and how long each unit has run since the time that its features describe.

        A unit with sensors is described as of its last reading or alarm, and any other unit as it is now.
        """
        features = np.empty((len(units), len(self.features)))
        since = np.array([unit.later_by for unit in units], float)
        tracks = np.array([unit.track for unit in units])
        _fill_features(tracks, ages, self._usual, len(self._alarms), self._half_lives, since, features)
        if self._learned.attributes:
            numbers = np.array([self._attribute_numbers(unit.attributes) for unit in units])
            features[:, -numbers.shape[1] :] = numbers
        return features, since

    def _attribute_numbers(self, given: Attributes) -> list[float]:
        numbers: list[float] = []
        for name, attribute in self._learned.attributes.items():
            value = given.get(name, "")
            if attribute.values:
                numbers += map(category(value).__eq__, attribute.values)
            else:
                numbers.append(attribute.usual if (number := as_number(value)) is None else number)
        return numbers

    def _described(self) -> Iterator[Feature]:
        yield Feature("age", "age")
        yield Feature("watched", "age")
        kinds: Sequence[Kind] = ("level", "level", "level", "growth", "growth", "rise")
        for name, _ in self._followed:
            yield from (Feature(kind, name) for kind in kinds)
        for code in self._alarms:
            yield from repeat(Feature("alarm", code), FEATURES_OF_ALARM)
        for name, attribute in self._learned.attributes.items():
            yield from [Feature("attribute", name, value) for value in attribute.values] or [Feature("attribute", name)]


@kernel
def _follow_reading(track: Floats, values: Floats, valid: Floats, first_held: int, half_lives: Floats) -> None:
    """Update the means of each sensor that has a valid value, and those of each covariate at its last value."""
    now = track[_CLOCK]
    if math.isnan(track[_INFORMED_AT]):
        track[_FIRST_READ_AT] = now
    for place in range(len(values) + len(track) - first_held):
        is_sensor = place < len(values)
        value = values[place] if is_sensor else track[first_held + place - len(values)]
        if math.isnan(value) or (is_sensor and not valid[place, 0] <= value <= valid[place, 1]):
            continue
        track[_INFORMED_AT] = now
        state = track[_FIRST_SENSOR + _SENSOR_WIDTH * place :]
        if math.isnan(state[_OFFSET]):
            state[_OFFSET] = value - state[_MEANS] if state[_COUNT] else 0.0
        value -= state[_OFFSET]
        gap = now - state[_READ_AT]
        state[_READ_AT] = now
        state[_COUNT] += 1
        for speed in range(len(half_lives)):
            # A mean is a plain average until it has more readings than it would remember.
            gain = max(min(1 - 2 ** (-gap / half_lives[speed]), _GREATEST_GAINS[speed]), 1 / state[_COUNT])
            state[_MEANS + speed] = value + (1 - gain) * (state[_MEANS + speed] - value)
            state[_LAGS + speed] = (1 - gain) * (state[_LAGS + speed] + gap)
        if state[_LAGS + 2] <= half_lives[1] / 2:  # The readings so far span no more than the middle half-life.
            state[_BASELINE] = state[_MEANS + 2]


def _count_alarm(track: Floats, place: int, half_life: float) -> None:
    now = track[_CLOCK]
    track[place + _RECENT] = 1 + _faded(track[place + _RECENT], now - track[place + _CAME_AT], half_life)
    track[place + _CAME_AT] = now
    if not math.isnan(track[_INFORMED_AT]):
        track[_INFORMED_AT] = now


@inline_kernel
def _faded(count: float, since: float, half_life: float) -> float:
    return count * 2 ** (-since / half_life) if count else 0.0


@kernel
def _fill_features(
    tracks: Floats, ages: Floats, usual: Floats, alarms: int, half_lives: Floats, since: Floats, features: Floats
) -> None:
    """Fill in all but the attributes.

    `since` holds the time since each unit's last event, and is changed to the time since its features.
    """
    for unit in range(len(tracks)):
        track = tracks[unit]
        row = features[unit]
        now = track[_CLOCK] + since[unit]
        then = now if math.isnan(track[_INFORMED_AT]) else track[_INFORMED_AT]
        since[unit] = now - then
        row[0] = max(ages[unit] - since[unit], 0.0)
        # The slopes are mostly noise until the unit has been watched for a while. A count of its readings would say so
        # too, but would give a life's length away wherever each life was thinned to the same number of readings.
        watched = 0.0 if math.isnan(track[_INFORMED_AT]) else then - track[_FIRST_READ_AT]
        row[1] = min(watched / half_lives[2], 1.0)
        for place in range(len(usual)):
            state = track[_FIRST_SENSOR + _SENSOR_WIDTH * place :]
            of_sensor = row[FIRST_FEATURES + FEATURES_OF_SENSOR * place :]
            is_read = state[_COUNT] > 0
            for speed in range(3):
                of_sensor[speed] = state[_MEANS + speed] if is_read else usual[place]
            for speed in range(
                2
            ):  # A slope is the difference between two means, divided by the difference between their lags.
                apart = max(state[_LAGS + speed + 1] - state[_LAGS + speed], half_lives[0])
                of_sensor[3 + speed] = (of_sensor[speed] - of_sensor[speed + 1]) / apart
            of_sensor[5] = of_sensor[0] - state[_BASELINE] if is_read else 0.0
        for place in range(alarms):
            state = track[_FIRST_SENSOR + _SENSOR_WIDTH * len(usual) + _ALARM_WIDTH * place :]
            of_alarm = row[FIRST_FEATURES + FEATURES_OF_SENSOR * len(usual) + FEATURES_OF_ALARM * place :]
            ago = then - state[_CAME_AT]
            of_alarm[0] = 1 / (1 + ago / half_lives[0]) if state[_RECENT] else 0.0
            of_alarm[1] = _faded(state[_RECENT], ago, half_lives[2])
