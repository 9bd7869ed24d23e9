"""This module processes one input partition exactly once. Kafka Streams calls such a piece of work a task."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple

from aiokafka import TopicPartition

from monitor.service.bridge import Bridge
from monitor.service.core import Service
from monitor.service.engine import Engine
from monitor.service.kafka import state_topic
from monitor.service.kafka.connection import REFUSED, TRANSIENT, Connection
from monitor.service.kafka.feed import Feed
from monitor.service.kafka.journal_topic import LocalJournal
from monitor.service.kafka.topics import Topics, repartitioned
from monitor.service.kafka.transaction import COMMIT_SECONDS, BatchSize, Committer, transactional
from monitor.service.messages import Outcome
from monitor.support.errors import DamageError, InputError, ServiceError, StateError, UnavailableError

_log = logging.getLogger(__name__)

_CATCH_UP_LAG = 2000
"""While the lag is above this, a batch goes on growing, so that a unit is forecast once for many events."""
_CATCH_UP_SECONDS = 10.0
"""A batch grows for at most this long."""
_BETWEEN_COMMITS = 0.1
"""A transaction for every few events would load the brokers far more than the events do."""
_MOST_SENDS = 1 << 30
"""aiokafka's sequence numbers wrap wrongly at 2³¹, so a producer is replaced well before."""


Processor = Engine | Bridge
"""A processor deals with a partition's messages. Its methods run off the event loop."""


class WorkerContext(NamedTuple):
    """A worker's tasks share this context.

    The tasks forecast, unless `new_bridge` is given to make their processors.
    """

    service: Service
    connection: Connection
    topics: Topics
    partitions: int
    new_bridge: Callable[[], Bridge] | None


class Task:
    """A task runs until cancelled.

    After an error or an uncertain commit, it drops its memory and its producer, and starts again.
    """

    def __init__(
        self, context: WorkerContext, partition: int, confirm_ownership: Callable[[int], Awaitable[None]]
    ) -> None:
        self._context = context
        self._partition = partition
        self._confirm_ownership = confirm_ownership
        self._service = context.service
        self._batch_size = BatchSize()
        self._failures = 0
        self._register = context.service.settings.register
        """The engine was made under this register."""
        self._journal = LocalJournal(context.connection, TopicPartition(context.topics.journal, partition))
        self.engine: Engine | None = None
        """The engine is set while the partition's journal can be read from it."""
        self._service.troubles[self] = f"restoring partition {partition}"

    async def run(self) -> None:
        """Process the partition, and wait out any trouble that passes.

        Only wrong settings and lost events end the task.
        """
        service = self._service
        partition = self._partition
        try:
            while True:
                try:
                    await self._run_once()
                except REFUSED as error:
                    raise ServiceError(self._context.connection.explain(error)) from None
                except DamageError as error:
                    _log.error("The local copy of the journal is read again, since %s.", error)
                    self._journal.discard()
                except StateError as error:
                    service.give_up_register(self._register, error)
                    self._journal.discard()
                except (*TRANSIENT, UnavailableError) as error:
                    cause = error if isinstance(error, UnavailableError) else self._context.connection.explain(error)
                    service.troubles[self] = f"partition {partition}: {cause}"
                    _log.warning("Starting again on %s", service.troubles[self], extra={"partition": partition})
                    self._failures += 1
                    await asyncio.sleep(min(0.2 * 2 ** min(self._failures, 9), 5))
        finally:
            service.note_rebuild(self, 0, 0)
            service.troubles.pop(self, None)
            service.fleet_view.owned.discard(partition)
            service.damaged.pop(partition, None)
            for topic in self._context.topics.inputs:
                with suppress(KeyError):
                    service.metrics.lag.remove(topic, str(partition))

    async def _run_once(self) -> None:
        service, connection, topics, partitions, new_bridge = self._context
        partition = self._partition
        self.engine = None
        await self._confirm_ownership(partition)
        started = time.monotonic()
        fencing = transactional(connection, f"{topics.group}-{partition}")
        async with fencing as producer, connection.consumer(max_partition_fetch_bytes=4 << 20) as consumer:
            state = await state_topic.read_state(connection, TopicPartition(topics.state, partition))
            if state.partitions not in (None, partitions):
                raise InputError(repartitioned(topics, state.partitions or 0, partitions))
            feed = Feed(consumer, topics.inputs, partition)
            has_earlier_events = bool(new_bridge or service.settings.history.journals)
            await feed.start(state.offsets, service.settings.accept_gap, may_start_late=has_earlier_events)
            processor = new_bridge() if new_bridge else await self._restore(state)
            journal_end = max(state.journal_end, self._journal.next_offset)
            committer = Committer(producer, topics, partition, partitions, journal_end, connection.partition_of)
            service.metrics.restore.observe(time.monotonic() - started)
            units = sum(map(bool, state.units.values()))
            _log.info("Took partition %d with %d units.", partition, units, extra={"partition": partition})
            committed = state.offsets or dict(feed.offsets)
            del state
            if self.engine:
                await self._rebuild(self.engine, committer, committed)
            await self._process(feed, processor, committer, committed)

    async def _restore(self, state: state_topic.State) -> Engine:
        service = self._service
        await self._journal.catch_up(state.journal_end)
        self._register = service.settings.register
        engine = Engine(service.settings, self._journal.store, needs_key=self._context.partitions > 1)
        engine.store.damaged |= state.damaged
        state.units |= dict.fromkeys(engine.store.damaged)
        service.note_damaged(self._partition, engine.store.damaged)
        await service.compute_partition(engine.restore, state.units)
        # The partition is marked as owned first, so that following the state topic cannot post over its units.
        service.fleet_view.owned.add(self._partition)
        service.fleet_view.post(self._partition, state.units)
        self.engine = engine
        return engine

    async def _rebuild(self, engine: Engine, committer: Committer, offsets: dict[str, int]) -> None:
        """Rebuild the outdated units.

        Each batch is committed, so that a worker that dies here leaves less to do for the partition's next owner.
        """
        total = len(engine.outdated)
        while engine.outdated:
            self._service.note_rebuild(self, len(engine.outdated), total)
            await self._service.compute_partition(engine.rebuild, self._batch_size.limit)
            outcome = await self._commit(engine, committer, offsets)
            self._service.fleet_view.post(self._partition, outcome.changed, {}, outcome.predictions)
        self._service.note_rebuild(self, 0, total)

    async def _process(self, feed: Feed, processor: Processor, committer: Committer, committed: dict[str, int]) -> None:
        service = self._service
        while committer.records_sent < _MOST_SENDS:
            if self._register is not service.settings.register:
                service.troubles[self] = f"partition {self._partition} is taking up a changed asset register"
                return
            if not self._failures or (committed == feed.offsets and not any(feed.lags.values())):
                service.troubles.pop(self, None)
            arrived = await self._gather(feed, processor)
            if feed.offsets != committed or (self.engine and await service.compute_partition(self.engine.refresh)):
                next_batch = time.monotonic() + _BETWEEN_COMMITS
                service.show(self._partition, await self._commit(processor, committer, feed.offsets), arrived)
                committed = dict(feed.offsets)
                if sum(feed.lags.values()) < _CATCH_UP_LAG:
                    await asyncio.sleep(next_batch - time.monotonic())
            self._journal.note_in_touch()
            for topic, lag in feed.lags.items():
                service.metrics.lag.labels(topic, str(self._partition)).set(lag)

    async def _gather(self, feed: Feed, processor: Processor) -> float:
        """Apply the waiting messages, up to the size of a batch.

        Return the time at which the oldest of them arrived.
        """
        deadline = time.monotonic() + _CATCH_UP_SECONDS
        arrived = time.time()
        while (room := self._batch_size.limit - processor.bytes_waiting) > 0:
            if messages := await feed.take(0.5, most_units=room // processor.bytes_per_unit + 1):
                arrived = min(arrived, messages[0].arrived)
                await self._service.compute_partition(processor.apply, messages)
            if sum(feed.lags.values()) <= _CATCH_UP_LAG or time.monotonic() > deadline:
                break
        return arrived

    async def _commit(self, processor: Processor, committer: Committer, offsets: dict[str, int]) -> Outcome:
        size = processor.bytes_waiting
        outcome = await self._service.compute_partition(processor.finish)
        started = time.monotonic()
        try:
            await _to_the_end(committer.commit(outcome, offsets))
        except TRANSIENT as error:
            self._service.metrics.commits.labels("failed").inc()
            # The broker ends a transaction that takes too long as well, and the producer then seems fenced.
            if isinstance(error, TimeoutError) or time.monotonic() - started > COMMIT_SECONDS / 2:
                self._batch_size.note_timeout(size)
            raise
        self._batch_size.note_commit(size, time.monotonic() - started)
        self._failures = 0
        if self.engine:
            await self._service.compute_partition(self._keep_journal, self.engine, committer.journal_end)
            self._service.note_damaged(self._partition, self.engine.store.damaged)
        return outcome

    def _keep_journal(self, engine: Engine, next_offset: int) -> None:
        with engine.lock:
            self._journal.commit(next_offset)


async def _to_the_end(work: Awaitable[None]) -> None:
    """Await a transaction.

    If the caller is cancelled, the transaction gets a few seconds to close, so that it does not hold up the readers of
    its topics.
    """
    task = asyncio.ensure_future(work)
    try:
        await asyncio.shield(task)
    except asyncio.CancelledError:
        with suppress(*TRANSIENT):
            await asyncio.wait_for(task, 5)
        raise
