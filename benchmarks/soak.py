"""These long tests cover 300 kills, the loss of one broker of three, and a day of fast sensors."""

from __future__ import annotations

import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Thread

from benchmarks.speed.service import applied
from benchmarks.speed.timing import resident
from deploy.local_kafka import broker
from tests.support import chaos
from tests.support.build import reading
from tests.support.commands import wait_for
from tests.support.kafka import Deployment, stream, with_any_lateness

SETTINGS = {"group.min.session.timeout.ms": 1000}


def kills(folder: Path, groups: int = 3, rounds: int = 100) -> str:
    """Kill workers with SIGKILL at random moments, while late, repeated and retracted events flow.

    The consumer groups run side by side.
    """
    with broker.cluster([broker.free_port()], SETTINGS) as (only,), ThreadPoolExecutor(groups) as pool:

        def run(seed: int) -> tuple[int, int]:
            with Deployment(only.address, folder) as deployment:
                return chaos.kill_workers(deployment, rounds, seed)

        during_restore, published = map(sum, zip(*pool.map(run, range(groups)), strict=True))
    return f"{groups * rounds} kills, {during_restore} of them during a restore; {published} predictions published"


def broker_loss(folder: Path) -> str:
    """Kill one broker of three under load, leave it dead, and check the predictions."""
    events = stream(60, 200)
    before, after = chaos.chunks(events, 2)
    with (
        broker.cluster([broker.free_port() for _ in range(3)], SETTINGS) as brokers,
        Deployment(",".join(each.address for each in brokers), folder) as deployment,
    ):
        for worker in (deployment.worker(), deployment.worker()):
            worker.ready()
        chaos.trickle(deployment, before, 3)
        (sender := Thread(target=chaos.trickle, args=(deployment, after, 3))).start()
        brokers[0].kill()
        sender.join()
        return f"one broker of three lost; {deployment.assert_ends_like(events)} predictions published"


def fast_sensors(folder: Path) -> str:
    """Send 30 sensors at 1 Hz for a simulated day, each value in its own message, with lateness = inf."""
    names = ["vibration", *(f"sensor_{number}" for number in range(29))]
    model = with_any_lateness(folder)
    model.write_text(f"ignored = {json.dumps(names[1:])}\n{model.read_text()}")

    def hour_of(hour: int) -> list[dict[str, object]]:
        seconds = range(3600 * hour, 3600 * (hour + 1))
        return [reading(s / 3600, **{name: round(s / 3600 + s % 7 / 100, 3)}) for s in seconds for name in names]

    with broker.cluster([broker.free_port()], SETTINGS) as (only,), Deployment(only.address, folder) as deployment:
        worker = deployment.worker(model=model).ready()
        megabytes = []
        for hour in range(24):
            deployment.send(hour_of(hour), **{"queue.buffering.max.messages": 200_000})
            wait_for(lambda hour=hour: applied(worker) == 108_000 * (hour + 1), poll=0.3)
            megabytes.append(resident(worker.process.pid) >> 20)
        deployment.assert_ends_like((event for hour in range(24) for event in hour_of(hour)), model)
        largest = max(
            len(r.value() or b"") for topic in (deployment.state, deployment.journal) for r in deployment.read(topic)
        )
    return f"a day of 30 sensors; megabytes after each hour {megabytes}; the largest record has {largest:,} bytes"


if __name__ == "__main__":
    studies = {study.__name__: study for study in (kills, broker_loss, fast_sensors)}
    for name in sys.argv[1:] or studies:
        with tempfile.TemporaryDirectory() as scratch:
            print(studies[name](Path(scratch)), "- equal to a replay, none twice", flush=True)
