"""The filters of the units that share one model."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields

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
    component_of,
    is_paperwork,
    runs_after,
)
from monitor.fleet.doubts import Finding, findings_of_checks
from monitor.fleet.hazard_words import why_unrated
from monitor.fleet.orders import OrderBook
from monitor.fleet.reporter import Reporter, UnitForecast
from monitor.fleet.schedule import in_running_time
from monitor.fleet.series_reporter import reporter_of
from monitor.intake.clock import UsageClock
from monitor.intake.duty import Duty
from monitor.intake.meter import HourMeter
from monitor.intake.rules import IntakeRules
from monitor.intake.screening import NO_SCREEN, Screen, Screening
from monitor.intake.stages import Intake, Stages
from monitor.model import Model
from monitor.model.arrays import to_arrays
from monitor.model.assets import Asset
from monitor.model.attributes import attribute_stress
from monitor.model.digest import learning_digest, thresholds_of
from monitor.model.parts import frame_of, leaves_of, renewed_at_failure
from monitor.posterior import state
from monitor.posterior.encoding import Encoder
from monitor.posterior.update import BELIEVE_OUTLIERS, ELAPSED, KIND, NO_TRACE, READING, SLOT, apply_events
from monitor.risks.hazard.factors import FactorState, factors_of
from monitor.risks.wear.future import Change
from monitor.risks.wear.query import Query
from monitor.support.errors import EventError
from monitor.support.times import Time, moment_of

_MOST_QUEUED = 1 << 16
"""Numbers. The kernel is called on many events at once, because a call costs as much as a hundred updates."""


@dataclass(slots=True)
class Filter:
    """Where one unit's posterior is in its cohort's arrays, and the time of the last event that it was given."""

    slot: int
    time: Time
    started: float
    """The moment of the unit's first event."""
    unusable: int = 0
    """How many of the journal's events the model could not use, which can happen once the model has changed."""
    why_unusable: str = ""
    intake: Intake | None = None
    """None until the unit has an event other than a usual reading."""
    is_plain: bool = True
    """Whether a usual reading can pass the intake by."""
    orders: OrderBook | None = None
    """None until the unit has an order."""
    last_reading: Time | None = None
    last_work: Time | None = None
    """The time of the last event that is neither a reading nor an order."""
    install_due: Time | None = None
    """The asset register's date of installation, until the unit's events have reached it."""
    factors: FactorState | None = None
    """None in a model with no hazard."""
    members: dict[str, Filter] | None = None
    """Those of its parts, or of its measuring points."""
    screen: Screen = NO_SCREEN
    """Its state in the checks of sensors and in normal behaviour."""
    is_retired: bool = False
    """Whether the machine has left service, so that the next event of a machine starts the filter afresh."""


class Cohort:
    """Events are queued, and `run_filters` applies them."""

    def __init__(self, whole: Model, is_member: bool = False) -> None:
        """A member is given readings that its machine has corrected, and the renewals that its machine implies."""
        model = frame_of(whole) if whole.components or whole.points else whole  # that of the unit's own filter
        self.model, self.arrays, self.digest = whole, to_arrays(model), learning_digest(whole)
        self.encoder = Encoder(model)
        self.screening = None if is_member else Screening(whole, [n for leaf in leaves_of(whole) for n in leaf.sensors])
        self.watcher = self.screening and self.screening.watcher
        self._renewed = set() if is_member else renewed_at_failure(whole)
        self._has_first_stages = bool(self.watcher or self._renewed or (self.screening and self.screening.checks))
        self.members: dict[str, Cohort] = {}
        self.thresholds = thresholds_of(whole)
        self._reporters: dict[tuple[object, ...], Reporter] = {}
        self._wear_attributes = model.attribute_covariates
        self.attributes_of_wear = [name for leaf in leaves_of(whole) for name in leaf.attribute_covariates]
        """The attributes that shape what a unit's readings teach, in the unit or in any of its members."""
        self._state_names = list(model.states)
        self._stages = Stages(IntakeRules.of(model), model.time_unit, model.duty)
        self._seconds = SECONDS_IN.get(model.time_unit, 1.0)
        self._units = state.allocate(self.arrays, 0)
        self._free_slots: list[int] = []
        self._queue = array("d")
        self._copy_slot: int | None = None

    def reporter_for(self, asset: Asset | None) -> Reporter:
        """With a unit's own costs."""
        key = asset.own_keys if asset else ()
        if key not in self._reporters:
            self._reporters[key] = reporter_of(asset.applied_to(self.model) if asset else self.model)
        return self._reporters[key]

    def new_filter(self, time: Time, installed: Time | None = None, registered: Attributes | None = None) -> Filter:
        """Return the filter of a unit whose first event is at `time`, and that has the `registered` attributes.

        Its life starts then, or when it was `installed`.
        """
        slot, start = self._free_slot(), time if installed is None else min(time, installed, key=moment_of)
        self._queue.fromlist(self.encoder.creation(slot))
        self._queue_attributes(slot, registered)
        factors = FactorState() if self.model.hazard or self._wear_attributes else None
        unit = Filter(slot, start, moment_of(time), is_plain=installed is None, install_due=installed, factors=factors)
        if self.screening and self._has_first_stages:
            unit.screen = self.screening.new_screen()
        return unit

    def start_afresh(self, unit: Filter, time: Time, installed: Time | None, registered: Attributes) -> None:
        """Turn a filter into that of a new machine, whose first event is at `time`."""
        self.release(unit)
        fresh = self.new_filter(time, installed, registered)
        for field in fields(Filter):
            setattr(unit, field.name, getattr(fresh, field.name))

    def release(self, unit: Filter) -> None:
        """Free a filter's slot."""
        self._free_slots.append(unit.slot)

    def queue(self, unit: Filter, event: Event, row: list[float]) -> None:
        """Give a filter its next event, with the row that the encoder made of it.

        An order for which the unit has no room raises `EventError`, and changes nothing.
        """
        if not self._has_first_stages:
            self._queue_corrected(unit, event, row)
            return
        is_stopped = bool(unit.intake and unit.intake.stop)
        if self.screening and (corrected := self.screening.see(unit.screen, event, is_stopped)) is not event:
            with suppress(EventError):  # a corrected value under a transform's floor stays as it was read
                row = self.encoder.encode(corrected)
                event = corrected
        self._queue_corrected(unit, event, row)
        if isinstance(event, Failure) and event.component in self._renewed:
            install = Install(unit=event.unit, time=event.time, component=event.component)
            self.queue(unit, install, self.encoder.encode(install))

    def _queue_corrected(self, unit: Filter, event: Event, row: list[float]) -> None:
        time = event.time
        is_reading = row[KIND] == READING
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
            if unit.orders or isinstance(event, Order) or getattr(event, "closes", None):
                unit.orders = unit.orders or OrderBook()
                unit.orders.see(event, len(self.model.components))
            if is_paperwork(event):
                return
            event = self._as_own(event)
            self._queue_through_intake(unit, event, row)
        unit.time = time
        if unit.factors:
            unit.factors.see(self.model.hazard, event, moment_of(time) / self._scale(time))
            if isinstance(event, Install | Environment) and event.attributes:
                self._queue_attributes(unit.slot, event.attributes)
        if len(self._queue) >= _MOST_QUEUED:
            self.run_filters()

    def has_no_sensor(self, unit: Filter) -> bool:
        """Whether a unit is known from a log alone, and so is taken to run on until the present."""
        if self.watcher and unit.last_reading is not None:
            return False
        return not self.model.signals and not (unit.factors and unit.factors.has_been_read)

    def present(self, unit: Filter, later_by: float = 0.0) -> tuple[state.Units, int]:
        """The posteriors, and the slot from which to forecast a unit. It holds until the next call.

        That is a copy, where readings still wait to be joined, or are set aside and yet keep growing; or where
        the unit is to be older by some running time.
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

    def prepare(self, unit: Filter, reporter: Reporter) -> Query | None:
        """One that holds until the unit's next event. None with no signals, or where `present` needs a copy."""
        if not len(self.arrays.signals) or not self._is_settled(unit):
            return None
        return reporter.forecaster.query(self._units, unit.slot)

    def forecast(
        self,
        unit: Filter,
        reporter: Reporter,
        changes: list[Change] | None,
        prepared: Query | None = None,
        attributes: Attributes | None = None,
        later_by: float = 0.0,
    ) -> UnitForecast:
        """All that a prediction is made from. It holds until the next call.

        `attributes` are the asset register's. `later_by` is a running time that has passed since the last event.
        """
        duty = self.duty(unit)
        query = prepared or reporter.forecaster.query(*self.present(unit, later_by), in_running_time(changes, duty))
        factors = []
        if unit.factors and (hazard := self.model.hazard):
            now = moment_of(unit.time) / self._scale(unit.time) + later_by
            factors = list(factors_of(hazard, unit.factors, attributes or {}, now))
        in_use, units, slot = reporter.forecaster.outlook(query, factors), query.units, query.slot
        outlook = in_use._replace(life=duty.on_the_calendar(in_use.life)) if duty else in_use
        orders = unit.orders.open if unit.orders else {}
        forecast = UnitForecast(
            unit.time, units, slot, outlook, in_use.life, duty, unit.intake, orders, unit.last_reading, query.facts
        )
        if self._has_first_stages:
            forecast = self._with_screen(forecast, unit)
        if self._wear_attributes and unit.factors:
            given = {**(attributes or {}), **unit.factors.attributes}
            forecast = forecast._replace(screened=[*forecast.screened, *self._unrated_attributes(given)])
        return forecast

    def _unrated_attributes(self, given: Attributes) -> Iterator[Finding]:
        for name, covariate in self._wear_attributes.items():
            if attribute_stress(self.model, name, given.get(name)) is None:
                yield Finding("unknown_factor", name, why_unrated(name, given.get(name), covariate.values))

    def _queue_attributes(self, slot: int, attributes: Attributes | None) -> None:
        if self._wear_attributes and attributes:
            row = self.encoder.attributes(attributes)
            row[SLOT] = slot
            self._queue.fromlist(row)

    def forecast_member(
        self,
        name: str,
        unit: Filter,
        reporter: Reporter,
        changes: list[Change] | None,
        attributes: Attributes | None,
        later_by: float,
    ) -> UnitForecast:
        """Return the forecast of one of a unit's parts or points, aged to the unit's time."""
        assert unit.members
        cohort, member = self.members[name], unit.members[name]
        behind = 0.0 if member.intake and member.intake.stop else cohort.encoder.elapsed(member.time, unit.time)
        forecast = cohort.forecast(member, reporter.members[name], changes, None, attributes, behind + later_by)
        return forecast._replace(time=unit.time)

    def _with_screen(self, forecast: UnitForecast, unit: Filter) -> UnitForecast:
        """Add what is abnormal, and what is wrong with the sensors that no filter reads."""
        checks, watch = unit.screen
        findings: list[Finding] = []
        if self.screening and checks is not None and not (unit.intake and unit.intake.stop):
            findings += findings_of_checks(self.screening.checks, checks, self.model.time_unit)
        if not (self.watcher and watch):
            return forecast._replace(screened=findings)
        anomaly = self.watcher.anomaly(watch, unit.time)
        for name in (finding.signal for finding in findings if finding.kind in ("silent", "impossible")):
            if name in anomaly["sensors"] and not anomaly["sensors"][name]["abnormal"]:  # its last value is old news
                del anomaly["sensors"][name]
        if unit.last_reading is not None:
            findings += (Finding("outside_conditions", *why) for why in self.watcher.unusual_conditions(watch))
        return forecast._replace(anomaly=anomaly, screened=findings)

    def duty(self, unit: Filter) -> Duty | None:
        """How much the unit will run; None if it has never stopped."""
        if unit.intake is None:
            return None
        return self._stages.duty(unit.intake, moment_of(unit.time), self._scale(unit.time))

    def run_filters(self) -> state.Units:
        """Apply the queued events, and return the posteriors."""
        if self._queue:
            rows = np.frombuffer(self._queue).reshape(-1, self.encoder.width)
            apply_events(self.arrays, self._units, rows, NO_TRACE, False)
            self._queue = array("d")
        return self._units

    def leaves(self, unit: Filter, reporter: Reporter) -> Iterator[tuple[Cohort, Filter, Reporter]]:
        """The unit itself; or each of its parts and points."""
        yield self, unit, reporter

    def running_until(self, unit: Filter, time: Time) -> float:
        """The running time that is expected from a unit's last event to a later time."""
        if unit.intake and unit.intake.stop:
            return 0.0
        return self.encoder.elapsed(unit.time, time) * (duty.share if (duty := self.duty(unit)) else 1.0)

    def _is_settled(self, unit: Filter) -> bool:
        """Whether, once the queue is applied, none of its readings waits to be joined or is set aside."""
        if any(self.run_filters().residual_stats[unit.slot, :, state.HELD_BACK].tolist()):
            return False
        return not (unit.intake and self._stages.waiting_rows(unit.intake))

    def _tells_only_conditions(self, event: Event) -> bool:
        is_plain = event.__class__ is Environment and event.note is None
        return is_plain and event.past is None and runs_after(event, self.model.stopped_states) is None  # type: ignore[union-attr,arg-type]

    @staticmethod
    def _as_own(event: Event) -> Event:
        """Work on one part is no work on the whole. It only shows that time has passed."""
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

    def _scale(self, time: Time) -> float:
        return 1.0 if isinstance(time, float) else self._seconds

    def _queue_through_intake(self, unit: Filter, event: Event, row: list[float]) -> None:
        if unit.install_due is not None and moment_of(event.time) >= moment_of(unit.install_due):
            install, unit.install_due = Install(unit=event.unit, time=unit.install_due), None
            self.queue(unit, install, self.encoder.encode(install))
        intake, moments = unit.intake or Intake(), (unit.started, moment_of(unit.time), moment_of(event.time))
        elapsed = self.encoder.elapsed(unit.time, event.time)
        if isinstance(event, Reading) and event.age is not None and not intake.meter:
            self._start_meter(unit, intake, event.age, moments[2] / self._scale(event.time))
        for ready in self._stages.rows(intake, event, row, moments, elapsed, self._scale(event.time)):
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

    def _ageing(self, unit: Filter, running_time: float) -> list[float]:
        row = self.encoder.ageing()
        row[SLOT], row[ELAPSED] = unit.slot, running_time
        return row

    def _start_meter(self, unit: Filter, intake: Intake, shown: float, time: float) -> None:
        """Make a unit as old as its hour meter first shows it. A life that began with an install keeps its start."""
        life = self.run_filters().lives[unit.slot]
        counted = float(life["age"]) + intake.running_time
        most = counted + time - moment_of(unit.time) / self._scale(unit.time)
        intake.meter = HourMeter.first_read(shown, time, most if life["origin"] == state.INSTALLED else math.inf)
        age = intake.meter.age
        if age < counted and not self.model.signals:
            life["age"], life["read_at"], intake.running_time = age, min(life["read_at"], age), 0.0
        elif age > counted:
            life["read_at"] += max(age - most, 0.0)  # that time was no gap between two readings
            intake.running_time += age - counted

    def _add_past(self, unit: Filter, intake: Intake, past: PastSwitching) -> None:
        units, index = self.run_filters(), self._state_names.index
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
