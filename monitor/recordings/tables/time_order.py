"""This module examines the order of a table's times, to find wrong times, merged machines and a wrong time unit.

A *series* is the rows of one unit and tag. A *moment* is a time as a float. A *step* is the change of time between
consecutive rows of a series, and a *gap* is the distance between neighbouring times once they are sorted.
"""

from __future__ import annotations

import math
from datetime import UTC, datetime

import numpy as np

from monitor.support.arrays import Floats, Indices

_LONGEST_RUN = 3
"""At most this many consecutive rows are taken for wrongly dated, and only if more rows than that surround them."""
_MOSTLY = 0.7
"""A table is in order if at least this share of its steps go the same way."""
_FAR_GAPS = 10.0
"""A first or last row is far off only if its gap is over this many times the widest other gap."""
_FAR_LIVES = 3.0
"""The gap of a far-off row also has to be over this many typical lives, if a typical life is known."""
_FAR_SPANS = 5.0
"""If no typical life is known, the gap of a far-off row has to be over this many spans of the other rows instead."""
_AHEAD_GAPS = 1.5
"""A row amid others is out of place if it is this many usual gaps later than the rows that follow it."""
_DAY = 86400.0
_PLACEHOLDERS = {
    datetime(*day, tzinfo=UTC).timestamp()
    for day in ((1753, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 1), (1970, 1, 1), (2099, 12, 31))
}
_PLACEHOLDER_DAYS = 20 * 365
_KEPT = 1_000_000
"""Once this many rows have come, they are examined and let go, so that memory does not grow with the file."""
_OVERLAP = 4 * _LONGEST_RUN
_ROW = np.dtype([("series", np.int64), ("moment", float), ("line", np.int64)])


class TimeOrder:
    """This class examines the rows' moments in the file's order.

    `life` is a typical life in moments, or is infinite if no typical life is known.

    With `allows_disorder`, a row is wrong only if its time lies outside the range of all the other rows.
    """

    def __init__(self, life: float, has_timestamps: bool, allows_disorder: bool) -> None:
        self._life = life
        self._has_timestamps = has_timestamps
        self._allows_disorder = allows_disorder
        self._rows = [np.zeros(0, _ROW)]
        self._cut: set[int] = set()
        self.wrong_lines: set[int] = set()
        self.forward = 0
        self.backward = 0
        self.repeats = 0
        self.restarts = 0
        self.usual_gaps: list[float] = []
        self.longest_span = 0.0

    def see(self, series: Indices, moments: Floats, lines: Indices) -> None:
        """Take some rows."""
        self._rows.append(np.rec.fromarrays([series, moments, lines], _ROW).view(_ROW, np.ndarray))
        if sum(map(len, self._rows[1:])) > _KEPT:
            self.examine(is_last=False)

    def examine(self, is_last: bool = True) -> None:
        """Add the rows so far to the counts and to `wrong_lines`, and keep only the last few rows of each series."""
        rows = np.concatenate(self._rows)
        rows = rows.take(np.argsort(rows["series"], kind="stable"))
        kept = [rows[:0]]
        for series_rows in np.split(rows, np.flatnonzero(np.diff(rows["series"])) + 1) if len(rows) else ():
            series = int(series_rows["series"][0])
            if is_last or len(series_rows) > _OVERLAP:
                self._examine(series_rows["moment"], series_rows["line"], [series not in self._cut, is_last])
                self._cut.add(series)
            if not is_last:
                kept.append(series_rows[-_OVERLAP:])
        self._rows = [np.concatenate(kept)]

    @property
    def is_newest_first(self) -> bool:
        """Return whether nearly all steps go back in time."""
        return self.backward > 4 * self.forward

    def _examine(self, moments: Floats, lines: Indices, ends: list[bool]) -> None:
        steps = np.diff(moments)
        forward = int((steps > 0).sum())
        backward = int((steps < 0).sum())
        self.forward += forward
        self.backward += backward
        if backward > forward:
            moments = moments[::-1]
            lines = lines[::-1]
            ends = ends[::-1]
        wrong = np.zeros(len(moments), bool)
        if forward + backward >= _LONGEST_RUN + 1:
            wrong = self._far_from_the_rest(moments, ends)
            is_in_order = max(forward, backward) >= _MOSTLY * (forward + backward)
            if is_in_order and backward and not self._allows_disorder:
                wrong[~wrong] = _ahead_of_the_next(moments[~wrong])
            elif is_in_order and backward and ends[1]:
                rest = moments[~wrong]
                beyond = rest > rest[-_LONGEST_RUN:].max() + _AHEAD_GAPS * _usual_gap(rest)
                wrong[~wrong] = _ahead_of_the_next(rest) & beyond & (beyond.sum() <= _LONGEST_RUN)
        self.wrong_lines.update(lines[wrong].tolist())
        moments = moments[~wrong]
        self.repeats += int((np.diff(np.sort(moments)) == 0).sum()) if forward < len(steps) else 0
        if (usual := _usual_gap(moments)) < math.inf:
            self.restarts += int((np.diff(moments) < -_LONGEST_RUN * usual).sum()) if backward else 0
            if len(moments) > 2:
                self.usual_gaps.append(usual)
            self.longest_span = max(self.longest_span, float(np.ptp(moments)))

    def _far_from_the_rest(self, moments: Floats, ends: list[bool]) -> np.ndarray:
        """Mark the few earliest and latest rows, wherever they stand, that a great gap separates from the rest."""
        order = np.argsort(moments, kind="stable")
        wrong = np.zeros(len(moments), bool)
        gaps = np.diff(moments[order])
        most = min(_LONGEST_RUN, (len(moments) - 2) // 3)
        inner = gaps[most : len(gaps) - most]
        if not inner.any():
            return wrong
        widest = float(inner.max())
        if gaps.max() <= _FAR_GAPS / 2 * widest:
            return wrong
        usual = float(np.median(inner[inner > 0]))
        far = _FAR_LIVES * self._life if self._life < math.inf else _FAR_SPANS * (inner.sum() + 2 * most * usual)
        for is_late in (False, True):
            end_gaps, rows = (gaps[::-1], order[::-1]) if is_late else (gaps, order)
            for count in range(most if ends[is_late] else 0, 0, -1):
                gap = float(end_gaps[count - 1])
                is_typo = (
                    self._has_timestamps and gap > _FAR_GAPS / 2 * widest and _is_one_field_off(gap, usual, is_late)
                )
                if is_typo or gap > max(_FAR_GAPS * widest, far):
                    wrong[rows[:count]] = True
                    break
        return wrong


def placeholder_lines(moments: dict[int, float]) -> set[int]:
    """Return the lines whose date is a placeholder, such as 1900-01-01, and lies years from all the real dates."""
    real = [
        moment for moment in moments.values() if min(abs(moment - placeholder) for placeholder in _PLACEHOLDERS) > _DAY
    ]
    if not real:
        return set()
    first = min(real) - _PLACEHOLDER_DAYS * _DAY
    last = max(real) + _PLACEHOLDER_DAYS * _DAY
    return {line for line, moment in moments.items() if not first < moment < last}


def _usual_gap(moments: Floats) -> float:
    ordered = np.sort(moments)
    gaps = np.sort(ordered[1:] - ordered[:-1])
    gaps = gaps[gaps.searchsorted(0, "right") :]
    return float(gaps[len(gaps) // 2] + gaps[(len(gaps) - 1) // 2]) / 2 if len(gaps) else math.inf


def _ahead_of_the_next(moments: Floats) -> np.ndarray:
    """Mark each few rows whose times leap ahead, if a larger number of rows then goes on from before the leap."""
    wrong = np.zeros(len(moments), bool)
    for after in np.flatnonzero(np.diff(moments) < -_AHEAD_GAPS * _usual_gap(moments)) + 1:
        for count in range(1, min(_LONGEST_RUN, int(after)) + 1):
            run = moments[after - count : after]
            following = moments[after : after + count + 1]
            goes_on = after == count or moments[after - count - 1] <= following[0]
            if goes_on and len(following) > count and following.max() < run.min():
                wrong[after - count : after] = True
                break
    return wrong


def _is_one_field_off(gap: float, usual: float, may_be_months: bool) -> bool:
    """Return whether a gap would be usual but for a wrong year, or a wrong month."""
    if usual > 90 * _DAY:  # Yearly inspections may well skip some years.
        return False
    years = round((gap - usual) / (365.25 * _DAY))
    days = [365 * years + leaps for leaps in range(years // 4 + 2)] if 0 < years < 200 else []
    days += [28, 29, 30, 31, 59, 60, 61, 62] if may_be_months else []
    return any(abs(gap - count * _DAY - usual) <= usual / 4 for count in days)
