"""This module puts every reading of a history in one table, beside the conditions that held when it was taken."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.events import Environment, Reading
from monitor.recordings.history import Life
from monitor.support.arrays import Floats, Indices, Words


class Column(NamedTuple):
    """A column holds the readings that have a value for one sensor or signal."""

    lives: Indices
    ages: Floats
    values: Floats


@dataclass(frozen=True)
class ReadingTable:
    """This table has one row for each reading. Missing numbers are NaN."""

    lives: Indices
    ages: Floats
    states: Words
    """Each state is as it was last reported, and is empty before the first report."""
    sensors: dict[str, Floats]
    covariates: dict[str, Floats]

    @classmethod
    def of(cls, lives: Sequence[Life]) -> ReadingTable:
        """Return the table of some lives."""
        owners = []
        ages = []
        states = []
        sensors = []
        covariates = []
        for index, life in enumerate(lives):
            state = ""
            current: dict[str, float | None] = {}
            for age, event in life.timeline():
                if isinstance(event, Environment):
                    state = event.state or state
                    current = current | {name: v for name, v in (event.covariates or {}).items() if v is not None}
                elif isinstance(event, Reading):
                    owners.append(index)
                    ages.append(age)
                    states.append(state)
                    sensors.append(event.values)
                    covariates.append(current)
        return cls(np.array(owners, int), np.array(ages), np.array(states), _columns(sensors), _columns(covariates))

    @property
    def numbers(self) -> dict[str, Floats]:
        """Return the sensors and the covariates together."""
        return self.sensors | self.covariates

    def column(self, values: Floats) -> Column:
        """Take a value for each row, and return a column of the rows whose value is not missing."""
        is_read = ~np.isnan(values)
        return Column(self.lives[is_read], self.ages[is_read], values[is_read])


def _columns(rows: Sequence[dict[str, float | None]]) -> dict[str, Floats]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name) for row in rows], dtype=float) for name in names}
