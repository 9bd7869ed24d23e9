"""This module fills a new group's state and journal from a backup, either wholly or not at all.

A first transaction marks every partition as being restored, and no worker serves a partition with that mark. A last
transaction lifts the marks. A restore that was cut off in between is simply run again.
"""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from aiokafka import TopicPartition

from monitor.service.kafka import changelog, journal_topic, state_topic, topics
from monitor.service.kafka.connection import Connection
from monitor.service.kafka.pieces import Record, in_pieces
from monitor.service.kafka.placing import place_units
from monitor.service.kafka.positions import still_hold
from monitor.service.kafka.state_records import Codec
from monitor.service.kafka.transaction import COMMIT_SECONDS, transactional
from monitor.service.messages import Outcome
from monitor.service.sqlite import Position, Store
from monitor.support.errors import InputError

_IN_FLIGHT = 2000
_Placed = tuple[int, Record]


async def fill_group(connection: Connection, names: topics.Topics, store: Store) -> None:
    """Put each unit on the partition where its events arrive, and say where to go on in each input topic."""
    async with connection.admin() as admin:
        partitions = await topics.prepare(admin, names)
    units = store.load()
    damaged = store.journal.damaged
    saved = store.placement()
    # Starting this producer ends the open transaction of a restore that was killed, and fences one that still runs.
    async with transactional(connection, f"{names.group}-restore") as marking, connection.producer() as producer:
        await _check_unused(connection, names, partitions)
        await _mark(marking, names, [state_topic.RESTORING] * partitions)
        for partition in range(partitions):
            async with transactional(connection, f"{names.group}-{partition}"):
                # A worker that was started too soon is now fenced, and finds the mark.
                pass
        places = await place_units(connection, names.inputs[0], partitions, [*units, *damaged], saved)
        for topic in names.changelogs:
            await _send(producer, topic, await _tombstones(connection, topic, partitions))
        journal = (
            (places[key.unit], (journal_topic.encode_key(key), value))
            for key, value in store.journal.records()
            if key.unit in units
        )
        await _send(producer, names.journal, journal)
        await _send(producer, names.state, _state_records(units, damaged, places))
        ends = [await changelog.end_offset(connection, TopicPartition(names.journal, p)) for p in range(partitions)]
        read = await still_hold(connection, store.positions()) if saved and saved.partitions == partitions else []
        offsets = [
            {position.topic: position.offset for position in read if position.partition == p} for p in range(partitions)
        ]
        values = [state_topic.offsets_record(offsets[p], partitions, ends[p]) for p in range(partitions)]
        await _mark(marking, names, values, read)


async def _check_unused(connection: Connection, names: topics.Topics, partitions: int) -> None:
    """Refuse a group that holds anything but an unfinished restore."""
    for partition in range(partitions):
        keys = await _last_values(connection, TopicPartition(names.state, partition))
        if keys and keys.get(state_topic.OFFSETS_KEY) != state_topic.RESTORING:
            raise InputError(f"{names.state} is not empty; restore under a new --group")
        if not keys and await _last_values(connection, TopicPartition(names.journal, partition)):
            raise InputError(f"{names.journal} is not empty; restore under a new --group")


async def _last_values(connection: Connection, place: TopicPartition) -> dict[bytes, bytes]:
    """Return the keys that a partition holds. Only the value of the state's offsets is kept."""
    values: dict[bytes, bytes] = {}
    async for records in changelog.committed_records(connection, place):
        for record in records:
            values.pop(record.key, None)
            if record.value:
                values[record.key] = record.value if record.key == state_topic.OFFSETS_KEY else b""
    return values


async def _tombstones(connection: Connection, topic: str, partitions: int) -> list[_Placed]:
    """Return the records that delete what an unfinished restore has left, perhaps from another backup."""
    return [
        (partition, (key, None))
        for partition in range(partitions)
        for key in await _last_values(connection, TopicPartition(topic, partition))
        if key != state_topic.OFFSETS_KEY
    ]


def _state_records(units: Mapping[str, Any], damaged: Iterable[str], places: Mapping[str, int]) -> Iterator[_Placed]:
    """Yield each unit's record. A damaged unit stays marked, or its next event would start it with no past."""
    codec = Codec()
    for unit, record in units.items():
        yield from ((places[unit], entry) for entry in state_topic.unit_records(Outcome(changed={unit: record}), codec))
    yield from ((places[unit], state_topic.damaged_record(unit, codec)) for unit in damaged)


async def _mark(producer: Any, names: topics.Topics, values: list[bytes], read: Sequence[Position] = ()) -> None:
    """Write each partition's value under the state topic's key for offsets, in one transaction."""
    async with asyncio.timeout(COMMIT_SECONDS), producer.transaction():
        await _send(producer, names.state, enumerate((state_topic.OFFSETS_KEY, value) for value in values))
        # The group's offsets are committed for tools that show its lag.
        if read:
            offsets = {TopicPartition(position.topic, position.partition): position.offset for position in read}
            await producer.send_offsets_to_transaction(offsets, names.group)


async def _send(producer: Any, topic: str, records: Iterable[_Placed]) -> None:
    remaining = ((partition, piece) for partition, record in records for piece in in_pieces([record]))
    while batch := list(islice(remaining, _IN_FLIGHT)):
        sends = [await producer.send(topic, value, key, partition) for partition, (key, value) in batch]
        await asyncio.gather(*sends)
