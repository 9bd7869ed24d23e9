"""The way from an event to its unit's filter, and from the filter to a prediction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain, takewhile
from typing import Any, NamedTuple

import orjson

from monitor.events import SECONDS_IN, Environment, Event, Order, Retire, id_of, is_paperwork
from monitor.fleet import checkpoint
from monitor.fleet.carry_over import last_covariates, summary_of_filter
from monitor.fleet.cohort import Cohort, Filter
from monitor.fleet.orders import MOST_OPEN
from monitor.fleet.reporter import UnitForecast
from monitor.fleet.schedule import Schedule, encode_schedule, in_running_time
from monitor.fleet.unit import Origin, Unit, as_stored, installed_at
from monitor.fleet.watching import cohort_of
from monitor.forecast.forecaster import Outlook
from monitor.forecast.future import Change
from monitor.forecast.query import Query
from monitor.journal.admission import DEFAULT_LIVES, Rules, Verdict, admit
from monitor.journal.journal import Journal
from monitor.journal.store import JournalStore
from monitor.model import Model, defaults
from monitor.model.assets import NO_ASSETS, Register, with_own_models
from monitor.predictions import LevelBand
from monitor.support.compiled import Floats
from monitor.support.errors import EventError, ModelError, excerpt
from monitor.support.times import Time, format_time, moment_of

_MOST_UNWRITTEN = 400_000
"""The size of the events that journals keep in memory between flushes. An event counts as its row's length."""
_MOST_LOADED_BLOCKS = 200
"""A journal keeps the block of its last late event or duplicate in memory, until the next flush."""
_APPEND = Verdict.APPEND
_EPOCH_SECONDS = (1.1e9, 4.2e9)
"""From 2004 to 2103."""


class Receipt(NamedTuple):
    """What became of an event that was not rejected."""

    verdict: Verdict
    withdrawn: Sequence[Event] = ()
    """Earlier events that this one showed to be dated too far ahead. They no longer count."""

    @property
    def why_ignored(self) -> str | None:
        """For an event that changed nothing, and is no plain duplicate."""
        return self.verdict.value if self.verdict.is_ignored and self.verdict is not Verdict.DUPLICATE else None


APPENDED, DUPLICATE = Receipt(Verdict.APPEND), Receipt(Verdict.DUPLICATE)


class FleetCore:
    """The units of some models. It is for one thread at a time.

    A journal keeps `lives` lives. Older ones leave the store at `drop_old_lives`, which a flush calls unless the
    owner `drops_lives_itself`.
    """

    def __init__(
        self,
        models: Sequence[Model],
        store: JournalStore | None = None,
        lives: float = DEFAULT_LIVES,
        drops_lives_itself: bool = False,
        register: Register = NO_ASSETS,
    ) -> None:
        if not models:
            raise ModelError("a fleet needs at least one model")
        self.store, self.units = store or JournalStore(), dict[str, Unit]()
        self._cohorts, self._drops_lives_itself = [cohort_of(model) for model in models], drops_lives_itself
        self._register, self._by_model = register, {id(cohort.model): cohort for cohort in self._cohorts}
        self._by_model |= {
            id(model): cohort_of(model) for model in with_own_models(models, register)[len(self._by_model) :]
        }
        self._lives, self._rules = lives, dict[tuple[Cohort, bool], Rules]()
        self._with_own_thresholds: dict[tuple[object, ...], Cohort] = {}
        self.present: Time | None = None
        """As of which the units with no sensor are forecast. The owner sets it."""
        self.carries_all = False
        """Whether those with sensors are carried forward to it too."""
        self._unwritten: dict[str, Unit] = {}
        self._unwritten_values = 0
        self._with_loaded_block: dict[str, Unit] = {}

    def accept(self, event: Event) -> Receipt:
        """Take an event, or raise `EventError` and change nothing."""
        if self._unwritten_values > _MOST_UNWRITTEN:
            self.flush()
        name = event.unit
        unit = self.units.get(name)
        if unit is None:
            return self._accept_first(event)
        cohort, journal = unit.cohort, unit.journal

        # 1. The model checks the event, and the journal says what it is.
        row = cohort.encoder.encode(event)
        verdict = admit(event, journal, unit.rules)
        if verdict is not _APPEND:
            self._note_loaded_block(name, unit)
            if verdict.is_ignored:
                return Receipt(verdict)
        if unit.origin and event.time == journal.origin and _in_origin(unit, event, row):
            return DUPLICATE
        if event.__class__ is Order:
            _check_room_for_order(self.current(name), event)
        if event.__class__ is Retire:
            self.forget(name)
            return APPENDED
        self._unwritten[name] = unit
        self._unwritten_values += len(row)
        unit.sequence += 1

        # 2. An event that changes the past only goes into the journal. The unit is replayed when it is next needed.
        if verdict is not _APPEND or journal.ahead or journal.changed_from < math.inf:
            return self._record_for_replay(unit, event, verdict)

        # 3. The newest event goes into the journal, and on to the filter. A new block starts with a checkpoint.
        block = journal.log.last_start
        journal.append(event, unit.rules)
        if journal.log.last_start != block:
            self.store.write_checkpoint(name, journal.log.last_start, checkpoint.dump(cohort, unit.filter))
        cohort.queue(unit.filter, event, row)
        return APPENDED

    def current(self, name: str) -> Unit:
        """A unit whose filter has been given all its events."""
        if name not in self.units:
            raise KeyError(f"the fleet has no unit {name!r}")
        unit = self.units[name]
        unit.catch_up()
        return unit

    def outlook(self, name: str, schedule: Schedule | None = None) -> Outlook:
        """A unit's present condition and its future."""
        unit = self.current(name)
        return self.forecast(unit, schedule).outlook

    def forecast(self, unit: Unit, schedule: Schedule | None = None, prepared: Query | None = None) -> UnitForecast:
        """All that a prediction is made from. It holds until the next call."""
        return unit.forecast(_changes(unit, schedule), None, prepared, self.present, self.carries_all)

    def levels(
        self, name: str, after: Floats, schedule: Schedule | None = None, coverage: float = 0.9, noise: bool = False
    ) -> dict[str, LevelBand]:
        """Each signal's band at these rising times from now."""
        unit = self.current(name)
        bands, duty = dict[str, LevelBand](), unit.cohort.duty(unit.filter)
        changes, running = in_running_time(_changes(unit, schedule), duty), duty.running_time(after) if duty else after
        for cohort, leaf, reporter in unit.cohort.leaves(unit.filter, unit.reporter):
            present = cohort.present(leaf, cohort.running_until(leaf, unit.filter.time))
            query = reporter.forecaster.query(*present, changes)
            bands |= reporter.bands(after, reporter.forecaster.levels(query, running, coverage, noise))
        return bands

    def report(self, name: str, schedule: Schedule | None = None) -> dict[str, Any]:
        """A unit's prediction, as plain data."""
        unit = self.current(name)
        return unit.report(self.forecast(unit, schedule))

    def report_json(self, name: str) -> bytes:
        """A prediction as one line of JSON."""
        return as_json(self.report(name))

    def flush(self) -> None:
        """Write the events that are waiting to the store."""
        with self.store.writing_together():
            for unit in self._unwritten.values():
                if not self._drops_lives_itself:
                    self.drop_old_lives(unit)
                unit.journal.flush()
        self._unwritten, self._unwritten_values = {}, 0

    def drop_old_lives(self, unit: Unit) -> None:
        """Take the lives that a journal no longer keeps out of the store."""
        journal, begins = unit.journal, unit.journal.begins
        if begins is None or not journal.has_dropped_lives():
            return
        unit.catch_up()
        dropped = takewhile(lambda event: moment_of(event.time) < moment_of(begins), journal.standing_events())
        earlier = [unit.origin.environment] if unit.origin else []
        covariates, name = last_covariates(unit.cohort, chain(earlier, dropped)), journal.log.unit
        before, _ = unit.filter_through(math.nextafter(moment_of(begins), -math.inf))
        unit.replay_event(before, Environment(unit=name, time=begins))
        summary = summary_of_filter(unit.cohort, name, before).model_copy({"covariates": covariates or None})
        unit.cohort.release(before)
        journal.drop_before_beginning(summary)
        unit.origin = None

    def forget(self, name: str) -> None:
        """Drop a unit and its journal, if it is there."""
        self.unload(name)
        self.store.delete_blocks(name)

    def unload(self, name: str) -> None:
        """Drop a unit from memory, and leave the store as it is."""
        self._unwritten.pop(name, None)
        self._with_loaded_block.pop(name, None)
        if unit := self.units.pop(name, None):
            unit.cohort.release(unit.filter)

    def cohort_for(self, name: str) -> Cohort:
        """Thresholds tell which readings are possible, so units that have their own have their own cohort."""
        asset = self._register.get(name)
        cohort = self._by_model[id(asset.model)] if asset and asset.model else self._first_covering(name)
        if not (asset and asset.thresholds):
            return cohort
        if (key := (cohort, *sorted(asset.thresholds.items()))) not in self._with_own_thresholds:
            self._with_own_thresholds[key] = cohort_of(replace(asset, costs={}).applied_to(cohort.model))
        return self._with_own_thresholds[key]

    def _first_covering(self, name: str) -> Cohort:
        for cohort in self._cohorts:
            if cohort.model.covers(name):
                return cohort
        raise uncovered(name, [cohort.model for cohort in self._cohorts])

    def rules_of(self, cohort: Cohort, time: Time) -> Rules:
        """For a unit whose times are of this kind. Raises `EventError` if the model cannot count in it."""
        cohort.encoder.elapsed(time, time)
        if (key := (cohort, isinstance(time, datetime))) not in self._rules:
            self._rules[key] = rules_for(cohort.model, key[1], self._lives)
        return self._rules[key]

    def installed(self, name: str, time: Time) -> Time | None:
        """The register's date of installation for a unit, whose times are of this kind."""
        return installed_at(self._register.get(name), time)

    def put(
        self, name: str, journal: Journal, start: Filter | Time, sequence: int = 0, origin: Origin | None = None
    ) -> Unit:
        """Add a unit, with a filter or with the time at which a new one starts."""
        cohort = self.cohort_for(name)
        rules = self.rules_of(cohort, start.time if isinstance(start, Filter) else start)
        own = start if isinstance(start, Filter) else cohort.new_filter(start, self.installed(name, start))
        self.units[name] = Unit(cohort, rules, journal, own, sequence, origin, self._register.get(name))
        return self.units[name]

    def refill(self, name: str, events: Sequence[Event]) -> None:
        """Append events that a journal has admitted before, in time order. A unit that is not there is made."""
        unit = self.units.get(name)
        if unit is None:
            unit = self._new_unit(events[0])
            unit.sequence = len(events)
        unit.journal.extend(events, unit.rules)
        unit.journal.changed_from, self._unwritten[name] = -math.inf, unit
        self._unwritten_values += len(events) * unit.cohort.encoder.width
        if self._unwritten_values > _MOST_UNWRITTEN:
            self.flush()

    def _new_unit(self, event: Event) -> Unit:
        return self.put(event.unit, Journal(self.store, event.unit), event.time)

    def _accept_first(self, event: Event) -> Receipt:
        check_first_time(event.time, self.cohort_for(event.unit).model.time_unit)
        self._new_unit(event)
        try:
            return self.accept(event)
        except EventError:
            self.unload(event.unit)
            raise

    def _note_loaded_block(self, name: str, unit: Unit) -> None:
        self._with_loaded_block[name] = unit
        if len(self._with_loaded_block) > _MOST_LOADED_BLOCKS:
            self._with_loaded_block.pop(next(iter(self._with_loaded_block))).journal.flush()

    def _record_for_replay(self, unit: Unit, event: Event, verdict: Verdict) -> Receipt:
        journal = unit.journal
        withdrawn = journal.record(event, verdict, unit.rules)
        journal.changed_from = min(journal.changed_from, moment_of(event.time))
        if journal.newest is None:  # all its events are retracted
            self.forget(event.unit)
        return Receipt(verdict, withdrawn)


def as_json(prediction: dict[str, Any]) -> bytes:
    """On one line."""
    return orjson.dumps(prediction, option=orjson.OPT_UTC_Z | orjson.OPT_SERIALIZE_NUMPY)


def rules_for(model: Model, has_timestamps: bool, lives: float) -> Rules:
    """How a model's units admit events."""
    scale = SECONDS_IN.get(model.time_unit, 1.0) if has_timestamps else 1.0
    return Rules(model.lateness, defaults.typical_life(model), lives, scale)


def check_first_time(time: Time, time_unit: str) -> None:
    """Refuse a unit whose plain numbers count from 1970, in another unit than the model's."""
    if not isinstance(time, float) or time < _EPOCH_SECONDS[0] or time_unit not in SECONDS_IN:
        return
    for name, ticks in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if _EPOCH_SECONDS[0] < time / ticks < _EPOCH_SECONDS[1] and name != time_unit:
            raise EventError(
                f"time {format_time(time)} seems to count from 1970, and is an impossible age in {time_unit};"
                f" send a timestamp such as 2026-03-01T08:00:00Z, or read a file with --time-format epoch-{name}"
            )


def uncovered(name: str, models: Sequence[Model]) -> EventError:
    """The error for a unit that none of these models covers."""
    patterns = ", ".join(pattern for model in models for pattern in model.units)
    return EventError(f"no model covers the unit {excerpt(name)}; their units are {patterns}")


def _check_room_for_order(unit: Unit, order: Event) -> None:
    book = unit.filter.orders
    if book and len(book.open) >= MOST_OPEN and id_of(order) not in book.open:
        raise EventError(f"the unit has {MOST_OPEN} open orders already; cancel some, or record their work")


def _changes(unit: Unit, schedule: Schedule | None) -> list[Change] | None:
    if schedule is None:
        return None
    cohorts = [cohort for cohort, _, _ in unit.cohort.leaves(unit.filter, unit.reporter)]
    conditions = {(*cohort.model.states, None, *cohort.model.covariate_names) for cohort in cohorts}
    if schedule and len(conditions) > 1:
        raise EventError("a schedule needs all the parts to have the same states and covariates")
    return encode_schedule(schedule, cohorts[0].encoder, unit.filter.time)


def _in_origin(unit: Unit, event: Event, row: list[float]) -> bool:
    """Whether an event is one of those at the origin's time. Rows do not show orders, or whether the unit runs."""
    is_unseen = event.type == "order" or is_paperwork(event) or getattr(event, "running", None) is not None
    if unit.origin is None or is_unseen:
        return False
    return as_stored(row) in unit.origin.last_rows
