"""Joined visits, beside trying every schedule."""

import json
from itertools import product

import numpy as np
import pytest

from monitor.planning.assignment import NO_WINDOW
from monitor.planning.visits import assign_visits
from tests.support.build import reading
from tests.support.commands import monitor, write_events
from tests.support.parts import machine

MACHINES = "aaabbc"


def total(chosen, costs, otherwise, room, booked, stop):
    visits = {(name, window) for name, window in zip(MACHINES, chosen, strict=True) if window != NO_WINDOW}
    new = [window for name, window in visits if window not in booked.get(name, ())]
    if (np.bincount(new, minlength=len(room)) > room).any():
        return np.inf
    own = sum(otherwise[part] if at == NO_WINDOW else costs[part, at] - stop for part, at in enumerate(chosen))
    return own + stop * len(new)


@pytest.mark.parametrize("seed", range(20))
def test_no_schedule_is_cheaper(seed):
    random = np.random.default_rng(seed)
    problem = (
        random.uniform(3, 10, (6, 2)),
        random.uniform(5, 12, 6),
        random.integers(0, 3, 2),
        {"b": [1]} if seed % 2 else {},
    )
    stop = random.uniform(0, 3)
    best = min(total(chosen, *problem, stop) for chosen in product([NO_WINDOW, 0, 1], repeat=6))
    assert total(assign_visits(MACHINES, *problem, [stop] * 6), *problem, stop) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(("stop", "visits"), [(0, 2), (5, 1)])
def test_a_costly_stop_joins_two_jobs_in_one_place(tmp_path, stop, visits):
    machine(costs={"stop": stop, "replace": 1, "failure": 30, "lead_time": 0}).save(tmp_path / "m.toml")
    events = write_events(tmp_path / "e.jsonl", [reading(t, wear=1.5 * t, leak=0.75 * t) for t in range(0, 41, 2)])
    (tmp_path / "w.csv").write_text("time,capacity\n" + "".join(f"{time},1\n" for time in range(45, 100, 10)))
    plan = json.loads(
        monitor("schedule", events, "--model", tmp_path / "m.toml", "--windows", tmp_path / "w.csv", "--json").stdout
    )
    times = {order["component"]: order["time"] for order in plan["orders"]}
    assert len({times["bearing"], times["seal"]}) == visits
