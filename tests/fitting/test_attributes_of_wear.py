"""Attributes scale the rate of wear, and alarms foretell the sudden failures beside it."""

import csv

import numpy as np
import pytest

from monitor import Fleet, backtest_model, fit_model, forecast_table
from monitor.model.assets import Asset
from simulators.scenario import Scenario
from tests.support.build import event, fleet_after, model, reading, simulated
from tests.support.commands import write_events
from tests.support.engines import Plant

RATES = {"A": 0.5, "B": 1.0}
THRESHOLD, WARNING = 100, 4


def two_makes(seed, units=60):
    """Make B wears twice as fast. A third of the units get the alarm E7, and fail four days later. E2 means nothing."""
    random, events = np.random.default_rng(seed), []
    for number in range(units):
        unit, make = f"p{number}", "AB"[number % 2]
        rate = RATES[make] * random.normal(1, 0.1)
        worn_out = THRESHOLD / rate
        alarm = random.uniform(5, 0.7 * worn_out) if random.random() < 1 / 3 else np.inf
        end = min(worn_out, alarm + WARNING * random.uniform(0.8, 1.2))
        own = [event("install", 0, unit, attributes={"make": make, "paint": str(random.choice(["red", "blue"]))})]
        own += [reading(day, rate * day + random.normal(0, 1), unit) for day in np.arange(0, end, 3.0).tolist()]
        own += [event("alarm", day, unit, code="E2") for day in random.uniform(0, end, 2).tolist()]
        own += [event("alarm", alarm, unit, code="E7")] * bool(alarm < end)
        events += [*sorted(own, key=lambda item: item["time"]), event("failure", end, unit)]
    return events


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return fit_model(write_events(tmp_path_factory.mktemp("makes") / "e.jsonl", two_makes(0)), time_unit="d")


def test_a_new_unit_of_each_make_gets_its_own_life(fitted):
    others = two_makes(1, 600)
    makes = {item["unit"]: item["attributes"]["make"] for item in others if item["type"] == "install"}
    for make in RATES:
        lives = [item["time"] for item in others if item["type"] == "failure" and makes[item["unit"]] == make]
        new = fleet_after(fitted, event("install", 0, attributes={"make": make})).predict("u")
        assert new.remaining_life.median == pytest.approx(np.median(lives), rel=0.2)
    assert list(fitted.attribute_covariates) == ["make"]


def test_the_alarm_foretells_a_sudden_failure(fitted):
    events = [event("install", 0, attributes={"make": "A"}), *(reading(day, day / 2) for day in range(0, 61, 3))]
    quiet, alarmed = (fleet_after(fitted, *events, event("alarm", 60, code=code)).predict("u") for code in ("E2", "E7"))
    assert (quiet.remaining_life.median > 100, alarmed.remaining_life.median < 2 * WARNING) == (True, True)
    assert (list(fitted.hazard.alarms), alarmed.recommendation.action) == (["E7"], "replace")


def test_a_table_with_the_make_in_a_column_gives_the_same_forecast(fitted, tmp_path):
    with (path := tmp_path / "t.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["unit", "time", "wear", "make"], ["u", 0, 0.0, "B"]])
    expected = fleet_after(fitted, event("install", 0, attributes={"make": "B"}), reading(0, 0)).predict("u")
    (row,) = forecast_table(path, fitted).to_pylist()
    assert row["median"] == pytest.approx(expected.remaining_life.median, rel=1e-3)


def test_the_backtest_finds_the_forecasts_sound_on_other_units(fitted, tmp_path):
    assert backtest_model(write_events(tmp_path / "e.jsonl", two_makes(2)), fitted).data["verdict"] == "signals_help"


BY_MAKE = model(
    {"noise": 0.5, "rate_effects": {"make": 1}},
    covariates={"make": {"source": "attribute", "reference": 0, "values": {"A": 0, "B": float(np.log(2))}}},
)


def median(prediction):
    return prediction["remaining_life"]["median"]


def test_the_register_gives_the_make_until_an_event_does_and_a_changed_register_is_followed(tmp_path):
    def register(make):
        return {"u": Asset("u", attributes={"make": make})}

    def by_event(make):
        return fleet_after(BY_MAKE, event("install", 0, attributes={"make": make}), reading(1, 1)).predict("u")

    plant = Plant(BY_MAKE, tmp_path, register=register("A"))
    plant.post([event("install", 0), reading(1, 1)])
    assert median(plant.predictions()["u"]) == pytest.approx(by_event("A").remaining_life.median)
    plant.restart(BY_MAKE, register=register("B"))
    assert median(plant.predictions()["u"]) == pytest.approx(by_event("B").remaining_life.median)
    plant.post([event("install", 2, attributes={"make": "A"}), reading(3, 1)])
    assert median(plant.predictions()["u"]) == pytest.approx(by_event("A").remaining_life.median)


@pytest.mark.parametrize(("attributes", "said"), [({}, "is not given"), ({"make": "C"}, "never saw make = 'C'")])
def test_an_unknown_make_counts_as_usual_with_a_doubt(attributes, said):
    fleet = Fleet(BY_MAKE)
    fleet.apply(event("install", 0, attributes=attributes))
    (doubt,) = fleet.predict("u").doubts
    assert (doubt.kind, said in doubt.message) == ("unknown_factor", True)


def test_the_simulator_draws_each_make_with_its_own_rate():
    events = simulated(BY_MAKE, Scenario(every=20, until=2000), 80, 0)
    makes = {item["unit"]: item["attributes"]["make"] for item in events if "attributes" in item}
    ends = [(makes[item["unit"]], item["time"]) for item in events if item["type"] == "failure"]
    slow, fast = (np.median([time for own, time in ends if own == make]) for make in "AB")
    assert slow / fast == pytest.approx(2, rel=0.2)
