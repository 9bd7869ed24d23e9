"""This module holds a whole recording in memory, by unit and by life, for fitting and backtests."""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise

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
from monitor.intake.clock import UsageClock
from monitor.intake.meter import HourMeter
from monitor.intake.stages import Intake, metered
from monitor.journal.admission import Verdict, admit
from monitor.journal.journal import Journal
from monitor.journal.rules import Rules
from monitor.journal.store import JournalStore
from monitor.model import Model
from monitor.model.assets import Asset, Register
from monitor.posterior.encoding import Encoder
from monitor.support.arrays import Floats
from monitor.support.errors import EventError
from monitor.support.times import Time, moment_of

_log = logging.getLogger(__name__)
_MOST_STRAYS = 3
_STRAY_GAPS = 20
"""A stray row lies at least this many usual gaps before the rest."""
_NOTHING_IS_TO_COME = math.inf
"""A history is learned from as it stands, whatever the date on which it is read."""


@dataclass(frozen=True)
class Life:
    """A life holds a unit's events from one start of life to the next."""

    unit: str
    first: int
    """The life's first event has this position among all the unit's events."""
    events: Sequence[Event]
    ages: Floats
    """Each event has an age, which counts running time."""
    inherited: list[Environment]
    """These are the last reports of the environment in the unit's earlier lives."""
    asset: Asset | None
    attributes: Attributes
    """These attributes held at the life's first reading. The asset register supplies any that no event has given."""
    machine: str
    """This is the unit itself, unless the unit is one of a machine's measuring points."""

    @property
    def has_readings(self) -> bool:
        """Return whether the life is known from more than a log."""
        return any(isinstance(event, Reading) for event in self.events)

    @property
    def has_sensors(self) -> bool:
        """Return whether any reading has values."""
        return has_sensor_values(self.events)

    @property
    def is_metered(self) -> bool:
        """Return whether the ages come from an hour meter."""
        return any(map(_shows_meter, self.events))

    @cached_property
    def failure(self) -> int | None:
        """Return the position of the failure that ended the life, if a failure did."""
        for position in reversed(range(len(self.events))):
            if isinstance(self.events[position], Failure | Repair):
                return position if isinstance(self.events[position], Failure) else None
        return None

    @property
    def failed(self) -> bool:
        """Return whether a failure ended the life."""
        return self.failure is not None

    def timeline(self) -> Iterator[tuple[float, Event]]:
        """Yield each event with its age. The inherited reports come first."""
        ages = self.ages[:1].tolist() * len(self.inherited) + self.ages.tolist()
        return zip(ages, (*self.inherited, *self.events), strict=False)

    def series(self, name: str) -> tuple[Floats, Floats]:
        """Return the ages and the values of one sensor's readings."""
        values = np.array([e.values.get(name) if isinstance(e, Reading) else None for e in self.events], dtype=float)
        is_read = ~np.isnan(values)
        return self.ages[is_read], values[is_read]


class History:
    """A history holds each unit's events that count, in time order.

    Events are admitted as they would be by a model with `lateness = inf`.
    """

    def __init__(self, events: Iterable[Event] = (), builder: HistoryBuilder | None = None) -> None:
        builder = builder or HistoryBuilder()
        for event in events:
            builder.add(event)
        self.units = builder.events_by_unit()
        self.has_timestamps = builder.has_timestamps
        self.register: Register = {}
        """This holds units' own thresholds and costs. Their dates of installation are among the events."""
        self.present = builder.present(self.units)
        """A unit that is known from a log alone has run until this time."""
        self.watched_from: Time | None = None
        """The log of failures begins at this time, if other work is on record from before it."""
        self.machines: Mapping[str, str] = {}
        """Where the units are measuring points, this maps each to its machine."""
        self._split_before: dict[str, tuple[object, list[Life]]] = {}
        """A fit asks for the lives many times, so this caches each unit's lives beside all that they were made from."""

    def events(self) -> Iterator[Event]:
        """Yield every event, unit by unit."""
        for events in self.units.values():
            yield from events

    def _first_believed_time(self) -> Time:
        """Return when the log begins. A few rows that lie far before all the others are taken to have a wrong year."""
        times = sorted((event.time for event in self.events()), key=moment_of)
        moments = np.array([*map(moment_of, times)])
        for place in reversed(range(1, min(_MOST_STRAYS, len(times) // 10) + 1)):
            span = moments[-1] - moments[place]
            if moments[place] - moments[place - 1] > max(span / 10, _STRAY_GAPS * span / len(times)):
                return times[place]
        return times[0]

    @property
    def failures(self) -> int:
        """Return how many failures are on record."""
        return sum(isinstance(event, Failure) for event in self.events())

    def scale(self, time_unit: str) -> float:
        """Return the number of moments in a time unit. A moment is a second, or else a plain number."""
        return SECONDS_IN[time_unit] if self.has_timestamps else 1.0

    def with_assets(self, register: Register) -> History:
        """Return the history with a register, and with an install at each of the register's dates.

        Beside a log with no readings, the register is the population. A unit with no event has then run without
        failing, and every unit counts from where the log begins.
        """
        other = self.with_units(dict(self.units))
        is_log = not any(isinstance(event, Reading) for event in self.events())
        for name, asset in register.items():
            events = self.units.get(name, [])
            last = events[-1].time if events else self.present if is_log else None
            if last is not None and asset.installed is not None and type(asset.installed) is type(last):
                install = Install(unit=name, time=asset.installed)
                if install not in events and moment_of(install.time) <= moment_of(last):
                    other.units[name] = sorted([install, *events], key=lambda event: moment_of(event.time))
        if not has_sensor_values(self.events()) and self.watched_from is None and other.units != self.units:
            begins = self._first_believed_time()
            if any(moment_of(events[0].time) < moment_of(begins) for events in other.units.values()):
                other.watched_from = begins
        other.register = {name: replace(asset, model=None, installed=None) for name, asset in register.items()}
        return other

    def up_to(self, present: Time) -> History:
        """Return the history without the events after a time. That time becomes the history's present."""
        units = {
            unit: known
            for unit, events in self.units.items()
            if (known := [event for event in events if moment_of(event.time) <= moment_of(present)])
        }
        other = self.with_units(units)
        other.present = present
        return other

    def only(self, units: Iterable[str]) -> History:
        """Return the history of some of the units."""
        return self.with_units({unit: self.units[unit] for unit in units})

    def with_units(self, units: dict[str, list[Event]]) -> History:
        """Return the same history with other events, which have to be in order."""
        other = copy.copy(self)
        other.units = units
        other._split_before = dict(self._split_before)
        return other

    def folds(self, count: int) -> list[list[str]]:
        """Deal the units into groups at random, but the same way each time. A machine's points stay together."""
        by_machine: dict[str, list[str]] = {}
        for name in sorted(self.units):
            by_machine.setdefault(self.machines.get(name, name), []).append(name)
        groups = list(by_machine.values())
        order = np.random.default_rng(0).permutation(len(groups))
        return [
            [name for index in order[start::count] for name in groups[index]] for start in range(min(count, len(order)))
        ]

    def lives(self, time_unit: str) -> list[Life]:
        """Return every life that has a reading."""
        return [life for life in self.all_lives(time_unit) if life.has_readings]

    def all_lives(self, time_unit: str) -> list[Life]:
        """Return every life, including the lives that are known from a log alone."""
        scale = self.scale(time_unit)
        return [life for unit in self.units for life in self._lives_of(unit, scale)]

    def _lives_of(self, unit: str, scale: float) -> list[Life]:
        sources = list(self.units[unit]), scale, self.register.get(unit), self.machines.get(unit, unit)
        if unit not in self._split_before or self._split_before[unit][0] != sources:
            self._split_before[unit] = sources, list(_split(unit, *sources))
        return self._split_before[unit][1]

    def names_of_values(self) -> list[str]:
        """Return every sensor and covariate that an event names."""
        return list(dict.fromkeys(name for event in self.events() for name in numbers_in(event)))


def has_sensor_values(events: Iterable[Event]) -> bool:
    """Return whether any of these events is a reading with values, and not only with an hour meter."""
    return any(isinstance(event, Reading) and event.values for event in events)


def numbers_in(event: Event) -> Mapping[str, float | None]:
    """Return the values of a reading, or the covariates of a report of the environment."""
    if isinstance(event, Reading):
        return event.values
    return (event.covariates or {}) if isinstance(event, Environment) else {}


def attributes_until(moment: float, events: Iterable[Event]) -> Attributes:
    """Return the attributes that some events had given by a moment."""
    given = (event for event in events if isinstance(event, Install | Environment) and moment_of(event.time) <= moment)
    return {name: value for event in given for name, value in (event.attributes or {}).items()}


class HistoryBuilder:
    """A builder admits events by the journal's rule, and keeps every life.

    If a model is given, an event that the model cannot use is rejected.
    """

    def __init__(self, model: Model | None = None) -> None:
        self._model = model
        self._encoder = Encoder(model) if model else None
        self._store = JournalStore()
        self._rules = Rules()
        self._journals: dict[str, Journal] = {}
        self._archived: dict[str, list[list[Event]]] = {}
        """For each unit, this holds the events of each machine from before the unit's time started again."""
        self.has_timestamps: bool | None = None

    def add(self, event: Event) -> Receipt:
        """Take an event, or raise `EventError`."""
        self._check(event)
        journal = self._journals.get(event.unit) or Journal(self._store, event.unit)
        verdict = admit(event, journal, self._rules, _NOTHING_IS_TO_COME)
        self._journals[event.unit] = journal
        self.has_timestamps = isinstance(event.time, datetime)
        if verdict is Verdict.NEW_COUNT:
            self._archived.setdefault(event.unit, []).append(_of_machine(journal))
        elif verdict is Verdict.UNDO_NEW_COUNT:
            self._archived[event.unit].pop()
        return Receipt(verdict, journal.record(event, verdict, self._rules, _NOTHING_IS_TO_COME))

    def earlier_machines(self, unit: str) -> list[str]:
        """Return the names of a unit's earlier machines, each of which counted its time from the start."""
        return [f"{unit} (machine {number})" for number, _ in enumerate(self._archived.get(unit, ()), 1)]

    def events_by_unit(self) -> dict[str, list[Event]]:
        """Return the events that count, and warn of any that are still set aside."""
        units = {}
        for unit, journal in self._journals.items():
            for name, events in zip(self.earlier_machines(unit), self._archived.get(unit, ()), strict=True):
                units[name] = [structs.replace(event, unit=name) for event in events]
            units[unit] = _of_machine(journal)
            warn_of_withdrawals(Receipt(Verdict.CORRECT_CLOCK, journal.set_aside()))
        return {unit: events for unit, events in units.items() if events}

    def history(self) -> History:
        """Return the history of the events that were added."""
        return History(builder=self)

    def present(self, units: dict[str, list[Event]]) -> Time | None:
        """Return the present time, as these units' events show it."""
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
            if event.unit not in self._journals:
                if not self._model.covers(event.unit):
                    raise uncovered(event.unit, [self._model])
                check_first_time(event.time, self._model.time_unit)
            if self.has_timestamps is None:
                self._encoder.elapsed(event.time, event.time)
                self._rules = rules_for(self._model, is_stamped, math.inf)
            self._encoder.encode(event)


def _of_machine(journal: Journal) -> list[Event]:
    """Return a journal's events without its orders and notes, which tell nothing of a life."""
    return [event for event in journal.standing_events() if not isinstance(event, Order) and not is_paperwork(event)]


def _shows_meter(event: Event) -> bool:
    return isinstance(event, Reading) and event.age is not None


def _split(unit: str, events: list[Event], scale: float, asset: Asset | None, machine: str) -> Iterator[Life]:
    """Yield a unit's lives. What is known of the machine carries over from life to life, until it is retired."""
    starts = [
        i for i, event in enumerate(events) if i == 0 or isinstance(event, Install) or isinstance(events[i - 1], Retire)
    ]
    for start, end in pairwise([*starts, len(events)]):
        if start == 0 or isinstance(events[start - 1], Retire):
            intake = Intake()
            reports: dict[str, Environment] = {}
            attributes = dict(asset.attributes) if asset else {}
        opening = events[start]
        life = [event for event in events[start:end] if not isinstance(event, Retire)]
        ages = _ages(life, intake, scale)
        inherited = [structs.replace(report, time=opening.time) for report in reports.values()]
        first_read = next((event for event in life if isinstance(event, Reading)), opening)
        if not isinstance(opening, Environment) or opening.past is None:
            at_start = attributes | attributes_until(moment_of(first_read.time), life)
            yield Life(unit, start, life, ages, inherited, asset, at_start, machine)
        elif ages[-1] > ages[0]:
            # The life opens with a summary that stands in for events which the journal does not have.
            _log.info("The life of %r up to its next install is left out, since its start is not recorded.", unit)
        if end < len(events):
            attributes |= attributes_until(math.inf, life)
            for event in life:
                if isinstance(event, Environment):
                    key = repr([event.state is None, sorted(event.covariates or ())])
                    reports.pop(key, None)
                    reports[key] = event


def _changes_age(event: Event) -> bool:
    return _shows_meter(event) or (isinstance(event, Environment) and event.running is False)


def _ages(life: Sequence[Event], intake: Intake, scale: float) -> Floats:
    """Return a life's age at each event. Stops and the hour meter count as they do in the service's intake."""
    moments = np.array([moment_of(event.time) for event in life])
    ages = (moments - moments[:1]) / scale
    install = life[0] if life and isinstance(life[0], Install) else None
    age = (install and install.age) or 0.0
    if intake.is_idle and not any(map(_changes_age, life)):
        return ages + age
    gaps = np.diff(ages, prepend=0.0).tolist()
    for position, (event, time) in enumerate(zip(life, (moments / scale).tolist(), strict=True)):
        ran = 0.0 if intake.stop else gaps[position]
        if isinstance(event, Environment) and event.running is not None and (intake.clock or not event.running):
            intake.clock = UsageClock([], "" if event.running else "logged")
        if intake.meter:
            metered(intake, intake.meter, event, time, ran)
            age = intake.meter.last_known_age + intake.since_meter
        else:
            age += ran
        ages[position] = age
        if not intake.meter and isinstance(event, Reading) and event.age is not None:
            day = None if isinstance(event.time, float) else SECONDS_IN["d"] / scale
            intake.meter = HourMeter.first_read(event.age, time, age if install else math.inf, day)
            # The meter's first reading also dates the events before it.
            shown = intake.meter.age
            first = min(ages[0], shown) if install else max(shown - age, 0.0)
            ages[: position + 1] = np.interp(ages[: position + 1], [ages[0], age], [first, shown])
    return np.maximum.accumulate(ages)
