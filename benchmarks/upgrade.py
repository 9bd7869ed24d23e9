"""The first release writes a store and a state topic, and this code carries on from them."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

from benchmarks import release
from deploy.local_kafka import broker
from tests.support.commands import Server, serving, wait_for
from tests.support.kafka import BEARING, SAMPLES, Deployment, replayed, stream

EVENTS = stream(30, 120)
OLD, NEW = EVENTS[:2500], EVENTS[2500:]


def shown(server: Server) -> dict[str, Any]:
    """Return each unit's prediction."""
    return {prediction["unit"]: prediction for prediction in server.get("/api/units") or []}


def assert_unchanged(before: dict[str, Any], after: dict[str, Any]) -> None:
    """Assert that every key that the earlier release gave has exactly the same value now."""
    assert before
    assert {unit: {key: after[unit][key] for key in old} for unit, old in before.items()} == before


def embedded(folder: Path, *flags: object) -> None:
    """Check that this code carries on from a store that the first release wrote."""
    serve = "serve", "--model", BEARING, "--samples", SAMPLES, "--state-dir", tempfile.mkdtemp(dir=folder), *flags
    with serving(folder, *serve, command=release.command(release.FIRST)) as server:
        server.ready().post(OLD)
        before = shown(server)
    with serving(folder, *serve) as server:
        assert_unchanged(before, shown(server.ready()))
        assert server.post([OLD[-1], *NEW])["rejected"] == []
        assert shown(server) == replayed(EVENTS)


def on_kafka(folder: Path) -> None:
    """Check that this code carries on from a state topic that the first release wrote."""
    settings = {"group.min.session.timeout.ms": 1000}
    with broker.cluster([broker.free_port()], settings) as (only,), Deployment(only.address, folder) as deployment:
        old = deployment.worker(command=release.command(release.FIRST)).ready()
        deployment.send(OLD)
        wait_for(lambda: sum(prediction["sequence"] for prediction in shown(old).values()) == len(OLD))
        before = shown(old)
        old.stop()
        new = deployment.worker().ready()
        assert_unchanged(before, shown(new))
        deployment.send([OLD[-1], *NEW])
        wait_for(lambda: shown(new) == replayed(EVENTS))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        embedded(Path(scratch))
        embedded(Path(scratch), "--lateness", 5)
        on_kafka(Path(scratch))
    print("Two stores and a state topic of the first release gave the same forecasts, and went on as a replay does.")
