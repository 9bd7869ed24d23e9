"""The life of a call: what inspections and work do to it, how it is counted, and what a refit learns from it."""

import json

import numpy as np
import pytest

from monitor import EventError, InputError, backtest_model, fit_model, forecast_table, load_model
from monitor.events import CallCounts
from tests.normal.plants import calls_on, causes, readings, related, table
from tests.normal.test_normal_behaviour import NORMAL, SENSOR, healthy, watching
from tests.support.build import event, fleet_after, model, reading
from tests.support.commands import monitor, write_events


def with_events(readings, *others):
    return sorted([*readings, *others], key=lambda item: item["time"])


def standing(events, using=None):
    prediction = fleet_after(using or watching(), *events).predict("u")
    return prediction.anomaly.call, prediction.recommendation.action


@pytest.mark.parametrize("step", [3, 10, 300])
def test_after_nothing_is_found_only_a_further_change_is_called(step):
    def added(time):
        return step * (200 <= time < 600 or time >= 700) + 4 * (time >= 800)

    events = with_events(healthy(830, added=added), event("inspection", 220.5, found="nothing"))
    prediction, abnormal = calls_on(watching(), events)
    assert (abnormal[220], abnormal[221:801].any()) == (True, False)
    assert (prediction.anomaly.call, prediction.anomaly.calls) == ("open", CallCounts(false=1))
    assert "changed further" in prediction.recommendation.reason
    assert prediction.anomaly.since > 800


@pytest.mark.parametrize("change", ["swing", "relation"])
def test_a_swing_or_a_broken_relation_is_accepted_too(change):
    fitted = fit_model(table(related(1200)), time_unit="h")
    values = related(1500, seed=1)
    values[600:, 3] += np.random.default_rng(0).normal(0, 4, 900) if change == "swing" else 1.0
    values[1400:, 0] += 15
    prediction, abnormal = calls_on(fitted, with_events(readings(values), event("inspection", 650.5, found="nothing")))
    assert (abnormal[650], abnormal[651:1401].any()) == (True, False)
    assert causes(prediction) == [("s0", "shift")]


def test_after_a_fault_is_found_the_call_stays_until_the_work():
    events = with_events(
        healthy(400, added=lambda time: 8 * (200 <= time < 250)), event("inspection", 220.5, found="fault")
    )
    assert standing(events) == ("confirmed", "repair")
    assert standing([*events, event("inspection", 400, found="nothing")]) == ("confirmed", "repair")
    assert standing([*events, event("order", 400, action="repair", planned=450)]) == ("confirmed", "none")
    prediction = fleet_after(watching(), *events, event("repair", 400), reading(401, heat=52, load=1)).predict("u")
    assert (prediction.anomaly.abnormal, prediction.anomaly.calls) == (False, CallCounts(confirmed=1))


def test_an_inspection_with_no_finding_is_not_advised_again_until_the_unit_changes_further():
    def after(added):
        return standing(with_events(healthy(400, added=added), event("inspection", 220.5)))

    assert after(lambda time: 8 * (time >= 200)) == ("inspected", "none")
    assert after(lambda time: 8 * (time >= 200) + 4 * (time >= 380)) == ("open", "inspect")
    assert after(lambda time: 8 * (200 <= time < 300)) == (None, "none")
    assert after(lambda time: 8 * (200 <= time < 300 or time >= 380)) == ("open", "inspect")


def test_an_inspection_that_is_taken_back_or_comes_late_counts_in_its_place():
    events = healthy(300, added=lambda time: 8 * (time >= 200))
    inspection = event("inspection", 220.5, found="nothing", id="a")
    assert standing([*events, inspection]) == (None, "none")
    assert standing([*events, inspection, event("retract", 300, id="a")]) == ("open", "inspect")


def test_another_finding_is_refused():
    with pytest.raises(EventError, match="found should be nothing or fault"):
        fleet_after(watching(), event("inspection", 1, found="leak"))


def test_beside_a_life_a_sensor_that_the_forecast_does_not_read_calls_for_an_inspection():
    both = model({"noise": 1, "threshold": 1e4}, normal=NORMAL | {"sensors": {"heat": SENSOR}})
    events = healthy(230, added=lambda time: 8 * (time >= 200))
    for item in events:
        item["values"]["wear"] = item["time"]
    assert standing(events[:200], both) == (None, "none")
    assert standing(events, both) == ("open", "inspect")
    assert standing([*events, event("inspection", 230, found="fault")], both) == ("confirmed", "repair")


def test_a_table_has_the_findings_in_a_column(tmp_path):
    values = np.random.default_rng(0).normal(50, 1, 600) + 8 * (np.arange(600) >= 500)
    fitted = fit_model(table(values[:400]), time_unit="h")
    table(values).to_csv(tmp_path / "readings.csv", index=False)

    def call(word, **flags):
        (tmp_path / "log.csv").write_text(f"unit,time,event,Found\nu,550.5,inspection,{word}\n")
        rows = forecast_table([tmp_path / "readings.csv", tmp_path / "log.csv"], fitted, last=True, **flags)
        return rows.to_pylist()[0]["call"]

    assert [call(word) for word in ("No fault found", "fault", "")] == [None, "confirmed", "inspected"]
    with pytest.raises(InputError, match=r"leak.*nothing, fault"):
        call("leak")
    assert call("leak", words="leak=fault") == "confirmed"


def journal(found):
    """Return a unit that shifts twice. The first shift is a fault, and `found` is the finding of the second."""
    values = np.random.default_rng(1).normal(50, 1, 3000)
    values[1000:1100] += 40
    values[2000:] += 4
    work = [event("inspection", 1050.5, found="fault"), event("repair", 1099.5)]
    return with_events(readings(values), *work, *([event("inspection", 2050.5, found=found)] if found else []))


@pytest.fixture(scope="module")
def first_fit():
    return fit_model(table(np.random.default_rng(0).normal(50, 1, 600)), time_unit="h")


def test_a_backtest_counts_confirmed_and_false_calls(tmp_path, first_fit):
    found = backtest_model(write_events(tmp_path / "j.jsonl", journal("nothing")), first_fit).data["detection"]
    assert [found[key] for key in ("faults", "faults_called", "false_calls", "found_nothing")] == [1, 1, 1, 1]


def test_a_fit_leaves_out_the_stretch_of_a_fault_that_was_found(tmp_path):
    sensor = fit_model(write_events(tmp_path / "j.jsonl", journal(None)[:1900]), time_unit="h").normal.sensors["s0"]
    assert (sensor.noise, sensor.scatter) == pytest.approx((1, 0.285), rel=0.15)


def refitted(folder, current, events):
    current.save(folder / "old.toml")
    flags = "--model", folder / "old.toml", "-o", folder / "new.toml", "--report", folder / "r.json"
    monitor("refit", write_events(folder / "j.jsonl", events), *flags)
    new = load_model(folder / "new.toml") if (folder / "new.toml").exists() else None
    return new, json.loads((folder / "r.json").read_text())["calls"]


@pytest.mark.parametrize("found", ["nothing", "fault", None])
def test_a_refit_is_dulled_by_no_fault_and_by_no_lasting_step(tmp_path, first_fit, found):
    events = with_events(journal(found), event("sensor_change", 1060.5, signals=["s0"]))
    new, calls = refitted(tmp_path, first_fit, events)
    assert (new, calls["new"]["faults_called"]) == (None, calls["new"]["faults"])


@pytest.mark.parametrize("found", ["nothing", None])
def test_a_refit_learns_a_new_range_of_load_only_once_nothing_was_found_in_it(tmp_path, found):
    random = np.random.default_rng(1)
    loads = np.r_[random.uniform(0, 1, 1000), random.uniform(1.1, 1.2, 500)]
    values = 50 + 20 * loads + 8 * (loads > 1.05) + random.normal(size=1500)
    current = fit_model(table(values[:600], load=loads[:600]), time_unit="h", conditions="load")
    events = [reading(time, s0=values[time], load=loads[time]) for time in range(1500)]
    inspections = [event("inspection", 1050.5, found=found)] if found else []
    new, _ = refitted(tmp_path, current, with_events(events, *inspections))
    assert (new is not None) == (found == "nothing")
    assert new is None or not fleet_after(new, *events).predict("u").anomaly.abnormal
