"""This module keeps the states of the units that share one model.

The units that share a model form a *cohort*. Their posteriors lie in shared arrays, one *slot* for each unit, so that
one call of a compiled kernel updates many units. Each event is encoded as a *row* of numbers for that kernel. The
*intake* is the stages before the filter, which track stops and the hour meter, and join readings.

A *member* is a part or a measuring point of a machine, and has a model of its own. A *moment* is a time as a float:
seconds since 1970 for a timestamp, and otherwise the plain number itself.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields

import numpy as np

from monitor.events import (
    SECONDS_IN,
    Attributes,
    Environment,
    Event,
    Failure,
    Install,
    Order,
    PastSwitching,
    Reading,
    Repair,
    component_of,
    is_paperwork,
    runs_after,
)
from monitor.intake.clock import UsageClock
from monitor.intake.duty import Duty
from monitor.intake.meter import HourMeter
from monitor.intake.rules import IntakeRules
from monitor.intake.screening import NO_SCREEN, Screen, Screening
from monitor.intake.stages import Intake, Stages
from monitor.journal.orders import OrderBook
from monitor.model import Model
from monitor.model.arrays import to_arrays
from monitor.model.digest import learning_digest, thresholds_of
from monitor.model.parts import frame_of, leaves_of, members_of, part_names, work_at_failure
from monitor.posterior import state
from monitor.posterior.encoding import Encoder
from monitor.posterior.update import BELIEVE_OUTLIERS, ELAPSED, KIND, NO_TRACE, READING, SLOT, apply_events
from monitor.risks.hazard.factors import FactorState, Fixes
from monitor.risks.learned.features import Tracker
from monitor.support.compiled import Floats
from monitor.support.errors import EventError
from monitor.support.times import Time, moment_of, parse_time

_MOST_QUEUED = 1 << 16
"""The queue holds up to this many numbers, since a call of the kernel costs as much as a hundred updates."""


@dataclass(slots=True)
class UnitState:
    """A unit's state holds the `slot` of its posterior in its cohort's arrays, and the `time` of its last event."""

    slot: int
    time: Time
    started: float
    """This is the moment of the unit's first event."""
    unusable: int = 0
    """The model could not use this many of the journal's events, which can happen once the model has changed."""
    why_unusable: str = ""
    intake: Intake | None = None
    """The intake is None until the unit has an event other than a usual reading."""
    is_plain: bool = True
    """A state is plain if a usual reading can bypass the intake."""
    orders: OrderBook | None = None
    """The order book is None until the unit has an order."""
    last_reading: Time | None = None
    last_work: Time | None = None
    """This is the time of the last event that is neither a reading nor an order."""
    install_due: Time | None = None
    """This is the asset register's date of installation, until the unit's events have reached that date."""
    factors: FactorState | None = None
    """This tracks the unit's attributes and what multiplies its hazard.

    It is None in a model with no hazard and no attributes.
    """
    track: Floats | None = None
    """In a model with a forest, the unit's features are computed from this track."""
    members: dict[str, UnitState] = field(default_factory=dict)
    """These are the states of the unit's parts, or of its measuring points."""
    screen: Screen = NO_SCREEN
    """The screen is the unit's state in the checks of sensors and in normal behaviour."""
    is_retired: bool = False
    """This says whether the machine has left service, so that the next event of a machine starts the state afresh."""


class Cohort:
    """A cohort holds the states of one model's units. Events are queued, and `run_filters` applies them.

    Each member of the model has its own cohort, which is given only the events about that member. The unit's own
    filter then has no signal: it keeps the clock, the orders, and a failure that names no part.
    """

    def __init__(self, model: Model, is_member: bool = False) -> None:
        """Make an empty cohort for a model.

        A member's cohort is given readings that its machine has corrected, and the work that its machine implies.
        """
        self.model = model
        self.frame = frame = frame_of(model)
        self.arrays = to_arrays(frame)
        self.digest = learning_digest(model)
        self.thresholds = thresholds_of(model)
        self.encoder = Encoder(model)
        self.tracker = Tracker(frame.learned, self.encoder.limits, bool(frame.repair)) if frame.learned else None
        self._keeps_factors = bool(frame.hazard or frame.attribute_names)
        self.members = {name: Cohort(member, is_member=True) for name, member in members_of(model).items()}
        self.part_count = len(part_names(model))
        leaves = leaves_of(model)
        self.needs_no_sensor = not (model.normal or model.table.age or any(leaf.sensors for leaf in leaves))
        self.screening = None if is_member else Screening(model, [name for leaf in leaves for name in leaf.sensors])
        self.watcher = self.screening.watcher if self.screening else None
        self.attributes_of_wear = [name for leaf in leaves for name in leaf.attribute_covariates]
        """These attributes shape what a unit's readings teach, in the unit or in any of its members."""
        self._wear_attributes = frame.attribute_covariates
        self._implied = {} if is_member else work_at_failure(model)
        self._is_mended = bool(frame.hazard and frame.hazard.is_mended)
        begins = frame.hazard.log_begins if frame.hazard else None
        self._stated_beginning = None if begins is None else parse_time(begins)
        self.log_begins = self._stated_beginning
        """The failure log begins at this time, so no earlier failure would be on record."""
        self._has_first_stages = bool(self.watcher or self._implied or (self.screening and self.screening.checks))
        self._state_names = list(frame.states)
        self._stages = Stages(IntakeRules.of(frame), frame.time_unit, frame.duty)
        self._seconds = SECONDS_IN.get(frame.time_unit, 1.0)
        self._units = state.allocate(self.arrays, 0)
        self._free_slots: list[int] = []
        self._queue = array("d")
        self._copy_slot: int | None = None

    def new_state(self, time: Time, installed: Time | None = None, registered: Attributes | None = None) -> UnitState:
        """Return the state of a unit whose first event is at `time`, and that has the `registered` attributes.

        Its life starts then, or when it was `installed`.
        """
        slot = self._free_slot()
        if installed is None and self.model.starts_at_zero and isinstance(time, float) and time > 0:
            installed = 0.0
        start = time if installed is None else min(time, installed, key=moment_of)
        self._queue.fromlist(self.encoder.creation(slot))
        self._queue_attributes(slot, registered)
        factors = FactorState() if self._keeps_factors else None
        unit = UnitState(
            slot, start, moment_of(time), is_plain=installed is None, install_due=installed, factors=factors
        )
        if self.tracker:
            unit.track = self.tracker.new_track()
        if self.screening and self._has_first_stages:
            unit.screen = self.screening.new_screen()
        unit.members = {name: cohort.new_state(time, installed, registered) for name, cohort in self.members.items()}
        return unit

    def start_afresh(self, unit: UnitState, time: Time, installed: Time | None, registered: Attributes) -> None:
        """Turn a state into that of a new machine, whose first event is at `time`."""
        self.release(unit)
        fresh = self.new_state(time, installed, registered)
        for key in fields(UnitState):
            setattr(unit, key.name, getattr(fresh, key.name))

    def release(self, unit: UnitState) -> None:
        """Free a state's slot, and the slots of its members."""
        self._free_slots.append(unit.slot)
        for name, member in unit.members.items():
            self.members[name].release(member)

    def queue(self, unit: UnitState, event: Event, row: list[float]) -> None:
        """Give a unit's state its next event, with the row that the encoder made of that event.

        An order for which the unit has no room raises `EventError`, and changes nothing.
        """
        if self.screening and self._has_first_stages:
            corrected = self.screening.see(unit.screen, event, bool(unit.intake and unit.intake.stop))
            if corrected is not event:
                with suppress(EventError):  # A corrected value under a transform's floor stays as it was read.
                    row = self.encoder.encode(corrected)
                    event = corrected
        self._queue_own(unit, event, row)
        if unit.members and not is_paperwork(event):
            self._queue_for_members(unit, event)
        if self._implied and isinstance(event, Failure) and (work := self._implied.get(event.component)):
            self._queue_implied(unit, work(unit=event.unit, time=event.time, component=event.component))

    def needs_only_rows(self, unit: UnitState) -> bool:
        """Return whether a usual reading changes nothing of a unit but its filter."""
        is_screened = self.screening and self._has_first_stages
        return unit.is_plain and not (is_screened or self.tracker or unit.members or unit.factors)

    def queue_readings(self, unit: UnitState, rows: list[list[float]], gaps: Sequence[float], last: Time) -> None:
        """Queue usual readings of a unit for which `needs_only_rows` is true.

        Each gap is the difference between a reading's moment and the moment before it.
        """
        scale = self.scale(last)
        for row, gap in zip(rows, gaps, strict=False):
            row[SLOT] = unit.slot
            row[ELAPSED] = gap / scale
            self._queue.fromlist(row)
        unit.time = unit.last_reading = last
        if len(self._queue) >= _MOST_QUEUED:
            self.run_filters()

    def _queue_implied(self, unit: UnitState, event: Event) -> None:
        self.queue(unit, event, self.encoder.encode(event))

    def _queue_for_members(self, unit: UnitState, event: Event) -> None:
        """Pass an event on to the members. A part with no signals cannot see a stop, so it is told of each stop."""
        was_at_rest = _is_at_rest(unit)
        for name, (route, _) in self.encoder.members.items():
            if routed := route(event):
                self.members[name]._queue_implied(unit.members[name], routed)
        if not isinstance(event, Reading) or _is_at_rest(unit) == was_at_rest:
            return
        if was_at_rest or not (unit.intake and unit.intake.stop):
            change = Environment(unit=event.unit, time=event.time, running=was_at_rest)
            self._queue_own(unit, change, self.encoder.encode(change))
            for name, cohort in self.members.items():
                if not cohort.model.signals:
                    cohort._queue_implied(unit.members[name], change)

    def _queue_own(self, unit: UnitState, event: Event, row: list[float]) -> None:
        time = event.time
        is_reading = row[KIND] == READING
        was_stopped = unit.intake and unit.intake.stop
        if unit.is_plain and (is_reading or (not unit.intake and self._tells_only_conditions(event))):
            if is_reading:
                unit.last_reading = time
            else:
                unit.last_work = time
            row[SLOT] = unit.slot
            passed = time - unit.time  # type: ignore[operator]
            row[ELAPSED] = passed if time.__class__ is float else passed.total_seconds() / self._seconds  # type: ignore
            self._queue.fromlist(row)
        else:
            if unit.install_due is not None and moment_of(event.time) >= moment_of(unit.install_due):
                install = Install(unit=event.unit, time=unit.install_due)
                unit.install_due = None
                self._queue_implied(unit, install)
            if unit.orders or isinstance(event, Order) or getattr(event, "closes", None):
                unit.orders = unit.orders or OrderBook()
                unit.orders.see(event, self.part_count)
            if is_paperwork(event):
                return
            event = self._as_own(event)
            self._queue_through_intake(unit, event, row)
        if self.tracker and unit.track is not None:
            ran = 0.0 if was_stopped else self.encoder.elapsed(unit.time, time)
            self.tracker.see(unit.track, event, ran, bool(unit.intake and unit.intake.stop))
        unit.time = time
        if unit.factors:
            unit.factors.see(self.frame.hazard, event, moment_of(time) / self.scale(time))
            if isinstance(event, Install | Environment) and event.attributes:
                self._queue_attributes(unit.slot, event.attributes)
            if self._is_mended:
                self._note_fixes(unit, unit.factors, event)
        if len(self._queue) >= _MOST_QUEUED:
            self.run_filters()

    def _note_fixes(self, unit: UnitState, factors: FactorState, event: Event) -> None:
        if factors.fixes is None or isinstance(event, Install):
            age = (event.age or 0.0) if isinstance(event, Install) else None
            factors.fixes = Fixes(moment_of(event.time) / self.scale(event.time), age)
        if isinstance(event, Failure | Repair):
            factors.fixes.add(event, float(self.run_filters().lives[unit.slot]["age"]))

    def lacks_its_age(self, unit: UnitState) -> bool:
        """Return whether a repairable unit's true age is unknown, although the fit used true ages.

        The age of such a unit counts from its first event.
        """
        fixes = unit.factors.fixes if unit.factors else None
        is_metered = bool(unit.intake and unit.intake.meter)
        if fixes and self._stated_beginning is not None and fixes.age_at_install is None and not is_metered:
            return True
        return any(self.members[name].lacks_its_age(member) for name, member in unit.members.items())

    def begin_log_at(self, time: Time) -> None:
        """Note that the failure log begins no earlier than `time`, which is that of a recording's first event.

        Earlier time then does not count as survival. Nothing changes if the model's times are ages.
        """
        stated = self._stated_beginning
        if not self.model.starts_at_zero:
            self.log_begins = max(stated, time, key=moment_of) if stated and type(stated) is type(time) else time
        for member in self.members.values():
            member.begin_log_at(time)

    def has_no_sensor(self, unit: UnitState) -> bool:
        """Return whether a unit is known only from a log of its failures and work.

        Silence is normal for such a unit, so the unit is taken to run on until the present.
        """
        is_read = (self.watcher and unit.last_reading is not None) or (unit.factors and unit.factors.has_been_read)
        if is_read or self.frame.signals:
            return False
        return all(self.members[name].has_no_sensor(member) for name, member in unit.members.items())

    def present(self, unit: UnitState, later_by: float = 0.0) -> tuple[state.Units, int]:
        """Return the posteriors, and the slot from which to forecast a unit. The slot is valid until the next call.

        In three cases the forecast needs updates that must not last, so the slot holds a copy of the unit. Readings
        may still wait to be joined. Readings may be set aside as outliers and yet keep growing. Or the unit may have
        to be aged by the running time `later_by`.
        """
        if not later_by and self._is_settled(unit):
            return self._units, unit.slot
        rows = self._stages.waiting_rows(unit.intake) if unit.intake else []
        if later_by:
            rows.append(self._ageing(unit, later_by))
        self.run_filters()
        if self._copy_slot is None:
            self._copy_slot = self._free_slot()
        state.copy_unit(self._units, unit.slot, self._copy_slot)
        for row in (*rows, [BELIEVE_OUTLIERS, *self.encoder.ageing()[1:]]):
            row[SLOT] = self._copy_slot
            self._queue.fromlist(row)
        return self.run_filters(), self._copy_slot

    def _queue_attributes(self, slot: int, attributes: Attributes | None) -> None:
        if self._wear_attributes and attributes:
            row = self.encoder.attributes(attributes)
            row[SLOT] = slot
            self._queue.fromlist(row)

    def duty(self, unit: UnitState) -> Duty | None:
        """Return how much the unit will run, or None if it has never stopped."""
        if unit.intake is None:
            return None
        return self._stages.duty(unit.intake, moment_of(unit.time), self.scale(unit.time))

    def run_filters(self) -> state.Units:
        """Apply the queued events, and return the posteriors."""
        if self._queue:
            rows = np.frombuffer(self._queue).reshape(-1, self.encoder.width)
            apply_events(self.arrays, self._units, rows, NO_TRACE, False)
            self._queue = array("d")
        return self._units

    def leaves(self, unit: UnitState) -> Iterator[tuple[Cohort, UnitState]]:
        """Yield each of a unit's parts and points that has no members, or the unit itself if it has no members."""
        for name, member in unit.members.items():
            yield from self.members[name].leaves(member)
        if not unit.members:
            yield self, unit

    def running_until(self, unit: UnitState, time: Time) -> float:
        """Return the running time that is expected from a unit's last event to a later time."""
        if unit.intake and unit.intake.stop:
            return 0.0
        return self.encoder.elapsed(unit.time, time) * (duty.share if (duty := self.duty(unit)) else 1.0)

    def _is_settled(self, unit: UnitState) -> bool:
        """Apply the queue, and return whether none of the unit's readings waits to be joined or is set aside."""
        if any(self.run_filters().residual_stats[unit.slot, :, state.HELD_BACK].tolist()):
            return False
        return not (unit.intake and self._stages.waiting_rows(unit.intake))

    def _tells_only_conditions(self, event: Event) -> bool:
        is_plain = event.__class__ is Environment and event.note is None
        return is_plain and event.past is None and runs_after(event, self.model.stopped_states) is None  # type: ignore[union-attr,arg-type]

    @staticmethod
    def _as_own(event: Event) -> Event:
        """Return an event as the whole unit sees it. Work on one part shows the whole only that time has passed."""
        return (
            Environment(unit=event.unit, time=event.time)
            if component_of(event) and not isinstance(event, Order)
            else event
        )

    def _free_slot(self) -> int:
        if not self._free_slots:
            size = len(self._units.lives)
            larger = size + max(size // 8, 16)
            self._units = state.enlarged(self._units, larger)
            self._free_slots = list(range(larger - 1, size - 1, -1))
        return self._free_slots.pop()

    def scale(self, time: Time) -> float:
        """Return the length of the model's time unit: in seconds for timestamps, and 1 for plain numbers."""
        return 1.0 if isinstance(time, float) else self._seconds

    def _queue_through_intake(self, unit: UnitState, event: Event, row: list[float]) -> None:
        intake = unit.intake or Intake()
        moments = (unit.started, moment_of(unit.time), moment_of(event.time))
        elapsed = self.encoder.elapsed(unit.time, event.time)
        if isinstance(event, Reading) and event.age is not None and not intake.meter:
            self._start_meter(unit, intake, event.age, moments[2] / self.scale(event.time))
        for ready in self._stages.rows(intake, event, row, moments, elapsed, self.scale(event.time)):
            ready[SLOT] = unit.slot
            self._queue.fromlist(ready)
        if isinstance(event, Environment) and event.past:
            self._add_past(unit, intake, event.past)
        if isinstance(event, Reading):
            unit.last_reading = event.time
        elif not isinstance(event, Order):
            unit.last_work = event.time
        unit.intake = intake if intake.clock or not intake.is_idle else None
        unit.is_plain = intake.is_idle and unit.install_due is None

    def _ageing(self, unit: UnitState, running_time: float) -> list[float]:
        row = self.encoder.ageing()
        row[SLOT] = unit.slot
        row[ELAPSED] = running_time
        return row

    def _start_meter(self, unit: UnitState, intake: Intake, shown: float, time: float) -> None:
        """Make a unit as old as its hour meter first shows it. A life that began with an install keeps its start."""
        life = self.run_filters().lives[unit.slot]
        counted = float(life["age"]) + intake.running_time
        most = counted + time - moment_of(unit.time) / self.scale(unit.time)
        day = None if isinstance(unit.time, float) else SECONDS_IN["d"] / self._seconds
        intake.meter = HourMeter.first_read(shown, time, most if life["origin"] == state.INSTALLED else math.inf, day)
        age = intake.meter.age
        if life["origin"] == state.INSTALLED and day and not (counted or intake.meter.zero):
            intake.meter.from_install = age, most
        if age < counted and not self.model.signals:
            life["age"] = age
            life["read_at"] = min(life["read_at"], age)
            intake.running_time = 0.0
        elif age > counted:
            life["read_at"] += max(age - most, 0.0)  # That time was not a gap between two readings.
            intake.running_time += age - counted

    def _add_past(self, unit: UnitState, intake: Intake, past: PastSwitching) -> None:
        units = self.run_filters()
        index = self._state_names.index
        for name, time in past.holding_times.items() if self._state_names else ():
            units.holding_times[unit.slot, index(name)] += time
        for left, counts in past.transitions.items() if self._state_names else ():
            for entered in counts.keys() - {left}:
                units.transitions[unit.slot, index(left), index(entered)] += counts[entered]
        units.lives[unit.slot]["time_in_state"] += past.time_in_state
        if past.running_times:
            unit.started = past.running_times[0][0]
        if len(past.running_times) > 1 or (past.running_times and (past.looks_stopped or intake.stop)):
            intake.clock = UsageClock(list(past.running_times), "inferred" if past.looks_stopped else intake.stop)


def _is_at_rest(unit: UnitState) -> bool:
    """Return whether any member's readings show a stop."""
    return any(member.intake and member.intake.stop == "inferred" for member in unit.members.values())
