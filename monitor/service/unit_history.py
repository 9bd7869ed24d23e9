"""A unit's present life as its journal has it: the readings, and the forecasts that they led to."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from monitor.errors import EventError, ForecastError
from monitor.events import Environment, Event, Install, Reading, Repair, is_paperwork, moment_of, parse_lines
from monitor.fleet.core import FleetCore
from monitor.journal.standing import standing
from monitor.plots.unit import Past
from monitor.posterior.state import READINGS, STATE

_FORECASTS, _INDEX_POINTS = 30, 600
"""In a life. A health index has no readings of its own, so it is taken from the filter at so many times."""


class UnitHistory:
    """It takes the journal a chunk at a time, and keeps it in a temporary file, so that memory stays small."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool, self._sizes = spool, list[int]()
        self._start: float | None = None
        self._end, self._has_whole_life = -math.inf, True

    def add(self, chunk: bytes) -> None:
        """Take the next blocks."""
        self._sizes.append(self._spool.write(chunk))
        for event in standing(parse_lines(chunk)):
            if is_paperwork(event):
                continue
            self._end = moment_of(event.time)
            if isinstance(event, Install) or self._start is None:
                self._start = self._end
                self._has_whole_life = not (isinstance(event, Environment) and event.past is not None)

    def replay(self, fleet: FleetCore, name: str) -> Past:
        """Under the present model, so that the forecasts follow a late event or a retraction too."""
        start, model = self._start or 0.0, fleet.cohort_for(name).model
        past, length = Past(start, self._end), self._end - start
        indices = {signal: j for j, (signal, keys) in enumerate(model.signals.items()) if keys.sensors}
        drawn = [
            signal
            for signal in (*model.signals, *(model.hazard.sensors if model.hazard else ()))
            if signal not in indices
        ]
        look_due = forecast_due = start
        try:
            for event in self._events():
                moment = moment_of(event.time)
                with suppress(EventError, ForecastError):  # the unit's own prediction reports them
                    fleet.accept(event)
                    if isinstance(event, Repair) and moment >= start:
                        past.repairs.append(moment)
                    if not isinstance(event, Reading) or moment < start:
                        continue
                    for signal in drawn:
                        past.add_reading(signal, moment, _usable(fleet, name, signal, event.values.get(signal)))
                    if moment >= look_due and (indices or model.states):
                        look_due = min(moment + length / _INDEX_POINTS, self._end)
                        _look_at_filter(fleet, name, indices, moment, past)
                    if moment >= forecast_due and self._has_whole_life:
                        forecast_due = min(moment + length / _FORECASTS, self._end)
                        unit = fleet.current(name)
                        lives = map(unit.forecast().outlook.life.quantile, (0.05, 0.5, 0.95))
                        past.forecasts.append([moment, *(math.inf if life is None else life for life in lives)])
        finally:
            fleet.forget(name)
        return past

    def _events(self) -> Iterator[Event]:
        self._spool.seek(0)
        for size in self._sizes:
            yield from standing(parse_lines(self._spool.read(size)))


def _usable(fleet: FleetCore, name: str, signal: str, value: float | None) -> float | None:
    """A fault code would flatten the rest of the chart."""
    limits = fleet.units[name].cohort.encoder.limits.get(signal)
    return value if value is None or limits is None or limits.is_valid(value) else None


def _look_at_filter(fleet: FleetCore, name: str, indices: dict[str, int], moment: float, past: Past) -> None:
    unit = fleet.current(name)
    units, slot = unit.cohort.present(unit.filter)
    if (last := int(units.lives[slot]["trail_length"]) - 1) >= 0:
        past.states.append((moment, int(units.trail_marks[slot, last, STATE])))
        for signal, j in indices.items():
            level = float(units.trail[slot, last, READINGS + j])
            past.add_reading(signal, moment, float(unit.cohort.model.signals[signal].as_reading(level)))
