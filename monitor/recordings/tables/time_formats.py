"""This module infers the format of a column of times.

The format is the one that suits most of the cells, so that a few bad cells do not matter. If two formats fit, the user
is asked. A cell's *kind* is what it looks like, such as a number, a date or a duration. An *order* is the order of day,
month and year in a date such as 03/04/05.
"""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from datetime import date

import numpy as np
from pyarrow import compute

from monitor.events import SECONDS_IN
from monitor.recordings.findings import Findings
from monitor.recordings.tables import numbers, times
from monitor.recordings.tables.cells import Cells, CodedColumn, is_text, matches, text_of

_BULK = 0.8
"""A format has to suit this share of the numeric cells. A cell that it does not suit loses only that cell's row."""
_EXCEL_DAYS = (36_000, 55_000)
_CELLS_SEEN = 500
"""A column's kind is judged from this many cells of each block. The order of day and month is judged from all cells."""
_TIGHTER = 4
"""With two-digit years, dates may be valid both with the year first and with the year last.

Mistaking the day for the year scatters the dates over decades. So an order is ruled out if its dates span more than
this multiple of the span under the rival order.
"""


class TimeFormatFinder:
    """This class gathers evidence of the format from a whole column of times."""

    def __init__(self, column: str, findings: Findings) -> None:
        self._column = column
        self._findings = findings
        self._kinds: Counter[str] = Counter()
        self._dates: Counter[str] = Counter()
        self._numbers: set[str] = set()

    def see(self, cells: Cells) -> None:
        """Take the evidence of some of the column's cells."""
        for cell in text_of(cells.take(np.arange(0, len(cells), 1 + len(cells) // _CELLS_SEEN))).to_pylist():
            if numbers.looks_numeric(cell):
                self._see_number(cell)
            elif not numbers.is_missing(cell):
                self._kinds["date" if times.seconds_in(cell) is None else "duration"] += 1
        if is_text(cells):
            starts = compute.utf8_slice_codeunits(cells.filter(matches(cells, r"^\d\d?[-/.]\d\d?[-/.]\d")), 0, 10)
            for start, count in CodedColumn.of(starts).counts().items():
                self._dates[re.split("[ T,_]", start)[0]] += count

    @property
    def has_numbers(self) -> bool:
        return self._kinds["number"] > self._kinds["date"]

    def format(self, time_unit: str | None) -> str:
        """Return the column's format. A `time_unit` of None means that the time unit is not known yet."""
        kinds = self._kinds
        if kinds["duration"] > max(kinds["number"], kinds["date"]):
            return "duration"
        if not self.has_numbers:
            return self._order()
        common = {kind for kind, count in kinds.items() if count >= _BULK * kinds["number"]}
        is_calendar = time_unit in SECONDS_IN
        if "compact" in common and (is_calendar or "long" in common):
            return "compact"
        for kind in ("compact", "%y%m%d"):
            if kind in common and len(self._numbers) > 3 and (is_calendar or time_unit is None):
                return self._asking("may be dates; settle it with", kind, "number")
        if epoch := next((name for name in times.EPOCHS if name in common), None):
            if time_unit is None:
                return self._asking("may count from 1970; settle it with", epoch, "number")
            # No machine has run for a billion seconds, so numbers this large are Unix times.
            return epoch if is_calendar else "number"
        if "excel" in common and time_unit in (None, "s", "min", "h"):
            return self._asking("may hold Excel dates; settle it with", "excel", "number")
        return "number"

    def _asking(self, doubt: str, *formats: str) -> str:
        """Ask which format is meant. Return the first format, so that reading can go on to find any other questions."""
        self._findings.ask(f"{self._column} {doubt} --time-format {' or '.join(formats)}")
        return formats[0]

    def _see_number(self, cell: str) -> None:
        kinds = self._kinds
        whole = cell.removesuffix(".0")
        kinds["number"] += 1
        if len(self._numbers) < 10:
            self._numbers.add(cell)
        if len(whole) < 5:
            return
        if whole.isdigit() and len(whole) in (6, 8, 10, 12, 14, 17):
            is_short = len(whole) == 6
            if times.compact_date(f"20{whole}" if is_short else whole) and (not is_short or "15" <= whole < "40"):
                kinds["%y%m%d" if is_short else "compact"] += 1
                kinds["long"] += len(whole) >= 12
        if size := re.fullmatch(r"(\d+)(?:[.,](\d*))?([eE]\+?\d{1,2})?", cell):
            value = float(f"{size[1]}.{size[2] or 0}{size[3] or ''}")
            kinds["excel"] += _EXCEL_DAYS[0] < value < _EXCEL_DAYS[1]
            kinds[times.epoch_format(value) or "plain"] += 1

    def _order(self) -> str:
        """Return the order of day, month and year. An order that suits more cells than the others wins."""
        read = {order: self._as_dates(order) for order in times.ORDERS}
        counts = {order: dates.total() for order, dates in read.items()}
        best = max(counts.values())
        suited = [order for order in times.ORDERS if counts[order] == best]
        if len(suited) > 1 and "year-first" in suited and best:
            spans = {order: (max(read[order]) - min(read[order])).days for order in suited}
            others = min(spans[order] for order in suited[:-1])
            if _TIGHTER * spans["year-first"] < others:
                return "year-first"
            suited = suited[:-1] if _TIGHTER * others < spans["year-first"] else suited
        if any(read[order] != read[suited[0]] for order in suited):
            example = max(self._dates, key=lambda text: len(set(re.split("[-/.]", text))))
            return self._asking(f"has {example!r}: does the day come first? Say", *suited)
        return suited[0]

    def _as_dates(self, order: str) -> Counter[date]:
        dates: Counter[date] = Counter()
        for text, count in self._dates.items():
            parts = re.split("[-/.]", text)
            if order != "year-first" or (len(parts[2]) <= 2 and "." not in text):
                with suppress(ValueError):
                    dates[times.numeric_date(parts, order)] += count
        return dates
