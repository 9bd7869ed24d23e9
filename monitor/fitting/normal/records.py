"""Each unit's readings while it ran, beside the conditions that held."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.events import Environment, Event, Failure, Install, Reading, Repair
from monitor.recordings.history import History, numbers_in
from monitor.support.arrays import Floats, Indices
from monitor.support.times import moment_of


class Record(NamedTuple):
    """One unit's readings through all its lives. Missing numbers are NaN."""

    times: Floats
    values: Floats
    """[reading, sensor]"""
    conditions: Floats
    """[reading, condition]"""
    runs: Indices
    """This counts the work and the failures before each reading."""

    def part(self, rows: slice) -> Record:
        """Return some of the readings."""
        return Record(self.times[rows], self.values[rows], self.conditions[rows], self.runs[rows])


def records_of(history: History, time_unit: str, sensors: Sequence[str], conditions: Sequence[str]) -> list[Record]:
    """Return the record of each unit that has readings."""
    scale = history.scale(time_unit)
    records = []
    for events in history.units.values():
        if rows := _rows(events, sensors, conditions):
            table = np.array(rows, float)
            edge = 2 + len(sensors)
            values = table[:, 2:edge].copy()
            numbers = table[:, edge:].copy()
            records.append(Record(table[:, 0] / scale, values, numbers, table[:, 1].astype(np.intp)))
    return records


def _rows(events: Sequence[Event], sensors: Sequence[str], conditions: Sequence[str]) -> list[list[float | None]]:
    rows = []
    run = 0
    is_stopped = False
    now: dict[str, float | None] = dict.fromkeys(conditions)
    for event in events:
        numbers = numbers_in(event)
        now |= {name: numbers[name] for name in conditions if numbers.get(name) is not None}
        if isinstance(event, Environment) and event.running is not None:
            is_stopped = not event.running
        elif isinstance(event, Failure | Install | Repair):
            run += 1
        elif isinstance(event, Reading) and not is_stopped:
            rows.append([moment_of(event.time), run, *map(event.values.get, sensors), *now.values()])
    return rows
