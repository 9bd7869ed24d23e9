"""This module holds the latest record of every unit that a service shows.

A *record* holds a unit's prediction and a snapshot of its state. An *update* holds a newer prediction and the *tail*,
which is the events that have been appended since that snapshot.

The records are large and seldom read, so they stay out of memory.
"""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Sequence

from monitor.fleet.snapshot import with_tail
from monitor.journal.rows import LARGE_PAGES, replace_rows
from monitor.service.stored import Stored, Update


class RecordStore:
    """This store keeps the records in a temporary database, which any thread may use."""

    def __init__(self, is_in_memory: bool = False) -> None:
        self._lock = threading.Lock()
        self._connection = sqlite3.connect(":memory:" if is_in_memory else "", check_same_thread=False)
        self._connection.execute(LARGE_PAGES)
        self._connection.executescript(
            "PRAGMA journal_mode = OFF;"
            "CREATE TABLE predictions (unit TEXT PRIMARY KEY, prediction BLOB, tail BLOB);"
            "CREATE TABLE snapshots (unit TEXT PRIMARY KEY, snapshot BLOB)"
        )

    def put(self, records: Sequence[tuple[str, Stored | Update]]) -> None:
        """Keep these records and updates in place of what their units had."""
        predictions = [
            (unit, record.prediction, record.tail if isinstance(record, Update) else None) for unit, record in records
        ]
        snapshots = [(unit, record.snapshot) for unit, record in records if isinstance(record, Stored)]
        with self._lock:
            replace_rows(self._connection, "predictions", predictions)
            replace_rows(self._connection, "snapshots", snapshots)

    def line(self, unit: str) -> bytes:
        """Return a unit's prediction as JSON.

        A retired unit's prediction stays, since a request may still be under way.
        """
        with self._lock:
            return self._connection.execute("SELECT prediction FROM predictions WHERE unit = ?", (unit,)).fetchone()[0]

    def snapshot(self, unit: str) -> bytes:
        """Return the state that goes with a unit's prediction."""
        query = "SELECT snapshot, tail FROM snapshots JOIN predictions USING (unit) WHERE unit = ?"
        with self._lock:
            snapshot, tail = self._connection.execute(query, (unit,)).fetchone()
        return with_tail(snapshot, tail) if tail else snapshot
