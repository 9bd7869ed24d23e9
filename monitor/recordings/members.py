"""A history of machines, as the histories of their parts or of their measuring points."""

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
"""First lives of unknown start are left out if so many failures remain without them."""


def parts_named(history: History) -> Counter[str]:
    """Each part that any event names, with its count of failures."""
    counts = Counter[str]()
    for event in (event for events in history.units.values() for event in events):
        if part := component_of(event):
            counts[part] += isinstance(event, Failure)
    return counts


def with_failures_placed(history: History) -> tuple[History, int]:
    """A failure that names no part is that of the one part which is worked on next. Also gives how many are left."""
    units, unplaced = {}, 0
    for unit, events in history.units.items():
        units[unit] = placed = list(events)
        for position, event in enumerate(events):
            if isinstance(event, Failure) and not event.component:
                placed[position] = replace(event, component=work_after(events[position:])[0])
                unplaced += component_of(placed[position]) is None
    return history.with_units(units), unplaced


def work_after(events: Sequence[Event]) -> tuple[str | None, Time | None]:
    """Return the one part that is worked on first after the failure that heads the events, and the time of that work.

    A retirement is work on no part, and so is work that answers a later failure of its own part.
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
    """With only these sensors, and without the failures that name no part.

    A part with no sensor runs until its machine's last reading, if the machine has any.
    """
    units = {unit: list(_events_of_part(events, part, sensors)) for unit, events in history.units.items()}
    if not sensors:
        known = {unit: _from_first_work(events) for unit, events in units.items()}
        failures = sum(isinstance(event, Failure) for events in known.values() for event in events[1:])
        units = known if failures >= _FAILURES_TO_SPARE else units
    return history.with_units({unit: events for unit, events in units.items() if events})


def history_of_points(history: History, points: Sequence[str], signal: str) -> History:
    """Each point as a unit of its own, with one signal. A failure is that of the worst point only, so none is kept."""
    units, machines = {}, {}
    for unit, events in history.units.items():
        for point in points:
            name = f"{unit}, {point}"
            units[name], machines[name] = list(_events_of_point(events, name, point, signal)), unit
    pooled = history.with_units({name: events for name, events in units.items() if events})
    pooled.machines, pooled.register = machines, {}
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
    """Its age is not known before that. What was reported of the machine by then still holds."""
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
