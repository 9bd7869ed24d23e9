"""This module plays a unit's raw events into the service's own fleet, so that no forecast knows the future.

A *moment* here is a point in a unit's life at which a forecast is to be scored. A *capture* is all that the forecast
needs of the unit's state at that point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from monitor.evaluation.moments import Moment
from monitor.events import Environment, Retire
from monitor.fleet.batches import in_batches, in_chunks
from monitor.fleet.capture import Lasting, capture_of, gathered
from monitor.fleet.core import FleetCore
from monitor.fleet.unit import Unit
from monitor.model import Model, defaults
from monitor.predictions import LevelBand
from monitor.recordings.history import History
from monitor.risks.risk import Capture, Outlooks
from monitor.support.compiled import Floats
from monitor.support.errors import EventError, ForecastError
from monitor.support.times import Time, moment_of


class Player:
    """A player feeds each unit's events to a fleet, and can move a unit only forward in time.

    The player lengthens a short horizon, which changes no forecast within that horizon. A history's events have already
    been admitted, so they go to the filter as in a replay of the service's journal.
    """

    def __init__(self, model: Model, recorded: History) -> None:
        horizon = max(defaults.horizon(model), defaults.far_beyond_life(model))
        settings = model.forecast.model_copy(update={"horizon": horizon})
        played = model.model_copy(update={"units": ["*"], "forecast": settings})
        self.fleet = FleetCore([played], lives=math.inf, register=recorded.register)
        self._recorded = recorded
        self._played = dict[str, int]()

    def unit_at(self, name: str, time: Time) -> Unit:
        """Return a unit with its events up to and at a time."""
        events = self._recorded.units[name]
        played = self._played.get(name, 0)
        until = moment_of(time)
        unit = self.fleet.units.get(name)
        while played < len(events) and moment_of(events[played].time) <= until:
            event = events[played]
            played += 1
            if event.__class__ is Retire:
                self.fleet.forget(name)
            elif unit:
                unit.replay_event(unit.state, event)
            else:
                # For example, a fit without this unit may never have seen the event's state.
                with suppress(EventError):
                    self.fleet.accept(event)
            unit = self.fleet.units.get(name)
        self._played[name] = played
        if name not in self.fleet.units:
            self.fleet.accept(Environment(unit=name, time=time))
        return self.fleet.current(name)

    def capture(self, moment: Moment, lasts: Lasting = "briefly") -> tuple[Unit, Capture]:
        """Return the unit at a moment, and its capture."""
        life = moment.run.life
        unit = self.unit_at(life.unit, life.events[moment.position].time)
        later_by = moment.age - float(life.ages[moment.position])
        return unit, capture_of(unit.cohort, unit.state, unit.state.time, later_by, unit.attributes, lasts=lasts)

    def outlooks(self, moments: Sequence[Moment]) -> Iterator[tuple[list[int], Outlooks]]:
        """Forecast moments that are in time order for each unit. Yield batches, each with its moments' places."""
        first = 0
        for chunk in in_chunks(self.capture(moment, "for good") for moment in moments):
            for batch, outlooks in in_batches(chunk):
                if isinstance(outlooks, ForecastError):
                    raise outlooks
                yield [first + place for place in batch.places], outlooks
            first += len(chunk)

    def features(self, moments: Sequence[Moment]) -> tuple[Floats, Floats]:
        """Return the result of `Tracker.features_of` at some moments, which are in time order for each unit."""
        tracked = []
        ages = []
        for moment in moments:
            unit, capture = self.capture(moment)
            assert capture.tracked
            tracked.append(capture.tracked._replace(track=capture.tracked.track.copy()))
            ages.append(capture.facts.age)
        assert unit.cohort.tracker
        return unit.cohort.tracker.features_of(tracked, np.array(ages))

    def band(self, moment: Moment, after: float) -> dict[str, LevelBand]:
        """Return the 90 % bands of a reading that is taken once the unit has run for a further time `after`."""
        unit, capture = self.capture(moment)
        return unit.reporter.risk.bands(gathered(unit.cohort, [capture]), np.array([after]), 0.9, True)
