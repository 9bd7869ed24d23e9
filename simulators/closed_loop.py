"""This module simulates a plant that carries out each order one lead time later, unless the unit fails first."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.model import Model
from simulators.machine import Machine, Message
from simulators.scenario import Scenario

Policy = Callable[[Message], str | None]
"""A policy sees each event of one life, and may answer "repair" or "replace"."""


class Cycle(NamedTuple):
    """One life, from new to its replacement."""

    length: float
    repairs: int
    failed: bool


def run(
    model: Model, scenario: Scenario, lead_time: float, new_policy: Callable[[], Policy], lives: int, seed: int
) -> list[Cycle]:
    """Run some lives under a policy. Life i has the same unit under every policy, and the same path until a repair."""
    scenario = replace(scenario, readings_at_once=max(lead_time / scenario.every, 1))
    machines = (Machine("unit", model, scenario, np.random.default_rng([seed, number])) for number in range(lives))
    return [_cycle(machine, new_policy(), lead_time, scenario.until) for machine in machines]


def _cycle(machine: Machine, policy: Policy, lead_time: float, until: float) -> Cycle:
    replaced_at = math.inf
    repairs = 0
    awaiting_repair = False
    for event in machine.events():
        if event["time"] > replaced_at:
            break
        if event["type"] == "failure":
            return Cycle(event["time"], repairs, True)
        if event["type"] == "repair":
            repairs += 1
            awaiting_repair = False
        order = policy(event) if replaced_at == math.inf else None
        if order == "replace" and not awaiting_repair:
            replaced_at = event["time"] + lead_time
        elif order == "repair" and not awaiting_repair:
            machine.order_repair(event["time"] + lead_time)
            awaiting_repair = True
    return Cycle(min(replaced_at, until), repairs, False)
