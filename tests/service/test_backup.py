"""A backup restores all that a service shows, and no damage to a store changes a forecast in silence."""

import json
import math
import random
import resource
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

from monitor import InputError
from monitor.journal import journal, log
from monitor.journal.store import JournalStore
from monitor.model.assets import Asset
from monitor.service.engine import Engine
from monitor.service.messages import Message
from monitor.service.settings import Settings
from monitor.service.sqlite import Store
from monitor.support.state_folder import FILE_NAME
from tests.service.test_stored_formats import FIXTURES, LATE, model_flags
from tests.support.build import event, fleet_after, model, reading
from tests.support.commands import monitor, serving, wait_for

MODEL = model({"noise": 1}, lateness=math.inf)
EVENTS = [reading(time, time * rate, unit) for time in range(60) for unit, rate in (("a", 1), ("b", 1.2), ("c", 0.8))]
LATE_READINGS = [reading(0.5, 0.5, unit) for unit in "abc"]
AS_OF = "--as-of", "2026-12-01T00:00:00Z"
"""The work list is as of the present, which must not move between two services that are compared."""


def shown(server):
    units = sorted(server.get("/api/units"), key=lambda prediction: prediction["unit"])
    return units, server.get("/api/work")["work"], server.get("/api/scorecard")


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
@pytest.mark.parametrize("is_running", [False, True], ids=["stopped", "running"])
def test_a_backup_of_any_releases_store_restores_what_it_shows(tmp_path, fixture, is_running):
    folder, saved = shutil.copytree(fixture, tmp_path / "old"), tmp_path / "saved.backup"
    serve = "serve", *model_flags(folder), *AS_OF, "--state-dir"
    if not is_running:
        monitor("backup", folder, "-o", saved)
    with serving(tmp_path, *serve, folder) as server:
        if server.ready() and is_running:
            server.post([LATE, event("order", 141, "unit-1", action="inspect", planned=150)])
            monitor("backup", f"http://{server.address}", "-o", saved)
        expected = shown(server)
    monitor("restore", saved, "--state-dir", tmp_path / "new")
    with serving(tmp_path, *serve, tmp_path / "new") as server:
        assert shown(server.ready()) == expected
    assert "has a store already" in monitor("restore", saved, "--state-dir", tmp_path / "new", status=2).stderr


def test_a_backup_goes_to_kafka_and_back(tmp_path, deployment):
    folder, saved = shutil.copytree(FIXTURES[1], tmp_path / "old"), tmp_path / "saved.backup"
    group = "--kafka", deployment.servers, "--group", deployment.group
    topics = "--input-topic", deployment.input, "--output-topic", deployment.output
    monitor("backup", folder, "-o", saved)
    with serving(tmp_path, "serve", *model_flags(folder), *AS_OF, "--state-dir", folder) as server:
        server.ready().post([LATE])
        expected = shown(server)
    monitor("restore", saved, *group, *topics)
    with serving(tmp_path, "serve", *model_flags(folder), *AS_OF, *group, *topics) as server:
        server.ready().post([LATE])
        wait_for(lambda: shown(server) == expected, 60)
        monitor("backup", *group, "-o", saved)
    assert "is not empty" in monitor("restore", saved, *group, *topics, status=2).stderr
    monitor("restore", saved, "--state-dir", tmp_path / "new")
    with serving(tmp_path, "serve", *model_flags(folder), *AS_OF, "--state-dir", tmp_path / "new") as server:
        assert shown(server.ready()) == expected


@pytest.mark.parametrize("has_events", [True, False], ids=["by the topic", "by the backup"])
def test_a_restored_group_has_each_unit_where_its_events_arrive_and_can_be_backed_up(tmp_path, deployment, has_events):
    """The test's producer partitions by CRC32, and no command is told so."""
    MODEL.save(path := tmp_path / "m.toml")
    events = [reading(time, time, f"u{number}") for time in range(9) for number in range(12)]
    deployment.create(deployment.input)
    deployment.send([event("retract", 3, "u0", of="reading"), *events[:-12]])  # it is rejected, and has to stay so
    worker = deployment.worker(model=path, samples=None)
    wait_for(lambda: [one["sequence"] for one in worker.get("/api/units") or []] == [8] * 12)
    monitor("backup", "--kafka", deployment.servers, "--group", deployment.group, "-o", tmp_path / "first")
    worker.kill()

    deployment.group += "-new"
    if not has_events:
        deployment.input += "-new"
        deployment.create(deployment.input, 5)
    group = "--kafka", deployment.servers, "--group", deployment.group
    monitor(
        "restore", tmp_path / "first", *group, "--input-topic", deployment.input, "--output-topic", deployment.output
    )
    monitor("backup", *group, "-o", tmp_path / "second")
    assert journal_in(tmp_path / "second") == journal_in(tmp_path / "first") != []
    deployment.send(events[-12:])
    worker = deployment.worker(model=path, samples=None)
    wait_for(lambda: [one["time"] for one in worker.get("/api/units") or []] == [8] * 12)
    assert [one["sequence"] for one in worker.get("/api/units")] == [9] * 12


def journal_in(backup):
    with closing(sqlite3.connect(backup)) as connection:
        return sorted(connection.execute("SELECT * FROM journal"))


def test_no_backup_replaces_one_that_has_more(tmp_path):
    saved = tmp_path / "plant.backup"
    after(tmp_path / "right", EVENTS)
    after(tmp_path / "mistyped", [])
    after(tmp_path / "started late", EVENTS[90:])
    after(tmp_path / "damaged", EVENTS)
    with closing(sqlite3.connect(tmp_path / "damaged" / FILE_NAME)) as connection, connection:
        connection.execute("UPDATE journal SET value = CAST(substr(value, 1, 40) AS BLOB) WHERE unit = 'b'")
    assert "no units" in monitor("backup", tmp_path / "mistyped", "-o", saved, status=1).stderr
    assert not saved.exists()
    monitor("backup", tmp_path / "right", "-o", saved)
    good = saved.read_bytes()
    for folder, reason in (("mistyped", "no units"), ("damaged", "cannot be read: b"), ("started late", "of a, b, c")):
        assert reason in monitor("backup", tmp_path / folder, "-o", saved, status=1).stderr
    assert "Restored 2 units" in monitor("restore", f"{saved}.incomplete-1", "--state-dir", tmp_path / "new").stderr

    def fill_the_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(good) // 2,) * 2)

    full = monitor("backup", tmp_path / "right", "-o", saved, status=1, preexec_fn=fill_the_disk)
    assert ("cannot write" in full.stderr, saved.read_bytes() == good) == (True, True)
    MODEL.save(tmp_path / "m.toml")
    assert "is not a backup" in monitor("backup", tmp_path / "right", "-o", tmp_path / "m.toml", status=2).stderr
    after(tmp_path / "right", [event("retire", 60, "a"), *LATE_READINGS])
    assert "Saved 3 units" in monitor("backup", tmp_path / "right", "-o", saved).stderr
    after(tmp_path / "older", EVENTS)
    assert "of a, b, c" in monitor("backup", tmp_path / "older", "-o", saved, status=1).stderr


def after(folder, events, settings=None):
    """Each unit's stored prediction, the units that are named as damaged, and the reasons for rejections."""
    with closing(Store(folder)) as store:
        engine = Engine(settings or Settings([MODEL]), store.journal)
        engine.restore(store.load())
        engine.rebuild(math.inf)
        for batch in (events[:-3], events[-3:]):  # so that a long history leaves updates too
            engine.apply(Message(json.dumps(item).encode(), 0) for item in batch)
            outcome = engine.finish()
            store.save(outcome.changed, outcome.updated)
        predictions = {
            unit: json.loads(record.prediction) for unit, record in store.load().items() if record.prediction
        }
        return predictions, store.journal.damaged, [reason for _, reason in outcome.rejections]


def test_no_flipped_bit_and_no_truncation_changes_a_forecast_in_silence(tmp_path, monkeypatch):
    for module in (log, journal):
        monkeypatch.setattr(module, "BLOCK_EVENTS", 16)
    after(tmp_path / "whole", EVENTS)
    content, chance, found = (tmp_path / "whole" / FILE_NAME).read_bytes(), random.Random(0), []
    expected, *_ = after(tmp_path / "whole", LATE_READINGS)
    used = [place for place, byte in enumerate(content) if byte]
    for number in range(400):
        damaged = bytearray(content[: chance.randrange(len(content)) * bool(number)] if number < 40 else content)
        if number >= 40:
            damaged[chance.choice(used)] ^= 1 << chance.randrange(8)
        (folder := tmp_path / str(number)).mkdir()
        (folder / FILE_NAME).write_bytes(damaged)
        try:
            predictions, named, reasons = after(folder, LATE_READINGS)
        except InputError:
            found.append("refused")
        else:
            assert predictions == {unit: own for unit, own in expected.items() if unit not in named}, number
            assert len(reasons) == len(named & {*"abc"})
            found.append("named" if named else "harmless")
    assert found[0] == "refused"  # a file of 0 bytes
    assert found.count("named") > 100


def test_a_damaged_update_names_its_unit(tmp_path):
    predictions, *_ = after(tmp_path, EVENTS)
    assert [prediction["sequence"] for prediction in predictions.values()] == [60] * 3
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection, connection:
        assert connection.execute("UPDATE updates SET content = substr(content, 2) WHERE unit = 'b'").rowcount == 1
    assert after(tmp_path, [])[:2] == ({unit: predictions[unit] for unit in "ac"}, {"b"})


def test_a_damaged_unit_is_named_the_others_are_served_and_retiring_it_starts_it_anew(tmp_path):
    MODEL.save(tmp_path / "m.toml")
    after(tmp_path, EVENTS)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection, connection:
        connection.execute("UPDATE journal SET value = CAST(substr(value, 1, 40) AS BLOB) WHERE unit = 'b'")
    with serving(tmp_path, "serve", "--model", tmp_path / "m.toml", "--state-dir", tmp_path) as server:
        assert ["'b' is damaged" in entry["reason"] for entry in server.ready().post(LATE_READINGS)["rejected"]] == [
            True
        ]
        assert [server.request(f"/api/units/{unit}")[0] for unit in "abc"] == [200, 503, 200]
        assert "monitor_damaged_units 1.0" in server.request("/metrics")[1]
        assert "b is damaged" in server.get("/page/summary")["troubles"][0]
        server.post([event("retire", 99, "b"), *EVENTS])
        assert server.get("/api/units/b")["sequence"] == 60
        assert "monitor_damaged_units 0.0" in server.request("/metrics")[1]


def test_an_edited_threshold_and_one_in_the_register_decide_what_is_impossible(tmp_path):
    low, high = (model({"noise": 1, "threshold": level}, lateness=math.inf) for level in (5, 120))
    events = [reading(time, 1.01 * time, "a") for time in range(126)]
    expected = json.loads(fleet_after(high, *events).predict("a").to_json())
    assert "impossible" in json.dumps(after(tmp_path / "edited", events, Settings([low]))[0])
    assert after(tmp_path / "edited", [], Settings([high]))[0]["a"] == expected
    register = {"a": Asset("a", thresholds={"wear": 120})}
    assert after(tmp_path / "register", events, Settings([low], register=register))[0]["a"] == expected


def test_single_commits_leave_few_keys_for_tombstones():
    engine, keys = Engine(Settings([MODEL]), JournalStore(logs_changes=True)), set()
    for time in range(1100):
        engine.apply([Message(json.dumps(reading(time / 50, time / 50)).encode(), 0)])
        keys |= engine.finish().journal.keys()
    assert len(keys) < 100
