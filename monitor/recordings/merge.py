"""This module merges several recordings.

Each recording keeps its own order. At equal times, the recording that was named first goes first.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from monitor.events import Attributes, Environment, Event, Failure, Install
from monitor.recordings.entries import Entry
from monitor.recordings.survey import Recording
from monitor.support.errors import InputError
from monitor.support.times import Time, format_time, moment_of


def merged(recordings: Sequence[Recording]) -> Iterator[Entry]:
    """Merge recordings by time. The merge takes no memory if each is sorted throughout, or if they share no unit."""
    streams = [recording.entries() for recording in recordings]
    units = [unit for recording in recordings for unit in recording.survey.units]
    if all(recording.survey.is_in_order for recording in recordings):
        return heapq.merge(*streams, key=_time)
    if len(set(units)) == len(units):
        return chain.from_iterable(streams)
    by_unit: dict[str, list[list[Entry]]] = defaultdict(lambda: [[] for _ in streams])
    for index, stream in enumerate(streams):
        for entry in stream:
            by_unit[entry.events[0].unit if entry.events else ""][index].append(entry)
    return chain.from_iterable(heapq.merge(*unit_streams, key=_time) for unit_streams in by_unit.values())


def in_time_order(entries: Iterator[Entry]) -> Iterator[Entry]:
    """Sort entries by time, in memory."""
    return iter(sorted(entries, key=_time))


def failures_first(entries: Iterator[Entry]) -> Iterator[Entry]:
    """Move each failure before any install of the same part that is logged at the same time."""
    held: list[Entry] = []
    for entry in entries:
        if held and entry.events and _time(entry) != _time(held[0]):
            yield from held
            held = []
        if not held and not any(event.__class__ is Install for event in entry.events):
            yield entry
            continue
        failures = [event for event in entry.events if isinstance(event, Failure)]
        places = (
            place
            for place, other in enumerate(held if failures else ())
            if any(_replaces(event, failure) for event in other.events for failure in failures)
        )
        held.insert(next(places, len(held)), entry)
    yield from held


def _replaces(event: Event, failure: Failure) -> bool:
    if not isinstance(event, Install) or event.unit != failure.unit:
        return False
    return event.component == failure.component or not (event.component and failure.component)


def joined_attributes(tables: Iterable[dict[str, Attributes]]) -> dict[str, Attributes]:
    """Return what several tables say of each unit."""
    joined: dict[str, Attributes] = {}
    for table in tables:
        for unit, attributes in table.items():
            joined.setdefault(unit, {}).update(attributes)
    return joined


def with_attributes(entries: Iterator[Entry], attributes: dict[str, Attributes]) -> Iterator[Entry]:
    """Report each unit's attributes before its first event."""
    waiting = dict(attributes)
    for entry in entries:
        if entry.events and (known := waiting.pop((first := entry.events[0]).unit, None)):
            entry = entry._replace(
                events=[Environment(unit=first.unit, time=first.time, attributes=known), *entry.events]
            )
        yield entry


def with_failures(entries: Iterator[Entry]) -> Iterator[Entry]:
    """Yield the entries, and then a failure at the last time of each unit that did not fail or retire there."""
    last: dict[str, tuple[Entry, Time]] = {}
    for entry in entries:
        yield entry
        for event in entry.events:
            if event.unit not in last or moment_of(event.time) >= moment_of(last[event.unit][1]):
                last[event.unit] = entry, event.time
            if event.type in ("failure", "retire"):
                del last[event.unit]
    for unit, (entry, time) in last.items():
        yield entry._replace(events=[Failure(unit=unit, time=time)], rows=0)


def up_to(entries: Iterator[Entry], present: Time) -> Iterator[Entry]:
    """Yield the entries, and mark those after the present as passed over."""
    for entry in entries:
        if entry.events and type(entry.events[0].time) is not type(present):
            example = format_time(entry.events[0].time)
            raise InputError(f"--as-of should be of the same kind as the data's times, such as {example}")
        kept = [event for event in entry.events if moment_of(event.time) <= moment_of(present)]
        if entry.events and not kept:
            yield entry._replace(events=(), problem="it is later than --as-of", is_error=False)
        else:
            yield entry._replace(events=kept)


def _time(entry: Entry) -> float:
    return moment_of(entry.events[0].time) if entry.events else -math.inf
