"""This module keeps the forecasts of runs that are still open, so that each forecast is made only once.

A *run* lasts from a unit's start, install or repair until it fails or is censored. A run is *open* while later events
may yet change how it ends. An open run is scored again as it grows, and reuses its earlier forecasts.
"""

from __future__ import annotations

import sqlite3
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from monitor.support.compiled import Floats


class OpenRun(NamedTuple):
    """An `OpenRun` holds a run as it was last scored, which was up to the moment `end`."""

    start: float
    end: float
    looks: Floats
    """Each row holds one forecast."""


class OpenRuns:
    """This class keeps each unit's open run.

    A run takes a few kilobytes and is seldom read, so the runs are kept in a temporary database.
    """

    def __init__(self) -> None:
        self._database = _new_database()

    def get(self, unit: str, end: float) -> OpenRun | None:
        """Return the run that was last scored up to this moment, if it is known."""
        query = "SELECT start, width, looks FROM runs WHERE unit = ? AND end = ?"
        row = None
        with suppress(sqlite3.Error):  # A read can fail, since it may have to write out other pages first.
            row = self._database.execute(query, (unit, end)).fetchone()
        if not row:
            return None
        start, width, looks = row
        return OpenRun(start, end, np.frombuffer(looks).reshape(-1, width))

    def put(self, unit: str, run: OpenRun) -> None:
        """Keep a run in place of the unit's previous run."""
        row = unit, run.start, run.end, run.looks.shape[1], run.looks.tobytes()
        try:
            self._database.execute("REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", row)
        except sqlite3.Error:  # The disk may be full. Forgotten runs are worked out from the journal again.
            self._database.close()
            self._database = _new_database()


def _new_database() -> sqlite3.Connection:
    connection = sqlite3.connect("", check_same_thread=False)
    connection.executescript(
        "PRAGMA journal_mode = OFF; CREATE TABLE runs (unit TEXT PRIMARY KEY, start REAL, end REAL, width, looks)"
    )
    return connection
