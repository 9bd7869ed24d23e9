"""A member of the consumer group. The group only says which partitions to work on; shards do their own reading."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor

from monitor.errors import InputError
from monitor.service.core import Service
from monitor.service.kafka import topics as setup
from monitor.service.kafka.connection import TRANSIENT, Connection
from monitor.service.kafka.shard import Job, Plant, Shard
from monitor.service.runner import first_of

_log = logging.getLogger(__name__)
_CHECK_EVERY = 2.0


class Worker(ConsumerRebalanceListener):  # type: ignore[misc]
    """Keeps one shard running for each partition that it is given."""

    def __init__(
        self,
        service: Service,
        connection: Connection,
        topics: setup.Topics,
        new_job: Callable[[int], Job],
        session_timeout: float = 10.0,
        accept_gap: bool = False,
    ) -> None:
        self._plant, self._session_timeout = Plant(service, connection, topics, 0, accept_gap, new_job), session_timeout
        self._member: Any = None
        self._assigned: set[int] = set()
        self._shards: dict[int, asyncio.Task[None]] = {}
        self.prepared = asyncio.Event()
        """Set once the topics exist."""

    async def run(self) -> None:
        """Work until cancelled, waiting out a cluster that is down."""
        service, connection = self._plant.service, self._plant.connection
        await service.warm_up()
        while True:
            try:
                await self._join()
            except TRANSIENT as error:
                if service.troubles.get("start") != (trouble := connection.explain(error)):
                    _log.warning("Waiting for %s", trouble)
                service.troubles["start"] = trouble
                await asyncio.sleep(1)

    def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        """Shards go on: most get their partitions back, and the next owner of any other fences them."""

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        """Only take note. No heartbeat goes out while this runs."""
        self._member.pause(*assigned)
        self._assigned = {place.partition for place in assigned}
        self._plant.service.troubles["start"] = "taking partitions"

    async def _join(self) -> None:
        service, connection, topics, *_ = self._plant
        async with connection.admin() as admin:
            self._plant = self._plant._replace(partitions=await setup.prepare(admin, topics))
            self.prepared.set()
            milliseconds = int(1000 * self._session_timeout)
            timing = {"session_timeout_ms": milliseconds, "heartbeat_interval_ms": milliseconds // 10}
            group = {"group_id": topics.group, "partition_assignment_strategy": [RangePartitionAssignor]}
            async with connection.consumer(**group, **timing, auto_offset_reset="latest") as self._member:
                try:
                    self._member.subscribe(list(topics.inputs), listener=self)
                    await first_of(self._follow_assignment(), self._watch_cluster(admin))
                finally:
                    service.troubles["start"], self._assigned = "leaving the group", set()
                    await self._adjust()

    async def _follow_assignment(self) -> None:
        while True:
            await self._member.getmany(timeout_ms=100)  # it has to poll to stay in the group
            await self._adjust()
            if self._plant.service.troubles.get("start") == "taking partitions":
                del self._plant.service.troubles["start"]
            for task in self._shards.values():
                if task.done():
                    task.result()

    async def _watch_cluster(self, admin: Any) -> None:
        """An idle consumer notices neither an outage nor new partitions."""
        service, connection, topics, partitions, *_ = self._plant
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
        leaving = [self._shards.pop(partition) for partition in self._shards.keys() - self._assigned]
        for task in leaving:
            task.cancel()
        await asyncio.gather(*leaving, return_exceptions=True)
        for partition in self._assigned - self._shards.keys():
            if partition < self._plant.partitions:
                self._shards[partition] = asyncio.create_task(Shard(self._plant, partition, self._confirm).run())

    async def _confirm(self, partition: int) -> None:
        """Commit the group's offset again. The broker refuses that from a member whose time has passed."""
        place = TopicPartition(self._plant.topics.inputs[0], partition)
        async with asyncio.timeout(30):
            await self._member.commit({place: await self._member.committed(place) or 0})
