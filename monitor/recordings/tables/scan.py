"""This module scans a table's rows to find out what they hold, before any event is made from them.

The results go into the table's *survey*, which lists its names, failures, replacements and alarms for the checks of a
history. A *log* is a table of work or alarms, and a *long table* has one tag and one value in each row.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.recordings.survey import ATTRIBUTE, Logged, Survey
from monitor.recordings.tables.roles import Role
from monitor.recordings.tables.row_reader import RowReader
from monitor.recordings.tables.rows import Earlier, Rows, has_numbers, series_of
from monitor.recordings.tables.time_order import TimeOrder
from monitor.support.arrays import Mask

_LOGGED = ["line", "moment", "unit", "component", "code", "failures", "work"]


class Scan:
    """A scan takes a table's rows in the file's order, and fills in the table's survey."""

    def __init__(self, reader: RowReader, survey: Survey, order: TimeOrder) -> None:
        self._reader = reader
        self._book = reader.book
        self._survey = survey
        self._of_units = Earlier()
        self._of_meters = Earlier()
        self._latest = np.zeros(0)
        self.order = order
        self.first = math.inf
        self.last = -math.inf
        self.roles: dict[Role, None] = {}
        self.directions: set[float] = set()
        """This has the signs of the steps in time from row to row."""
        self.is_unsorted = False
        """This is true if a unit's time goes back in a log or in a long table, where the order of rows means nothing.
        """
        self.ran_back: dict[str, int] = {}
        """This has the first line on which each unit's hour meter runs back."""

    def see(self, rows: Rows) -> None:
        """Take the next rows."""
        rows = rows.compress(rows["problem"] == 0)
        is_read = has_numbers(rows)
        self.roles |= dict.fromkeys(self._book.counts(rows["roles"]))
        self._see_names(rows)
        self._see_times(rows)
        self._see_log(rows, is_read)
        self._see_meters(rows)

    def has_signals(self, rows: Rows) -> Mask:
        signals = [self._book(role) for role in self.roles if role[0] == "signal"]
        return (np.isin(rows["roles"], signals) & ~np.isnan(rows["values"])).any(axis=1)

    def _see_names(self, rows: Rows) -> None:
        survey = self._survey
        for kind in ("unit", "state", "component", "code", "mode"):
            survey.names[kind].update(self._book.counts(rows[kind]))
        for place, name in enumerate(self._reader.columns.attributes):
            survey.names[ATTRIBUTE + name].update(self._book.counts(rows["attributes"][:, place]))
        is_reading = (
            self.has_signals(rows) | ~np.isnan(rows["age"]) | (self._reader.columns.layout.every_row == "reading")
        )
        firsts = np.full(len(self._book.items), math.inf)
        np.minimum.at(firsts, rows["unit"][is_reading], rows["moment"][is_reading])
        for code in np.flatnonzero(firsts < math.inf).tolist():
            unit = self._book.items[code]
            survey.first_readings[unit] = min(float(firsts[code]), survey.first_readings.get(unit, math.inf))

    def _see_times(self, rows: Rows) -> None:
        columns = self._reader.columns
        moments = rows["moment"]
        # Logged work may well stand far from the readings.
        is_regular = ~np.isnan(rows["values"]).all(axis=1) | ~np.any(
            [rows[key] for key in ("work", "failures", "code", "state", "running")], axis=0
        )
        self.order.see(series_of(rows)[is_regular], moments[is_regular], rows["line"][is_regular])
        self.first = float(moments.min(initial=self.first))
        self.last = float(moments.max(initial=self.last))
        from_latest = np.append(self._latest, moments)
        self.directions.update(np.unique(np.sign(np.diff(from_latest))).tolist())
        self._latest = from_latest[-1:]
        if "tag" in columns.of or (self._survey.is_dated and not columns.fields):
            self.is_unsorted |= bool((self._of_units.before(rows[["unit", "moment"]])["moment"] > moments).any())

    def _see_log(self, rows: Rows, is_read: Mask) -> None:
        install = self._book("install")
        # A failure may well be marked on each reading for as long as the unit is down.
        is_logged = (rows["work"] == install) | ((rows["failures"] > 0) & ~is_read) | (rows["code"] > 0)
        for line, moment, *codes, failures, work in rows[is_logged][_LOGGED].tolist():
            unit, component, code = (self._book.items[number] or "" for number in codes)
            self._survey.logged.append(Logged(line, moment, unit, component, code, failures > 0, work == install))

    def _see_meters(self, rows: Rows) -> None:
        install = self._book("install")
        rows = rows[~np.isnan(rows["age"]) | (rows["work"] == install)]
        earlier = self._of_meters.before(rows)
        runs_back = (earlier["age"] > rows["age"]) & (earlier["moment"] < rows["moment"]) & (rows["work"] != install)
        for unit, line in rows[runs_back][["unit", "line"]].tolist():
            self.ran_back.setdefault(self._book.items[unit], line)
