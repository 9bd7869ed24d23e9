"""This module reads times as plants write them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from monitor.events import SECONDS_IN
from monitor.recordings import numbers
from monitor.support.errors import EventError, InputError, excerpt

EPOCHS = {"epoch-s": 1.0, "epoch-ms": 1e3, "epoch-us": 1e6, "epoch-ns": 1e9}
"""Each format that counts from 1970 has this many ticks in a second."""
SPANS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}
"""The formats of numbers that count in another unit than the model does."""
FORMATS = ("number", *SPANS, "duration", *EPOCHS, "excel", "compact", "day-first", "month-first", "year-first")

NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})[-/.](\d{1,4})(?:[ T,_]+(.*))?")
_CLOCK = re.compile(
    r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d)(?:[.,:](\d+))?)?\s*(?:([AP])\.?M\.?)?\s*(Z|UTC|GMT|[-+]\d\d:?(?:\d\d)?)?",
    re.IGNORECASE,
)
_NAMED_OFFSET = re.compile(r"\s*\(?(?:UTC|GMT) ?([-+])(\d{1,2}?):?(\d\d)?\)?(?:\s*\([^()]*\))?$", re.IGNORECASE)
_ZONE_INITIALS = re.compile(r"(.{8,60}:\d\d(?:[.,]\d+)?(?: ?[AP]M)?) (?!GMT)([A-Z]{2,4}T|MSK)")
_DURATION = re.compile(r"(?:(\d{1,9}) ?(?:days?,? |d |\.(?=\d\d:)))?(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_WORDED_SPAN = re.compile(r"(\d{1,15}(?:[.,]\d+)?) ?(s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?)")
_ISO_SPAN = re.compile(r"P(?:(\d{1,9})D)?T(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,12}(?:\.\d+)?)S)?")
_EPOCH_SECONDS = (9e8, 4.2e9)
"""A likely count of seconds since 1970 lies between the years 1998 and 2103."""


def is_clock(cell: str) -> bool:
    """Return whether a cell is a time of day with no date."""
    return ":" in cell and bool(_CLOCK.fullmatch(cell))


def from_epoch(ticks: float, time_format: str) -> datetime:
    """Return the time of a count since 1970, to the microsecond."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=round(ticks * (1e6 / EPOCHS[time_format])))


def epoch_format(ticks: float) -> str | None:
    """Return the format in which a count since 1970 is a likely date, if there is any."""
    return next((name for name, rate in EPOCHS.items() if _EPOCH_SECONDS[0] < ticks / rate < _EPOCH_SECONDS[1]), None)


def full_year(digits: str) -> int:
    """Return the year that some digits stand for. Two digits are a year from 1969 to 2068."""
    return int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < 69 else 1900)


def compact_date(digits: str) -> datetime | None:
    """Read a date from 1990 to 2099 with no separators, down to the day, hour, minute, second or millisecond.

    >>> compact_date("2025030306"), compact_date("1740981600")
    (datetime.datetime(2025, 3, 3, 6, 0), None)
    """
    if len(digits) not in (8, 10, 12, 14, 17) or not "1990" <= digits < "2100" or not digits.isascii():
        return None
    try:
        month, day, hour, minute, second = (int(digits[start : start + 2] or 0) for start in range(4, 14, 2))
        return datetime(int(digits[:4]), month, day, hour, minute, second, 1000 * int(digits[14:] or 0))
    except ValueError:
        return None


def seconds_in(cell: str) -> float | None:
    """Return the seconds in a length of time that carries its own units.

    >>> seconds_in("26:30:00"), seconds_in("1 days 02:30:00"), seconds_in("26.5 h"), seconds_in("P1DT2H30M")
    (95400.0, 95400.0, 95400.0, 95400.0)
    """
    if found := _DURATION.fullmatch(cell) or _ISO_SPAN.fullmatch(cell):
        return sum(float(part or 0) * size for part, size in zip(found.groups(), (86400, 3600, 60, 1), strict=True))
    if found := _WORDED_SPAN.fullmatch(cell.casefold()):
        is_ambiguous = re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1])
        size = next(seconds for name, seconds in SPANS.items() if name[0] == found[2][0])
        return None if is_ambiguous else float(found[1].replace(",", ".")) * size
    return None


class Clock:
    """Reads a column's cells, oldest first. Times with no offset are in the time zone, or else in UTC."""

    def __init__(
        self, column: str, time_format: str, timezone: str | None, decimal: str, time_unit: str | None = None
    ) -> None:
        if time_format not in FORMATS and "%" not in time_format:
            raise InputError(
                f"--time-format should be one of {', '.join(FORMATS)}, or like %Y%m%d; not {time_format!r}"
            )
        if time_format in (*SPANS, "duration") and time_unit not in SECONDS_IN:
            raise InputError(
                f"{column} holds lengths of time, which need a time unit of s, min, h or d; see --time-unit"
            )
        try:
            self._zone: tzinfo = ZoneInfo(timezone) if timezone else UTC
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"--timezone should be a name such as Europe/Berlin, not {timezone!r}") from None
        self._column = column
        self._format = time_format
        self._decimal = decimal
        self._seconds = SECONDS_IN.get(time_unit or "", 1.0)
        self._repeated_hours: dict[Hashable, datetime] = {}

    def read(self, cell: str, series: Hashable) -> float | datetime:
        """Return a cell's time. Where clocks go back, the order within the series tells the two hours apart."""
        if self._format == "number" and cell.isascii() and cell.isdigit() and len(cell) < 30:
            return float(cell)
        if numbers.is_missing(cell):
            raise EventError(f"{self._column} is missing")
        try:
            if initials := _ZONE_INITIALS.fullmatch(cell):
                return self._by_initials(initials[1], initials[2])
            time = self._parse(cell)
            if isinstance(time, float):
                return time
            return time.astimezone(UTC) if time.tzinfo else self._placed(time, series)
        except EventError:
            raise
        except (ValueError, ArithmeticError, re.error):
            raise EventError(
                f"{self._column} is {excerpt(cell)}, which is not a time as the column's others are"
                f" ({'a whole date' if self._format.endswith('-first') else self._format}); see --time-format"
            ) from None

    def _by_initials(self, cell: str, initials: str) -> datetime:
        """Read a time with a zone's initials. Initials differ by country, so they have to be those of `--timezone`."""
        if not isinstance(time := self._parse(cell), datetime) or time.tzinfo:
            raise ValueError
        for local in (time.replace(tzinfo=self._zone, fold=fold) for fold in (0, 1)):
            if local.tzname() == initials:
                return local.astimezone(UTC)
        raise EventError(
            f"{self._column} has the zone {initials}, which {self._zone} was not in then; give --timezone with the"
            " name of that zone, such as America/New_York"
        )

    def _parse(self, cell: str) -> float | datetime:
        if "%" in self._format:
            return datetime.strptime(cell, self._format)
        if self._format == "duration" and (seconds := seconds_in(cell)) is not None:
            return seconds / self._seconds
        if self._format == "compact" and (found := compact_date(cell.removesuffix(".0"))):
            return found
        if numbers.looks_numeric(cell):
            return self._from_number(numbers.number(cell, self._decimal, self._column) or 0.0)
        if self._format in ("number", "duration", *SPANS):
            raise ValueError
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            cell = _NAMED_OFFSET.sub(lambda found: f" {found[1]}{found[2]:0>2}:{found[3] or '00'}", cell[:120])
            return _numeric_date(date, self._format) if (date := NUMERIC_DATE.fullmatch(cell)) else _worded_date(cell)

    def _from_number(self, value: float) -> float | datetime:
        if self._format == "number":
            return value
        if self._format in SPANS:
            return value * SPANS[self._format] / self._seconds
        if self._format == "excel":
            return datetime(1899, 12, 30) + timedelta(milliseconds=round(value * 86_400_000))
        if self._format in EPOCHS:
            return from_epoch(value, self._format)
        raise ValueError

    def _placed(self, time: datetime, series: Hashable) -> datetime:
        if self._zone is UTC:
            return time.replace(tzinfo=UTC)
        first, second = (time.replace(tzinfo=self._zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if first == second:
            return first
        if first > second:
            raise EventError(f"{self._column} is {time}, which the clocks of {self._zone} skipped")
        previous = self._repeated_hours.get(series)
        self._repeated_hours[series] = second if previous and first <= previous <= second else first
        return self._repeated_hours[series]


def _numeric_date(date: re.Match[str], time_format: str) -> datetime:
    is_year_first = len(date[1]) == 4 or time_format == "year-first"
    year, month, day = date.group(
        *((1, 3, 4) if is_year_first else (4, 1, 3) if time_format == "month-first" else (4, 3, 1))
    )
    if not (clock := _CLOCK.fullmatch(date[5] or "0:00")) or len(year) not in (2, 4):
        raise ValueError
    hour = int(clock[1]) % 12 + 12 * (clock[5] in "Pp") if clock[5] else int(clock[1])
    offset = "" if clock[6] is None else clock[6].upper().lstrip("UTCGM") or "Z"
    text = f"{full_year(year):04}-{int(month):02}-{int(day):02}T{hour % 24:02}:{clock[2]}:{clock[3] or '00'}"
    if hour > 24:
        raise ValueError
    return datetime.fromisoformat(f"{text}.{clock[4] or 0}{offset}") + timedelta(days=hour // 24)


def _worded_date(cell: str) -> datetime:
    """Read a date whose month is in letters. Refuse it if a part is left out, or if its zone has only initials."""
    from dateutil import parser

    with warnings.catch_warnings(action="error"):
        try:
            first, second = (
                parser.parse(cell[:80], default=datetime(year, year - 2000, year - 2000), dayfirst=True)
                for year in (2001, 2002)
            )
        except Warning:
            raise ValueError from None
    # dateutil takes an offset that follows a zone's name, as in CET+1, with the opposite sign.
    if first != second or not re.search("[A-Za-z]{3}", cell) or re.search(r"\d [A-Z]{3,5}[-+]\d+(:\d\d)?$", cell):
        raise ValueError
    return first
