"""This module reads one partition of every input topic. Nothing is fetched until it is asked for."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from monitor.service.kafka import merge
from monitor.service.messages import Message
from monitor.support.errors import ServiceError

_log = logging.getLogger(__name__)
_MOST_HELD = 200_000


class Feed:
    """A feed reads the messages of one partition.

    `offsets` says where to resume, once everything that `take` has returned is dealt with.
    """

    def __init__(self, consumer: Any, topics: Sequence[str], partition: int) -> None:
        self._consumer = consumer
        self._places = [TopicPartition(topic, partition) for topic in topics]
        self._queues: dict[TopicPartition, list[merge.Timed]] = {place: [] for place in self._places}
        self.offsets: dict[str, int] = {}
        self._ends: dict[TopicPartition, int] = {}

    @property
    def lags(self) -> dict[str, int]:
        """Return, for each topic, how many offsets are known to lie beyond `offsets`."""
        ends = {
            place.topic: max(self._consumer.last_stable_offset(place) or 0, self._ends.get(place, 0))
            for place in self._places
        }
        return {topic: max(end - self.offsets[topic], 0) for topic, end in ends.items()}

    async def start(self, offsets: Mapping[str, int], accept_gap: bool = False, may_start_late: bool = True) -> None:
        """Seek to these offsets. A topic with no offset is read from its beginning, which retention may have moved."""
        self._consumer.assign(self._places)
        firsts = await self._consumer.beginning_offsets(self._places)
        self._ends = await self._consumer.end_offsets(self._places)
        for place in self._places:
            first = firsts[place]
            offset = offsets.get(place.topic, first)
            if first and place.topic not in offsets:
                _report_late_start(place, first, may_start_late or accept_gap)
            if not first <= offset <= self._ends[place]:
                gap = (
                    f"{place.topic}, partition {place.partition}:"
                    f" the stored offset {offset} is outside {first} to {self._ends[place]}"
                )
                if not accept_gap:
                    raise ServiceError(
                        f"{gap}, so events were deleted unread or the topic was made anew. To go on without them,"
                        " start once with --accept-gap; or rebuild from a recording under a new --group"
                    )
                _log.error("%s. Going on from %d, as --accept-gap allows.", gap, first)
                offset = first
            self._consumer.seek(place, offset)
            self.offsets[place.topic] = offset

    async def take(self, wait: float, most_units: int = _MOST_HELD) -> list[Message]:
        """Return the next messages, of at most `most_units` units, after waiting up to `wait` seconds for the first."""
        try:
            return await (self._take_one if len(self._places) == 1 else self._take_merged)(wait, most_units)
        except OffsetOutOfRangeError:
            # When the task begins again, `start` reports what was lost.
            raise ConnectionError("the next offset is gone") from None

    async def _take_one(self, wait: float, most: int) -> list[Message]:
        (place,) = self._places
        messages = _messages((await self._consumer.getmany(timeout_ms=1000 * wait, max_records=most)).get(place, ()))
        self.offsets[place.topic] = await self._consumer.position(place)
        return messages

    async def _take_merged(self, wait: float, most_units: int) -> list[Message]:
        """Read every topic up to where it ends now, so that a slow fetch cannot put events out of time order."""
        queues = self._queues
        await self._fetch(self._places, wait if not any(queues.values()) else 0)
        if any(queues.values()):
            self._ends = await self._consumer.end_offsets(self._places)
        async with asyncio.timeout(60):
            while wanted := [place for place in await self._lagging() if len(queues[place]) < _MOST_HELD]:
                await self._fetch(wanted, 0.2)
        lagging = await self._lagging()
        known = [
            [item for item in queue if item.message.position < self._ends[place]] for place, queue in queues.items()
        ]
        counts = merge.safe_counts(known, [place in lagging for place in queues], most_units)
        for (place, queue), count in zip(queues.items(), counts, strict=True):
            del queue[:count]
            self.offsets[place.topic] = queue[0].message.position if queue else await self._consumer.position(place)
        return merge.merged([items[:count] for items, count in zip(known, counts, strict=True)])

    async def _lagging(self) -> list[TopicPartition]:
        return [place for place in self._places if await self._consumer.position(place) < self._ends[place]]

    async def _fetch(self, places: Sequence[TopicPartition], wait: float) -> None:
        roomy = [place for place in places if len(self._queues[place]) < _MOST_HELD]
        for place, records in (await self._consumer.getmany(*roomy, timeout_ms=1000 * wait) if roomy else {}).items():
            self._queues[place] += map(merge.timed, _messages(records))


def _report_late_start(place: TopicPartition, first: int, is_allowed: bool) -> None:
    late = f"{place.topic}, partition {place.partition}, begins at offset {first}: earlier messages have been deleted"
    if not is_allowed:
        raise ServiceError(
            f"{late}, so units would be learned from only the end of their lives. Give the older events as --history,"
            " or start once with --accept-gap to go on without them"
        )
    _log.warning("%s. Starting there.", late)


def _messages(records: Sequence[Any]) -> list[Message]:
    # This call is several times quicker than a named tuple's own constructor.
    make = tuple.__new__
    # The present time stands in for a timestamp that a record lacks.
    now = time.time()
    return [
        make(Message, (r.value or b"", r.offset, r.topic, r.key, r.timestamp / 1000 if r.timestamp > 0 else now))
        for r in records
    ]
