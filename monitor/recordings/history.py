"""A whole recording in memory, by unit and by life, for fitting and backtests."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import takewhile

import numpy as np

from monitor.compiled import Floats
from monitor.errors import EventError
from monitor.events import SECONDS_IN, Environment, Event, Failure, Install, Reading, Repair, Retire, format_time
from monitor.recordings.entries import moment_of


@dataclass(frozen=True)
class Life:
    """A unit's events from one start of life to the next."""

    unit: str
    first: int
    """The position of `events` among all the unit's."""
    events: Sequence[Event]
    ages: Floats
    inherited: list[Environment]
    """The last reports of the environment in the unit's earlier lives."""

    @property
    def failure(self) -> int | None:
        """The position of the failure that ended it, if one did."""
        for position in range(len(self.events) - 1, -1, -1):
            if isinstance(self.events[position], Failure | Repair):
                return position if isinstance(self.events[position], Failure) else None
        return None

    def series(self, name: str) -> tuple[Floats, Floats]:
        """The ages and values of one sensor's readings."""
        values = np.array([e.values.get(name) if isinstance(e, Reading) else None for e in self.events], dtype=float)
        return self.ages[~np.isnan(values)], values[~np.isnan(values)]


class History:
    """Each unit's events, in time order."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.units: dict[str, list[Event]] = {}
        self.has_timestamps: bool | None = None
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        """Take the next event, unless it is a duplicate; or raise `EventError`."""
        stamped = isinstance(event.time, datetime)
        if self.has_timestamps not in (None, stamped):
            raise EventError("a history keeps to timestamps or to numbers, and this time is of the other kind")
        events = self.units.setdefault(event.unit, [])
        if events and not isinstance(events[-1], Retire) and event.time < events[-1].time:  # type: ignore[operator]
            raise EventError(f"time runs backwards: {format_time(event.time)} is before {format_time(events[-1].time)}")
        self.has_timestamps = stamped
        if event not in takewhile(lambda earlier: earlier.time == event.time, reversed(events[-64:])):
            events.append(event)

    def only(self, units: Iterable[str]) -> History:
        """The history of some of the units."""
        part = History()
        part.units, part.has_timestamps = {unit: self.units[unit] for unit in units}, self.has_timestamps
        return part

    def folds(self, count: int) -> list[list[str]]:
        """The units, dealt at random into groups. The same history always gives the same ones."""
        names = sorted(self.units)
        shuffled = [names[index] for index in np.random.default_rng(0).permutation(len(names))]
        return [shuffled[start::count] for start in range(min(count, len(names)))]

    def lives(self, time_unit: str) -> list[Life]:
        """Every life that has a reading."""
        lives = (life for unit, events in self.units.items() for life in _split(unit, events, time_unit))
        return [life for life in lives if any(isinstance(event, Reading) for event in life.events)]


def _split(unit: str, events: list[Event], time_unit: str) -> Iterator[Life]:
    starts = [
        i for i, event in enumerate(events) if i == 0 or isinstance(event, Install) or isinstance(events[i - 1], Retire)
    ]
    reports: dict[str, Environment] = {}
    for start, end in zip(starts, [*starts[1:], len(events)], strict=True):
        own, opening = [event for event in events[start:end] if not isinstance(event, Retire)], events[start]
        seconds = SECONDS_IN[time_unit] if isinstance(opening.time, datetime) else 1.0
        ages = (np.array([moment_of(event.time) for event in own]) - moment_of(opening.time)) / seconds
        worn = opening.age or 0.0 if isinstance(opening, Install) else 0.0
        yield Life(
            unit, start, own, ages + worn, [r.model_copy(update={"time": opening.time}) for r in reports.values()]
        )
        for event in events[start:end] if end < len(events) else ():
            if isinstance(event, Retire):
                reports.clear()
            elif isinstance(event, Environment):
                key = repr([event.state is None, sorted(event.covariates or ())])
                reports.pop(key, None)
                reports[key] = event
