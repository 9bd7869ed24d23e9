"""Many machines. Each has its own random numbers, so a unit is the same however many others there are."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from monitor.model import Model
from simulators.faults import with_faults
from simulators.machine import Machine, Message
from simulators.scenario import Faults, Scenario


def simulate(model: Model, scenario: Scenario, units: int, seed: int) -> Iterator[tuple[Machine, Iterator[Message]]]:
    """Each machine with its events, one at a time, so that memory does not grow with their number."""
    for number in range(1, units + 1):
        machine = Machine(unit_name(model, number), model, scenario, np.random.default_rng([seed, number]))
        events = machine.events()
        if scenario.faults != Faults():
            events = with_faults(events, model, scenario.faults, np.random.default_rng([seed, number, 1]))
        yield machine, events


def unit_name(model: Model, number: int) -> str:
    """A name that the model's first pattern with a * matches, if it has one."""
    pattern = next((pattern for pattern in model.units if "*" in pattern), "*")
    if pattern == "*":
        return f"unit-{number}"
    return pattern.replace("*", str(number), 1).replace("*", "").replace("?", "0")
