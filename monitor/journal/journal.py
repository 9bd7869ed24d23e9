"""This module defines a unit's journal, which holds the unit's events in time order.

The journal carries out what `admit` decides about each arriving event, and keeps what the next decision needs.

An event *counts* if it has an effect on the unit's state. A *moment* is a time as a float, so that timestamps and plain
numbers are handled alike. A *block* is a batch of consecutive events that are stored together. `retirement.py` defines
a *repeat*, and a *count* of a unit's time.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice, takewhile
from operator import attrgetter

from msgspec.structs import replace

from monitor.events import (
    Cancel,
    Event,
    Install,
    Order,
    Reading,
    Retire,
    Retract,
    Work,
    fulfils,
    id_of,
    parse_event,
    parse_lines,
    to_line,
)
from monitor.journal import ids, retirement
from monitor.journal.admission import Verdict
from monitor.journal.log import BLOCK_BYTES, BLOCK_EVENTS, EventLog
from monitor.journal.retention import STARTS_REMEMBERED, LifeStart, oldest_to_keep
from monitor.journal.rules import Rules
from monitor.journal.same_time import SameTime
from monitor.journal.standing import is_entry, not_retracted, standing, takes_back
from monitor.journal.store import FIRST_BLOCK, JournalStore
from monitor.journal.wrong_clocks import EVENTS_TO_CONFIRM, MOST_SET_ASIDE, Gap, start_of_future
from monitor.support.times import Time, moment_of

TOO_FAR_AHEAD = "its time is far ahead of the events that came after it"
_ORDER_REACH = 0.25
"""Work fulfils an order that was entered first, if the work is dated at most this share of a typical life before it."""
_time = attrgetter("time")


class Journal:
    """A journal holds the events of one unit, in time order."""

    __slots__ = (
        "_at_newest", "_has_index", "_same_time", "ahead", "archived_retirement", "archives", "begins", "changed_from",
        "first", "gap_in_doubt", "installs", "last_read", "log", "newest", "origin", "repeats", "retired_at",
        "waiting_after", "widest_gap",
    )  # fmt: skip

    def __init__(self, store: JournalStore, unit: str, origin: Time | None = None, widest_gap: float = 0.0) -> None:
        self.log = EventLog(store, unit)
        self.widest_gap = widest_gap
        self.archives = 0
        """This many earlier counts of the unit's time are archived."""
        self._start_empty(origin)

    def _start_empty(self, origin: Time | None) -> None:
        self.origin = origin
        """If the journal began late, this is the time of a state that stands for all the earlier events."""
        self.begins = origin
        """If the journal lacks any of the unit's events, the missing events are from before this time."""
        self.newest = origin
        """This is the time of the newest event that counts."""
        self.first = math.inf if origin is None else -math.inf
        """This is the moment of the oldest event that is still stored, or minus infinity if there is an origin."""
        self.changed_from = math.inf
        """This is the earliest moment at which the past has changed since the journal's owner last reset the value."""
        self.ahead: Sequence[Event] = ()
        """These events are dated after `newest` and do not count now, because they were set aside or retracted."""
        self.waiting_after = math.inf
        """The events ahead that are dated after this moment wait only for the clock."""
        self.archived_retirement: Retire | None = None
        """This is the retirement that ended the last archived count, for as long as it can be taken back."""
        self.gap_in_doubt: Gap | None = None
        self.installs: Sequence[LifeStart] = ()
        self.last_read: Time | None = None
        self.retired_at: Time | None = None
        """This is the time of the retirement that no new machine has followed."""
        self.repeats: Sequence[Event] = ()
        """These repeats of a retired machine's events have come since the unit's last other event."""
        self._has_index = False
        self._same_time: SameTime | None = None
        self._at_newest: list[Event] | None = None
        """The events at the newest time stay here until the next flush, so that most duplicate checks need no read."""

    @property
    def is_in_service(self) -> bool:
        """Return whether the unit has any event that counts, and is not retired."""
        return self.newest is not None and self.retired_at is None

    def flush(self) -> None:
        """Write the waiting events to the store, and drop them from memory."""
        self.log.flush()
        self._at_newest = self._same_time = None

    # Reading

    def events_at(self, time: Time) -> list[Event]:
        """Return all the events of one time, as they came."""
        if self.newest is None or time > self.newest:  # type: ignore[operator]
            return [event for event in self.ahead if event.time == time]
        if time == self.newest and self._at_newest is not None:
            return self._at_newest
        return [*map(parse_event, self.log.lines_at(moment_of(time)))]

    def same_time(self, time: Time) -> SameTime:
        """Return the events of one time, indexed. The index is kept for as long as no other time is asked for."""
        if self._same_time is None or self._same_time.time != time or self.ahead:
            self._same_time = SameTime(time, self.events_at(time))
        return self._same_time

    def named_by(self, event: Event, until: float = math.inf) -> Iterator[tuple[Event, bool]]:
        """Yield the events that share this event's id up to a moment, newest first, each with whether it still counts.

        An order has such an event for each time that it was moved or cancelled.
        """
        if not self._has_index:
            ids.index_all(self.log)
            self._has_index = True
        name = id_of(event)
        moments = ids.moments_of(self.log, name, until)
        if isinstance(event, Retract):  # A retraction may name the id that an event of its own time was given.
            moments = iter(sorted({*moments, moment_of(event.time)}, reverse=True))
        ahead = [list(events) for time, events in groupby(self.ahead, _time) if moment_of(time) <= until]
        for same_time in chain(reversed(ahead), map(self._stored_at, moments)):
            kept = {*map(id, not_retracted(same_time))}
            for other in reversed(same_time):
                if id_of(other) == name and not isinstance(other, Retract):
                    yield other, id(other) in kept

    def version_in_force(self, event: Event, moment: float = math.inf) -> Order | Cancel | None:
        """Return the last order or cancel with this event's id that counts at a moment."""
        versions = (other for other, stands in self.named_by(event, moment) if stands)
        return next((other for other in versions if isinstance(other, Order | Cancel)), None)

    def has_only_entries_after(self, moment: float) -> bool:
        """Return whether the events after a moment are all orders, cancels and notes."""
        at_newest = standing(self.events_at(self.newest)) if self.newest is not None else ()
        return bool(at_newest) and all(map(is_entry, at_newest)) and all(map(is_entry, self.standing_after(moment)))

    def standing_events(self) -> Iterator[Event]:
        """Yield the events that count, oldest first."""
        for _, events in self.log.blocks():
            yield from standing(events)

    def standing_after(self, moment: float) -> Iterator[Event]:
        """Yield the events that count and are later than a moment, oldest first."""
        self.log.flush()
        for _, events in self.log.blocks(self.log.store.block_around(self.log.unit, moment)[0]):
            yield from (event for event in standing(events) if moment_of(event.time) > moment)

    def set_aside(self) -> Sequence[Event]:
        """Return the events that would count if they were not dated ahead."""
        return standing(self.ahead)

    def has_dropped_lives(self) -> bool:
        """Return whether events that the journal no longer reaches are still stored."""
        return self.begins is not None and self.begins != self.origin and self.first < moment_of(self.begins)

    def _stored_at(self, moment: float) -> list[Event]:
        if self._same_time and moment_of(self._same_time.time) == moment and not self.ahead:
            return self._same_time.events
        return [*map(parse_event, self.log.lines_at(moment))]

    # Writing

    def record(self, event: Event, verdict: Verdict, rules: Rules, now: float | None = None) -> Sequence[Event]:
        """Write an event as `admit` decided, and return the earlier events that it withdrew for good."""
        withdrawn: Sequence[Event] = ()
        if verdict is Verdict.REPEAT_OF_RETIRED:
            self.repeats = retirement.with_repeat(self, event)
        elif verdict is Verdict.NEW_COUNT:
            self._start_new_count(event, rules)
        elif verdict is Verdict.UNDO_NEW_COUNT:
            self._undo_new_count(event, rules)
        elif verdict is Verdict.WAIT:
            self._set_aside_future([event], now)
        elif verdict is Verdict.APPEND:
            self.append(event, rules)
        elif not verdict.is_ignored:
            if verdict is Verdict.POSTPONE_FUTURE:
                self._set_aside_future(self._cut_from(math.nextafter(start_of_future(event.time, now), math.inf)), now)
            elif verdict is Verdict.CORRECT_CLOCK and self.gap_in_doubt:
                beyond_gap = self._cut_from(self.gap_in_doubt.end)
                if rules.lateness < math.inf and not all(map(is_entry, standing(beyond_gap))):
                    withdrawn = standing(beyond_gap)
                else:  # These events may only have overtaken the others, so they wait for the clock to reach them.
                    self.ahead = [*beyond_gap, *self.ahead]
            for stored in self._as_stored(event, rules):
                self._insert(stored, rules)
        if self.ahead and not verdict.is_ignored:
            self.take_in_reached(rules, now)
        return withdrawn

    def append(self, event: Event, rules: Rules, may_drop_lives: bool = True) -> None:
        """Write an event that is no older than the newest."""
        line = to_line(event)
        time = event.time
        previous = self.newest
        if previous is None:
            self.first = moment_of(time)
            self.gap_in_doubt = Gap(-math.inf, self.first, 1)
        else:
            gap = time - previous if time.__class__ is float else (time - previous).total_seconds()  # type: ignore
            if gap > self.widest_gap or self.gap_in_doubt:
                self._note_gap(moment_of(previous), moment_of(time), rules)
            is_full = self.log.last_count >= BLOCK_EVENTS or self.log.last_bytes >= BLOCK_BYTES
            if is_full and moment_of(time) > moment_of(previous):
                self.log.start_block(moment_of(time))
        self.log.append(line)
        if time != previous:
            self.newest = time
            self._at_newest = [event]
        elif self._at_newest is not None:
            self._at_newest.append(event)
        if self._same_time or self._has_index:
            self._index(event)
        if self.retired_at is not None or self.repeats or event.__class__ is Retire:
            self._note_service(event)
        if event.__class__ is Reading:
            self.last_read = time
        elif event.__class__ is Install:
            self._note_install(time)
            if may_drop_lives:
                self._limit_lives(rules)

    def usual_gaps(self, gaps: Iterable[float]) -> list[float]:
        """Return the gaps before some new readings, up to the first gap that `admit` or `append` has to examine."""
        is_settled = not (self.ahead or self.archives or self.repeats or self.gap_in_doubt or self._has_index)
        if not is_settled or self.retired_at is not None or self.changed_from < math.inf:
            return []
        usual = takewhile(float(self.widest_gap).__ge__, takewhile((0.0).__lt__, gaps))
        return list(islice(usual, max(0, BLOCK_EVENTS - self.log.last_count)))

    def append_readings(self, readings: Sequence[Event]) -> int:
        """Write readings for which there is room, until the block is full. Return how many were written."""
        count = self.log.fill([*map(to_line, readings)])
        if count:
            self.newest = self.last_read = readings[count - 1].time
            self._at_newest = [readings[count - 1]]
            self._same_time = None
        return count

    def extend(self, events: Sequence[Event], rules: Rules) -> None:
        """Append admitted events. A later event may retract an install, so no life is dropped until all are in."""
        for event in events:
            self.append(event, rules, may_drop_lives=False)
        for time in dict.fromkeys(event.time for event in events if isinstance(event, Install)):
            self._note_install(time)
        if any(isinstance(event, Retract) for event in events):
            self._review_retirement()
        self._limit_lives(rules)

    def confirm_retirement(self, rules: Rules) -> None:
        """Append the retirement that was taken for a repeat, now that a new machine has followed it."""
        confirmed, *opening = self.repeats
        self.append(confirmed, rules)
        self.repeats = opening
        self.changed_from = min(self.changed_from, moment_of(confirmed.time))

    def take_in_reached(self, rules: Rules, now: float | None = None) -> None:
        """Let the events that were set aside count, as far as their time has come and no unusual gap precedes them."""
        for time in dict.fromkeys(map(_time, self.set_aside())):
            reached = moment_of(time if self.newest is None else self.newest)
            future = start_of_future(time, now)
            is_beyond_gap = moment_of(time) - reached > rules.longest_usual_gap(self.widest_gap)
            has_come = self.waiting_after < moment_of(time) <= future
            if reached <= future < moment_of(time) or (is_beyond_gap and not has_come):
                break
            self._take_in_through(time, rules)

    def drop_before_beginning(self, summary: Event) -> None:
        """Replace the events from before `begins` by a `summary` of what they taught of the environment."""
        self.first = moment_of(summary.time)
        self.origin = self._at_newest = self._same_time = None
        self._has_index = False
        self.log.replace_before(self.first, to_line(summary))

    def _set_aside_future(self, events: Sequence[Event], now: float | None) -> None:
        self.ahead = sorted([*self.ahead, *events], key=_time)
        self.waiting_after = min(self.waiting_after, start_of_future(events[0].time, now))
        self._same_time = None

    def _start_new_count(self, event: Event, rules: Rules) -> None:
        opening = retirement.opening_events(event, self)
        # A count that lacks its beginning could not be replayed, so its retirement stays for good.
        ending = None if self.begins else retirement.retirement_in_force(self.log.newest_blocks_first())
        store = self.log.store
        self.flush()
        if self.newest is not None:
            self.archives += 1
            store.archive(self.log.unit, self.archives)
        if type(self.newest) is not type(event.time):
            self.widest_gap = 0.0
        self._refill([*opening, event], rules)
        self.archived_retirement = ending

    def _undo_new_count(self, retraction: Event, rules: Rules) -> None:
        assert self.archived_retirement is not None
        stored = replace(retraction, time=self.archived_retirement.time, of="retire")
        since = [event for _, block in self.log.blocks() for event in block]
        earlier = parse_lines(self.log.store.take_archive(self.log.unit, self.archives))
        self.archives -= 1
        known = {*map(to_line, earlier)}
        self._refill(sorted([*earlier, *(event for event in since if to_line(event) not in known)], key=_time), rules)
        self._insert(stored, rules)

    def _refill(self, events: Sequence[Event], rules: Rules) -> None:
        """Replace all but the archives by these events."""
        self.log.store.delete_blocks(self.log.unit)
        self.log = EventLog(self.log.store, self.log.unit)
        self._start_empty(None)
        self.extend(events, rules)
        self.changed_from = -math.inf

    def _as_stored(self, event: Event, rules: Rules) -> Sequence[Event]:
        """Return the events to store for an event that may refer to others.

        The stored form has the same effect in any replay in time order.
        """
        if isinstance(event, Retract) and event.id:
            targets = [other for other, stands in self.named_by(event) if stands and takes_back(event, other)]
            return [replace(event, time=time, of=targets[0].type) for time in sorted({*map(_time, targets)})]
        if isinstance(event, Cancel) and event.id:
            orders = (other for other, stands in self.named_by(event) if stands and isinstance(other, Order))
            return [replace(event, time=max(map(_time, [event, next(orders, event)])))]
        if isinstance(event, Work) and event.closes is None:
            moment = moment_of(event.time)
            reach = _ORDER_REACH * rules.typical_life * rules.scale
            later = takewhile(lambda other: moment_of(other.time) <= moment + reach, self.standing_after(moment))
            closed = {id_of(other): None for other in later if isinstance(other, Order) and fulfils(event, other)}
            return [replace(event, closes=list(closed) or None)]
        return [event]

    def _index(self, event: Event) -> None:
        if self._same_time and self._same_time.time == event.time:
            self._same_time.add(event)
        if self._has_index:
            ids.index(self.log, [event])

    def _insert(self, event: Event, rules: Rules) -> None:
        time = event.time
        moment = moment_of(time)
        if self.newest is None or time > self.newest:  # type: ignore[operator]
            self.ahead = sorted([*self.ahead, event], key=_time)
            self._same_time = None
            if not isinstance(event, Retract):
                self._take_in_through(time, rules)
            self._forget_oldest_retracted()
            return
        self.log.insert(moment, to_line(event))
        self._index(event)
        self.first = min(self.first, moment)
        if isinstance(event, Reading) and (self.last_read is None or moment > moment_of(self.last_read)):
            self.last_read = time
        self.changed_from = min(self.changed_from, moment)
        self._at_newest = None if time == self.newest else self._at_newest
        if self.gap_in_doubt:
            self._doubt(self.gap_in_doubt.with_event_at(moment), rules)
        if isinstance(event, Install | Retract):
            self._note_install(time)
            self._limit_lives(rules)
        while (
            isinstance(event, Retract)
            and self.newest is not None
            and self.newest != self.origin
            and not standing(self.events_at(self.newest))
        ):
            self.ahead = [*self._cut_from(moment_of(self.newest)), *self.ahead]
            self._forget_oldest_retracted()
        if self.retired_at is not None or isinstance(event, Retract | Retire):
            self._review_retirement()

    def _take_in_through(self, time: Time, rules: Rules) -> None:
        """Append the events ahead up to a time, at which some event counts."""
        count = bisect.bisect_right(self.ahead, time, key=_time)
        reached = self.ahead[:count]
        self.ahead = self.ahead[count:] or ()
        self.waiting_after = self.waiting_after if self.ahead else math.inf
        self.changed_from = min(self.changed_from, moment_of(reached[0].time))
        self._same_time = None
        self.extend(reached, rules)

    def _cut_from(self, moment: float) -> list[Event]:
        removed = self.log.cut_from(moment)
        last = self.log.last_event()
        self.newest = last.time if last else self.origin
        self._at_newest = self._same_time = None
        self.installs = [start for start in self.installs if moment_of(start.time) < moment]
        if self.last_read is not None and moment_of(self.last_read) >= moment:
            self.last_read = self.newest
        self.changed_from = min(self.changed_from, moment)
        if self.gap_in_doubt and self.gap_in_doubt.end >= moment:
            self.gap_in_doubt = None
        self._review_retirement()
        return removed

    def _forget_oldest_retracted(self) -> None:
        """Keep the head of the journal small, however many events are retracted from the future."""
        if len(self.ahead) > 2 * MOST_SET_ASIDE:
            counting = {event.time for event in self.set_aside()}
            oldest = next((event.time for event in self.ahead if event.time not in counting), None)
            self.ahead = [event for event in self.ahead if event.time != oldest]

    def _note_service(self, event: Event) -> None:
        """Note whether the newest event takes the unit out of service or into it.

        A gap on either side of a retirement is not a sign of a wrong clock.
        """
        self.repeats = ()
        if isinstance(event, Retire) or (self.retired_at is not None and retirement.starts_machine(event)):
            self.retired_at = event.time if isinstance(event, Retire) else None
            self.gap_in_doubt = None

    def _review_retirement(self) -> None:
        in_force = retirement.retirement_in_force(self.log.newest_blocks_first())
        self.retired_at = in_force.time if in_force else None

    def _note_gap(self, previous: float, moment: float, rules: Rules) -> None:
        gap = self.gap_in_doubt
        if gap and gap.start == -math.inf and moment > previous:  # A second time confirms the first time.
            gap = self.gap_in_doubt = None
        if gap:
            self._doubt(gap._replace(events=gap.events + 1), rules)
        if self.gap_in_doubt is None:
            self._doubt(Gap(previous, moment, 1), rules)

    def _doubt(self, gap: Gap, rules: Rules) -> None:
        """Keep a gap in doubt while it is unusually long and few events lie beyond it."""
        length = gap.end - gap.start
        if gap.events <= EVENTS_TO_CONFIRM and (
            length == math.inf or length > rules.longest_usual_gap(self.widest_gap)
        ):
            self.gap_in_doubt = gap
            return
        self.gap_in_doubt = None
        if length < math.inf:
            self.widest_gap = max(self.widest_gap, min(length, rules.typical_life * rules.scale))

    def _note_install(self, time: Time) -> None:
        """Keep track of whether a life begins at this time."""
        entered = dict(self.installs)
        if any(isinstance(event, Install) and not event.component for event in standing(self.events_at(time))):
            entered.setdefault(time, max(moment_of(time), self._reached()))
        else:
            entered.pop(time, None)
        self.installs = sorted(LifeStart(*pair) for pair in entered.items())

    def _reached(self) -> float:
        """Return the moment of the unit's last reading, or of its newest event if it has no readings."""
        time = self.newest if self.last_read is None else self.last_read
        return -math.inf if time is None else moment_of(time)

    def _limit_lives(self, rules: Rules) -> None:
        """Let the journal begin with the oldest life to be kept. A journal that fits in a block keeps them all."""
        if rules.lives == math.inf:
            self.installs = self.installs[-STARTS_REMEMBERED:]
        elif self.log.last_start != FIRST_BLOCK:
            place = oldest_to_keep(self.installs, self._reached(), rules, lambda: self.log.store.size(self.log.unit))
            if place is not None and moment_of(oldest := self.installs[place].time) > self.first:
                self.begins = oldest if self.begins is None else max(self.begins, oldest)
                self.installs = self.installs[place:]
