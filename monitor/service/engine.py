"""This module applies messages to one fleet, and says what has to be stored. It knows no source and no sink.

A unit is *outdated* if its stored record was made under other models or by an earlier release. A unit's *tail* is the
events that have been appended since its last whole record, and is stored in place of a new record while it is short.
"""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from monitor.events import Alarm, Environment, Event, Reading, Retire, Retract
from monitor.fleet import checkpoint, snapshot
from monitor.fleet.batches import Due, in_batches, in_chunks
from monitor.fleet.core import APPENDED, FleetCore, Receipt
from monitor.fleet.old_lives import drop_old_lives
from monitor.fleet.unit import Unit
from monitor.journal.admission import Verdict
from monitor.journal.journal import TOO_FAR_AHEAD
from monitor.journal.retirement import starts_machine
from monitor.journal.store import JournalStore
from monitor.model.digest import full_digest
from monitor.planning.candidates import candidates_in
from monitor.predictions import Prediction, as_json, read_prediction
from monitor.risks.risk import Capture
from monitor.service import rebuilding
from monitor.service.messages import Message, Outcome, Rejection, check_key_is_trimmed, decode_event
from monitor.service.reminders import Reminders
from monitor.service.run_scorer import RunScorer
from monitor.service.settings import Settings
from monitor.service.stored import Scale, Stored, Update
from monitor.support.errors import DamageError, EventError, ForecastError, StateError
from monitor.support.names import trimmed
from monitor.support.times import Time, moment_of

_log = logging.getLogger(__name__)
_MOST_REFRESHED_BYTES = 4 << 20
_FIRST_FORMAT_WITH_ALL_SCORES = 4
_REBUILD_SECONDS = 2.0
"""A batch of rebuilt units ends after this many seconds, so that progress is shown and saved."""
_STAYS_RETIRED = (
    "it repeats an event of the machine that was retired. To bring that machine back, retract its retirement."
    " A new machine appears with its first event that differs, such as an install with an id"
)
_NOTHING_TO_RETIRE = "no unit of this name was known; the retirement is on record, but check the name"


class Engine:
    """An engine holds the units of one partition, or all the units of a service without Kafka.

    The owner first calls `restore`. It then calls `rebuild` and `finish` while any unit is `outdated`, and after that
    `apply` and `finish` for each batch. The owner commits the store after each `finish`. Any other reader of the store
    must hold `lock`.
    """

    def __init__(self, settings: Settings, store: JournalStore, needs_key: bool = False) -> None:
        self.store = store
        self.lock = threading.RLock()
        self.outdated: dict[str, Stored] = {}
        """The records of these units were made under other models, or by an earlier release."""
        self.bytes_per_unit = 5000
        """A changed unit adds about this many bytes to a commit. The estimate follows the latest record."""
        self.register = settings.register
        self._settings = settings
        self._needs_key = needs_key
        self._scorer = RunScorer()
        self._reminders = Reminders(settings)
        self._fleet = FleetCore(
            settings.models, store, settings.journal_lives, drops_lives_itself=True, register=settings.register
        )
        self._fleet.before_new_count = self._scorer.archive
        self._digest = full_digest(*settings.models, register=settings.register, as_of=settings.as_of)
        self._follows_present = not all(model.signals for model in settings.all_models)
        self._outcome = Outcome()
        self._tails: dict[str, snapshot.Tail] = {}
        """This holds the tail of each unit whose events since its last whole record have all been appended."""
        self._padded_names: dict[str, set[str]] = {}
        """An earlier release stored names with spaces around them. This lists such names under their trimmed name."""
        self._sent_to_retired: dict[str, Message] = {}
        """For each retired unit, this holds the batch's first repeat whose sender may expect the unit to come back."""
        self._unpublished: dict[str, int] = {}
        """The predictions of these units are not published for as long as each unit keeps this sequence number."""
        self._bytes_committed = store.bytes_written

    def restore(self, records: Mapping[str, Stored | None]) -> None:
        """Put units back as they were stored. Raise `StateError` if a unit cannot go on under these models."""
        with self.lock:
            for name, record in records.items():
                self._fleet.unload(name)
                self._tails.pop(name, None)
                self._reminders.forget(name)
                self._scorer.reset(name, record.scores if record else ())
                try:
                    # A retired unit that no model covers any more stays as it is stored.
                    if record and (record.scale is None or self._fleet.covers(name)):
                        self._restore(name, record)
                except EventError as error:
                    raise StateError(f"the stored unit {name!r} cannot be restored: {error}") from None

    def rebuild(self, most_bytes: float) -> None:
        """Rebuild some outdated units. A unit is rebuilt from its journal if what it learned is no longer valid."""
        deadline = time.monotonic() + _REBUILD_SECONDS
        with self.lock:
            while self.outdated:
                name, record = self.outdated.popitem()
                try:
                    self._rebuild(record)
                except EventError as error:
                    raise StateError(f"the stored unit {name!r} cannot move to this model: {error}") from None
                if self.bytes_waiting >= most_bytes or time.monotonic() > deadline:
                    break

    def adopt_history(self) -> None:
        """Start every unit of the history that is not in the fleet yet."""
        with self.lock:
            for name in self._settings.history.journals:
                if not self._fleet.find(name) and name not in self.store.damaged:
                    self._start_unit(name)

    def apply(self, messages: Iterable[Message]) -> None:
        """Apply messages in order."""
        outcome = self._outcome
        units = self._fleet.units
        accept = self._fleet.accept
        started = time.perf_counter()
        readings = 0
        with self.lock:
            for message in messages:
                event = None
                try:
                    event = decode_event(message, self._needs_key)
                    if self._padded_names:
                        self._adopt_padded_names(event.unit)
                    if event.unit not in units and not self._prepare_for(message, event):
                        continue
                    receipt = accept(event, message.arrived or None)
                except EventError as error:
                    outcome.reject(message, event.type if event else "unknown", str(error))
                    continue
                if receipt is APPENDED and event.__class__ is Reading:
                    outcome.changed[event.unit] = None
                    readings += 1
                else:
                    self._note(message, event, receipt)
        outcome.counts["reading", "applied"] += readings
        outcome.update_seconds += time.perf_counter() - started

    def refresh(self) -> bool:
        """Mark the units that the passing of time has changed, and return whether there were any."""
        with self.lock:
            due = self._reminders.take_due(_MOST_REFRESHED_BYTES // self.bytes_per_unit + 1)
            self._outcome.changed |= dict.fromkeys(due)
            return bool(due)

    @property
    def bytes_waiting(self) -> int:
        """Return roughly how many bytes the next commit would write."""
        journal = self.store.bytes_written - self._bytes_committed
        rejected = sum(len(rejection.message.content) + len(rejection.reason) for rejection in self._outcome.rejections)
        return len(self._outcome.changed) * self.bytes_per_unit + journal + rejected

    def finish(self) -> Outcome:
        """Forecast each unit that has changed, write its journal, and hand over all that happened."""
        with self.lock:
            if self._follows_present:
                for name in self._outcome.changed:
                    self._note_present(name)
            self.refresh()
            outcome = self._outcome
            self._outcome = Outcome()
            changed = [unit for name in outcome.changed if (unit := self._fleet.find(name))]
            for unit in changed:
                if unit.journal.ahead:
                    self._take_in_reached(unit)
            units = [unit for unit in changed if unit.journal.is_in_service]
            for chunk in in_chunks((unit, self._capture(unit)) for unit in units):
                self._finish_units(chunk, outcome)
            for unit in changed if len(units) < len(changed) else ():
                if not unit.journal.is_in_service:
                    self._finish_retired(unit, outcome)
            outcome.ignored += [Rejection(message, _STAYS_RETIRED) for message in self._sent_to_retired.values()]
            self._fleet.flush()
            outcome.journal = self.store.changes
            self.store.changes = {}
            self._sent_to_retired = {}
            self._unpublished = {}
            self._bytes_committed = self.store.bytes_written
            return outcome

    # Restoring

    def _restore(self, name: str, record: Stored) -> None:
        if trimmed(name) != name:
            self._padded_names.setdefault(trimmed(name), set()).add(name)
        if record.models != self._digest:
            rebuilding.history_in_place_of_origin(self._fleet, record.snapshot, self._settings)
            self.outdated[name] = record
            return
        unit = snapshot.load(self._fleet, record.snapshot)
        if unit.journal.ahead:
            self._reminders.plan_waiting(unit, -math.inf)
        if self._follows_present and record.prediction:
            self._note_present(name)
            self._reminders.plan_ageing(unit, read_prediction(record.prediction).time)

    def _rebuild(self, record: Stored) -> None:
        header, _ = checkpoint.unpack(record.snapshot)
        unit = rebuilding.rebuilt(self._fleet, record.snapshot, self._settings)
        if header["format"] < _FIRST_FORMAT_WITH_ALL_SCORES:
            self._scorer.complete(unit)
        self._outcome.changed[unit.name] = None
        # Only a new fit is worth publishing. The predictions of the first release did not name their fit.
        is_same_fit = record.prediction and read_prediction(record.prediction).fit in ("", unit.reporter.fit)
        if is_same_fit and header["model"] == unit.cohort.digest:
            self._unpublished[unit.name] = unit.sequence

    def _adopt_padded_names(self, name: str) -> None:
        for stored_name in sorted(self._padded_names.pop(name, ())):
            if padded := self._fleet.find(stored_name):
                if rebuilding.move_to_trimmed_name(self._fleet, padded):
                    self._scorer.reset(name, self._scorer.scores(stored_name))
                else:
                    self._scorer.note_change(name, padded.journal.first)
                self._scorer.reset(stored_name)
                self._reminders.forget(stored_name)
                self._tails.pop(name, None)
                self._outcome.changed |= {stored_name: None, name: None}

    # Applying

    def _prepare_for(self, message: Message, event: Event) -> bool:
        """Get ready for an event of a unit that is not in service. Return whether the event is still to be applied."""
        if event.unit in self.store.damaged:
            self._erase_damaged(event)
            return False
        if event.unit not in self._fleet.retired:
            if self._needs_key:
                check_key_is_trimmed(message)
            self._start_unit(event.unit)
        elif starts_machine(event):
            self._check_room()
        return True

    def _check_room(self) -> None:
        if len(self._fleet.units) >= (most := self._settings.most_units):
            raise EventError(f"there are {most:,} units already; retire some, or raise --max-units")

    def _start_unit(self, name: str) -> None:
        """Check that there is room for a new unit, and give it its events of the history."""
        self._check_room()
        if events := self._settings.history.of(name):
            self._fleet.refill(name, events)
            self._outcome.changed[name] = None
            self._scorer.note_change(name, -math.inf)

    def _erase_damaged(self, event: Event) -> None:
        """Erase a damaged unit at its retirement. Any other event would start it anew, as if it had no past.

        The retirement is recorded as retracted. Events that are sent again will then count, and a retry of the
        retirement does no harm.
        """
        if not isinstance(event, Retire):
            raise EventError(str(DamageError(event.unit)))
        self._fleet.rules_of(self._fleet.cohort_for(event.unit), event.time)
        self.store.delete_unit(event.unit)
        self.store.damaged.discard(event.unit)
        self._outcome.changed[event.unit] = None
        self._fleet.accept(event)
        self._fleet.accept(Retract(unit=event.unit, time=event.time, of="retire"))
        self._outcome.counts[event.type, "applied"] += 1

    def _note(self, message: Message, event: Event, receipt: Receipt) -> None:
        name = event.unit
        unit = self._fleet.find(name)
        assert unit is not None
        self._outcome.counts[event.type, "duplicate" if receipt.verdict.is_ignored else "applied"] += 1
        if receipt.verdict is Verdict.REPEAT_OF_RETIRED:
            self._note_repeat_of_retired(message, event, unit)
        if receipt.verdict.is_ignored:
            if reason := receipt.why_ignored:
                self._outcome.ignored.append(Rejection(message, reason))
            return
        self._outcome.changed[name] = None
        self._sent_to_retired.pop(name, None)
        if receipt.verdict is Verdict.UNDO_NEW_COUNT:
            self._scorer.unarchive(name)
        elif isinstance(event, Retire) and unit.sequence == 1:
            self._outcome.ignored.append(Rejection(message, _NOTHING_TO_RETIRE))
        for wrong in receipt.withdrawn:
            withdrawn = message._replace(content=wrong.to_json().encode())
            self._outcome.reject(withdrawn, wrong.type, f"withdrawn: {TOO_FAR_AHEAD}")
        # A retraction by id changes the past at another time than its own, and a reading may let other events count.
        moment = min(moment_of(event.time), unit.journal.changed_from)
        is_routine = isinstance(event, Reading | Environment | Alarm) and not receipt.moves_others
        if not is_routine or moment <= self._scorer.scored_until(name):
            self._scorer.note_change(name, moment)
        if receipt is not APPENDED or not isinstance(event, Environment):
            self._tails.pop(name, None)

    def _note_repeat_of_retired(self, message: Message, event: Event, unit: Unit) -> None:
        # A repeated retirement means that the sender is only retrying.
        if isinstance(event, Retire):
            self._sent_to_retired.pop(unit.name, None)
        elif not unit.journal.is_in_service:
            self._sent_to_retired.setdefault(unit.name, message)
        # With plain-number times, the journal's head now notes the repeat. That change is stored, but not published.
        if isinstance(event.time, float):
            self._tails.pop(unit.name, None)
            if unit.name not in self._outcome.changed:
                self._outcome.changed[unit.name] = None
                self._unpublished[unit.name] = unit.sequence

    # Finishing

    def _note_present(self, name: str) -> None:
        sighting = self._fleet.current(name).sighting if name in self._fleet.units else None
        self._settings.counted_present.note(name, sighting if sighting and isinstance(sighting.time, float) else None)

    def _take_in_reached(self, unit: Unit) -> None:
        now = self._settings.clock()
        waiting = unit.journal.ahead
        self._fleet.take_in_reached(unit, now)
        if len(unit.journal.ahead) < len(waiting):
            self._scorer.note_change(unit.name, moment_of(waiting[0].time))
            self._tails.pop(unit.name, None)
        self._reminders.plan_waiting(unit, now)

    def _now_of(self, unit: Unit) -> Time:
        """Return the time of a unit's last event, or the present if that is later and the unit has no sensor."""
        time = unit.state.time
        present = self._settings.present(isinstance(time, datetime)) if unit.has_no_sensor else None
        return time if present is None else max(time, present, key=moment_of)

    def _write_journal(self, unit: Unit) -> None:
        if (tail := self._tails.pop(unit.name, None)) and (tail := snapshot.extended(tail, unit)):
            self._tails[unit.name] = tail
        unit.journal.flush()

    def _settle(self, unit: Unit) -> None:
        """Score a changed unit's runs, and drop the lives that its journal was asked not to keep."""
        now = self._now_of(unit)
        if self._scorer.rescore(unit, moment_of(now)):
            self._tails.pop(unit.name, None)
        if self._follows_present:
            self._reminders.plan_ageing(unit, now)
        drop_old_lives(unit)

    def _finish_retired(self, unit: Unit, outcome: Outcome) -> None:
        unit.catch_up()
        self._scorer.rescore(unit, moment_of(unit.state.time))
        drop_old_lives(unit)
        outcome.changed[unit.name] = self._record(unit, b"")

    def _capture(self, unit: Unit) -> Capture:
        unit.catch_up()
        return unit.capture(self._now_of(unit) if self._follows_present else None, lasts="until the next event")

    def _finish_units(self, due: Sequence[Due], outcome: Outcome) -> None:
        """Settle and forecast some units. The forecasts' kernels run on other cores while the units are settled."""
        started = time.perf_counter()
        forecasts = in_batches(due)
        with self.store.writing_together():
            for unit, _ in due:
                self._write_journal(unit)
        for unit, _ in due:
            self._settle(unit)
        for (reporter, places, _), outlooks in forecasts:
            units = [due[place][0] for place in places]
            try:
                if isinstance(outlooks, ForecastError):
                    raise outlooks
                predictions = reporter.predictions(outlooks)  # Advice may need the forecast of a new unit.
                candidates = candidates_in(reporter, outlooks) if self._settings.windows else []
            except ForecastError as error:
                for unit in units:
                    _log.warning("No forecast for %r: %s", unit.name, error)
                    outcome.changed[unit.name] = self._record(unit, b"")
                continue
            # The candidates for the schedule are kept too, so that no request has to wait for them.
            outcome.candidates.update(zip((unit.name for unit in units), candidates, strict=False))
            for unit, prediction in zip(units, predictions, strict=True):
                self._write_out(unit, prediction, outcome)
        outcome.forecast_seconds += [(time.perf_counter() - started) / len(due)] * len(due)

    def _write_out(self, unit: Unit, prediction: Prediction, outcome: Outcome) -> None:
        name = prediction.unit
        line = as_json(prediction)
        outcome.predictions[name] = prediction
        if tail := self._tails.get(name):
            del outcome.changed[name]
            outcome.updated[name] = Update(line, snapshot.dump_tail(tail, unit))
        else:
            record = outcome.changed[name] = self._record(unit, line)
            self.bytes_per_unit = len(record.snapshot) + 2 * len(line)
        if self._unpublished.get(name) != unit.sequence:
            outcome.outputs.append((name.encode(), line))

    def _record(self, unit: Unit, prediction: bytes) -> Stored:
        scale = None
        if prediction:
            self._tails[unit.name] = snapshot.Tail(unit.sequence)
        else:
            self._tails.pop(unit.name, None)
            model = unit.cohort.model
            scale = Scale(model.name, model.time_unit, isinstance(unit.state.time, datetime))
        return Stored(self._digest, prediction, snapshot.dump(unit), self._scorer.scores(unit.name), scale)
