"""The fleet: what `replay`, `serve`, `backtest` and a library user all drive."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from monitor.errors import EventError, InputError, ModelError, excerpt
from monitor.events import Event, Retire, parse_event
from monitor.fleet import snapshot
from monitor.fleet.cohort import Cohort, Member
from monitor.fleet.schedule import Schedule, encode_schedule
from monitor.forecast.distribution import LifeDistribution
from monitor.forecast.future import Change
from monitor.forecast.new_unit import NewUnit
from monitor.model import Model
from monitor.posterior.encoding import Encoder
from monitor.predictions import LevelBand, Prediction


class Fleet:
    """Machines and what is known of each. A unit takes the first model whose `units` match its name.

    >>> from monitor.model import validate_model
    >>> wear = {"threshold": 10, "initial": 0, "rate": {"mean": 1, "sd": 0.2}, "diffusion": 0.1}
    >>> fleet = Fleet(validate_model({"format": 1, "name": "pump", "time_unit": "d", "signals": {"wear": wear}}))
    >>> fleet.apply({"type": "install", "unit": "p7", "time": 0})
    >>> fleet.apply({"type": "reading", "unit": "p7", "time": 4, "values": {"wear": 5.0}})
    >>> round(fleet.predict("p7").remaining_life.median, 1)
    4.0

    A fleet is for one thread at a time.
    """

    def __init__(self, *models: Model) -> None:
        if not models:
            raise ModelError("a fleet needs at least one model")
        self._cohorts = [Cohort(model) for model in models]
        self._members: dict[str, Member] = {}

    def __iter__(self) -> Iterator[str]:
        """The units' names, in the order in which they first came."""
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __contains__(self, unit: object) -> bool:
        return unit in self._members

    def apply(self, event: Event | Mapping[str, Any] | str | bytes) -> None:
        """Learn from an event, which may be a mapping or JSON. A bad one raises `EventError` and changes nothing."""
        if not isinstance(event, Event):
            event = parse_event(event)
        member = self._members.get(event.unit)
        if isinstance(event, Retire):
            if member:
                member.cohort.encoder.elapsed(member.time, event.time)
            self._forget(event.unit)
        elif member:
            member.cohort.accept(member, event)
        else:
            member = self._cohort_for(event.unit).admit(event.time)
            try:
                member.cohort.accept(member, event)
            except EventError:
                member.cohort.release(member)
                raise
            self._members[event.unit] = member

    def predict(self, unit: str, schedule: Schedule | None = None) -> Prediction:
        """A unit's prediction, as of its last event.

        The environment goes on switching at random, unless a schedule says what it will do: a list such as
        `[{"time": "2026-03-09T06:00:00Z", "state": "slow"}]`. An empty one keeps the present conditions.
        """
        member = self._member(unit)
        cohort, units = member.cohort, member.cohort.units
        outlook = cohort.forecaster.outlook(units, member.slot, _changes(member, schedule))
        return cohort.reporter.prediction(unit, member.time, member.sequence, units, member.slot, outlook)

    def life(self, unit: str, schedule: Schedule | None = None) -> LifeDistribution:
        """The whole distribution that a prediction summarises."""
        member = self._member(unit)
        return member.cohort.forecaster.outlook(member.cohort.units, member.slot, _changes(member, schedule)).life

    def levels(
        self,
        unit: str,
        after: Sequence[float],
        schedule: Schedule | None = None,
        coverage: float = 0.9,
        noise: bool = False,
    ) -> dict[str, LevelBand]:
        """Where each signal will stand, at these times after the unit's last event (Fang and Pan, eq. 9).

        With `noise`, the band is that of a reading taken then.
        """
        member, times = self._member(unit), np.array(after, dtype=np.float64)
        if not (len(times) and np.isfinite(times).all() and (np.diff(times, prepend=0) >= 0).all()):
            raise InputError("after should list times from 0 up, in rising order")
        if not 0 < coverage < 1:
            raise InputError(f"coverage should lie between 0 and 1, not {coverage}")
        cohort = member.cohort
        levels = cohort.forecaster.levels(cohort.units, member.slot, times, coverage, noise, _changes(member, schedule))
        return cohort.reporter.bands(times, levels)

    def snapshot(self, unit: str) -> bytes:
        """All that is known of a unit, in a form that later versions can restore."""
        return snapshot.dump(unit, self._member(unit))

    def restore(self, state: bytes) -> str:
        """Put a unit back as a snapshot has it, and return its name."""
        header = snapshot.read_header(state)
        member = snapshot.load(state, header, self._cohort_for(header["unit"]))
        self._forget(header["unit"])
        self._members[header["unit"]] = member
        return header["unit"]

    def _forget(self, unit: str) -> None:
        if member := self._members.pop(unit, None):
            member.cohort.release(member)

    def _member(self, unit: str) -> Member:
        if unit not in self._members:
            raise KeyError(f"the fleet has no unit {unit!r}")
        return self._members[unit]

    def _cohort_for(self, unit: str) -> Cohort:
        for cohort in self._cohorts:
            if cohort.model.covers(unit):
                return cohort
        patterns = ", ".join(pattern for cohort in self._cohorts for pattern in cohort.model.units)
        raise EventError(f"no model covers the unit {excerpt(unit)}; their units are {patterns}")


def new_unit_life(model: Model, schedule: Schedule | None = None) -> LifeDistribution:
    """The life of a unit with no readings yet (Fang and Pan, eq. 13). A schedule's times are ages."""
    unit = NewUnit(model)
    changes = None if schedule is None else encode_schedule(schedule, Encoder(model), 0.0)
    return unit.forecaster.outlook(unit.units, 0, changes).life


def _changes(member: Member, schedule: Schedule | None) -> list[Change] | None:
    return None if schedule is None else encode_schedule(schedule, member.cohort.encoder, member.time)
