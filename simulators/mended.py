"""This module draws the logs of fleets that are mended, from plain numbers and with no code of the service."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np


class MendedLaw(NamedTuple):
    """A Weibull hazard of virtual age, where each fix takes away a share of the age gained since the last."""

    scale: float
    shape: float
    restoration: float
    unit_sd: float = 0.0

    def own_factor(self, random: np.random.Generator) -> float:
        """Draw the factor of one unit."""
        return random.gamma(self.unit_sd**-2, self.unit_sd**2) if self.unit_sd else 1.0

    def failure_ages(self, ratio: float, until: float, random: np.random.Generator) -> list[float]:
        """Draw the ages at which a new unit with this hazard ratio fails, up to an age."""
        ages: list[float] = []
        age = virtual = 0.0
        while ratio > 0:
            cumulative = (virtual / self.scale) ** self.shape - math.log(random.random()) / ratio
            gap = self.scale * cumulative ** (1 / self.shape) - virtual
            age += gap
            virtual += (1 - self.restoration) * gap
            if age > until:
                break
            ages.append(age)
        return ages


def failure_log(law: MendedLaw, units: int, until: float, random: np.random.Generator) -> dict[str, list[object]]:
    """Return the columns of a log in which every unit is installed at 0."""
    rows: list[tuple[str, float, str]] = []
    for number in range(units):
        rows.append((f"u{number}", 0.0, "install"))
        rows += [(f"u{number}", age, "failure") for age in law.failure_ages(law.own_factor(random), until, random)]
    return dict(zip(("unit", "time", "event"), map(list, zip(*rows, strict=True)), strict=True))
