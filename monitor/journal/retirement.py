"""This module handles what follows a retirement.

The retired machine's events stay, so that no event counts twice if it comes again.

A later event starts a new machine under the same name, in the same journal. But where times are plain numbers, such as
cycles, the new machine may count from the start again. Its events then cannot be put in order with the old events, so
the old events move to an archive and the journal begins a *new count*.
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
"""Up to this many repeats are remembered.

A new machine's first events, such as an install at 0, may equal those of the old machine.
"""
_USUAL_STEP = 1.5
"""An event continues a count if it follows the newest by at most this many of the unit's widest gaps."""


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
    """Return whether a retirement lies between a stored event and a later event, so that they may share an id."""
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

    Two machines may have the same inspection or retirement at the same count. So such an event is no repeat if it
    simply follows on from the events of the machine in service.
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
    """Return whether an event that is no repeat is a new machine's, though it is dated before the retirement.

    Timestamps never start again. With numbers, such an event is the retired machine's only if it is a failure, takes
    the place of an event that was retracted, or comes after that machine's last reading.
    """
    if journal.is_in_service:
        return _confirms_retirement(event, journal)
    if not starts_machine(event):  # A log may say nothing of a new machine between its install and its retirement.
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
    """Return the latest run of repeats in rising time, once this repeat has come.

    A retirement that could also be that of the machine in service is in doubt, and heads the run.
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
    """Return the repeats that are a new machine's first events, if this event is that machine's too.

    A run that repeats the old machine from its start to its last reading, or to its failure, is a retry.
    """
    run = journal.repeats
    if not run or not isinstance(event.time, float) or moment_of(run[0].time) > max(journal.first, 0.0):
        return ()
    is_whole = journal.last_read is not None and moment_of(run[-1].time) >= moment_of(journal.last_read)
    if is_whole or any(isinstance(repeat, Failure) for repeat in run) or event.time < moment_of(run[-1].time):
        return ()
    # A lone install may be all that a log says of a new machine before it outlives the old one.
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
    """Return whether an event is simply the next of the machine in service, and is not amid a retry."""
    newest = journal.newest
    is_amid_retry = len(journal.repeats) > _retirement_in_doubt(journal)
    if is_amid_retry or not journal.is_in_service or newest is None:
        return False
    is_log = journal.last_read is None
    gap = moment_of(event.time) - moment_of(newest)
    return gap >= 0 and (is_log or gap <= _USUAL_STEP * journal.widest_gap)


def _is_among(event: Event, same_time: Iterable[Event]) -> bool:
    said = content_of(event), event.note, event.id
    return any((content_of(other), other.note, other.id) == said for other in same_time)
