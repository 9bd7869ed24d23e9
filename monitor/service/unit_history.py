"""What a unit's journal shows a planner: its events and notes, and the forecasts that they led to."""

from __future__ import annotations

import math
from collections import deque
from contextlib import suppress
from typing import IO, Any

from monitor.errors import EventError, ForecastError
from monitor.events import Environment, Event, Install, Reading, Retract, moment_of, parse_lines
from monitor.fleet.core import FleetCore
from monitor.journal.standing import standing

_MOST_EVENTS, _MOST_ROUTINE_EVENTS = 200, 8
"""Readings and reports of the environment are routine, unless they carry a note. Only the last few are listed."""
_FORECASTS = 30


class UnitHistory:
    """It takes the journal a chunk at a time, and keeps it in a temporary file, so that memory stays small."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool, self._sizes = spool, list[int]()
        self._notable: deque[dict[str, Any]] = deque(maxlen=_MOST_EVENTS)
        self._routine: deque[tuple[Event, bool]] = deque(maxlen=_MOST_ROUTINE_EVENTS)
        self._life_start: float | None = None
        self._end = -math.inf

    def add(self, chunk: bytes) -> None:
        """Take the next blocks."""
        self._sizes.append(self._spool.write(chunk))
        events = parse_lines(chunk)
        counting = set(map(id, standing(events)))
        retracted = {(event.time, event.of) for event in events if isinstance(event, Retract)}
        for event in events:
            is_retracted = id(event) not in counting and (event.time, event.type) in retracted
            if event.note is None and isinstance(event, Reading | Environment):
                self._routine.append((event, is_retracted))
            elif event.note is not None or not isinstance(event, Retract):
                self._notable.append(_listed(event, is_retracted))
            if id(event) in counting:
                self._note_time(event)

    def newest_first(self) -> list[dict[str, Any]]:
        """The events, each with whether it was `retracted`."""
        listed = [*(_listed(*entry) for entry in self._routine), *self._notable]
        return sorted(listed, key=lambda event: moment_of(event["time"]))[::-1]

    def forecasts(self, fleet: FleetCore) -> list[list[float]]:
        """Through the present life: the age, and the 5, 50 and 95 % quantiles of the running time left.

        They are replayed under the present model, so they follow a late event or a retraction too.
        """
        if self._life_start is None or self._life_start == math.inf:
            return []
        points, name, due, step = list[list[float]](), "", self._life_start, (self._end - self._life_start) / _FORECASTS
        self._spool.seek(0)
        try:
            for event in (event for size in self._sizes for event in standing(parse_lines(self._spool.read(size)))):
                name, moment = event.unit, moment_of(event.time)
                with suppress(EventError, ForecastError):  # the unit's own prediction reports them
                    fleet.accept(event)
                    if isinstance(event, Reading) and moment >= due:
                        points.append(_point(fleet, name))
                        due = min(moment + step, self._end)
        finally:
            fleet.forget(name)
        return points

    def _note_time(self, event: Event) -> None:
        self._end = moment_of(event.time)
        if isinstance(event, Environment) and event.past is not None and self._life_start is None:
            self._life_start = math.inf  # this life's start is not in the journal
        elif isinstance(event, Install) or self._life_start is None:
            self._life_start = self._end


def _listed(event: Event, is_retracted: bool) -> dict[str, Any]:
    keys = event.model_dump(exclude_none=True)
    return {key: value for key, value in keys.items() if key != "past"} | {"retracted": is_retracted}


def _point(fleet: FleetCore, name: str) -> list[float]:
    forecast = fleet.current(name).forecast()
    lives = (forecast.running_life.quantile(probability) for probability in (0.05, 0.5, 0.95))
    return [float(forecast.units.lives[forecast.slot]["age"]), *(math.inf if life is None else life for life in lives)]
