"""This part times the service on a real broker. The broker and the producer share this machine with the service."""

from __future__ import annotations

import asyncio
import gc
import json
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from threading import Thread
from typing import TypeVar

import numpy as np
import orjson
from aiokafka import AIOKafkaConsumer
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks import release
from benchmarks.speed.fleets import lines
from benchmarks.speed.timing import costs, resident, seconds, shown
from deploy.local_kafka import broker
from tests.support.commands import MONITOR, Server, wait_for
from tests.support.kafka import Deployment

SEARCH = "/api/units?search=unit-&limit=50&offset=500"
_UNITS = 10_000
_ROUNDS = 6
_EARLIER_EVENTS = 40
"""Each unit has this many events before its live events. The units are then in the first fifth of their lives."""
_Result = TypeVar("_Result")


def keyed(source: Iterator[str]) -> Iterator[tuple[str, str]]:
    """Return the lines as messages that are keyed by their units."""
    return ((line.split('"unit": "')[1].partition('"')[0], line) for line in source)


def applied(worker: Server) -> float:
    """Return the number of events that a worker has committed."""
    samples = worker.request("/metrics")[1].splitlines()
    return sum(float(line.split()[-1]) for line in samples if line.startswith('monitor_events_total{outcome="applied"'))


async def parse_all(deployment: Deployment, count: int) -> None:
    """Consume and parse `count` messages and do nothing else, as a yardstick."""
    async with AIOKafkaConsumer(
        deployment.input, bootstrap_servers=deployment.servers, auto_offset_reset="earliest"
    ) as consumer:
        while count:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                count -= len([json.loads(record.value) for record in records])


def catching_up(deployment: Deployment) -> list[str]:
    """Return the row that times a worker's catching up, from the moment that the worker is ready."""
    deployment.create(deployment.input)
    deployment.send(keyed(lines(1000, 1000)), **{"queue.buffering.max.messages": 2_000_000})
    gc.set_threshold(100_000, 2, 2)  # The service sets the same thresholds.
    bare = seconds(lambda: asyncio.run(parse_all(deployment, 1_000_000)), 1)
    worker = deployment.worker("--exported-units", 0, samples=None).ready()
    ours = seconds(lambda: wait_for(lambda: applied(worker) == 1_000_000, poll=0.2), 1)
    return [
        "Catching up a million events, 1,000 units",
        shown(ours),
        "a bare aiokafka loop",
        shown(bare),
        f"{bare / ours:.2f} of its rate",
    ]


class LiveWorker:
    """This is a worker of 10,000 units, with a producer and a consumer that are connected before anything is timed."""

    def __init__(self, deployment: Deployment, command: Sequence[str]) -> None:
        worker = deployment.worker(samples=None, command=command).ready()
        self._topic = deployment.input
        self._messages = keyed(lines(_UNITS, 100))
        deployment.send(islice(self._messages, _UNITS * _EARLIER_EVENTS), **{"queue.buffering.max.messages": 2_000_000})
        wait_for(lambda: applied(worker) == _UNITS * _EARLIER_EVENTS, poll=1)
        servers = {"bootstrap.servers": deployment.servers}
        self._producer = Producer(servers)
        self._producer.list_topics(self._topic)
        self._consumer = Consumer(servers | {"group.id": "timer", "fetch.wait.max.ms": 10})
        deployment.callback(self._consumer.close)
        self._consumer.assign([TopicPartition(deployment.output, partition, -1) for partition in range(3)])
        self._consumer.poll(1)

    def delay(self, rate: int) -> float:
        """Return the time within which 99 % of the predictions can be read, at `rate` events a second.

        Call this method before `round`.
        """
        waiting = list(islice(self._messages, 5 * _UNITS))
        sent = dict[str, list[float]]()

        def send() -> None:
            started = time.monotonic()
            for number, (unit, line) in enumerate(waiting):
                if number % 50 == 0:
                    time.sleep(max(started + number / rate - time.monotonic(), 0))
                sent.setdefault(unit, []).append(time.monotonic())
                self._producer.produce(self._topic, line, unit)
            self._producer.flush()

        (sender := Thread(target=send)).start()
        delays: dict[tuple[str, int], float] = {}
        while len(delays) < len(waiting):
            for record in self._consumer.consume(1000, 0.02):
                prediction = orjson.loads(record.value())
                for index, then in enumerate(sent[prediction["unit"]][: prediction["sequence"] - _EARLIER_EVENTS]):
                    delays.setdefault((prediction["unit"], index), time.monotonic() - then)
        sender.join()
        return float(np.quantile(list(delays.values()), 0.99))

    def round(self) -> float:
        """Return the seconds from sending an event of every unit at once until every unit's forecast has been read."""
        events = list(islice(self._messages, _UNITS))
        left = _UNITS
        started = time.monotonic()
        for unit, line in events:
            self._producer.produce(self._topic, line, unit)
        self._producer.flush()
        while left:
            left -= len(self._consumer.consume(left, 0.02))
        return time.monotonic() - started


def live(new_deployment: Callable[[], Deployment], *commands: Sequence[str]) -> tuple[list[float], list[float]]:
    """Return each command's delay at 3,000 events a second, and its most events a second, measured in turns."""
    with ExitStack() as stack:
        workers = [LiveWorker(stack.enter_context(new_deployment()), command) for command in commands]
        delays = [worker.delay(3000) for worker in workers]
        turns = [[worker.round() for worker in workers] for _ in range(_ROUNDS)]
        return delays, [_ROUNDS * _UNITS / sum(taken) for taken in zip(*turns, strict=True)]


def bytes_for_an_event(deployment: Deployment, command: Sequence[str]) -> float:
    """Return the bytes of keys and values that an event adds to the state and journal topics.

    The bytes are counted before Kafka's own compression, with a commit for each event of a unit.
    """
    worker = deployment.worker(samples=None, command=command).ready()
    units = 50
    each = 100
    messages = keyed(lines(units, each))
    for turn in range(1, each + 1):
        deployment.send(islice(messages, units))
        wait_for(lambda turn=turn: applied(worker) == units * turn, poll=0.02)
    records = deployment.read(deployment.state) + deployment.read(deployment.journal)
    return sum(len(record.key()) + len(record.value() or b"") for record in records) / (units * each)


def restored(deployment: Deployment, units: int) -> tuple[float, float, float]:
    """Return the seconds that a new worker takes to restore, its bytes for each unit, and the seconds for a search."""
    worker = deployment.worker().ready()
    empty = resident(worker.process.pid)
    by_unit = sorted(keyed(lines(units, 4)), key=itemgetter(0))  # Each unit is then stored once, as if compacted.
    deployment.send(by_unit, **{"queue.buffering.max.messages": 2_000_000})
    wait_for(lambda: applied(worker) == 4 * units, 600, poll=1)
    each = (resident(worker.process.pid) - empty) / units
    search = seconds(lambda: worker.request(SEARCH))
    worker.stop()
    worker = deployment.worker().ready()
    return seconds_restoring(worker), each, search


def seconds_restoring(worker: Server) -> float:
    """Return the mean time that a partition took to restore, since the partitions restore together."""
    samples = dict(line.rsplit(" ", 1) for line in worker.request("/metrics")[1].splitlines())
    return float(samples["monitor_restore_seconds_sum"]) / float(samples["monitor_restore_seconds_count"])


def rows() -> Iterator[list[str]]:
    """Yield the table's rows."""
    settings = {"group.min.session.timeout.ms": 1000}
    with tempfile.TemporaryDirectory() as folder, broker.cluster([broker.free_port()], settings) as (only,):
        new_deployment = partial(Deployment, only.address, Path(folder))

        def measured(measure: Callable[..., _Result], *arguments: object) -> _Result:
            with new_deployment() as deployment:
                return measure(deployment, *arguments)

        yield measured(catching_up)
        (delay, before), (ours, theirs) = live(new_deployment, MONITOR, release.command())
        yield ["At 3,000 events a second, 99 % are published within", shown(delay), "the release", shown(before), ""]
        work = "The most live events a second, of 10,000 units"
        yield [work, f"{ours:,.0f}", "the release", f"{theirs:,.0f}", f"{ours / theirs:.1f} times"]
        ours, theirs = (measured(bytes_for_an_event, command) for command in (MONITOR, release.command()))
        yield [
            "State and journal for each live event",
            f"{ours:,.0f} bytes",
            "the release",
            f"{theirs:,.0f} bytes",
            f"{ours / theirs:.2f}",
        ]
        few, *_ = measured(restored, 10_000)
        many, each, search = measured(restored, 100_000)
    yield costs("A worker restores 100,000 units", many, "10,000 units", few)
    yield ["A worker's memory for each of them", f"{each:,.0f} bytes", "", "", ""]
    yield ["The fleet page's search among them", shown(search), "", "", ""]
