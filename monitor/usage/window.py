"""Joining the readings of one period into one, by each sensor's median."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from statistics import median

_MOST_VALUES, _LEAST_VALUES = 4096, 16
"""In all, and of each sensor. Beyond that, every other value is dropped, so a stored state stays small."""


@dataclass(slots=True)
class Window:
    """`start` is the moment of the first reading. `running_time` has passed up to the last, unknown to the filter."""

    start: float
    state: float
    values: list[list[float]]
    running_time: float = 0.0
    counts: list[int] = field(default_factory=list)
    strides: list[int] = field(default_factory=list)

    @classmethod
    def empty(cls, start: float, state: float, columns: int) -> Window:
        """With no values yet."""
        return cls(start, state, [[] for _ in range(columns)], 0.0, [0] * columns, [1] * columns)

    def add(self, values: list[float], first_column: int = 0) -> None:
        """Take one reading's values, of which NaN is none."""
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
        """Whether any of these values is of a sensor that the window has already."""
        return any(count and not math.isnan(value) for count, value in zip(self.counts, values, strict=False))

    def medians(self) -> list[float]:
        """The joined reading."""
        return [median(own) if own else math.nan for own in self.values]
