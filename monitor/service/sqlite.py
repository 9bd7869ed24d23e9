"""The embedded store: one row for each unit, written whole or not at all."""

from __future__ import annotations

import sqlite3
from collections.abc import Mapping
from pathlib import Path

from monitor.errors import InputError, StateError
from monitor.service.stored import Stored

FORMAT = 1


class Store:
    """Holds its folder's lock until it is closed, or its process dies."""

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._connection = connection = sqlite3.connect(folder / "state.sqlite", timeout=0, check_same_thread=False)
            connection.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL"
            )
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise StateError(f"the store in {folder} has format {version}; upgrade condition-monitor to read it")
            table = "CREATE TABLE IF NOT EXISTS units (unit TEXT PRIMARY KEY, record BLOB NOT NULL)"
            connection.executescript(f"BEGIN EXCLUSIVE; {table}; PRAGMA user_version = {FORMAT}; COMMIT")
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"another process is using {folder}; stop it, or give another --state-dir") from None
            raise InputError(f"cannot open the store in {folder}: {error}") from None

    def load(self) -> dict[str, Stored | None]:
        """Every unit."""
        return {
            unit: Stored.from_bytes(record)
            for unit, record in self._connection.execute("SELECT unit, record FROM units")
        }

    def read(self, unit: str) -> Stored | None:
        """One unit, if it is there."""
        row = self._connection.execute("SELECT record FROM units WHERE unit = ?", [unit]).fetchone()
        return Stored.from_bytes(row[0]) if row else None

    def save(self, records: Mapping[str, Stored | None]) -> None:
        """Return once the records are on disk; or raise `sqlite3.Error`, having changed nothing."""
        with self._connection as connection:
            connection.executemany(
                "DELETE FROM units WHERE unit = ?", [(unit,) for unit, record in records.items() if not record]
            )
            connection.executemany(
                "REPLACE INTO units VALUES (?, ?)", [(u, record.to_bytes()) for u, record in records.items() if record]
            )

    def close(self) -> None:
        """Let go of the folder."""
        self._connection.close()
