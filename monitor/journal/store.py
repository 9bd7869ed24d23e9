"""The journals' records in SQLite: blocks of events, and the checkpoints that stand before blocks.

docs/reference/stored-formats.md gives the layout.
"""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import cramjam

from monitor.errors import StateError

FORMAT = 2
FIRST_BLOCK = -math.inf
"""The start of a unit's first block, so that an event from before all the others has a block to go in."""
CREATE_TABLE = (
    "CREATE TABLE IF NOT EXISTS journal"
    " (unit TEXT NOT NULL, start REAL NOT NULL, part INTEGER NOT NULL, value BLOB NOT NULL,"
    " PRIMARY KEY (unit, start, part))"
)

_CHECKPOINT = -1
"""The part number of a block's checkpoint. Its events are in the parts from 0 up."""
_PLAIN, _ZSTANDARD = bytes([FORMAT, 0]), bytes([FORMAT, 1])
_LEAST_COMPRESSED = 400
"""Bytes. A shorter value gains too little."""


class Key(NamedTuple):
    """Identifies a record. A block holds the events from its `start` up to the next block's."""

    unit: str
    start: float
    part: int


class JournalStore:
    """Reads and writes within the connection's transaction, which its owner ends.

    With no connection it uses a temporary database. SQLite keeps 2 MB of that in memory, and the rest in a file
    that it deletes. With `logs_changes`, every write also goes into `changes`, for a changelog topic.
    """

    def __init__(self, connection: sqlite3.Connection | None = None, logs_changes: bool = False) -> None:
        self._given, self._logs_changes = connection, logs_changes
        self.changes: dict[Key, bytes | None] = {}
        """None for a record that was deleted."""
        self.bytes_written = 0

    @cached_property
    def connection(self) -> sqlite3.Connection:
        """The database. A temporary one is made when first needed, since most fleets in a backtest never write."""
        connection = self._given or sqlite3.connect("", check_same_thread=False)
        connection.execute(CREATE_TABLE)
        return connection

    def units(self) -> list[str]:
        """The units that have any record."""
        return [unit for (unit,) in self.connection.execute("SELECT DISTINCT unit FROM journal")]

    def size(self, unit: str) -> int:
        """Of a unit's records, in bytes."""
        return self.connection.execute("SELECT total(length(value)) FROM journal WHERE unit = ?", (unit,)).fetchone()[0]

    def block_around(self, unit: str, moment: float) -> tuple[float, float]:
        """The start and the end of the block in which a moment lies."""
        start, end = self.connection.execute(
            "SELECT (SELECT max(start) FROM journal WHERE unit = ?1 AND start <= ?2),"
            " (SELECT min(start) FROM journal WHERE unit = ?1 AND start > max(?2, ?3))",
            (unit, moment, FIRST_BLOCK),
        ).fetchone()
        return FIRST_BLOCK if start is None else start, math.inf if end is None else end

    def block_starts(self, unit: str, after: float) -> list[float]:
        """The starts of the blocks that follow the one starting at `after`."""
        query = "SELECT start FROM journal WHERE unit = ? AND start > ? AND part = 0 ORDER BY start"
        return [start for (start,) in self.connection.execute(query, (unit, after))]

    def read_block(self, unit: str, start: float) -> bytes:
        """A block's events, as JSON Lines."""
        query = "SELECT value FROM journal WHERE unit = ? AND start = ? AND part >= 0 ORDER BY part"
        return b"".join([_unpacked(value) for (value,) in self.connection.execute(query, (unit, start))])

    def read_last_lines(self, unit: str, start: float, count: int) -> list[bytes]:
        """A block's last events. Every part has at least one."""
        query = "SELECT value FROM journal WHERE unit = ? AND start = ? AND part >= 0 ORDER BY part DESC LIMIT ?"
        parts = self.connection.execute(query, (unit, start, count)).fetchall()
        return b"".join([_unpacked(value) for (value,) in reversed(parts)]).splitlines()[-count:]

    def write_part(self, unit: str, start: float, part: int, lines: bytes) -> None:
        """Add events to the end of a block, without writing its earlier ones again."""
        self._put(Key(unit, start, part), lines)

    def write_block(self, unit: str, start: float, lines: bytes) -> None:
        """Replace all of a block's parts by one."""
        self._delete(unit, "start = ? AND part > 0", start)
        self._put(Key(unit, start, 0), lines)

    def delete_blocks(self, unit: str, start: float = FIRST_BLOCK, end: float = math.inf) -> None:
        """Delete the blocks, with their checkpoints, that start from `start` up to but not at `end`."""
        self._delete(unit, "start >= ? AND start < ?", start, end)

    def read_checkpoint(self, unit: str, moment: float) -> tuple[float, bytes | None]:
        """The last block that starts by a moment and has a checkpoint; or else the first block, and None."""
        found = self.connection.execute(
            "SELECT start, value FROM journal WHERE unit = ? AND start <= ? AND part = ? ORDER BY start DESC LIMIT 1",
            (unit, moment, _CHECKPOINT),
        ).fetchone()
        return (found[0], _unpacked(found[1])) if found else (FIRST_BLOCK, None)

    def write_checkpoint(self, unit: str, start: float, state: bytes) -> None:
        """Keep a unit's state from just before a block."""
        self._put(Key(unit, start, _CHECKPOINT), state)

    def delete_checkpoints(self, unit: str, after: float) -> None:
        """Delete the checkpoints of the blocks that start after a moment."""
        self._delete(unit, "start > ? AND part = ?", after, _CHECKPOINT)

    def load(self, records: Iterable[tuple[Key, bytes | None]]) -> None:
        """Take in a changelog's records, oldest first."""
        latest = dict(records)
        for value in filter(None, latest.values()):
            _check_format(value)
        self.connection.executemany(
            "DELETE FROM journal WHERE unit = ? AND start = ? AND part = ?",
            [key for key, value in latest.items() if not value],
        )
        self.connection.executemany(
            "REPLACE INTO journal VALUES (?, ?, ?, ?)", [(*key, value) for key, value in latest.items() if value]
        )

    def _put(self, key: Key, content: bytes) -> None:
        if len(content) < _LEAST_COMPRESSED:
            value = _PLAIN + content
        else:
            value = _ZSTANDARD + bytes(cramjam.zstd.compress(content, level=1))
        self.connection.execute("REPLACE INTO journal VALUES (?, ?, ?, ?)", (*key, value))
        self.bytes_written += len(value)
        if self._logs_changes:
            self.changes[key] = value

    def _delete(self, unit: str, condition: str, *arguments: float) -> None:
        where = f"FROM journal WHERE unit = ? AND {condition}"
        if self._logs_changes:
            for key in self.connection.execute(f"SELECT unit, start, part {where}", (unit, *arguments)):
                self.changes[Key(*key)] = None
        self.connection.execute(f"DELETE {where}", (unit, *arguments))


def _unpacked(value: bytes) -> bytes:
    if value.startswith(_PLAIN):
        return value[2:]
    _check_format(value)
    try:
        return bytes(cramjam.zstd.decompress(value[2:]))
    except cramjam.DecompressionError:
        raise StateError("a record of the journal is damaged") from None


def _check_format(value: bytes) -> None:
    if not value.startswith((_PLAIN, _ZSTANDARD)):
        raise StateError(f"a record of the journal has format {value[0]}; upgrade condition-monitor to read it")
