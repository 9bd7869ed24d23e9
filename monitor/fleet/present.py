"""The plant's present. Machines set it by their newest reading; neither a planner's entry nor one wrong clock moves
it."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

from monitor.events import SECONDS_IN
from monitor.journal.admission import Gap
from monitor.support.times import Time, moment_of

_CLOCK_ERROR, _WRONG_YEAR = SECONDS_IN["d"], 330 * SECONDS_IN["d"]
"""A timestamp is in doubt this far ahead of the clock; and a unit's first, this far ahead of all other units."""


class Sighting(NamedTuple):
    """A unit's last reading; or, if it has none, its last work."""

    time: Time
    is_reading: bool
    follows_gap: bool = False
    """Whether it lies beyond a gap that is in doubt."""
    is_first: bool = False

    @classmethod
    def of(cls, last_reading: Time | None, last_work: Time | None, gap: Gap | None) -> Sighting | None:
        """Work comes at any intervals, so only a reading's gap counts."""
        if last_reading is None:
            return None if last_work is None else cls(last_work, False)
        is_beyond = gap is not None and moment_of(last_reading) >= gap.end
        is_first = is_beyond and gap is not None and gap.start == -math.inf
        return cls(last_reading, True, is_beyond and not is_first, is_first)


def present_of(sightings: Iterable[Sighting | None], follows_clock: bool = False) -> Time | None:
    """Where no machine sends readings, the newest work sets it; or the clock, if asked.

    >>> present_of([Sighting(50.0, True), Sighting(90.0, False), Sighting(400.0, True, follows_gap=True)])
    50.0
    """
    seen = list(filter(None, sightings))
    read = [one for one in seen if one.is_reading]
    if follows_clock and not read and any(isinstance(one.time, datetime) for one in seen):
        return datetime.now(UTC).replace(microsecond=0)
    by_time = sorted(read or seen, key=lambda one: moment_of(one.time))
    if not by_time:
        return None
    # Half of the fleet is believed in any case: a whole plant may start again after a long stop.
    present, latest = by_time[(len(by_time) - 1) // 2].time, time.time() + _CLOCK_ERROR
    latest = latest if moment_of(present) <= latest else math.inf
    for one in by_time[(len(by_time) + 1) // 2 :]:
        lead = moment_of(one.time) - moment_of(present)
        is_wrong_date = moment_of(one.time) > latest or (one.is_first and lead > _WRONG_YEAR)
        if not one.follows_gap and not (isinstance(one.time, datetime) and is_wrong_date):
            present = one.time
    return present


class Present:
    """That of a fleet whose units change, for any thread."""

    def __init__(self, follows_clock: bool = False) -> None:
        self._follows_clock, self._lock = follows_clock, threading.Lock()
        self._sightings: dict[str, Sighting] = {}
        self._time: Time | None = None
        self._is_known = self._has_readings = False

    @property
    def time(self) -> Time | None:
        """None before any event."""
        with self._lock:
            if not self._is_known:
                self._time, self._is_known = present_of(self._sightings.values()), True
                self._has_readings = any(one.is_reading for one in self._sightings.values())
            if self._follows_clock and not self._has_readings and isinstance(self._time, datetime):
                return datetime.now(UTC).replace(microsecond=0)
            return self._time

    def note(self, unit: str, sighting: Sighting | None) -> None:
        """Take what a unit now shows; None if it is gone."""
        with self._lock:
            before = self._sightings.pop(unit, None)
            if sighting:
                self._sightings[unit] = sighting
            if sighting != before and self._is_known:
                self._is_known = bool(before and sighting and self._follows(before, sighting))

    def _follows(self, before: Sighting, sighting: Sighting) -> bool:
        """Move the present with a unit that goes on as usual. Returns False if all units have to be looked at."""
        moment = moment_of(sighting.time)
        is_usual = sighting[1:] == (before.is_reading, False, False) and moment >= moment_of(before.time)
        if not is_usual or self._time is None or (isinstance(sighting.time, datetime) and moment > time.time()):
            return False
        if sighting.is_reading == self._has_readings and moment > moment_of(self._time):
            self._time = sighting.time
        return True
