"""This module indexes the events of a unit that share one time.

A stuck clock can give thousands of events the same time. Each arriving event has to be checked against them, in case it
was sent before, and the index makes that check without a scan. An event's *content* is what it says, as `content_of`
gives it.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from monitor.events import Event, to_line
from monitor.journal.standing import content_of
from monitor.support.times import Time


class SameTime:
    """This class indexes the events of one time by their content. `size` is the number of bytes in their JSON."""

    def __init__(self, time: Time, events: Iterable[Event]) -> None:
        self.time = time
        self.events = list[Event]()
        self.size = 0
        self._by_content: dict[Hashable, list[Event]] = {}
        self._unindexed: dict[str, list[Event]] = {}
        """Events wait here, by type, until a look-up asks for their type.

        A time usually has only one event of each type, and the content of that event is then never computed.
        """
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        """Take the next event of this time."""
        self.events.append(event)
        self.size += len(to_line(event)) + 1
        self._unindexed.setdefault(event.type, []).append(event)

    def saying(self, event: Event) -> Sequence[Event]:
        """Return the events that say the same as `event`, that is, differ from it at most in their note or id."""
        if (waiting := self._unindexed.get(event.type)) is None:
            return ()
        for other in waiting:
            self._by_content.setdefault(content_of(other), []).append(other)
        waiting.clear()
        return self._by_content.get(content_of(event), ())
