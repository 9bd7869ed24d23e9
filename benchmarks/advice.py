"""This study runs the advice in a closed loop, beside simple policies that are tuned in hindsight on the same units."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from functools import cache
from itertools import count, product

import numpy as np

from benchmarks.common import heading, row
from monitor import Fleet
from monitor.model import Model, validate_model
from monitor.support.compiled import Floats
from simulators import closed_loop
from simulators.closed_loop import Cycle, Policy
from simulators.machine import Message
from simulators.scenario import Scenario

LEAD_TIME, REPAIR_COST, SCENARIO = 20.0, 0.25, Scenario(every=2, until=3000)
WEAR = {"threshold": 100, "initial": 0, "rate": {"mean": 1, "sd": 0.3}, "diffusion": 0.5}
SWITCHING = {"rate": {"mean": 0.3, "sd": 0.1}, "rate_per_severity": {"mean": 0.45, "sd": 0.1}, "jump_per_severity": 3}
STATES = {"states": {"slow": 1, "fast": 2}, "transitions": {"shape": 2, "scale": 0.02}}
PLANTS = {
    "steady": {"signals": {"wear": WEAR}},
    "switching": {"signals": {"wear": WEAR | SWITCHING}, "environment": STATES},
    "repairs, ard1": {"signals": {"wear": WEAR}, "repair": {"effect": "ard1", "efficiency": 0.6}},
    "repairs, ard_inf": {
        "signals": {
            "wear": WEAR | {"rate": {"mean": 0.16, "sd": 0.03}, "time_scale": {"power": 1.4}, "diffusion": 0.2}
        },
        "repair": {"effect": "ard_inf", "efficiency": 0.6},
    },
}


def plant(name: str, failure: float = 10) -> Model:
    """Return the named plant's model, in which a replacement costs 1."""
    costs = {"replace": 1, "failure": failure, "repair": REPAIR_COST, "lead_time": LEAD_TIME}
    return validate_model({"format": 1, "name": name, "time_unit": "h", "costs": costs} | PLANTS[name])


def advised(model: Model) -> Callable[[], Policy]:
    """Return a factory of policies that follow the advice.

    A policy asks at every reading, except while the advice itself puts the order far off.
    """
    fleet = Fleet(model)
    numbers = count()

    def new_policy() -> Policy:
        name = f"life {next(numbers)}"
        quiet_until = 0.0

        def policy(event: Message) -> str | None:
            nonlocal quiet_until
            fleet.apply(event | {"unit": name})
            if event["type"] != "reading" or event["time"] < quiet_until:
                return None
            advice = fleet.predict(name).recommendation
            quiet_until = event["time"] + min(advice.due_in or 0, 60) / 4
            return advice.action

        return policy

    return new_policy


def by_rule(triggered: Callable[[Message, float], bool], repairs: int) -> Callable[[], Policy]:
    """Return a factory of policies that order `repairs` repairs, and then a replacement.

    A policy orders work when `triggered` holds for a reading and the time since the last repair.
    """

    def new_policy() -> Policy:
        repaired = [0.0]

        def policy(event: Message) -> str | None:
            if event["type"] == "repair":
                repaired.append(event["time"])
            if event["type"] == "reading" and triggered(event, event["time"] - repaired[-1]):
                return "repair" if len(repaired) <= repairs else "replace"
            return None

        return policy

    return new_policy


@cache
def rivals(name: str, lives: int) -> dict[str, list[list[Cycle]]]:
    """Return the cycles of every setting of each simple policy. The cycles do not depend on the costs."""
    model = plant(name)
    paths = []
    closed_loop.run(model, SCENARIO, LEAD_TIME, lambda: paths.append([]) or paths[-1].append, lives, 0)
    (unattended,) = results = [closed_loop.run(model, SCENARIO, LEAD_TIME, lambda: lambda event: None, lives, 0)]
    readings = [
        np.array([(e["time"], e["values"]["wear"]) for e in path if e["type"] == "reading"] + [(math.inf,) * 2])
        for path in paths
    ]

    def replaced(ends: Sequence[float]) -> list[Cycle]:
        return [
            Cycle(min(end, cycle.length), 0, cycle.failed and cycle.length <= end)
            for end, cycle in zip(ends, unattended, strict=True)
        ]

    alarms = [
        replaced([r[(r[:, 1] >= level).argmax(), 0] + LEAD_TIME for r in readings]) for level in np.arange(30, 100, 0.5)
    ]
    for level, repairs in product(range(48, 76, 4), (1, 2, 4)) if model.repair else ():
        rule = by_rule(lambda event, since, level=level: event["values"]["wear"] >= level, repairs)
        alarms.append(closed_loop.run(model, SCENARIO, LEAD_TIME, rule, lives, 0))
    return {"alarm": alarms, "age": [replaced([age] * lives) for age in range(20, 200)], "failure": results}


def costs_and_lengths(cycles: Sequence[Cycle], failure: float) -> Floats:
    """Return an array with a column for each life, which holds the life's cost and then its length."""
    return np.array([((failure if c.failed else 1) + REPAIR_COST * c.repairs, c.length) for c in cycles]).T


def rate(cycles: Floats) -> float:
    """Return the cost per unit of time."""
    return cycles[0].sum() / cycles[1].sum()


def compare(name: str, failure: float, lives: int) -> dict[str, float]:
    """Return the advice's cost as a share of each rival's, and the Monte Carlo error of the greatest share."""
    model = plant(name, failure)
    by_advice = costs_and_lengths(closed_loop.run(model, SCENARIO, LEAD_TIME, advised(model), lives, 0), failure)
    best = {
        kind: min((costs_and_lengths(c, failure) for c in options), key=rate)
        for kind, options in rivals(name, lives).items()
    }
    closest = min(best.values(), key=rate)
    influence = sum(sign * (c[0] / c[0].mean() - c[1] / c[1].mean()) for sign, c in ((1, by_advice), (-1, closest)))
    shares = {kind: rate(by_advice) / rate(cycles) for kind, cycles in best.items()}
    return shares | {
        "foresight": rate(by_advice) * best["failure"][1].mean(),
        "error": influence.std() / lives**0.5 * rate(by_advice) / rate(closest),
    }


def main() -> None:
    """Print the comparison. The arguments are the number of lives and then the plants, which default to all."""
    lives = int(sys.argv[1]) if sys.argv[1:] else 400
    heading("Plant", "Failure costs", "Of best alarm", "Of best age", "Of run to failure", "Of foresight", "Error")
    for name, failure in product(sys.argv[2:] or PLANTS, (2, 5, 10, 50)):
        shares = compare(name, failure, 4 * lives if name == "steady" else lives)
        foresight = "" if "repairs" in name else f"{shares['foresight']:.3f}"
        row(
            [
                name,
                failure,
                *(f"{shares[kind]:.3f}" for kind in ("alarm", "age", "failure")),
                foresight,
                f"{shares['error']:.3f}",
            ]
        )


if __name__ == "__main__":
    main()
