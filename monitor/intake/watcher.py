"""This module keeps one unit's normal behaviour up to date with its events, and says what is abnormal."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from msgspec.structs import replace

from monitor.events import SECONDS_IN, Environment, Event, Install, Reading, Repair, SensorChange, runs_after
from monitor.intake.expectation import (
    EXPECTED,
    FARTHEST,
    FIXED,
    MEAN,
    OFFSET,
    SCORE,
    SD,
    SINCE,
    VALUE,
    arrays_of,
    new_state,
    shows_stop,
    watch,
)
from monitor.model import Model
from monitor.predictions import AnomalyState, SensorState
from monitor.support.compiled import Floats
from monitor.support.times import Time, moment_of, time_after
from monitor.support.wording import figure


@dataclass(slots=True)
class Watch:
    """The state of one unit's normal behaviour. It outlasts a replacement."""

    sensors: Floats
    """[sensor, OFFSET to SD] holds each sensor's state."""
    conditions: Floats
    is_stopped: bool = False

    @property
    def is_abnormal(self) -> bool:
        """Return whether any sensor is abnormal."""
        return not np.isnan(self.sensors[:, SINCE]).all()

    def to_bytes(self) -> bytes:
        """Return the state as little-endian floats."""
        return np.concatenate([self.sensors.ravel(), self.conditions, [self.is_stopped]]).astype("<f8").tobytes()

    def load(self, stored: bytes) -> int:
        """Load the state from the start of some bytes, and return how many bytes it took."""
        numbers = np.frombuffer(stored, "<f8", self.sensors.size + self.conditions.size + 1)
        self.sensors.flat[:] = numbers[: self.sensors.size]
        self.conditions[:] = numbers[self.sensors.size : -1]
        self.is_stopped = bool(numbers[-1])
        return numbers.nbytes


class Watcher:
    """A watcher for the units of one model. It corrects the readings of the `corrected` sensors, or by default all."""

    def __init__(self, model: Model, corrected: Sequence[str] | None = None) -> None:
        assert model.normal
        self._normal = model.normal
        self._arrays = arrays_of(model.normal)
        self._stopped_states = model.stopped_states
        self._sensors = list(model.normal.sensors)
        self._seconds = SECONDS_IN.get(model.time_unit, 1.0)
        self._conditions = {name: place for place, name in enumerate(model.normal.conditions)}
        self._corrected = {
            name: place
            for place, (name, sensor) in enumerate(model.normal.sensors.items())
            if sensor.conditions and (corrected is None or name in corrected)
        }

    def new_watch(self) -> Watch:
        """Return the state of a unit of which nothing is known."""
        return Watch(new_state(self._arrays.parameters), np.full(len(self._conditions), np.nan))

    def see(self, unit: Watch, event: Event) -> Event:
        """Take in a unit's next event, and return it for the filter, with readings corrected to usual conditions."""
        if isinstance(event, Reading):
            return event if unit.is_stopped else self._read(unit, event)
        if isinstance(event, Environment):
            self._note_environment(unit, event)
        elif isinstance(event, Install | Repair):
            unit.sensors[:, SCORE] = 0.0
            unit.sensors[:, [SINCE, VALUE]] = np.nan
        elif isinstance(event, SensorChange):
            changed = np.isin(self._sensors, event.signals or self._sensors)
            unit.sensors[changed] = new_state(self._arrays.parameters[changed])
        return event

    def shows_stop(self, reading: Reading) -> bool:
        """Return whether most of a reading's sensors read as a stopped machine's do."""
        return shows_stop(self._arrays.parameters, self._values_of(reading))

    def anomaly(self, unit: Watch, now: Time) -> AnomalyState:
        """Return what is abnormal about a unit."""
        rows = zip(self._sensors, unit.sensors[:, [VALUE, EXPECTED, SD, SCORE, SINCE]].tolist(), strict=True)
        sensors = {
            name: SensorState(value, expected, sd, score, not math.isnan(since))
            for name, (value, expected, sd, score, since) in rows
            if not math.isnan(value)
        }
        began = float(np.fmin.reduce(unit.sensors[:, SINCE]))
        since: Time | None = None if math.isnan(began) else began
        if since is not None and not isinstance(now, float):
            since = time_after(now, round(began * self._seconds - moment_of(now), 3))
        return AnomalyState(since is not None, since, sensors)

    def unusual_conditions(self, unit: Watch) -> Iterator[tuple[str, str]]:
        """Yield the name of each condition that is unknown or outside the fitted range, with a sentence about it."""
        for (name, condition), value in zip(self._normal.conditions.items(), unit.conditions.tolist(), strict=True):
            low, high = condition.knots[0], condition.knots[-1]
            if math.isnan(value):
                yield name, f"{name} has not been reported, so the readings that follow it are not used."
            elif not unit.is_stopped and (beyond := max(low - value, value - high)) > 0:
                consequence = (
                    "is extrapolated" if beyond <= FARTHEST * (high - low) else "is unknown, and readings are not used"
                )
                seen = f"the fit saw {figure(low)} to {figure(high)}"
                yield name, f"{name} is {figure(value)}, and {seen}. What is normal here {consequence}."

    def carried_over(self, unit: Watch) -> tuple[dict[str, float | None], dict[str, list[float | None]]]:
        """Return the unit's conditions and, for each sensor, the model's mean followed by the sensor's state.

        `see` restores them from an environment event.
        """
        conditions = {
            name: value
            for name, value in zip(self._conditions, unit.conditions.tolist(), strict=True)
            if not math.isnan(value)
        }
        rows = np.column_stack([self._arrays.parameters[:, MEAN], unit.sensors]).tolist()
        states = ([None if math.isnan(number) else number for number in row] for row in rows)
        return conditions, dict(zip(self._sensors, states, strict=True))

    def _scale(self, time: Time) -> float:
        return 1.0 if isinstance(time, float) else self._seconds

    def _values_of(self, reading: Reading) -> Floats:
        return np.array([*map(reading.values.get, self._sensors, repeat(math.nan))], float)

    def _read(self, unit: Watch, event: Reading) -> Reading:
        self._note_conditions(unit, event.values)
        values = self._values_of(event)
        watch(*self._arrays, unit.sensors, unit.conditions, moment_of(event.time) / self._scale(event.time), values)
        if not self._corrected:
            return event
        seen = values.tolist()
        corrected = {
            name: None if math.isnan(seen[place]) else seen[place]
            for name, place in self._corrected.items()
            if name in event.values
        }
        return replace(event, values=event.values | corrected)

    def _note_conditions(self, unit: Watch, numbers: Mapping[str, float | None]) -> None:
        for name, place in self._conditions.items():
            if (value := numbers.get(name)) is not None:
                unit.conditions[place] = value

    def _note_environment(self, unit: Watch, event: Environment) -> None:
        self._note_conditions(unit, event.covariates or {})
        if (running := runs_after(event, self._stopped_states)) is not None:
            unit.is_stopped = not running
        if unit.is_stopped:
            unit.sensors[:, FIXED] = np.nan
        for name, (mean, *state) in event.past.baselines.items() if event.past else ():
            if name in self._sensors and mean is not None and None not in state[:FIXED]:
                place = self._sensors.index(name)
                sensor_state = unit.sensors[place]
                sensor_state[:] = np.array(state, float)
                sensor_state[OFFSET] += mean - self._arrays.parameters[place, MEAN]
