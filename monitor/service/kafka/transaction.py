"""This module commits one batch's outputs, rejections, journal, state and offsets, either all or none."""

from __future__ import annotations

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from monitor.service.kafka import journal_topic, state_topic
from monitor.service.kafka.connection import Connection
from monitor.service.kafka.pieces import in_pieces
from monitor.service.kafka.state_records import Codec
from monitor.service.kafka.topics import Topics
from monitor.service.messages import Outcome, Rejection
from monitor.support.limits import LARGEST_MESSAGE

COMMIT_SECONDS = 30
_LONGEST_KEY = 4096
_SMALLEST_BATCH = 64 << 10
LARGEST_BATCH = 32 << 20
"""aiokafka keeps one 128 KiB request in flight for a partition, so this many bytes take 256 round trips."""


_Record = tuple[Any, ...]
"""A record has a key, a value, and perhaps headers."""


class _Sent(NamedTuple):
    delivery: Awaitable[Any]
    """The delivery gives the first record's offset."""
    records: int


def transactional(connection: Connection, name: str) -> Any:
    """Return a context with a transactional producer. Starting it fences any earlier producer of this name."""
    return connection.producer(transactional_id=name, transaction_timeout_ms=1000 * COMMIT_SECONDS)


class BatchSize:
    """This class limits the bytes of a commit.

    The limit halves after a timeout, and grows back while commits are quick.

    >>> size = BatchSize()
    >>> size.note_timeout(attempted=8 << 20)
    >>> size.limit >> 20
    4
    """

    def __init__(self) -> None:
        self.limit = LARGEST_BATCH

    def note_timeout(self, attempted: int) -> None:
        """Note that a commit of this many bytes did not end in time."""
        self.limit = max(min(self.limit, attempted) // 2, _SMALLEST_BATCH)

    def note_commit(self, size: int, seconds: float) -> None:
        """Note that a commit of this many bytes took this long."""
        if size > self.limit / 2 and seconds < COMMIT_SECONDS / 8:
            self.limit = min(2 * self.limit, LARGEST_BATCH)


class Committer:
    """A committer commits one partition's batches through its transactional producer."""

    def __init__(
        self,
        producer: Any,
        topics: Topics,
        partition: int,
        partitions: int,
        journal_end: int,
        partition_of: Callable[[bytes, int], int],
    ) -> None:
        self._partition_of = partition_of
        self._producer = producer
        self._topics = topics
        self._partition = partition
        self._partitions = partitions
        self.journal_end = journal_end
        """This is the offset after the last record that was sent to the journal's topic."""
        self.records_sent = 0
        self._codec = Codec()

    async def commit(self, outcome: Outcome, offsets: Mapping[str, int]) -> None:
        """Write a batch's outcome and offsets in one transaction. Raise Kafka's own error, or `TimeoutError`."""
        producer = self._producer
        topics = self._topics
        partition = self._partition
        async with asyncio.timeout(COMMIT_SECONDS):
            await producer.begin_transaction()
            # 1. The journal and the state go to the partition that their input came from.
            blocks = [(journal_topic.encode_key(key), value) for key, value in outcome.journal.items()]
            journal = await self._send(topics.journal, partition, in_pieces(blocks))
            states = state_topic.unit_records(outcome, self._codec)
            others = await self._send(topics.state, partition, in_pieces(states))
            # 2. The outputs and the rejected messages go to their topics.
            others += await self._send_by_key(topics.output, outcome.outputs)
            others += await self._send_by_key(topics.dead_letters, [*map(self._dead_letter, outcome.rejections)])
            # 3. The offsets that the state covers are saved. The group's offsets are committed too, for lag tools.
            places = {TopicPartition(topic, partition): offset for topic, offset in offsets.items()}
            await producer.send_offsets_to_transaction(places, topics.group)
            if journal:
                self.journal_end = (await _delivered(journal))[-1].offset + journal[-1].records
            position = state_topic.offsets_record(offsets, self._partitions, self.journal_end)
            others += await self._send(topics.state, partition, [(state_topic.OFFSETS_KEY, position)])
            await _delivered(others)
            await producer.commit_transaction()
        self.records_sent += sum(sent.records for sent in (*journal, *others))

    async def _send(self, topic: str, partition: int, records: Iterable[_Record]) -> list[_Sent]:
        """Send records in whole batches, which cost a tenth of what the producer's `send` does for each record."""
        batches = [self._producer.create_batch()]
        now = int(1000 * time.time())
        for key, value, *headers in records:
            while not batches[-1].append(key=key, value=value, timestamp=now, headers=headers[0] if headers else []):
                batches.append(self._producer.create_batch())
        return [
            _Sent(await self._producer.send_batch(batch, topic, partition=partition), count)
            for batch in batches
            if (count := batch.record_count())
        ]

    async def _send_by_key(self, topic: str, records: Sequence[_Record]) -> list[_Sent]:
        count = len(await self._producer.partitions_for(topic)) if records else 0
        by_partition = defaultdict(list)
        for record in records:
            by_partition[self._partition_of(record[0] or b"", count)].append(record)
        return [sent for place, batch in by_partition.items() for sent in await self._send(topic, place, batch)]

    def _dead_letter(self, rejection: Rejection) -> _Record:
        message, reason = rejection
        headers = [
            ("reason", reason.encode()),
            ("topic", str(message.topic).encode()),
            ("partition", b"%d" % self._partition),
            ("offset", b"%d" % message.position),
        ]
        return message.key and message.key[:_LONGEST_KEY], message.content[: LARGEST_MESSAGE + 1], headers


async def _delivered(sends: Iterable[_Sent]) -> list[Any]:
    """Await every send and raise the first error, since aiokafka would commit even after a send had failed."""
    results = await asyncio.gather(*(sent.delivery for sent in sends), return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results
