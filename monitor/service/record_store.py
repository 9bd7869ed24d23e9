"""The latest record of every unit that a service shows. They are large and seldom read, so they stay out of memory."""

from __future__ import annotations

import sqlite3
import threading

from monitor.fleet.snapshot import with_tail
from monitor.service.stored import Stored, Update


class RecordStore:
    """A temporary database, for any thread."""

    def __init__(self, is_in_memory: bool = False) -> None:
        self._lock = threading.Lock()
        self._connection = sqlite3.connect(":memory:" if is_in_memory else "", check_same_thread=False)
        self._connection.executescript(
            "PRAGMA journal_mode = OFF;"
            "CREATE TABLE predictions (unit TEXT PRIMARY KEY, prediction BLOB, tail BLOB);"
            "CREATE TABLE snapshots (unit TEXT PRIMARY KEY, snapshot BLOB)"
        )

    def put(self, unit: str, record: Stored | Update) -> None:
        """In place of what it had."""
        tail = record.tail if isinstance(record, Update) else None
        with self._lock:
            self._connection.execute("REPLACE INTO predictions VALUES (?, ?, ?)", (unit, record.prediction, tail))
            if isinstance(record, Stored):
                self._connection.execute("REPLACE INTO snapshots VALUES (?, ?)", (unit, record.snapshot))

    def prediction(self, unit: str) -> bytes:
        """As JSON. A retired unit's stays, since a request may still be under way."""
        with self._lock:
            return self._connection.execute("SELECT prediction FROM predictions WHERE unit = ?", (unit,)).fetchone()[0]

    def snapshot(self, unit: str) -> bytes:
        """The state that goes with it."""
        query = "SELECT snapshot, tail FROM snapshots JOIN predictions USING (unit) WHERE unit = ?"
        with self._lock:
            snapshot, tail = self._connection.execute(query, (unit,)).fetchone()
        return with_tail(snapshot, tail) if tail else snapshot
