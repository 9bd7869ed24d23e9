"""Each unit's readings while it ran, beside the conditions that held."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.events import SECONDS_IN, Environment, Event, Failure, Install, Reading, Repair
from monitor.recordings.history import History
from monitor.support.compiled import Floats
from monitor.support.times import moment_of


class Record(NamedTuple):
    """One unit's, through all its lives. Missing numbers are NaN."""

    unit: str
    times: Floats
    values: Floats
    """[reading, sensor]"""
    conditions: Floats
    """[reading, condition]"""
    runs: NDArray[np.intp]
    """Each reading's count of the work and failures before it."""

    def part(self, rows: slice) -> Record:
        """Some of the readings."""
        return Record(self.unit, self.times[rows], self.values[rows], self.conditions[rows], self.runs[rows])


def records_of(history: History, time_unit: str, sensors: Sequence[str], conditions: Sequence[str]) -> list[Record]:
    """Of the units that have readings."""
    scale = SECONDS_IN[time_unit] if history.has_timestamps else 1.0
    records = []
    for unit, events in history.units.items():
        if rows := _rows(events, sensors, conditions):
            table, edge = np.array(rows, float), 2 + len(sensors)
            values, numbers = table[:, 2:edge].copy(), table[:, edge:].copy()
            records.append(Record(unit, table[:, 0] / scale, values, numbers, table[:, 1].astype(np.intp)))
    return records


def _rows(events: Sequence[Event], sensors: Sequence[str], conditions: Sequence[str]) -> list[list[float | None]]:
    rows, run, is_stopped = list[list[float | None]](), 0, False
    now: dict[str, float | None] = dict.fromkeys(conditions)
    for event in events:
        if isinstance(event, Reading | Environment):
            numbers = event.values if isinstance(event, Reading) else event.covariates or {}
            now |= {name: numbers[name] for name in conditions if numbers.get(name) is not None}
        if isinstance(event, Environment) and event.running is not None:
            is_stopped = not event.running
        elif isinstance(event, Failure | Install | Repair):
            run += 1
        elif isinstance(event, Reading) and not is_stopped:
            rows.append([moment_of(event.time), run, *map(event.values.get, sensors), *now.values()])
    return rows
