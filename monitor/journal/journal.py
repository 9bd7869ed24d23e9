"""One unit's journal: it does what `admit` decides, and keeps what the next decision needs."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, takewhile
from operator import attrgetter
from typing import Any

from monitor.events import (
    Cancel,
    Event,
    Install,
    Order,
    Reading,
    Retract,
    Work,
    fulfils,
    id_of,
    is_paperwork,
    parse_event,
    to_line,
)
from monitor.journal import ids
from monitor.journal.admission import EVENTS_TO_CONFIRM, MOST_SET_ASIDE, Gap, Named, Rules, Verdict
from monitor.journal.log import BLOCK_BYTES, BLOCK_EVENTS, EventLog
from monitor.journal.retention import LifeStart, oldest_to_keep
from monitor.journal.same_time import SameTime
from monitor.journal.standing import not_retracted, standing, takes_back
from monitor.journal.store import FIRST_BLOCK, JournalStore
from monitor.support.times import Time, moment_of, parse_time

TOO_FAR_AHEAD = "its time is far ahead of the events that came after it"
_NO_EVENTS: Any = ()
"""Stands for an empty list in the many journals that never need one."""
_ORDER_REACH = 0.25
"""Work that is entered after an order, and dated before it by at most this share of a typical life, fulfils it."""
_time = attrgetter("time")


class Journal:
    """The attributes that `admit` reads are explained in `admission.Held`.

    `changed_from` is the earliest moment at which the past has changed since the journal's owner last reset it.
    `origin` is the time of a state that stands for all the earlier events, in a unit whose journal began late.
    """

    __slots__ = (
        "_at_newest", "_has_index", "_same_time", "ahead", "begins", "changed_from", "first", "gap_in_doubt",
        "installs", "last_read", "log", "newest", "origin", "widest_gap",
    )  # fmt: skip

    def __init__(self, store: JournalStore, unit: str, origin: Time | None = None, widest_gap: float = 0.0) -> None:
        self.log = EventLog(store, unit)
        self.origin = self.begins = self.newest = origin
        self.first = math.inf if origin is None else -math.inf
        """The moment of the oldest event that is still stored; minus infinity with an origin."""
        self.installs: Sequence[LifeStart] = _NO_EVENTS
        self.last_read: Time | None = None
        self._has_index = False
        self._same_time: SameTime | None = None
        self.widest_gap, self.changed_from = widest_gap, math.inf
        self.gap_in_doubt: Gap | None = None
        self.ahead: list[Event] = _NO_EVENTS
        self._at_newest: list[Event] | None = None
        """The events at the newest time, until the next flush. It spares most duplicate checks a read."""

    def flush(self) -> None:
        """Write what is waiting to the store, and let go of it."""
        self.log.flush()
        self._at_newest = self._same_time = None

    def events_at(self, time: Time) -> list[Event]:
        """All the events of one time, as they came."""
        if self.newest is None or time > self.newest:  # type: ignore[operator]
            return [event for event in self.ahead if event.time == time]
        if time == self.newest and self._at_newest is not None:
            return self._at_newest
        return [*map(parse_event, self.log.lines_at(moment_of(time)))]

    def same_time(self, time: Time) -> SameTime:
        """The same, kept up to date for as long as no other time is asked for."""
        if self._same_time is None or self._same_time.time != time or self.ahead:
            self._same_time = SameTime(time, self.events_at(time))
        return self._same_time

    def named_by(self, event: Event) -> Named:
        """The events with the id that this one has."""
        if not self._has_index:
            ids.index_all(self.log)
            self._has_index = True
        name = id_of(event)
        moments = {*ids.moments_of(self.log, name), *[moment_of(event.time)] * isinstance(event, Retract)}
        stored = (list(map(parse_event, self.log.lines_at(moment))) for moment in sorted(moments))
        found = Named([], [])
        for same_time in (*stored, *(list(events) for _, events in groupby(self.ahead, _time))):
            kept = not_retracted(same_time)
            for other in same_time:
                if id_of(other) == name and not isinstance(other, Retract):
                    (found.standing if any(other is one for one in kept) else found.retracted).append(other)
        return found

    def has_only_entries_after(self, moment: float) -> bool:
        """Whether all that is later is orders, cancels and notes."""
        at_newest = standing(self.events_at(self.newest)) if self.newest is not None else ()
        return bool(at_newest) and all(map(_is_entry, at_newest)) and all(map(_is_entry, self._standing_after(moment)))

    def standing_events(self) -> Iterator[Event]:
        """The events that count, oldest first."""
        for _, events in self.log.blocks():
            yield from standing(events)

    def set_aside(self) -> Sequence[Event]:
        """The events that would count, but for being dated far ahead."""
        return standing(self.ahead)

    def append(self, event: Event, rules: Rules) -> None:
        """Write an event that is no older than the newest."""
        line, time, previous = to_line(event), event.time, self.newest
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
            self.newest, self._at_newest = time, [event]
        elif self._at_newest is not None:
            self._at_newest.append(event)
        if self._same_time or self._has_index:
            self._index(event)
        if event.__class__ is Reading:
            self.last_read = time
        elif event.__class__ is Install:
            self._note_install(time, rules)

    def extend(self, events: Sequence[Event], rules: Rules) -> None:
        """Append admitted events. A later one may retract an install, so no life is dropped until all are in."""
        keeping_all = replace(rules, lives=math.inf)
        for event in events:
            self.append(event, keeping_all)
        for time in dict.fromkeys(event.time for event in events if isinstance(event, Install)):
            self._note_install(time, keeping_all)
        self._limit_lives(rules)

    def record(self, event: Event, verdict: Verdict, rules: Rules) -> Sequence[Event]:
        """Write an event as `admit` decided. Returns the earlier events that it withdrew for good."""
        withdrawn: Sequence[Event] = ()
        if verdict is Verdict.APPEND:
            self.append(event, rules)
        elif not verdict.is_ignored:
            if verdict is Verdict.CORRECT_CLOCK and self.gap_in_doubt:
                beyond_gap = self._cut_from(self.gap_in_doubt.end)
                if rules.lateness < math.inf and not all(map(_is_entry, standing(beyond_gap))):
                    withdrawn = standing(beyond_gap)
                else:  # they may only have overtaken the others, so they wait for the clock to reach them
                    self.ahead = [*beyond_gap, *self.ahead]
            for stored in self._as_stored(event, rules):
                self._insert(stored, rules)
        if self.ahead:
            self.take_in_reached(rules)
        return withdrawn

    def take_in_reached(self, rules: Rules) -> None:
        """Move back the events that were set aside, as far as no unusual gap lies before them any more."""
        for time in dict.fromkeys(map(_time, self.set_aside())):
            gap = 0.0 if self.newest is None else moment_of(time) - moment_of(self.newest)
            if gap > rules.longest_usual_gap(self.widest_gap):
                break
            self._take_in_through(time, rules)

    def drop_before_beginning(self, summary: Event) -> None:
        """Replace the events from before `begins` by one that sums up what they taught of the environment."""
        self.first, self.origin, self._has_index = moment_of(summary.time), None, False
        self._at_newest = self._same_time = None
        self.log.replace_before(self.first, to_line(summary))

    def has_dropped_lives(self) -> bool:
        """Whether events that the journal no longer reaches are still stored."""
        return self.begins is not None and self.begins != self.origin and self.first < moment_of(self.begins)

    def head(self) -> dict[str, Any]:
        """All but the events, as JSON's types. Call `flush` first."""
        log, gap = self.log, self.gap_in_doubt
        return {
            "newest": self.newest,
            "begins": self.begins,
            "origin": self.origin,
            "first": repr(self.first),
            "installs": [start.time for start in self.installs],
            "entered": [start.entered for start in self.installs],
            "last_read": self.last_read,
            "widest_gap": self.widest_gap,
            "gap_in_doubt": gap and [repr(gap.start), gap.end, gap.events],
            "ahead": [event.to_json() for event in self.ahead],
            "last_block": [repr(log.last_start), log.last_parts, log.last_count, log.last_bytes],
        }

    @classmethod
    def from_head(cls, store: JournalStore, unit: str, head: dict[str, Any]) -> Journal:
        """The journal whose events are in the store."""
        journal = cls(store, unit, widest_gap=head["widest_gap"])
        for key in ("newest", "begins", "origin", "last_read"):
            setattr(journal, key, None if head.get(key) is None else parse_time(head[key]))
        journal.first = float(head["first"])
        installs = [*map(parse_time, head["installs"])]
        journal.installs = [*map(LifeStart, installs, head.get("entered", map(moment_of, installs)))] or _NO_EVENTS
        journal.ahead = [*map(parse_event, head["ahead"])] or _NO_EVENTS
        if gap := head["gap_in_doubt"]:
            journal.gap_in_doubt = Gap(float(gap[0]), gap[1], gap[2])
        log = journal.log
        start, log.last_parts, log.last_count, log.last_bytes = head["last_block"]
        log.last_start = float(start)
        return journal

    def _as_stored(self, event: Event, rules: Rules) -> Sequence[Event]:
        """An event that refers to others, in the form in which any replay in time order gives it the same effect."""
        if isinstance(event, Retract) and event.id:
            targets = [other for other in self.named_by(event).standing if takes_back(event, other)]
            return [event.model_copy({"time": time, "of": targets[0].type}) for time in sorted({*map(_time, targets)})]
        if isinstance(event, Cancel) and event.id:
            orders = (other for other in self.named_by(event).standing if isinstance(other, Order))
            return [event.model_copy({"time": max(map(_time, [event, *orders]))})]
        if isinstance(event, Work) and event.closes is None:
            moment, reach = moment_of(event.time), _ORDER_REACH * rules.typical_life * rules.scale
            later = takewhile(lambda other: moment_of(other.time) <= moment + reach, self._standing_after(moment))
            closed = {id_of(other): None for other in later if isinstance(other, Order) and fulfils(event, other)}
            return [event.model_copy({"closes": list(closed) or None})]
        return [event]

    def _standing_after(self, moment: float) -> Iterator[Event]:
        self.log.flush()
        for _, events in self.log.blocks(self.log.store.block_around(self.log.unit, moment)[0]):
            yield from (event for event in standing(events) if moment_of(event.time) > moment)

    def _index(self, event: Event) -> None:
        if self._same_time and self._same_time.time == event.time:
            self._same_time.add(event)
        if self._has_index:
            ids.index(self.log, [event])

    def _insert(self, event: Event, rules: Rules) -> None:
        time, moment = event.time, moment_of(event.time)
        if self.newest is None or time > self.newest:  # type: ignore[operator]
            self.ahead, self._same_time = sorted([*self.ahead, event], key=_time), None
            if standing(self.events_at(time)):
                self._take_in_through(time, rules)
            self._forget_oldest_retracted()
            return
        self.log.insert(moment, to_line(event))
        self._index(event)
        self.first, self.changed_from = min(self.first, moment), min(self.changed_from, moment)
        self._at_newest = None if time == self.newest else self._at_newest
        if self.gap_in_doubt:
            self._doubt(self.gap_in_doubt.with_event_at(moment), rules)
        if isinstance(event, Install | Retract):
            self._note_install(time, rules)
        while (
            isinstance(event, Retract)
            and self.newest is not None
            and self.newest != self.origin
            and not standing(self.events_at(self.newest))
        ):
            self.ahead = [*self._cut_from(moment_of(self.newest)), *self.ahead]
            self._forget_oldest_retracted()

    def _take_in_through(self, time: Time, rules: Rules) -> None:
        """Append the events ahead up to a time, at which some event counts."""
        count = bisect.bisect_right(self.ahead, time, key=_time)
        reached, self.ahead = self.ahead[:count], self.ahead[count:] or _NO_EVENTS
        self.changed_from, self._same_time = min(self.changed_from, moment_of(reached[0].time)), None
        self.extend(reached, rules)

    def _cut_from(self, moment: float) -> list[Event]:
        removed, last = self.log.cut_from(moment), self.log.last_event()
        self.newest, self._at_newest, self._same_time = last.time if last else self.origin, None, None
        self.installs = [start for start in self.installs if moment_of(start.time) < moment]
        if self.last_read is not None and moment_of(self.last_read) >= moment:
            self.last_read = self.newest
        self.changed_from = min(self.changed_from, moment)
        if self.gap_in_doubt and self.gap_in_doubt.end >= moment:
            self.gap_in_doubt = None
        return removed

    def _forget_oldest_retracted(self) -> None:
        """Keep the head of the journal small, however many events are retracted from the future."""
        if len(self.ahead) > 2 * MOST_SET_ASIDE:
            counting = {event.time for event in self.set_aside()}
            oldest = next((event.time for event in self.ahead if event.time not in counting), None)
            self.ahead = [event for event in self.ahead if event.time != oldest]

    def _note_gap(self, previous: float, moment: float, rules: Rules) -> None:
        gap = self.gap_in_doubt
        if gap and gap.start == -math.inf and moment > previous:  # a second time confirms the first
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

    def _note_install(self, time: Time, rules: Rules) -> None:
        """Keep track of whether a life begins at this time."""
        entered = dict(self.installs)
        if any(isinstance(event, Install) and not event.component for event in standing(self.events_at(time))):
            entered.setdefault(time, max(moment_of(time), self._now()))
        else:
            entered.pop(time, None)
        self.installs = sorted(LifeStart(*pair) for pair in entered.items())
        self._limit_lives(rules)

    def _now(self) -> float:
        """How far the unit's readings have got; or its events, if it has none."""
        time = self.newest if self.last_read is None else self.last_read
        return -math.inf if time is None else moment_of(time)

    def _limit_lives(self, rules: Rules) -> None:
        """Let the journal begin with the oldest life to be kept. One that fits in a block keeps them all."""
        if self.log.last_start == FIRST_BLOCK:
            return
        place = oldest_to_keep(self.installs, self._now(), rules, lambda: self.log.store.size(self.log.unit))
        if place is not None and moment_of(oldest := self.installs[place].time) > self.first:
            self.begins = oldest if self.begins is None else max(self.begins, oldest)
            self.installs = self.installs[place:]


def _is_entry(event: Event) -> bool:
    return isinstance(event, Order) or is_paperwork(event)
