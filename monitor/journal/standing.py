"""This module decides which of a journal's events count.

An event *counts*, or *stands*, if it has an effect on the unit's state. The other events stay in the journal, so that
they are recognised if they are sent again.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

import msgspec

from monitor.events import NOT_IN_IDENTITY, Cancel, Environment, Event, Order, Retract, id_of, is_paperwork

_NOT_CONTENT = ("unit", "time", "note", "id", *NOT_IN_IDENTITY)


def standing(events: Sequence[Event]) -> Sequence[Event]:
    """Return the events that count, from events in time order.

    Retractions do not count. Neither do the events that they took back, nor duplicates with another note or id.

    >>> from monitor.events import Failure, Install
    >>> wrong, right = Failure(unit="p7", time=5.0), Install(unit="p7", time=5.0)
    >>> standing([wrong, Retract(unit="p7", time=5.0, of="failure"), right]) == [right]
    True
    """
    if not any(event.note is not None or event.id is not None or event.__class__ is Retract for event in events):
        return events
    result: list[Event] = []
    for _, same_time in groupby(events, attrgetter("time")):
        kept = not_retracted(same_time)
        result += _without_repeats(kept) if len(kept) > 1 else kept
    return result


def not_retracted(same_time: Iterable[Event]) -> list[Event]:
    """Return the events of one time, less the retractions and what they took back."""
    kept: list[Event] = []
    for event in same_time:
        if isinstance(event, Retract):
            kept = [other for other in kept if not takes_back(event, other)]
        else:
            kept.append(event)
    return kept


def takes_back(retraction: Retract, event: Event) -> bool:
    """Return whether a retraction is about an event. The summary of a unit's dropped lives cannot be retracted."""
    if isinstance(event, Retract) or (isinstance(event, Environment) and event.past is not None):
        return False
    if retraction.only_this_time and retraction.time != event.time:
        return False
    is_of_type = event.type == retraction.of if retraction.of else not isinstance(event, Cancel)
    return is_of_type and (retraction.id is None or retraction.id == id_of(event))


def is_entry(event: Event) -> bool:
    """Return whether an event is a planner's order, cancel or note."""
    return isinstance(event, Order) or is_paperwork(event)


def content_of(event: Event) -> Hashable:
    """Return what an event says, apart from its time and note.

    An id counts only where it names another event or an order.
    """
    said = (_frozen(getattr(event, name)) for name in event.__struct_fields__ if name not in _NOT_CONTENT)
    return event.type, event.id if isinstance(event, Order | Cancel | Retract) else None, *said


def _without_repeats(same_time: list[Event]) -> Iterable[Event]:
    """Keep the first of any equal events.

    Each version of an order counts, since a later version may restore an earlier version.
    """
    firsts: dict[Hashable, Event] = {}
    for place, event in enumerate(same_time):
        firsts.setdefault(place if event.id and isinstance(event, Order | Cancel) else content_of(event), event)
    return firsts.values()


def _frozen(value: Any) -> Hashable:
    """Return a value in a form that can be hashed. A null value in a mapping counts as absent."""
    if isinstance(value, dict):
        return frozenset((name, _frozen(item)) for name, item in value.items() if item is not None) or None
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.astuple(value)
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
