"""This module checks an event against a model, and turns it into a row of floats for the kernels.

The *kernels* are the compiled functions that update a unit. A unit's *slot* is its index in their arrays. A *stress* is
a covariate after conversion to the scale on which the model uses it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from typing import TypeVar

from monitor.events import (
    SECONDS_IN,
    Alarm,
    Attributes,
    Cancel,
    Environment,
    Event,
    Failure,
    Inspection,
    Install,
    Order,
    Reading,
    Repair,
    SensorChange,
    component_of,
)
from monitor.model import Model
from monitor.model.attributes import as_number, attribute_stress
from monitor.model.limits import channel_limits
from monitor.model.parts import Router, frame_of, leaves_of, members_of, part_names
from monitor.posterior import update
from monitor.posterior.regimes import recognise
from monitor.posterior.state import UNKNOWN_STATE
from monitor.support.errors import EventError, choices, excerpt
from monitor.support.times import format_time

_Place = TypeVar("_Place")
_CONDITIONS_KEPT = 256
"""The recognised state is cached for this many sets of conditions, because set points repeat."""
UNUSUAL_READING = -1
"""This kind marks a reading that is not ready for the filter: it has an odd value or an age, or is to be joined."""


class Encoder:
    """An encoder serves one model. It finds every reason to refuse an event before any state changes."""

    def __init__(self, whole: Model) -> None:
        """Set up the rows for a unit's own filter. Each of the unit's members checks the events that it will get."""
        self._model = model = frame_of(whole)
        self.members = {
            name: (Router(whole, name, member), Encoder(member)) for name, member in members_of(whole).items()
        }
        self._parts = dict.fromkeys(part_names(whole))
        self._may_be_repaired = any(leaf.repair or not leaf.signals for leaf in leaves_of(whole))
        self._signals = {name: index for index, name in enumerate(model.signals)}
        self._states = {name: index for index, name in enumerate(model.states)}
        self._covariates = {name: index for index, name in enumerate(model.covariate_names)}
        self.limits = channel_limits(model)
        self._columns = {
            name: (update.VALUES + index, *limits.usual) for index, (name, limits) in enumerate(self.limits.items())
        }
        self._is_sampled = model.sample_period is not None
        self._joins_tags = any(len(signal.sensors) > 1 for signal in model.signals.values())
        self._stopped_states = set(model.stopped_states)
        self._ignored = {*model.condition_names, *model.ignored, *model.factor_sensors}
        self._ignored.update(model.learned.covariates if model.learned else ())
        self._floors = {name: s.transform.offset for name, s in model.signals.items() if s.transform and not s.outliers}
        self._conditions = model.condition_names
        self._recognised = lru_cache(_CONDITIONS_KEPT)(self._recognise)
        self._seconds = SECONDS_IN.get(model.time_unit)
        self._corrected_for = {name for term in model.correction_terms for name in term.split("*")}
        self._ignored |= self._corrected_for | {*model.normal_names}
        self._needs_more = self._joins_tags or bool(self._conditions or self._corrected_for)
        stress_count = len(self._covariates) if self._corrected_for else 0
        self.blank = [math.nan] * max(len(self._columns) + stress_count, len(self._covariates))
        self.width = update.VALUES + len(self.blank)
        self._empty_reading = self._row(
            UNUSUAL_READING if self._is_sampled else update.READING, UNKNOWN_STATE, self.blank
        )

    def creation(self, slot: int) -> list[float]:
        """Return the row that puts a new unit in a slot."""
        return [update.CREATE, slot, 0.0, 0.0, *self.blank]

    def usual_readings(self, events: Iterable[Event]) -> list[list[float]]:
        """Return the rows of some events, up to the first that is not a usual reading."""
        rows = []
        with suppress(EventError):
            for event in events:
                if event.__class__ is not Reading or event.age is not None or event.id is not None:
                    break
                if (row := self._reading(event.values))[0] == UNUSUAL_READING:
                    break
                rows.append(row)
        return rows

    def encode(self, event: Event) -> list[float]:
        """Return an event's row, with SLOT and ELAPSED left at 0. A retirement or a retraction gives an empty row."""
        for route, encoder in self.members.values():
            if routed := route(event):
                encoder.encode(routed)
        if event.__class__ is Reading:
            row = self._reading(event.values)
            if event.age is not None:
                row[update.KIND] = UNUSUAL_READING
            return row
        if isinstance(event, Environment):
            for name in event.past.states if event.past and self._model.signals else ():
                _index("state", name, self._states)
            state = self.state(event.state, event.covariates)
            return self._row(update.ENVIRONMENT, state, self.stresses(event.covariates or {}))
        if (part := component_of(event)) is not None:
            if part not in self._ignored:
                _index("component", part, self._parts)
            # Work on a part ends a failure that names no part.
            is_work = part in self._parts and isinstance(event, Install | Repair)
            return self._row(update.REPAIR, 0.0, self.blank) if is_work else self.ageing()
        if isinstance(event, Repair):
            return self._row(update.REPAIR, 0.0, self._efficiencies(event.efficiency))
        if isinstance(event, Install):
            return self._row(update.INSTALL, event.age or 0.0, self.blank)
        if isinstance(event, SensorChange):
            return self._row(update.SENSOR_CHANGE, 0.0, self._changed(event.signals))
        if isinstance(event, Order | Cancel | Alarm):
            return self.ageing()
        if isinstance(event, Failure | Inspection):
            return self._row(update.FAILURE if isinstance(event, Failure) else update.INSPECTION, 0.0, self.blank)
        return []

    def ageing(self) -> list[float]:
        """Return a row that only lets time pass."""
        return self._row(update.ENVIRONMENT, UNKNOWN_STATE, self.blank)

    def attributes(self, attributes: Attributes) -> list[float]:
        """Return a row that sets the stresses of these attributes. A value that cannot be rated counts as usual."""
        row = self.ageing()
        for name in self._model.attribute_covariates.keys() & attributes.keys():
            row[update.VALUES + self._covariates[name]] = attribute_stress(self._model, name, attributes[name]) or 0.0
        return row

    def elapsed(self, previous: float | datetime, time: float | datetime) -> float:
        """Return the time between two of a unit's events, in the model's time unit."""
        if isinstance(time, float) and isinstance(previous, float):
            elapsed = time - previous
        elif isinstance(time, float) or isinstance(previous, float):
            raise EventError(
                f"time {format_time(time)} is not of the same kind as the unit's last, {format_time(previous)};"
                " a unit keeps to timestamps or to numbers"
            )
        elif self._seconds is None:
            raise EventError(
                f"time is a timestamp, but the model counts in {self._model.time_unit!r};"
                " send numbers, or set time_unit to s, min, h or d"
            )
        else:
            elapsed = (time - previous).total_seconds() / self._seconds
        if elapsed < 0:
            raise EventError(f"time runs backwards: {format_time(time)} is before {format_time(previous)}")
        return elapsed

    def state(self, name: str | None, numbers: Mapping[str, float | None] | None) -> int:
        """Return the index of the named state or, without a name, of the state that the numeric conditions show."""
        if name is not None:
            is_unused = name in self._stopped_states or not self._model.signals
            if not is_unused and name not in self._states and (number := as_number(name)) is not None:
                name = next((known for known in self._states if as_number(known) == number), name)
            return UNKNOWN_STATE if is_unused else _index("state", name, self._states)
        return self._recognised(*map(numbers.get, self._conditions)) if numbers and self._conditions else UNKNOWN_STATE

    def _recognise(self, *values: float | None) -> int:
        assert self._model.environment
        return recognise(self._model.environment, dict(zip(self._conditions, values, strict=True)))

    def stresses(self, covariates: Mapping[str, float | None]) -> list[float]:
        """Convert reported covariates to stresses in the model's order, with NaN for those that are absent."""
        row = self.blank.copy()
        for name, value in covariates.items():
            if name in self._ignored and name not in self._covariates:
                continue
            index = _index("covariate", name, self._covariates)
            try:
                row[index] = math.nan if value is None else self._model.stress(name, value)
            except ValueError as error:
                raise EventError(f"covariate {name} {error}") from None
        return row

    @staticmethod
    def _row(kind: int, detail: float, values: list[float]) -> list[float]:
        return [float(kind), 0.0, 0.0, float(detail), *values]

    def _reading(self, values: Mapping[str, float | None]) -> list[float]:
        row = self._empty_reading.copy()
        columns = self._columns
        for name, value in values.items():
            if name in columns:
                column, low, high = columns[name]
                if value is not None:
                    row[column] = value
                    if not low < value < high:
                        self._check_unusual(name, value)
                        row[0] = UNUSUAL_READING
            elif name not in self._ignored:
                _index("signal", name, columns)
        if self._needs_more:
            self._complete(row, values)
        return row

    def _check_unusual(self, name: str, value: float) -> None:
        """Refuse a valid reading of a running machine that is too low for the signal's transform."""
        floor = self._floors.get(name, -math.inf)
        limits = self.limits[name]
        if value <= floor and limits.is_valid(value) and not limits.is_at_rest(value):
            raise EventError(f"{name} is {value:g}, but its transform needs more than {floor:g}")

    def _complete(self, row: list[float], values: Mapping[str, float | None]) -> None:
        """Add the state and stresses that come with a reading, and mark the row if a health index lacks a sensor."""
        first_stress = update.VALUES + len(self._columns)
        if self._joins_tags and math.isnan(sum(row[update.VALUES : first_stress])):
            row[update.KIND] = UNUSUAL_READING
        try:
            if self._conditions:
                row[update.DETAIL] = self.state(None, values)
            if self._corrected_for:
                stresses = self.stresses({name: values[name] for name in self._corrected_for & values.keys()})
                row[first_stress:] = stresses[: len(self._covariates)]
        except EventError:  # A stopped machine's conditions match no state, which is no error.
            if not any(
                limits.is_at_rest(value)
                for limits, value in zip(self.limits.values(), row[update.VALUES :], strict=False)
            ):
                raise

    def _changed(self, names: Sequence[str] | None) -> list[float]:
        """Return values that are 1 for each signal whose sensor has changed, and NaN elsewhere."""
        row = self.blank.copy()
        signals = self._model.signals
        for name in signals if names is None else names:
            owners = [
                signal_name for signal_name, signal in signals.items() if name == signal_name or name in signal.sensors
            ]
            for owner in owners or ([] if name in self._ignored else [name]):
                row[_index("signal", owner, self._signals)] = 1.0
        return row

    def _efficiencies(self, efficiency: float | Mapping[str, float] | None) -> list[float]:
        if not self._may_be_repaired:
            raise EventError("the model does not say what a repair does; add a [repair] table to it")
        if efficiency is None or not self._model.signals:  # With a hazard alone, a repair leaves the age as it is.
            return self.blank
        if not isinstance(efficiency, Mapping):
            return [efficiency] * len(self.blank)
        row = self.blank.copy()
        for name, value in efficiency.items():
            row[_index("signal", name, self._signals)] = value
        return row


def _index(kind: str, name: str, known: Mapping[str, _Place]) -> _Place:
    """Look a name up, and refuse the event with a hint if the name is unknown."""
    try:
        return known[name]
    except KeyError:
        hint = choices(name, known) if known else f"the model has no {kind}s"
        raise EventError(f"unknown {kind} {excerpt(name)}; {hint}") from None
