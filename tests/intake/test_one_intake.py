"""A fit and the service see the same unit in the same events, whatever the kind of model."""

import math
import random

import numpy as np
import pytest

from monitor import Fleet, fit_model, forecast_table, load_model, read_events
from monitor.cleaning.tidy import tidy_for
from monitor.events import parse_event
from monitor.fleet import cohort
from monitor.model import validate_model
from monitor.posterior.update import ELAPSED, KIND, READING, VALUES
from monitor.recordings.history import History
from tests.support.build import event, fleet_after, hazard_model, reading
from tests.support.commands import write_events
from tests.support.engines import Plant

SIGNAL = {"threshold": 100, "initial": 10, "rate": 0.01, "diffusion": 1, "noise": 1, "stopped": [-1, 1]}
BASE = {"format": 1, "name": "m", "time_unit": "h"}


def two_signals(**keys):
    signals = dict.fromkeys("ab", SIGNAL | {"valid": [-5, 200]})
    return validate_model(BASE | {"signals": signals, "stopped_states": ["off"]} | keys)


def as_fitted(fitted, events):
    """The unit's last age, and the age and values of each usable reading."""
    (life,) = tidy_for(fitted, History(map(parse_event, events))).history.all_lives("h")
    rows = [(age, *map(one.values.get, "ab")) for age, one in zip(life.ages, life.events) if one.type == "reading"]  # noqa: B905
    return life.ages[-1], usable(np.array(rows, float).reshape(-1, 3))


def as_served(fitted, events, monkeypatch):
    """The same, from the rows that reach the service's filter."""
    seen, apply_events = [], cohort.apply_events
    with monkeypatch.context() as patch:
        patch.setattr(cohort, "apply_events", lambda *given: (seen.append(given[2].copy()), apply_events(*given)))
        age = fleet_after(fitted, *events).predict("u").age
    rows = np.concatenate(seen)
    return age, usable(np.column_stack([rows[:, ELAPSED].cumsum(), rows[:, VALUES:]])[rows[:, KIND] == READING])


def usable(rows):
    return rows[~np.isnan(rows[:, 1:]).all(axis=1)]


def test_a_stop_that_one_of_two_sensors_shows_is_a_stop_in_both(monkeypatch):
    events = [reading(hour, a=0) if 10 <= hour < 30 else reading(hour, a=10, b=10) for hour in range(41)]
    assert as_fitted(two_signals(), events)[0] == as_served(two_signals(), events, monkeypatch)[0] == 22


def dirty_history(chance):
    events, time, at_rest = [event("install", 0)], 0.0, False
    for _ in range(chance.randint(20, 80)):
        time += chance.choice([0.1, 0.5, 1, 4])
        at_rest ^= chance.random() < 0.1
        values = {name: chance.uniform(-0.5, 0.5) if at_rest else chance.gauss(10, 0.5) for name in "ab"}
        values = {name: -9999 if chance.random() < 0.05 else value for name, value in values.items()}
        events.append(reading(time, **{name: values[name] for name in chance.choice(["ab", "ab", "a", "b"])}))
        if chance.random() < 0.12:
            keys = chance.choice([{"running": False}, {"running": True}, {"running": True}, {"state": "off"}, None])
            events.append(event("environment", time + 0.05, **keys) if keys else event("inspection", time + 0.05))
    return [*events, event("inspection", time + 1)]


@pytest.mark.parametrize("sample_period", [None, 2.0])
def test_the_age_and_the_usable_readings_are_the_same_on_dirty_histories(monkeypatch, sample_period):
    fitted, used = two_signals(sample_period=sample_period), 0
    for seed in range(150):
        events = dirty_history(random.Random(seed))
        (fit_age, fit_readings), (age, readings) = as_fitted(fitted, events), as_served(fitted, events, monkeypatch)
        assert fit_age == pytest.approx(age), seed
        np.testing.assert_allclose(fit_readings, readings, atol=1e-9, err_msg=str(seed))
        used += len(readings)
    assert used > 500


def metered(shown, every=168):
    return [event("reading", every * week, values={}, age=age) for week, age in enumerate(shown)]


STEADY = [5000 + 60 * week for week in range(12)]


@pytest.mark.parametrize(
    ("changes", "doubts"),
    [
        ({5: 0}, []),
        ({5: 0, 6: 0, 7: 0}, []),
        ({5: 99_999}, []),
        (dict.fromkeys(range(2, 11), STEADY[1]), []),
        ({week: STEADY[week] + 8000 for week in range(5, 12)}, ["hour_meter"]),
        ({week: STEADY[week] - STEADY[5] for week in range(5, 12)}, []),
        ({1: 99_999}, []),
        ({0: 0}, []),
        ({5: STEADY[5] + 100}, []),
        ({5: 99_999, 6: 0}, []),
    ],
    ids=[
        "glitch",
        "long glitch",
        "spike",
        "copied",
        "used meter",
        "new meter",
        "second reading",
        "first reading",
        "small spike",
        "two glitches",
    ],
)
def test_no_fault_of_an_hour_meter_ages_a_unit(changes, doubts):
    fitted = hazard_model({"time_unit": "h"}, scale=9000)
    events = metered([changes.get(week, age) for week, age in enumerate(STEADY)])
    found = fleet_after(fitted, *events).predict("u")
    assert (found.age, [doubt.kind for doubt in found.doubts]) == (pytest.approx(STEADY[-1]), doubts)
    assert History(map(parse_event, events)).all_lives("h")[0].ages[-1] == pytest.approx(STEADY[-1])


@pytest.mark.parametrize("changes", [{}, {6: 99_999}, {5: 99_999}, {5: 0}, {6: 0}])
def test_no_glitch_next_to_an_install_ages_the_new_part(changes):
    events = metered([changes.get(week, age) for week, age in enumerate(STEADY)])
    events.insert(6, event("install", 5.5 * 168))
    age = fleet_after(hazard_model({"time_unit": "h"}, scale=9000), *events).predict("u").age
    assert age == pytest.approx(5.5 * 60, abs=30)
    assert History(map(parse_event, events)).all_lives("h")[-1].ages[-1] == pytest.approx(age)


def test_a_meter_may_outrun_a_time_that_counts_visits():
    found = fleet_after(hazard_model({"time_unit": "h"}, scale=9000), *metered(STEADY, every=1)).predict("u")
    assert (found.age, found.doubts) == (STEADY[-1], [])


def test_an_age_that_rests_on_one_contradicted_reading_stays_in_doubt():
    found = fleet_after(hazard_model({"time_unit": "h"}, scale=9e5), *metered([99_999, *STEADY[1:]])).predict("u")
    assert [doubt.kind for doubt in found.doubts] == ["hour_meter"]


@pytest.mark.parametrize(("name", "doubts"), [("control", []), ("input", []), ("used-meter", ["hour_meter"])])
def test_the_field_case_of_a_meters_glitch(shared, name, doubts):
    folder = shared / "field/meter-glitch-ages-unit"
    fitted = load_model(folder / "model.toml")
    found = fleet_after(fitted, *read_events(folder / f"{name}.csv", fitted, age="meter")).predict("loader")
    assert (found.age, found.recommendation.action) == (pytest.approx(6140), "none")
    assert [doubt.kind for doubt in found.doubts] == doubts


NORMAL = {"limit": 4.4, "learning": 5, "sensors": {name: {"mean": 50, "noise": 0.4, "scatter": 0.4} for name in "xy"}}
WEAR = {"wear": {"threshold": 100, "initial": 0, "rate": 0.01, "diffusion": 0.1, "noise": 1}}
WATCHING = {
    "alone": {},
    "with wear": {"signals": WEAR},
    "with a hazard": {"hazard": {"scale": 1e5, "shape": 2}},
    "with parts": {"components": {"belt": {"hazard": {"scale": 1e5, "shape": 2}}}},
}


def watched(keys, fault=lambda hour, value: value):
    chance = random.Random(0)
    healthy = [{"x": chance.gauss(50, 0.4), "y": chance.gauss(50, 0.4)} for _ in range(80)]
    wear = [{"wear": chance.gauss(0, 1)} if "signals" in keys else {} for _ in range(80)]
    rows = [
        row | more | {"x": fault(hour, row["x"])} for hour, (row, more) in enumerate(zip(healthy, wear, strict=True))
    ]
    return validate_model(BASE | {"normal": NORMAL} | keys), [
        event("reading", n, values=row) for n, row in enumerate(rows)
    ]


@pytest.mark.parametrize("keys", WATCHING.values(), ids=WATCHING)
@pytest.mark.parametrize(("value", "kind"), [(None, "silent"), (50.1, "stuck"), (-9999, "impossible")])
def test_a_dead_sensor_of_a_normal_behaviour_calls_for_an_inspection_until_it_is_back(keys, value, kind):
    fitted, events = watched(keys, lambda hour, healthy: value if 30 <= hour < 70 else healthy)
    plant = Plant(fitted)
    for chunk in (events[:45], events[45:70]):
        plant.post(chunk)
        plant.restart()
    found = plant.predictions()["u"]
    assert found["disagreements"] == [{"signal": "x", "kind": kind}]
    assert (found["recommendation"]["action"], found["anomaly"]["abnormal"]) == ("inspect", False)
    plant.post(events[70:])
    assert (plant.predictions()["u"]["disagreements"], plant.predictions()["u"]["recommendation"]["action"]) == (
        [],
        "none",
    )


def test_a_stopped_machine_and_a_coarse_sensor_are_not_stuck():
    fitted, events = watched({})
    stopped = [reading(80 + hour, x=0, y=0) for hour in range(50)]
    assert not fleet_after(fitted, *events, *stopped).predict("u").model_disagrees
    levels = [50 + run % 2 / 10 for run, length in enumerate((8, 14, 25, 28)) for _ in range(length)]
    fitted, events = watched({}, lambda hour, _: levels[min(hour, 74)])
    assert not fleet_after(fitted, *events).predict("u").model_disagrees


@pytest.mark.parametrize(("name", "kinds"), [("control", []), ("input", ["silent"]), ("frozen", ["stuck"])])
def test_the_field_case_of_a_dead_sensor(shared, name, kinds):
    folder = shared / "field/normal-dead-sensor-unnoticed"
    fitted = load_model(folder / "model.toml")
    found = fleet_after(fitted, *read_events(folder / f"{name}.csv", fitted)).predict("fan")
    assert [(one.signal, one.kind) for one in found.disagreements] == [("bearing", kind) for kind in kinds]
    assert ("bearing" in found.anomaly.sensors) == (name != "input")


def test_the_scorecard_of_a_model_that_knows_no_life_has_warnings_and_no_error():
    fitted, events = watched({}, lambda hour, value: value + 5 * (hour >= 60))
    plant = Plant(fitted)
    plant.post([*events, event("failure", 80)])
    card = plant.scorecard()
    assert (card["failures"], card["error"], card["coverage"], card["failures_without_warning"]) == (1, None, None, 0)
    assert 12 <= card["warning_time"] <= 17


def failures_alone(**keys):
    """Thirty units whose lives are Weibull with a scale of 100 and a shape of 3, watched for 1,000 days."""
    times = (100 * np.random.default_rng(0).weibull(3, (30, 20))).cumsum(axis=1)
    return [
        event("failure", time, f"u{unit}", **keys)
        for unit, row in enumerate(times.tolist())
        for time in row
        if time < 1000
    ]


@pytest.mark.parametrize("keys", [{}, {"component": "seal"}], ids=["whole units", "a part"])
def test_a_log_of_failures_alone_is_forecast_as_it_was_fitted(tmp_path, keys):
    events = sorted(failures_alone(**keys), key=lambda item: item["time"])
    path = write_events(tmp_path / "failures.jsonl", events)
    fit_model(path, time_unit="d").save(tmp_path / "m.toml")
    fitted = load_model(tmp_path / "m.toml")
    hazard = (fitted.components["seal"] if keys else fitted).hazard
    assert hazard.scale == pytest.approx(100, rel=3 / (3 * math.sqrt(len(events))))  # three standard errors
    rows = forecast_table(path, fitted, last=True).to_pylist()
    assert {row["status"] for row in rows} == {"ok"}
    plant = Plant(fitted)
    plant.post(events)
    last = max(item["time"] for item in events if item["unit"] == "u0")
    served = plant.predictions()["u0"]
    assert (served["components"]["seal"] if keys else served)["age"] == pytest.approx(events[-1]["time"] - last)
    assert plant.scorecard()["failures"] == len(events) - 30  # each unit's first has no known life before it


def test_where_installs_are_logged_a_failure_stands(tmp_path):
    events = [one for item in failures_alone() for one in (item, item | {"type": "install"})][:-1]
    del events[5]
    fitted = fit_model(write_events(tmp_path / "log.jsonl", events), time_unit="d")
    fleet = Fleet(fitted)
    for item in events:
        fleet.apply(item)
    assert (fitted.renewed_at_failure, fleet.predict("u29").status) == (False, "failed")
