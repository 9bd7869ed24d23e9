"""This module is the embedded store, which holds each unit's record and update, and the journal.

A batch is written whole or not at all.
"""

from __future__ import annotations

import sqlite3
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from monitor.journal.rows import LARGE_PAGES, replace_rows
from monitor.journal.store import CREATE_TABLE, JournalStore
from monitor.service.stored import Stored, Update
from monitor.support.errors import DamageError, InputError, StateError
from monitor.support.state_folder import FILE_NAME, UNFINISHED_RESTORE

FORMAT = 5
"""Format 1 had no journal, format 2 no checksums, format 3 no updates, and format 4 no retired units."""
_CREATE_UNITS = "CREATE TABLE units (unit TEXT PRIMARY KEY, record BLOB NOT NULL)"
_CREATE_UPDATES = "CREATE TABLE IF NOT EXISTS updates (unit TEXT PRIMARY KEY, content BLOB NOT NULL, checksum INTEGER)"


class Placement(NamedTuple):
    """A placement says how many partitions a Kafka group has, and on which of them each unit is."""

    partitions: int
    of_units: dict[str, int]


class Position(NamedTuple):
    """A position says how far a group had read one partition of an input topic. Its mark identifies that topic."""

    topic: str
    partition: int
    offset: int
    mark: int


class Store:
    """A store holds its folder's lock until it is closed or its process dies. With no folder, it is a temporary file.

    `in_use` is the advice that the error gives if another process has locked the folder.
    """

    def __init__(self, folder: Path | None, in_use: str = "stop it, or give another --state-dir") -> None:
        self._folder = folder
        try:
            if folder and not (folder / FILE_NAME).exists():
                _create_in(folder)
            connection = sqlite3.connect(folder / FILE_NAME if folder else "", timeout=0, check_same_thread=False)
            if not folder:
                _create_tables(connection)
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            (self._format,) = connection.execute("PRAGMA user_version").fetchone()
            if self._format > FORMAT:
                raise StateError(
                    f"the store in {folder} has format {self._format}; upgrade condition-monitor to read it"
                )
            if self._format < 1:
                raise self._damaged("it is empty")
            connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
            # A write takes the lock.
            connection.executescript(f"BEGIN EXCLUSIVE; {CREATE_TABLE}; PRAGMA user_version = {self._format}; COMMIT")
        except (OSError, sqlite3.OperationalError) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"another process is using {folder}; {in_use}") from None
            raise InputError(f"cannot open the store in {folder}: {error}") from None
        except (sqlite3.Error, UnicodeError) as error:
            raise self._damaged(error) from None
        self._connection = connection
        self.journal = JournalStore(connection)

    def load(self) -> dict[str, Stored]:
        """Return every unit but the damaged ones, which `journal.damaged` names. A damaged file raises `StateError`."""
        records = dict[str, Stored]()
        damaged = self.journal.damaged
        try:
            if (integrity := self._connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise self._damaged(" ".join(integrity.split()))
            self.journal.check()
            for unit, record in self._connection.execute("SELECT unit, record FROM units"):
                try:
                    records[unit] = Stored.from_bytes(unit, record)
                except DamageError:
                    damaged.add(unit)
            query = "SELECT unit, content, checksum FROM updates"
            for unit, content, checksum in self._connection.execute(query) if self._format > 3 else ():
                if (record := records.get(unit)) and _is_whole(unit, content, checksum):
                    records[unit] = record.updated(Update.from_bytes(content))
                else:
                    damaged.add(unit)
            damaged |= {*self.journal.units()} - records.keys()
        except (sqlite3.Error, UnicodeError) as error:
            raise self._damaged(error) from None
        return {unit: record for unit, record in records.items() if unit not in damaged}

    def copy_to(self, path: Path) -> None:
        """Write a backup, which is one file."""
        with closing(sqlite3.connect(path)) as copy:
            self._connection.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")

    def become_one_file(self) -> None:
        """Move all that was written into the store's own file, so that the file alone is a backup."""
        self._connection.execute("PRAGMA journal_mode = DELETE")

    def mark_damaged(self, units: Iterable[str]) -> None:
        """Keep on record that these units exist and cannot be read."""
        with self._connection as connection:
            replace_rows(connection, "units", [(unit, b"") for unit in units])

    def save_placement(self, placement: Placement) -> None:
        """Note in a backup of a Kafka group where its units were."""
        rows = [(unit, partition, placement.partitions) for unit, partition in placement.of_units.items()]
        with self._connection as connection:
            connection.execute("CREATE TABLE placement (unit TEXT PRIMARY KEY, partition INTEGER, partitions INTEGER)")
            replace_rows(connection, "placement", rows)

    def placement(self) -> Placement | None:
        """Return where the units were, if the store comes from a backup of a Kafka group."""
        rows = self._rows_if_any("placement")
        return Placement(rows[0][2], {unit: partition for unit, partition, _ in rows}) if rows else None

    def save_positions(self, positions: Sequence[Position]) -> None:
        """Note in a backup of a Kafka group how far it had read."""
        with self._connection as connection:
            connection.execute("CREATE TABLE positions (topic TEXT, partition INTEGER, next INTEGER, mark INTEGER)")
            replace_rows(connection, "positions", positions)

    def positions(self) -> list[Position]:
        """Return how far the group had read, if the store comes from a backup of a Kafka group."""
        return [*map(Position._make, self._rows_if_any("positions"))]

    def _rows_if_any(self, table: str) -> list[Any]:
        exists = self._connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone()
        return self._connection.execute(f"SELECT * FROM {table}").fetchall() if exists else []

    def save(self, records: Mapping[str, Stored | None], updates: Mapping[str, Update] = {}) -> None:
        """Return once the records and the journal's writes are on disk; or raise `sqlite3.Error`.

        An older store takes the present format only here, so that the older release can still read it after a refused
        start.
        """
        with self._connection as connection:
            connection.executemany(
                "DELETE FROM units WHERE unit = ?", [(unit,) for unit, record in records.items() if not record]
            )
            replace_rows(connection, "units", [(unit, record.to_bytes()) for unit, record in records.items() if record])
            if self._format < FORMAT:
                self.journal.add_checksums()
                connection.execute(_CREATE_UPDATES)
                connection.execute(f"PRAGMA user_version = {FORMAT}")
            connection.executemany("DELETE FROM updates WHERE unit = ?", zip(records))
            contents = {unit: update.to_bytes() for unit, update in updates.items()}
            replace_rows(connection, "updates", [(*row, _checksum(*row)) for row in contents.items()])
        self._format = FORMAT

    def roll_back(self) -> None:
        """Undo the journal's writes since the last `save`."""
        self._connection.rollback()

    def close(self) -> None:
        """Let go of the folder."""
        self._connection.close()

    def _damaged(self, cause: object) -> StateError:
        return StateError(
            f"the store in {self._folder} is damaged ({cause}). Restore a backup into an empty folder; or move"
            f" {FILE_NAME} away, to start with no units"
        )


def _checksum(unit: str, content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(unit.encode()))


def _is_whole(unit: object, content: object, checksum: object) -> bool:
    return isinstance(unit, str) and isinstance(content, bytes) and checksum == _checksum(unit, content)


def _create_in(folder: Path) -> None:
    """Create an empty store. It is made under another name first, so that a store of 0 bytes is always damage."""
    if (folder / UNFINISHED_RESTORE).exists():
        raise StateError(
            f"a restore into {folder} did not finish, so it has no units. Run monitor restore again; or delete"
            f" {folder / UNFINISHED_RESTORE}, to start with none"
        )
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder) as scratch:
        with closing(sqlite3.connect(new := Path(scratch, FILE_NAME))) as connection:
            _create_tables(connection)
        if not (folder / FILE_NAME).exists():
            new.rename(folder / FILE_NAME)


def _create_tables(connection: sqlite3.Connection) -> None:
    connection.execute(LARGE_PAGES)
    connection.executescript(f"{_CREATE_UNITS}; {_CREATE_UPDATES}; {CREATE_TABLE}; PRAGMA user_version = {FORMAT}")
