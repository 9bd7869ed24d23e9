"""The one rule that says what an arriving event is. Files, HTTP, Kafka and the library all go by it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

from monitor.events import Cancel, Event, Order, Reading, Retire, Retract
from monitor.journal.same_time import SameTime
from monitor.journal.standing import content_of, not_retracted, takes_back
from monitor.support.errors import EventError, excerpt
from monitor.support.times import Time, format_time, moment_of

DEFAULT_LIVES = 2
"""A journal keeps at least the unit's present life and the one before."""
EVENTS_TO_CONFIRM = 4
"""A gap stays in doubt until more than this many events lie beyond it."""
MOST_SET_ASIDE = 32
_GAP_RATIO = 100
"""A gap this many times the unit's widest may come from a wrong clock."""
_MOST_BYTES_AT_ONE_TIME = 256 << 10
"""The events of one time are stored in one record, which has to fit in a Kafka message."""


@dataclass(frozen=True, slots=True)
class Rules:
    """A unit's settings. Spans are in the model's time unit, of which `scale` makes a difference of moments."""

    lateness: float = math.inf
    typical_life: float = math.inf
    lives: float = DEFAULT_LIVES
    scale: float = 1.0

    def longest_usual_gap(self, widest_gap: float) -> float:
        """In moments, as `widest_gap` is. A longer gap between two events is in doubt."""
        allowed_disorder = self.lateness * self.scale if self.lateness < math.inf else 0.0
        return allowed_disorder + min(self.typical_life * self.scale, _GAP_RATIO * widest_gap or math.inf)


class Gap(NamedTuple):
    """A gap in doubt, as moments, and how many events lie beyond it. A unit's first time has one before it."""

    start: float
    end: float
    events: int

    def with_event_at(self, moment: float) -> Gap:
        """The gap once a late event has joined the side that is nearer to it."""
        if self.end - moment < moment - self.start and (self.start > -math.inf or moment == self.end):
            return Gap(self.start, min(self.end, moment), self.events + 1)
        return Gap(max(self.start, moment), self.end, self.events)


class Named(NamedTuple):
    """The events with one id, oldest first. An order has one for each time that it was moved or cancelled."""

    standing: list[Event]
    retracted: list[Event]


class Held(Protocol):
    """What the rule needs to know of a unit's journal."""

    newest: Time | None
    """The time of the newest event that counts."""
    begins: Time | None
    """Set where the journal lacks the unit's earlier events."""
    widest_gap: float
    gap_in_doubt: Gap | None
    ahead: list[Event]
    """Events dated after `newest` that do not count now, because they were set aside or retracted."""

    def same_time(self, time: Time) -> SameTime:
        """All the events of one time, as they came."""

    def named_by(self, event: Event) -> Named:
        """The events with the id that this one has."""

    def has_only_entries_after(self, moment: float) -> bool:
        """Whether all that is later is orders, cancels and notes."""


class Verdict(Enum):
    """What is done with an event that is not rejected."""

    APPEND = "It is the newest event, so the filter can take it as it stands."
    INSERT = "It changes the past, so the unit is replayed from a checkpoint."
    CORRECT_CLOCK = "The same, and it shows that the events beyond the gap in doubt are dated too far ahead."
    DUPLICATE = "The journal has it already."
    TAKEN_BACK = "it repeats an event that was taken back; to enter it again, give it a new id"
    ID_IN_USE = "another event of this type has its id; retract that one, and give this one a new id"

    @property
    def is_ignored(self) -> bool:
        """Whether the event changes nothing. The sender is told why, unless it is a plain duplicate."""
        return self in (Verdict.DUPLICATE, Verdict.TAKEN_BACK, Verdict.ID_IN_USE)


_APPEND = Verdict.APPEND
"""Looking a member up in its class takes as long as the rest of the usual case."""


def admit(event: Event, journal: Held, rules: Rules) -> Verdict:
    """Say what an event is to a unit's journal, or raise `EventError` with the reason to reject it. Changes nothing."""
    time, newest = event.time, journal.newest
    if newest is not None and time.__class__ is not newest.__class__:
        raise EventError(
            f"time {format_time(time)} is not of the same kind as the unit's last, {format_time(newest)};"
            " a unit keeps to timestamps or to numbers"
        )
    if event.id is not None and (verdict := _by_id(event, journal.named_by(event), journal, rules)):
        return verdict
    is_newest = newest is None or time > newest  # type: ignore[operator]
    if is_newest and not journal.ahead and event.__class__ is not Retract:
        return _APPEND

    same_time = journal.same_time(time)
    repeats = same_time.saying(event)
    is_repeat = any((other.note, other.id) == (event.note, event.id) for other in repeats)
    if isinstance(event, Retract):
        return _of_retraction(event, not_retracted(same_time.events), is_repeat, journal, rules)
    if is_repeat:
        has_retraction = any(other.__class__ is Retract for other in same_time.events)
        stands = not has_retraction or any(other in repeats for other in not_retracted(same_time.events))
        return Verdict.DUPLICATE if stands else Verdict.TAKEN_BACK
    if same_time.size > _MOST_BYTES_AT_ONE_TIME:
        count = len(same_time.events)
        raise EventError(f"the unit has {count:,} events at {format_time(time)} already; is its clock stuck?")
    if newest is None or time >= newest:  # type: ignore[operator]
        reaches_ahead = journal.ahead and time >= journal.ahead[0].time  # type: ignore[operator]
        return Verdict.INSERT if repeats or reaches_ahead else Verdict.APPEND

    corrects_clock = _continues_before_gap(event, journal, rules)
    present = journal.gap_in_doubt.start if corrects_clock and journal.gap_in_doubt else moment_of(newest)
    allowed_until = moment_of(time) + rules.lateness * rules.scale
    is_too_late = present - moment_of(time) > rules.lateness * rules.scale
    if isinstance(event, Retire) or (is_too_late and not journal.has_only_entries_after(allowed_until)):
        allowed = f", and lateness allows {rules.lateness:g}" if 0 < rules.lateness < math.inf else ""
        raise EventError(f"time runs backwards: {format_time(time)} is before {format_time(newest)}{allowed}")
    _check_reach(event, journal, rules)
    return Verdict.CORRECT_CLOCK if corrects_clock else Verdict.INSERT


def _check_reach(event: Event, journal: Held, rules: Rules) -> None:
    if journal.begins is not None and event.time < journal.begins:  # type: ignore[operator]
        kept = f" and keeps {rules.lives:g} lives or more (--journal-lives)" if rules.lives < math.inf else ""
        raise EventError(
            f"the event is older than the journal: {format_time(event.time)} is before"
            f" {format_time(journal.begins)}, where the unit's journal begins{kept}"
        )


def _by_id(event: Event, named: Named, journal: Held, rules: Rules) -> Verdict | None:
    """The verdict, if the events with the same id settle it. Each type of event has ids of its own."""
    if isinstance(event, Retract):
        is_repeat = any(takes_back(event, other) for other in named.retracted)
        return _of_retraction(event, named.standing, is_repeat, journal, rules)
    if isinstance(event, Cancel):
        return _of_cancel(event, named, journal)
    earlier = [other for other in named.standing if other.type == event.type]
    if not earlier:
        return Verdict.TAKEN_BACK if any(other.type == event.type for other in named.retracted) else None
    if not isinstance(event, Order):
        return Verdict.DUPLICATE if content_of(event) == content_of(earlier[0]) else Verdict.ID_IN_USE
    versions = (other for other in named.standing if isinstance(other, Order | Cancel))
    in_force = [other for other in versions if moment_of(other.time) <= moment_of(event.time)][-1:]
    is_same = any(content_of(other) == content_of(event) and event.note in (None, other.note) for other in in_force)
    return Verdict.DUPLICATE if is_same else None


def _of_cancel(cancel: Cancel, named: Named, journal: Held) -> Verdict | None:
    versions = [other for other in named.standing if isinstance(other, Order | Cancel)]
    if cancel in named.standing or (versions and isinstance(versions[-1], Cancel)):
        return Verdict.DUPLICATE
    if cancel in named.retracted:
        return Verdict.TAKEN_BACK
    if versions or any(isinstance(other, Order) for other in named.retracted):
        return Verdict.INSERT
    if journal.begins is None:
        raise EventError(f"there is nothing to cancel: the unit has no order with the id {excerpt(cancel.id)}")
    return None  # the order may be older than the journal


def _of_retraction(retraction: Retract, events: list[Event], is_repeat: bool, journal: Held, rules: Rules) -> Verdict:
    """`events` are those that it could take back."""
    targets = [event for event in events if takes_back(retraction, event)]
    # An order can be cancelled again after a cancel was taken back, and an old retraction is not about that.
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


def _continues_before_gap(event: Event, journal: Held, rules: Rules) -> bool:
    """Whether a late event shows that the unit's clock is still on the near side of the gap in doubt."""
    gap, moment = journal.gap_in_doubt, moment_of(event.time)
    if gap is None or (journal.begins is not None and gap.end <= moment_of(journal.begins)):
        return False
    if rules.lateness < math.inf:
        return gap.end - moment > ((gap.end - gap.start) / 2 if gap.start > -math.inf else rules.longest_usual_gap(0))
    # Where any lateness is allowed, a late work order or an old reading is normal and shows nothing.
    return (
        isinstance(event, Reading)
        and moment > gap.start
        and gap.end - moment > rules.longest_usual_gap(journal.widest_gap)
        and len(journal.ahead) + gap.events <= MOST_SET_ASIDE
    )
