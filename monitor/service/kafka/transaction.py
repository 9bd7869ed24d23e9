"""Committing one batch: outputs, rejections, journal, state and offsets, all or none."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka import TopicPartition

from monitor.service.kafka import journal_topic, state_topic
from monitor.service.kafka.state_records import Codec
from monitor.service.kafka.topics import Topics
from monitor.service.messages import LARGEST_MESSAGE, Outcome

COMMIT_SECONDS = 30
_LONGEST_KEY = 4096
LARGEST_BATCH, _SMALLEST_BATCH = 32 << 20, 64 << 10
"""Bytes. aiokafka keeps one 128 KiB request in flight for a partition, so the largest takes 256 round trips."""


class BatchSize:
    """How many bytes a commit may have. It halves after a timeout, and grows back while commits are quick.

    >>> size = BatchSize()
    >>> size.note_timeout(attempted=8 << 20)
    >>> size.limit >> 20
    4
    """

    def __init__(self) -> None:
        self.limit = LARGEST_BATCH

    def note_timeout(self, attempted: int) -> None:
        """A commit of so many bytes did not end in time."""
        self.limit = max(min(self.limit, attempted) // 2, _SMALLEST_BATCH)

    def note_commit(self, size: int, seconds: float) -> None:
        """A commit of so many bytes took so long."""
        if size > self.limit / 2 and seconds < COMMIT_SECONDS / 8:
            self.limit = min(2 * self.limit, LARGEST_BATCH)


class Committer:
    """One partition's transactional producer."""

    def __init__(self, producer: Any, topics: Topics, partition: int, partitions: int, journal_end: int) -> None:
        self._producer, self._topics, self._partition, self._partitions = producer, topics, partition, partitions
        self.journal_end = journal_end
        """The offset after the last record that was sent to the journal's topic."""
        self.records_sent, self._codec = 0, Codec()

    async def commit(self, outcome: Outcome, offsets: Mapping[str, int]) -> None:
        """Raises what Kafka does, or `TimeoutError`."""
        producer, topics, partition = self._producer, self._topics, self._partition
        async with asyncio.timeout(COMMIT_SECONDS):
            await producer.begin_transaction()
            # 1. The journal and the state go to the partition that their input came from.
            journal = [
                await producer.send(topics.journal, value, journal_topic.encode_key(key), partition)
                for key, value in outcome.journal.items()
            ]
            others = [
                await producer.send(topics.state, value, key, partition)
                for key, value in state_topic.unit_records(outcome, self._codec)
            ]
            # 2. The outputs and the rejected messages.
            others += [await producer.send(topics.output, value, key) for key, value in outcome.outputs]
            others += await self._send_dead_letters(outcome)
            # 3. The offsets that the state covers. The group's are committed too, for lag tools.
            places = {TopicPartition(topic, partition): offset for topic, offset in offsets.items()}
            await producer.send_offsets_to_transaction(places, topics.group)
            if journal:
                self.journal_end = (await _delivered(journal))[-1].offset + 1
            position = state_topic.offsets_record(offsets, self._partitions, self.journal_end)
            others.append(await producer.send(topics.state, position, state_topic.OFFSETS_KEY, partition))
            await _delivered(others)
            await producer.commit_transaction()
        self.records_sent += len(journal) + len(others)

    async def _send_dead_letters(self, outcome: Outcome) -> list[Any]:
        sends = []
        for message, reason in outcome.rejections:
            origin = {
                "reason": reason,
                "topic": message.topic,
                "partition": self._partition,
                "offset": message.position,
            }
            headers = [(name, str(value).encode()) for name, value in origin.items()]
            content, key = message.content[: LARGEST_MESSAGE + 1], message.key and message.key[:_LONGEST_KEY]
            sends.append(await self._producer.send(self._topics.dead_letters, content, key, headers=headers))
        return sends


async def _delivered(sends: Iterable[Any]) -> list[Any]:
    """Await every send: aiokafka would commit even after one had failed."""
    results = await asyncio.gather(*sends, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results
