"""This module replays a stretch of a unit's journal, so that the unit can be forecast as it then stood.

A *moment* is a time as a float, which for a timestamp is in seconds since 1970. A *checkpoint* is a state that was
saved at the start of a block of the journal.
"""

from __future__ import annotations

from collections.abc import Collection

from monitor.events import Alarm, Reading
from monitor.fleet.unit import Unit
from monitor.support.times import moment_of


class Playback:
    """A playback moves a unit's `state` forward through its journal, and never back.

    The playback jumps from checkpoint to checkpoint, so a long history costs little more than a short history.
    """

    def __init__(self, unit: Unit, start: float, end: float, first_moment: float, part: str | None = None) -> None:
        """Begin a playback in which only the readings from `start` up to `end` count.

        If a `part` is given, the forecasts are to be of that part.
        """
        self._unit = unit
        self._start = start
        self._end = end
        self._part = part
        self.state, _, self._events = unit.state_at_checkpoint(first_moment)
        self._has_been_read = False
        """This says whether there is a reading at the state's time."""
        self.watched_alarms: Collection[str] = ()
        """`reach` stops early at an alarm with any of these codes."""
        self._step()

    def close(self) -> None:
        """Free the replayed state."""
        self._unit.cohort.release(self.state)

    def reach(self, moment: float) -> float | None:
        """Go to the unit's first reading at or after a moment, and return its moment, or None if the end comes first.

        A unit with no sensor can be forecast at the moment itself.
        """
        if not self.watched_alarms:
            self._jump_toward(moment)
        while True:
            if self._next_moment > moment:
                now = moment_of(self.state.time)
                if now >= self._start and self._has_no_sensor():
                    if max(moment, now) < self._next_moment:
                        return max(moment, now)
                elif self._has_been_read and moment <= now < self._next_moment:
                    return now
            if self._next is None:
                return None
            is_same_time = self._next.time == self.state.time
            is_reading = isinstance(self._next, Reading) and self._next_moment >= self._start
            self._has_been_read = is_reading or (self._has_been_read and is_same_time)
            event = self._next
            at = self._next_moment
            self._unit.replay_event(self.state, event)
            self._step()
            if isinstance(event, Alarm) and event.code in self.watched_alarms and at >= self._start:
                return at

    def _has_no_sensor(self) -> bool:
        if self._part:
            return self._unit.cohort.members[self._part].has_no_sensor(self.state.members[self._part])
        return self._unit.cohort.has_no_sensor(self.state)

    def _jump_toward(self, moment: float) -> None:
        log = self._unit.journal.log
        if min(log.last_start, moment) <= self._next_moment:
            return
        if log.store.read_checkpoint(log.unit, moment)[0] > self._next_moment:
            later, _, self._events = self._unit.state_at_checkpoint(moment)
            self.close()
            self.state = later
            self._has_been_read = False
            self._step()

    def _step(self) -> None:
        """Look ahead to the next event. An event at or after the end does not count."""
        event = next(self._events, None)
        self._next_moment = min(moment_of(event.time), self._end) if event else self._end
        self._next = event if self._next_moment < self._end else None
