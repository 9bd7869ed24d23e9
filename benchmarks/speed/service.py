"""The service on a real broker, which shares this machine, as the producer does."""

from __future__ import annotations

import asyncio
import gc
import json
import tempfile
import time
from collections.abc import Callable, Iterator
from operator import itemgetter
from pathlib import Path
from threading import Thread
from typing import TypeVar

import numpy as np
from aiokafka import AIOKafkaConsumer
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks.speed.fleets import lines
from benchmarks.speed.timing import costs, resident, seconds, shown
from deploy.local_kafka import broker
from tests.support.commands import Server, wait_for
from tests.support.kafka import Deployment

FULL_ACCURACY = "--samples", 2048
SEARCH = "/api/units?search=unit-&limit=50&offset=500"
_Result = TypeVar("_Result")


def keyed(source: Iterator[str]) -> Iterator[tuple[str, str]]:
    """Lines as messages."""
    return ((line.split('"unit": "')[1].partition('"')[0], line) for line in source)


def applied(worker: Server) -> float:
    """The events that a worker has committed."""
    samples = worker.request("/metrics")[1].splitlines()
    return sum(float(line.split()[-1]) for line in samples if line.startswith('monitor_events_total{outcome="applied"'))


async def parse_all(deployment: Deployment, count: int) -> None:
    """The yardstick."""
    async with AIOKafkaConsumer(
        deployment.input, bootstrap_servers=deployment.servers, auto_offset_reset="earliest"
    ) as consumer:
        while count:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                count -= len([json.loads(record.value) for record in records])


def catching_up(deployment: Deployment) -> list[str]:
    """From the moment that the worker is ready."""
    deployment.create(deployment.input)
    deployment.send(keyed(lines(1000, 1000)), **{"queue.buffering.max.messages": 2_000_000})
    gc.set_threshold(100_000, 2, 2)  # as the service does
    bare = seconds(lambda: asyncio.run(parse_all(deployment, 1_000_000)), 1)
    worker = deployment.worker(*FULL_ACCURACY, "--exported-units", 0).ready()
    ours = seconds(lambda: wait_for(lambda: applied(worker) == 1_000_000, poll=0.2), 1)
    return [
        "Catching up a million events, 1,000 units",
        shown(ours),
        "a bare aiokafka loop",
        shown(bare),
        f"{bare / ours:.2f} of its rate",
    ]


def live(deployment: Deployment, rate: int, duration: int = 20) -> list[str]:
    """From each event's sending to its prediction's being readable."""
    worker, sent = deployment.worker(*FULL_ACCURACY).ready(), {}
    messages = keyed(lines(10_000, 1 + -(-rate * duration // 10_000)))
    deployment.send([next(messages) for _ in range(10_000)])
    wait_for(lambda: applied(worker) == 10_000, poll=1)
    consumer = Consumer({"bootstrap.servers": deployment.servers, "group.id": "timer", "fetch.wait.max.ms": 10})
    consumer.assign([TopicPartition(deployment.output, partition, -1) for partition in range(3)])
    consumer.poll(1)

    def send() -> None:
        producer, started = Producer({"bootstrap.servers": deployment.servers}), time.monotonic()
        for number, (unit, line) in zip(range(rate * duration), messages, strict=False):
            time.sleep(max(started + number / rate - time.monotonic(), 0))
            sent.setdefault(unit, []).append(time.monotonic())
            producer.produce(deployment.input, line, unit)
        producer.flush()

    (sender := Thread(target=send)).start()
    delays: dict[tuple[str, int], float] = {}
    while len(delays) < rate * duration:
        if record := consumer.poll(1):
            prediction = json.loads(record.value())
            for index, then in enumerate(sent[prediction["unit"]][: prediction["sequence"] - 1]):
                delays.setdefault((prediction["unit"], index), time.monotonic() - then)
    sender.join()
    consumer.close()
    scrape, late = seconds(lambda: worker.request("/metrics"), 3), np.quantile(list(delays.values()), 0.99)
    return [
        f"Live, 10,000 units, {rate:,} events a second: 99 % within",
        shown(late),
        "a scrape takes",
        shown(scrape),
        "",
    ]


def restored(deployment: Deployment, units: int) -> tuple[float, float, float]:
    """The seconds that a new worker takes to restore, its bytes for each unit, and the seconds for a search."""
    worker = deployment.worker().ready()
    empty = resident(worker.process.pid)
    by_unit = sorted(keyed(lines(units, 4)), key=itemgetter(0))  # so each is stored once, as after compaction
    deployment.send(by_unit, **{"queue.buffering.max.messages": 2_000_000})
    wait_for(lambda: applied(worker) == 4 * units, 600, poll=1)
    each, search = (resident(worker.process.pid) - empty) / units, seconds(lambda: worker.request(SEARCH))
    worker.stop()
    worker = deployment.worker().ready()
    return seconds_restoring(worker), each, search


def seconds_restoring(worker: Server) -> float:
    """The partitions restore together, so this is their mean."""
    samples = dict(line.rsplit(" ", 1) for line in worker.request("/metrics")[1].splitlines())
    return float(samples["monitor_restore_seconds_sum"]) / float(samples["monitor_restore_seconds_count"])


def rows() -> Iterator[list[str]]:
    """The table's rows."""
    settings = {"group.min.session.timeout.ms": 1000}
    with tempfile.TemporaryDirectory() as folder, broker.cluster([broker.free_port()], settings) as (only,):

        def measured(measure: Callable[..., _Result], *arguments: int) -> _Result:
            with Deployment(only.address, Path(folder)) as deployment:
                return measure(deployment, *arguments)

        yield measured(catching_up)
        yield measured(live, 1000)
        (few, *_), (many, each, search) = measured(restored, 10_000), measured(restored, 100_000)
    yield costs("A worker restores 100,000 units", many, "10,000 units", few)
    yield ["A worker's memory for each of them", f"{each:,.0f} bytes", "", "", ""]
    yield ["The fleet page's search among them", shown(search), "", "", ""]
