"""This module tells from the bulk of a column's cells how it writes its times. If two ways fit, the user is asked."""

from __future__ import annotations

import re
from collections import Counter
from datetime import date

from monitor.events import SECONDS_IN
from monitor.recordings import numbers, times
from monitor.support.errors import InputError

_BULK = 0.8
"""The share of cells that a format has to suit. The others cost their own rows."""
_EXCEL_DAYS = (36_000, 55_000)
_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
"""The positions of the year, the month and the day."""
_MOST_DATES = 5000
_TIGHTER = 4
"""With two-digit years, an order is chosen if every other spreads the dates over this many times as long."""


class TimeSurvey:
    """Gathers the evidence of a whole column of times."""

    def __init__(self) -> None:
        self._kinds: Counter[str] = Counter()
        self._dates: Counter[tuple[str, ...]] = Counter()
        self._numbers: set[str] = set()
        self._example = ""

    def see(self, cell: str) -> None:
        """Take a cell's evidence."""
        if cell[4:5] == "-" and cell[:4].isdigit():
            self._kinds["date"] += 1
        elif cell.isdigit() or numbers.looks_numeric(cell):
            self._see_number(cell)
        elif found := times.NUMERIC_DATE.fullmatch(cell):
            self._kinds["date"] += 1
            parts = (found[1], found[3], found[4], found[2])
            if len(found[1]) <= 2 and (parts in self._dates or len(self._dates) < _MOST_DATES):
                self._dates[parts] += 1
                self._example = cell if found[1] != found[3] or not self._example else self._example
        elif not numbers.is_missing(cell):
            self._kinds["duration" if times.seconds_in(cell) is not None else "date"] += 1

    def format(self, column: str, time_unit: str | None) -> str:
        """Return the column's format. A `time_unit` of None means that the time unit is not known yet."""
        kinds = self._kinds
        if kinds["duration"] > max(kinds["number"], kinds["date"]):
            return "duration"
        if kinds["number"] <= kinds["date"]:
            return self._order(column)
        common = {kind for kind, count in kinds.items() if count >= _BULK * kinds["number"]}
        is_calendar = time_unit in SECONDS_IN
        if "compact" in common and (is_calendar or "long" in common):
            return "compact"
        for kind in ("compact", "%y%m%d"):
            if kind in common and len(self._numbers) > 3 and (is_calendar or time_unit is None):
                raise InputError(f"{column} may be dates; settle it with --time-format {kind} or number")
        if epoch := next((name for name in times.EPOCHS if name in common), None):
            if time_unit is None:
                raise InputError(f"{column} may count from 1970; settle it with --time-format {epoch} or number")
            return epoch if is_calendar else "number"  # no machine has run for a billion seconds
        if "excel" in common and time_unit in (None, "s", "min", "h"):
            raise InputError(f"{column} may hold Excel dates; settle it with --time-format excel or number")
        return "number"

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

    def _order(self, column: str) -> str:
        """Return the order of day, month and year. An order that suits more cells than the others wins."""
        read = {order: self._as_dates(order) for order in _ORDERS}
        counts = {order: dates.total() for order, dates in read.items()}
        best = max(counts.values())
        suited = [order for order in _ORDERS if counts[order] == best]
        if len(suited) > 1 and "year-first" in suited and best:
            spans = {order: (max(read[order]) - min(read[order])).days for order in suited}
            others = min(spans[order] for order in suited[:-1])
            if _TIGHTER * spans["year-first"] < others:
                return "year-first"
            suited = suited[:-1] if _TIGHTER * others < spans["year-first"] else suited
        if any(read[order] != read[suited[0]] for order in suited):
            raise InputError(
                f"{column} has {self._example!r}: does the day come first? Say --time-format {' or '.join(suited)}"
            )
        return suited[0]

    def _as_dates(self, order: str) -> Counter[date]:
        dates: Counter[date] = Counter()
        for (*parts, separator), count in self._dates.items():
            if order == "year-first" and (len(parts[2]) > 2 or separator == "."):
                continue
            year, month, day = (parts[position] for position in _ORDERS[order])
            try:
                dates[date(times.full_year(year), int(month), int(day))] += count
            except ValueError:
                continue
        return dates
