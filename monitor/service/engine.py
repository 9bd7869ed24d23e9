"""Applying messages to one fleet, and saying what has to be stored. It knows no source and no sink."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import orjson

from monitor.events import Alarm, Environment, Event, Reading, Retire
from monitor.fleet import checkpoint, snapshot
from monitor.fleet.batches import Batch, in_batches
from monitor.fleet.core import APPENDED, FleetCore, Receipt, as_json
from monitor.fleet.present import Present
from monitor.fleet.unit import Unit
from monitor.forecast.query import Query
from monitor.journal.admission import DEFAULT_LIVES
from monitor.journal.journal import TOO_FAR_AHEAD
from monitor.journal.store import JournalStore
from monitor.model import Model, defaults
from monitor.model.assets import Register, with_own_models
from monitor.model.digest import full_digest
from monitor.planning.candidates import candidates_in
from monitor.planning.windows import Window
from monitor.service.earlier_events import EarlierEvents
from monitor.service.messages import Message, Outcome, Rejection, decode_event
from monitor.service.run_scorer import RunScorer
from monitor.service.stored import Stored, Update
from monitor.support.errors import DamageError, EventError, ForecastError, StateError
from monitor.support.times import Time, format_time, moment_of, parse_time

_log = logging.getLogger(__name__)
_REFRESH_SHARE, _LEAST_REFRESH_SECONDS = 0.01, 600.0
"""A unit with no sensor is forecast again once the present has moved by this share of the lead time, and so long."""
_MOST_REFRESHED_BYTES = 4 << 20
_FINISHED_TOGETHER = 1024
"""Units. Their forecasts are all in memory at once."""
_REBUILD_SECONDS = 2.0
"""A batch of units that are worked out again ends after this long, so that progress shows and is kept."""


@dataclass(frozen=True)
class Settings:
    """What all the engines of a service share."""

    models: Sequence[Model]
    most_units: int = 1_000_000
    journal_lives: int = DEFAULT_LIVES
    history: EarlierEvents = field(default_factory=EarlierEvents)
    accept_gap: bool = False
    register: Register = field(default_factory=dict)
    windows: Sequence[Window] = ()
    present: Present = field(default_factory=lambda: Present(follows_clock=True))

    @property
    def all_models(self) -> list[Model]:
        """With those that only the register names."""
        return with_own_models(self.models, self.register)

    def scratch_fleet(self) -> FleetCore:
        """An empty fleet that stores nothing lasting."""
        return FleetCore(self.models, lives=math.inf, register=self.register)


class Engine:
    """The units of one partition, or of a service with no Kafka.

    The order of calls is `restore`; then `rebuild` and `finish` while any unit is `outdated`; then `apply` and
    `finish` for each batch. The owner commits the store after each `finish`. Whoever else reads it holds `lock`.
    """

    def __init__(self, settings: Settings, store: JournalStore, needs_key: bool = False) -> None:
        self._tails: dict[str, snapshot.Tail] = {}
        """Of the units to which events have only been appended since their last whole record."""
        self._settings, self._needs_key, self.store, self.lock = settings, needs_key, store, threading.RLock()
        self._fleet = FleetCore(
            settings.models, store, settings.journal_lives, drops_lives_itself=True, register=settings.register
        )
        self._digest, self._outcome = full_digest(*settings.models, register=settings.register), Outcome()
        self.outdated: dict[str, Stored] = {}
        """The units whose records were made under other models, or by an earlier release."""
        self.bytes_per_unit = 5000
        """What a changed unit adds to a commit. It follows the records that are made."""
        self._scorer = RunScorer()
        self._follows_present = not all(model.signals for model in settings.all_models)
        self._refresh_at: dict[str, float] = {}
        """The moment at which each unit with no sensor is next forecast."""
        self._first_refresh, self._refreshed_to = math.inf, -math.inf
        self._unpublished: set[str] = set()
        self._bytes_committed = store.bytes_written

    def restore(self, records: Mapping[str, Stored | None]) -> None:
        """Put units back as they were stored. Raises `StateError` if one cannot go on under these models."""
        with self.lock:
            for name, record in records.items():
                self._fleet.unload(name)
                self._tails.pop(name, None)
                self._refresh_at.pop(name, None)
                self._scorer.reset(name, record.scores if record else ())
                try:
                    if record and record.models == self._digest:
                        snapshot.load(self._fleet, record.snapshot)
                        if self._follows_present and record.prediction:
                            self._note_present(name)
                            self._plan_refresh(name, parse_time(orjson.loads(record.prediction)["time"]))
                    elif record:
                        self._history_in_place_of_origin(name, record)
                        self.outdated[name] = record
                except EventError as error:
                    raise StateError(f"the stored unit {name!r} cannot be restored: {error}") from None

    def rebuild(self, most_bytes: int) -> None:
        """Work some outdated units out again, from their journals if what they learned no longer holds."""
        deadline = time.monotonic() + _REBUILD_SECONDS
        with self.lock:
            while self.outdated:
                name, record = self.outdated.popitem()
                try:
                    self._rebuild(name, record)
                except EventError as error:
                    raise StateError(f"the stored unit {name!r} cannot move to this model: {error}") from None
                if self.bytes_waiting >= most_bytes or time.monotonic() > deadline:
                    break

    def adopt_history(self) -> None:
        """Take in every unit of the history that is not here yet."""
        with self.lock:
            for name in self._settings.history.units:
                if name not in self._fleet.units and name not in self.store.damaged:
                    self._start_unit(name)

    def apply(self, messages: Iterable[Message]) -> None:
        """Apply messages in order."""
        outcome, started, readings = self._outcome, time.perf_counter(), 0
        changed, units, accept = outcome.changed, self._fleet.units, self._fleet.accept
        with self.lock:
            for message in messages:
                event = None
                try:
                    event = decode_event(message, self._needs_key)
                    if event.unit not in units:
                        if event.unit in self.store.damaged:
                            self._retire_damaged(event)
                            continue
                        self._start_unit(event.unit)
                    receipt = accept(event)
                except EventError as error:
                    outcome.reject(message, event.type if event else "unknown", str(error))
                    continue
                if receipt is APPENDED and event.__class__ is Reading:
                    changed[event.unit] = None
                    readings += 1
                else:
                    self._note(message, event, receipt)
        outcome.counts["reading", "applied"] += readings
        outcome.update_seconds += time.perf_counter() - started

    def refresh(self) -> bool:
        """Mark the units with no sensor that the present has left behind as changed. Returns whether there were any."""
        present = self._settings.present.time if self._refresh_at else None
        if present is None:
            return False
        if moment_of(present) < self._refreshed_to:  # the reading that had set it was wrong
            self._refresh_at, self._first_refresh = dict.fromkeys(self._refresh_at, -math.inf), -math.inf
        self._refreshed_to = moment_of(present)
        if moment_of(present) < self._first_refresh:
            return False
        with self.lock:
            due = [name for name, moment in self._refresh_at.items() if moment <= moment_of(present)]
            due = due[: _MOST_REFRESHED_BYTES // self.bytes_per_unit + 1]
            for name in due:
                del self._refresh_at[name]
            self._outcome.changed |= dict.fromkeys(due)
            self._first_refresh = min(self._refresh_at.values(), default=math.inf)
            return bool(due)

    @property
    def bytes_waiting(self) -> int:
        """Roughly what the next commit would write."""
        journal = self.store.bytes_written - self._bytes_committed
        rejected = sum(len(rejection.message.content) + len(rejection.reason) for rejection in self._outcome.rejections)
        return len(self._outcome.changed) * self.bytes_per_unit + journal + rejected

    def finish(self) -> Outcome:
        """Forecast each unit that has changed, write its journal, and hand over all that happened."""
        with self.lock:
            for name in self._outcome.changed if self._follows_present else ():
                self._note_present(name)
            self.refresh()
            self._fleet.present = self._settings.present.time
            outcome, self._outcome = self._outcome, Outcome()
            units = [self._fleet.units[name] for name in outcome.changed if name in self._fleet.units]
            for first in range(0, len(units), _FINISHED_TOGETHER):
                self._finish_units(units[first : first + _FINISHED_TOGETHER], outcome)
            self._fleet.flush()
            outcome.journal, self.store.changes = self.store.changes, {}
            self._unpublished, self._bytes_committed = set(), self.store.bytes_written
            return outcome

    def _note(self, message: Message, event: Event, receipt: Receipt) -> None:
        self._outcome.counts[event.type, "duplicate" if receipt.verdict.is_ignored else "applied"] += 1
        if receipt.verdict.is_ignored:
            self._outcome.ignored += [Rejection(message, reason)] if (reason := receipt.why_ignored) else []
            return
        name, moment = event.unit, moment_of(event.time)
        if name in self._fleet.units:  # a retraction by id changes the past at another time than its own
            moment = min(moment, self._fleet.units[name].journal.changed_from)
        self._outcome.changed[name] = None
        for wrong in receipt.withdrawn:
            withdrawn = message._replace(content=wrong.to_json().encode())
            self._outcome.reject(withdrawn, wrong.type, f"withdrawn: {TOO_FAR_AHEAD}")
        if name not in self._fleet.units:
            self._refresh_at.pop(name, None)
            self._scorer.reset(name)
        elif not isinstance(event, Reading | Environment | Alarm) or moment <= self._scorer.scored_until(name):
            self._scorer.note_change(name, moment)
        if receipt is not APPENDED or not isinstance(event, Environment):
            self._tails.pop(name, None)

    def _note_present(self, name: str) -> None:
        self._settings.present.note(name, self._fleet.current(name).sighting if name in self._fleet.units else None)

    def _plan_refresh(self, name: str, forecast_time: Time) -> None:
        unit = self._fleet.units[name]
        if unit.has_no_sensor:
            step = _REFRESH_SHARE * defaults.lead_time(unit.cohort.model) * unit.rules.scale
            step = max(step, 1e-9 if isinstance(forecast_time, float) else _LEAST_REFRESH_SECONDS)
            self._refresh_at[name] = moment_of(forecast_time) + step
            self._first_refresh = min(self._first_refresh, self._refresh_at[name])

    def _now_of(self, unit: Unit) -> Time:
        """Its last event's time; or the present, if it has no sensor."""
        present, time = self._fleet.present, unit.filter.time
        is_moved = present is not None and type(present) is type(time) and unit.has_no_sensor
        return max(time, present, key=moment_of) if is_moved and present is not None else time

    def _retire_damaged(self, event: Event) -> None:
        """Any other event would start the unit anew, as if it had no past."""
        if not isinstance(event, Retire):
            raise EventError(str(DamageError(event.unit)))
        self.store.delete_blocks(event.unit)
        self.store.damaged.discard(event.unit)
        self._outcome.changed[event.unit] = None
        self._outcome.counts[event.type, "applied"] += 1

    def _start_unit(self, name: str) -> None:
        """Check that there is room for a new unit, and give it its events of the history."""
        if len(self._fleet.units) >= (most := self._settings.most_units):
            raise EventError(f"there are {most:,} units already; retire some, or raise --max-units")
        if name in self._settings.history:
            self._fleet.refill(name, self._settings.history.of(name))
            self._outcome.changed[name] = None
            self._scorer.note_change(name, -math.inf)

    def _rebuild(self, name: str, record: Stored) -> None:
        earlier = self._history_in_place_of_origin(name, record)
        if earlier is None:
            snapshot.load(self._fleet, record.snapshot)
        else:
            snapshot.load_with_history(self._fleet, record.snapshot, earlier)
        unit = self._fleet.current(name)
        if unit.filter.unusable and unit.filter.unusable > sum(1 for _ in unit.journal.standing_events()) / 2:
            raise EventError(
                f"the model cannot use most of its journal: {unit.filter.why_unusable}."
                " List the sensors and covariates that the model no longer needs under its key ignored"
            )
        self._outcome.changed[name] = None
        # Only a new fit is news for the output topic. The first release's predictions did not name theirs.
        learned_alike = checkpoint.unpack(record.snapshot)[0]["model"] == unit.cohort.digest
        fit = unit.reporter.fit
        if learned_alike and record.prediction and orjson.loads(record.prediction).get("fit", fit) == fit:
            self._unpublished.add(name)

    def _history_in_place_of_origin(self, name: str, record: Stored) -> list[Event] | None:
        """The recorded events that a unit needs in order to move to its new model; None if it needs none."""
        header, _ = checkpoint.unpack(record.snapshot)
        if header["model"] == self._fleet.cohort_for(name).digest or snapshot.has_whole_journal(header):
            return None
        origin = snapshot.origin_time(header)
        recorded = [event for event in self._settings.history.of(name) if type(event.time) is type(origin)]
        earlier = [event for event in recorded if moment_of(event.time) <= moment_of(origin)]
        if not earlier:
            raise StateError(
                f"{name!r} was stored by a release that kept no journal, so its events up to {format_time(origin)} are"
                " not known and it cannot move to a new fit. Give a recording of them as --history, or go on with"
                " the old model"
            )
        if earlier[-1].time != origin and not self._settings.accept_gap:
            raise StateError(
                f"the --history of {name!r} stops at {format_time(earlier[-1].time)}, and its journal begins only after"
                f" {format_time(origin)}. Give the events in between too, or go on without them by --accept-gap"
            )
        return earlier

    def _write_journal(self, unit: Unit) -> None:
        name = unit.journal.log.unit
        if (tail := self._tails.pop(name, None)) and (tail := snapshot.extended(tail, unit)):
            self._tails[name] = tail
        unit.journal.flush()

    def _settle(self, unit: Unit) -> None:
        """Score a changed unit's runs, and drop its old lives."""
        name, now = unit.journal.log.unit, self._now_of(unit)
        if self._scorer.rescore(name, unit, moment_of(now)):
            self._tails.pop(name, None)
        if self._follows_present:
            self._plan_refresh(name, now)
        self._fleet.drop_old_lives(unit)

    def _finish_units(self, units: Sequence[Unit], outcome: Outcome) -> None:
        """The forecasts' kernels run on other cores while the units are settled."""
        started, batches = time.perf_counter(), in_batches(units)
        with self.store.writing_together():
            for unit in units:
                self._write_journal(unit)
        for unit in units:
            self._settle(unit)
        for batch in batches:
            self._write_out(batch, outcome)
        outcome.forecast_seconds += [(time.perf_counter() - started) / len(units)] * len(units)

    def _write_out(self, batch: Batch, outcome: Outcome) -> None:
        """Each step is done for all of them before the next, which keeps its code in the processor's caches."""
        predictions = {unit.journal.log.unit: self._prediction(unit, prepared, outcome) for unit, prepared in batch}
        for name, prediction in predictions.items():
            record = self._record(name, prediction)
            if isinstance(record, Update):
                del outcome.changed[name]
                outcome.updated[name] = record
            else:
                outcome.changed[name], self.bytes_per_unit = record, len(record.snapshot) + 2 * len(prediction)
            if prediction and name not in self._unpublished:
                outcome.outputs.append((name.encode(), prediction))

    def _prediction(self, unit: Unit, prepared: Query | None, outcome: Outcome) -> bytes:
        """Where there are windows, the schedule's part of the forecast is kept too, so that no request waits for it."""
        name = unit.journal.log.unit
        try:
            forecast = self._fleet.forecast(unit, None, prepared)
            if self._settings.windows:
                outcome.candidates[name] = candidates_in(unit, forecast)
            return bytes(memoryview(as_json(unit.report(forecast))))  # orjson's own are mostly spare room
        except ForecastError as error:
            _log.warning("No forecast for %r: %s", name, error)
            return b""

    def _record(self, name: str, prediction: bytes) -> Stored | Update:
        unit = self._fleet.units[name]
        if not prediction:
            self._tails.pop(name, None)
        elif tail := self._tails.get(name):
            return Update(prediction, snapshot.dump_tail(tail, unit))
        else:
            self._tails[name] = snapshot.Tail(unit.sequence)
        return Stored(self._digest, prediction, snapshot.dump(self._fleet, name), self._scorer.scores(name))
