"""This module finds the partition on which each unit's events arrive, so that a restore puts its history there."""

from __future__ import annotations

import logging
from collections.abc import Collection
from contextlib import suppress

from aiokafka import TopicPartition

from monitor.events import parse_event
from monitor.service.kafka import changelog
from monitor.service.kafka.connection import Connection, partition_by
from monitor.service.sqlite import Placement
from monitor.support.errors import EventError

_log = logging.getLogger(__name__)
_PARTITIONERS = ("murmur2", "crc32")
_RECENT_MESSAGES = 100_000
"""The search looks at this many of the last messages of each partition."""


async def place_units(
    connection: Connection, topic: str, partitions: int, units: Collection[str], saved: Placement | None
) -> dict[str, int]:
    """Return each unit's partition, by the best evidence that there is.

    In order of preference, the evidence is the input topic's recent messages, the user's --partitioner, the
    partition that the unit had when it was saved, and the partitioner that best explains where the other units are.
    """
    arriving = await _recent_partitions(connection, topic, partitions)
    known = {}
    if saved and saved.partitions == partitions and not connection.partitioner:
        is_borne_out = all(saved.of_units.get(unit, partition) == partition for unit, partition in arriving.items())
        known = saved.of_units if is_borne_out else {}
    known = known | arriving
    evidence = Placement(partitions, arriving) if arriving else saved
    partitioner = connection.partitioner or (_partitioner_behind(evidence) if evidence else _PARTITIONERS[0])
    unknown = [unit for unit in units if unit not in known]
    if unknown and partitions > 1:
        _log.info("Units with no recent events in %s are placed by the partitioner %s.", topic, partitioner)
    return {unit: partition_by(partitioner, unit.encode(), partitions) for unit in unknown} | known


def _partitioner_behind(placement: Placement) -> str:
    """Return the partitioner that puts the most units where they are."""

    def explained(partitioner: str) -> int:
        places = placement.of_units.items()
        return sum(partition_by(partitioner, unit.encode(), placement.partitions) == place for unit, place in places)

    return max(_PARTITIONERS, key=explained)


async def _recent_partitions(connection: Connection, topic: str, partitions: int) -> dict[str, int]:
    """Return the partition of the latest message of each unit that has sent one recently."""
    latest: dict[str, tuple[int, int]] = {}
    for partition in range(partitions if partitions > 1 else 0):
        place = TopicPartition(topic, partition)
        end = await changelog.end_offset(connection, place, "read_committed")
        async for records in changelog.committed_records(connection, place, max(end - _RECENT_MESSAGES, 0), end):
            for record in records:
                with suppress(EventError):
                    unit = parse_event(record.value or b"").unit
                    latest[unit] = max(latest.get(unit, (-1, 0)), (record.timestamp, partition))
    return {unit: partition for unit, (_, partition) in latest.items()}
