"""This module splits a history of machines into the histories of their parts or of their measuring points.

Parts and measuring points are both called *members* of their machine. Each member's history can then be fitted and
scored like the history of a simple unit.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import dropwhile, takewhile

from msgspec.structs import replace

from monitor.events import Environment, Event, Failure, Install, Reading, Repair, Retire, SensorChange, component_of
from monitor.model.parts import event_for
from monitor.recordings.history import History
from monitor.support.times import Time

_FAILURES_TO_SPARE = 5
"""First lives whose start is unknown are left out if at least this many failures remain without them."""


def parts_named(history: History) -> Counter[str]:
    """Return each part that any event names, with its count of failures."""
    counts = Counter[str]()
    for event in (event for events in history.units.values() for event in events):
        if part := component_of(event):
            counts[part] += isinstance(event, Failure)
    return counts


def with_failures_placed(history: History) -> tuple[History, int]:
    """Assign each failure that names no part to the part that is worked on next, if there is only one such part.

    Return the new history, and the number of failures that still name no part.
    """
    units = {}
    unplaced = 0
    for unit, events in history.units.items():
        units[unit] = placed = list(events)
        for position, event in enumerate(events):
            if isinstance(event, Failure) and not event.component:
                placed[position] = replace(event, component=work_after(events[position:])[0])
                unplaced += component_of(placed[position]) is None
    return history.with_units(units), unplaced


def work_after(events: Sequence[Event]) -> tuple[str | None, Time | None]:
    """Return the one part that is worked on first after the failure that heads the events, and the time of that work.

    A retirement counts as work on no part. Work on a part is not counted if that part has had a later failure of its
    own, which explains the work.
    """
    work = [event for event in events if isinstance(event, Install | Repair | Retire)]
    if not work:
        return None, None
    time = work[0].time
    between = takewhile(lambda event: event is not work[0], events)
    answered = {event.component for event in between if isinstance(event, Failure) and event.time != events[0].time}
    parts = {component_of(event) for event in work if event.time == time} - (answered - {None})
    return parts.pop() if len(parts) == 1 else None, time


def history_of_part(history: History, part: str, sensors: Collection[str]) -> History:
    """Return one part's history, with only these sensors, and without the failures that name no part.

    A part with no sensor runs until its machine's last event, if the machine has any readings.
    """
    units = {unit: list(_events_of_part(events, part, sensors)) for unit, events in history.units.items()}
    if not sensors:
        known = {unit: _from_first_work(events) for unit, events in units.items()}
        failures = sum(isinstance(event, Failure) for events in known.values() for event in events[1:])
        units = known if failures >= _FAILURES_TO_SPARE else units
    return history.with_units({unit: events for unit, events in units.items() if events})


def history_of_points(history: History, points: Sequence[str], signal: str) -> History:
    """Return a history in which each measuring point is a unit of its own, with one signal.

    No failure is kept, since a machine's failure belongs only to its worst point.
    """
    units = {}
    machines = {}
    for unit, events in history.units.items():
        for point in points:
            name = f"{unit}, {point}"
            units[name] = list(_events_of_point(events, name, point, signal))
            machines[name] = unit
    pooled = history.with_units({name: events for name, events in units.items() if events})
    pooled.machines = machines
    pooled.register = {}
    return pooled


def _events_of_part(events: Sequence[Event], part: str, sensors: Collection[str]) -> Iterator[Event]:
    last_reading = next((event for event in reversed(events) if isinstance(event, Reading)), None)
    if events:
        yield Environment(unit=events[0].unit, time=events[0].time)
    for event in events:
        if isinstance(event, SensorChange) and event.signals is not None and not set(event.signals) & set(sensors):
            continue
        if isinstance(event, Failure) and not event.component:
            continue
        if seen := event_for(part, sensors, event):
            yield seen
    if last_reading and not sensors and not isinstance(events[-1], Retire):
        yield Retire(unit=last_reading.unit, time=events[-1].time)


def _from_first_work(events: list[Event]) -> list[Event]:
    """Return a part's events from its first install, failure or reading on, since its age is unknown before then.

    Earlier reports of the machine's attributes and stops still hold, so they move to the start.
    """
    known = list(dropwhile(lambda event: not isinstance(event, Install | Failure | Reading), events))
    earlier = [event for event in events[: len(events) - len(known)] if isinstance(event, Environment)] if known else []
    return [
        *(replace(event, time=known[0].time) for event in earlier if event.attributes or event.running is not None),
        *known,
    ]


def _events_of_point(events: Sequence[Event], name: str, point: str, signal: str) -> Iterator[Event]:
    has_failed = False
    for event in events:
        has_failed = isinstance(event, Failure) or (has_failed and not isinstance(event, Install | Repair))
        if has_failed or (isinstance(event, SensorChange) and event.signals is not None and point not in event.signals):
            continue
        if not isinstance(event, Reading):
            yield replace(event, **{"unit": name} | ({"signals": None} if isinstance(event, SensorChange) else {}))
        elif point in event.values:
            yield replace(event, unit=name, values={signal: event.values[point]})
