"""Attributes scale the rate of wear, and alarms foretell the sudden failures beside it."""

import csv

import numpy as np
import pytest

from monitor import Fleet, InputError, backtest_model, fit_model, forecast_table
from monitor.events import parse_event
from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.wear import sudden_factors
from monitor.fitting.wear.attributes import attribute_covariates
from monitor.fitting.wear.form_search import Proposal
from monitor.model.assets import Asset
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from simulators.scenario import Scenario
from tests.support.build import event, fleet_after, model, reading, simulated
from tests.support.candidates import try_only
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


def test_the_report_names_the_attribute_that_drives_the_wear(fitted):
    forms = [form["form"] for form in fitted.report.data["forms"] if " on the " in form["form"]]
    assert forms
    assert all("make on the" in form and "load" not in form for form in forms)


def fit_units(folder, units):
    """Fit units that wear to the threshold. Each is given as its attributes and its mean rate."""
    random = np.random.default_rng(0)
    events = []
    for number, (attributes, mean_rate) in enumerate(units):
        unit = f"p{number}"
        rate = mean_rate * random.normal(1, 0.08)
        days = np.linspace(0, THRESHOLD / rate, 15).tolist()
        events.append(event("install", 0, unit, attributes=attributes))
        events += [reading(day, rate * day + random.normal(), unit) for day in days]
        events.append(event("failure", days[-1], unit))
    return fit_model(write_events(folder / "e.jsonl", events), time_unit="d")


def new_life(fitted, **attributes):
    return fleet_after(fitted, event("install", 0, attributes=attributes)).predict("u").remaining_life.median


@pytest.mark.parametrize("count", [1, 2])
def test_a_rare_make_that_wears_much_faster_gets_its_own_life(tmp_path, count):
    fitted = fit_units(tmp_path, [({"make": "A"}, 0.5), ({"make": "B"}, 1.0)] * 15 + [({"make": "C"}, 3.0)] * count)
    assert [new_life(fitted, make=make) for make in "ABC"] == pytest.approx([200, 100, 100 / 3], rel=0.2)


def test_numbers_that_are_really_codes_are_tested_as_categories(tmp_path):
    rates = dict(enumerate([1.0, 0.5, 0.5, 1.0, 1.0, 0.5, 0.5, 1.0], 101))  # no line runs through these
    fitted = fit_units(tmp_path, [({"site": site}, rate) for site, rate in rates.items()] * 4)
    lives = [new_life(fitted, site=site) for site in rates]
    assert lives == pytest.approx([THRESHOLD / rate for rate in rates.values()], rel=0.2)


def test_a_number_that_acts_along_a_line_serves_values_that_the_fit_never_saw(tmp_path):
    fitted = fit_units(tmp_path, [({"bore": bore}, np.exp(bore / 10 - 1)) for bore in range(0, 16, 2)] * 4)
    assert new_life(fitted, bore=7) == pytest.approx(THRESHOLD / np.exp(-0.3), rel=0.1)


def test_an_attribute_that_only_some_units_state_is_told_from_the_blanks(tmp_path):
    fitted = fit_units(tmp_path, [({"coated": "yes"}, 0.5)] * 8 + [({}, 1.0)] * 22)
    assert [new_life(fitted, coated="yes"), new_life(fitted)] == pytest.approx([200, 100], rel=0.1)
    assert "Units whose coated is not given wear" in repr(fitted.report)


def test_a_make_that_is_blank_for_most_units_still_counts_where_it_is_given(tmp_path):
    units = [({"make": "A"}, 0.5), ({"make": "B"}, 1.0)] * 3 + [({}, 0.5), ({}, 1.0)] * 17
    fitted = fit_units(tmp_path, units)
    assert [new_life(fitted, make=make) for make in "AB"] == pytest.approx([200, 100], rel=0.2)


def test_attributes_that_mean_nothing_are_seldom_taken_up():
    """The rate is set at 1 % for a fleet. More than 10 finds in 400 fleets would then come once in 370 times."""
    random = np.random.default_rng(0)
    finds = 0
    for _ in range(400):
        events = []
        for unit in map(str, range(30)):
            attributes = {"site": int(random.integers(8))} | random.choice([{}, {}, {"oil": "a"}, {"oil": "b"}])
            rate = random.lognormal(0, 0.2)
            events.append(event("install", 0, unit, attributes=attributes))
            events += [reading(day, rate * day, unit) for day in range(3)]
        lives = History(map(parse_event, events)).lives("d")
        table = ReadingTable.of(lives)
        finds += bool(attribute_covariates(lives, table, table.sensors["wear"]))
    assert finds <= 10


def test_a_fit_of_the_sudden_failures_factors_that_breaks_down_is_reported(tmp_path, monkeypatch):
    def breaking_down(*_):
        raise InputError("the fit broke down")

    monkeypatch.setattr(sudden_factors, "fit_selected", breaking_down)
    try_only(monkeypatch, wear_row(lambda forms: [Proposal(forms.base)]))
    fitted = fit_model(write_events(tmp_path / "e.jsonl", two_makes(0, 40)), time_unit="d")
    assert "Factors of the sudden failures: on 40 lives, the fit broke down." in repr(fitted.report)


def test_a_model_with_nothing_to_fit_does_not_claim_that_units_were_left_out(tmp_path):
    BY_MAKE.save(tmp_path / "m.toml")
    events = simulated(BY_MAKE, Scenario(every=20, until=2000), 12, 0)
    fitted = fit_model(write_events(tmp_path / "e.jsonl", events), model=tmp_path / "m.toml")
    assert fitted.signals == BY_MAKE.signals
    assert fitted.fitted.summary.startswith("On 12 units forecast by the model as it was given,")
    assert "nothing was fitted" in repr(fitted.report)
