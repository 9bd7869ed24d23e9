"""This module simulates many machines. Each has its own random numbers, so the size of the fleet changes no unit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from monitor.model import Model
from monitor.model.parts import leaves_of
from monitor.support.errors import ModelError
from simulators import operation
from simulators.assembly import Assembly
from simulators.faults import with_faults
from simulators.machine import Machine, Message
from simulators.scenario import Faults, Operation, Scenario

Simulated = tuple[Machine | Assembly, Iterator[Message]]


def simulate(model: Model, scenario: Scenario, units: int, seed: int) -> Iterator[Simulated]:
    """Yield each machine with its events, one at a time, so that memory does not grow with their number.

    Where a unit has several lives, the machine that is yielded belongs to the last life.
    """
    return simulate_units(((unit_name(model, number), model) for number in range(1, units + 1)), scenario, seed)


def simulate_units(units: Iterable[tuple[str, Model]], scenario: Scenario, seed: int) -> Iterator[Simulated]:
    """Yield a machine and its events for each named unit, under that unit's model."""
    for number, (name, model) in enumerate(units, 1):
        if model.components or model.points:
            yield _assembled(name, model, scenario, np.random.default_rng([seed, number]))
            continue
        machine = Machine(name, model, scenario, np.random.default_rng([seed, number]))
        events = machine.events()
        if scenario.operation != Operation():
            machine, events = _operated(machine, model, scenario, np.random.default_rng([seed, number, 2]))
        if scenario.faults != Faults():
            events = with_faults(events, model, scenario.faults, np.random.default_rng([seed, number, 1]))
        yield machine, events


def _assembled(name: str, model: Model, scenario: Scenario, random: np.random.Generator) -> Simulated:
    plan = scenario.operation
    if plan.joins_worn or plan.sensor_changes or not plan.logs_installs:
        raise ModelError("--joins-worn, --sensor-changes and --unlogged are for a model without components or points")
    assembly = Assembly(name, model, scenario, random.spawn(1)[0])
    signals = {name: signal for leaf in leaves_of(model) for name, signal in leaf.signals.items()}
    flat = model.model_copy(update={"components": {}, "points": [], "signals": signals})
    return assembly, with_faults(_recorded(assembly.events(), flat, scenario, random), flat, scenario.faults, random)


def _recorded(
    events: Iterator[Message], model: Model, scenario: Scenario, random: np.random.Generator
) -> Iterator[Message]:
    plan = scenario.operation
    stops = operation.stop_times(model, plan, scenario.every, random)
    events = operation.on_the_calendar(events, stops, model, scenario.every, plan.logs_stops)
    return operation.with_tags_apart(events, plan.tag_delay, random) if plan.tag_delay else events


def _operated(
    first: Machine, model: Model, scenario: Scenario, random: np.random.Generator
) -> tuple[Machine, Iterator[Message]]:
    plan = scenario.operation
    machines = [first, *(Machine(first.name, model, scenario, stream) for stream in random.spawn(plan.lives - 1))]
    events = operation.one_life_after_another((list(machine.events()) for machine in machines), model, plan, random)
    return machines[-1], _recorded(events, model, scenario, random)


def unit_name(model: Model, number: int) -> str:
    """Return a name that the model's first pattern with a * matches, if the model has such a pattern."""
    pattern = next((pattern for pattern in model.units if "*" in pattern), "*")
    if pattern == "*":
        return f"unit-{number}"
    return pattern.replace("*", str(number), 1).replace("*", "").replace("?", "0")
