"""The other workers' units and journals, so that any worker can answer for the whole fleet."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from contextlib import nullcontext

from aiokafka import TopicPartition

from monitor.errors import UnavailableError
from monitor.events import Time
from monitor.service import export
from monitor.service.core import Service
from monitor.service.kafka import topics as setup
from monitor.service.kafka.connection import TRANSIENT, Connection
from monitor.service.kafka.journal_topic import LocalJournal
from monitor.service.kafka.state_topic import State
from monitor.service.kafka.worker import Worker


async def journal_lines(
    service: Service, connection: Connection, topics: setup.Topics, worker: Worker, unit: str | None, since: Time | None
) -> AsyncIterator[bytes]:
    """The journal as JSON Lines. Another worker's partition is first read from Kafka into a temporary file."""
    view = service.board.view(unit) if unit else None
    for partition in [view.partition] if view else range(worker.partitions):
        if engine := worker.engine_of(partition):
            chunks = export.lines(service, engine.store, engine.lock, unit, since)
        else:
            copy = LocalJournal(connection, TopicPartition(topics.journal, partition))
            try:
                await copy.catch_up()
            except TRANSIENT as error:
                raise UnavailableError(connection.explain(error)) from None
            chunks = export.lines(service, copy.store, nullcontext(), unit, since)
        async for chunk in chunks:
            yield chunk


async def follow_others(
    service: Service, connection: Connection, topics: setup.Topics, prepared: asyncio.Event
) -> None:
    """Keep the board up to date with the partitions that other workers own, from the state topic."""
    await prepared.wait()
    while True:
        try:
            async with connection.admin() as admin:
                count = (await setup.partition_counts(admin, [topics.state])).get(topics.state, 0)
            async with connection.consumer(auto_offset_reset="earliest") as consumer:
                places = [TopicPartition(topics.state, partition) for partition in range(count)]
                consumer.assign(places)
                while True:
                    consumer.resume(*places)
                    consumer.pause(*(place for place in places if place.partition in service.board.owned))
                    for place, records in (await consumer.getmany(timeout_ms=500, max_records=2000)).items():
                        (state := State()).read(records)
                        if place.partition not in service.board.owned:
                            service.board.post(place.partition, state.units)
                        await asyncio.sleep(0)
        except TRANSIENT:
            await asyncio.sleep(2)
