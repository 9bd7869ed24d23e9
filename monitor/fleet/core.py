"""This module takes each event to its unit's filter, and makes predictions from the filters.

A unit's *journal* keeps its events in time order, and the filter's state can be replayed from the journal. The units
that share a model form a *cohort*. A *capture* is all that a forecast needs of one unit's state at one time. A *moment*
is a time as a float, which for a timestamp is in seconds since 1970.

A unit that was restored without its earlier events has an *origin*, which is a saved state from which replays start.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from operator import attrgetter
from typing import NamedTuple

import msgspec

from monitor.events import SECONDS_IN, Attributes, Event, Install, Reading, Retire, is_paperwork
from monitor.fleet import checkpoint
from monitor.fleet.capture import Lasting, gathered
from monitor.fleet.cohort import Cohort, UnitState
from monitor.fleet.old_lives import drop_old_lives
from monitor.fleet.reporter import Reporter
from monitor.fleet.room import check_room
from monitor.fleet.schedule import Schedule
from monitor.fleet.unit import Origin, Unit, as_stored, installed_at
from monitor.journal.admission import Verdict, admit
from monitor.journal.journal import Journal
from monitor.journal.retirement import starts_machine
from monitor.journal.rules import Rules
from monitor.journal.store import JournalStore
from monitor.model import Model, defaults
from monitor.model.assets import NO_ASSETS, Asset, Register, with_own_models
from monitor.predictions import LevelBand, Prediction
from monitor.risks.risk import Capture, Outlooks
from monitor.support.compiled import Floats
from monitor.support.errors import EventError, ModelError, excerpt
from monitor.support.names import trimmed
from monitor.support.times import Time, format_time, gaps_between, moment_of

_MOST_UNWRITTEN = 400_000
"""Journals keep events up to this total size in memory between flushes. An event's size is its row's length."""
_MOST_LOADED_BLOCKS = 200
"""Up to this many journals keep the block of their last late event or duplicate in memory, until the next flush."""
_APPEND = Verdict.APPEND
_EPOCH_SECONDS = (1.1e9, 4.2e9)
"""These numbers of seconds since 1970 span the years from 2004 to 2103."""


class Receipt(NamedTuple):
    """A receipt says what became of an event that was not rejected."""

    verdict: Verdict
    withdrawn: Sequence[Event] = ()
    """The event showed that these earlier events were dated too far ahead. They no longer count."""
    moves_others: bool = False
    """This says whether the event caused other events to be set aside or taken in, or brought a new machine."""

    @property
    def why_ignored(self) -> str | None:
        """Return the reason why an event changed nothing, unless it is a plain duplicate."""
        return self.verdict.value if self.verdict in (Verdict.TAKEN_BACK, Verdict.ID_IN_USE) else None


APPENDED = Receipt(Verdict.APPEND)
DUPLICATE = Receipt(Verdict.DUPLICATE)


class FleetCore:
    """The core holds the units of some models. Only one thread may use it at a time.

    `lives` is the number of a unit's most recent lives that its journal keeps. Older lives leave the store at a
    flush, unless the owner `drops_lives_itself`.
    """

    def __init__(
        self,
        models: Sequence[Model],
        store: JournalStore | None = None,
        lives: float = math.inf,
        drops_lives_itself: bool = False,
        register: Register = NO_ASSETS,
    ) -> None:
        if not models:
            raise ModelError("a fleet needs at least one model")
        self.store = store or JournalStore()
        self.units: dict[str, Unit] = {}
        """These units are in service."""
        self.retired: dict[str, Unit] = {}
        """These units are retired, or have had every event taken back. Only their history is kept."""
        self.before_new_count: Callable[[Unit], None] | None = None
        """The owner may have this called with a retired unit whose events are about to be archived."""
        self._cohorts = [Cohort(model) for model in models]
        self._drops_lives_itself = drops_lives_itself
        self._register = register
        self._by_model = {id(cohort.model): cohort for cohort in self._cohorts}
        self._by_model |= {
            id(model): Cohort(model) for model in with_own_models(models, register)[len(self._by_model) :]
        }
        self._lives = lives
        self._rules = dict[tuple[Cohort, bool], Rules]()
        self._with_own_thresholds: dict[tuple[object, ...], Cohort] = {}
        self._reporters: dict[tuple[object, ...], Reporter] = {}
        self.present: Time | None = None
        """The units with no sensor are forecast as of this time. The fleet's owner sets it."""
        self.carries_all = False
        """This says whether the units with sensors are carried forward to `present` too."""
        self._unwritten: dict[str, Unit] = {}
        self._unwritten_values = 0
        self._with_loaded_block: dict[str, Unit] = {}

    def accept(self, event: Event, now: float | None = None) -> Receipt:
        """Take an event, or raise `EventError` and change nothing.

        `now` is the moment of the event's arrival, which shows whether the event is dated in the future. The default is
        the wall clock's time.
        """
        if self._unwritten_values > _MOST_UNWRITTEN:
            self.flush()
        name = event.unit
        unit = self.units.get(name)
        if unit is None:
            unit = self.retired.get(name)
            if unit is None:
                return self._accept_first(event, now)
            if starts_machine(event):
                check_first_time(event.time, unit.cohort.model.time_unit)
                # This call raises an error if the model cannot count in this kind of time.
                self.rules_of(unit.cohort, event.time)
        cohort = unit.cohort
        journal = unit.journal

        # 1. The model checks the event, and the journal decides how to admit it.
        row = cohort.encoder.encode(event)
        verdict = admit(event, journal, unit.rules, now)
        if verdict is not _APPEND:
            self._note_loaded_block(name, unit)
            if verdict.is_ignored:
                journal.record(event, verdict, unit.rules)
                return Receipt(verdict)
        if unit.origin and event.time == journal.origin and _in_origin(unit, event, row):
            return DUPLICATE
        if event.__class__ is not Reading:
            check_room(unit, event)
        self._unwritten[name] = unit
        self._unwritten_values += len(row)
        unit.sequence += 1

        # 2. An event that changes the past, or that ends or follows a machine's service, only goes into the journal.
        #    The unit is replayed when it is next needed.
        if verdict is not _APPEND or journal.ahead or journal.changed_from < math.inf:
            return self._record_for_replay(unit, event, verdict, now)
        if event.__class__ is Retire or name in self.retired:
            return self._record_for_replay(unit, event, verdict, now)

        # 3. The newest event goes into the journal, and on to the filter. A new block starts with a checkpoint.
        block = journal.log.last_start
        journal.append(event, unit.rules)
        if journal.log.last_start != block:
            self.store.write_checkpoint(name, journal.log.last_start, checkpoint.dump(cohort, unit.state))
        cohort.queue(unit.state, event, row)
        return APPENDED

    def accept_usual(self, events: Sequence[Event]) -> int:
        """Take the first few of one unit's events in one step, as far as they are usual readings in time order.

        Return how many were taken. The effect is the same as that of `accept`. Pass the first event that was not taken
        to `accept`.
        """
        unit = self.units.get(events[0].unit)
        if unit is None or unit.origin or not unit.cohort.needs_only_rows(unit.state):
            return 0
        journal = unit.journal
        if journal.newest != unit.state.time or events[0].time.__class__ is not journal.newest.__class__:
            return 0
        gaps = journal.usual_gaps(gaps_between(unit.state.time, map(attrgetter("time"), events)))
        rows = unit.cohort.encoder.usual_readings(events[: len(gaps)])
        if count := journal.append_readings(events[: len(rows)]):
            unit.cohort.queue_readings(unit.state, rows, gaps[:count], events[count - 1].time)
            unit.sequence += count
            self._unwritten[unit.name] = unit
            self._unwritten_values += count * len(rows[0])
        return count

    def find(self, name: str) -> Unit | None:
        """Return a unit, whether it is in service or retired."""
        return self.units.get(name) or self.retired.get(name)

    def take_in_reached(self, unit: Unit, now: float) -> None:
        """Let a unit's events that were dated in the future count, if their time has now come."""
        unit.journal.take_in_reached(unit.rules, now)
        self._file(unit)
        self._unwritten[unit.name] = unit

    def current(self, name: str) -> Unit:
        """Return a unit in service, once its filter has been given all its events."""
        unit = self.units.get(name) or self.units.get(trimmed(str(name)))
        if unit is None:
            raise KeyError(f"the fleet has no unit {name!r}")
        unit.catch_up()
        return unit

    def capture(self, name: str, schedule: Schedule | None = None, lasts: Lasting = "briefly") -> tuple[Unit, Capture]:
        """Return a unit in service, and its capture as of the fleet's `present`."""
        unit = self.current(name)
        return unit, unit.capture(self.present, self.carries_all, schedule, lasts)

    def outlooks(self, name: str, schedule: Schedule | None = None) -> Outlooks:
        """Forecast one unit, on the calendar."""
        unit, capture = self.capture(name, schedule)
        return unit.outlooks(capture).on_the_calendar([capture.duty])

    def predict(self, name: str, schedule: Schedule | None = None) -> Prediction:
        """Return one unit's prediction."""
        unit, capture = self.capture(name, schedule)
        return unit.reporter.predictions(unit.outlooks(capture))[0]

    def levels(
        self, name: str, after: Floats, schedule: Schedule | None = None, coverage: float = 0.9, noise: bool = False
    ) -> dict[str, LevelBand]:
        """Return each signal's band at these rising times after the unit's last event."""
        unit = self.current(name)
        capture = unit.capture(schedule=schedule)
        running = capture.duty.running_time(after) if capture.duty else after
        bands = unit.reporter.risk.bands(gathered(unit.cohort, [capture]), running, coverage, noise)
        return {signal: msgspec.structs.replace(band, after=after.tolist()) for signal, band in bands.items()}

    def flush(self) -> None:
        """Write the events that are waiting to the store."""
        with self.store.writing_together():
            for unit in self._unwritten.values():
                if not self._drops_lives_itself:
                    drop_old_lives(unit)
                unit.journal.flush()
        self._unwritten = {}
        self._unwritten_values = 0

    def forget(self, name: str) -> None:
        """Drop a unit and its journal, if it is there."""
        self.unload(name)
        self.store.delete_unit(name)

    def unload(self, name: str) -> None:
        """Drop a unit from memory, and leave the store as it is."""
        self._unwritten.pop(name, None)
        self._with_loaded_block.pop(name, None)
        if unit := self.units.pop(name, None) or self.retired.pop(name, None):
            unit.cohort.release(unit.state)

    def covers(self, name: str) -> bool:
        """Return whether the fleet has a model for a unit."""
        asset = self._register.get(name)
        return bool(asset and asset.model) or any(cohort.model.covers(name) for cohort in self._cohorts)

    def cohort_for(self, name: str) -> Cohort:
        """Return the cohort that a unit belongs to.

        Thresholds decide which readings are possible, so units with their own thresholds have their own cohort.
        """
        asset = self._register.get(name)
        cohort = self._by_model[id(asset.model)] if asset and asset.model else self._first_covering(name)
        if not (asset and asset.thresholds):
            return cohort
        if (key := (cohort, *sorted(asset.thresholds.items()))) not in self._with_own_thresholds:
            self._with_own_thresholds[key] = Cohort(replace(asset, costs={}).applied_to(cohort.model))
        return self._with_own_thresholds[key]

    def _first_covering(self, name: str) -> Cohort:
        for cohort in self._cohorts:
            if cohort.model.covers(name):
                return cohort
        raise uncovered(name, [cohort.model for cohort in self._cohorts])

    def rules_of(self, cohort: Cohort, time: Time) -> Rules:
        """Return the rules for a unit whose times are of this kind.

        Raise `EventError` if the model cannot count in this kind of time.
        """
        cohort.encoder.elapsed(time, time)
        if (key := (cohort, isinstance(time, datetime))) not in self._rules:
            self._rules[key] = rules_for(cohort.model, key[1], self._lives)
        return self._rules[key]

    def installed(self, name: str, time: Time) -> Time | None:
        """Return the register's date of installation for a unit, whose times are of this kind."""
        return installed_at(self._register.get(name), time)

    def implied_install(self, name: str, present: Time | None) -> Install | None:
        """Return the install that the asset register implies for a unit that has sent no event.

        Return None if the unit's model needs sensors. Only without sensors does silence mean that the unit has
        survived.
        """
        installed = None if present is None or not self.covers(name) else self.installed(name, present)
        if present is None or installed is None or moment_of(installed) > moment_of(present):
            return None
        return Install(unit=name, time=installed) if self.cohort_for(name).needs_no_sensor else None

    def begin_log_at(self, time: Time) -> None:
        """Note that the failure log begins at `time`, so that earlier time does not count as survival."""
        for cohort in (*self._by_model.values(), *self._with_own_thresholds.values()):
            cohort.begin_log_at(time)

    def attributes_of_wear(self, name: str) -> Attributes:
        """Return those of a unit's attributes in the register that shape what its readings teach."""
        asset = self._register.get(name)
        used = self.cohort_for(name).attributes_of_wear if asset else ()
        return {key: value for key, value in (asset.attributes if asset else {}).items() if key in used}

    def put(
        self, name: str, journal: Journal, start: UnitState | Time, sequence: int = 0, origin: Origin | None = None
    ) -> Unit:
        """Add a unit. `start` is either the unit's state, or the time at which a new state starts."""
        cohort = self.cohort_for(name)
        rules = self.rules_of(cohort, start.time if isinstance(start, UnitState) else start)
        if not isinstance(start, UnitState):
            start = cohort.new_state(start, self.installed(name, start), self.attributes_of_wear(name))
        asset = self._register.get(name)
        unit = Unit(cohort, rules, journal, start, self._reporter_for(cohort, asset), sequence, origin, asset)
        self._file(unit)
        return unit

    def refill(self, name: str, events: Sequence[Event]) -> None:
        """Append events that a journal has admitted before, in time order. Create the unit if the fleet lacks it."""
        unit = self.find(name)
        if unit is None:
            unit = self._new_unit(events[0])
            unit.sequence = len(events)
        unit.journal.extend(events, unit.rules)
        self._file(unit)
        unit.journal.changed_from = -math.inf
        self._unwritten[name] = unit
        self._unwritten_values += len(events) * unit.cohort.encoder.width
        if self._unwritten_values > _MOST_UNWRITTEN:
            self.flush()

    def _reporter_for(self, cohort: Cohort, asset: Asset | None) -> Reporter:
        if (key := (cohort, *(asset.own_keys if asset else ()))) not in self._reporters:
            self._reporters[key] = Reporter(asset.applied_to(cohort.model) if asset else cohort.model)
        return self._reporters[key]

    def _new_unit(self, event: Event) -> Unit:
        return self.put(event.unit, Journal(self.store, event.unit), event.time)

    def _accept_first(self, event: Event, now: float | None) -> Receipt:
        check_first_time(event.time, self.cohort_for(event.unit).model.time_unit)
        self._new_unit(event)
        # With the unit in service, a plain event goes straight to the filter.
        self.units[event.unit] = self.retired.pop(event.unit)
        try:
            return self.accept(event, now)
        except EventError:
            self.unload(event.unit)
            raise

    def _note_loaded_block(self, name: str, unit: Unit) -> None:
        self._with_loaded_block[name] = unit
        if len(self._with_loaded_block) > _MOST_LOADED_BLOCKS:
            self._with_loaded_block.pop(next(iter(self._with_loaded_block))).journal.flush()

    def _record_for_replay(self, unit: Unit, event: Event, verdict: Verdict, now: float | None) -> Receipt:
        journal = unit.journal
        was_in_service = journal.is_in_service
        if verdict is Verdict.NEW_COUNT:
            if was_in_service:
                journal.confirm_retirement(unit.rules)
            if self.before_new_count:
                self.before_new_count(unit)
            unit.origin = None
            unit.rules = self.rules_of(unit.cohort, event.time)
        is_after_service = journal.retired_at is None or moment_of(event.time) >= moment_of(journal.retired_at)
        waiting = len(journal.ahead)
        withdrawn = journal.record(event, verdict, unit.rules, now)
        journal.changed_from = min(journal.changed_from, moment_of(event.time))
        if verdict in (Verdict.NEW_COUNT, Verdict.UNDO_NEW_COUNT):
            unit.sequence = sum(len(block) for _, block in journal.log.blocks()) + len(journal.ahead)
        elif not was_in_service and is_after_service and starts_machine(event):
            unit.sequence = 1
        self._file(unit)
        return Receipt(verdict, withdrawn, len(journal.ahead) != waiting or bool(withdrawn) or not was_in_service)

    def _file(self, unit: Unit) -> None:
        """Put a unit among those in service, or among the retired."""
        right, wrong = (self.units, self.retired) if unit.journal.is_in_service else (self.retired, self.units)
        wrong.pop(unit.name, None)
        right[unit.name] = unit


def rules_for(model: Model, has_timestamps: bool, lives: float) -> Rules:
    """Return how a model's units admit events."""
    scale = SECONDS_IN.get(model.time_unit, 1.0) if has_timestamps else 1.0
    return Rules(model.lateness, defaults.typical_life(model), lives, scale)


def check_first_time(time: Time, time_unit: str) -> None:
    """Refuse a first time that is a plain number counted from 1970, in a time unit other than the model's."""
    if not isinstance(time, float) or time < _EPOCH_SECONDS[0] or time_unit not in SECONDS_IN:
        return
    for name, ticks in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if _EPOCH_SECONDS[0] < time / ticks < _EPOCH_SECONDS[1] and name != time_unit:
            raise EventError(
                f"time {format_time(time)} seems to count from 1970, and is an impossible age in {time_unit};"
                f" send a timestamp such as 2026-03-01T08:00:00Z, or read a file with --time-format epoch-{name}"
            )


def uncovered(name: str, models: Sequence[Model]) -> EventError:
    """Return the error for a unit that none of these models covers."""
    patterns = ", ".join(pattern for model in models for pattern in model.units)
    return EventError(f"no model covers the unit {excerpt(name)}; their units are {patterns}")


def _in_origin(unit: Unit, event: Event, row: list[float]) -> bool:
    """Return whether an event repeats one of the events at the origin's time.

    Events are compared by their encoded rows. A row does not show an order, or whether the unit runs, so an event
    that reports either is never taken for a repeat.
    """
    is_unseen = event.type == "order" or is_paperwork(event) or getattr(event, "running", None) is not None
    if unit.origin is None or is_unseen:
        return False
    return as_stored(row) in unit.origin.last_rows
