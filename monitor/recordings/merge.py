"""Several recordings as one. Each keeps its own order, and at equal times the first one named goes first."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import chain

from monitor.errors import InputError
from monitor.events import Failure, Time, format_time, moment_of
from monitor.recordings.entries import Entry

Recording = Callable[[], Iterator[Entry]]
"""Can be gone through more than once."""


def merged(recordings: Sequence[Recording]) -> Iterator[Entry]:
    """By time. That takes no memory if each is sorted throughout, or if they have no unit in common."""
    surveys = [_survey(recording()) for recording in recordings]
    if all(in_order for in_order, _ in surveys):
        return heapq.merge(*(recording() for recording in recordings), key=_time)
    if len(set().union(*(units for _, units in surveys))) == sum(len(units) for _, units in surveys):
        return chain.from_iterable(recording() for recording in recordings)
    by_unit: dict[str, list[list[Entry]]] = defaultdict(lambda: [[] for _ in recordings])
    for index, recording in enumerate(recordings):
        for entry in recording():
            by_unit[entry.events[0].unit if entry.events else ""][index].append(entry)
    return chain.from_iterable(heapq.merge(*own, key=_time) for own in by_unit.values())


def in_time_order(entries: Iterator[Entry]) -> Iterator[Entry]:
    """Sorted, in memory."""
    return iter(sorted(entries, key=_time))


def with_failures(entries: Iterator[Entry]) -> Iterator[Entry]:
    """The entries, and then a failure at the last time of each unit that had none there."""
    last: dict[str, tuple[Entry, float | datetime]] = {}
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
    """The entries, of which those after the present are passed over."""
    for entry in entries:
        if entry.events and type(entry.events[0].time) is not type(present):
            example = format_time(entry.events[0].time)
            raise InputError(f"--as-of should be of the same kind as the data's times, such as {example}")
        kept = [event for event in entry.events if moment_of(event.time) <= moment_of(present)]
        is_later = entry.events and not kept
        yield (
            entry._replace(events=(), problem="it is later than --as-of", wanted=False)
            if is_later
            else entry._replace(events=kept)
        )


def _time(entry: Entry) -> float:
    return moment_of(entry.events[0].time) if entry.events else -math.inf


def _survey(entries: Iterator[Entry]) -> tuple[bool, set[str]]:
    latest, in_order, units = -math.inf, True, set()
    for entry in entries:
        if entry.events:
            in_order, latest = in_order and _time(entry) >= latest, _time(entry)
            units.add(entry.events[0].unit)
    return in_order, units
