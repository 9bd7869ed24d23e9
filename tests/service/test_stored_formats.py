"""What a release stored opens in every later one. These fixtures are never made again; a new format adds a folder."""

import base64
import json
import shutil
from types import SimpleNamespace

import pytest

from monitor import Fleet, load_model, read_events
from monitor.service.kafka.state_topic import State
from monitor.service.sqlite import Store
from tests.support import ROOT


def from_sqlite(folder):
    return Store(folder).load()


def from_kafka(folder):
    records, state = json.loads((folder / "state-topic.json").read_text()), State()
    state.read(SimpleNamespace(key=key.encode(), value=base64.b64decode(value)) for key, value in records.items())
    assert state.offsets == {"monitor.events": len((folder / "events.jsonl").read_text().splitlines())}
    return state.units


@pytest.mark.parametrize("load", [from_sqlite, from_kafka])
@pytest.mark.parametrize("fixture", sorted((ROOT / "tests/fixtures").iterdir()), ids=lambda path: path.name)
def test_a_stored_state_goes_on_as_its_recording_does(fixture, load, tmp_path):
    folder = shutil.copytree(fixture, tmp_path / "copy")
    models = [load_model(path) for path in sorted(folder.glob("*.toml"))]
    restored, replayed = Fleet(*models), Fleet(*models)
    assert {restored.restore(record.snapshot) for record in load(folder).values()} == {"unit-1", "laser-1"}
    events = list(read_events(folder / "events.jsonl"))
    for event in events:
        replayed.apply(event)
    for fleet in (restored, replayed):
        fleet.apply(events[-1])  # a duplicate
        fleet.apply({"type": "reading", "unit": "unit-1", "time": 140, "values": {"vibration": 4}})  # late
    for unit in replayed:
        found, expected = restored.predict(unit), replayed.predict(unit)
        assert (found.sequence, found.age) == (expected.sequence, expected.age)
        assert found.remaining_life.mean == pytest.approx(expected.remaining_life.mean, rel=1e-3)
