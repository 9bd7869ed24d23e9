"""Checking an event against a model, and turning it into a row for the kernels."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import datetime

from monitor.errors import EventError, choices, excerpt
from monitor.events import LARGEST_NUMBER, SECONDS_IN, Environment, Event, Install, Reading, Repair, format_time
from monitor.model import Model
from monitor.posterior import update
from monitor.posterior.regimes import recognise
from monitor.posterior.state import UNKNOWN_STATE


class Encoder:
    """Encodes events for one model. Every reason to reject an event is found here, before any state changes."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._signals = {name: index for index, name in enumerate(model.signals)}
        self._states = {name: index for index, name in enumerate(model.states)}
        self._covariates = {name: index for index, name in enumerate(model.covariate_names)}
        self._channels = {name: index for index, name in enumerate(model.channels)}
        self._ignored = {*model.condition_names, *model.ignored}
        self._floors = {name: s.transform.offset for name, s in model.signals.items() if s.transform and not s.outliers}
        self.blank = [math.nan] * max(len(self._channels), len(self._covariates))
        self._seconds = SECONDS_IN.get(model.time_unit)
        self.plain_columns = {
            name: (update.VALUES + index, self._floors.get(name, -LARGEST_NUMBER))
            for name, index in self._channels.items()
            if name not in model.condition_names
        }
        """Where each sensor's value goes in a row, and what it has to exceed."""
        self.width = update.VALUES + len(self.blank)

    def creation(self, slot: int) -> list[float]:
        """The row that puts a new unit in a slot."""
        return [update.CREATE, slot, 0.0, 0.0, *self.blank]

    def encode(self, event: Event, slot: int, previous: float | datetime) -> list[float]:
        """The row for any event but a retirement, given the time of the unit's previous one."""
        elapsed = self.elapsed(previous, event.time)
        if isinstance(event, Reading):
            return [update.READING, slot, elapsed, self.state(None, event.values), *self._readings(event.values)]
        if isinstance(event, Environment):
            state, stresses = self.state(event.state, event.covariates), self.stresses(event.covariates or {})
            return [update.ENVIRONMENT, slot, elapsed, state, *stresses]
        if isinstance(event, Repair):
            return [update.REPAIR, slot, elapsed, 0.0, *self._efficiencies(event.efficiency)]
        if isinstance(event, Install):
            return [update.INSTALL, slot, elapsed, event.age or 0.0, *self.blank]
        return [update.FAILURE, slot, elapsed, 0.0, *self.blank]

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

    def _readings(self, values: Mapping[str, float | None]) -> list[float]:
        row = self.blank.copy()
        for name, value in values.items():
            if name in self._ignored and name not in self._channels:
                continue
            index = _index("signal", name, self._channels)
            if value is not None:
                if name in self._floors and value <= self._floors[name]:
                    raise EventError(f"{name} is {value:g}, but its transform needs more than {self._floors[name]:g}")
                row[index] = value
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
