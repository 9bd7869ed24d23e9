"""The long failure tests: a hundred kills, and losing one broker of three."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from threading import Thread

from deploy.local_kafka import broker
from tests.support import chaos
from tests.support.kafka import Deployment, stream

SETTINGS = {"group.min.session.timeout.ms": 1000}


def kills(folder: Path, rounds: int = 100) -> str:
    """kill -9 at random moments."""
    with broker.cluster([broker.free_port()], SETTINGS) as (only,), Deployment(only.address, folder) as deployment:
        during_restore, published = chaos.kill_workers(deployment, rounds, seed=0)
    return f"{rounds} kills, {during_restore} of them during a restore; {published} predictions published"


def broker_loss(folder: Path) -> str:
    """One broker of three dies under load, and stays dead."""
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


if __name__ == "__main__":
    for name in sys.argv[1:] or ("kills", "broker_loss"):
        with tempfile.TemporaryDirectory() as scratch:
            print(
                {"kills": kills, "broker_loss": broker_loss}[name](Path(scratch)),
                "- equal to a replay, none twice",
                flush=True,
            )
