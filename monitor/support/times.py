"""This module handles times, which are plain numbers in a model's time unit or timestamps in UTC."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import chain, tee

from monitor.support.limits import LARGEST_NUMBER

Time = float | datetime
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_time(value: object) -> Time:
    """Read a plain number or an ISO 8601 timestamp. A timestamp with no offset is taken to be in UTC."""
    try:
        if isinstance(value, str) and value[4:5] == "-":
            value = datetime.fromisoformat(value.upper())
        if isinstance(value, datetime):
            return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        pass
    if isinstance(value, float | int) and not isinstance(value, bool):
        if abs(value) <= LARGEST_NUMBER:
            return float(value)
        raise ValueError("should be a finite number")
    raise ValueError("should be an unquoted number, or a timestamp such as 2026-03-01T08:00:00Z")


def format_time(time: Time) -> str:
    """Return a time as it is shown to people."""
    return time.isoformat().replace("+00:00", "Z") if isinstance(time, datetime) else f"{time:.12g}"


def moment_of(time: Time) -> float:
    """Return a time as a number, which is called its moment. A timestamp becomes seconds since 1970."""
    return time if isinstance(time, float) else time.timestamp()


def is_utc_midnight(time: Time) -> bool:
    """Return whether a time is a timestamp at midnight in UTC, which is how a date alone is stored."""
    return isinstance(time, datetime) and not (time - _EPOCH) % timedelta(days=1)


def time_at(moment: float, is_timestamp: bool) -> Time:
    """Return the time that has this moment, as a timestamp or as a plain number."""
    return _EPOCH + timedelta(seconds=moment) if is_timestamp else moment


def time_after(time: Time, moments: float) -> Time:
    """Move a time by so many moments. A timestamp moves by whole seconds, and stops at the calendar's end."""
    if isinstance(time, float):
        return time + moments
    try:
        return time + timedelta(seconds=round(moments))
    except OverflowError:
        return (datetime.max if moments > 0 else datetime.min).replace(tzinfo=UTC)


def gaps_between(first: Time, others: Iterable[Time]) -> Iterator[float]:
    """Yield the moments from each time to the next. The times are all of one kind."""
    earlier, later = tee(others)
    gaps = map(operator.sub, later, chain([first], earlier))
    return gaps if isinstance(first, float) else map(timedelta.total_seconds, gaps)
