"""This module recognises events whose time is wrong, so that they cannot displace a machine's real readings.

Two things show a wrong time. A timestamp may lie after the moment at which its event arrived. Or a time may lie beyond
a gap that is far longer than the unit's usual ones, while other events go on from before that gap.

Such a gap is *in doubt* until enough events lie beyond it. An event that is *set aside* stays in the journal, but has
no effect on the unit's state. A *moment* is a time as a float.
"""

from __future__ import annotations

import math
import time as clock
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple

from monitor.events import SECONDS_IN, Event, Failure, Install, Reading, Repair, Retract, to_line
from monitor.journal.rules import Rules
from monitor.journal.standing import is_entry
from monitor.support.errors import EventError
from monitor.support.times import Time, format_time, moment_of

if TYPE_CHECKING:
    from monitor.journal.journal import Journal

LONGEST_LEAD = SECONDS_IN["d"]
"""A timestamp may be this many seconds after its arrival, since a local time may have been sent as UTC."""
_CLOCK_TOLERANCE = 5 * SECONDS_IN["min"]
"""Two clocks that are both right may differ by this many seconds."""
EVENTS_TO_CONFIRM = 4
"""A gap stays in doubt until more than this many events lie beyond it."""
MOST_SET_ASIDE = 32
"""At most this many events are set aside because of a gap."""
_MOST_BYTES_SET_ASIDE = 256 << 10
"""A clock is believed once it has dated more than this many bytes of events in the future.

The limit is needed because events that are set aside are kept in the unit's record.
"""


class Gap(NamedTuple):
    """A gap in doubt runs between two moments, and has a number of `events` beyond it.

    A unit's first time has such a gap before it.
    """

    start: float
    end: float
    events: int

    def with_event_at(self, moment: float) -> Gap:
        """Return the gap once a late event has joined the side that is nearer to it."""
        if self.end - moment < moment - self.start and (self.start > -math.inf or moment == self.end):
            return Gap(self.start, min(self.end, moment), self.events + 1)
        return Gap(max(self.start, moment), self.end, self.events)


def check_not_far_ahead(event: Event, arrived: float) -> None:
    """Refuse an event that is dated more than a day after it arrived. A retraction may name any time."""
    time = event.time
    if isinstance(time, datetime) and time.timestamp() - arrived > LONGEST_LEAD and not isinstance(event, Retract):
        arrival = format_time(datetime.fromtimestamp(int(arrived), UTC))
        raise EventError(
            f"the event is dated more than a day ahead: its time is {format_time(time)}, and it arrived at {arrival}."
            " Check the sender's clock. To plan work, send an order with a planned time"
        )


def start_of_future(time: Time, now: float | None) -> float:
    """Return the moment after which times of this kind are still to come. `now` is the wall clock by default."""
    if isinstance(time, float):
        return math.inf
    return (clock.time() if now is None else now) + _CLOCK_TOLERANCE


def is_work_to_come(event: Event, journal: Journal, now: float | None) -> bool:
    """Return whether an event is work that is dated later today, for a unit whose own clock is right.

    Such work has not happened yet, and would take a worn machine off the work list.
    """
    if not isinstance(event, Install | Repair) or journal.newest is None or not journal.is_in_service:
        return False
    future = start_of_future(event.time, now)
    is_later_today = moment_of(journal.newest) <= future < moment_of(event.time) <= future + LONGEST_LEAD
    return is_later_today and len(journal.ahead) < MOST_SET_ASIDE


def would_be_hidden_by_future(event: Event, journal: Journal, future: float) -> bool:
    """Return whether a late reading or failure is the unit's latest news, apart from events dated in the future.

    Orders and notes hide nothing. A reading that is itself in the future comes from a clock that merely runs ahead.
    """
    moment = moment_of(event.time)
    if not isinstance(event, Reading | Failure) or not moment <= future < moment_of(journal.newest or event.time):
        return False
    is_hidden = False
    size = sum(len(to_line(waiting)) for waiting in journal.ahead)
    for later in journal.standing_after(moment):
        if moment_of(later.time) > future:
            is_hidden = is_hidden or not is_entry(later)
            size += len(to_line(later))
        elif isinstance(later, Reading):
            return False
        if size > _MOST_BYTES_SET_ASIDE:
            return False
    return is_hidden


def continues_before_gap(event: Event, journal: Journal, rules: Rules) -> bool:
    """Return whether a late event shows that the unit's clock is still on the near side of the gap in doubt."""
    gap = journal.gap_in_doubt
    moment = moment_of(event.time)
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
