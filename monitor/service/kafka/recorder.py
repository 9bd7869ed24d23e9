"""This module saves a range of the input topics as a recording."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from aiokafka import TopicPartition

from monitor.service.kafka.connection import Connection
from monitor.service.kafka.feed import Feed
from monitor.service.kafka.topics import partition_counts, require


async def record(
    connection: Connection,
    topics: Sequence[str],
    since: datetime | None,
    until: datetime | None,
    write: Callable[[str], object],
) -> int:
    """Write each committed message as a line, in the order in which the service takes them. Return their number."""
    async with connection.admin() as admin:
        counts = await partition_counts(admin, topics)
        await require(admin, [topic for topic in topics if topic not in counts])
    written = 0
    for partition in range(max(counts[topic] for topic in topics)):
        places = [TopicPartition(topic, partition) for topic in topics if partition < counts[topic]]
        async with connection.consumer() as consumer:
            feed = Feed(consumer, [place.topic for place in places], partition)
            await feed.start({})
            ends = {place.topic: end for place, end in (await consumer.end_offsets(places)).items()}

            if since:
                await feed.start(await _offsets_at(consumer, places, since, ends))
            stops = await _offsets_at(consumer, places, until, ends) if until else ends
            while any(feed.offsets[topic] < stop for topic, stop in stops.items()):
                for message in await feed.take(0.2):
                    if message.position < stops[message.topic or ""]:
                        text = message.content.decode(errors="backslashreplace")
                        write(text.replace("\n", " ").replace("\r", " ") + "\n")
                        written += 1
    return written


async def _offsets_at(
    consumer: Any, places: Sequence[TopicPartition], time: datetime, ends: dict[str, int]
) -> dict[str, int]:
    hits = await consumer.offsets_for_times(dict.fromkeys(places, int(1000 * time.timestamp())))
    return {
        place.topic: min(hit.offset, ends[place.topic]) if hit else ends[place.topic] for place, hit in hits.items()
    }
