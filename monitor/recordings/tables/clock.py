"""This module reads whole columns of times."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow
from pyarrow import compute

from monitor.events import SECONDS_IN
from monitor.recordings.tables import numbers, times
from monitor.recordings.tables.cells import Cells, CodedColumn, Objects, Problem, text_of
from monitor.support.arrays import Floats, Indices
from monitor.support.errors import InputError, excerpt

_DATE_AND_CLOCK = (
    r"^(?P<date>.{4,}?\d)(?:[ T,_]+(?P<hour>\d\d?)[:.](?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d)(?:[.,:](?P<fraction>\d+))?)?(?P<rest>.*))?$"
)
_INITIALS = "[A-Z]{2,4}T|MSK"
_AFTER_CLOCK = re.compile(
    rf"\s*(?:(?P<half>[AaPp])\.?[Mm]\.?)?\s*(?:(?P<utc>(?i:z|utc|gmt))|(?P<initials>{_INITIALS})"
    r"|\(?(?:UTC|GMT)? ?(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?\)?(?:\s*\([^()]*\))?)?"
)
_STAMP = [("local", float), ("offset", float), ("initials", object)]
"""A stamp has the seconds since 1970 on its own clock, and that clock's offset from UTC or its zone's initials."""
_NO_STAMP = (math.nan, math.nan, "")
_EPOCH = datetime(1970, 1, 1)
_CALENDAR = (-62_135_000_000, 253_402_000_000)
"""These are the bounds of the years 1 to 9999, in seconds since 1970."""
_EXCEL_EPOCH = -25_569
_STEP = 900
"""Clocks change only at multiples of this many seconds."""


class Clock:
    """A clock reads a column's cells as moments, and has to be given them oldest first.

    Times with no offset are in the given time zone, or else in UTC.
    """

    def __init__(
        self, column: str, time_format: str, timezone: str | None, decimal: str, time_unit: str | None
    ) -> None:
        if time_format not in times.FORMATS and "%" not in time_format:
            raise InputError(
                f"--time-format should be one of {', '.join(times.FORMATS)}, or like %Y%m%d; not {time_format!r}"
            )
        if time_format in (*times.SPANS, "duration") and time_unit not in SECONDS_IN:
            raise InputError(
                f"{column} holds lengths of time, which need a time unit of s, min, h or d; see --time-unit"
            )
        try:
            self._zone = ZoneInfo(timezone) if timezone else None
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"--timezone should be a name such as Europe/Berlin, not {timezone!r}") from None
        self.format = time_format
        self.is_dated = time_format not in ("number", "duration", *times.SPANS)
        self._column = column
        self._decimal = decimal
        self._seconds = SECONDS_IN.get(time_unit or "", 1.0)

    def read(self, cells: Cells, series: Indices, repeated_hours: dict[int, float]) -> tuple[Floats, Objects]:
        """Return each cell's moment, or NaN, and its problem.

        When clocks go back, an hour comes twice, and the order within a series tells the two apart. `repeated_hours`
        carries each series' latest moment in such an hour from one block to the next.
        """
        problems = np.full(len(cells), None)
        if self.is_dated:
            moments = self._placed(self._stamps(cells), series, repeated_hours, problems)
        else:
            moments = self._lengths(cells)
        rows = np.flatnonzero(np.isnan(moments) & ~problems.astype(bool))
        problems[rows] = CodedColumn.of(cells.take(rows)).each(self._problem)
        return moments, problems

    def _problem(self, cell: str) -> Problem:
        if numbers.is_missing(cell):
            return Problem(f"{self._column} is missing")
        return Problem(
            f"{self._column} is {excerpt(cell)}, which is not a time as the column's others are"
            f" ({'a whole date' if self.format in times.ORDERS else self.format}); see --time-format"
        )

    def _numbers(self, cells: Cells) -> Floats:
        read = numbers.read_numbers(cells, self._decimal, self._column)
        read.values[read.rows[read.measures != ""]] = math.nan
        return read.values

    def _lengths(self, cells: Cells) -> Floats:
        if pyarrow.types.is_duration(cells.type):
            return cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s") / self._seconds
        if self.format == "duration":
            return CodedColumn.of(cells).each(times.seconds_in, float) / self._seconds
        values = self._numbers(cells)
        return values if self.format == "number" else values * times.SPANS[self.format] / self._seconds

    def _stamps(self, cells: Cells) -> np.ndarray:
        stamps = np.full(len(cells), np.array(_NO_STAMP, _STAMP))
        is_typed = pyarrow.types.is_timestamp(cells.type) or pyarrow.types.is_date(cells.type)
        if is_typed or self.format in times.ORDERS:
            cells = cells if is_typed else text_of(cells)
            for zone in ["UTC"] if getattr(cells.type, "tz", None) else [None, "UTC"]:
                with suppress(pyarrow.ArrowInvalid):
                    # A cast is slow to fail, so the first cell is tried alone.
                    cells[:1].cast(pyarrow.timestamp("us", zone), safe=not is_typed)
                    ticks = cells.cast(pyarrow.timestamp("us", zone), safe=not is_typed).cast("int64")
                    stamps["local"] = ticks.to_numpy(zero_copy_only=False) / 1e6
                    stamps["offset"] = 0 if zone else math.nan
                    return stamps
            self._split(cells, stamps)
        elif self.format == "excel":
            stamps["local"] = np.round((self._numbers(cells) + _EXCEL_EPOCH) * 86_400_000) / 1000
        elif self.format in times.EPOCHS:
            stamps["local"] = np.round(self._numbers(cells) * (1e6 / times.EPOCHS[self.format])) / 1e6
            stamps["offset"] = 0
        rows = np.flatnonzero(np.isnan(stamps["local"]))
        stamps[rows] = CodedColumn.of(cells.take(rows)).each(self._stamp_with_initials, _STAMP)
        return stamps

    def _split(self, cells: Cells, stamps: np.ndarray) -> None:
        """Read cells as a date, a time of day and a zone. Python reads only the distinct dates and zones."""
        parts = compute.extract_regex(cells, _DATE_AND_CLOCK).flatten()
        date, *clock, fraction, rest = (part.fill_null("") for part in parts)
        hour, minute, second = (
            compute.ascii_lpad(part, 1, "0").cast("int8").to_numpy().astype(float) for part in clock
        )
        second += compute.binary_join_element_wise("0.", fraction, "").cast("float64").to_numpy().round(6)
        after = CodedColumn.of(rest).each(_after_clock, _STAMP)
        hour = np.where(after["local"] >= 0, hour % 12 + after["local"], np.where(hour <= 24, hour, math.nan))
        hour[np.isnan(after["local"])] = math.nan
        stamps[:] = after
        days = CodedColumn.of(date).each(self._stamp, _STAMP)
        # A date that has a zone of its own is left to be read with its whole cell.
        stamps["local"] = (
            np.where(np.isnan(days["offset"]), days["local"], math.nan) + 3600 * hour + 60 * minute + second
        )

    def _stamp_with_initials(self, cell: str) -> tuple[float, float, str]:
        """Read a whole cell, which may end with the initials of a zone."""
        text, _, initials = cell.rpartition(" ")
        if re.fullmatch(_INITIALS, initials) and initials != "GMT" and "%Z" not in self.format:
            return *self._stamp(text)[:2], initials
        return self._stamp(cell)

    def _stamp(self, cell: str) -> tuple[float, float, str]:
        time: datetime | None
        try:
            if "%" in self.format:
                time = datetime.strptime(cell, self.format)
            elif numbers.looks_numeric(cell) or numbers.is_missing(cell):
                time = times.compact_date(cell.removesuffix(".0")) if self.format == "compact" else None
            elif (match := times.NUMERIC_DATE.fullmatch(cell)) and not match[5]:
                day = times.numeric_date(
                    match.group(1, 3, 4), self.format if self.format in times.ORDERS else "day-first"
                )
                time = datetime(day.year, day.month, day.day)
            else:
                time = times.worded_date(cell) if re.search("[A-Za-z]{3}", cell) else datetime.fromisoformat(cell)
        except (ValueError, ArithmeticError, re.error):
            return _NO_STAMP
        if time is None:
            return _NO_STAMP
        offset = time.utcoffset()
        return (
            (time.replace(tzinfo=None) - _EPOCH).total_seconds(),
            math.nan if offset is None else offset.total_seconds(),
            "",
        )

    def _placed(
        self, stamps: np.ndarray, series: Indices, repeated_hours: dict[int, float], problems: Objects
    ) -> Floats:
        local = np.where((stamps["local"] > _CALENDAR[0]) & (stamps["local"] < _CALENDAR[1]), stamps["local"], math.nan)
        moments = local - np.nan_to_num(stamps["offset"])
        has_initials = stamps["initials"] != ""
        rows = np.flatnonzero(~np.isnan(local) & np.isnan(stamps["offset"]) & (has_initials | bool(self._zone)))
        zone = self._zone or UTC
        steps, places = np.unique(local[rows] // _STEP, return_inverse=True)
        starts = [_EPOCH + timedelta(seconds=_STEP * step) for step in steps.tolist()]
        folds = [[start.replace(tzinfo=zone, fold=fold) for start in starts] for fold in (0, 1)]
        first, second = (
            local[rows] - np.array([(time.utcoffset() or timedelta()).total_seconds() for time in fold])[places]
            for fold in folds
        )
        moments[rows] = first
        for place in np.flatnonzero((first != second) | has_initials[rows]).tolist():
            row = rows[place]
            names = [fold[places[place]].tzname() for fold in folds]
            # Initials differ by country, so they have to be those of the given zone.
            if (initials := stamps["initials"][row]) in names:
                moments[row] = (first, second)[names.index(initials)][place]
            elif initials:
                problems[row] = Problem(
                    f"{self._column} has the zone {initials}, which {zone} was not in then; give --timezone with the"
                    " name of that zone, such as America/New_York"
                )
            elif first[place] > second[place]:
                skipped = _EPOCH + timedelta(seconds=local[row])
                problems[row] = Problem(f"{self._column} is {skipped}, which the clocks of {zone} skipped")
            else:
                is_second = first[place] <= repeated_hours.get(series[row], math.inf) <= second[place]
                moments[row] = repeated_hours[series[row]] = (second if is_second else first)[place]
        moments[problems.astype(bool)] = math.nan
        return moments


def _after_clock(text: str) -> tuple[float, float, str]:
    """Read the text after a time of day.

    Return the hours that AM or PM adds (or -1 if the text has neither), the offset from UTC, and the zone's initials.
    """
    if not (match := _AFTER_CLOCK.fullmatch(text)):
        return _NO_STAMP
    offset = 0 if match["utc"] else math.nan
    if match["sign"]:
        offset = int(f"{match['sign']}1") * (3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0))
    return 12 * (match["half"] in "Pp") if match["half"] else -1, offset, match["initials"] or ""
