"""Repairs that speed the later wear. `test_contract.py` also checks the filter against dense conditioning."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.advice import advised
from monitor import InputError, ModelError
from monitor.advice.repair_gains import expected_courses, repair_gains, shares_lost
from monitor.events import parse_event
from monitor.fitting.choice import choose_candidate
from monitor.fitting.fit import fit_history
from monitor.fitting.request import Request
from monitor.model.arrays import to_arrays
from monitor.model.digest import fit_digest, learning_digest
from monitor.recordings.history import History
from simulators import closed_loop
from simulators.scenario import Scenario
from tests.support import calibration
from tests.support.build import WEAR, document, event, fleet_after, model, normal, query_of, reading, simulated

COSTS = {"replace": 1, "failure": 10, "repair": 0.15, "lead_time": 20}
SURE = {"rate": 1, "diffusion": 0.1}
REPAIRED = Scenario(every=3, until=3000, repair_every=20, steady_after=50)
REPAIRED_TWICE = [reading(0, 0), event("repair", 10), event("repair", 20), reading(30, 35)]


def repair(acceleration, **keys):
    return {"effect": "ard1", "efficiency": 0.5, "acceleration": acceleration} | keys


def assert_inverse_gaussian(life, gap, rate, tolerance):
    """The life is that of a Wiener process with a diffusion of 1."""
    law = stats.invgauss(1 / (gap * rate), scale=gap**2)
    for chance in (0.05, 0.5, 0.95):
        assert life.failure_probability(law.ppf(chance)) == pytest.approx(chance, abs=tolerance)


@pytest.mark.parametrize("schedule", [None, [{"time": 35}]])
@pytest.mark.parametrize(
    ("keys", "forecast", "tolerance"),
    [({}, {}, 1e-3), ({"noise": 1e-3}, {}, 0.01), ({"noise": 1e-3}, {"samples": 16384}, 0.01)],
)
def test_the_life_after_two_repairs_is_inverse_gaussian_at_the_raised_rate(keys, forecast, tolerance, schedule):
    fleet = fleet_after(model({"rate": 1} | keys, repair=repair(1.5), forecast=forecast), *REPAIRED_TWICE)
    assert fleet.predict("u").signals["wear"].rate.mean == pytest.approx(1.5**2)
    assert_inverse_gaussian(fleet.life("u", schedule=schedule), 65, 1.5**2, tolerance)


def test_an_install_resets_the_rate():
    fleet = fleet_after(model({"rate": 1}, repair=repair(1.5)), *REPAIRED_TWICE, event("install", 40), reading(40, 0))
    assert_inverse_gaussian(fleet.life("u"), 100, 1, 1e-3)


def test_very_many_repairs_leave_the_prediction_finite():
    events = [reading(0, 0), *(event("repair", time) for time in range(1, 400)), reading(400, 20)]
    prediction = fleet_after(model({"noise": 1}, repair=repair(10), costs=COSTS), *events).predict("u")
    assert np.isfinite([prediction.signals["wear"].rate.mean, prediction.remaining_life.mean]).all()


@pytest.mark.parametrize(
    "example",
    [
        model(
            signals={"wear": WEAR | {"noise": 1}, "play": WEAR | {"rate": normal(1.4, 0.2)}},
            repair=repair({"wear": 1.4, "play": 1}, effect="ara_inf"),
        ),
        model({"noise": 0.5, "diffusion": 0.5}, onset={"scale": 40, "shape": 3}, repair=repair(1.4)),
    ],
    ids=["a factor for each signal", "onset"],
)
def test_forecasts_are_calibrated_on_simulated_units(example):
    ranks = calibration.ranks(example, REPAIRED, units=400, seed=0)
    assert calibration.coverage(ranks) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(ranks)))
    assert stats.kstest(ranks, "uniform").pvalue > 0.002


@pytest.mark.parametrize("construction", ["filter", "wang"])
def test_the_simulator_steepens_the_path_at_each_repair(construction):
    steady = model({"rate": 1, "diffusion": 1e-9}, repair=repair(1.5))
    events = simulated(steady, Scenario(every=10, until=29, repair_every=10, construction=construction), 1, 0)
    levels = [item["values"]["wear"] for item in events if item["type"] == "reading"]
    assert levels == pytest.approx([0, 10, 5, 20, 12.5], abs=1e-6)


def test_the_exact_construction_refuses_age_reductions_with_a_changing_rate():
    with pytest.raises(ModelError, match="not with a rate that changes"):
        simulated(model(repair=repair(1.5, effect="ara1")), replace(REPAIRED, construction="wang"), 1, 0)


def test_the_default_leaves_the_digests_as_they_were_without_the_key():
    stated = model(repair=repair(1))
    assert '"repair":{"effect":"ard1","efficiency":0.5,"noise":0.0}' in stated.model_dump_json()
    assert "acceleration" not in stated.to_toml()
    faster = model(repair=repair(1.2))
    assert '"acceleration":1.2' in faster.model_dump_json()
    for digest in (learning_digest, fit_digest):
        assert digest(stated) == digest(model(repair={"effect": "ard1", "efficiency": 0.5})) != digest(faster)


@pytest.mark.parametrize("acceleration", [0, 11, {"play": 1.2}, normal(1.2, 0.1)])
def test_an_impossible_acceleration_is_refused(acceleration):
    with pytest.raises(ModelError, match=r"repair\.acceleration"):
        model(repair=repair(acceleration))


def gains_after(example, events, reserve, count):
    query = query_of(fleet_after(example, *events), "u")
    courses = expected_courses(query.setting.arrays, query.units, query.slot, query.posterior)
    return repair_gains(courses, False, True, reserve, count)


def test_a_repair_buys_the_time_that_straight_lines_give():
    """With 20 h left, the levels are 80 and then 75. The repairs leave 40 and then 57.5."""
    example = model(SURE, repair=repair(1.25))
    expected = [60 / 1.25 - 20, 42.5 / 1.25**2 - 20]
    assert gains_after(example, [reading(0, 0)], 20.0, 2) == pytest.approx(expected)
    assert gains_after(example, [reading(0, 0), event("repair", 80)], 20.0, 1) == pytest.approx(expected[1:])


def test_an_early_repair_loses_the_share_that_its_path_shows():
    example = model(SURE, repair=repair(1.25))
    late, early = (gains_after(example, [reading(0, 0)], reserve, 1)[0] for reserve in (20.0, 21.0))
    assert shares_lost(to_arrays(example)) == pytest.approx([late - early])


@pytest.mark.parametrize(("acceleration", "action"), [(1, "repair"), (2.5, "repair"), (4, "replace")])
def test_a_repair_that_would_speed_the_wear_too_much_gives_way_to_a_replacement(acceleration, action):
    """The order falls due at level 78 and is done at 98, so a repair buys 51 / φ − 2 h. It costs as much as 15 h."""
    priced = model(SURE, repair=repair(acceleration), costs=COSTS)
    advice = fleet_after(priced, *(reading(time, time) for time in range(79))).predict("u").recommendation
    assert (advice.action, "faster wear" in advice.reason) == (action, acceleration > 1)


def test_in_a_closed_loop_advice_that_knows_the_acceleration_costs_less():
    wear = {"rate": normal(0.6, 0.1), "diffusion": 0.3}
    truth = model(wear, repair=repair(1.6), costs=COSTS)

    def cost_rate(believed):
        cycles = closed_loop.run(truth, Scenario(every=2, until=2000), 20, advised(believed), 60, 0)
        costs = sum((10 if cycle.failed else 1) + 0.15 * cycle.repairs for cycle in cycles)
        return costs / sum(cycle.length for cycle in cycles)

    assert cost_rate(truth) < 0.9 * cost_rate(model(wear, repair=repair(1), costs=COSTS))


def fit(spec, events):
    return fit_history(spec, History(map(parse_event, events)))


@pytest.mark.parametrize("acceleration", [1, 1.3])
def test_the_fit_has_the_estimate_and_the_error_of_two_mean_slopes(acceleration):
    """With one repair in each life, the estimate is the ratio of the mean slopes after and before it."""
    events = simulated(model({"rate": 1}, repair=repair(acceleration)), Scenario(2, 39, repair_every=20), 30, 0)
    levels = np.array([item["values"]["wear"] for item in events if item["type"] == "reading"]).reshape(30, -1)
    before = (levels[:, 10] - levels[:, 0]).mean() / 20
    after = (levels[:, -1] - levels[:, 11]).mean() / 18
    error = np.sqrt((1 / 18 + (after / before) ** 2 / 20) / 30) / before
    estimates = fit(document({"rate": "fit"}, repair=repair("fit")), events).estimates
    (found,) = (estimate for estimate in estimates if estimate.name == "repair.acceleration")
    assert (found.value, found.standard_error) == pytest.approx((after / before, error), rel=0.005)
    assert found.low < found.value < found.high


def test_a_history_with_no_repair_cannot_decide_the_acceleration():
    events = simulated(model(), Scenario(every=2, until=60), 4, 0)
    with pytest.raises(InputError, match=r"depends on repair\.acceleration.*before and after a repair"):
        fit(document(repair=repair("fit")), events)


@pytest.mark.parametrize(
    ("wear", "acceleration", "expected"),
    [
        ({"rate": normal(0.8, 0.12)}, 1.25, pytest.approx(1.25, abs=0.05)),
        ({"rate": normal(0.8, 0.12)}, 1, 1),
        ({"rate": normal(0.3, 0.05), "time_scale": {"exponential": 0.02}}, 1, 1),
        ({"rate": normal(2, 0.2)}, 0.9, 1),
    ],
    ids=["faster", "unchanged", "faster by age alone", "slower"],
)
def test_the_unaided_fit_keeps_the_acceleration_only_where_repairs_speed_the_wear(wear, acceleration, expected):
    truth = model(wear | {"diffusion": 0.3, "noise": 0.5}, repair=repair(acceleration))
    events = simulated(truth, Scenario(every=3, until=2000, repair_every=35), 24, 1)
    found = choose_candidate(History(map(parse_event, events)), Request(thresholds={"wear": 100})).model.repair
    assert found.acceleration == expected
