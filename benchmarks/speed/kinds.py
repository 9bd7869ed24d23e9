"""This module simulates a fleet for each kind of model, as a recording that an unaided fit turns into that kind."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.gearboxes import SENSORS, gearboxes
from benchmarks.pumps import pump_fleet
from simulators.mended import MendedLaw

Message = dict[str, Any]
Life = Callable[[np.random.Generator], Iterator[dict[str, float]]]
"""A life yields one reading's values for each day, and ends when the unit fails."""
_DAYS = 150
_SEED = 2027


class Kind(NamedTuple):
    """A kind of model, with the events of a fleet of any size and the flags that `fit` needs for them."""

    events: Callable[[int], list[Message]]
    flags: tuple[str, ...] = ()

    def write(self, units: int, path: Path) -> Path:
        """Write a fleet's events in time order."""
        path.write_text(
            "".join(json.dumps(event) + "\n" for event in sorted(self.events(units), key=itemgetter("time")))
        )
        return path


def _wearing(random: np.random.Generator) -> Iterator[dict[str, float]]:
    rate = random.lognormal(0, 0.25)
    level = 0.0
    while level < 100:
        yield {"wear": random.normal(level, 1)}
        level += random.normal(rate, 0.5)


def _healthy_then_wearing(random: np.random.Generator) -> Iterator[dict[str, float]]:
    for _ in range(round(80 * random.weibull(2))):
        yield {"vibration": random.normal(2, 0.1)}
    for level in np.arange(2, 10, random.lognormal(-1.3, 0.2)):
        yield {"vibration": random.normal(level, 0.1)}


def _counting_faults(random: np.random.Generator) -> Iterator[dict[str, float]]:
    faults = 0
    while random.random() > 0.002 + 0.01 * faults:
        yield {"faults": faults, "temperature": random.normal(35, 2)}
        faults += random.random() < (0.2 if faults else 0.003)


def _failing_by_mismatch(random: np.random.Generator) -> Iterator[dict[str, float]]:
    left, right = random.choice([-1.0, 1.0], 2)
    for _ in range(round((150 if left == right else 40) * random.weibull(4)) + 1):
        yield {"left": random.normal(left, 0.3), "right": random.normal(right, 0.3)}


def _fleet_of(life: Life) -> Callable[[int], list[Message]]:
    """Return the events of units that are read daily, and replaced when they fail."""

    def events(units: int) -> list[Message]:
        random = np.random.default_rng(_SEED)
        found: list[Message] = []
        for number in range(units):
            readings = life(random)
            for day in range(_DAYS):
                heading = {"unit": f"unit-{number}", "time": day}
                if values := next(readings, None):
                    found.append(heading | {"type": "reading", "values": values})
                else:
                    found += [heading | {"type": "failure"}, heading | {"type": "install"}]
                    readings = life(random)
        return found

    return events


def _healthy_gearboxes(units: int) -> list[Message]:
    rows = gearboxes(units, 38, _SEED).table.to_dict("records")
    names = [*SENSORS, "load", "ambient"]
    return [
        {"type": "reading", "unit": row["unit"], "time": row["time"], "values": {name: row[name] for name in names}}
        for row in rows
    ]


def _mended(units: int) -> list[Message]:
    random = np.random.default_rng(_SEED)
    law = MendedLaw(scale=30, shape=2, restoration=0.0)
    return [
        {"type": "failure" if age else "install", "unit": f"unit-{number}", "time": age}
        for number in range(units)
        for age in (0.0, *law.failure_ages(1.0, _DAYS, random))
    ]


KINDS = {
    "wear": Kind(_fleet_of(_wearing)),
    "onset": Kind(_fleet_of(_healthy_then_wearing)),
    "hazard": Kind(_fleet_of(_counting_faults)),
    "forest": Kind(_fleet_of(_failing_by_mismatch)),
    "parts": Kind(lambda units: pump_fleet(units, _DAYS, _SEED)),
    "normal": Kind(_healthy_gearboxes, ("--conditions", "load,ambient")),
    "mended": Kind(_mended),
}
