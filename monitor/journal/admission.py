"""This module decides how an arriving event is admitted. Files, HTTP, Kafka and the library all go by this rule.

An event is either rejected or given a `Verdict`. A *moment* is a time as a float. `retirement.py` defines a *count* of
a unit's time, and a *repeat* of a retired machine's event. `wrong_clocks.py` defines the *gap in doubt*.
"""

from __future__ import annotations

import math
from enum import Enum
from typing import TYPE_CHECKING

from monitor.events import Cancel, Event, Install, Order, Repair, Retire, Retract
from monitor.journal.retirement import (
    is_of_earlier_machine,
    repeats_retired_machine,
    starts_new_count,
    undoes_new_count,
)
from monitor.journal.rules import Rules
from monitor.journal.standing import content_of, not_retracted, takes_back
from monitor.journal.wrong_clocks import (
    continues_before_gap,
    is_work_to_come,
    start_of_future,
    would_be_hidden_by_future,
)
from monitor.support.errors import EventError, excerpt
from monitor.support.times import format_time, moment_of

if TYPE_CHECKING:
    from monitor.journal.journal import Journal

_MOST_BYTES_AT_ONE_TIME = 256 << 10
"""A unit may store about this many bytes of events at one time.

The events of one time are read and written together, so a stuck clock would make each event slower than the last.
"""


class Verdict(Enum):
    """A verdict says what is done with an event that is not rejected. The last two values are messages to senders."""

    APPEND = "It is the newest event, so the filter can take it as it stands."
    INSERT = "It changes the past, so the unit is replayed from a checkpoint."
    CORRECT_CLOCK = "It is inserted, and it shows that the events beyond the gap in doubt are dated too far ahead."
    POSTPONE_FUTURE = "It is inserted, and the events that are dated in the future wait until their time comes."
    WAIT = "It is work that is dated in the future, so it is set aside until its time comes."
    NEW_COUNT = "It is the first of a new machine, whose time starts again."
    UNDO_NEW_COUNT = "It takes back the retirement before the present count, so the two counts become one."
    DUPLICATE = "The journal has it already."
    REPEAT_OF_RETIRED = "The journal has it already, from a machine that was retired."
    TAKEN_BACK = "it repeats an event that was taken back; to enter it again, give it a new id"
    ID_IN_USE = "another event of this type has its id; retract that one, and give this one a new id"

    @property
    def is_ignored(self) -> bool:
        """Return whether the event changes no forecast."""
        return self in (Verdict.DUPLICATE, Verdict.REPEAT_OF_RETIRED, Verdict.TAKEN_BACK, Verdict.ID_IN_USE)


_APPEND = Verdict.APPEND
"""This alias saves time, since looking up an enum member takes as long as all the rest of admitting a usual event."""
_NEED_A_LOOK = frozenset({Retract, Install, Repair})


def admit(event: Event, journal: Journal, rules: Rules, now: float | None = None) -> Verdict:
    """Return the verdict on an event, or raise `EventError` with the reason to reject it. Change nothing.

    `now` is the moment of the event's arrival. The default is the wall clock's time.
    """
    time = event.time
    newest = journal.newest
    if journal.retired_at is not None or journal.archives or newest is None:
        if repeats_retired_machine(event, journal):
            return Verdict.REPEAT_OF_RETIRED
        if starts_new_count(event, journal):
            return Verdict.NEW_COUNT
        if undoes_new_count(event, journal):
            return Verdict.UNDO_NEW_COUNT
    known = journal.ahead[0].time if newest is None and journal.ahead else newest
    if known is not None and time.__class__ is not known.__class__:
        raise EventError(
            f"time {format_time(time)} is not of the same kind as the unit's last, {format_time(known)};"
            " a unit keeps to timestamps or to numbers"
        )
    if event.id is not None and (verdict := _verdict_by_id(event, journal, rules)):
        return verdict
    is_newest = newest is None or time > newest  # type: ignore[operator]
    if is_newest and not journal.ahead and event.__class__ not in _NEED_A_LOOK:
        return _APPEND

    same_time = journal.same_time(time)
    alike = same_time.saying(event)
    is_repeat = any((other.note, other.id) == (event.note, event.id) for other in alike)
    if isinstance(event, Retract):
        return _of_retraction(event, not_retracted(same_time.events), is_repeat, journal, rules)
    if is_repeat:
        has_retraction = any(other.__class__ is Retract for other in same_time.events)
        stands = not has_retraction or any(other in alike for other in not_retracted(same_time.events))
        return Verdict.DUPLICATE if stands else Verdict.TAKEN_BACK
    if same_time.size > _MOST_BYTES_AT_ONE_TIME:
        count = len(same_time.events)
        raise EventError(f"the unit has {count:,} events at {format_time(time)} already; is its clock stuck?")
    if is_work_to_come(event, journal, now):
        return Verdict.WAIT
    if newest is None or time >= newest:  # type: ignore[operator]
        reaches_ahead = journal.ahead and time >= journal.ahead[0].time  # type: ignore[operator]
        return Verdict.INSERT if alike or reaches_ahead else Verdict.APPEND
    return _of_late_event(event, journal, rules, now)


def _of_late_event(event: Event, journal: Journal, rules: Rules, now: float | None) -> Verdict:
    assert journal.newest is not None
    if would_be_hidden_by_future(event, journal, start_of_future(event.time, now)):
        _check_reach(event, journal, rules)
        return Verdict.POSTPONE_FUTURE
    corrects_clock = continues_before_gap(event, journal, rules)
    present = journal.gap_in_doubt.start if corrects_clock and journal.gap_in_doubt else moment_of(journal.newest)
    allowed_until = moment_of(event.time) + rules.lateness * rules.scale
    is_too_late = present - moment_of(event.time) > rules.lateness * rules.scale
    if isinstance(event, Retire):
        raise EventError(
            f"time runs backwards: the retirement at {format_time(event.time)} is before the unit's newest event, at"
            f" {format_time(journal.newest)}. Date it no earlier than that, or retract the later events"
        )
    if is_too_late and not journal.has_only_entries_after(allowed_until):
        allowed = f", and lateness allows {rules.lateness:g}" if 0 < rules.lateness < math.inf else ""
        raise EventError(
            f"time runs backwards: {format_time(event.time)} is before {format_time(journal.newest)}{allowed}"
        )
    _check_reach(event, journal, rules)
    return Verdict.CORRECT_CLOCK if corrects_clock else Verdict.INSERT


def _check_reach(event: Event, journal: Journal, rules: Rules) -> None:
    if journal.begins is not None and event.time < journal.begins:  # type: ignore[operator]
        kept = f" and keeps {rules.lives:g} lives or more (--journal-lives)" if rules.lives < math.inf else ""
        raise EventError(
            f"the event is older than the journal: {format_time(event.time)} is before"
            f" {format_time(journal.begins)}, where the unit's journal begins{kept}"
        )


def _verdict_by_id(event: Event, journal: Journal, rules: Rules) -> Verdict | None:
    """Return the verdict, if the events with the same id settle it. Each machine and type has ids of its own."""
    if isinstance(event, Retract):
        named = list(journal.named_by(event))
        is_repeat = any(takes_back(event, other) for other, stands in named if not stands)
        return _of_retraction(event, [other for other, stands in named if stands], is_repeat, journal, rules)
    if isinstance(event, Cancel):
        return _of_cancel(event, journal)
    in_force = journal.version_in_force(event, moment_of(event.time)) if isinstance(event, Order) else None
    if isinstance(in_force, Order):
        is_same = content_of(in_force) == content_of(event) and event.note in (None, in_force.note)
        return Verdict.DUPLICATE if is_same and not is_of_earlier_machine(in_force, event, journal) else None
    verdict = None
    for other, stands in journal.named_by(event):
        if other.type != event.type:
            continue
        if stands and isinstance(event, Order):
            return None
        if is_of_earlier_machine(other, event, journal):
            break
        if stands:
            return Verdict.DUPLICATE if content_of(event) == content_of(other) else Verdict.ID_IN_USE
        verdict = Verdict.TAKEN_BACK
    return verdict


def _of_cancel(cancel: Cancel, journal: Journal) -> Verdict | None:
    in_force = journal.version_in_force(cancel)
    same_time = journal.same_time(cancel.time)
    repeats = [other for other in same_time.saying(cancel) if other.note == cancel.note]
    if isinstance(in_force, Cancel) or any(other in repeats for other in not_retracted(same_time.events)):
        return Verdict.DUPLICATE
    if repeats:
        return Verdict.TAKEN_BACK
    if in_force or any(isinstance(other, Order) for other, _ in journal.named_by(cancel)):
        return Verdict.INSERT
    if journal.begins is None:
        raise EventError(f"there is nothing to cancel: the unit has no order with the id {excerpt(cancel.id)}")
    return None  # The order may be older than the journal.


def _of_retraction(
    retraction: Retract, events: list[Event], is_repeat: bool, journal: Journal, rules: Rules
) -> Verdict:
    """Return the verdict on a retraction, given the `events` that it could take back."""
    targets = [event for event in events if takes_back(retraction, event)]
    # An order can be cancelled again after a cancel was taken back. An old retraction does not undo the new cancel.
    if is_repeat and (retraction.id is None or all(moment_of(t.time) > moment_of(retraction.time) for t in targets)):
        return Verdict.DUPLICATE
    if retraction.id is None:
        _check_reach(retraction, journal, rules)
    if not targets:
        which = (
            f"with the id {excerpt(retraction.id)}" if retraction.id else f"at exactly {format_time(retraction.time)}"
        )
        raise EventError(
            f"there is nothing to retract: the journal has no {retraction.of or 'event'} of this unit {which}"
        )
    if len(types := sorted({target.type for target in targets})) > 1:
        raise EventError(f"several events have the id {excerpt(retraction.id)}; add of, with one of {', '.join(types)}")
    for target in targets:
        _check_reach(target, journal, rules)
        if target.type == "install" and target.time == journal.begins:
            raise EventError("this install cannot be retracted: the life before it is older than the journal")
    return Verdict.INSERT
