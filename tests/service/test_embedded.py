import json
import os
import resource
import sqlite3
from urllib.parse import quote

import pytest
from aiohttp.test_utils import TestClient, TestServer
from prometheus_client.parser import text_string_to_metric_families

from monitor import InputError
from monitor.journal.store import JournalStore
from monitor.service.core import Service
from monitor.service.embedded import Embedded
from monitor.service.engine import Engine
from monitor.service.http.access import Access
from monitor.service.http.app import make_app
from monitor.service.http.uploads import LARGEST_BODY
from monitor.service.messages import Message, Outcome
from monitor.service.settings import Settings
from monitor.service.sqlite import Store
from tests.support import chaos
from tests.support.build import event, model, reading
from tests.support.commands import monitor, serving, write_events
from tests.support.kafka import BEARING, SAMPLES, replayed, stream

SERVE = "serve", "--model", BEARING, "--samples", SAMPLES
NDJSON = {"Content-Type": "application/x-ndjson"}


def test_posted_events_follow_the_history_and_give_replays_predictions(tmp_path):
    events = [item | {"unit": f"line 1/ü {item['unit']}"} for item in stream(2, 30)]
    name, history = events[0]["unit"], write_events(tmp_path / "old.jsonl", events[:20])
    with serving(
        tmp_path, *SERVE, "--history", history, env=os.environ | {"MONITOR_STATE_DIR": str(tmp_path / "state")}
    ) as server:
        batch = [*events[20:], event("retire", 5, name)]
        answer = server.ready().post(batch)
        (rejected,) = answer["rejected"]
        assert (answer["accepted"], rejected["line"]) == (len(batch) - 1, len(batch))
        assert rejected["reason"].startswith("time runs backwards: the retirement at 5 is before")
        families = text_string_to_metric_families(server.request("/metrics")[1])
        counts = [
            s
            for f in families
            for s in f.samples
            if s.name == "monitor_events_total" and s.labels["outcome"] == "rejected"
        ]
        assert sum(sample.value for sample in counts) == 1
        assert server.post(batch) == answer  # a retry
        assert server.get(f"/api/units/{quote(name)}") == replayed(events)[name]

        assert "another process is using" in monitor(*SERVE, "--state-dir", tmp_path / "state", status=2).stderr
        assert "cannot listen" in monitor(*SERVE, "--http", server.address, status=2).stderr
        server.post([event("retire", 901, name)])
        assert server.request(f"/api/units/{quote(name)}")[0] == 404
        assert server.stop() == 0


def test_kill_9_at_random_moments(tmp_path):
    chaos.kill_embedded(tmp_path, rounds=3, seed=1)
    assert len(Store(tmp_path / "state").load()) == 20


def test_a_disk_that_takes_no_more_applies_nothing_and_the_retry_works(tmp_path):
    events = stream(60, 10)
    with serving(tmp_path, *SERVE, "--state-dir", tmp_path / "state") as server:
        server.ready().post(events[:30])
        before, size = server.get("/api/units"), max(path.stat().st_size for path in (tmp_path / "state").iterdir())
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size + 20_000, resource.RLIM_INFINITY))
        status, text = server.request("/events", "\n".join(map(json.dumps, events[30:])).encode())
        assert (status, "nothing was applied" in text) == (507, True)
        assert (server.get("/api/units"), server.request("/readyz")[0]) == (before, 503)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert server.post(events[30:])["rejected"] == []
    with serving(tmp_path, *SERVE, "--state-dir", tmp_path / "state") as server:
        assert {prediction["unit"]: prediction for prediction in server.ready().get("/api/units")} == replayed(events)


def test_sqlites_own_disk_full_error_is_rolled_back_too(tmp_path):
    store = Store(tmp_path)
    embedded = Embedded(Service(Settings([model()])), store)
    messages = [Message(json.dumps(reading(0, 0, f"u{n}")).encode(), n) for n in range(50)]
    store._connection.execute("PRAGMA max_page_count = 7")
    with pytest.raises(RuntimeError, match="disk is full"):
        embedded._commit(lambda: embedded._engine.apply(messages))
    store._connection.execute("PRAGMA max_page_count = 1000")
    assert len(embedded._commit(lambda: embedded._engine.apply(messages)).changed) == len(store.load()) == 50


def test_a_newer_store_is_refused(tmp_path):
    sqlite3.connect(tmp_path / "state.sqlite").executescript("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="upgrade"):
        Store(tmp_path)


def test_limits_on_units_and_names():
    engine = Engine(Settings([model()], most_units=1), JournalStore())
    engine.apply(Message(json.dumps(reading(0, 0, unit)).encode(), 0) for unit in ("a", "b", "c" * 300))
    assert [rejection.reason[:27] for rejection in engine.finish().rejections] == [
        "there are 1 units already; ",
        "unit should have at most 25",
    ]


OPEN, LOCAL, LOCKED = Access(False, open_reading=True), Access(loopback=True), Access(False, "write", "read")


@pytest.mark.parametrize(
    ("access", "method", "headers", "status"),
    [
        (LOCAL, "POST", NDJSON, 200),
        (LOCAL, "POST", {"Content-Type": "text/plain"}, 415),
        (LOCAL, "POST", NDJSON | {"Origin": "https://example.org"}, 403),
        (LOCAL, "POST", NDJSON | {"Host": "example.org", "Origin": "http://example.org"}, 403),
        (LOCAL, "POST", NDJSON | {"Content-Length": str(LARGEST_BODY + 1)}, 413),
        (OPEN, "POST", NDJSON, 403),
        (OPEN, "GET", {"Host": "example.org"}, 200),
        (LOCKED, "POST", NDJSON | {"Authorization": "Bearer read"}, 401),
        (LOCKED, "POST", NDJSON | {"Authorization": "Bearer write"}, 200),
        (LOCKED, "GET", {}, 401),
        (LOCKED, "GET", {"Authorization": "Basic YW55OnJlYWQ="}, 200),
    ],
)
async def test_who_may_do_what(access, method, headers, status):
    async def ingest(messages):
        return Outcome()

    async with TestClient(TestServer(make_app(Service(Settings([model()])), ingest, None, access))) as client:
        assert (await client.get("/healthz")).status == 200
        assert (
            await client.request(method, "/events" if method == "POST" else "/api/units", headers=headers)
        ).status == status
