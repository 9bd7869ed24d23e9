"""What follows a retirement. The retired machine's events stay, so that none of them counts twice if it comes again.

A later event starts a new machine under the same name, in the same journal. But where times are plain numbers, such as
cycles, the new machine may count from the start again. Its events then cannot be put in order with the old ones, so
the old ones move to an archive and the journal begins a *new count*.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from monitor.events import Event, Order, Reading, Retire, Retract, is_paperwork, parse_event
from monitor.journal.standing import content_of, standing
from monitor.support.times import Time, moment_of

if TYPE_CHECKING:
    from monitor.journal.journal import Journal

_MOST_REPEATS = 16
"""A new machine's first events may equal the old machine's, such as an install at 0. So many are remembered."""
_USUAL_STEP = 1.5
"""An event continues a count if it follows the newest by at most this many of the unit's widest gaps."""


def starts_machine(event: Event) -> bool:
    """Return whether an event shows that a machine is in service. A note or a cancel does not."""
    return isinstance(event, Order) or not (isinstance(event, Retire | Retract) or is_paperwork(event))


def retirement_in_force(newest_blocks_first: Iterable[Sequence[Event]]) -> Time | None:
    """Return the time of the retirement that no new machine has followed, if there is one."""
    for block in newest_blocks_first:
        for event in reversed(standing(block)):
            if isinstance(event, Retire):
                return event.time
            if starts_machine(event):
                return None
    return None


def repeats_retired_machine(event: Event, journal: Journal) -> bool:
    """Return whether an event was sent before, about the machine that is retired now or about an archived one."""
    if journal.retired_at is not None and type(event.time) is type(journal.retired_at):
        is_before = moment_of(event.time) <= moment_of(journal.retired_at)
        if is_before and not isinstance(event, Retract) and _is_among(event, journal.same_time(event.time).events):
            return True
    if not journal.archives or _continues_count(event, journal):
        return False
    return _is_among(event, map(parse_event, journal.log.archived_lines_at(moment_of(event.time))))


def starts_new_count(event: Event, journal: Journal) -> bool:
    """Return whether an event is a new machine's, though it cannot follow the retired machine's events in time.

    Timestamps never start again. With numbers, a reading that is nearer to the start of the old count than to its end
    is a new machine's, and any later one is a late reading of the old machine.
    """
    if journal.is_in_service or not starts_machine(event):
        return False
    known = journal.ahead[0].time if journal.newest is None and journal.ahead else journal.newest
    if known is not None and type(known) is not type(event.time):
        return True
    if journal.retired_at is None or not isinstance(event.time, float):
        return False
    first = max(journal.first, min(0.0, event.time))
    latest = (first + moment_of(journal.retired_at)) / 2 if isinstance(event, Reading) else first
    return event.time <= latest and event.time < moment_of(journal.retired_at)


def with_repeat(repeats: Sequence[Event], event: Event) -> Sequence[Event]:
    """Return the latest run of repeats in rising time, once this repeat has come."""
    if isinstance(event, Retire) or not isinstance(event.time, float):
        return ()
    goes_on = repeats and moment_of(repeats[-1].time) <= event.time
    return [*repeats, event][-_MOST_REPEATS:] if goes_on else [event]


def opening_events(event: Event, journal: Journal) -> Sequence[Event]:
    """Return the repeats that turn out to be a new machine's first events, now that this event starts a new count."""
    repeats = journal.repeats
    if not repeats or not isinstance(event.time, float):
        return ()
    is_opening = moment_of(repeats[0].time) <= max(journal.first, 0.0) and moment_of(repeats[-1].time) <= event.time
    return repeats if is_opening else ()


def _continues_count(event: Event, journal: Journal) -> bool:
    """Return whether an event is simply the next of the machine in service. It may then equal an archived event."""
    if journal.repeats or not journal.is_in_service or journal.newest is None:
        return False
    return 0 <= moment_of(event.time) - moment_of(journal.newest) <= _USUAL_STEP * journal.widest_gap


def _is_among(event: Event, same_time: Iterable[Event]) -> bool:
    said = content_of(event), event.note, event.id
    return any((content_of(other), other.note, other.id) == said for other in same_time)
