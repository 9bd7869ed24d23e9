import json
import zlib

import pytest

from monitor import EventError, Fleet, InputError
from monitor.model.files import with_forecast
from tests.support.build import environment, event, fleet_after, model, reading, simulated
from tests.support.family import CASES, SWITCHING

RICH = model(SWITCHING | {"rate_effects": {"load": 1}}, environment=environment(1, 0.05), units=["u*"])


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        ('{"type": "reading", "unit": "u"', "broken JSON"),
        ("[1]", "one JSON object"),
        ('{"type": "reading", "unit": "u", "time": 9, "values": {"wear": NaN}}', "values.wear should be a finite"),
        (reading(9, 1e200), "too large for a measurement"),
        (reading(9, "4"), "values.wear should be a valid number"),
        (reading(9, wear=None, waer=4), "unknown signal 'waer'; did you mean 'wear'"),
        (reading(4, 4), "time runs backwards: 4 is before 5"),
        (reading("2026-01-01T00:00:00Z", 4), "keeps to timestamps or to numbers"),
        (reading("yesterday", 4), "time should be an unquoted number, or a timestamp"),
        (reading(9, 4, unit="pump"), "no model covers the unit 'pump'"),
        (event("environment", 9, state="warp"), "unknown state 'warp'"),
        (event("environment", 9, state="fast", covariates={"heat": 1}), "unknown covariate 'heat'"),
        (event("environment", 9, covariates={"load": 900}), "check its units"),
        (event("environment", 9, "u2", state="warp"), "unknown state"),
        (event("repair", 9), r"add a \[repair\] table"),
        (event("repair", 9, efficiency=2), "from 0 to 1"),
        (event("retire", 1), "backwards"),
        (event("install", 9, colour="red"), "colour is not a key"),
        (event("explode", 9), "unknown type 'explode'"),
    ],
)
def test_a_bad_event_is_explained_and_changes_nothing(bad, reason):
    fleet = fleet_after(with_forecast(RICH, lateness=0), event("environment", 0, state="slow"), reading(5, 5))
    before = fleet.snapshot("u")
    with pytest.raises(EventError, match=reason):
        fleet.apply(bad)
    assert (list(fleet), fleet.snapshot("u")) == (["u"], before)


def test_a_prediction_depends_on_nothing_but_the_units_own_events():
    example, scenario = CASES["switching"]
    events = [item for item in simulated(example, scenario, 40, 0) if item["type"] != "failure"]
    crowd = Fleet(example)
    for count, item in enumerate(sorted(events, key=lambda item: item["time"])):
        crowd.apply(item)
        if count % 50 == 0:
            crowd.predict(item["unit"])
    alone = fleet_after(example, *(item for item in events if item["unit"] == "unit-30"))
    assert crowd.predict("unit-30") == alone.predict("unit-30")


def test_timestamps_count_in_the_models_time_unit():
    stamped = fleet_after(model(), reading("2026-03-01T08:00:00Z", 0), reading("2026-03-01T19:30:00+01:00", 9)).predict(
        "u"
    )
    numbered = fleet_after(model(), reading(0, 0), reading(10.5, 9)).predict("u")
    assert (stamped.age, stamped.remaining_life) == (10.5, numbered.remaining_life)
    assert json.loads(stamped.to_json())["time"] == "2026-03-01T18:30:00Z"
    with pytest.raises(EventError, match="counts in 'cycle'"):
        fleet_after(model(time_unit="cycle"), reading("2026-03-01T08:00:00Z", 0))


def test_a_unit_takes_the_first_model_that_covers_it():
    fleet = Fleet(model(name="pumps", units=["pump-*"]), model(name="rest"))
    for unit in ("pump-1", "fan-1"):
        fleet.apply(reading(0, 0, unit))
    assert [fleet.predict(unit).model for unit in fleet] == ["pumps", "rest"]


def test_failure_install_and_retire():
    states = [event("environment", 0, state="slow"), event("environment", 10, state="fast")]
    fleet = fleet_after(RICH, *states, reading(20, 60), event("failure", 21), reading(22, 0))
    failed = fleet.predict("u")
    assert (failed.status, failed.remaining_life.median, failed.recommendation.action) == ("failed", 0, "replace")

    fleet.apply(event("install", 30, age=10))
    worn = fleet.predict("u")
    assert (worn.status, worn.age, worn.sequence, worn.environment.state) == ("ok", 10, 6, "fast")
    assert worn.signals["wear"].level.mean == pytest.approx(10 * (0.5 + 0.3 * 2))
    assert worn.environment.rates[0].shape == 2

    fleet.apply(event("retire", 40))
    assert "u" not in fleet
    fleet.apply(reading(0, 0))
    assert fleet.predict("u") == fleet_after(RICH, reading(0, 0)).predict("u")


def test_a_unit_over_its_threshold_has_no_life_left():
    prediction = fleet_after(model(forecast={"within": [1]}), reading(0, 0), reading(5, 101)).predict("u")
    life = prediction.remaining_life
    assert (prediction.status, life.median, life.mean, life.failure_probability[0].probability) == (
        "over_threshold",
        0,
        0,
        1,
    )


@pytest.mark.parametrize("wear", [{"rate": 0, "diffusion": 0}, {"rate": -1, "diffusion": 0.1}])
def test_a_signal_that_never_nears_its_threshold_outlives_the_horizon(wear):
    prediction = fleet_after(model(wear), *(reading(time, wear["rate"] * time) for time in (0, 10, 20))).predict("u")
    life = prediction.remaining_life
    assert (life.median, life.beyond_horizon, life.mean) == (None, 1, pytest.approx(life.horizon))
    assert (prediction.recommendation.action, prediction.recommendation.due_in) == ("none", None)


def test_a_stuck_signal_under_a_learned_diffusion_gives_a_long_finite_life():
    fleet = fleet_after(CASES["noise and learned diffusion"][0], *(reading(time, 5) for time in range(5000)))
    assert fleet.predict("u").remaining_life.beyond_horizon > 0.9


def test_a_bad_schedule_names_its_entry():
    fleet = fleet_after(RICH, reading(5, 5))
    with pytest.raises(EventError, match="entry 2 of the schedule: time runs backwards"):
        fleet.predict("u", [{"time": 9, "state": "slow"}, {"time": 8, "state": "fast"}])


def test_a_unit_whose_times_are_ages_goes_on_from_its_own_time_after_a_restore():
    ages = model({"noise": 1}, starts_at_zero=True)
    restored = Fleet(ages)
    restored.restore(fleet_after(ages, reading(10, 10), reading(30, 30)).snapshot("u"))
    restored.apply(reading(40, 40))
    assert restored.predict("u") == fleet_after(ages, reading(10, 10), reading(30, 30), reading(40, 40)).predict("u")
    assert restored.predict("u").age == 40


def test_a_snapshot_fits_a_model_that_learns_alike_and_no_other():
    snapshot = fleet_after(model(lateness=0), reading(0, 0), reading(10, 12)).snapshot("u")
    changed = with_forecast(model({"threshold": 80}, costs={"replace": 1, "failure": 9}), horizon=500)
    fleet = Fleet(changed)
    fleet.restore(snapshot)
    assert fleet.predict("u") == fleet_after(changed, reading(0, 0), reading(10, 12)).predict("u")
    with pytest.raises(InputError, match="learned under other parameters"):
        Fleet(model({"diffusion": 2})).restore(snapshot)
    with pytest.raises(InputError, match="damaged"):
        fleet.restore(snapshot[:-9])
    newer = snapshot[:-4].replace(b'"format":5', b'"format":99')
    with pytest.raises(InputError, match="upgrade"):
        fleet.restore(newer + zlib.crc32(newer).to_bytes(4, "little"))
