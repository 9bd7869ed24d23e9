"""This module follows the other workers' units and journals, so that any worker can answer for the whole fleet."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from contextlib import nullcontext

from aiokafka import TopicPartition

from monitor.service import export
from monitor.service.core import Service
from monitor.service.kafka import topics as setup
from monitor.service.kafka.connection import TRANSIENT, Connection
from monitor.service.kafka.journal_topic import LocalJournal
from monitor.service.kafka.pieces import Assembler
from monitor.service.kafka.state_topic import State
from monitor.service.kafka.worker import Worker
from monitor.support.errors import UnavailableError
from monitor.support.times import Time

_COPIES_KEPT = 4


class Journals:
    """This class reads the journal of any partition.

    Another worker's journal is copied from Kafka into a temporary file. The last few copies are kept, and only have
    to catch up.
    """

    def __init__(self, service: Service, connection: Connection, topics: setup.Topics, worker: Worker) -> None:
        self._service = service
        self._connection = connection
        self._topics = topics
        self._worker = worker
        self._idle_copies: dict[int, LocalJournal] = {}

    async def lines(self, unit: str | None, since: Time | None) -> AsyncIterator[bytes]:
        """Yield the journal as JSON Lines."""
        known = self._service.fleet_view.partition_of(unit) if unit else None
        for partition in range(self._worker.partitions) if known is None else [known]:
            if engine := self._worker.engine_of(partition):
                async for chunk in export.lines(self._service, engine.store, engine.lock, unit, since):
                    yield chunk
                continue
            place = TopicPartition(self._topics.journal, partition)
            copy = self._idle_copies.pop(partition, None) or LocalJournal(self._connection, place)
            try:
                await copy.catch_up()
            except TRANSIENT as error:
                raise UnavailableError(self._connection.explain(error)) from None
            async for chunk in export.lines(self._service, copy.store, nullcontext(), unit, since):
                yield chunk
            self._idle_copies = dict([*self._idle_copies.items(), (partition, copy)][-_COPIES_KEPT:])


async def follow_others(
    service: Service, connection: Connection, topics: setup.Topics, prepared: asyncio.Event
) -> None:
    """Keep the fleet view up to date with the partitions that other workers own, from the state topic."""
    await prepared.wait()
    while True:
        try:
            count = await setup.partitions_of(connection, topics.state)
            async with connection.consumer(auto_offset_reset="earliest") as consumer:
                places = [TopicPartition(topics.state, partition) for partition in range(count)]
                assemblers = {place: Assembler() for place in places}
                consumer.assign(places)
                while True:
                    consumer.resume(*places)
                    consumer.pause(*(place for place in places if place.partition in service.fleet_view.owned))
                    for place, records in (await consumer.getmany(timeout_ms=500, max_records=2000)).items():
                        state = State()
                        state.read(assemblers[place].whole(records))
                        if place.partition not in service.fleet_view.owned:
                            service.fleet_view.post(place.partition, state.units, state.updates)
                        await asyncio.sleep(0)
        except TRANSIENT:
            await asyncio.sleep(2)
