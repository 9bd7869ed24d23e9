"""Drift, angles and set-points: what the model can still see, and what it says when it cannot."""

import numpy as np
import pytest

from benchmarks import control_charts
from monitor import fit_model, forecast_table
from tests.normal.plants import calls_on, causes, readings, table
from tests.normal.test_normal_behaviour import healthy, watching
from tests.support.build import event, fleet_after, reading


def doubts(prediction):
    return {doubt.kind: doubt.message for doubt in prediction.doubts}


@pytest.mark.usefixtures("shared")
def test_a_failure_long_after_a_fit_to_one_week_is_abnormal():
    assert control_charts.machine_calls().ours["2014-02-08 06:00":"2014-02-08 18:00"].all()


@pytest.mark.parametrize("seed", range(6))
def test_a_step_in_a_wandering_sensor_is_called_within_a_day_however_late(seed):
    random = np.random.default_rng(seed)
    values = 1000 + 0.1 * random.normal(size=20_000).cumsum() + 0.1 * random.normal(size=20_000)
    fitted = fit_model(table(values[:336]), time_unit="h")
    for start in (500, 5000, 19_000):
        for side in (-1, 1):
            stepped = values[: start + 24].copy()
            stepped[start:] += side * 5 * np.ptp(values[:336])
            assert fleet_after(fitted, *readings(stepped)).predict("u").anomaly.abnormal


def test_the_smallest_shift_that_is_shown_is_the_smallest_that_is_called():
    drifting = watching(
        {"drift": 0.01, "noise": 0.2, "scatter": 0.1, "offset_sd": 0, "gain_sd": 0, "curves": {}, "gain_of": []}
    )
    steady = [event("reading", time, values={"heat": 50 + 0.001 * (time % 2), "load": 1}) for time in range(1000)]
    detectable = fleet_after(drifting, *steady).predict("u").anomaly.sensors["heat"].detectable
    assert detectable == pytest.approx(5 * np.hypot(0.1, 0.2))
    for share in (0.95, 1.05):
        later = [
            event("reading", 1000 + time, values={"heat": 50 + share * detectable + 0.001 * (time % 2)})
            for time in range(60)
        ]
        assert fleet_after(drifting, *steady, *later).predict("u").anomaly.abnormal == (share > 1)


def test_a_sensor_that_drift_has_dulled_asks_for_a_new_fit():
    drifting = watching({"drift": 0.02})
    assert "insensitive" not in doubts(fleet_after(drifting, *healthy(400)).predict("u"))
    prediction = fleet_after(drifting, *healthy(1000)).predict("u")
    assert "Fit again" in doubts(prediction)["insensitive"]
    assert prediction.recommendation.reason.startswith("No sensor is known to be abnormal.")


@pytest.mark.parametrize(("low", "turn"), [(0, 360), (-180, 360), (0, 2 * np.pi), (-np.pi, 2 * np.pi)])
@pytest.mark.parametrize("shift", [1 / 6, 1 / 2])
def test_an_angle_is_judged_as_if_it_lay_far_from_the_end_of_its_range(low, turn, shift):
    turns = np.random.default_rng(0).normal(0, 1 / 120, 800) + shift * (np.arange(800) >= 700)
    angles = low + turn * (turns % 1)
    fitted = fit_model(table(angles[:400]), time_unit="h")
    assert fitted.normal.sensors["s0"].noise == pytest.approx(turn / 120, rel=0.15)
    prediction, abnormal = calls_on(fitted, readings(angles))
    assert (abnormal[:700].any(), abnormal[710:].all()) == (False, True)
    assert (causes(prediction), list(doubts(prediction))) == ([("s0", "shift")], ["no_life"])


def test_an_angle_that_never_wrapped_in_the_fit_is_known_by_its_name():
    angles = np.random.default_rng(0).normal(348, 3, 1200)
    fitted = fit_model(table(angles[:400]).rename(columns={"s0": "phase"}), time_unit="h")
    later = table((angles + 9) % 360).rename(columns={"s0": "phase"})
    assert not np.any(forecast_table(later, fitted)["abnormal"])


def test_a_sensor_that_drops_to_zero_in_stops_is_no_angle():
    power = np.random.default_rng(0).normal(355, 1.5, 600).clip(0, 360) * (np.arange(600) % 50 < 45)
    assert fit_model(table(power), time_unit="h").normal.sensors["s0"].period is None


@pytest.mark.parametrize("flags", [{}, {"conditions": "setting"}])
def test_a_set_point_that_moves_is_a_changed_condition(flags):
    values = np.random.default_rng(0).normal(60, 1, 1500)
    fitted = fit_model(table(values[:400], setting=60.0), time_unit="h", **flags)
    moved = [*readings(values[:500], setting=60), *readings(values[500:600] + 20, 500, setting=80)]
    prediction, abnormal = calls_on(fitted, moved)
    assert (abnormal.any(), prediction.recommendation.action) == (False, "none")
    assert "setting has moved from 60 to 80" in prediction.recommendation.reason
    (row,) = forecast_table(table(values[:600], setting=np.repeat([60, 80], 300)), fitted, last=True).to_pylist()
    assert "setting has moved" in row["doubts"]

    back = calls_on(fitted, [*moved, *readings(values[600:700] + 9 * (np.arange(100) > 50), 600, setting=60)])[1]
    assert (back[:650].any(), back[-1]) == (False, True)
    faults = 20 + 9 * (np.arange(400) > 350)
    relearned = [*moved, event("sensor_change", 599.5), *readings(values[600:1000] + faults, 600, setting=80)]
    abnormal = calls_on(fitted, relearned)[1]
    assert (abnormal[:950].any(), abnormal[-1]) == (False, True)


def test_a_flag_that_was_always_zero_does_not_hide_the_fault_that_raises_it():
    values = np.random.default_rng(0).normal(60, 1, 600)
    fitted = fit_model(table(values[:400], tripped=0.0), time_unit="h")
    events = [*readings(values[:500], tripped=0), *readings(values[500:] + 20, 500, tripped=1)]
    assert fleet_after(fitted, *events).predict("u").anomaly.abnormal


def test_a_steady_measurement_that_begins_to_fall_is_no_set_point():
    values = np.random.default_rng(0).normal(60, 1, 600)
    fitted = fit_model(table(values[:400], oil=80.0), time_unit="h")
    draining = [reading(500 + time, s0=values[500 + time] + 20, oil=79 - time) for time in range(20)]
    prediction = fleet_after(fitted, *readings(values[:500], oil=80), *draining).predict("u")
    assert (causes(prediction), prediction.recommendation.action) == ([("s0", "shift")], "inspect")
    assert "oil never moved in the fit, and now keeps changing" in prediction.recommendation.reason


def test_readings_that_look_like_a_stop_are_said_to_and_not_for_ever():
    values = np.random.default_rng(0).normal(60, 1, (800, 3))
    fitted = fit_model(table(values[:400]), time_unit="h")
    values[500:, :2] -= 60
    assert "taken to be stopped" in fleet_after(fitted, *readings(values[:520])).predict("u").recommendation.reason
    assert fleet_after(fitted, *readings(values)).predict("u").recommendation.action == "inspect"


@pytest.mark.parametrize("last_load", [None, 0.5])
def test_a_condition_that_is_silent_or_stuck_takes_the_blame(last_load):
    random = np.random.default_rng(0)
    loads = random.uniform(0, 1, 800)
    values = 60 + 20 * loads + random.normal(0, 0.5, 800)
    fitted = fit_model(table(values[:400], load=loads[:400]), time_unit="h", conditions="load")
    events = [reading(time, s0=values[time], load=loads[time] if time < 500 else last_load) for time in range(800)]
    prediction = fleet_after(fitted, *events).predict("u")
    assert "load has had no new value" in prediction.recommendation.reason
    assert not prediction.anomaly.abnormal


def test_a_counter_is_no_sensor():
    random = np.random.default_rng(0)
    fitted = fit_model(table(random.normal(60, 1, 400), energy=random.uniform(0, 5, 400).cumsum()), time_unit="h")
    assert list(fitted.normal.sensors) == ["s0"]
