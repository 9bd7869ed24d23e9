"""This module replays a unit's present life from its journal, to show the readings and the forecasts that followed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import IO

import numpy as np

from monitor.events import Environment, Event, Install, Reading, Repair, Retire, is_paperwork, parse_lines
from monitor.fleet.core import FleetCore
from monitor.fleet.unit import Unit
from monitor.intake.normal.describing import sensor_states
from monitor.journal.standing import standing
from monitor.model.limits import channel_limits
from monitor.model.parts import leaves_of
from monitor.plots.unit import Past
from monitor.posterior.state import READINGS, STATE
from monitor.support.errors import EventError, ForecastError
from monitor.support.times import moment_of

_FORECASTS = 30
"""A life is drawn with this many past forecasts."""
_INDEX_POINTS = 600
"""A health index has no readings of its own, so it is taken from the filter at this many times in a life."""


class UnitHistory:
    """This class takes a unit's journal a chunk at a time, and keeps it in a temporary file so as to save memory."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._sizes = list[int]()
        self._start: float | None = None
        self._end = -math.inf
        self._has_whole_life = True
        self._count = 0
        self._of_retired_machines = 0
        """This many of the journal's first events belong to machines that were retired."""

    def add(self, chunk: bytes) -> None:
        """Take the journal's next blocks."""
        self._sizes.append(self._spool.write(chunk))
        for event in standing(parse_lines(chunk)):
            self._count += 1
            if isinstance(event, Retire):
                self._of_retired_machines = self._count
                self._start = None
            if is_paperwork(event) or isinstance(event, Retire):
                continue
            self._end = moment_of(event.time)
            if (isinstance(event, Install) and not event.component) or self._start is None:
                self._start = self._end
                self._has_whole_life = not (isinstance(event, Environment) and event.past is not None)

    def replay(self, fleet: FleetCore, name: str) -> Past:
        """Replay the life under the present model, so that its forecasts follow a late event or a retraction too."""
        start = self._start or 0.0
        leaves = leaves_of(fleet.cohort_for(name).model)
        past = Past(start, self._end)
        length = self._end - start
        drawn = {sensor for leaf in leaves for sensor, signal in leaf.signals.items() if not signal.sensors}
        drawn |= {sensor for leaf in leaves for sensor in leaf.factor_sensors}
        limits = {sensor: limit for leaf in leaves for sensor, limit in channel_limits(leaf).items()}
        needs_filter = any(leaf.states or not leaf.signals.keys() <= drawn for leaf in leaves)
        watcher = fleet.cohort_for(name).watcher
        watch = watcher.new_watch() if watcher else None
        look_due = start
        forecast_due = start
        try:
            for event in islice(self._events(), self._of_retired_machines, None):
                moment = moment_of(event.time)
                # The unit's own prediction reports these errors.
                with suppress(EventError, ForecastError):
                    fleet.accept(event)
                    corrected = watcher.see(watch, event) if watcher and watch else event
                    if isinstance(event, Repair | Install) and moment > start:
                        past.work.append(event)
                    if not isinstance(event, Reading) or moment < start:
                        continue
                    if watcher and watch:
                        past.add_expected(moment, sensor_states(watcher, watch), event.values)
                    assert isinstance(corrected, Reading)
                    for sensor in drawn & corrected.values.keys():
                        value = corrected.values[sensor]
                        # A fault code would flatten the rest of the chart.
                        if value is not None and (sensor not in limits or limits[sensor].is_valid(value)):
                            past.add_reading(sensor, moment, value)
                    if moment >= look_due and needs_filter:
                        look_due = min(moment + length / _INDEX_POINTS, self._end)
                        _look_at_filter(fleet.current(name), moment, past)
                    if moment >= forecast_due and self._has_whole_life and not leaves[0].knows_no_life:
                        forecast_due = min(moment + length / _FORECASTS, self._end)
                        unit = fleet.current(name)
                        capture = unit.capture()
                        lives = unit.outlooks(capture).on_the_calendar([capture.duty]).lives
                        past.forecasts.append([moment, *lives.quantiles(np.array([[0.05, 0.5, 0.95]]))[0]])
        finally:
            fleet.forget(name)
        return past

    def _events(self) -> Iterator[Event]:
        self._spool.seek(0)
        for size in self._sizes:
            yield from standing(parse_lines(self._spool.read(size)))


def _look_at_filter(unit: Unit, moment: float, past: Past) -> None:
    for cohort, leaf in unit.cohort.leaves(unit.state):
        units, slot = cohort.present(leaf)
        if (last := int(units.lives[slot]["trail_length"]) - 1) < 0:
            continue
        for j, (name, signal) in enumerate(cohort.model.signals.items()):
            past.states.setdefault(name, []).append((moment, int(units.trail_marks[slot, last, STATE])))
            if signal.sensors:
                past.add_reading(name, moment, float(signal.as_reading(float(units.trail[slot, last, READINGS + j]))))
