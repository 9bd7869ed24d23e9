"""This module keeps the journals' records in SQLite: blocks of events, and the checkpoints that stand before blocks.

docs/reference/stored-formats.md gives the layout.
"""

from __future__ import annotations

import math
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import cramjam

from monitor.events import INVALID_DATA, parse_lines
from monitor.journal.rows import replace_rows
from monitor.support.errors import DamageError, StateError

FORMAT = 3
"""A record of format 2 has no checksum."""
FIRST_BLOCK = -math.inf
"""A unit's first block starts here, so that an event from before all the others has a block to go in."""
CREATE_TABLE = (
    "CREATE TABLE IF NOT EXISTS journal"
    " (unit TEXT NOT NULL, start REAL NOT NULL, part INTEGER NOT NULL, value BLOB NOT NULL,"
    " PRIMARY KEY (unit, start, part))"
)

_CHECKPOINT = -1
"""This is the part number of a block's checkpoint. The block's events are in the parts from 0 up.

The parts below the checkpoint's hold archives, which are numbered from 1: archive n has the part -1 - n.
"""
_PLAIN = 0
_ZSTANDARD = 1
_CHECKSUM_BYTES = 4
_LEAST_COMPRESSED = 400
"""A value of fewer bytes gains too little from compression."""


class Key(NamedTuple):
    """A key identifies a record. A block holds the events from its `start` up to the next block's start."""

    unit: str
    start: float
    part: int


class JournalStore:
    """A store reads and writes within its connection's transaction, which the connection's owner ends.

    With no connection, the store uses a temporary database. SQLite keeps 2 MB of that database in memory, and the rest
    in a file that it deletes. With `logs_changes`, every write also goes into `changes`, for a changelog topic.
    """

    def __init__(self, connection: sqlite3.Connection | None = None, logs_changes: bool = False) -> None:
        self._given = connection
        self._logs_changes = logs_changes
        self.changes: dict[Key, bytes | None] = {}
        """A record that was deleted has the value None here."""
        self.bytes_written = 0
        self._may_wait = False
        self._waiting: list[tuple[object, ...]] = []
        self.damaged: set[str] = set()
        """These units have a damaged record."""

    @property
    def connection(self) -> sqlite3.Connection:
        """Return the database, with all that has been written."""
        self._write_waiting()
        return self._database

    @contextmanager
    def writing_together(self) -> Iterator[None]:
        """Send the records that are written within this context to the database in few statements."""
        self._may_wait = True
        try:
            yield
        finally:
            self._may_wait = False
            self._write_waiting()

    def _write_waiting(self) -> None:
        if self._waiting:
            waiting = self._waiting
            self._waiting = []
            replace_rows(self._database, "journal", waiting)

    @cached_property
    def _database(self) -> sqlite3.Connection:
        """Open the database.

        A temporary database is made only when needed, as most fleets in a backtest never write.
        """
        connection = self._given or sqlite3.connect("", check_same_thread=False)
        connection.execute(CREATE_TABLE)
        return connection

    def units(self) -> list[str]:
        """Return the units that have any record."""
        return [unit for (unit,) in self.connection.execute("SELECT DISTINCT unit FROM journal")]

    def size(self, unit: str) -> int:
        """Return the bytes that a unit's blocks and checkpoints take."""
        query = "SELECT total(length(value)) FROM journal WHERE unit = ? AND part >= ?"
        return self.connection.execute(query, (unit, _CHECKPOINT)).fetchone()[0]

    def block_around(self, unit: str, moment: float) -> tuple[float, float]:
        """Return the start and the end of the block in which a moment lies."""
        start, end = self.connection.execute(
            "SELECT (SELECT max(start) FROM journal WHERE unit = ?1 AND start <= ?2 AND part >= ?4),"
            " (SELECT min(start) FROM journal WHERE unit = ?1 AND start > max(?2, ?3) AND part >= ?4)",
            (unit, moment, FIRST_BLOCK, _CHECKPOINT),
        ).fetchone()
        return FIRST_BLOCK if start is None else start, math.inf if end is None else end

    def block_starts(self, unit: str, after: float) -> list[float]:
        """Return the starts of the blocks that follow the block which starts at `after`."""
        query = "SELECT start FROM journal WHERE unit = ? AND start > ? AND part = 0 ORDER BY start"
        return [start for (start,) in self.connection.execute(query, (unit, after))]

    def read_block(self, unit: str, start: float) -> bytes:
        """Return a block's events, as JSON Lines."""
        query = "SELECT part, value FROM journal WHERE unit = ? AND start = ? AND part >= 0 ORDER BY part"
        parts = self.connection.execute(query, (unit, start))
        return b"".join([_unpacked(Key(unit, start, part), value) for part, value in parts])

    def write_part(self, unit: str, start: float, part: int, lines: bytes) -> None:
        """Add events to the end of a block, without writing its earlier events again."""
        self._put(Key(unit, start, part), lines)

    def write_block(self, unit: str, start: float, lines: bytes) -> None:
        """Replace all of a block's parts by a single part."""
        self._delete(unit, "start = ? AND part > 0", start)
        self._put(Key(unit, start, 0), lines)

    def delete_blocks(self, unit: str, start: float = FIRST_BLOCK, end: float = math.inf) -> None:
        """Delete the blocks, with their checkpoints, that start from `start` up to but not at `end`."""
        self._delete(unit, "start >= ? AND start < ? AND part >= ?", start, end, _CHECKPOINT)

    def delete_unit(self, unit: str) -> None:
        """Delete every record of a unit."""
        self._delete(unit, "TRUE")

    def copy_unit(self, unit: str, name: str) -> None:
        """Write every record of a unit again under another name."""
        for key in self._keys("unit = ?", unit):
            self._put(key._replace(unit=name), self.read(key))

    def archive(self, unit: str, number: int, owner: str | None = None) -> None:
        """Move a unit's blocks into an archive of its own, or of another `owner`."""
        for start in (FIRST_BLOCK, *self.block_starts(unit, FIRST_BLOCK)):
            self._put(Key(owner or unit, start, _CHECKPOINT - number), self.read_block(unit, start))
        self.delete_blocks(unit)

    def take_archive(self, unit: str, number: int) -> bytes:
        """Delete one of a unit's archives, and return its events as JSON Lines."""
        keys = [key for key in self.archived_blocks(unit) if key.part == _CHECKPOINT - number]
        lines = b"".join(map(self.read, keys))
        self._delete(unit, "part = ?", _CHECKPOINT - number)
        return lines

    def archived_blocks(self, unit: str) -> list[Key]:
        """Return the keys of a unit's archived blocks, from the oldest archive to the newest."""
        return self._keys("unit = ? AND part < ? ORDER BY part DESC, start", unit, _CHECKPOINT)

    def archived_blocks_around(self, unit: str, moment: float, first_archive: int) -> list[Key]:
        """Return the key of the block in which a moment lies, for each of a unit's archives from a number on."""
        query = "SELECT unit, max(start), part FROM journal WHERE unit = ? AND start <= ? AND part <= ? GROUP BY part"
        return [*map(Key._make, self.connection.execute(query, (unit, moment, _CHECKPOINT - first_archive)))]

    def read(self, key: Key) -> bytes:
        """Return the content of one record."""
        query = "SELECT value FROM journal WHERE (unit, start, part) = (?, ?, ?)"
        return _unpacked(key, self.connection.execute(query, key).fetchone()[0])

    def read_checkpoint(self, unit: str, moment: float) -> tuple[float, bytes | None]:
        """Return the start and the checkpoint of the last block that starts by a moment and has a checkpoint.

        If there is no such block, return the first block's start and None.
        """
        row = self.connection.execute(
            "SELECT start, value FROM journal WHERE unit = ? AND start <= ? AND part = ? ORDER BY start DESC LIMIT 1",
            (unit, moment, _CHECKPOINT),
        ).fetchone()
        return (row[0], _unpacked(Key(unit, row[0], _CHECKPOINT), row[1])) if row else (FIRST_BLOCK, None)

    def write_checkpoint(self, unit: str, start: float, state: bytes) -> None:
        """Keep a unit's state from just before a block."""
        self._put(Key(unit, start, _CHECKPOINT), state)

    def delete_checkpoints(self, unit: str, after: float) -> None:
        """Delete the checkpoints of the blocks that start after a moment."""
        self._delete(unit, "start > ? AND part = ?", after, _CHECKPOINT)

    def load(self, records: Iterable[tuple[Key, bytes | None]]) -> None:
        """Take in a changelog's records, oldest first."""
        latest = dict(records)
        self._note_damage((key, value) for key, value in latest.items() if value)
        self.connection.executemany(
            "DELETE FROM journal WHERE unit = ? AND start = ? AND part = ?",
            [key for key, value in latest.items() if not value],
        )
        replace_rows(self.connection, "journal", [(*key, value) for key, value in latest.items() if value])

    def records(self) -> Iterator[tuple[Key, bytes]]:
        """Yield all the records, as they are stored."""
        rows = self.connection.execute("SELECT unit, start, part, value FROM journal")
        return ((Key(*row[:3]), row[3]) for row in rows)

    def check(self) -> None:
        """Check every record, and add the units that have a damaged record to `damaged`."""
        self._note_damage(self.records())

    def add_checksums(self) -> None:
        """Write the records of format 2 again, with checksums."""
        for key in self._keys("substr(value, 1, 1) = x'02'"):
            if key.unit not in self.damaged:
                self._put(key, self.read(key))

    def _note_damage(self, records: Iterable[tuple[Key, bytes]]) -> None:
        for key, value in records:
            try:
                if not _has_checksum(key, value):
                    _unpacked(key, value)
            except DamageError:
                self.damaged.add(key.unit)

    def _put(self, key: Key, content: bytes) -> None:
        if len(content) < _LEAST_COMPRESSED:
            value = bytes([FORMAT, _PLAIN]) + content
        else:
            value = bytes([FORMAT, _ZSTANDARD]) + bytes(cramjam.zstd.compress(content, level=1))
        value += _checksum(key, value)
        self._waiting.append((*key, value))
        if not self._may_wait:
            self._write_waiting()
        self.bytes_written += len(value)
        if self._logs_changes:
            self.changes[key] = value

    def _delete(self, unit: str, condition: str, *arguments: float) -> None:
        where = f"unit = ? AND {condition}"
        if self._logs_changes:
            self.changes |= dict.fromkeys(self._keys(where, unit, *arguments))
        self.connection.execute(f"DELETE FROM journal WHERE {where}", (unit, *arguments))

    def _keys(self, condition: str, *arguments: object) -> list[Key]:
        query = f"SELECT unit, start, part FROM journal WHERE {condition}"
        return [*map(Key._make, self.connection.execute(query, arguments))]


def _checksum(key: Key, content: bytes) -> bytes:
    """Return a record's checksum. It covers the key too, so that a record cannot pass for another."""
    start = zlib.crc32(f"{key.start + 0.0!r}:{key.part}:{key.unit}".encode())
    return zlib.crc32(content, start).to_bytes(_CHECKSUM_BYTES, "little")


def _has_checksum(key: Key, value: bytes) -> bool:
    """Return whether a record ends in its checksum.

    Every later format ends in this checksum too, which tells a later format from damage.
    """
    is_typed = isinstance(value, bytes) and isinstance(key.start, float | int)
    is_right = is_typed and _checksum(key, value[:-_CHECKSUM_BYTES]) == value[-_CHECKSUM_BYTES:]
    if is_right and value[0] > FORMAT:
        raise StateError(f"a record of the journal has format {value[0]}; upgrade condition-monitor to read it")
    return is_right


def _unpacked(key: Key, value: bytes) -> bytes:
    is_checked = _has_checksum(key, value)
    if not is_checked and not (isinstance(value, bytes) and value[:2] in (b"\2\0", b"\2\1")):
        raise DamageError(key.unit)
    content = value[2:-_CHECKSUM_BYTES] if is_checked else value[2:]
    try:
        content = content if value[1] == _PLAIN else bytes(cramjam.zstd.decompress(content))
        if not is_checked and key.part != _CHECKPOINT:
            parse_lines(content)
    except (cramjam.DecompressionError, *INVALID_DATA):
        raise DamageError(key.unit) from None
    return content
