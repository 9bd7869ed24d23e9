"""This module lays out the periods for which failures, work and spares are counted."""

from __future__ import annotations

import calendar
import math
from datetime import UTC, datetime

from monitor.events import SECONDS_IN
from monitor.model.defaults import days_in
from monitor.support.errors import InputError
from monitor.support.times import Time, moment_of, time_after

MOST_PERIODS = 600
_MOST_MONTHS_OF_SPARES = 36
_DAYS = {"week": 7.0, "month": 30.0, "year": 365.25}


def periods_from(now: Time, period: str | float, count: int, time_unit: str) -> list[Time]:
    """Return the present, followed by the end of each period. A period is a week, a month, a year or a number.

    >>> [f"{time:%d %b}" for time in periods_from(datetime(2027, 1, 31, tzinfo=UTC), "month", 2, "d")]
    ['31 Jan', '28 Feb', '31 Mar']
    """
    if not 1 <= count <= MOST_PERIODS:
        raise InputError(f"the number of periods should be from 1 to {MOST_PERIODS}, not {count}")
    if isinstance(now, datetime) and period in ("month", "year"):
        return [_months_later(now, number * (12 if period == "year" else 1)) for number in range(count + 1)]
    length = _length(period, time_unit) * (SECONDS_IN[time_unit] if isinstance(now, datetime) else 1.0)
    if isinstance(now, datetime) and count * length > MOST_PERIODS * 366 * SECONDS_IN["d"]:
        raise InputError(f"the periods should span at most {MOST_PERIODS} years")
    return [now, *(time_after(now, number * length) for number in range(1, count + 1))]


def months(now: Time, end: float, time_unit: str) -> list[Time]:
    """Return the present, followed by the start of each month until the moment `end` is passed.

    If times are plain numbers, a month has 30 days. A time unit such as cycles has no months, and gets one period.
    """
    edges = [now]
    while len(edges) == 1 or (moment_of(edges[-1]) <= end and len(edges) <= _MOST_MONTHS_OF_SPARES):
        last = edges[-1]
        if isinstance(last, datetime):
            edges.append(_months_later(datetime(last.year, last.month, 1, tzinfo=UTC), 1))
        else:
            edges.append(last + _length("month", time_unit) if days_in(time_unit) else max(float(end), last) + 1)
    return edges


def _length(period: str | float, time_unit: str) -> float:
    if period in _DAYS:
        if not (days := days_in(time_unit)):
            raise InputError(f"the model counts {time_unit}, which have no {period}; give the period as a number")
        return 1.0 if days == days_in(str(period)) else _DAYS[str(period)] / days
    try:
        if 0 < float(period) < math.inf:
            return float(period)
    except ValueError:
        pass
    raise InputError(f"the period should be week, month, year or a number above 0, not {period!r}")


def _months_later(time: datetime, count: int) -> datetime:
    years, month = divmod(time.month - 1 + count, 12)
    last_day = calendar.monthrange(time.year + years, month + 1)[1]
    return time.replace(time.year + years, month + 1, min(time.day, last_day))
