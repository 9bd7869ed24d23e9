"""The fleet: what `replay`, `serve`, `backtest` and a library user all drive."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from monitor.errors import EventError, InputError, ModelError, excerpt
from monitor.events import Event, Retire, format_time, parse_event
from monitor.fleet import snapshot
from monitor.fleet.cohort import Cohort, Posterior
from monitor.fleet.schedule import Schedule, encode_schedule
from monitor.fleet.shortcut import take_plain_reading
from monitor.fleet.timeline import APPLIED, TOO_FAR_AHEAD, Receipt, Timeline
from monitor.forecast.distribution import LifeDistribution
from monitor.forecast.future import Change
from monitor.forecast.new_unit import NewUnit
from monitor.model import Model
from monitor.posterior.encoding import Encoder
from monitor.predictions import LevelBand, Prediction

_log = logging.getLogger(__name__)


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
        self._timelines: dict[str, Timeline] = {}

    def __iter__(self) -> Iterator[str]:
        """The units' names, in the order in which they first came."""
        return iter(self._timelines)

    def __len__(self) -> int:
        return len(self._timelines)

    def __contains__(self, unit: object) -> bool:
        return unit in self._timelines

    def apply(self, event: Event | Mapping[str, Any] | str | bytes) -> None:
        """Learn from an event, which may be a mapping or JSON. An exact duplicate is ignored.

        A bad event raises `EventError` and changes nothing.
        """
        if isinstance(event, str | bytes) and take_plain_reading(self._timelines, event):
            return
        for wrong in self._accept(event if isinstance(event, Event) else parse_event(event)).withdrawn:
            _log.warning(
                "The %s of %r at %s is withdrawn: %s", wrong.type, wrong.unit, format_time(wrong.time), TOO_FAR_AHEAD
            )

    def predict(self, unit: str, schedule: Schedule | None = None) -> Prediction:
        """A unit's prediction, as of its last event.

        The environment goes on switching at random, unless a schedule says what it will do: a list such as
        `[{"time": "2026-03-09T06:00:00Z", "state": "slow"}]`. An empty one keeps the present conditions.
        """
        return Prediction.model_validate(self._report(unit, schedule))

    def life(self, unit: str, schedule: Schedule | None = None) -> LifeDistribution:
        """The whole distribution that a prediction summarises."""
        current = self._timeline(unit).current
        return current.cohort.forecaster.outlook(current.cohort.units, current.slot, _changes(current, schedule)).life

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
        current, times = self._timeline(unit).current, np.array(after, dtype=np.float64)
        if not (len(times) and np.isfinite(times).all() and (np.diff(times, prepend=0) >= 0).all()):
            raise InputError("after should list times from 0 up, in rising order")
        if not 0 < coverage < 1:
            raise InputError(f"coverage should lie between 0 and 1, not {coverage}")
        cohort, changes = current.cohort, _changes(current, schedule)
        return cohort.reporter.bands(
            times, cohort.forecaster.levels(cohort.units, current.slot, times, coverage, noise, changes)
        )

    def snapshot(self, unit: str) -> bytes:
        """All that is known of a unit, in a form that later versions can restore."""
        return snapshot.dump(unit, self._timeline(unit))

    def restore(self, state: bytes) -> str:
        """Put a unit back as a snapshot has it, and return its name."""
        header = snapshot.read_header(state)
        timeline = snapshot.load(state, header, self._cohort_for(header["unit"]))
        self._forget(header["unit"])
        self._timelines[header["unit"]] = timeline
        return header["unit"]

    def _accept(self, event: Event) -> Receipt:
        timeline = self._timelines.get(event.unit)
        if isinstance(event, Retire):
            if timeline:
                timeline.cohort.encoder.elapsed(timeline.current.time, event.time)
            self._forget(event.unit)
            return APPLIED
        if timeline:
            return timeline.accept(event)
        timeline = Timeline(self._cohort_for(event.unit).admit(event.time))
        try:
            timeline.accept(event)
        except EventError:
            timeline.release()
            raise
        self._timelines[event.unit] = timeline
        return APPLIED

    def _report(self, unit: str, schedule: Schedule | None = None) -> dict[str, Any]:
        timeline = self._timeline(unit)
        current, cohort, units = timeline.current, timeline.cohort, timeline.cohort.units
        outlook = cohort.forecaster.outlook(units, current.slot, _changes(current, schedule))
        return cohort.reporter.prediction(unit, current.time, timeline.sequence, units, current.slot, outlook)

    def _forget(self, unit: str) -> None:
        if timeline := self._timelines.pop(unit, None):
            timeline.release()

    def _timeline(self, unit: str) -> Timeline:
        if unit not in self._timelines:
            raise KeyError(f"the fleet has no unit {unit!r}")
        return self._timelines[unit]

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


def _changes(current: Posterior, schedule: Schedule | None) -> list[Change] | None:
    return None if schedule is None else encode_schedule(schedule, current.cohort.encoder, current.time)
