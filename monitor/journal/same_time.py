"""A unit's events of one time. A stuck clock can make thousands, so a repeat is found without looking at each."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from monitor.events import Event, to_line
from monitor.journal.standing import content_of
from monitor.support.times import Time


class SameTime:
    """`size` is that of their JSON, in bytes."""

    def __init__(self, time: Time, events: Iterable[Event]) -> None:
        self.time, self.events, self.size = time, list[Event](), 0
        self._by_content: dict[Hashable, list[Event]] = {}
        self._unindexed: dict[str, list[Event]] = {}
        """By type. Most times have one event of each, whose content then needs no looking at."""
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        """Take the next."""
        self.events.append(event)
        self.size += len(to_line(event)) + 1
        self._unindexed.setdefault(event.type, []).append(event)

    def saying(self, event: Event) -> Sequence[Event]:
        """Those that differ from an event at most in their note or id."""
        if (waiting := self._unindexed.get(event.type)) is None:
            return ()
        for other in waiting:
            self._by_content.setdefault(content_of(other), []).append(other)
        waiting.clear()
        return self._by_content.get(content_of(event), ())
