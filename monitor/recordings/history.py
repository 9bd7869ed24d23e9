"""A whole recording in memory, by unit and by life, for fitting and backtests."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
from msgspec import structs

from monitor.events import (
    SECONDS_IN,
    Attributes,
    Environment,
    Event,
    Failure,
    Install,
    Order,
    Reading,
    Repair,
    Retire,
    is_paperwork,
)
from monitor.fleet.core import Receipt, check_first_time, rules_for, uncovered
from monitor.fleet.fleet import warn_of_withdrawals
from monitor.fleet.present import Sighting, present_of
from monitor.intake.meter import HourMeter
from monitor.journal.admission import Verdict, admit
from monitor.journal.journal import Journal
from monitor.journal.rules import Rules
from monitor.journal.store import JournalStore
from monitor.model import Model
from monitor.model.assets import Asset, Register
from monitor.posterior.encoding import Encoder
from monitor.support.compiled import Floats
from monitor.support.errors import EventError
from monitor.support.times import Time, moment_of

_log = logging.getLogger(__name__)
_NOTHING_IS_TO_COME = math.inf
"""A history is learned from as it stands, whatever the date on which it is read."""


@dataclass(frozen=True)
class Life:
    """A unit's events from one start of life to the next."""

    unit: str
    first: int
    """The position of `events` among all the unit's."""
    events: Sequence[Event]
    ages: Floats
    """In running time."""
    inherited: list[Environment]
    """The last reports of the environment in the unit's earlier lives."""
    asset: Asset | None = None
    logged_attributes: Attributes = field(default_factory=dict)
    """Those that the unit's events had given by the life's first reading."""

    @property
    def attributes(self) -> Attributes:
        """The unit's attributes in this life. The asset register's serve where no event has given one."""
        return {**(self.asset.attributes if self.asset else {}), **self.logged_attributes}

    @property
    def has_readings(self) -> bool:
        """Whether it is known from more than a log."""
        return any(isinstance(event, Reading) for event in self.events)

    @property
    def is_metered(self) -> bool:
        """Whether its ages come from an hour meter."""
        return any(isinstance(event, Reading) and event.age is not None for event in self.events)

    @property
    def failure(self) -> int | None:
        """The position of the failure that ended it, if one did."""
        for position in range(len(self.events) - 1, -1, -1):
            if isinstance(self.events[position], Failure | Repair):
                return position if isinstance(self.events[position], Failure) else None
        return None

    def series(self, name: str) -> tuple[Floats, Floats]:
        """The ages and values of one sensor's readings."""
        values = np.array([e.values.get(name) if isinstance(e, Reading) else None for e in self.events], dtype=float)
        return self.ages[~np.isnan(values)], values[~np.isnan(values)]


class History:
    """Each unit's events that count, in time order. Those given are admitted as by a model with `lateness = inf`."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        builder = HistoryBuilder()
        for event in events:
            builder.add(event)
        self.units, self.has_timestamps = builder.events_by_unit(), builder.has_timestamps
        self.register: Register = {}
        """Units' own thresholds and costs. Their dates of installation are among the events."""
        self.present: Time | None = builder.present(self.units)
        """Until which a unit that is known from a log alone has run."""
        self.watched_from: Time | None = None
        """When the log of failures begins, if other work is on record from before that."""
        self.machines: Mapping[str, str] = {}
        """Where its units are measuring points: whose each one is. Those of one machine stay in one fold."""

    def with_assets(self, register: Register) -> History:
        """The history with an install at each date of the register."""
        other = self.with_units(dict(self.units))
        for name, asset in register.items():
            events = self.units.get(name, [])
            if events and asset.installed is not None and type(asset.installed) is type(events[0].time):
                install = Install(unit=name, time=asset.installed)
                if install not in events and moment_of(install.time) <= moment_of(events[-1].time):
                    other.units[name] = sorted([install, *events], key=lambda event: moment_of(event.time))
        other.register = {name: replace(asset, model=None, installed=None) for name, asset in register.items()}
        return other

    def up_to(self, present: Time) -> History:
        """The history with nothing later than a time, which becomes its present."""
        units = {
            unit: [e for e in events if moment_of(e.time) <= moment_of(present)] for unit, events in self.units.items()
        }
        other = self.with_units({unit: events for unit, events in units.items() if events})
        other.present = present
        return other

    def only(self, units: Iterable[str]) -> History:
        """The history of some of the units."""
        return self.with_units({unit: self.units[unit] for unit in units})

    def with_units(self, units: dict[str, list[Event]]) -> History:
        """A history with this one's kind of time, and these events, which are in order."""
        other = History()
        other.units, other.has_timestamps, other.register = units, self.has_timestamps, self.register
        other.present, other.watched_from, other.machines = self.present, self.watched_from, self.machines
        return other

    def folds(self, count: int) -> list[list[str]]:
        """The units, dealt at random into groups. The same history always gives the same ones."""
        by_machine: dict[str, list[str]] = {}
        for name in sorted(self.units):
            by_machine.setdefault(self.machines.get(name, name), []).append(name)
        groups = list(by_machine.values())
        shuffled = [groups[index] for index in np.random.default_rng(0).permutation(len(groups))]
        return [
            [name for group in shuffled[start::count] for name in group] for start in range(min(count, len(groups)))
        ]

    def lives(self, time_unit: str) -> list[Life]:
        """Every life that has a reading."""
        return [life for life in self.all_lives(time_unit) if life.has_readings]

    def all_lives(self, time_unit: str) -> list[Life]:
        """With those that are known from a log alone."""
        lives = (life for unit, events in self.units.items() for life in _split(unit, events, time_unit))
        return [replace(life, asset=self.register[life.unit]) if life.unit in self.register else life for life in lives]

    def names_of_values(self) -> list[str]:
        """Every sensor and covariate that an event names."""
        events = (event for events in self.units.values() for event in events)
        values = (
            e.values if isinstance(e, Reading) else e.covariates if isinstance(e, Environment) else None for e in events
        )
        return list(dict.fromkeys(name for by_name in values for name in by_name or ()))


class HistoryBuilder:
    """Admits events by the journal's rule, and keeps every life. A model, if given, has to be able to use them."""

    def __init__(self, model: Model | None = None) -> None:
        self._model, self._encoder = model, Encoder(model) if model else None
        self._store, self._rules = JournalStore(), Rules()
        self._journals: dict[str, Journal] = {}
        self._archived: dict[str, list[list[Event]]] = {}
        """By unit, the events of each machine from before the unit's time started again."""
        self.has_timestamps: bool | None = None

    def add(self, event: Event) -> Receipt:
        """Take an event, or raise `EventError`."""
        self._check(event)
        journal = self._journals.get(event.unit) or Journal(self._store, event.unit)
        verdict = admit(event, journal, self._rules, _NOTHING_IS_TO_COME)
        self._journals[event.unit], self.has_timestamps = journal, isinstance(event.time, datetime)
        if verdict is Verdict.NEW_COUNT:
            self._archived.setdefault(event.unit, []).append(list(_of_machine(journal)))
        elif verdict is Verdict.UNDO_NEW_COUNT:
            self._archived[event.unit].pop()
        return Receipt(verdict, journal.record(event, verdict, self._rules, _NOTHING_IS_TO_COME))

    def earlier_machines(self, unit: str) -> list[str]:
        """Return the names under which a unit's earlier machines appear, where each counted its time from the start."""
        return [f"{unit} (machine {number})" for number, _ in enumerate(self._archived.get(unit, ()), 1)]

    def events_by_unit(self) -> dict[str, list[Event]]:
        """The events that count. Those that are still set aside are reported."""
        units = {}
        for unit, journal in self._journals.items():
            for name, events in zip(self.earlier_machines(unit), self._archived.get(unit, ()), strict=True):
                units[name] = [structs.replace(event, unit=name) for event in events]
            units[unit] = list(_of_machine(journal))
            warn_of_withdrawals(Receipt(Verdict.CORRECT_CLOCK, journal.set_aside()))
        return {unit: events for unit, events in units.items() if events}

    def history(self) -> History:
        """The result."""
        history = History()
        history.units, history.has_timestamps = self.events_by_unit(), self.has_timestamps
        history.present = self.present(history.units)
        return history

    def present(self, units: dict[str, list[Event]]) -> Time | None:
        """That of the events which count."""
        sightings = []
        for unit, events in units.items():
            last_reading = next((event.time for event in reversed(events) if isinstance(event, Reading)), None)
            gap = self._journals[unit].gap_in_doubt if unit in self._journals else None
            sightings.append(Sighting.of(last_reading, events[-1].time, gap))
        return present_of(sightings)

    def _check(self, event: Event) -> None:
        is_stamped = isinstance(event.time, datetime)
        if self.has_timestamps not in (None, is_stamped):
            raise EventError("a history keeps to timestamps or to numbers, and this time is of the other kind")
        if self._model and self._encoder:
            if event.unit not in self._journals and not self._model.covers(event.unit):
                raise uncovered(event.unit, [self._model])
            if event.unit not in self._journals:
                check_first_time(event.time, self._model.time_unit)
            if self.has_timestamps is None:
                self._encoder.elapsed(event.time, event.time)
                self._rules = rules_for(self._model, is_stamped, math.inf)
            self._encoder.encode(event)


def _of_machine(journal: Journal) -> Iterator[Event]:
    """Orders and notes tell nothing of a life."""
    return (event for event in journal.standing_events() if not isinstance(event, Order) and not is_paperwork(event))


def _runs_after(event: Event, ran_before: bool) -> bool:
    return event.running if isinstance(event, Environment) and event.running is not None else ran_before


def _by_hour_meter(
    events: Sequence[Event], ages: Floats, seconds: float, meter: HourMeter | None
) -> tuple[Floats, HourMeter | None]:
    """A life's ages as its hour meter has them, if it has one; and the meter, which may count on into the next life."""
    is_installed = bool(events) and isinstance(events[0], Install)
    if meter and is_installed:
        meter.installed = moment_of(events[0].time) / seconds, float(ages[0])
    counted, shown = ([float(ages[0])] * is_installed for _ in range(2))
    for event, age in zip(events, ages.tolist(), strict=True):
        if isinstance(event, Reading) and event.age is not None:
            if meter:
                meter.read(event.age, moment_of(event.time) / seconds)
            else:
                meter = HourMeter.first_read(
                    event.age, moment_of(event.time) / seconds, age if is_installed else math.inf
                )
            counted.append(age)
            shown.append(meter.age)
    if not meter or len(shown) == is_installed:
        return ages, meter
    beyond = meter.share * (ages - ages.clip(counted[0], counted[-1]))
    return np.maximum.accumulate((np.interp(ages, counted, shown) + beyond).clip(0)), meter


def _attributes_in(events: Iterable[Event], until: float = math.inf) -> Attributes:
    given = (event for event in events if isinstance(event, Install | Environment) and moment_of(event.time) <= until)
    return {name: value for event in given for name, value in (event.attributes or {}).items()}


def _split(unit: str, events: list[Event], time_unit: str) -> Iterator[Life]:
    starts = [
        i for i, event in enumerate(events) if i == 0 or isinstance(event, Install) or isinstance(events[i - 1], Retire)
    ]
    reports: dict[str, Environment] = {}
    attributes: Attributes = {}
    is_running, meter = True, None
    for start, end in zip(starts, [*starts[1:], len(events)], strict=True):
        own, opening = [event for event in events[start:end] if not isinstance(event, Retire)], events[start]
        seconds = SECONDS_IN[time_unit] if isinstance(opening.time, datetime) else 1.0
        ages = (np.array([moment_of(event.time) for event in own]) - moment_of(opening.time)) / seconds
        if not is_running or any(isinstance(event, Environment) and event.running is False for event in own):
            runs = [is_running := _runs_after(event, is_running) for event in own]
            ages = np.append(0.0, np.cumsum(np.diff(ages) * runs[:-1]))
        worn = opening.age or 0.0 if isinstance(opening, Install) else 0.0
        ages, meter = _by_hour_meter(own, ages + worn, seconds, meter)
        inherited = [structs.replace(report, time=opening.time) for report in reports.values()]
        first_read = next((event.time for event in own if isinstance(event, Reading)), opening.time)
        at_start = attributes | _attributes_in(own, moment_of(first_read))
        attributes = attributes | _attributes_in(own) if end < len(events) else {}
        if not isinstance(opening, Environment) or opening.past is None:
            yield Life(unit, start, own, ages, inherited, logged_attributes=at_start)
        elif ages[-1] > ages[0]:  # a journal's summary of events that it does not have
            _log.info("The life of %r up to its next install is left out, since its start is not recorded.", unit)
        for event in events[start:end] if end < len(events) else ():
            if isinstance(event, Retire):
                reports, attributes, is_running, meter = {}, {}, True, None
            elif isinstance(event, Environment):
                key = repr([event.state is None, sorted(event.covariates or ())])
                reports.pop(key, None)
                reports[key] = event
