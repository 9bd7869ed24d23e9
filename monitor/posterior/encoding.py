"""Checking an event against a model, and turning it into a row for the kernels."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import datetime

from monitor.errors import EventError, choices, excerpt
from monitor.events import SECONDS_IN, Environment, Event, Failure, Install, Reading, Repair, format_time
from monitor.model import Model
from monitor.posterior import update
from monitor.posterior.regimes import recognise
from monitor.posterior.state import UNKNOWN_STATE


class Encoder:
    """Encodes events for one model. It finds every reason why the model cannot use one, before any state changes."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._signals = {name: index for index, name in enumerate(model.signals)}
        self._states = {name: index for index, name in enumerate(model.states)}
        self._covariates = {name: index for index, name in enumerate(model.covariate_names)}
        self._columns = {name: update.VALUES + index for index, name in enumerate(model.channels)}
        self._ignored = {*model.condition_names, *model.ignored}
        self._floors = {name: s.transform.offset for name, s in model.signals.items() if s.transform and not s.outliers}
        self._has_conditions = bool(model.condition_names)
        self._seconds = SECONDS_IN.get(model.time_unit)
        self._corrected_for = {name for term in model.correction_terms for name in term.split("*")}
        self._ignored |= self._corrected_for
        with_reading = len(self._covariates) if self._corrected_for else 0
        self.blank = [math.nan] * max(len(self._columns) + with_reading, len(self._covariates))
        self.width = update.VALUES + len(self.blank)
        self._empty_reading = self._row(update.READING, UNKNOWN_STATE, self.blank)

    def creation(self, slot: int) -> list[float]:
        """The row that puts a new unit in a slot."""
        return [update.CREATE, slot, 0.0, 0.0, *self.blank]

    def encode(self, event: Event) -> list[float]:
        """An event's row, with SLOT and ELAPSED left at 0. A retirement or a retraction has none."""
        if event.__class__ is Reading:
            return self._reading(event.values)
        if isinstance(event, Environment):
            for name in event.past.states if event.past else ():
                _index("state", name, self._states)
            state = self.state(event.state, event.covariates)
            return self._row(update.ENVIRONMENT, state, self.stresses(event.covariates or {}))
        if isinstance(event, Repair):
            return self._row(update.REPAIR, 0.0, self._efficiencies(event.efficiency))
        if isinstance(event, Install):
            return self._row(update.INSTALL, event.age or 0.0, self.blank)
        return self._row(update.FAILURE, 0.0, self.blank) if isinstance(event, Failure) else []

    def elapsed(self, previous: float | datetime, time: float | datetime) -> float:
        """The time between two of a unit's events, in the model's time unit."""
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
        """The index of the state that is named, or else of the one that the conditions among the numbers show."""
        if name is not None:
            return _index("state", name, self._states)
        if numbers and self._model.environment and self._model.environment.conditions:
            return recognise(self._model.environment, numbers)
        return UNKNOWN_STATE

    def stresses(self, covariates: Mapping[str, float | None]) -> list[float]:
        """Reported covariates as stresses in the model's order, NaN where absent."""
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
        row, columns = self._empty_reading.copy(), self._columns
        if self._has_conditions:
            row[update.DETAIL] = self.state(None, values)
        if self._corrected_for:
            stresses = self.stresses({name: values[name] for name in self._corrected_for & values.keys()})
            row[update.VALUES + len(columns) :] = stresses[: len(self._covariates)]
        for name, value in values.items():
            if name not in columns:
                if name not in self._ignored:
                    _index("signal", name, columns)
            elif value is not None:
                if name in self._floors and value <= self._floors[name]:
                    raise EventError(f"{name} is {value:g}, but its transform needs more than {self._floors[name]:g}")
                row[columns[name]] = value
        return row

    def _efficiencies(self, efficiency: float | Mapping[str, float] | None) -> list[float]:
        if self._model.repair is None:
            raise EventError("the model does not say what a repair does; add a [repair] table to it")
        if not isinstance(efficiency, Mapping):
            return self.blank if efficiency is None else [efficiency] * len(self.blank)
        row = self.blank.copy()
        for name, value in efficiency.items():
            row[_index("signal", name, self._signals)] = value
        return row


def _index(kind: str, name: str, known: Mapping[str, int]) -> int:
    try:
        return known[name]
    except KeyError:
        hint = choices(name, known) if known else f"the model has no {kind}s"
        raise EventError(f"unknown {kind} {excerpt(name)}; {hint}") from None
