"""One unit's events in time order, although they may come late, twice, or with a time that is far off."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from monitor.errors import EventError
from monitor.events import Event, format_time, parse_event
from monitor.fleet.cohort import Cohort, Posterior
from monitor.posterior.update import ELAPSED

_LEAP = 100
"""A gap this many times the unit's widest, or as long as a typical life, may be a wrong clock."""
_EVENTS_TO_CONFIRM = 4
_MOST_RECENT = 1000
TOO_FAR_AHEAD = "its time is far ahead of the events that came after it"


class Receipt(NamedTuple):
    """What became of an event that was not rejected."""

    duplicate: bool = False
    withdrawn: Sequence[Event] = ()
    """Earlier events that this one showed to be dated too far ahead. They no longer count."""


APPLIED, DUPLICATE = Receipt(), Receipt(duplicate=True)


@dataclass(slots=True)
class Timeline:
    """`current` has every event, and `settled` all but the `recent`, which may yet be reordered or withdrawn.

    A unit's `opening` events need no `settled`, since withdrawing them leaves nothing. They are kept as JSON,
    which is small.
    """

    current: Posterior
    sequence: int = 0
    settled: Posterior | None = None
    recent: Sequence[Event] = ()
    opening: tuple[str, ...] = ()

    @property
    def cohort(self) -> Cohort:
        """The unit's."""
        return self.current.cohort

    def accept(self, event: Event) -> Receipt:
        """Take an event, or raise `EventError` and change nothing."""
        current, cohort = self.current, self.current.cohort
        if type(event.time) is type(current.time) and event.time < current.time:  # type: ignore[operator]
            return self._accept_late(event)
        row = cohort.encoder.encode(event, current.slot, current.time)
        if cohort.repeats(current, row):
            return DUPLICATE
        if self.settled is None:
            opening = not (row[ELAPSED] or cohort.lateness) and (self._is_opening() or not current.latest)
            self.opening = (*self.opening, event.to_json()) if opening else ()
            if cohort.lateness or self._is_leap(current, row[ELAPSED]):
                self.settled = cohort.copy(current) if current.latest else cohort.admit(current.time)
        cohort.take(current, row, event.time)
        self.sequence += 1
        if self.settled:
            self.recent = [*self.recent, event]
            self._settle(self.settled)
        return APPLIED

    def release(self) -> None:
        """Free the unit's slots."""
        for posterior in filter(None, (self.current, self.settled)):
            self.cohort.release(posterior)

    def _is_leap(self, posterior: Posterior, gap: float) -> bool:
        return gap > self.cohort.lateness + min(self.cohort.typical_life, _LEAP * posterior.widest_gap or gap + 1)

    def _is_opening(self) -> bool:
        """Whether all that the unit has is a few events at one time, which nothing has borne out yet."""
        settled_any = self.settled is not None and bool(self.settled.latest)
        return (
            not (self.current.widest_gap or settled_any) and 0 < len(self.recent or self.opening) <= _EVENTS_TO_CONFIRM
        )

    def _doubtful_from(self, settled: Posterior) -> int | None:
        """The position among the recent events of a leap that too few have followed, if there is one."""
        times = [settled.time, *(event.time for event in self.recent)]
        for position in range(max(len(self.recent) - _EVENTS_TO_CONFIRM, 0), len(self.recent)):
            if self._is_leap(settled, self.cohort.encoder.elapsed(times[position], times[position + 1])):
                return position
        return None

    def _settle(self, settled: Posterior) -> None:
        """Move the events that can no longer change into the settled posterior."""
        cohort, doubtful = self.cohort, self._doubtful_from(settled)
        sure = () if self._is_opening() else self.recent[:doubtful]
        count = max(len(self.recent) - _MOST_RECENT, 0)
        window = cohort.lateness * (1 + 1e-9)
        while count < len(sure) and cohort.encoder.elapsed(sure[count].time, sure[-1].time) >= window:
            count += 1
        for event in sure[:count]:
            cohort.apply(settled, event)
        self.recent = self.recent[count:]
        if not self.recent:
            cohort.release(settled)
            self.settled, self.recent = None, ()

    def _accept_late(self, event: Event) -> Receipt:
        cohort, settled = self.cohort, self.settled
        behind = cohort.encoder.elapsed(event.time, self.current.time)
        kept, withdrawn = list(self.recent), list[Event]()
        if settled and (leap := self._doubtful_from(settled)) is not None:
            before = kept[leap - 1].time if leap else settled.time
            if behind > cohort.encoder.elapsed(before, kept[leap].time) / 2:
                kept, withdrawn = kept[:leap], kept[leap:]
        elif self._is_opening() and behind > cohort.typical_life + cohort.lateness:
            return self._start_again(event)
        newest = kept[-1].time if kept else settled.time if settled else self.current.time
        if event in kept:
            return DUPLICATE
        # Only a unit that has settled nothing can have its start moved back.
        starts_earlier = settled is not None and event.time < settled.time  # type: ignore[operator]
        too_late = event.time < newest and cohort.encoder.elapsed(event.time, newest) > cohort.lateness  # type: ignore[operator]
        if settled is None or too_late or (starts_earlier and settled.latest):
            allowed = f", and lateness allows {cohort.lateness:g}" if cohort.lateness else ""
            raise EventError(f"time runs backwards: {format_time(event.time)} is before {format_time(newest)}{allowed}")
        row = cohort.encoder.encode(event, settled.slot, event.time if starts_earlier else settled.time)
        if cohort.repeats(settled, row):
            return DUPLICATE

        settled.time = event.time if starts_earlier else settled.time
        bisect.insort(kept, event, key=lambda other: other.time)
        cohort.release(self.current)
        self.current, self.recent, self.sequence = cohort.copy(settled), kept, self.sequence + 1
        for other in kept:
            cohort.apply(self.current, other)
        self._settle(settled)
        return Receipt(withdrawn=withdrawn)

    def _start_again(self, event: Event) -> Receipt:
        """The unit's very first time was the one that was far off."""
        cohort = self.cohort
        cohort.encoder.encode(event, self.current.slot, event.time)
        withdrawn = self.recent or [*map(parse_event, self.opening)]
        self.release()
        self.current, self.settled, self.recent, self.opening = cohort.admit(event.time), None, (), ()
        self.accept(event)
        return Receipt(withdrawn=withdrawn)
