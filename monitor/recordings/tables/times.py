"""This module reads one time, in the forms in which plants write times."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

EPOCHS = {"epoch-s": 1.0, "epoch-ms": 1e3, "epoch-us": 1e6, "epoch-ns": 1e9}
"""Each format that counts from 1970 has this many ticks in a second."""
SPANS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}
"""Each of these formats counts in a unit of this many seconds, which may differ from the model's unit."""
FORMATS = ("number", *SPANS, "duration", *EPOCHS, "excel", "compact", "day-first", "month-first", "year-first")

NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})[-/.](\d{1,4})(?:[ T,_]+(.*))?")
ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
"""Each order gives the positions of the year, the month and the day."""
_DURATION = re.compile(r"(?:(\d{1,9}) ?(?:days?,? |d |\.(?=\d\d:)))?(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_WORDED_SPAN = re.compile(r"(\d{1,15}(?:[.,]\d+)?) ?([a-z]+)")
_TIME_UNITS = {
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?|std|stunden?": 3600.0,
    "d|days?|tage?": 86400.0,
    "wks?|weeks?|wochen?": 7 * 86400.0,
    "mos?|months?|monate?": 365.25 / 12 * 86400,
    "yrs?|years?|jahre?": 365.25 * 86400,
}
_ISO_SPAN = re.compile(r"P(?:(\d{1,9})D)?T(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,12}(?:\.\d+)?)S)?")
_EPOCH_SECONDS = (9e8, 4.2e9)
"""A likely count of seconds since 1970 lies between the years 1998 and 2103."""


def from_epoch(ticks: float, time_format: str) -> datetime:
    """Return the time of a count since 1970, to the microsecond."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=round(ticks * (1e6 / EPOCHS[time_format])))


def epoch_format(ticks: float) -> str | None:
    """Return the format in which a count since 1970 is a likely date, if there is any."""
    return next((name for name, rate in EPOCHS.items() if _EPOCH_SECONDS[0] < ticks / rate < _EPOCH_SECONDS[1]), None)


def numeric_date(parts: Sequence[str], order: str) -> date:
    """Return the date of three numbers, or raise `ValueError`. A two-digit year lies from 1969 to 2068."""
    year, month, day = (parts[position] for position in ORDERS["year-first" if len(parts[0]) == 4 else order])
    if len(year) not in (2, 4):
        raise ValueError
    return date(int(year) + (0 if len(year) > 2 else 2000 if int(year) < 69 else 1900), int(month), int(day))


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


def seconds_in_unit(word: str) -> float | None:
    """Return the seconds in a unit of time, if the word names one."""
    return next((size for names, size in _TIME_UNITS.items() if re.fullmatch(names, word.casefold().rstrip("."))), None)


def seconds_in(cell: str) -> float | None:
    """Return the seconds in a length of time that carries its own units.

    >>> seconds_in("26:30:00"), seconds_in("1 days 02:30:00"), seconds_in("26.5 h"), seconds_in("P1DT2H30M")
    (95400.0, 95400.0, 95400.0, 95400.0)
    """
    if match := _DURATION.fullmatch(cell) or _ISO_SPAN.fullmatch(cell):
        return sum(float(part or 0) * size for part, size in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    if (match := _WORDED_SPAN.fullmatch(cell.casefold())) and (size := seconds_in_unit(match[2])):
        return None if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]) else float(match[1].replace(",", ".")) * size
    return None


def worded_date(cell: str) -> datetime:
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
    if first != second or re.search(r"\d [A-Z]{3,5}[-+]\d+(:\d\d)?$", cell):
        raise ValueError
    return first
