"""This module finds a unit's events by their id.

The index is a temporary table, which is filled from a unit's journal when first needed. The index only says where to
look. An event that came with no id is indexed only if it is an order. Other such events are found by their time.

A *moment* is an event's time as a float.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from monitor.events import Event, id_of, parse_lines
from monitor.journal.log import EventLog
from monitor.support.times import moment_of

_CREATE = (
    "CREATE TEMP TABLE IF NOT EXISTS ids (unit TEXT, id TEXT, moment REAL, PRIMARY KEY (unit, id, moment))"
    " WITHOUT ROWID"
)


def index_all(log: EventLog) -> None:
    """Index a unit's whole journal afresh."""
    log.store.connection.execute(_CREATE)
    log.store.connection.execute("DELETE FROM ids WHERE unit = ?", (log.unit,))
    for _, block in log.texts():
        if b'"id":' in block or b'"type":"order"' in block:
            index(log, parse_lines(block))


def index(log: EventLog, events: Iterable[Event]) -> None:
    """Add some of a unit's events to the index."""
    rows = [(log.unit, id_of(event), moment_of(event.time)) for event in events if event.id or event.type == "order"]
    if rows:
        log.store.connection.executemany("INSERT OR IGNORE INTO ids VALUES (?, ?, ?)", rows)


def moments_of(log: EventLog, name: str, until: float) -> Iterator[float]:
    """Yield the moments up to `until` at which an event may have this id, newest first."""
    query = "SELECT max(moment) FROM ids WHERE unit = ? AND id = ? AND moment <= ?"
    while (moment := log.store.connection.execute(query, (log.unit, name, until)).fetchone()[0]) is not None:
        yield moment
        until = math.nextafter(moment, -math.inf)
