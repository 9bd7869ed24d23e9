"""Copying a group's state and journal to an embedded store, and back."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable
from itertools import islice
from typing import Any

from aiokafka import TopicPartition

from monitor.service.kafka import changelog, journal_topic, state_topic, topics
from monitor.service.kafka.connection import Connection
from monitor.service.kafka.state_records import Codec
from monitor.service.messages import Outcome
from monitor.service.sqlite import Store
from monitor.support.errors import InputError

_IN_FLIGHT = 2000


async def save_group(connection: Connection, group: str, store: Store) -> None:
    """Each partition is taken as of one commit, while the workers go on."""
    names = topics.Topics(group, [], "", "")
    async with connection.admin() as admin:
        counts = await topics.partition_counts(admin, names.changelogs)
    if names.state not in counts:
        raise InputError(f"there is no topic {names.state}; is --group the service's?")
    for partition in range(counts[names.state]):
        start = None
        for _ in range(2):  # the second round is short, so that compaction cannot overtake it
            state = await state_topic.read_state(connection, TopicPartition(names.state, partition))
            place, end = TopicPartition(names.journal, partition), state.journal_end
            if end:
                async for records in changelog.committed_records(connection, place, start, end):
                    store.journal.load((journal_topic.decode_key(r.key), r.value) for r in records if r.offset < end)
                start = end
        store.journal.damaged |= state.damaged
        store.save({unit: record for unit, record in state.units.items() if record})


async def fill_group(connection: Connection, names: topics.Topics, store: Store) -> None:
    """Each unit goes to the partition that its events go to.

    No offsets are written: the input is read from its start.
    """
    async with connection.admin() as admin:
        partitions = await topics.prepare(admin, names)
    for place in (TopicPartition(name, number) for name in names.changelogs for number in range(partitions)):
        if await changelog.end_offset(connection, place):
            raise InputError(f"{place.topic} is not empty; restore under a new --group")
    units = store.load()
    async with connection.producer() as producer:
        journal = (
            (key.unit, journal_topic.encode_key(key), value)
            for key, value in store.journal.records()
            if key.unit in units
        )
        await _send(producer, connection, names.journal, partitions, journal)
        records = zip(units, state_topic.unit_records(Outcome(changed=units), Codec()), strict=True)
        await _send(producer, connection, names.state, partitions, ((unit, *record) for unit, record in records))


async def _send(
    producer: Any,
    connection: Connection,
    topic: str,
    partitions: int,
    records: Iterable[tuple[str, bytes, bytes | None]],
) -> None:
    remaining = iter(records)
    while batch := list(islice(remaining, _IN_FLIGHT)):
        sends = [
            await producer.send(topic, value, key, connection.partition_of(unit.encode(), partitions))
            for unit, key, value in batch
        ]
        await asyncio.gather(*sends)
