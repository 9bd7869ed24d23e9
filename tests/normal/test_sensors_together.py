"""Shifts, swings and broken relations, and the sensors that are named for each."""

import numpy as np
import pytest

from benchmarks import control_charts
from monitor import Fleet, fit_model, forecast_table, load_model
from tests.normal.plants import calls_on, causes, readings, related, table
from tests.support.build import event, fleet_after, reading
from tests.support.commands import write_events


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    path = tmp_path_factory.mktemp("normal") / "m.toml"
    fit_model(table(related(1200)), time_unit="h").save(path)
    return load_model(path)


def test_the_weights_are_those_of_least_squares(fitted):
    values = related(1200) - related(1200).mean(axis=0)
    for name, sensor in fitted.normal.sensors.items():
        others = values[:, [int(other[1:]) for other in sensor.relation.weights]]
        weights, (squares,), *_ = np.linalg.lstsq(others, values[:, int(name[1:])])
        assert list(sensor.relation.weights.values()) == pytest.approx(weights, abs=1e-3)
        assert sensor.relation.noise == pytest.approx(np.sqrt(squares / len(values)), rel=0.1)


def faulty(kind):
    values = related(700, seed=1)
    random = np.random.default_rng(2)
    match kind:
        case "far shift":
            values[600:, 3] += 15
        case "small shift":  # It is one sd of the sensor, and so shows only beside the others.
            values[600:, 3] += 1
        case "swing":
            values[600:, 3] += 4 * (-1) ** np.arange(100)
        case "own way":  # The sensor keeps its mean, its sd and its memory.
            values[600:, 3] = related(100, seed=9)[:, 3]
        case "spike":
            values[650, 3] += 100 * random.normal()
    return values


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ("far shift", "shift", "is expected"),
        ("small shift", "relation", "too high"),
        ("swing", "swing", "times as much as usual"),
        ("own way", "relation", "no longer moves with"),
    ],
)
def test_a_call_names_the_faulty_sensor_and_the_kind_of_change(fitted, fault, kind, words):
    prediction, abnormal = calls_on(fitted, readings(faulty(fault)))
    assert not abnormal[:600].any()
    assert abnormal[625:].all()
    assert causes(prediction) == [("s3", kind)]
    assert [name for name, sensor in prediction.anomaly.sensors.items() if sensor.abnormal] == ["s3"]
    assert words in prediction.recommendation.reason


def test_one_spike_is_never_a_call(fitted):
    assert not calls_on(fitted, readings(faulty("spike")))[1].any()


def test_sensors_that_all_swing_more_together_are_called(fitted):
    values = related(700, seed=1)
    values[600:] = 50 + 3 * (related(100, seed=3, memory=0) - 50)
    assert causes(calls_on(fitted, readings(values))[0])[0][1] == "swing"


def test_tags_that_come_one_at_a_time_are_fitted_and_judged_as_a_scan(tmp_path):
    def tags(values):
        return [
            reading(time + place / 100, **{f"s{place}": value})
            for time, row in enumerate(values.tolist())
            for place, value in enumerate(row)
        ]

    fitted = fit_model(write_events(tmp_path / "tags.jsonl", tags(related(1200))), time_unit="h")
    assert causes(fleet_after(fitted, *tags(faulty("small shift"))).predict("u")) == [("s3", "relation")]


def test_256_sensors_with_gaps_need_fewer_rows_than_sensors():
    def with_gaps(values):
        return np.where(np.random.default_rng(0).random(values.shape) < 0.05, np.nan, values)

    fitted = fit_model(table(with_gaps(related(200, 256, factors=3, memory=0.3))), time_unit="h")
    values = related(500, 256, seed=1, factors=3, memory=0.3)
    values[400:, 77] += 1.5
    prediction = fleet_after(fitted, *readings(with_gaps(values))).predict("u")
    assert (causes(prediction), prediction.anomaly.calls.faded) == ([("s77", "relation")], 0)
    assert prediction.anomaly.since >= 400


def test_sensors_that_only_wander_are_not_taken_as_related():
    walks = np.random.default_rng(0).normal(size=(1000, 12)).cumsum(axis=0)
    assert not any(sensor.relation for sensor in fit_model(table(walks), time_unit="h").normal.sensors.values())


def test_a_tag_that_is_computed_from_others_raises_no_call(tmp_path):
    def with_total(values):
        return np.column_stack([values, values[:, 0] + 2 * values[:, 1]])

    fit_model(table(with_total(related(1200))), time_unit="h").save(tmp_path / "m.toml")
    assert not np.any(forecast_table(table(with_total(related(3000, seed=1))), tmp_path / "m.toml")["abnormal"])


def test_readings_that_come_less_often_than_in_the_fit_do_not_swing():
    fitted = fit_model(table(related(3000, memory=0.97)), time_unit="h")
    events = readings(related(9000, seed=1, memory=0.97))
    assert not calls_on(fitted, [*events[:1000], *events[1000::20]])[1].any()


def test_the_rate_of_false_calls_covers_all_the_tests():
    """At one a year, ten machine-years have more than 21 calls once in a thousand times."""
    fitted = fit_model(table(related(4000, 20)), time_unit="h", false_calls=1)
    calls = 0
    for seed in range(1, 6):
        counts = fleet_after(fitted, *readings(related(17532, 20, seed))).predict("u").anomaly.calls
        calls += counts.faded
    assert calls <= 21


def test_a_sensor_change_leaves_the_alarms_of_the_others_alone(fitted):
    values = np.vstack([faulty("far shift"), related(50, seed=4) + 15 * (np.arange(6) == 3)])
    changed = next(name for name, sensor in fitted.normal.sensors.items() if "s3" in sensor.relation.weights)
    values[700:, int(changed[1:])] += 4
    fleet = fleet_after(fitted, *readings(values[:700]))
    since = fleet.predict("u").anomaly.since
    for item in (event("sensor_change", 699.5, signals=[changed]), *readings(values[700:], 700)):
        fleet.apply(item)
        prediction = fleet.predict("u")
        assert (causes(prediction), prediction.anomaly.since) == ([("s3", "shift")], since)
    assert [name for name, sensor in prediction.anomaly.sensors.items() if sensor.learning] == [changed]
    assert [doubt.signal for doubt in prediction.doubts if doubt.kind == "learning"] == [changed]


def test_a_broken_relation_outlasts_the_change_of_another_sensor_in_it_and_ends_with_the_work(fitted):
    other = int(next(iter(fitted.normal.sensors["s3"].relation.weights))[1:])
    values = related(1500, seed=1)
    values[600:900, 3] += 1
    values[700:, other] += 3
    work = event("sensor_change", 699.5, signals=[f"s{other}"]), event("repair", 899.5)
    abnormal = calls_on(fitted, sorted([*readings(values), *work], key=lambda item: item["time"]))[1]
    assert (abnormal[625:901].all(), abnormal[901:].any()) == (True, False)


def test_a_new_sensor_is_learned_with_the_relations_that_it_is_in(fitted):
    values = related(1400, seed=1)
    values[600:700, 3] += 1
    values[700:, 3] -= 3
    events = [*readings(values[:700]), event("sensor_change", 699.5, signals=["s3"]), *readings(values[700:], 700)]
    prediction, abnormal = calls_on(fitted, events)
    assert abnormal[699]
    assert not abnormal[700:].any()
    assert [doubt.kind for doubt in prediction.doubts] == ["no_life"]


def test_a_snapshot_in_a_call_goes_on_as_the_unit_does(fitted):
    events = readings(faulty("own way"))
    restored = Fleet(fitted.model_copy(update={"lateness": 0.0}))
    restored.restore(fleet_after(fitted.model_copy(update={"lateness": 0.0}), *events[:650]).snapshot("u"))
    for item in events[650:]:
        restored.apply(item)
    assert restored.predict("u").anomaly == fleet_after(fitted, *events).predict("u").anomaly


@pytest.mark.usefixtures("shared")
def test_the_tennessee_eastman_faults():
    calls = control_charts.eastman_calls()
    assert calls.ours[calls.faulty].mean() >= 0.65
    assert calls.ours[~calls.faulty].mean() <= 0.01


@pytest.mark.usefixtures("shared")
def test_the_pump_rig_beside_a_control_chart():
    calls = control_charts.rig_calls()
    assert control_charts.f1(calls.ours, calls.faulty) >= 0.82
    for _, rows in calls.groupby("kind"):
        assert control_charts.f1(rows.ours, rows.faulty) >= control_charts.f1(rows.chart, rows.faulty)
