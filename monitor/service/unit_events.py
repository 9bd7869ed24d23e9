"""A page of a unit's events, newest first, each with its id and whether it was taken back."""

from __future__ import annotations

from collections import deque
from itertools import groupby
from operator import attrgetter
from typing import Any

from monitor.events import Environment, Event, Reading, Retract, as_mapping, id_of, parse_lines
from monitor.journal.standing import not_retracted

_DEEPEST = 100_000


class EventListing:
    """Collects a page of events. Readings and reports of the environment are routine, unless they carry a note."""

    def __init__(self, offset: int, limit: int, with_routine: bool, only_id: str | None = None) -> None:
        self._offset = offset
        self._with_routine = with_routine
        self._only_id = only_id
        self._last: deque[tuple[Event, bool]] = deque(maxlen=min(offset + limit, _DEEPEST))
        self._total = 0

    def add(self, chunk: bytes) -> None:
        """Take the journal's next blocks."""
        for _, group in groupby(parse_lines(chunk), attrgetter("time")):
            same_time = list(group)
            kept = set(map(id, not_retracted(same_time)))
            for event in filter(self._is_wanted, same_time):
                self._last.append((event, id(event) not in kept and not isinstance(event, Retract)))
                self._total += 1

    def page(self) -> dict[str, Any]:
        """Return the page's events, and the number of such events in all."""
        events = [
            as_mapping(event) | {"past": None, "id": id_of(event), "retracted": is_retracted}
            for event, is_retracted in list(reversed(self._last))[self._offset :]
        ]
        return {"events": events, "total": self._total}

    def _is_wanted(self, event: Event) -> bool:
        if self._only_id is not None:
            return self._only_id.startswith(event.id or event.type) and id_of(event) == self._only_id
        is_routine = isinstance(event, Reading | Environment)
        return event.note is not None or (self._with_routine if is_routine else not isinstance(event, Retract))
