"""This module joins the readings of one period into a single reading, by taking each sensor's median."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from statistics import median

_MOST_VALUES, _LEAST_VALUES = 4096, 16
"""A window keeps `_MOST_VALUES` in all, but allows at least `_LEAST_VALUES` for each sensor.

Beyond that, every other value is dropped, so that a stored state stays small.
"""


@dataclass(slots=True)
class Window:
    """A window holds the readings that are waiting to be joined.

    `start` is the moment of the first reading. `running_time` has passed up to the last reading, without the filter
    being told.
    """

    start: float
    state: float
    values: list[list[float]]
    running_time: float = 0.0
    counts: list[int] = field(default_factory=list)
    strides: list[int] = field(default_factory=list)

    @classmethod
    def empty(cls, start: float, state: float, columns: int) -> Window:
        """Return a window with no values yet."""
        return cls(start, state, [[] for _ in range(columns)], 0.0, [0] * columns, [1] * columns)

    def add(self, values: list[float], first_column: int = 0) -> None:
        """Add one reading's values, skipping those that are NaN."""
        most = max(_MOST_VALUES // len(self.values), _LEAST_VALUES)
        for column, value in enumerate(values, first_column):
            if not math.isnan(value):
                if self.counts[column] % self.strides[column] == 0:
                    self.values[column].append(value)
                self.counts[column] += 1
                if len(self.values[column]) > most:
                    del self.values[column][1::2]
                    self.strides[column] *= 2

    def repeats(self, values: list[float]) -> bool:
        """Return whether any of these values comes from a sensor that the window already has."""
        return any(count and not math.isnan(value) for count, value in zip(self.counts, values, strict=False))

    def medians(self) -> list[float]:
        """Return the joined reading, with NaN for a sensor that gave no value."""
        return [median(column) if column else math.nan for column in self.values]
