"""This module stores what each row of a table says as one record of numbers.

Names, roles and problems are codes in a `Codebook`.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np

from monitor.support.arrays import Indices, Mask, closes, opens

Rows = np.ndarray
"""Rows are an array of the type that `row_type` gives."""


def row_type(values: int, attributes: int) -> np.dtype[Any]:
    """Return the type of a row that has room for this many values and attributes."""
    return np.dtype(
        [
            ("line", np.int64),
            ("weight", np.int32),  # This counts the rows of the file. It is 0 where a row comes again for another unit.
            ("problem", np.int32),
            ("unit", np.int32),
            ("moment", float),
            ("values", float, (values,)),
            ("roles", np.int32, (values,)),
            ("bad_cells", np.int32, (values + 1,)),  # The last entry is for the age.
            ("is_poor", bool),  # The row's quality is not good.
            ("is_sighting", bool),  # The row of a log says that its unit has not failed.
            ("age", float),
            ("state", np.int32),
            ("running", np.int8),  # This is 1, or -1 for a stop, or 0 if the row does not say.
            ("attributes", np.int32, (attributes,)),
            ("failures", np.int16),
            ("work", np.int32),
            ("component", np.int32),
            ("code", np.int32),
            ("mode", np.int32),
            ("found", np.int8),  # This is 0, or else a place in `words.FINDINGS` counted from 1.
        ],
        align=True,
    )


def series_of(rows: Rows) -> Indices:
    """Return a number for each row's unit and tag. The rows of one series should be in time order."""
    return rows["unit"].astype(np.int64) << 32 | rows["roles"][:, 0]


def has_numbers(rows: Rows) -> Mask:
    """Return whether each row has a value or an age."""
    return ~np.isnan(rows["values"]).all(axis=1) | ~np.isnan(rows["age"])


class Codebook:
    """A codebook numbers each name, role and problem, so that rows hold only numbers. 0 stands for None and for ""."""

    def __init__(self) -> None:
        self.items: list[Any] = [None]
        self._codes: dict[Hashable, int] = {None: 0, "": 0}

    def __call__(self, item: Hashable) -> int:
        if (code := self._codes.setdefault(item, len(self.items))) == len(self.items):
            self.items.append(item)
        return code

    def counts(self, codes: Indices) -> Counter[Any]:
        distinct, counts = np.unique(codes[codes > 0], return_counts=True)
        return Counter(
            {self.items[code]: count for code, count in zip(distinct.tolist(), counts.tolist(), strict=True)}
        )


class Earlier:
    """This class finds the same unit's previous row for each row, even across blocks."""

    def __init__(self) -> None:
        self._last: Rows | None = None

    def before(self, rows: Rows) -> Rows:
        """Return the same unit's previous row for each of some rows. Its moment is NaN where the unit has none."""
        known = rows if self._last is None else np.concatenate([self._last, rows])
        order = np.argsort(known["unit"], kind="stable")
        units = known["unit"][order]
        places = np.empty_like(order)
        places[order] = np.where(opens(units), -1, np.roll(order, 1))
        places = places[len(known) - len(rows) :]
        self._last = known[order[closes(units)]]
        earlier = known[places]
        earlier["moment"][places < 0] = math.nan
        return earlier
