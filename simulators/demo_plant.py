"""An endless plant in mid-life, in which every machine that fails is replaced."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from monitor.model import Model
from simulators.machine import Machine, Message
from simulators.plant import unit_name
from simulators.scenario import Scenario

MODEL_FILE = Path(__file__).with_name("demo.toml")
_SCENARIO = Scenario(every=8, until=20_000, repair_every=900)
_OLDEST, _DOWNTIME = 2200, 48


def demo_events(model: Model, now: datetime, units: int = 40, seed: int = 1) -> Iterator[Message]:
    """Timestamped events in time order, from the oldest machine's installation to far past `now`."""
    lives = [_lives(model, now, number, np.random.default_rng([seed, number])) for number in range(1, units + 1)]
    return heapq.merge(*lives, key=lambda event: event["time"])


def _lives(model: Model, now: datetime, number: int, random: np.random.Generator) -> Iterator[Message]:
    name, installed = unit_name(model, number), now - timedelta(hours=int(random.integers(100, _OLDEST)))
    while True:
        events = Machine(name, model, _SCENARIO, random).events()
        yield next(events) | {"time": installed}  # its state, so that the new life starts in it
        yield {"type": "install", "unit": name, "time": installed}
        for event in events:
            time = installed + timedelta(seconds=round(3600 * event["time"]))
            yield event | {"time": time}
        installed = time + timedelta(hours=_DOWNTIME)
