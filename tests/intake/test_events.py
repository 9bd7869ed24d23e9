"""What stops, sample periods, sensor changes and odd values do to one unit, against a twin that has none of them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from monitor import Fleet, ModelError
from tests.support.build import environment, event, fleet_after, model, plain, reading
from tests.support.plants import PUMP, PUMP_MODEL

WEARING = [reading(time, 2 + 0.004 * time) for time in range(0, 601, 20)]


def last(fitted, *events):
    return fleet_after(fitted, *events).predict("u")


def later(events, by):
    return [item | {"time": item["time"] + by} for item in events]


def kinds(prediction):
    return [doubt.kind for doubt in prediction.doubts]


def test_a_stopped_unit_does_not_wear_and_its_readings_teach_nothing():
    stop = [event("environment", 300, running=False), reading(350, 6.5), event("environment", 500, running=True)]
    stopped, twin = last(PUMP_MODEL, *WEARING[:16], *stop, *later(WEARING[16:], 200)), last(PUMP_MODEL, *WEARING)
    assert (stopped.age, stopped.signals, stopped.running) == (600, twin.signals, True)
    assert stopped.remaining_running_time == twin.remaining_life == twin.remaining_running_time
    assert stopped.remaining_life.median == pytest.approx(twin.remaining_life.median / 0.75, rel=0.1)


def test_a_state_may_mean_stopped():
    fitted = model(PUMP, environment=environment(1, 0.01), stopped_states=["off"])
    events = [event("environment", 0, state="slow"), *WEARING[:3], event("environment", 40, state="off")]
    assert not last(fitted, *events).running
    resumed = last(fitted, *events, event("environment", 900, state="slow"))
    assert (resumed.running, resumed.age, resumed.environment.state) == (True, 40, "slow")


def test_a_weekly_pattern_puts_no_failure_in_a_weekend_and_does_not_take_advice_back():
    monday, events, hours = datetime(2026, 3, 2, tzinfo=UTC), [], 0
    for hour in range(0, 9 * 168 + 125, 4):
        time, is_weekday = monday + timedelta(hours=hour), hour % 168 < 120
        events += [event("environment", time, running=is_weekday)] if hour % 168 in (0, 120) else []
        events.append(reading(time, 2 + 0.004 * hours if is_weekday else 0))
        hours += 4 * is_weekday
    fleet = fleet_after(model(PUMP, advice={"lead_time": 40}), *events)
    prediction, life = fleet.predict("u"), fleet.life("u")  # on a Saturday at 04:00, with about 50 h of running left
    assert life.failure_probability(44) < 1e-6
    assert prediction.remaining_life.median == pytest.approx(44 + prediction.remaining_running_time.median, abs=1)
    assert (prediction.recommendation.action, kinds(prediction)) == ("replace", [])


def test_running_readings_in_a_logged_stop_are_pointed_out():
    stop = [event("environment", 600, running=False), reading(620, 0), *(reading(t, 4.4) for t in (640, 660, 680))]
    assert kinds(last(PUMP_MODEL, *WEARING, *stop)) == ["looks_running"]


def test_one_sensor_at_zero_among_running_ones_is_no_stop():
    fitted = model(signals={"a": PUMP, "b": PUMP})
    prediction = last(fitted, *(reading(t, a=2 + 0.004 * t, b=0.0 if t > 50 else 2.1) for t in range(0, 200, 20)))
    assert (prediction.running, prediction.age) == (True, 180)
    assert plain(prediction)["disagreements"] == [{"signal": "b", "kind": "impossible"}]


def test_a_sample_period_makes_one_reading_of_each_sensors_median():
    random, fitted = np.random.default_rng(0), model(PUMP, sample_period=10)
    values = 2 + 0.004 * np.arange(205) + random.normal(0, 0.3, 205)
    medians = [
        reading(min(start + 9, 204), float(np.median(values[start : start + 10]))) for start in range(0, 205, 10)
    ]
    events, twin = list(map(reading, range(205), values.tolist())), last(model(PUMP), event("environment", 0), *medians)
    assert last(fitted, *events).signals == twin.signals
    restored = Fleet(fitted)
    restored.restore(fleet_after(fitted, *events[:137]).snapshot("u"))
    for item in events[137:]:
        restored.predict("u")  # looking changes nothing
        restored.apply(item)
    assert restored.predict("u").signals == twin.signals


def test_a_period_of_very_many_readings_keeps_the_state_small():
    without_journal = model(PUMP, sample_period=100, lateness=0)
    fleet = fleet_after(without_journal, *(reading(k / 1000, 2 + k % 7 / 100) for k in range(50_000)))
    assert len(fleet.snapshot("u")) < 40_000
    assert fleet.predict("u").signals["wear"].level.mean == pytest.approx(2.05, abs=0.05)


@pytest.mark.parametrize("logged_at", [400, 480])
def test_a_sensor_change_carries_the_distance_to_failure_over_even_if_it_is_logged_afterwards(logged_at):
    events = [item | {"values": {"wear": item["values"]["wear"] + (item["time"] > 400)}} for item in WEARING]
    events.insert(logged_at // 20 + 1, event("sensor_change", logged_at))
    changed, twin = last(PUMP_MODEL, *events), last(PUMP_MODEL, *WEARING)
    assert changed.remaining_life.median == pytest.approx(twin.remaining_life.median, rel=0.03)
    assert (changed.model_disagrees, kinds(changed)) == (False, [])


@pytest.mark.parametrize("explanation", ["inspection", "sensor_change", "install"])
def test_a_step_stays_flagged_until_an_event_explains_it(explanation):
    events = [reading(time, 2 + 0.004 * time + (time > 100)) for time in range(0, 600, 5)]
    assert kinds(last(PUMP_MODEL, *events)) == ["shifted"]
    assert kinds(last(PUMP_MODEL, *events, event(explanation, 600))) == []


@pytest.mark.parametrize("has_failed", [False, True])
def test_an_unlogged_renewal_starts_a_new_life_and_says_so(has_failed):
    events = [*WEARING, *[event("failure", 600)] * has_failed, *later(WEARING[:8], 610)]
    renewed, twin = last(PUMP_MODEL, *events), last(PUMP_MODEL, *WEARING[:8])
    assert (renewed.status, kinds(renewed), renewed.model_disagrees) == ("ok", ["renewal"], False)
    assert renewed.age == pytest.approx(twin.age, abs=11)
    assert renewed.remaining_life.median == pytest.approx(twin.remaining_life.median, rel=0.02)


def test_valid_makes_other_values_missing():
    fitted = model(PUMP | {"valid": [1, 10]})
    odd, twin = last(fitted, *WEARING, reading(620, 12)), last(fitted, *WEARING, event("environment", 620))
    assert (odd.remaining_life, kinds(odd)) == (twin.remaining_life, ["impossible"])
    assert kinds(last(fitted, *WEARING, reading(620, 12), reading(640, 4.5))) == []
    with pytest.raises(ModelError, match="valid should include the threshold"):
        model(PUMP | {"valid": [1, 5]})


def test_a_sensor_that_falls_silent_is_named_but_a_slow_one_is_not():
    events = [
        reading(t, a=2 + 0.004 * t, b=2 + 0.004 * t if t % 100 == 0 and t <= 300 else None) for t in range(0, 900, 5)
    ]
    fitted = model(signals={"a": PUMP, "b": PUMP})
    assert kinds(last(fitted, *events[:79])) == []
    assert plain(last(fitted, *events))["disagreements"] == [{"signal": "b", "kind": "silent"}]


def test_a_gap_in_doubt_is_shown():
    assert "gap" in kinds(last(PUMP_MODEL, *WEARING, reading(9000, 4.5)))


@pytest.mark.parametrize("spike", [25, 60])
def test_a_spike_at_the_first_reading_does_not_age_a_new_unit_for_good(spike):
    fitted = model({"noise": 5, "outliers": 5, "time_scale": {"power": 1.5}})
    usual = [reading(time, time**1.5) for time in np.arange(0.5, 9, 0.5)]
    assert kinds(last(fitted, reading(0, spike))) == ["joined_worn"]
    spiked, twin = last(fitted, reading(0, spike), *usual), last(fitted, reading(0, 0), *usual)
    assert (kinds(spiked), spiked.age) == ([], pytest.approx(twin.age))
    assert spiked.remaining_life.median == pytest.approx(twin.remaining_life.median, rel=0.02)


def test_one_dropout_does_not_make_a_worn_unit_new():
    fitted = model({"noise": 2, "outliers": 5})
    prediction = last(fitted, *(reading(time, level) for time, level in enumerate([60, 0, 62, 63, 64])))
    assert (kinds(prediction), prediction.age) == (["joined_worn"], pytest.approx(64, abs=1))


def test_a_sensor_that_reads_flat_near_zero_for_longer_than_any_stop_is_flagged():
    def doubts(*stops, end):
        values = (
            0.02 if any(start <= time < until for start, until in stops) else 2 + time / 2000
            for time in range(0, end, 8)
        )
        prediction = fleet_after(
            PUMP_MODEL, *(reading(8 * n, value + n % 3 / 999) for n, value in enumerate(values))
        ).predict("u")
        return {doubt.kind for doubt in prediction.doubts} & {
            "looks_stopped",
            "stuck",
        }, prediction.recommendation.action

    assert doubts((400, 999), end=460) == ({"looks_stopped"}, "none")
    assert doubts((400, 999), end=600) == ({"looks_stopped", "stuck"}, "inspect")
    assert doubts((100, 250), (400, 999), end=600) == ({"looks_stopped"}, "none")
