"""Normal behaviour, beside a batch regression and on gearboxes from a simulator that shares no code with it."""

import json
import math

import numpy as np
import pytest

from benchmarks import gearboxes as plants
from benchmarks.normal import FLAGS, false_calls, forecasts
from monitor import Fleet, InputError, ModelError, backtest_model, fit_model, forecast_table
from monitor.journal import journal, log, retention
from monitor.model import validate_model
from tests.support.build import event, fleet_after, model, reading
from tests.support.commands import monitor

SENSOR = {
    "mean": 50,
    "noise": 1,
    "scatter": 0.28,
    "offset_sd": 3,
    "gain_sd": 0.2,
    "curves": {"load": [-10, 0, 20]},
    "gain_of": ["load"],
}
NORMAL = {
    "limit": 5,
    "learning": 100,
    "conditions": {"load": {"usual": 1, "knots": [0, 1, 2]}},
    "sensors": {"heat": SENSOR},
}


def watching(sensor=None, **keys):
    normal = NORMAL | {"sensors": {"heat": SENSOR | (sensor or {})}}
    return validate_model(
        {"format": 1, "name": "test", "time_unit": "h", "lateness": math.inf, "normal": normal} | keys
    )


def healthy(count, seed=0, added=lambda time: 0):
    """A unit that reads 2 high, with a gain of 1.1."""
    random = np.random.default_rng(seed)
    loads = random.uniform(0, 2, count)
    heats = 52 + 1.1 * np.interp(loads, [0, 1, 2], [-10, 0, 20]) + random.normal(size=count)
    return [reading(time, heat=heats[time] + added(time), load=loads[time]) for time in range(count)]


def anomaly_after(events, using=None):
    return fleet_after(using or watching(), *events).predict("u").anomaly


def test_a_unit_learns_the_offset_and_gain_that_a_batch_regression_gives():
    events = healthy(60)
    design = np.array([[1, np.interp(item["values"]["load"], [0, 1, 2], [-10, 0, 20])] for item in events])
    residuals = np.array([item["values"]["heat"] for item in events]) - 50 - design[:, 1]
    covariance = np.linalg.inv(design[:-1].T @ design[:-1] + np.diag([1 / 3**2, 1 / 0.2**2]))
    expected = 50 + design[-1, 1] + design[-1] @ covariance @ design[:-1].T @ residuals[:-1]
    found = anomaly_after(events).sensors["heat"]
    assert (found.expected, found.sd) == pytest.approx((expected, math.sqrt(1 + design[-1] @ covariance @ design[-1])))


def test_a_lagging_sensor_follows_a_step_as_an_exponential():
    events = [reading(time, heat=50, load=1 + (time > 20)) for time in range(26)]
    lagging = watching({"lag": 4, "offset_sd": 0, "gain_sd": 0})
    assert anomaly_after(events, lagging).sensors["heat"].expected == pytest.approx(70 - 20 * math.exp(-5 / 4))


def test_a_lasting_rise_is_abnormal_until_the_work_and_a_spike_never():
    events = healthy(300, added=lambda time: 1e6 * (time == 150) + 4 * (time >= 280))
    assert not any(anomaly_after(events[:end]).abnormal for end in (151, 152, 160, 280))
    fleet = fleet_after(watching(), *events)
    prediction = fleet.predict("u")
    assert (prediction.remaining_life, prediction.recommendation.action) == (None, "inspect")
    assert 280 < prediction.anomaly.since < 290
    for item in (event("install", 300), reading(301, heat=52, load=1)):
        fleet.apply(item)
    assert fleet.predict("u").recommendation.action == "none"
    assert fleet.predict("u").anomaly.sensors["heat"].expected == pytest.approx(52, abs=0.4)


def test_a_slow_fault_is_not_learned_away_but_a_new_sensor_is():
    events = healthy(5000, added=lambda time: time / 1000)
    assert anomaly_after(events).sensors["heat"].abnormal
    assert not anomaly_after([*events[:4900], event("sensor_change", 4899.5), *events[4900:]]).abnormal


@pytest.mark.parametrize(("load", "words", "is_judged"), [(2.3, "extrapolated", True), (9, "not used", False)])
def test_conditions_outside_the_fitted_range_are_a_doubt(load, words, is_judged):
    prediction = fleet_after(watching(), *healthy(50), reading(50, heat=81, load=load)).predict("u")
    assert words in next(doubt.message for doubt in prediction.doubts if doubt.kind == "outside_conditions")
    assert (prediction.anomaly.sensors["heat"].value == 81) == is_judged


def test_a_stopped_unit_is_not_judged():
    stopped = [event("environment", 50, running=False), *(reading(time, heat=20, load=1) for time in range(51, 70))]
    assert not anomaly_after([*healthy(50), *stopped]).abnormal


def test_the_filter_sees_what_would_be_read_under_the_usual_conditions():
    sensor = SENSOR | {"offset_sd": 0, "gain_sd": 0}
    plain = model({"noise": 1})
    both = model({"noise": 1}, normal=NORMAL | {"sensors": {"wear": sensor | {"mean": 0}}})
    corrected = fleet_after(both, *(reading(time, time + (-10, 0, 20)[time % 3], load=time % 3) for time in range(30)))
    alone = fleet_after(plain, *(reading(time, time) for time in range(30)))
    assert corrected.predict("u").remaining_life.median == pytest.approx(alone.predict("u").remaining_life.median)


def test_late_readings_snapshots_and_dropped_lives_change_nothing(monkeypatch):
    for module in (log, journal):
        monkeypatch.setattr(module, "BLOCK_EVENTS", 8)
    monkeypatch.setattr(retention, "_LEAST_SECONDS", 0)
    using = watching({"lag": 2})
    tidy = sorted(
        [*healthy(2000), *(event("install", time + 0.5) for time in range(300, 1900, 300))],
        key=lambda item: item["time"],
    )
    whole = Fleet(using)
    for item in tidy:
        whole.apply(item)
    fleet = Fleet(using, journal_lives=2)
    for item in (*tidy[:-100], *tidy[-99:]):
        fleet.apply(item)
    state, fleet = fleet.snapshot("u"), Fleet(using)
    fleet.restore(state)
    fleet.apply(tidy[-100])
    assert fleet.predict("u").anomaly == whole.predict("u").anomaly


def test_a_curve_that_does_not_match_its_knots_is_named():
    with pytest.raises(ModelError, match="one number for each knot"):
        watching({"curves": {"load": [1, 2]}})


@pytest.fixture(scope="module")
def from_healthy():
    return fit_model(plants.gearboxes(8, 200, seed=0, healthy_days=1e9).table, **FLAGS)


def test_the_fit_finds_the_curves_and_the_lags(from_healthy):
    """The fleet's mean gain is known to 0.1 / √8, so three of those bound the curve."""
    knots = np.array(from_healthy.normal.conditions["load"].knots)
    for name, (_, by_load, _, lag, _) in plants.SENSORS.items():
        sensor = from_healthy.normal.sensors[name]
        assert np.ptp(sensor.curves["load"]) == pytest.approx(by_load * np.ptp(knots**2), rel=0.11)
        assert (sensor.lag, sensor.gain_of) == (pytest.approx(lag, rel=0.2), ["load"])


def test_false_calls_keep_to_what_was_asked(from_healthy):
    """At 0.1 a year, 30 machine-years have more than 9 once in a thousand times."""
    found = forecasts(from_healthy, plants.gearboxes(20, 650, seed=1, healthy_days=1e9))
    assert false_calls(found, found.abnormal) <= 9 / 30


def test_a_backtest_scores_the_calls(from_healthy):
    plant = plants.gearboxes(10, 500, seed=2, healthy_days=200)
    detection = backtest_model(plant.table, from_healthy).data["detection"]
    assert detection["warned"] == detection["failures"] == sum(map(len, plant.failures.values()))
    assert 25 < detection["median_warning"] < 60


def test_the_commands_go_from_one_healthy_unit_to_a_table(tmp_path):
    plants.gearboxes(1, 120, seed=3, healthy_days=1e9).table.to_csv(tmp_path / "one.csv", index=False)
    flags = "--conditions", "load,ambient", "--time-unit", "d", "--false-calls", 1
    fit = monitor("fit", "one.csv", *flags, "-o", "m.toml", "--report", "fit.html", cwd=tmp_path)
    assert "knows no life" in fit.stderr
    prediction = json.loads(monitor("replay", "one.csv", "--model", "m.toml", "--last", cwd=tmp_path).stdout)
    assert (prediction["remaining_life"], prediction["anomaly"]["abnormal"]) == (None, False)
    (row,) = forecast_table(tmp_path / "one.csv", tmp_path / "m.toml", last=True).to_pylist()
    assert (row["median"], row["oil.expected"]) == (None, prediction["anomaly"]["sensors"]["oil"]["expected"])


def test_a_few_readings_with_no_failure_say_what_is_lacking():
    with pytest.raises(InputError, match=r"--run-to-failure.*50 readings"):
        fit_model(plants.gearboxes(1, 5, seed=0).table, **FLAGS)


def test_with_failures_the_same_residuals_feed_the_forecast():
    fitted = fit_model(plants.gearboxes(12, 400, seed=0, healthy_days=200).table, **FLAGS)
    found = forecasts(fitted, plants.gearboxes(15, 400, seed=1, healthy_days=200))
    last = found[found.left <= 25]
    assert abs(last["median"] / last.left - 1).median() <= 0.35
    assert last.left.between(last.low, last.high).mean() >= 0.78


def test_the_allowance_for_drift_does_not_hide_a_step_long_after_the_fit():
    drifting = watching({"drift": 0.3})
    assert not anomaly_after(healthy(4000), drifting).abnormal
    assert anomaly_after(healthy(4000, added=lambda time: 20 * (time > 3980)), drifting).abnormal
