"""The embedded store: a row for each unit, and the journal. A batch is written whole or not at all."""

from __future__ import annotations

import sqlite3
from collections.abc import Mapping
from pathlib import Path

from monitor.errors import InputError, StateError
from monitor.journal.store import CREATE_TABLE, JournalStore
from monitor.service.stored import Stored

FORMAT = 2
"""Format 1 had no journal."""
FILE_NAME = "state.sqlite"
_CREATE_UNITS = "CREATE TABLE IF NOT EXISTS units (unit TEXT PRIMARY KEY, record BLOB NOT NULL)"


class Store:
    """Holds its folder's lock until it is closed, or its process dies. With no folder it is a temporary file.

    `in_use` is the advice for a folder that is locked.
    """

    def __init__(self, folder: Path | None, in_use: str = "stop it, or give another --state-dir") -> None:
        try:
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            connection = sqlite3.connect(folder / FILE_NAME if folder else "", timeout=0, check_same_thread=False)
            connection.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL"
            )
            (self._format,) = connection.execute("PRAGMA user_version").fetchone()
            if self._format > FORMAT:
                raise StateError(
                    f"the store in {folder} has format {self._format}; upgrade condition-monitor to read it"
                )
            version = f"PRAGMA user_version = {self._format or FORMAT}"  # a write, which takes the lock
            connection.executescript(f"BEGIN EXCLUSIVE; {_CREATE_UNITS}; {CREATE_TABLE}; {version}; COMMIT")
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"another process is using {folder}; {in_use}") from None
            raise InputError(f"cannot open the store in {folder}: {error}") from None
        self._connection, self.journal = connection, JournalStore(connection)

    def load(self) -> dict[str, Stored | None]:
        """Every unit."""
        return {
            unit: Stored.from_bytes(record)
            for unit, record in self._connection.execute("SELECT unit, record FROM units")
        }

    def save(self, records: Mapping[str, Stored | None]) -> None:
        """Return once the records and the journal's writes are on disk; or raise `sqlite3.Error`.

        An older store takes the present format only now, so a start that is refused leaves it to its own release.
        """
        with self._connection as connection:
            connection.executemany(
                "DELETE FROM units WHERE unit = ?", [(unit,) for unit, record in records.items() if not record]
            )
            connection.executemany(
                "REPLACE INTO units VALUES (?, ?)", [(u, record.to_bytes()) for u, record in records.items() if record]
            )
            if self._format < FORMAT:
                connection.execute(f"PRAGMA user_version = {FORMAT}")
        self._format = FORMAT

    def roll_back(self) -> None:
        """Undo the journal's writes since the last `save`."""
        self._connection.rollback()

    def close(self) -> None:
        """Let go of the folder."""
        self._connection.close()
