"""This module gathers each unit's readings while the unit ran, beside the conditions that held."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitor.events import Environment, Event, Failure, Inspection, Install, Reading, Repair, SensorChange
from monitor.recordings.history import History, numbers_in
from monitor.support.arrays import Floats, Indices, Mask
from monitor.support.compiled import long_kernel
from monitor.support.times import moment_of


class Record(NamedTuple):
    """A record holds one unit's readings through all its lives. Missing numbers are NaN."""

    times: Floats
    values: Floats
    """The values are indexed by [reading, sensor]."""
    conditions: Floats
    """The conditions are indexed by [reading, condition]."""
    runs: Indices
    """This counts the work and the failures before each reading."""
    may_be_faulty: Mask
    """This marks the readings that may lead up to a fault. An inspection that found nothing clears earlier readings."""

    def part(self, rows: slice | Mask) -> Record:
        """Return some of the readings."""
        return Record._make(array[rows] for array in self)


def records_of(
    history: History, time_unit: str, sensors: Sequence[str], conditions: Sequence[str], may_wear: bool
) -> list[Record]:
    """Return the record of each unit that has readings.

    Unless units `may_wear`, only a fault that an inspection found counts as a fault. A unit learns its offsets again
    after a sensor change, so a new record begins there.
    """
    scale = history.scale(time_unit)
    edge = 2 + len(sensors)
    records = []
    for events in history.units.values():
        rows, may_be_faulty, changes = _rows(events, sensors, conditions, may_wear)
        for start, end in pairwise(sorted({0, *changes, len(rows)})):
            table = np.array(rows[start:end], float)
            runs = table[:, 1].astype(np.intp)
            numbers = table[:, 2:edge].copy(), table[:, edge:].copy()
            records.append(Record(table[:, 0] / scale, *numbers, runs, may_be_faulty[start:end]))
    return records


def usual_intervals(records: Sequence[Record]) -> Floats:
    """Return the median time between the readings of each sensor, or NaN for a sensor with no two readings."""
    intervals = []
    for sensor in range(records[0].values.shape[1]):
        gaps = np.concatenate([np.diff(record.times[~np.isnan(record.values[:, sensor])]) for record in records])
        intervals.append(np.median(gaps[gaps > 0]) if (gaps > 0).any() else np.nan)
    return np.array(intervals)


def in_scans(record: Record, interval: float) -> Record:
    """Return a record in which the tags of one scan, which may each have come as a reading, make one row."""
    values = record.values.copy()
    return record._replace(values=values).part(_join_scans(record.times, values, interval / 2))


@long_kernel
def _join_scans(times: Floats, values: Floats, longest: float) -> Mask:
    """Copy the values of each scan to its last row, and return which rows those are."""
    is_last = np.ones(len(times), np.bool_)
    start = 0
    for row in range(1, len(times)):
        is_new_scan = times[row] - times[start] > longest
        for sensor in range(values.shape[1]):
            is_new_scan |= not (math.isnan(values[row, sensor]) or math.isnan(values[row - 1, sensor]))
        if is_new_scan:
            start = row
            continue
        is_last[row - 1] = False
        for sensor in range(values.shape[1]):
            if math.isnan(values[row, sensor]):
                values[row, sensor] = values[row - 1, sensor]
    return is_last


def _rows(
    events: Sequence[Event], sensors: Sequence[str], conditions: Sequence[str], may_wear: bool
) -> tuple[list[list[float | None]], Mask, list[int]]:
    """Return the rows, which of them may lead up to a fault, and the first row after each sensor change.

    The readings between the finding of a fault and the work on it are left out.
    """
    rows: list[list[float | None]] = []
    changes = []
    may_be_faulty: list[bool] = []
    run = 0
    is_stopped = has_fault = False
    now: dict[str, float | None] = dict.fromkeys(conditions)
    for event in events:
        numbers = numbers_in(event)
        now |= {name: numbers[name] for name in conditions if numbers.get(name) is not None}
        if isinstance(event, Environment) and event.running is not None:
            is_stopped = not event.running
        elif isinstance(event, Failure | Install | Repair):
            run += 1
            has_fault = has_fault and isinstance(event, Failure)
            may_be_faulty += [may_wear] * (len(rows) - len(may_be_faulty))
        elif isinstance(event, SensorChange) and not {*sensors}.isdisjoint(event.signals or sensors):
            changes.append(len(rows))
            has_fault = has_fault and bool(event.signals)  # The fault may lie in another sensor.
        elif isinstance(event, Inspection) and event.found:
            has_fault = has_fault or event.found == "fault"
            may_be_faulty += [has_fault] * (len(rows) - len(may_be_faulty))
        elif isinstance(event, Reading) and not (is_stopped or has_fault):
            rows.append([moment_of(event.time), run, *map(event.values.get, sensors), *now.values()])
    return rows, np.array(may_be_faulty + [may_wear] * (len(rows) - len(may_be_faulty)), bool), changes
