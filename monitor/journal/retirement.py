"""This module handles the events that arrive after a retirement.

A unit is a name, which several machines may bear in turn. A retirement ends one machine. That machine's events stay in
the journal, so that they are recognised and not applied twice if they are sent again.

A later event starts a new machine under the same name, in the same journal. But where times are plain numbers, such as
cycles, the new machine's times may start from the beginning again. Its events then cannot be put in order with the old
events, so the old events move to an archive. A *count* is one such stretch of times, and the journal begins a *new
count*.

A *repeat* is an arriving event that equals a stored event of a retired machine. It may belong to a *retry*, in which
the sender sends the old events again. Or it may be one of a new machine's first events, such as an install at 0, that
happens to equal the old machine's. Only later events tell which, so the journal remembers the latest *run* of repeats,
that is, those that arrived one after another in time order. A retirement is *in doubt* if it repeats an archived
retirement, but is dated late enough to be the retirement of the machine in service too.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from monitor.events import (
    Environment,
    Event,
    Failure,
    Install,
    Order,
    Reading,
    Retire,
    Retract,
    is_paperwork,
    parse_event,
)
from monitor.journal.standing import content_of, standing, takes_back
from monitor.support.times import moment_of

if TYPE_CHECKING:
    from monitor.journal.journal import Journal

_MOST_REPEATS = 512
"""A run holds at most this many repeats, which are kept in case they prove to be a new machine's first events."""
_USUAL_STEP = 1.5
"""An event continues a count if it follows the unit's newest event by at most this multiple of `widest_gap`."""


def starts_machine(event: Event) -> bool:
    """Return whether an event shows that a machine is in service. A note, a cancel or a stop does not."""
    if isinstance(event, Environment) and event.running is False:
        return False
    return isinstance(event, Order) or not (isinstance(event, Retire | Retract) or is_paperwork(event))


def retirement_in_force(newest_blocks_first: Iterable[Sequence[Event]]) -> Retire | None:
    """Return the retirement that no new machine has followed, if there is one."""
    for block in newest_blocks_first:
        for event in reversed(standing(block)):
            if isinstance(event, Retire):
                return event
            if starts_machine(event):
                return None
    return None


def is_of_earlier_machine(other: Event, event: Event, journal: Journal) -> bool:
    """Return whether a retirement lies between the stored event `other` and the later `event`.

    The two events then belong to different machines, so they may share an id.
    """
    if moment_of(other.time) >= moment_of(event.time) or (isinstance(event, Retire) and not journal.is_in_service):
        return False
    log = journal.log
    for start, lines in log.texts(log.store.block_around(log.unit, moment_of(other.time))[0]):
        if start > moment_of(event.time):
            break
        events = standing([*map(parse_event, lines.splitlines())]) if b'"retire"' in lines else ()
        if any(isinstance(stored, Retire) and other.time <= stored.time <= event.time for stored in events):  # type: ignore[operator]
            return True
    return False


def repeats_retired_machine(event: Event, journal: Journal) -> bool:
    """Return whether an event was sent before, about the machine that is retired now or about an archived machine.

    Two machines may have the same inspection or retirement at the same time, each in its own count. So such an
    event is not treated as a repeat if it simply follows on from the events of the machine in service.
    """
    if journal.retired_at is not None and type(event.time) is type(journal.retired_at):
        is_before = moment_of(event.time) <= moment_of(journal.retired_at)
        if is_before and not isinstance(event, Retract) and _is_among(event, journal.same_time(event.time).events):
            return True
    if not journal.archives:
        return False
    is_in_doubt = _retirement_in_doubt(journal) and isinstance(event.time, float)
    if is_in_doubt and not isinstance(event, Retract) and _is_among(event, journal.same_time(event.time).events):
        return True
    follows_on = _follows_on(event, journal)
    may_recur = not isinstance(event, Reading) and (journal.last_read is not None or not isinstance(event, Failure))
    if follows_on and may_recur:
        return False
    archived = journal.log.archived_lines_at(moment_of(event.time), journal.archives if follows_on else 1)
    return _is_among(event, map(parse_event, archived))


def starts_new_count(event: Event, journal: Journal) -> bool:
    """Return whether an event belongs to a new machine whose times have started again.

    The caller has already ruled out a repeat. Timestamps never start again. Where times are numbers, an event that is
    dated before the retirement starts a new count, except in three cases in which it belongs to the retired machine:

    - It is a failure.
    - It takes the place of an event that was retracted.
    - It is dated after the retired machine's last reading.
    """
    if journal.is_in_service:
        return _confirms_retirement(event, journal)
    if not starts_machine(event):  # A new machine may have no events between its install and its retirement.
        return isinstance(event, Retire) and bool(opening_events(event, journal))
    known = journal.ahead[0].time if journal.newest is None and journal.ahead else journal.newest
    if known is not None and type(known) is not type(event.time):
        return True
    if not isinstance(event.time, float) or not isinstance(journal.retired_at, float):
        return False
    if opening_events(event, journal):
        return True
    if event.time >= journal.retired_at or isinstance(event, Failure):
        return False
    is_at_the_end = isinstance(journal.last_read, float) and event.time > journal.last_read
    return not is_at_the_end and not any(isinstance(other, Retract) for other in journal.events_at(event.time))


def undoes_new_count(event: Event, journal: Journal) -> bool:
    """Return whether an event takes back the retirement that ended the last archived count."""
    retirement = journal.archived_retirement
    if not isinstance(event, Retract) or retirement is None or type(retirement.time) is not type(journal.newest):
        return False
    if not takes_back(event, retirement) or (event.id is None and event.time != retirement.time):
        return False
    return not any(isinstance(other, Retire) for other in journal.events_at(retirement.time))


def with_repeat(journal: Journal, event: Event) -> Sequence[Event]:
    """Return the run of repeats that the journal should remember, now that the repeat `event` has arrived.

    The event either extends the present run or starts a new run. A retirement in doubt always starts a new run.
    """
    if not isinstance(event.time, float):
        return ()
    if isinstance(event, Retire):
        return [event] if journal.is_in_service and event.time >= moment_of(journal.newest or 0.0) else ()
    run = journal.repeats
    may_open_machine = not journal.is_in_service or _retirement_in_doubt(journal)
    is_rising = bool(run) and (isinstance(run[-1], Retire) or moment_of(run[-1].time) <= event.time)
    return [*run, event] if may_open_machine and is_rising and len(run) < _MOST_REPEATS else [event]


def opening_events(event: Event, journal: Journal) -> Sequence[Event]:
    """Return the remembered repeats if `event` shows that they were a new machine's first events, or else nothing.

    The run has to begin where the old machine's times began. If it also reaches the old machine's last reading or its
    failure, then it is taken for a retry, and nothing is returned.
    """
    run = journal.repeats
    if not run or not isinstance(event.time, float) or moment_of(run[0].time) > max(journal.first, 0.0):
        return ()
    is_whole = journal.last_read is not None and moment_of(run[-1].time) >= moment_of(journal.last_read)
    if is_whole or any(isinstance(repeat, Failure) for repeat in run) or event.time < moment_of(run[-1].time):
        return ()
    # Without readings, a new machine's next event after its install may be dated later than the old retirement.
    is_lone_install = journal.last_read is None and len(run) == 1 and isinstance(run[0], Install)
    is_before_retirement = journal.retired_at is not None and event.time < moment_of(journal.retired_at)
    return run if is_before_retirement or (is_lone_install and not isinstance(event, Install)) else ()


def _retirement_in_doubt(journal: Journal) -> bool:
    return bool(journal.repeats) and isinstance(journal.repeats[0], Retire)


def _confirms_retirement(event: Event, journal: Journal) -> bool:
    """Return whether a new event shows that the count has started again after the retirement in doubt."""
    if not (_retirement_in_doubt(journal) and starts_machine(event) and isinstance(event.time, float)):
        return False
    times = [moment_of(sent.time) for sent in (*journal.repeats[1:], event)]
    last_read = moment_of(journal.last_read) if journal.last_read is not None else journal.first
    is_from_the_start = times[0] <= max(journal.first, 0.0) + journal.widest_gap
    is_whole_retry = any(time >= last_read for time in times[:-1])
    return is_from_the_start and not is_whole_retry and times == sorted(times) and event.time <= last_read


def _follows_on(event: Event, journal: Journal) -> bool:
    """Return whether an event is simply the next event of the machine in service, with no retry under way."""
    newest = journal.newest
    is_amid_retry = len(journal.repeats) > _retirement_in_doubt(journal)
    if is_amid_retry or not journal.is_in_service or newest is None:
        return False
    has_no_readings = journal.last_read is None
    gap = moment_of(event.time) - moment_of(newest)
    return gap >= 0 and (has_no_readings or gap <= _USUAL_STEP * journal.widest_gap)


def _is_among(event: Event, same_time: Iterable[Event]) -> bool:
    said = content_of(event), event.note, event.id
    return any((content_of(other), other.note, other.id) == said for other in same_time)
