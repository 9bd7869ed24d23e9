"""The forecasts of runs that are still open, kept so that each is made only once."""

from __future__ import annotations

import sqlite3
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from monitor.support.compiled import Floats


class OpenRun(NamedTuple):
    """As it was last scored, up to the moment `end`."""

    start: float
    end: float
    looks: Floats
    """A row for each forecast."""


class OpenRuns:
    """By unit. They take a few kilobytes each and are seldom read, so they are in a temporary database."""

    def __init__(self) -> None:
        self._database = _new_database()

    def get(self, unit: str, end: float) -> OpenRun | None:
        """Return the run that was last scored up to this moment, if it is known."""
        query = "SELECT start, width, looks FROM runs WHERE unit = ? AND end = ?"
        found = None
        with suppress(sqlite3.Error):  # reading may have to write out other pages first
            found = self._database.execute(query, (unit, end)).fetchone()
        if not found:
            return None
        start, width, looks = found
        return OpenRun(start, end, np.frombuffer(looks).reshape(-1, width))

    def put(self, unit: str, run: OpenRun) -> None:
        """Keep a run in place of the unit's last one."""
        row = unit, run.start, run.end, run.looks.shape[1], run.looks.tobytes()
        try:
            self._database.execute("REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", row)
        except sqlite3.Error:  # such as a full disk. What is forgotten is worked out from the journal again
            self._database.close()
            self._database = _new_database()


def _new_database() -> sqlite3.Connection:
    connection = sqlite3.connect("", check_same_thread=False)
    connection.executescript(
        "PRAGMA journal_mode = OFF; CREATE TABLE runs (unit TEXT PRIMARY KEY, start REAL, end REAL, width, looks)"
    )
    return connection
