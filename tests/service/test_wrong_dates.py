"""No date in the future, and no machine that has gone quiet, takes a failing machine off the work list."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest

from monitor import Fleet
from tests.support.build import event, fleet_after, hazard_model, model, reading
from tests.support.commands import json_lines, monitor, serving, wait_for, write_events
from tests.support.engines import Plant

NOW = datetime.now(UTC).replace(microsecond=0)
PUMP = model(
    {"rate": {"mean": 0.1, "sd": 0.02}, "diffusion": 0.1, "noise": 0.2}, units=["pump"], advice={"lead_time": 48}
)


def hours(count):
    return (NOW + timedelta(hours=count)).isoformat().replace("+00:00", "Z")


def wearing(first, last):
    """A pump that is 99 % worn by now."""
    return [reading(hours(hour), 99 + hour / 10, "pump") for hour in range(first, last)]


EARLIER, LATER = wearing(-990, -590), wearing(-590, 0)
FAR_AHEAD = [event("install", hours(480), "pump"), *(reading(hours(8760 + hour), 1, "pump") for hour in range(5))]


def expected():
    return json.loads(fleet_after(PUMP, *EARLIER, *LATER).predict("pump").to_json())


@pytest.fixture
def pump(tmp_path):
    PUMP.save(tmp_path / "pump.toml")
    return tmp_path / "pump.toml"


def test_an_event_dated_more_than_a_day_after_its_post_is_refused(tmp_path, pump):
    with serving(tmp_path, "serve", "--model", pump) as server:
        server.ready().post(EARLIER)
        rejected = server.post(FAR_AHEAD)["rejected"]
        assert ["more than a day ahead" in entry["reason"] for entry in rejected] == [True] * 6
        assert server.post(LATER)["rejected"] == []
        assert server.get("/api/units/pump") == expected()
        assert [(job["unit"], job["action"]) for job in server.get("/api/work")["work"]] == [("pump", "replace")]


def test_on_kafka_an_event_arrives_at_its_records_timestamp(deployment, pump):
    """The install's time is long past when the topic is read, but it was 20 days ahead when it was sent."""
    deployment.create(deployment.input)
    deployment.send(EARLIER)
    deployment.send([event("install", hours(-110), "pump")], timestamp=1000 * int(NOW.timestamp() - 590 * 3600))
    deployment.send(LATER)
    worker = deployment.worker(model=pump, samples=None).ready()
    wait_for(lambda: (worker.get("/api/units/pump") or {}).get("last_reading") == hours(-1))
    assert worker.get("/api/units/pump") == expected()
    ((_, reason), *_) = deployment.read(deployment.rejected)[0].headers()
    assert b"more than a day ahead" in reason
    assert len(worker.post(FAR_AHEAD)["rejected"]) == 6


@pytest.mark.parametrize("lateness", [0.0, float("inf")])
@pytest.mark.parametrize(
    "ahead",
    [
        [event("install", hours(20), "pump")],
        [event("retire", hours(20), "pump")],
        [event("failure", hours(2), "pump"), event("install", hours(3), "pump")],
        [reading(hours(10 + step / 100), 1, "pump") for step in range(100)],
        FAR_AHEAD,
    ],
    ids=["install", "retire", "failure", "readings", "far"],
)
def test_events_dated_in_the_future_wait_behind_real_readings(ahead, lateness):
    fleet = fleet_after(PUMP.model_copy(update={"lateness": lateness}), *EARLIER, *ahead, *LATER)
    found = json.loads(fleet.predict("pump").to_json())
    assert [doubt["kind"] for doubt in found["doubts"]] == ["dated_ahead"]
    assert found | {"doubts": [], "sequence": 990} == expected()


def test_a_failure_that_waits_counts_when_its_time_comes_also_with_no_further_event():
    clock = [NOW.timestamp()]
    plant = Plant(PUMP, clock=lambda: clock[0])
    plant.post([*EARLIER, event("failure", hours(2), "pump"), *LATER])
    plant.restart()
    assert (plant.engine.refresh(), plant.predictions()["pump"]["status"]) == (False, "ok")
    clock[0] += 2 * 3600
    assert plant.engine.refresh()
    assert [json.loads(line)["status"] for _, line in plant.post([]).outputs] == ["failed"]
    assert (plant.scorecard()["failures"], plant.predictions()["pump"]["doubts"]) == (1, [])


@pytest.mark.parametrize("has_failed", [False, True])
def test_work_that_is_dated_later_today_does_not_hide_a_unit_until_its_time_comes(has_failed):
    clock = [NOW.timestamp()]
    plant = Plant(VALVE, clock=lambda: clock[0])
    failure = [event("failure", hours(-0.1), "valve-0")] if has_failed else []
    plant.post([VALVES[0], event("install", hours(20), "valve-0"), *failure])
    plant.restart()
    found = plant.predictions()["valve-0"]
    assert (found["recommendation"]["action"], found["doubts"][0]["kind"]) == ("replace", "dated_ahead")
    clock[0] += 21 * 3600
    assert plant.engine.refresh()
    assert json.loads(plant.post([]).outputs[0][1])["age"] == pytest.approx(1 / 24)


def test_a_plant_whose_clock_runs_hours_ahead_is_served_at_once():
    events = wearing(-100, 9)
    plant = Plant(PUMP)
    assert plant.post([*events[:50], *events[51:-2], events[-1], events[-2], events[50]]).rejections == []
    assert plant.predictions()["pump"] == json.loads(fleet_after(PUMP, *events).predict("pump").to_json())


def test_replay_names_the_dates_that_are_far_ahead(tmp_path, pump):
    path = write_events(tmp_path / "events.jsonl", [*EARLIER, FAR_AHEAD[0], *LATER])
    result = monitor("replay", path, "--model", pump, "--last")
    assert f"The install of 'pump' is dated {hours(480)}, which is more than a day ahead" in result.stderr
    assert json_lines(result.stdout)[0]["recommendation"] == expected()["recommendation"]


VALVE = hazard_model({"name": "valve", "units": ["valve-*"], "costs": {"replace": 1, "failure": 10}}, scale=100)
VALVES = [event("install", hours(-24 * 150), f"valve-{number}") for number in range(20)]
QUIET_PUMP = [reading(hours(hour - 24 * 240), hour / 10, "pump") for hour in range(50)]


def test_a_pump_whose_readings_ended_long_ago_does_not_move_the_present_back(tmp_path, pump):
    VALVE.save(tmp_path / "valve.toml")
    serve = "serve", "--model", pump, "--model", tmp_path / "valve.toml", "--state-dir", tmp_path / "state"
    with serving(tmp_path, *serve) as server:
        server.ready().post([*QUIET_PUMP, *VALVES])
        plan = server.get("/api/work")
        assert datetime.fromisoformat(plan["now"]).timestamp() == pytest.approx(time.time(), abs=600)
        assert {job["unit"] for job in plan["work"]} == {"pump", *(valve["unit"] for valve in VALVES)}
        assert server.get("/page/summary")["counts"]["stale"] == 1
    with serving(tmp_path, *serve, "--as-of", QUIET_PUMP[-1]["time"]) as server:
        plan = server.ready().get("/api/work")
        assert (plan["now"], plan["work"]) == (QUIET_PUMP[-1]["time"], [])
        assert (server.get("/api/units/valve-0")["age"], server.get("/page/summary")["counts"]["stale"]) == (0, 0)


def test_nor_does_it_in_a_recording_with_later_work():
    later_work = [event("inspection", hours(-24 * days), f"valve-{days}") for days in (1, 2)]
    fleet = Fleet(PUMP, VALVE)
    for item in (*QUIET_PUMP, *VALVES, *later_work):
        fleet.apply(item)
    assert fleet.predict("valve-0").age == pytest.approx(148)
