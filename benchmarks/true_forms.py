"""This module simulates a fleet for each of the richer forms of wear. It shares no code with the product."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import signal

from monitor.events import Event, Failure, Reading
from monitor.recordings.history import History
from monitor.support.compiled import Floats

THRESHOLD = 100.0
_AGES = np.arange(2000.0)
Path = Callable[[np.random.Generator], tuple[Floats, Floats]]
"""A path gives a unit's level at each age, and the errors of its readings."""


def knee(random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return a path whose wear is slow until a knee, and then fast."""
    worn = np.maximum(_AGES - 20 - 80 * random.weibull(2), 0)
    slow = random.normal(0.3, 0.08) * _AGES
    return slow + random.lognormal(0.7, 0.25) * worn, random.normal(0, 0.5, len(_AGES))


def wandering_rate(random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return a path whose rate takes a random walk."""
    rates = 1.5 + random.normal(0, 0.08, len(_AGES)).cumsum()
    return abs(rates).cumsum(), random.normal(0, 0.3, len(_AGES))


def diffusion_per_unit(random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return a path with a diffusion of its own, so that some units scatter several times as much as others."""
    return random.normal(1.5, random.lognormal(0, 0.7), len(_AGES)).cumsum(), random.normal(0, 0.1, len(_AGES))


def wandering_noise(random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return a path whose wear begins late, and whose noise has a memory of 12 readings."""
    wandering = signal.lfilter([np.sqrt(1 - 0.92**2)], [1, -0.92], random.normal(size=len(_AGES)))
    levels = np.maximum(_AGES - 160 - 700 * random.weibull(2), 0) * THRESHOLD / 240
    return levels, 4 * wandering + random.normal(0, 3, len(_AGES))


def fleet_of(path: Path, units: int, seed: int) -> History:
    """Return a fleet whose units fail when their level reaches the threshold."""
    random = np.random.default_rng(seed)
    events = list[Event]()
    for unit in (f"u{number}" for number in range(units)):
        levels, errors = path(random)
        life = int(np.append(levels >= THRESHOLD, True).argmax())
        values = (levels + errors)[:life].tolist()
        events += [Reading(unit=unit, time=float(age), values={"wear": value}) for age, value in enumerate(values)]
        events += [Failure(unit=unit, time=float(life))] * (life < len(levels))
    return History(events)
