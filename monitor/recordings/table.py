"""Recordings with one row for each unit and time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import chain, islice
from typing import Any

from monitor.errors import EventError, InputError
from monitor.events import Event, Failure, parse_event
from monitor.model import Model
from monitor.recordings import cells
from monitor.recordings.columns import Columns, find_columns
from monitor.recordings.delimited import Row
from monitor.recordings.entries import Entry
from monitor.recordings.layout import Layout

_SAMPLE = 200


def read_table(rows: Iterator[Row], name: str, layout: Layout, models: Sequence[Model]) -> Iterator[Entry]:
    """An entry for each row after the header."""
    _, header = next(rows, (0, []))
    if not header:
        return
    sample = list(islice(rows, _SAMPLE if not models else 0))
    try:
        columns = find_columns(header, [row for _, row in sample], layout, models)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    for line, row in chain(sample, rows):
        try:
            if row != header:  # exports joined end to end repeat it
                yield Entry(name, line, _events(row, header, columns))
        except EventError as error:
            yield Entry(name, line, (), str(error))


def with_failures(entries: Iterator[Entry]) -> Iterator[Entry]:
    """The entries, and then a failure at the last time of each unit that had none there."""
    last: dict[str, tuple[Entry, float | datetime]] = {}
    for entry in entries:
        yield entry
        for event in entry.events:
            last[event.unit] = entry, event.time
            if event.type in ("failure", "retire"):
                del last[event.unit]
    for unit, (entry, time) in last.items():
        yield entry._replace(events=[Failure(unit=unit, time=time)])


def _events(row: list[str], header: list[str], columns: Columns) -> list[Event]:
    """A row's environment holds from its time on, and its reading follows its repair."""
    if any(row[len(header) :]):
        raise EventError(f"the row has {len(row)} cells, but the header has {len(header)}")
    row = row + [""] * (len(header) - len(row))
    if not row[columns.unit]:
        raise EventError(f"{header[columns.unit]} is missing")
    state = None if columns.state is None or not row[columns.state] else row[columns.state]
    covariates, values = _numbers(row, header, columns.covariates), _numbers(row, header, columns.signals)

    bodies: list[dict[str, Any]] = []
    if state or covariates:
        bodies.append({"type": "environment", "state": state, "covariates": covariates or None})
    if columns.repairs is not None and cells.flag(row[columns.repairs], header[columns.repairs]):
        bodies.append({"type": "repair"})
    if values or not bodies:
        bodies.append({"type": "reading", "values": values})
    shared = {"unit": row[columns.unit], "time": cells.time(row[columns.time], header[columns.time])}
    return [parse_event(body | shared) for body in bodies]


def _numbers(row: list[str], header: list[str], positions: dict[str, int]) -> dict[str, float]:
    values = {name: cells.number(row[position], header[position]) for name, position in positions.items()}
    return {name: value for name, value in values.items() if value is not None}
