"""A hazard in the forecast, the advice and the schedule."""

import json

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from monitor import Fleet, ModelError
from monitor.model import validate_model
from simulators.scenario import Scenario
from tests.support import calibration
from tests.support.build import event, fleet_after, hazard_model, model, reading
from tests.support.commands import monitor, write_events

CHANCES = (0.001, 0.05, 0.5, 0.95)
COUNTER = {"memory": 7, "counters": {"errors": {"total": 0.3, "growth": 1.0}}}
MAKES = {"attributes": {"make": {"values": {"A": 0.0, "B": 0.7}}, "power": {"reference": 10, "effect": 0.1}}}
COSTS = {"replace": 1, "failure": 10, "lead_time": 1}


def quantiles(life):
    return [life.quantile(chance) for chance in CHANCES]


@pytest.mark.parametrize(("law", "shape"), [("weibull", 0.5), ("weibull", 1), ("weibull", 12), ("lognormal", 0.8)])
@pytest.mark.parametrize("age", [0, 60])
def test_the_life_left_is_the_laws_own(law, shape, age):
    exact = (stats.weibull_min if law == "weibull" else stats.lognorm)(shape, scale=100)
    life = fleet_after(hazard_model(law=law, shape=shape), event("install", 0, age=age)).life("u")
    assert quantiles(life) == pytest.approx(exact.isf(exact.sf(age) * (1 - np.array(CHANCES))) - age, rel=0.015)


def test_a_rate_that_rests_on_few_failures_is_averaged_over_its_gamma_posterior():
    life = fleet_after(hazard_model(shape=1, failures=3), event("install", 0)).life("u")
    assert quantiles(life) == pytest.approx(stats.lomax(3, scale=300).ppf(CHANCES), rel=0.01)


def test_factors_multiply_the_hazard_and_are_named():
    fitted = hazard_model(shape=1, **COUNTER, **MAKES)
    events = [
        event("install", 0, attributes={"make": "B", "power": "12"}),
        reading(0, errors=2),
        reading(7, errors=10),
        reading(14, errors=10),
    ]
    prediction = fleet_after(fitted, *events).predict("u")
    growth = 1 + 8 / np.e
    ratio = np.exp(0.7 + 0.2) * 11**0.3 * growth
    assert (prediction.hazard.ratio, prediction.remaining_life.median) == pytest.approx(
        (ratio, 100 * np.log(2) / ratio), rel=2e-3
    )
    assert [factor.name for factor in prediction.hazard.factors] == ["errors", "errors", "make", "power"]
    assert prediction.hazard.factors[0].message == "errors rose by about 2.9 in the last 7 d: 3.9 times the risk."

    renewed = fleet_after(fitted, *events, event("install", 15), reading(15, errors=0)).predict("u")
    assert renewed.hazard.ratio == pytest.approx(np.exp(0.9))


def test_a_level_follows_its_drift_as_far_as_it_has_been_seen():
    level = {"reference": 40, "effect": 0.1, "drift": 0.5, "seen": [0, 60]}
    life = fleet_after(hazard_model(shape=2, memory=1, levels={"heat": level}), reading(0, heat=45)).life("u")
    for span in (10, 40):
        cumulative = integrate.quad(lambda t: 2 * t / 100**2 * np.exp(0.1 * (min(45 + t / 2, 60) - 40)), 0, span)[0]
        assert life.failure_probability(span) == pytest.approx(-np.expm1(-cumulative), rel=0.01)


def test_an_attribute_that_the_fit_never_saw_is_named_and_counts_as_usual():
    prediction = fleet_after(
        hazard_model(**MAKES), event("install", 0, attributes={"make": "C", "power": "big"})
    ).predict("u")
    assert prediction.hazard.ratio == 1
    assert ["never saw make = 'C'" in prediction.doubts[0].message, "no number" in prediction.doubts[1].message] == [
        True,
        True,
    ]


def test_attributes_and_counters_outlast_a_snapshot_and_the_journals_old_lives():
    fleet = Fleet(hazard_model(**COUNTER, **MAKES).model_copy(update={"lateness": np.inf}))
    fleet.apply(event("install", 0, attributes={"make": "B", "power": 10}))
    for time in range(10, 50, 10):
        fleet.apply(event("install", time))
        fleet.apply(reading(time + 1, errors=0))
        fleet.apply(reading(time + 2, errors=3))
    restored = Fleet(hazard_model(**COUNTER, **MAKES))
    restored.restore(fleet.snapshot("u"))
    assert restored.predict("u").hazard == fleet.predict("u").hazard
    assert fleet.predict("u").hazard.ratio == pytest.approx(np.exp(0.7) * 4**1.3)


def test_wear_and_a_hazard_compete():
    sudden = model(hazard={"scale": 200, "shape": 1})
    worn, both = (fleet_after(fitted, reading(0, 0), reading(40, 45)) for fitted in (model(), sudden))
    for span in (5, 50, 70):
        survival = (1 - worn.life("u").failure_probability(span)) * np.exp(-span / 200)
        assert both.life("u").failure_probability(span) == pytest.approx(1 - survival, abs=1e-3)
    prediction = both.predict("u")
    assert prediction.hazard.share == pytest.approx(prediction.remaining_life.mean / 200, rel=0.01)
    assert prediction.hazard.share + prediction.signals["wear"].fails_first == pytest.approx(1)


@pytest.mark.parametrize(
    "fitted",
    [
        model(hazard={"scale": 150, "shape": 1.5}),
        hazard_model(law="lognormal", shape=0.6, **MAKES),
        hazard_model(memory=5, levels={"heat": {"effect": 0.02, "drift": 0.5}}),
    ],
    ids=["beside wear", "with attributes", "with a level"],
)
def test_forecasts_are_calibrated_on_simulated_units(fitted):
    ranks = calibration.ranks(fitted, Scenario(every=4, until=3000, steady_after=40), units=1000, seed=0)
    assert stats.kstest(ranks, "uniform").pvalue > 0.001


def test_a_unit_with_no_sensor_moves_with_the_present():
    fleet = fleet_after(
        hazard_model(), event("install", 0), event("install", 30, "v"), event("order", 90, "v", action="replace")
    )
    assert (fleet.predict("u").time, fleet.predict("u").age, fleet.predict("u", as_of=55).age) == (30, 30, 55)
    fleet.apply(event("environment", 40, running=False))
    assert fleet.predict("u", as_of=55).age == 40


def test_an_hour_meter_gives_the_age_and_the_share_of_running():
    metered = [event("reading", day, values={}, age=500 + day / 2) for day in range(15)]
    fleet = fleet_after(hazard_model(scale=1000), *metered)
    prediction = fleet.predict("u")
    assert (prediction.age, prediction.reading_interval, prediction.doubts) == (507, 0.5, [])
    assert prediction.remaining_life.median == pytest.approx(2 * prediction.remaining_running_time.median, rel=0.01)

    fleet.apply(event("reading", 16, values={}, age=3))
    assert (fleet.predict("u").age, "ran back" in fleet.predict("u").doubts[0].message) == (508, True)


@pytest.mark.parametrize(("shown", "age"), [(3, 3), (104, 2)], ids=["it starts again", "it counts on"])
def test_a_meter_after_an_install(shown, age):
    events = [event("reading", 0, values={}, age=100), event("install", 4), event("reading", 8, values={}, age=shown)]
    assert fleet_after(hazard_model(), *events).predict("u").age <= 4
    assert (
        fleet_after(hazard_model(), *events, event("reading", 18, values={}, age=shown + 10)).predict("u").age
        == age + 10
    )


def advice(fitted, age, *events):
    return fleet_after(fitted, event("install", 0, age=age), *events).predict("u").recommendation


def test_with_costs_a_replacement_is_ordered_for_the_age_of_least_cost():
    law = stats.weibull_min(2.5, scale=100)
    best = optimize.minimize_scalar(
        lambda age: (1 + 9 * law.cdf(age)) / integrate.quad(law.sf, 0, age)[0], bounds=(5, 99)
    ).x
    priced = hazard_model(tables={"costs": COSTS})
    assert advice(priced, 10).due_in == pytest.approx(best - 10 - 1, abs=1.5)
    assert [advice(priced, age).action for age in (best - 4, best + 1)] == ["none", "replace"]


@pytest.mark.parametrize("tables", [{"costs": COSTS}, {"advice": {"lead_time": 10}}], ids=["costs", "risk limit"])
@pytest.mark.parametrize("shape", [0.6, 1])
def test_a_risk_that_a_new_unit_shares_calls_for_nothing_and_a_counters_does(tables, shape):
    fitted = hazard_model(shape=shape, tables=tables, **COUNTER)
    assert {(advice(fitted, age).action, advice(fitted, age).due_in) for age in (0, 30, 500)} == {("none", None)}
    assert advice(fitted, 30, reading(0, errors=0), reading(1, errors=20)).action == "replace"
    beside_wear = model(hazard={"scale": 100, "shape": shape}, **tables)
    assert [advice(beside_wear, 0, reading(0, 0), reading(age, age)).action for age in (20, 99)] == ["none", "replace"]


def schedule(folder, fitted, ages, *flags):
    fitted.save(folder / "m.toml")
    (folder / "w.csv").write_text("time,capacity\n7,500\n14,500\n21,500\n")
    events = write_events(folder / "e.jsonl", [event("install", 0, f"u{n}", age=age) for n, age in enumerate(ages)])
    return json.loads(
        monitor("schedule", events, "--model", "m.toml", "--windows", "w.csv", "--json", *flags, cwd=folder).stdout
    )


def test_with_a_falling_hazard_nothing_is_scheduled_and_spares_are_the_failures_expected(tmp_path):
    ages = np.linspace(500, 3000, 300)
    plan = schedule(tmp_path, hazard_model(scale=1000, shape=0.7), ages.tolist())
    first_failures = np.sum(-np.expm1((ages / 1000) ** 0.7 - ((ages + 30) / 1000) ** 0.7))
    assert plan["orders"] == []
    # A spare may itself fail within the month, with a chance of 8 %. The mean is of 400 draws.
    assert first_failures - 0.35 < plan["spares"][0]["mean"] < 1.09 * first_failures + 0.35


def test_with_a_rising_hazard_only_the_units_that_reach_their_best_age_are_scheduled(tmp_path):
    priced = hazard_model(scale=1000, tables={"costs": COSTS})  # the best age is 355
    assert [order["unit"] for order in schedule(tmp_path, priced, [100, 290, 400])["orders"]] == ["u2"]
    assert schedule(tmp_path, priced, [100], "--as-of", 10)["now"] == 10


def test_years_of_life_get_no_job(shared):
    flags = "--model", "model.toml", "--windows", "windows.csv", "--json"
    plan = json.loads(monitor("schedule", "input.jsonl", *flags, cwd=shared / "field/years-left-scheduled").stdout)
    assert (plan["orders"], plan["spares"][0]["high"]) == ([], 0)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, "add a \\[signals.NAME\\] table, or a \\[hazard\\]"),
        ({"hazard": {"scale": 1, "shape": 1, "counters": {"c": {}}}}, "hazard.memory is missing"),
        ({"hazard": {"scale": 1, "shape": 1}, "onset": {"scale": 1, "shape": 1}}, "onset is about signals"),
    ],
)
def test_a_model_that_cannot_work_is_refused(tables, message):
    with pytest.raises(ModelError, match=message):
        validate_model({"format": 1, "name": "m", "time_unit": "d"} | tables)
