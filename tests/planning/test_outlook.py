"""The fleet's outlook, and schedules under a budget."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from monitor import InputError, fleet_outlook
from monitor.model import defaults, validate_model
from monitor.planning.assignment import NO_WINDOW
from monitor.planning.visits import Money, assign_visits
from tests.support.build import event, hazard_model, model, reading
from tests.support.commands import monitor, write_events

COSTS = {"costs": {"replace": 30, "failure": 2}, "advice": {"lead_time": 5}}


def installs(count):
    return pd.DataFrame({"unit": [f"u{number}" for number in range(count)], "time": 0.0, "event": "install"})


def ends(amount):
    return [amount["low"], amount["high"]]


def test_independent_units_have_a_poisson_count():
    outlook = fleet_outlook(installs(50), hazard_model(COSTS, restoration=0), 50, 2, advice=False, as_of=100).data
    for period, mean in zip(outlook["periods"], 50 * np.diff(np.array([1, 1.5, 2]) ** 2.5), strict=True):
        assert period["failures"]["mean"] == pytest.approx(mean, rel=0.01)
        assert ends(period["failures"]) == pytest.approx(stats.poisson.interval(0.9, mean), abs=1)
        assert (period["cost"]["mean"], period["spares"]["mean"]) == (2 * period["failures"]["mean"], 0)


def test_a_shared_error_widens_the_interval_of_a_large_fleet():
    total = fleet_outlook(installs(400), hazard_model(shape=1, restoration=0, fit_sd=0.2), 500, 1).data["total"]
    assert ends(total["failures"]) == pytest.approx(stats.nbinom.interval(0.9, 25, 25 / 2025), rel=0.03)
    assert total["cost"]["mean"] is None


def test_replaced_units_fail_again_and_each_failure_takes_a_spare():
    total = fleet_outlook(installs(20), hazard_model(shape=1), 100, 3).data["total"]
    assert total["failures"]["mean"] == total["spares"]["mean"] == pytest.approx(60, rel=0.02)


def test_the_advice_replaces_mended_units_at_their_best_age():
    outlook = fleet_outlook(installs(10), hazard_model(COSTS, restoration=0), 100, 6).data
    assert [period["work"]["mean"] for period in outlook["periods"]] == [0, 0, 10, 0, 0, 10]  # every 251 days


def test_readings_turn_most_failures_of_wear_into_planned_work(tmp_path):
    path = write_events(tmp_path / "e.jsonl", [reading(0, 0.0, f"u{number}") for number in range(20)])
    worn = model(costs={"replace": 1, "failure": 11})
    span = 5 * defaults.typical_life(worn)
    advised, left = (fleet_outlook(path, worn, span, 1, advice=advice).data["total"] for advice in (True, False))
    assert advised["failures"]["mean"] < left["failures"]["mean"] / 20
    assert advised["spares"]["mean"] == pytest.approx(left["spares"]["mean"], rel=0.15)


def test_the_command_gives_groups_and_parts_and_counts_an_order(tmp_path):
    parts = {
        "pipe": {"hazard": {"scale": 100, "shape": 1, "restoration": 0}},
        "valve": {"hazard": {"scale": 50, "shape": 1}},
    }
    validate_model({"format": 1, "name": "line", "time_unit": "d", "components": parts}).save(tmp_path / "m.toml")
    (tmp_path / "assets.csv").write_text(
        "unit,group,installed\na,North,2020-01-01\nb,South,2020-01-01\nc,South,2021-01-01\n"
    )
    order = event(
        "order", "2022-01-01T00:00:00Z", "b", action="replace", component="pipe", planned="2022-02-10T00:00:00Z"
    )
    events = write_events(
        tmp_path / "e.jsonl", [event("failure", "2021-06-01T00:00:00Z", "a", component="pipe"), order]
    )
    flags = ["--model", tmp_path / "m.toml", "--assets", tmp_path / "assets.csv", "--as-of", "2022-01-01"]
    outlook = json.loads(monitor("outlook", events, *flags, "--period", "month", "--periods", 12, "--json").stdout)
    assert (outlook["periods"][1]["from"], outlook["periods"][1]["work"]["mean"]) == ("2022-02-01T00:00:00Z", 1)
    for key, name, expected in (
        ("groups", "group", {"North": 10.95, "South": 21.9}),
        ("parts", "component", {"pipe": 10.95, "valve": 21.9}),
    ):
        assert {own[name]: own["total"]["failures"]["mean"] for own in outlook[key]} == pytest.approx(
            expected, rel=0.02
        )
    assert "In all, by group" in monitor("outlook", events, *flags, "--report", tmp_path / "o.html").stdout


@pytest.mark.parametrize(
    ("period", "periods"), [("fortnight", 3), (0, 3), ("nan", 3), ("month", 0), ("month", 10**6), (1e9, 1)]
)
def test_a_senseless_period_is_refused(period, periods):
    with pytest.raises(InputError, match="period"):
        fleet_outlook(installs(1), hazard_model(restoration=0), period, periods)


@pytest.mark.parametrize("seed", range(8))
def test_a_budget_buys_what_brute_force_does(seed):
    random = np.random.default_rng(seed)
    costs, prices = random.uniform(0, 12, (6, 2)), random.uniform(1, 5, 6)
    budgets, room = np.array([7.0, 4.0]), np.array([2, 6])

    def gain(chosen):
        is_in = np.array(chosen)[:, None] == [0, 1]
        return ((10 - costs) * is_in).sum() if (prices @ is_in <= budgets).all() and is_in[:, 0].sum() <= 2 else -1

    chosen = assign_visits("abcdef", costs, np.full(6, 10.0), room, {}, [0] * 6, Money(prices, budgets))
    assert gain(chosen) == pytest.approx(max(map(gain, itertools.product([NO_WINDOW, 0, 1], repeat=6))), rel=0.002)


def test_a_budget_goes_to_the_cheap_pipes_and_each_window_says_why_it_is_not_full(tmp_path):
    hazard_model(COSTS, restoration=0).save(tmp_path / "m.toml")
    (tmp_path / "a.csv").write_text(
        "unit,installed,costs.replace\nriskiest,0,60\nb,40,20\nc,40,20\nd,50,20\ne,60,5\nnew,490,20\n"
    )
    (tmp_path / "w.csv").write_text("time,capacity,budget\n501,9,\n510,,60\n520,9,0\n")
    events = write_events(tmp_path / "e.jsonl", [event("failure", 500, "riskiest")])
    flags = ["--model", tmp_path / "m.toml", "--assets", tmp_path / "a.csv", "--windows", tmp_path / "w.csv"]
    plan = json.loads(monitor("schedule", events, *flags, "--json").stdout)
    assert {order["unit"] for order in plan["orders"]} == {"b", "c", "e"}
    early, spent, _ = plan["windows"]
    assert ("lead time" in early["why_not_full"], spent["spent"], spent["why_not_full"]) == (
        True,
        45,
        "Its budget allows no more.",
    )
    assert (plan["tenth_more"]["jobs"], plan["tenth_more"]["spent"]) == (1, 20)
    assert (
        json.loads(monitor("outlook", events, *flags, "--period", 15, "--json").stdout)["periods"][0]["work"]["mean"]
        == 3
    )
    assert "a tenth more" in monitor("schedule", events, *flags).stdout


def test_a_default_lead_time_is_at_most_a_quarter_of_a_year():
    assert [defaults.lead_time(hazard_model({"time_unit": unit}, scale=1e5)) for unit in ("d", "years", "cycles")] == [
        90,
        0.25,
        4000,
    ]


def test_work_on_wear_needs_a_window_with_room(tmp_path):
    path = write_events(tmp_path / "e.jsonl", [reading(0, 0.0, f"u{number}") for number in range(20)])
    worn = model(costs={"replace": 1, "failure": 11})
    span = 2 * defaults.typical_life(worn)
    (tmp_path / "w.csv").write_text(f"time,capacity\n{span / 2},0\n{span},0\n")
    assert fleet_outlook(path, worn, span, 1, windows=tmp_path / "w.csv").data["total"]["work"]["mean"] == 0


def test_a_schedule_counts_a_mended_units_failures_with_the_season(tmp_path):
    hazard_model(COSTS, scale=10, shape=1, restoration=0, oldest=5, season=[3] * 3 + [1] * 9).save(tmp_path / "m.toml")
    (tmp_path / "w.csv").write_text("time,capacity\n2021-03-27,0\n")
    events = write_events(tmp_path / "e.jsonl", [event("install", "2021-01-05T00:00:00Z")])
    plan = monitor("schedule", events, "--model", tmp_path / "m.toml", "--windows", tmp_path / "w.csv", "--json").stdout
    assert json.loads(plan)["expected_failures"] == pytest.approx(81 * 3 / 10)


def test_an_unsure_rate_does_not_lower_the_count_of_later_lives():
    total = fleet_outlook(installs(5), hazard_model(shape=1, failures=3), 3000, 1).data["total"]
    assert total["failures"]["mean"] == pytest.approx(150, rel=0.05)
