"""This part measures the journal's costs: events in order beside the release, late events, a new model, and bytes."""

from __future__ import annotations

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks import release
from benchmarks.speed.fleets import BEARING, lines
from benchmarks.speed.service import applied, keyed
from benchmarks.speed.timing import costs, seconds
from deploy.local_kafka import broker
from monitor import Fleet, load_model
from monitor.service.engine import Engine
from monitor.service.messages import Message
from monitor.service.settings import Settings
from monitor.service.sqlite import Store
from monitor.support.state_folder import FILE_NAME
from tests.support.commands import MONITOR, serving, wait_for
from tests.support.kafka import Deployment, with_any_lateness

Command = Sequence[str]


def beside_release(work: str, measure: Callable[[Command], float], turns: int = 3) -> list[str]:
    """Return a row that compares our best time with the release's best time, over some turns."""
    ours, theirs = np.min([[measure(MONITOR), measure(release.command())] for _ in range(turns)], axis=0)
    return costs(work, ours, "the release", theirs)


def replay(file: Path, command: Command, model: Path = BEARING) -> float:
    """Time the whole `replay --last` command."""
    arguments = [*command, "replay", str(file), "--model", str(model), "--last"]
    return seconds(lambda: subprocess.run(arguments, check=True, capture_output=True), 1)


def post(folder: Path, command: Command, units: int, each: int, at_once: int) -> float:
    """Time the posting of events to a service that has a store."""
    remaining = lines(units, each)
    bodies = []
    while body := "".join(islice(remaining, at_once)):
        bodies.append(body.encode())
    serve = "serve", "--model", BEARING, "--state-dir", tempfile.mkdtemp(dir=folder)
    with serving(folder, *serve, command=command) as server:
        server.ready()
        return seconds(lambda: [server.request("/events", body) for body in bodies], 1)


def catch_up(folder: Path, servers: str, command: Command) -> float:
    """Time a worker's catching up on a million events, from the moment that the worker is ready."""
    with Deployment(servers, folder) as deployment:
        deployment.create(deployment.input)
        deployment.send(keyed(lines(1000, 1000)), **{"queue.buffering.max.messages": 2_000_000})
        worker = deployment.worker("--exported-units", 0, samples=None, command=command).ready()
        return seconds(lambda: wait_for(lambda: applied(worker) == 1_000_000, poll=0.2), 1)


def late_event(model: Path, history: int, behind: int) -> float:
    """Time a late event, together with the forecast that follows it."""
    fleet = Fleet(load_model(model))
    taken = []
    for line in lines(1, history):
        fleet.apply(line)
    for turn in range(5):
        late = {"type": "environment", "unit": "unit-0", "time": 100 - 100 * (behind - turn / 5) / history}
        taken.append(seconds(lambda late=late: (fleet.apply(late), fleet.predict("unit-0")), 1))
    return min(taken)


def stored(folder: Path, model: Path, source: Iterator[str], at_once: int) -> int:
    """Fill a state folder, and return its bytes."""
    store = Store(folder)
    engine = Engine(Settings([load_model(model)]), store.journal)
    while batch := [Message(line.encode(), 0) for line in islice(source, at_once)]:
        engine.apply(batch)
        outcome = engine.finish()
        store.save(outcome.changed, outcome.updated)
    store.close()
    return (folder / FILE_NAME).stat().st_size


def new_model(folder: Path, model: Path) -> list[str]:
    """Return the row that times a change of model, from the start of the service until it is ready."""
    file = folder / "large.jsonl"
    changed = with_any_lateness(folder, "new", ("mean = 0.5", "mean = 0.6"))
    with file.open("w") as stream:
        stream.writelines(lines(10_000, 1000))
    with file.open() as stream:
        stored(folder / "large", model, stream, 1_000_000)
    started = time.monotonic()
    with serving(folder, "serve", "--model", changed, "--state-dir", folder / "large") as server:
        wait_for(lambda: server.request("/readyz")[0] == 200, 1200)
        taken = time.monotonic() - started
    return costs(
        "A new model for 10,000 units of 1,000 events", taken, "`replay --last`", replay(file, MONITOR, changed)
    )


def bytes_rows(folder: Path, model: Path) -> Iterator[list[str]]:
    """Yield the rows that give the SQLite file's bytes for each reading, checkpoints included."""
    names = [f"sensor_{number}" for number in range(29)]
    random = np.random.default_rng(0)
    (wide := folder / "wide.toml").write_text(f"ignored = {json.dumps(names)}\n{model.read_text()}")

    def with_more_sensors(line: str) -> str:
        more = json.dumps(dict(zip(names, random.normal(50, 5, len(names)).round(2).tolist(), strict=True)))
        return line.replace('"values": {', f'"values": {more[:-1]}, ')

    for label, model_file, source in (
        ("one sensor", model, lines(10, 10_000)),
        ("30 sensors", wide, map(with_more_sensors, lines(10, 10_000))),
    ):
        size = stored(folder / label, model_file, source, 100) / 100_000
        yield [f"The journal's bytes for a reading of {label}", f"{size:.0f} bytes", "", "", ""]


def rows() -> Iterator[list[str]]:
    """Yield the table's rows."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model = with_any_lateness(folder)
        (file := folder / "events.jsonl").write_text("".join(lines(100, 10_000)))
        yield beside_release("In order: `replay --last`, a million events", partial(replay, file))
        yield beside_release(
            "In order: POST, 50,000 at a time", lambda command: post(folder, command, 100, 5000, 50_000)
        )
        with broker.cluster([broker.free_port()], {"group.min.session.timeout.ms": 1000}) as (only,):
            yield beside_release("In order: a million events from Kafka", partial(catch_up, folder, only.address), 2)
        near = late_event(model, 1_000_000, 5000)
        far = late_event(model, 1_000_000, 50_000)
        yield costs("An event 5,000 late, of a million", near, "of 10,000", late_event(model, 10_000, 5000))
        yield costs("An event 50,000 late, of a million", far, "5,000 late", near)
        yield new_model(folder, model)
        yield from bytes_rows(folder, model)
