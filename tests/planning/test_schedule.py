import itertools
import json

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from monitor.advice.situation import Prices
from monitor.planning import assignment
from monitor.planning.candidates import Candidate
from monitor.planning.costs import Terms, expected_costs
from monitor.planning.lives import CHANCES, interpolated
from monitor.planning.schedule import Scheduler, schedule_work
from monitor.planning.windows import Window
from tests.support.build import event, model, reading
from tests.support.commands import monitor, write_events

PRICES = Prices("replace", 1.0, 1.0, 10.0, 1.0, 160.0, 0.0, 0.05, False)


def candidate(name, median, group=None, log_sd=0.2):
    lives = median * np.exp(log_sd * special.ndtri(CHANCES.clip(CHANCES[1])))
    next_lives = PRICES.mean_life * lives / median
    return Candidate(name, group, "m", 0.0, "ok", lives, PRICES, None, next_lives)


def test_a_cost_equals_its_integral():
    law, worth = stats.lognorm(0.2, scale=50), 1.1 / (160 - 28)
    expected = [1 + 9 * law.cdf(span) - worth * integrate.quad(law.sf, 0, span)[0] for span in (10, 40, 55, 90)]
    (found,) = expected_costs(candidate("a", 50).lives[None], np.array([[10.0, 40, 55, 90]]), Terms.of([PRICES], [28]))
    assert found == pytest.approx(expected, rel=0.005)


def test_rows_are_interpolated_as_numpy_does_it():
    random = np.random.default_rng(0)
    known, wanted = np.sort(random.integers(0, 40, (2, 30, 17)), axis=2).astype(float)
    places = random.integers(-4, 90, (30, 200)) / 2
    expected = [np.interp(*row) for row in zip(places, known, wanted, strict=True)]
    assert interpolated(places, known, wanted) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("seed", range(25))
def test_the_schedule_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    units = [candidate(f"u{n}", random.uniform(15, 120), random.choice(["A", "A/1", "B"])) for n in range(6)]
    windows = [Window(28.0 * n, int(random.integers(3)), random.choice([None, None, "A"])) for n in range(3)]
    problem = Scheduler(units, windows, 0.0)
    costs = np.column_stack([problem.costs, problem.otherwise])
    feasible = (
        choice
        for choice in itertools.product(range(4), repeat=6)
        if all(choice.count(number) <= window.capacity for number, window in enumerate(windows))
    )
    chosen = {order["unit"]: int(order["time"] // 28) for order in problem.report("d")["orders"]}
    own = sum(costs[number, chosen.get(unit.unit, 3)] for number, unit in enumerate(units))
    assert own == pytest.approx(min(costs[range(6), choice].sum() for choice in feasible))
    assert not any(unit.group == "B" and windows[chosen[unit.unit]].group for unit in units if unit.unit in chosen)


def test_a_window_that_will_be_full_brings_work_forward():
    units = [candidate(f"u{number}", 45 + number, log_sd=0.1) for number in range(4)]
    for room, early in ((4, []), (2, ["u0", "u1"])):
        orders = schedule_work(units, [Window(0.0, 4, None), Window(28.0, room, None), Window(56.0, 4, None)], "d")[
            "orders"
        ]
        assert sorted(order["unit"] for order in orders if order["time"] == 0) == early


@pytest.mark.parametrize("median", [5, 20, 28, 45])
def test_a_saving_is_the_failures_cost_that_work_avoids_less_the_life_that_it_throws_away(median):
    """The first two will have failed before the window. They get it, and that saves nothing."""
    law, worth = stats.lognorm(0.1, scale=median), 1.1 / (160 - 28)
    (order,) = schedule_work([candidate("u", median, log_sd=0.1)], [Window(28.0, 1, None), Window(56.0, 0, None)], "d")[
        "orders"
    ]
    expected = 9 * law.sf(28) - worth * integrate.quad(law.sf, 28, 100)[0]
    assert order["saving"] == pytest.approx(expected, abs=0.01)


def test_the_command_does_not_age_a_unit_that_is_stopped(tmp_path):
    model().save(tmp_path / "m.toml")
    events = write_events(
        tmp_path / "e.jsonl", [reading(0, 0), reading(50, 50), event("environment", 50, running=False)]
    )
    (tmp_path / "w.csv").write_text("time,capacity\n95,1\n125,1\n")
    flags = "--model", tmp_path / "m.toml", "--windows", tmp_path / "w.csv", "--as-of", 94, "--json"
    assert json.loads(monitor("schedule", events, *flags).stdout)["at_risk"] == []


def test_the_command_with_dates_groups_and_an_order(tmp_path):
    model(time_unit="d", costs={"replace": 100, "failure": 1000, "lead_time": 0}).save(tmp_path / "m.toml")
    events = [event("install", "2026-01-01T00:00:00Z", name) for name in "abc"]
    events += [reading("2026-03-01T00:00:00Z", wear, name) for name, wear in zip("abc", (95, 40, 55), strict=True)]
    events += [event("order", "2026-03-01T00:00:00Z", "c", action="replace", planned="2026-03-29T00:00:00Z")]
    (tmp_path / "w.csv").write_text("time,capacity,group\n2026-03-15,1,North\n2026-03-29,1,\n2026-04-26,2,\n")
    (tmp_path / "a.csv").write_text("unit,group\na,North/1\nb,South\nc,South\nd,South\n")
    flags = "--model", "m.toml", "--windows", "w.csv", "--assets", "a.csv"
    command = "schedule", write_events(tmp_path / "e.jsonl", events), *flags
    plan = json.loads(monitor(*command, "--json", cwd=tmp_path).stdout)
    assert [(order["unit"], order["time"][5:10]) for order in plan["orders"]] == [
        ("a", "03-15"),
        ("c", "03-29"),
        ("b", "04-26"),
    ]
    assert ([own["unit"] for own in plan["at_risk"]], plan["never_reported"]) == (["a"], ["d"])
    assert all(row["low"] <= row["mean"] + 0.1 and row["mean"] - 0.1 <= row["high"] for row in plan["spares"])
    assert sum(row["mean"] for row in plan["spares"]) == pytest.approx(3, abs=0.2)
    assert "Spares" in monitor(*command, cwd=tmp_path).stdout


@pytest.mark.parametrize("seed", range(60))
def test_the_assignment_costs_as_little_as_the_hungarian_methods(seed):
    """On even seeds the costs are whole numbers, so many tie. On every third, all units like the same windows."""
    random, count, windows = np.random.default_rng(seed), 5 * seed, seed % 13
    costs = random.uniform(0, 30, (count, windows))
    costs = np.sort(costs) if seed % 3 == 0 else costs
    costs = np.where(random.random(costs.shape) < 0.2, np.inf, costs.round(6 * (seed % 2)))
    otherwise, capacities = random.integers(0, 40, count) * 1.0, random.integers(0, 1 + seed, windows)
    chosen = assignment.assign(costs, otherwise, capacities)
    assert (np.bincount(chosen[chosen >= 0], minlength=windows) <= capacities).all()
    choices = np.column_stack([costs, otherwise])
    by_place = choices.repeat([*capacities, count], axis=1)
    least = by_place[optimize.linear_sum_assignment(by_place)].sum()
    assert choices[np.arange(count), chosen].sum() == pytest.approx(least)


@pytest.mark.parametrize("medians", list(itertools.permutations([3000, 4000, 5000])))
def test_of_units_with_the_same_costs_the_more_worn_goes_first(medians):
    """No unit has any risk in the windows, and all are made to need one, so only the tie rule orders them."""
    units = [candidate(str(median), median, log_sd=0.01) for median in medians]
    problem = Scheduler(units, [Window(28.0 * number, 1) for number in range(3)], 0.0)
    chosen = assignment.assign(problem.costs, problem.costs.max(axis=1) + 1, problem.capacities)
    assert [medians[unit] for unit in chosen.argsort()] == sorted(medians)
