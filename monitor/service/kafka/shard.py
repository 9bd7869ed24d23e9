"""One input partition, processed exactly once: outputs, rejections, state and offsets commit together."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from aiokafka import TopicPartition

from monitor.errors import InputError
from monitor.service.core import Service
from monitor.service.engine import LARGEST_MESSAGE, Message, Outcome
from monitor.service.kafka import state_topic
from monitor.service.kafka.connection import TRANSIENT, Connection
from monitor.service.kafka.feed import Feed
from monitor.service.kafka.topics import Topics, repartitioned

_log = logging.getLogger(__name__)

_CATCH_UP_SECONDS, _MOST_CHANGED = 10.0, 20_000
"""While there is lag, a batch grows up to these limits, so that each unit is forecast once for many events."""
_BETWEEN_COMMITS = 0.1
"""A transaction for every few events would load the brokers far more than the events do."""
_COMMIT_SECONDS = 30
_MOST_SENDS = 1 << 30
"""aiokafka's sequence numbers wrap wrongly at 2³¹, so a producer is replaced well before."""


class Job(Protocol):
    """What is done with a partition's messages. Its methods run off the event loop, beside other jobs'."""

    def restore(self, state: state_topic.State) -> dict[str, Any]:
        """Start from the stored state, and return the units to show."""

    def apply(self, messages: Sequence[Message]) -> int:
        """Take messages, and return how many outputs are waiting."""

    def finish(self) -> tuple[Outcome, list[tuple[bytes, bytes]]]:
        """What happened, and the keys and values for the output topic."""


class Plant(NamedTuple):
    """What all the shards of a worker share."""

    service: Service
    connection: Connection
    topics: Topics
    partitions: int
    accept_gap: bool
    new_job: Callable[[int], Job]


class Shard:
    """Runs until cancelled. On any error or doubt it drops its memory and its producer, and starts again."""

    def __init__(self, plant: Plant, partition: int, confirm_ownership: Callable[[int], Awaitable[None]]) -> None:
        self._plant, self._partition, self._confirm_ownership = plant, partition, confirm_ownership
        self._sent = self._failures = 0
        plant.service.troubles[self] = f"restoring partition {partition}"

    async def run(self) -> None:
        """Wait out whatever passes. Only wrong settings and lost events end it."""
        service, partition = self._plant.service, self._partition
        try:
            while True:
                try:
                    await self._run_once()
                except TRANSIENT as error:
                    service.troubles[self] = f"partition {partition}: {self._plant.connection.explain(error)}"
                    _log.warning("Starting again on %s", service.troubles[self], extra={"partition": partition})
                    self._failures += 1
                    await asyncio.sleep(min(0.2 * 2 ** min(self._failures, 9), 5))
        finally:
            service.troubles.pop(self, None)
            service.board.owned.discard(partition)
            for topic in self._plant.topics.inputs:
                with suppress(KeyError):
                    service.metrics.lag.remove(topic, str(partition))

    async def _run_once(self) -> None:
        (service, connection, topics, partitions, accept_gap, new_job), partition = self._plant, self._partition
        await self._confirm_ownership(partition)
        name, started = f"{topics.group}-{partition}", time.monotonic()
        fencing = connection.producer(transactional_id=name, transaction_timeout_ms=1000 * _COMMIT_SECONDS)
        async with fencing as producer, connection.consumer(max_partition_fetch_bytes=4 << 20) as consumer:
            state = await state_topic.read_state(connection, TopicPartition(topics.state, partition))
            if state.partitions not in (None, partitions):
                raise InputError(repartitioned(topics, state.partitions or 0, partitions))
            job, feed = new_job(partitions), Feed(consumer, topics.inputs, partition)
            await feed.start(state.offsets, accept_gap)
            restored = await service.compute_apart(job.restore, state)
            service.board.owned.add(partition)  # first, so that following the state topic cannot post over them
            service.board.post(partition, restored)
            service.metrics.restore.observe(time.monotonic() - started)
            _log.info(
                "Took partition %d with %d units.",
                partition,
                sum(map(bool, state.units.values())),
                extra={"partition": partition},
            )

            committed, self._sent = state.offsets or dict(feed.offsets), 0
            del state, restored
            while self._sent < _MOST_SENDS:
                if not self._failures or (committed == feed.offsets and not any(feed.lags.values())):
                    service.troubles.pop(self, None)
                arrived = await self._gather(feed, job)
                if feed.offsets != committed:
                    next_batch = time.monotonic() + _BETWEEN_COMMITS
                    outcome, outputs = await service.compute_apart(job.finish)
                    await _to_the_end(self._commit(producer, outcome, outputs, feed.offsets))
                    service.show(partition, outcome, arrived)
                    committed, self._failures = dict(feed.offsets), 0
                    await asyncio.sleep(next_batch - time.monotonic())
                for topic, lag in feed.lags.items():
                    service.metrics.lag.labels(topic, str(partition)).set(lag)

    async def _gather(self, feed: Feed, job: Job) -> float:
        """Apply what there is. Returns when the oldest of it arrived."""
        deadline, arrived, first = time.monotonic() + _CATCH_UP_SECONDS, time.time(), True
        while first or (sum(feed.lags.values()) > 2000 and time.monotonic() < deadline):
            messages, first = await feed.take(0.5), False
            arrived = min(arrived, messages[0].arrived) if messages else arrived
            if messages and await self._plant.service.compute_apart(job.apply, messages) >= _MOST_CHANGED:
                break
        return arrived

    async def _commit(
        self, producer: Any, outcome: Outcome, outputs: list[tuple[bytes, bytes]], offsets: dict[str, int]
    ) -> None:
        topics, partition = self._plant.topics, self._partition
        try:
            async with asyncio.timeout(_COMMIT_SECONDS):
                # 1. Send the outputs and the rejected messages.
                await producer.begin_transaction()
                sends = [await producer.send(topics.output, value, key) for key, value in outputs]
                for message, reason in outcome.rejections:
                    origin = {
                        "reason": reason,
                        "topic": message.topic,
                        "partition": partition,
                        "offset": message.offset,
                    }
                    headers = [(name, str(value).encode()) for name, value in origin.items()]
                    key = message.key and message.key[:4096]
                    sends.append(
                        await producer.send(
                            topics.dead_letters, message.content[: LARGEST_MESSAGE + 1], key, headers=headers
                        )
                    )
                # 2. Send the state to the partition that its input came from, with the offsets that it covers.
                for unit, record in outcome.changed.items():
                    key = state_topic.UNIT_PREFIX + unit.encode()
                    sends.append(await producer.send(topics.state, record and record.to_bytes(), key, partition))
                position = state_topic.offsets_record(offsets, self._plant.partitions)
                sends.append(await producer.send(topics.state, position, state_topic.OFFSETS_KEY, partition))
                # 3. Commit the group's offsets too, for lag tools.
                await producer.send_offsets_to_transaction(
                    {TopicPartition(t, partition): o for t, o in offsets.items()}, topics.group
                )
                # 4. Await every send: aiokafka would commit even after one had failed.
                for result in await asyncio.gather(*sends, return_exceptions=True):
                    if isinstance(result, BaseException):
                        raise result
                await producer.commit_transaction()
        except TRANSIENT:
            self._plant.service.metrics.commits.labels("failed").inc()
            raise
        self._sent += len(sends)


async def _to_the_end(work: Awaitable[None]) -> None:
    """If cancelled, give a transaction a few seconds to close, so that it does not hold up its topics' readers."""
    task = asyncio.ensure_future(work)
    try:
        await asyncio.shield(task)
    except asyncio.CancelledError:
        with suppress(*TRANSIENT):
            await asyncio.wait_for(task, 5)
        raise
