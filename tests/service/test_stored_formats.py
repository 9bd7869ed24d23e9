"""What a release stored opens in every later one. These fixtures are never made again; a new format adds a folder."""

import base64
import json
import shutil
from unittest.mock import ANY

import pytest

from monitor import Fleet, load_model
from monitor.service.sqlite import Store
from tests.support import ROOT
from tests.support.build import fleet_after, model, reading
from tests.support.commands import json_lines, monitor, serving, wait_for, write_events
from tests.support.engines import Plant

FIXTURES = sorted((ROOT / "tests/fixtures").iterdir())
LATE = {"type": "reading", "unit": "unit-1", "time": 140, "values": {"vibration": 4}}


@pytest.fixture(params=FIXTURES, ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "copy")


def model_flags(folder):
    return [argument for path in sorted(folder.glob("*.toml")) for argument in ("--model", path)]


def recorded(folder):
    return json_lines((folder / "events.jsonl").read_text())


def new_fleet(folder, events=()):
    fleet = Fleet(*(load_model(path) for path in sorted(folder.glob("*.toml"))))
    for event in events:
        fleet.apply(event)
    return fleet


def assert_alike(predictions, fleet):
    """The stored numbers were computed on another processor, so they may differ in their last digits."""
    assert {prediction["unit"] for prediction in predictions} == set(fleet)
    for found in predictions:
        expected = fleet.predict(found["unit"])
        assert (found["sequence"], found["age"], found["fit"]) == (expected.sequence, expected.age, expected.fit)
        assert found["remaining_life"]["mean"] == pytest.approx(expected.remaining_life.mean, rel=1e-3)
        if anomaly := json.loads(expected.to_json())["anomaly"]:
            assert found["anomaly"] | {"sensors": {}} == anomaly | {"sensors": {}, "causes": ANY}
            for name, sensor in anomaly["sensors"].items():
                assert found["anomaly"]["sensors"][name] == pytest.approx(sensor, rel=1e-3)


def refit(folder):
    for path in folder.glob("*.toml"):
        path.write_text(path.read_text().replace("mean = 0.03", "mean = 0.031").replace("= 0.011", "= 0.0111"))


def test_a_store_goes_on_as_its_recording_does(folder):
    events = recorded(folder)
    for posted in ([events[-1], LATE], []):  # a duplicate and a late event, and then a restart
        with serving(folder, "serve", *model_flags(folder), "--state-dir", folder) as server:
            assert server.ready().post(posted)["rejected"] == []
            assert_alike(server.get("/api/units"), new_fleet(folder, [*events, LATE]))
            assert server.request("/page/charts?unit=unit-1")[0] == 200


def test_kafkas_topics_go_on_as_their_recording_does(folder, deployment):
    events = recorded(folder)
    deployment.create(deployment.input, 1)
    deployment.send([*events, events[-1], LATE])
    for name, topic in (("state-topic.json", deployment.state), ("journal-topic.json", deployment.journal)):
        records = json.loads((folder / name).read_text()) if (folder / name).exists() else {}
        values = [base64.b64decode(v).replace(b"monitor.events", deployment.input.encode()) for v in records.values()]
        deployment.create(topic, 1, cleanup_policy="compact")
        # Twice over, so that the topic reaches the offset that it had with its transaction markers.
        deployment.send([*zip(records, values, strict=True)] * 2, topic)
    topics = "--group", deployment.group, "--input-topic", deployment.input, "--output-topic", deployment.output
    with serving(folder, "serve", *model_flags(folder), "--kafka", deployment.servers, *topics) as server:
        expected = new_fleet(folder, [*events, LATE])
        wait_for(lambda: (server.get("/api/units/unit-1") or {}).get("sequence") == expected.predict("unit-1").sequence)
        assert_alike(server.get("/api/units"), expected)
    assert deployment.read(deployment.rejected) == []


def test_the_librarys_snapshots_go_on_as_their_recording_does(folder):
    if (folder / "snapshots.json").exists():
        snapshots = map(base64.b64decode, json.loads((folder / "snapshots.json").read_text()))
    else:  # in format 1 the service stored the library's own snapshots
        snapshots = [record.snapshot for record in Store(folder).load().values()]
    restored, events = new_fleet(folder), recorded(folder)
    for snapshot in snapshots:
        restored.restore(snapshot)
    for event in (events[-1], LATE):
        restored.apply(event)
    assert_alike(
        [json.loads(restored.predict(unit).to_json()) for unit in restored], new_fleet(folder, [*events, LATE])
    )


@pytest.mark.parametrize("upgraded_first", [False, True])
def test_a_unit_of_format_1_needs_its_history_to_move_to_a_new_fit(tmp_path, upgraded_first):
    folder = shutil.copytree(FIXTURES[0], tmp_path / "copy")
    serve, events = ["serve", *model_flags(folder), "--state-dir", folder], recorded(folder)
    if upgraded_first:
        with serving(folder, *serve) as server:
            server.ready().post([LATE])
            assert "a release that kept no journal" in server.request("/api/events?unit=unit-1")[1]
    refit(folder)
    assert "Give a recording of them as --history" in monitor(*serve, "--http", "127.0.0.1:0", status=2).stderr
    short = write_events(tmp_path / "short.jsonl", [*{own["unit"]: own for own in reversed(events)}.values()])
    assert "--accept-gap" in monitor(*serve, "--history", short, "--http", "127.0.0.1:0", status=2).stderr
    with serving(folder, *serve, "--history", folder / "events.jsonl") as server:
        assert_alike(server.ready().get("/api/units"), new_fleet(folder, events + [LATE] * upgraded_first))
    refit(folder)
    with serving(folder, *serve) as server:
        assert_alike(server.ready().get("/api/units"), new_fleet(folder, events + [LATE] * upgraded_first))


def test_an_order_of_format_2_gains_an_id_by_which_it_is_cancelled(tmp_path):
    folder = shutil.copytree(FIXTURES[1], tmp_path / "copy")
    (stored,) = (event for event in recorded(folder) if event["type"] == "order")
    with serving(folder, "serve", *model_flags(folder), "--state-dir", folder) as server:
        (order,) = (prediction := server.ready().get(f"/api/units/{stored['unit']}"))["orders"]
        assert (order, order["action"]) == (prediction["order"], stored["action"])
        server.post([{"type": "cancel", "unit": stored["unit"], "time": stored["time"], "id": order["id"]}])
        assert server.get(f"/api/units/{stored['unit']}")["orders"] == []


def test_format_5_keeps_retired_machines_archives_and_totals(tmp_path):
    folder = shutil.copytree(FIXTURES[4], tmp_path / "copy")
    lasers = [event for event in recorded(folder) if event["unit"] in ("laser-2", "laser-3")]
    with serving(folder, "serve", *model_flags(folder), "--state-dir", folder) as server:
        journal = json_lines(server.ready().request("/api/events")[1])
        assert [event for event in journal if event["unit"] in ("laser-2", "laser-3")] == lasers
        assert {card["model"]: card["failures"] for card in server.get("/api/scorecard")["models"]}["laser"] == 13


def test_what_format_4_stored_in_error_is_mended(tmp_path):
    """Its units had spaces in their names, a journal that a backup had lost, and more runs than it kept scores for."""
    shutil.copy(FIXTURES[3] / "odd-units.backup", tmp_path / "state.sqlite")
    fitted = model({"noise": 1}, forecast={"samples": 64})
    plant = Plant(fitted, tmp_path)
    assert plant.scorecard()["failures"] == 13
    plant.post([reading(12, 12, unit) for unit in ("padded ", "lost", "twin")])
    plant.restart()
    found = plant.predictions()
    assert found.keys() == {"padded", "lost", "twin", "many"}
    for unit, count in (("padded", 10), ("lost", 10), ("twin", 12)):
        expected = fleet_after(fitted, *(reading(time, time) for time in (*range(count), 12))).predict("u")
        assert (found[unit]["sequence"], found[unit]["age"]) == (count + 1, 12)
        assert found[unit]["remaining_life"]["mean"] == pytest.approx(expected.remaining_life.mean, rel=1e-3)
