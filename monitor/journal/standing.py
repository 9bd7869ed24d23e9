"""Which of a journal's events count. The others stay in it, so that they are known if they are sent again."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

from monitor.events import Environment, Event, Reading, Retract


def standing(events: Sequence[Event]) -> Sequence[Event]:
    """The events, given in time order, less the retractions, what they took back, and repeats with another note.

    >>> from monitor.events import Failure, Install
    >>> wrong, right = Failure(unit="p7", time=5.0), Install(unit="p7", time=5.0)
    >>> standing([wrong, Retract(unit="p7", time=5.0, of="failure"), right]) == [right]
    True
    """
    if not any(event.note is not None or event.__class__ is Retract for event in events):
        return events
    result: list[Event] = []
    for _, same_time in groupby(events, attrgetter("time")):
        kept: list[Event] = []
        for event in same_time:
            if isinstance(event, Retract):
                kept = [other for other in kept if not takes_back(event, other)]
            elif not any(say_the_same(event, other) for other in kept):
                kept.append(event)
        result += kept
    return result


def takes_back(retraction: Retract, event: Event) -> bool:
    """Whether a retraction is about an event of its time. The summary of a unit's dropped lives cannot be retracted."""
    return event.type == retraction.of and not (isinstance(event, Environment) and event.past is not None)


def say_the_same(one: Event, other: Event) -> bool:
    """Whether two events of one unit and time differ at most in their notes. A null value is as good as none."""
    if one.__class__ is not other.__class__:
        return False
    if isinstance(one, Reading) and isinstance(other, Reading):
        return _without_nulls(one.values) == _without_nulls(other.values) and one.age == other.age
    keys = (name for name in one.__struct_fields__ if name != "note")
    return all(_without_nulls(getattr(one, name)) == _without_nulls(getattr(other, name)) for name in keys)


def _without_nulls(value: Any) -> Any:
    if value.__class__ is not dict:
        return value
    return (
        {name: item for name, item in value.items() if item is not None} if None in value.values() else value
    ) or None
