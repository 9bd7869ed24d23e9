import json

import numpy as np
import pytest
from scipy import stats

from monitor import ModelError, load_model
from monitor.advice import studies
from monitor.advice.inspection import Planner
from monitor.advice.renewal import Terms
from monitor.events import parse_event
from monitor.fitting.plausible import plausible_parts
from monitor.model import validate_model
from monitor.model.parts import parts_of
from monitor.recordings.history import History
from simulators.scenario import Scenario
from tests.support.build import WEAR, environment, event, fleet_after, hazard_model, model, simulated
from tests.support.commands import monitor

COSTS = {"replace": 50, "inspection": 2, "downtime_rate": 10}
KNOWN = {"rate": 1, "diffusion": 2}


def test_reference(shared):
    expected = json.loads((shared / "reference/plan/expected.json").read_text())
    plan = json.loads(monitor("plan", "--model", shared / "reference/plan/model.toml", "--json").stdout)
    assert plan["mean_life"] == pytest.approx(expected["mean_life"], rel=0.01)
    assert plan["interval_bounds"] == pytest.approx(expected["interval_bounds"], rel=0.02)
    planner = Planner.for_model(load_model(shared / "reference/plan/model.toml"))
    for case in expected["by_miss_probability"]:
        found = planner.under(miss=float(case["miss_probability"])).plan()
        assert (found.interval, found.cost_rate) == (
            pytest.approx(case["interval"], rel=0.1),
            pytest.approx(case["cost_rate"], rel=0.01),
        )
    assert plan["interval"] == planner.plan().interval


def test_one_signal_has_the_papers_closed_form_and_keeps_within_its_bounds():
    planner = Planner.for_model(model(KNOWN, costs=COSTS, inspection={"miss_probability": 0.3}))
    intervals, law = np.array([3.0, 11, 40]), stats.invgauss(0.04, scale=2500)
    inspections = law.sf(np.outer(intervals, np.arange(1, 400))).sum(axis=1) + 1 / 0.7
    rates, (low, high) = planner.curve(intervals)[:, 0], planner.rate_bounds(intervals)
    assert rates == pytest.approx(10 + 2 / intervals + (50 - 10 * 100) / (inspections * intervals), rel=0.003)
    assert ((low < rates) & (rates < high)).all()
    plan = planner.plan()
    assert plan.interval_bounds[0] < plan.interval < plan.interval_bounds[1]
    assert plan.cost_rate <= planner.curve(np.geomspace(0.5, 200, 300))[:, 0].min() + plan.cost_rate_error


def test_the_cycle_agrees_with_inspections_played_out():
    random = np.random.default_rng(0)
    passages, totals = random.uniform(1, 9, (20_000, 3)), np.zeros(2)
    for times in passages:
        count, found = 0, False
        while not found:
            count += 1
            found = random.random() < (1 - 0.7**failed if (failed := (times <= 1.3 * count).sum()) else 0.05)
        totals += (2 * count + (80 if failed else 50) + 10 * max(1.3 * count - times.min(), 0), 1.3 * count)
    planner = Planner(passages, np.ones(len(passages)), Terms(2.0, 50.0, 80.0, 10.0, 0.7, 0.05))
    assert planner.curve(np.array([1.3]))[0, 0] == pytest.approx(totals[0] / totals[1], rel=0.006)


@pytest.mark.parametrize("switching", [False, True])
def test_each_signal_goes_on_to_its_own_passage(switching):
    second = WEAR | {"rate": 0.5, "diffusion": 1} | ({"rate": 0.2, "rate_per_severity": 0.2} if switching else {})
    tables = {"environment": environment(1e6, 1e-5)} if switching else {}
    pair = model(
        signals={"a": WEAR | {"rate": 2}, "b": second},
        correlation={"diffusion": [[1, 0.7], [0.7, 1]]},
        costs=COSTS,
        **tables,
    )
    planner = Planner.for_model(pair)
    assert np.average(planner.passages, axis=0, weights=planner.weights) == pytest.approx([50, 200], rel=0.005)


def test_inspecting_may_never_pay():
    plan = Planner.for_model(model(KNOWN, costs=COSTS | {"downtime_rate": 0.4})).plan()
    assert (plan.interval, plan.cost_rate, plan.interval_bounds) == (None, 0.4, None)


def test_missing_costs_are_named():
    with pytest.raises(ModelError, match=r"costs.inspection and costs.downtime_rate"):
        Planner.for_model(model(costs={"replace": 1, "failure": 5}))


def test_the_normal_approximation_worsens_with_the_diffusion():
    models = [model({"rate": 1, "diffusion": diffusion}, costs=COSTS) for diffusion in (0.5, 2, 6)]
    found = [studies.normal_approximation(own, Planner.for_model(own)) for own in models]
    ages = np.array(found[1].ages)
    assert found[1].approximate == pytest.approx(stats.norm.cdf((100 - ages) / (2 * np.sqrt(ages))), abs=0.01)
    assert found[0].hellinger < found[1].hellinger < found[2].hellinger


def test_gamma_passages_have_their_law_and_the_appendixs_trend():
    ages = np.linspace(0, 0.6, 601)
    passages = studies.gamma_passages(np.array([12.2178, 7.5967]), 1.669, np.array([0.7, 0.7]), ages, ages**1.3, 4000)
    assert np.mean(passages[:, 0] > 0.15) == pytest.approx(stats.gamma(12.2178 * 0.15**1.3).cdf(0.7), abs=0.025)
    planner = Planner(passages, np.ones(4000), Terms(2.0, 50.0, 50.0, 2000.0, 0.0, 0.0))
    plans = [planner.under(miss=miss).plan() for miss in (0.1, 0.5, 0.9)]
    assert plans[0].cost_rate < plans[1].cost_rate < plans[2].cost_rate
    assert plans[0].interval > plans[1].interval > plans[2].interval


def test_a_plan_follows_the_calibration():
    plain, longer = (model(KNOWN, costs=COSTS, **more) for more in ({}, {"calibration": {"factor": 1.5}}))
    assert Planner.for_model(longer).mean_life == pytest.approx(1.5 * Planner.for_model(plain).mean_life, rel=0.01)


def test_a_part_with_a_constant_hazard_gets_the_interval_that_is_cheapest_in_closed_form(tmp_path):
    parts = {"valve": {"hazard": {"scale": 200, "shape": 1}}, "liner": {"signals": {"wear": WEAR | KNOWN}}}
    validate_model(
        {"format": 1, "name": "m", "time_unit": "h", "components": parts, "costs": COSTS | {"failure": 50}}
    ).save(tmp_path / "m.toml")
    plans = json.loads(monitor("plan", "--model", tmp_path / "m.toml", "--json", "--study").stdout)["components"]
    intervals = np.linspace(2, 40, 2000)
    lengths = intervals / -np.expm1(-intervals / 200)
    rates = (50 + 2 * lengths / intervals + 10 * (lengths - 200)) / lengths
    assert plans["valve"]["cost_rate"] == pytest.approx(rates.min(), rel=0.01)
    assert plans["valve"]["interval"] == pytest.approx(intervals[rates.argmin()], rel=0.25)
    assert plans["liner"]["cost_rate"] == Planner.for_model(model(KNOWN, costs=COSTS)).plan().cost_rate


def test_points_are_planned_like_as_many_independent_signals():
    points = Planner.for_model(model(KNOWN, points=["a", "b", "c"], costs=COSTS)).plan()
    signals = Planner.for_model(model(signals=dict.fromkeys("abc", WEAR | KNOWN), costs=COSTS)).plan()
    assert (points.mean_life, points.cost_rate) == pytest.approx((signals.mean_life, signals.cost_rate), rel=0.01)


def test_the_advice_for_points_keeps_to_their_plan():
    fitted = model(KNOWN, points=["a", "b", "c", "d"], costs=COSTS, advice={"lead_time": 0})
    advice = fleet_after(fitted, event("install", 0)).predict("u").recommendation
    assert advice.due_in == pytest.approx(Planner.for_model(fitted).plan().interval, rel=0.03)


def test_a_unit_of_the_register_is_planned_for_its_own_make(tmp_path):
    hazard = {"scale": 200, "shape": 1, "attributes": {"make": {"values": {"A": 0, "B": np.log(2)}}}}
    hazard_model({"costs": COSTS | {"failure": 50}}, **hazard).save(tmp_path / "m.toml")
    (tmp_path / "assets.csv").write_text("unit,make\nb,B\n")
    plan = json.loads(
        monitor("plan", "--model", tmp_path / "m.toml", "--assets", tmp_path / "assets.csv", "--json").stdout
    )
    halved = Planner.for_model(hazard_model({"costs": COSTS | {"failure": 50}}, scale=100, shape=1)).plan()
    assert plan["units"]["b"]["cost_rate"] == pytest.approx(halved.cost_rate, rel=0.001)


def test_the_plausible_models_of_a_part_with_points_surround_its_own_plan():
    part = {"signals": {"wear": WEAR | KNOWN}, "points": ["a", "b", "c"]}
    truth = validate_model({"format": 1, "name": "m", "time_unit": "h", "components": {"liner": part}, "costs": COSTS})
    history = History(map(parse_event, simulated(truth, Scenario(every=5, until=500), 12, seed=0)))
    plan = Planner.for_model(parts_of(truth)["liner"]).plan()
    spread = studies.robustness(plan, plausible_parts(truth, history, 8)["liner"])
    assert spread.cost_rate[1] == pytest.approx(plan.cost_rate, rel=0.05)
