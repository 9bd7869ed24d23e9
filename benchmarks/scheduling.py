"""This study simulates a plant that does its maintenance only at shutdowns.

It compares scheduling afresh at each shutdown with the best alarm level in hindsight. A machine's wear is a Brownian
motion with a rate of its own, and is read every day. A machine that fails is replaced at once. The simulation shares no
code with the product.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.common import heading, row
from benchmarks.speed.timing import costs, seconds
from monitor.events import Install, Reading
from monitor.fleet.core import FleetCore
from monitor.model import Model, validate_model
from monitor.planning.candidates import candidates_of
from monitor.planning.schedule import schedule_work
from monitor.planning.windows import Window
from monitor.support.compiled import Floats

MACHINES, SPACING, THRESHOLD, RATE, RATE_SD, DIFFUSION = 100, 28, 100.0, 0.625, 0.15, 0.6
SHUTDOWNS, SETTLING, WINDOWS_AHEAD, SEEDS = 72, 12, 8, 3
"""The first shutdowns are not counted, since all the machines start new."""
PLANTS = [(25, 10), (20, 10), (40, 10), (25, 4), (25, 30)]
"""Each plant gives the room at a shutdown, and a failure's cost in replacements."""
Policy = Callable[[float, Floats, Floats], list[int]]
"""A policy takes the day and each machine's age and wear, and returns the machines to replace."""


def true_model(failure: float) -> Model:
    """Return the plant's true model. It has no noise, so a life's last reading says as much as all its readings do."""
    wear = {"threshold": THRESHOLD, "initial": 0, "rate": {"mean": RATE, "sd": RATE_SD}, "diffusion": DIFFUSION}
    prices = {"replace": 1, "failure": failure, "lead_time": 0}
    return validate_model({"format": 1, "name": "m", "time_unit": "d", "signals": {"wear": wear}, "costs": prices})


def cost_rate(policy: Policy, failure: float, seed: int) -> float:
    """Return a policy's cost per machine and day. A machine's nth life is the same under every policy."""
    random = np.random.default_rng(seed)
    rates = random.normal(RATE, RATE_SD, (MACHINES, 200))
    noise = random.normal(0, DIFFUSION, (4001, MACHINES))
    lives = np.zeros(MACHINES, int)
    ages = np.zeros(MACHINES, int)
    wear = np.zeros(MACHINES)
    cost = 0.0
    everyone = np.arange(MACHINES)
    for day in range(1, SPACING * SHUTDOWNS + 1):
        wear += rates[everyone, lives] + noise[(397 * lives + ages) % len(noise), everyone]
        ages += 1
        is_renewed = wear >= THRESHOLD
        spent = failure * is_renewed.sum()
        if day % SPACING == 0:
            chosen = policy(float(day), np.where(is_renewed, 0, ages), np.where(is_renewed, 0, wear))
            is_renewed[chosen], spent = True, spent + len(chosen)
        lives[is_renewed] += 1
        ages[is_renewed] = wear[is_renewed] = 0
        cost += spent * (day > SPACING * SETTLING)
    return cost / MACHINES / SPACING / (SHUTDOWNS - SETTLING)


def by_alarm(level: float, room: int, day: float, ages: Floats, wear: Floats) -> list[int]:
    """Return the machines whose wear has reached the level, worst first, for as many as there is room."""
    return [machine for machine in np.argsort(-wear)[:room].tolist() if wear[machine] >= level]


def by_schedule(fleet: FleetCore, room: int, day: float, ages: Floats, wear: Floats) -> list[int]:
    """Schedule the work afresh, and return the machines that are ordered for the present window."""
    fill(fleet, day, ages, wear)
    windows = [Window(day + SPACING * ahead, room, None) for ahead in range(WINDOWS_AHEAD)]
    plan = schedule_work([part for name in fleet.units for part in candidates_of(fleet, name)], windows, "d")
    return [int(order["unit"]) for order in plan["orders"] if order["time"] == day]


def fill(fleet: FleetCore, day: float, ages: Floats, wear: Floats) -> None:
    """Fill the fleet with each machine's present life."""
    for machine, (age, level) in enumerate(zip(ages.tolist(), wear.tolist(), strict=True)):
        fleet.forget(str(machine))
        fleet.accept(Install(unit=str(machine), time=day - age))
        fleet.accept(Reading(unit=str(machine), time=day, values={"wear": level}))


def timing() -> list[str]:
    """Return a row that compares the time to schedule a fleet with the time to forecast it."""
    random = np.random.default_rng(0)
    fleet = FleetCore([true_model(10)])
    ages = random.uniform(1, 130, 10_000)
    fill(fleet, 200.0, ages, np.minimum(ages * random.normal(RATE, RATE_SD, len(ages)), 99))
    windows = [Window(200.0 + SPACING * ahead, 2500, None) for ahead in range(12)]
    forecasts = seconds(lambda: [fleet.predict(name).to_json() for name in fleet.units], 2)
    whole = seconds(lambda: schedule_work([candidates_of(fleet, name)[0] for name in fleet.units], windows, "d"), 2)
    return costs("Scheduling 10,000 units in 12 windows, with their forecasts", whole, "the forecasts", forecasts)


def main() -> None:
    """Study every plant, or only as many as the argument says."""
    heading("Room", "A failure costs", "Best alarm level", "The schedule's cost, of the alarm's", "By seed")
    for room, failure in PLANTS[: int(sys.argv[1]) if sys.argv[1:] else None]:
        alarms = {
            level: [cost_rate(partial(by_alarm, level, room), failure, seed) for seed in range(SEEDS)]
            for level in range(50, 90, 2)
        }
        best = min(alarms, key=lambda level: sum(alarms[level]))
        policy = partial(by_schedule, FleetCore([true_model(failure)]), room)
        ours = [cost_rate(policy, failure, seed) for seed in range(SEEDS)]
        by_seed = ", ".join(f"{cost / alarm:.2f}" for cost, alarm in zip(ours, alarms[best], strict=True))
        row([room, failure, best, f"{sum(ours) / sum(alarms[best]):.3f}", by_seed])
    heading("Work", "Took", "Beside", "Took", "Ratio")
    row(timing())


if __name__ == "__main__":
    main()
