"""A worker is a member of the consumer group. The group only assigns partitions, and each task does its own reading."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor

from monitor.service.bridge import Bridge
from monitor.service.core import Service
from monitor.service.engine import Engine
from monitor.service.kafka import topics as setup
from monitor.service.kafka.connection import REFUSED, TRANSIENT, Connection
from monitor.service.kafka.task import Task, WorkerContext
from monitor.service.runner import first_of
from monitor.support.errors import InputError, ServiceError

_log = logging.getLogger(__name__)
_CHECK_EVERY = 2.0
_LARGEST_PREDICTION = 384 << 10
"""A new unit's prediction may have this many bytes. That leaves room in one message for its orders and doubts."""


class Worker(ConsumerRebalanceListener):  # type: ignore[misc]
    """A worker keeps one task running for each partition that it is given."""

    def __init__(
        self,
        service: Service,
        connection: Connection,
        topics: setup.Topics,
        session_timeout: float = 10.0,
        new_bridge: Callable[[], Bridge] | None = None,
    ) -> None:
        self._context = WorkerContext(service, connection, topics, 0, new_bridge)
        self._session_timeout = session_timeout
        self._member: Any = None
        self._assigned: set[int] = set()
        self._running: dict[int, asyncio.Task[None]] = {}
        self._tasks: dict[int, Task] = {}
        self.prepared = asyncio.Event()
        """This event is set once the topics exist."""

    async def run(self) -> None:
        """Work until cancelled, waiting out a cluster that is down."""
        service = self._context.service
        connection = self._context.connection
        await service.warm_up()
        for name, size in service.prediction_bytes.items():
            if size > _LARGEST_PREDICTION:
                raise InputError(
                    f"a prediction of the model {name!r} takes {size:,} bytes, and on Kafka it may take"
                    f" {_LARGEST_PREDICTION:,}; split the machine into several units"
                )
        while True:
            try:
                await self._join()
            except REFUSED as error:
                raise ServiceError(connection.explain(error)) from None
            except TRANSIENT as error:
                if service.troubles.get("start") != (trouble := connection.explain(error)):
                    _log.warning("Waiting for %s", trouble)
                service.troubles["start"] = trouble
                await asyncio.sleep(1)

    @property
    def partitions(self) -> int:
        """Return the number of the input topics' partitions, or 0 until it is known."""
        return self._context.partitions

    def engine_of(self, partition: int) -> Engine | None:
        """Return the engine of a partition, if this worker is working on it."""
        return self._tasks[partition].engine if partition in self._tasks else None

    def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        """Let the tasks go on. Most partitions come back, and the next owner of any other partition fences its task."""

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        """Only take note of the partitions, since no heartbeat goes out while this runs."""
        self._member.pause(*assigned)
        self._assigned = {place.partition for place in assigned}
        self._context.service.troubles["start"] = "taking partitions"

    async def _join(self) -> None:
        service, connection, topics, *_ = self._context
        async with connection.admin() as admin:
            self._context = self._context._replace(partitions=await setup.prepare(admin, topics))
            self.prepared.set()
            milliseconds = int(1000 * self._session_timeout)
            timing = {"session_timeout_ms": milliseconds, "heartbeat_interval_ms": milliseconds // 10}
            group = {"group_id": topics.group, "partition_assignment_strategy": [RangePartitionAssignor]}
            async with connection.consumer(**group, **timing, auto_offset_reset="latest") as self._member:
                try:
                    self._member.subscribe(list(topics.inputs), listener=self)
                    await first_of(self._follow_assignment(), self._watch_cluster(admin))
                finally:
                    service.troubles["start"] = "leaving the group"
                    self._assigned = set()
                    await self._adjust()

    async def _follow_assignment(self) -> None:
        while True:
            # A member has to poll to stay in the group.
            await self._member.getmany(timeout_ms=100)
            await self._adjust()
            if self._context.service.troubles.get("start") == "taking partitions":
                del self._context.service.troubles["start"]
            for task in self._running.values():
                if task.done():
                    task.result()

    async def _watch_cluster(self, admin: Any) -> None:
        """Look out for an outage and for new partitions, since an idle consumer notices neither."""
        service, connection, topics, partitions, *_ = self._context
        while True:
            await asyncio.sleep(_CHECK_EVERY)
            try:
                counts = await asyncio.wait_for(setup.partition_counts(admin, topics.inputs), 2 * _CHECK_EVERY)
            except TRANSIENT as error:
                service.troubles["cluster"] = connection.explain(error)
                continue
            service.troubles.pop("cluster", None)
            if changed := [count for count in counts.values() if count != partitions]:
                raise InputError(setup.repartitioned(topics, partitions, changed[0]))

    async def _adjust(self) -> None:
        leaving = [self._running.pop(partition) for partition in self._running.keys() - self._assigned]
        self._tasks = {partition: self._tasks[partition] for partition in self._running}
        for task in leaving:
            task.cancel()
        await asyncio.gather(*leaving, return_exceptions=True)
        for partition in self._assigned - self._running.keys():
            if partition < self._context.partitions:
                self._tasks[partition] = Task(self._context, partition, self._confirm)
                self._running[partition] = asyncio.create_task(self._tasks[partition].run())

    async def _confirm(self, partition: int) -> None:
        """Commit the group's offset again. The broker refuses that from a member whose time has passed."""
        place = TopicPartition(self._context.topics.inputs[0], partition)
        async with asyncio.timeout(30):
            await self._member.commit({place: await self._member.committed(place) or 0})
