"""Every reading of a history as one table, beside the conditions that held when it was taken."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from monitor.events import Environment, Reading
from monitor.recordings.history import Life
from monitor.support.compiled import Floats
from monitor.support.errors import InputError


@dataclass(frozen=True)
class ReadingTable:
    """One row for each reading. Missing numbers are NaN."""

    lives: NDArray[np.intp]
    ages: Floats
    states: NDArray[np.str_]
    """As reported; empty before the first report."""
    sensors: dict[str, Floats]
    covariates: dict[str, Floats]

    @classmethod
    def of(cls, lives: Sequence[Life]) -> ReadingTable:
        """The table of some lives."""
        keys, sensors, covariates = [], [], []
        for index, life in enumerate(lives):
            state, current = "", dict[str, float | None]()
            ages = [0.0] * len(life.inherited) + life.ages.tolist()
            for age, event in zip(ages, (*life.inherited, *life.events), strict=True):
                if isinstance(event, Environment):
                    state = event.state or state
                    current = current | {name: v for name, v in (event.covariates or {}).items() if v is not None}
                elif isinstance(event, Reading):
                    keys.append((index, age, state))
                    sensors.append(event.values)
                    covariates.append(current)
        if not keys:
            raise InputError("too little data: there are no readings")
        owners, all_ages, states = map(np.array, zip(*keys, strict=True))
        return cls(owners, all_ages, states, _columns(sensors), _columns(covariates))

    @property
    def continues(self) -> NDArray[np.bool_]:
        """For each row but the first, whether it is of the same life as the row before."""
        return np.diff(self.lives) == 0


def _columns(rows: Sequence[dict[str, float | None]]) -> dict[str, Floats]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name) for row in rows], dtype=float) for name in names}
