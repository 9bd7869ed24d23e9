"""This module infers the present time from a recording's events.

Each unit gives one *sighting*, which is the time of its last reading or work. The present is the newest sighting that
can be believed, so that neither a planner's entry nor one wrong clock moves it.

A live service needs this only for units that count in plain numbers. For timestamps its present is the wall clock.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from monitor.events import SECONDS_IN, Event, Failure
from monitor.journal.wrong_clocks import LONGEST_LEAD, Gap
from monitor.support.times import Time, moment_of

_WRONG_YEAR = 330 * SECONDS_IN["d"]
"""A unit's first timestamp is in doubt if it is this far ahead of all other units."""


class Sighting(NamedTuple):
    """A sighting is a unit's last reading, or its last work if the unit has no reading."""

    time: Time
    is_reading: bool
    follows_gap: bool = False
    """This says whether the reading lies beyond a gap that is in doubt."""
    is_first: bool = False

    @classmethod
    def of(cls, last_reading: Time | None, last_work: Time | None, gap: Gap | None) -> Sighting | None:
        """Return what a unit shows of the present. Work comes at any intervals, so only a reading's gap counts."""
        if last_reading is None:
            return None if last_work is None else cls(last_work, False)
        is_beyond = gap is not None and moment_of(last_reading) >= gap.end
        is_first = is_beyond and gap is not None and gap.start == -math.inf
        return cls(last_reading, True, is_beyond and not is_first, is_first)


def present_of(sightings: Iterable[Sighting | None]) -> Time | None:
    """Return the time of the newest believable reading, or of the newest work if no machine sends readings.

    Readings that have ended do not hold the present back. If at least two units with no sensor have had work, the
    present is no earlier than the second newest of their sightings.

    >>> present_of([Sighting(50.0, True), Sighting(90.0, False), Sighting(400.0, True, follows_gap=True)])
    50.0
    >>> present_of([Sighting(50.0, True), Sighting(90.0, False), Sighting(80.0, False)])
    80.0
    """
    seen = sorted(filter(None, sightings), key=lambda sighting: moment_of(sighting.time))
    read = [sighting for sighting in seen if sighting.is_reading]
    logged = [sighting for sighting in seen if not sighting.is_reading]
    shown = [_newest_believed(group) for group in (read, logged[:-1] if read else logged) if group]
    return max(shown, key=moment_of, default=None)


def end_by_themselves(last_events: Iterable[Event]) -> bool:
    """Return whether each unit's record ends at its own last event, so that the units share no present.

    This applies where times are ages. It is taken to be so if fewer than half of the last events are failures.
    """
    are_failures = [isinstance(event, Failure) for event in last_events]
    return 2 * sum(are_failures) < len(are_failures)


def _newest_believed(by_time: Sequence[Sighting]) -> Time:
    """Return the time of the newest sighting that can be believed.

    The older half of the sightings is believed in any case, since a whole plant may start again after a long stop.
    """
    present = by_time[(len(by_time) - 1) // 2].time
    latest = time.time() + LONGEST_LEAD
    if moment_of(present) > latest:
        latest = math.inf
    for sighting in by_time[(len(by_time) + 1) // 2 :]:
        lead = moment_of(sighting.time) - moment_of(present)
        is_wrong_date = moment_of(sighting.time) > latest or (sighting.is_first and lead > _WRONG_YEAR)
        if not sighting.follows_gap and not (isinstance(sighting.time, datetime) and is_wrong_date):
            present = sighting.time
    return present


class Present:
    """This class tracks the present of a fleet whose units change. Any thread may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._sightings: dict[str, Sighting] = {}
        self._time: Time | None = None
        self._is_known = False
        self._has_readings = False

    @property
    def time(self) -> Time | None:
        """Return the present, which is None before any event."""
        with self._lock:
            if not self._is_known:
                self._time = present_of(self._sightings.values())
                self._is_known = True
                self._has_readings = any(sighting.is_reading for sighting in self._sightings.values())
            return self._time

    def note(self, unit: str, sighting: Sighting | None) -> None:
        """Record a unit's latest sighting, which is None if the unit is gone."""
        with self._lock:
            before = self._sightings.pop(unit, None)
            if sighting:
                self._sightings[unit] = sighting
            if sighting != before and self._is_known:
                self._is_known = bool(before and sighting and self._follows(before, sighting))

    def _follows(self, before: Sighting, sighting: Sighting) -> bool:
        """Move the present with a unit that goes on as usual. Return False if all units have to be looked at."""
        moment = moment_of(sighting.time)
        is_usual = sighting[1:] == (before.is_reading, False, False) and moment >= moment_of(before.time)
        if not is_usual or self._time is None or (isinstance(sighting.time, datetime) and moment > time.time()):
            return False
        if moment > moment_of(self._time):
            if sighting.is_reading != self._has_readings:
                return False
            self._time = sighting.time
        return True
