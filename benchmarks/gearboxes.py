"""This module simulates gearboxes whose temperatures follow load and weather. It shares no code with the product."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

READINGS_A_DAY, FAULT_RISE = 4, 12.0
SENSORS = {"bearing": (45, 30, 0.9, 0.2, 1.0), "oil": (38, 22, 1.0, 0.5, 0.3), "winding": (50, 45, 0.8, 0.1, 0.0)}
"""Each sensor has five numbers.

They are its temperature with no load, what full load adds, what each degree of weather adds, its lag in days, and its
share of the fault.
"""


class Plant(NamedTuple):
    """A plant holds a table of readings, timed in days, and each unit's times of failure."""

    table: pd.DataFrame
    failures: dict[str, list[float]]


def wandering(random: np.random.Generator, count: int, days: float) -> np.ndarray:
    """Return a random series with an sd of 1 and a memory of `days` days."""
    kept = np.exp(-1 / READINGS_A_DAY / days)
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=count), zi=[kept * random.normal()])[0]


def gearboxes(units: int, days: int, seed: int, healthy_days: float = 700, fault_days: float = 60) -> Plant:
    """Simulate a plant.

    A bearing is healthy for a Weibull time, then warms ever faster, fails, and is replaced at once.
    """
    random = np.random.default_rng(seed)
    times = np.arange(days * READINGS_A_DAY) / READINGS_A_DAY
    tables = []
    failures = dict[str, list[float]]()
    for unit in (f"gearbox-{seed}-{number}" for number in range(units)):
        load = (0.6 + 0.2 * wandering(random, len(times), 1.0)).clip(0.1, 1)
        season = 10 * np.sin(2 * np.pi * (times / 365 + random.random()))
        weather = 10 + season + 3 * np.sin(2 * np.pi * times) + 3 * wandering(random, len(times), 4.0)
        fault, events, start, failures[unit] = np.zeros(len(times)), np.full(len(times), "", object), 0.0, []
        while (onset := start + 40 + healthy_days * random.weibull(2)) < days:
            length = fault_days * random.lognormal(0, 0.2)
            start = np.ceil((onset + length) * READINGS_A_DAY) / READINGS_A_DAY
            growing = (times > onset) & (times <= start)
            fault[growing] = FAULT_RISE * random.normal(1, 0.05) * ((times[growing] - onset) / length) ** 1.5
            if start < days - 1:
                events[round(start * READINGS_A_DAY) :][:2] = "failure", "install"
                failures[unit].append(float(start))
        table = pd.DataFrame({"unit": unit, "time": times, "load": load, "ambient": weather, "event": events})
        for name, (base, by_load, by_weather, lag, share) in SENSORS.items():
            heat = by_load * random.normal(1, 0.1) * load**2 + by_weather * weather
            kept = np.exp(-1 / READINGS_A_DAY / lag)
            heat = signal.lfilter([1 - kept], [1, -kept], heat, zi=[kept * heat[0]])[0]
            noise = random.normal(0, 0.6, len(times)) + 0.4 * wandering(random, len(times), 3.0)
            table[name] = base + random.normal(0, 3) + heat + share * fault + noise
        tables.append(table)
    return Plant(pd.concat(tables, ignore_index=True), failures)
