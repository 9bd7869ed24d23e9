"""Times as plants write them. Where a column can be read in two ways, the user is asked."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Hashable
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from monitor.errors import EventError, InputError, excerpt
from monitor.recordings import numbers

EPOCHS = {"epoch-s": 1.0, "epoch-ms": 1e3, "epoch-us": 1e6, "epoch-ns": 1e9}
"""Ticks in a second."""
FORMATS = ("number", *EPOCHS, "excel", "day-first", "month-first")

_DATE = re.compile(r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})(?:[ T,]+(.*))?")
_CLOCK = re.compile(
    r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d)(?:[.,:](\d+))?)?\s*(?:([AP])\.?M\.?)?\s*(Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d:?(?:\d\d)?)?",
    re.IGNORECASE,
)
_EPOCH_YEARS, _EXCEL_YEARS = (9e8, 4.2e9), (36_000, 55_000)


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day with no date."""
    return ":" in cell and bool(_CLOCK.fullmatch(cell))


def from_epoch(ticks: float, time_format: str) -> datetime:
    """A count since 1970, to the microsecond."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=round(ticks * (1e6 / EPOCHS[time_format])))


class TimeSurvey:
    """Looks at a whole column, to tell its format."""

    def __init__(self) -> None:
        self._orders: set[str] = set()
        self._doubtful: str | None = None
        self._least, self._most = math.inf, -math.inf

    def see(self, cell: str) -> None:
        """Take a cell's evidence."""
        if cell[4:5] == "-" and cell[:4].isdigit():
            return
        if (date := _DATE.fullmatch(cell)) and len(date[1]) <= 2 and len(date[3]) in (2, 4):
            first, second = int(date[1]), int(date[2])
            self._orders |= (
                {"day-first"} if first > 12 >= second else {"month-first"} if second > 12 >= first else set()
            )
            self._doubtful = self._doubtful or (cell if first != second else None)
        elif digits := re.match(r"\d{1,19}(?=([.,]\d*)?$)", cell):
            self._least, self._most = min(self._least, int(digits[0])), max(self._most, int(digits[0]))

    def format(self, column: str, time_unit: str | None) -> str:
        """The format. A `time_unit` of None means that there is no model yet."""
        if len(self._orders) == 1:
            return next(iter(self._orders))
        if self._doubtful:
            raise InputError(
                f"{column} has {self._doubtful!r}: does the day come first? Say --time-format day-first or month-first"
            )
        for name, ticks in EPOCHS.items():
            if _EPOCH_YEARS[0] * ticks < self._least <= self._most < _EPOCH_YEARS[1] * ticks:
                if time_unit in ("s", "min", "h", "d"):  # no machine has run for a billion of these
                    return name
                if time_unit is None:
                    raise InputError(f"{column} may count from 1970; settle it with --time-format {name} or number")
        if _EXCEL_YEARS[0] < self._least <= self._most < _EXCEL_YEARS[1] and time_unit in (None, "s", "min", "h"):
            raise InputError(f"{column} may hold Excel dates; settle it with --time-format excel or number")
        return "day-first" if self._least > self._most else "number"


class Clock:
    """Reads a column's cells, oldest first. Times with no offset are in the time zone, or else in UTC."""

    def __init__(self, column: str, time_format: str, timezone: str | None, decimal: str) -> None:
        if time_format not in FORMATS and "%" not in time_format:
            raise InputError(
                f"--time-format should be one of {', '.join(FORMATS)}, or like %Y%m%d; not {time_format!r}"
            )
        try:
            self._zone: tzinfo = ZoneInfo(timezone) if timezone else UTC
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"--timezone should be a name such as Europe/Berlin, not {timezone!r}") from None
        self._column, self._format, self._decimal = column, time_format, decimal
        self._repeated_hours: dict[Hashable, datetime] = {}

    def read(self, cell: str, series: Hashable) -> float | datetime:
        """A cell's time. Where clocks go back, the order within its series says which of the two hours it is in."""
        if numbers.is_missing(cell):
            raise EventError(f"{self._column} is missing")
        try:
            time = self._parse(cell)
            if isinstance(time, float):
                return time
            return time.astimezone(UTC) if time.tzinfo else self._placed(time, series)
        except EventError:
            raise
        except (ValueError, OverflowError):
            raise EventError(
                f"{self._column} is {excerpt(cell)}, which is not a number or a whole date; see --time-format"
            ) from None

    def _parse(self, cell: str) -> float | datetime:
        if "%" in self._format:
            return datetime.strptime(cell, self._format)
        if cell.replace(".", "", 1).isdigit() or numbers.looks_numeric(cell):
            value = numbers.number(cell, self._decimal, self._column) or 0.0
            if self._format == "excel":
                return datetime(1899, 12, 30) + timedelta(milliseconds=round(value * 86_400_000))
            return from_epoch(value, self._format) if self._format in EPOCHS else value
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            return _numeric_date(date, self._format) if (date := _DATE.fullmatch(cell)) else _worded_date(cell)

    def _placed(self, time: datetime, series: Hashable) -> datetime:
        first, second = (time.replace(tzinfo=self._zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if first == second:
            return first
        if first > second:
            raise EventError(f"{self._column} is {time}, which the clocks of {self._zone} skipped")
        previous = self._repeated_hours.get(series)
        self._repeated_hours[series] = second if previous and first <= previous <= second else first
        return self._repeated_hours[series]


def _numeric_date(date: re.Match[str], time_format: str) -> datetime:
    order = (1, 2, 3) if len(date[1]) == 4 else (3, 1, 2) if time_format == "month-first" else (3, 2, 1)
    year, month, day = (int(date[group]) for group in order)
    year += 0 if len(date[order[0]]) == 4 else 2000 if year < 69 else 1900
    if not (clock := _CLOCK.fullmatch(date[4] or "0:00")):
        raise ValueError
    hour = int(clock[1]) % 12 + 12 * (clock[5] in "Pp") if clock[5] else int(clock[1])
    offset = "" if clock[6] is None else clock[6].upper().lstrip("UTCGM") or "Z"
    text = f"{year:04}-{month:02}-{day:02}T{hour % 24:02}:{clock[2]}:{clock[3] or '00'}.{clock[4] or 0}{offset}"
    if hour > 24:
        raise ValueError
    return datetime.fromisoformat(text) + timedelta(days=hour // 24)


def _worded_date(cell: str) -> datetime:
    """With the month in letters. A part left out, or a zone known only by its initials, is refused."""
    from dateutil import parser

    with warnings.catch_warnings(action="error"):
        try:
            first, second = (
                parser.parse(cell[:80], default=datetime(year, year - 2000, year - 2000), dayfirst=True)
                for year in (2001, 2002)
            )
        except Warning:
            raise ValueError from None
    if first != second or not re.search("[A-Za-z]{3}", cell):
        raise ValueError
    return first
