"""This module lists a page of a unit's events, newest first, each with its id and what has become of it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

from monitor.events import (
    Cancel,
    Environment,
    Event,
    Order,
    Reading,
    Retract,
    as_mapping,
    id_of,
    parse_event,
    parse_lines,
)
from monitor.fleet import checkpoint
from monitor.journal.standing import not_retracted, takes_back
from monitor.support.times import is_utc_midnight

_DEEPEST = 100_000


class _Listed(NamedTuple):
    event: Event
    retraction: Retract | None
    """This is the retraction that took the event back, if there is one."""
    is_move: bool
    is_waiting: bool


class EventListing:
    """A listing collects a page of events.

    Readings and reports of the environment are routine, and are listed only on request. They are always listed if they
    have a note, were retracted or are dated ahead, and so is a report that says who entered it.
    """

    def __init__(self, offset: int, limit: int, with_routine: bool, only_id: str | None = None) -> None:
        self._offset = offset
        self._with_routine = with_routine
        self._only_id = only_id
        self._last: deque[_Listed] = deque(maxlen=min(offset + limit, _DEEPEST))
        self._total = 0
        self._placed = set[str | None]()
        """These orders have been placed and not cancelled, so another order with one of their ids is a move."""
        self._keeps_dates = True

    def add(self, chunk: bytes) -> None:
        """Take the journal's next blocks."""
        self._add(parse_lines(chunk), are_ahead=False)

    def add_those_ahead(self, snapshot: bytes) -> None:
        """Take the events that are dated after the unit's newest event. Only the head of its journal has them."""
        ahead = checkpoint.unpack(snapshot)[0].get("journal", {}).get("ahead", ())
        self._add(map(parse_event, ahead), are_ahead=True)

    def page(self) -> dict[str, Any]:
        """Return the page's events, and the number of such events in all."""
        events = [
            as_mapping(event)
            | {
                "past": None,
                "id": id_of(event),
                "retracted": retraction is not None,
                "retraction": retraction and {"by": retraction.by, "entered": retraction.entered},
                "is_move": is_move,
                "is_waiting": is_waiting,
                "is_date": self._keeps_dates and is_utc_midnight(event.time) and event.entered is None,
            }
            for event, retraction, is_move, is_waiting in list(reversed(self._last))[self._offset :]
        ]
        return {"events": events, "total": self._total}

    def _add(self, events: Iterable[Event], are_ahead: bool) -> None:
        for _, group in groupby(events, attrgetter("time")):
            same_time = list(group)
            kept = set(map(id, not_retracted(same_time)))
            if self._keeps_dates and isinstance(same_time[0], Reading):
                self._keeps_dates = is_utc_midnight(same_time[0].time)
            for place, event in enumerate(same_time):
                stands = id(event) in kept
                retraction = None if stands else _retraction_of(event, same_time[place:])
                is_move = (
                    isinstance(event, Order) and event.id is not None and (event.moves or event.id in self._placed)
                )
                if stands and isinstance(event, Order):
                    self._placed.add(id_of(event))
                elif stands and isinstance(event, Cancel):
                    self._placed.discard(event.id)
                if self._is_wanted(event, is_notable=are_ahead or retraction is not None):
                    self._last.append(_Listed(event, retraction, is_move, are_ahead and stands))
                    self._total += 1

    def _is_wanted(self, event: Event, is_notable: bool) -> bool:
        if self._only_id is not None:
            # A generated id begins with its event's type, so this first test saves generating most ids.
            may_match = self._only_id.startswith(event.id or event.type)
            return may_match and id_of(event) == self._only_id
        if isinstance(event, Retract):
            return event.note is not None
        is_routine = isinstance(event, Reading) or (isinstance(event, Environment) and event.by is None)
        return self._with_routine or is_notable or event.note is not None or not is_routine


def _retraction_of(event: Event, later: list[Event]) -> Retract | None:
    return next((other for other in later if isinstance(other, Retract) and takes_back(other, event)), None)
