"""This module merges several recordings.

Each keeps its own order, and at equal times the first one named goes first.
"""

from __future__ import annotations

import heapq
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from msgspec.structs import replace

from monitor.events import Attributes, Environment, Event, Failure, Install
from monitor.recordings.entries import Entry
from monitor.support.errors import InputError
from monitor.support.times import Time, format_time, moment_of
from monitor.support.wording import counted

_log = logging.getLogger(__name__)
Recording = Callable[[], Iterator[Entry]]
"""A recording can be gone through more than once."""


def merged(recordings: Sequence[Recording]) -> Iterator[Entry]:
    """Merge recordings by time. That takes no memory if each is sorted throughout, or if they share no unit."""
    surveys = [_survey(recording()) for recording in recordings]
    streams = []
    units: list[str] = []
    for recording, survey, names in zip(recordings, surveys, _usual_spellings(surveys), strict=True):
        streams.append(_renamed(recording, names) if names else recording())
        units += {names.get(unit, unit) for unit in survey.units}
    if all(survey.is_in_order for survey in surveys):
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
            yield entry._replace(events=(), problem="it is later than --as-of", wanted=False)
        else:
            yield entry._replace(events=kept)


def _time(entry: Entry) -> float:
    return moment_of(entry.events[0].time) if entry.events else -math.inf


class _Survey(NamedTuple):
    is_in_order: bool
    units: set[str]
    has_readings: bool


def _survey(entries: Iterator[Entry]) -> _Survey:
    latest = -math.inf
    in_order = True
    units = set()
    has_readings = False
    for entry in entries:
        if entry.events:
            in_order = in_order and _time(entry) >= latest
            latest = _time(entry)
            has_readings = has_readings or any(event.type == "reading" for event in entry.events)
            units.add(entry.events[0].unit)
    return _Survey(in_order, units, has_readings)


def _usual_spellings(surveys: Sequence[_Survey]) -> Iterator[dict[str, str]]:
    """Yield new names for each log's numbered units that another file spells with other leading zeros, as SAP does.

    The readings' spelling holds, or else the shortest. Numbers that any one file tells apart stay apart.
    """
    spellings: dict[str, list[tuple[bool, int, str, int]]] = defaultdict(list)
    for index, survey in enumerate(surveys):
        for unit in filter(str.isdecimal, survey.units):
            spellings[unit.lstrip("0")].append((not survey.has_readings, len(unit), unit, index))
    usual = {
        number: min(found)[2]
        for number, found in spellings.items()
        if len({index for *_, index in found}) == len(found) and len({u for is_log, _, u, _ in found if not is_log}) < 2
    }
    for survey in surveys:
        names = {unit: usual.get(unit.lstrip("0"), unit) for unit in filter(str.isdecimal, survey.units)}
        if names := {unit: name for unit, name in names.items() if name != unit}:
            if not any(name.startswith("0") for name in names.values()):  # so that all of them are spelled alike
                padded = (
                    unit
                    for unit in survey.units
                    if unit.isdecimal() and unit.lstrip("0") not in ("", unit, *survey.units)
                )
                names |= {unit: unit.lstrip("0") for unit in padded if usual.get(unit.lstrip("0")) == unit}
            _log.warning(
                "Leading zeros are ignored for %s of a log, such as %s, to match another file.",
                counted(len(names), "unit"),
                min(names),
            )
        yield names


def _renamed(recording: Recording, names: dict[str, str]) -> Iterator[Entry]:
    for entry in recording():
        yield entry._replace(events=[replace(e, unit=names.get(e.unit, e.unit)) for e in entry.events])
