"""`python -m simulators.network` writes pipes.csv and breaks.csv: a made-up water network, and its breaks."""

from __future__ import annotations

import csv
import math
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from simulators.mended import MendedLaw

_LAW = MendedLaw(scale=80_000, shape=1.8, restoration=0.0, unit_sd=1.0)
_MATERIALS = {"cast iron": 4.0, "steel": 1.0}
_LOG_BEGINS, _LOG_ENDS = date(2006, 1, 1), date(2026, 1, 1)
_WINTER = 0.7
"""The hazard swings by this share of its mean, and is greatest in January."""


def write_network(pipes: int = 1500) -> None:
    """Write both tables into the current folder. An existing file is not written over."""
    random = np.random.default_rng(0)
    register: list[tuple[object, ...]] = [("unit", "installed", "material", "length", "costs.replace")]
    breaks = []
    for number in range(pipes):
        age = int(random.integers(365, 36_500))
        installed = _LOG_ENDS - timedelta(age)
        material = str(random.choice(list(_MATERIALS)))
        length = round(random.lognormal(4.5, 0.7))
        register.append((f"pipe-{number}", installed, material, length, 5000 + 300 * length))
        ratio = (1 + _WINTER) * _MATERIALS[material] * length / 30 * _LAW.own_factor(random)
        for day in (installed + timedelta(days) for days in _LAW.failure_ages(ratio, age, random)):
            season = 1 + _WINTER * math.cos(2 * math.pi * (day.timetuple().tm_yday - 15) / 365)
            if day >= _LOG_BEGINS and (1 + _WINTER) * random.random() < season:
                breaks.append((day, f"pipe-{number}"))
    with Path("pipes.csv").open("x", newline="") as first, Path("breaks.csv").open("x", newline="") as second:
        csv.writer(first).writerows(register)
        csv.writer(second).writerows([("time", "unit"), *sorted(breaks)])


if __name__ == "__main__":
    write_network()
