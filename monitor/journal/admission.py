"""The one rule that says what an arriving event is. Files, HTTP, Kafka and the library all go by it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

from monitor.errors import EventError
from monitor.events import Event, Reading, Retire, Retract, Time, format_time, moment_of, to_line
from monitor.journal.standing import say_the_same, standing, takes_back

DEFAULT_LIVES = 2
"""A journal keeps the unit's present life and the one before."""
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

    def events_at(self, time: Time) -> list[Event]:
        """All the events of one time, as they came."""


class Verdict(Enum):
    """What is done with an event that is not rejected."""

    APPEND = "It is the newest event, so the filter can take it as it stands."
    INSERT = "It changes the past, so the unit is replayed from a checkpoint."
    CORRECT_CLOCK = "The same, and it shows that the events beyond the gap in doubt are dated too far ahead."
    DUPLICATE = "The journal has it already."


def admit(event: Event, journal: Held, rules: Rules) -> Verdict:
    """Say what an event is to a unit's journal, or raise `EventError` with the reason to reject it. Changes nothing."""
    time, newest = event.time, journal.newest
    if newest is not None and time.__class__ is not newest.__class__:
        raise EventError(
            f"time {format_time(time)} is not of the same kind as the unit's last, {format_time(newest)};"
            " a unit keeps to timestamps or to numbers"
        )
    is_newest = newest is None or time > newest  # type: ignore[operator]
    if is_newest and not journal.ahead and event.__class__ is not Retract:
        return Verdict.APPEND

    same_time = journal.events_at(time)
    repeats = [other for other in same_time if say_the_same(event, other)]
    if any(other.note == event.note for other in repeats):
        return Verdict.DUPLICATE
    if len(to_line(same_time)) > _MOST_BYTES_AT_ONE_TIME:
        raise EventError(f"the unit has {len(same_time):,} events at {format_time(time)} already; is its clock stuck?")
    if isinstance(event, Retract):
        _check_reach(event, journal, rules)
        _check_retraction(event, same_time, journal)
        return Verdict.INSERT
    if newest is None or time >= newest:  # type: ignore[operator]
        reaches_ahead = journal.ahead and time >= journal.ahead[0].time  # type: ignore[operator]
        return Verdict.INSERT if repeats or reaches_ahead else Verdict.APPEND

    corrects_clock = _continues_before_gap(event, journal, rules)
    present = journal.gap_in_doubt.start if corrects_clock and journal.gap_in_doubt else moment_of(newest)
    if isinstance(event, Retire) or present - moment_of(time) > rules.lateness * rules.scale:
        allowed = f", and lateness allows {rules.lateness:g}" if 0 < rules.lateness < math.inf else ""
        raise EventError(f"time runs backwards: {format_time(time)} is before {format_time(newest)}{allowed}")
    _check_reach(event, journal, rules)
    return Verdict.CORRECT_CLOCK if corrects_clock else Verdict.INSERT


def _check_reach(event: Event, journal: Held, rules: Rules) -> None:
    if journal.begins is not None and event.time < journal.begins:  # type: ignore[operator]
        kept = f" and keeps {rules.lives:g} lives (--journal-lives)" if rules.lives < math.inf else ""
        raise EventError(
            f"the event is older than the journal: {format_time(event.time)} is before"
            f" {format_time(journal.begins)}, where the unit's journal begins{kept}"
        )


def _check_retraction(retraction: Retract, same_time: list[Event], journal: Held) -> None:
    if not any(takes_back(retraction, event) for event in standing(same_time)):
        raise EventError(
            f"there is nothing to retract: the journal has no {retraction.of} of this unit at exactly"
            f" {format_time(retraction.time)}"
        )
    if retraction.of == "install" and retraction.time == journal.begins:
        raise EventError("this install cannot be retracted: the life before it is older than the journal")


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
