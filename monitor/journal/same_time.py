"""A unit's events of one time. A stuck clock can make thousands, so a repeat is found without looking at each."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from monitor.events import Event, Time, to_line
from monitor.journal.standing import content_of


class SameTime:
    """`size` is that of their JSON, in bytes."""

    def __init__(self, time: Time, events: Iterable[Event]) -> None:
        self.time, self.events, self.size = time, list[Event](), 0
        self._by_content: dict[Hashable, list[Event]] = {}
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        """Take the next."""
        self.events.append(event)
        self.size += len(to_line(event)) + 1
        self._by_content.setdefault(content_of(event), []).append(event)

    def saying(self, event: Event) -> Sequence[Event]:
        """Those that differ from an event at most in their note or id."""
        return self._by_content.get(content_of(event), ())
