"""This module reads and writes the compacted topic that backs each partition's local journal."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence
from typing import Any

from aiokafka import TopicPartition

from monitor.journal.store import JournalStore, Key
from monitor.service.kafka import changelog
from monitor.service.kafka.connection import Connection
from monitor.support.errors import StateError

_TRUSTED_FOR = 3600
"""A copy that is out of touch for more seconds than this may have missed deletions that compaction has removed."""


def encode_key(key: Key) -> bytes:
    """Return a record's key as it is written in the topic."""
    return f"{key.start!r}:{key.part}:{key.unit}".encode()


def decode_key(key: bytes) -> Key:
    """Read a key that `encode_key` wrote."""
    start, part, unit = key.decode().split(":", 2)
    return Key(unit, float(start), int(part))


class LocalJournal:
    """This class keeps one partition's journal in a temporary SQLite file.

    The file outlasts an error, so that a task that starts again needs no full restore.
    """

    def __init__(self, connection: Connection, place: TopicPartition) -> None:
        self._connection = connection
        self._place = place
        self.store = JournalStore(logs_changes=True)
        self.next_offset = 0
        """The store has committed the topic's records up to this offset."""
        self._in_touch_at = time.time()

    async def catch_up(self, expected_end: int = 0) -> None:
        """Drop the writes that Kafka never committed, and read the records that Kafka has beyond this copy."""
        end = await changelog.end_offset(self._connection, self._place)
        if end < expected_end:
            raise StateError(
                f"{self._place.topic}, partition {self._place.partition}, ends at offset {end}, but the state was"
                f" written with {expected_end}: the topic was deleted or made anew. Rebuild under a new --group"
            )
        if end < self.next_offset or time.time() - self._in_touch_at > _TRUSTED_FOR:
            self.discard()
        self.store.connection.rollback()
        self.store.changes.clear()
        async for records in changelog.committed_records(self._connection, self._place, self.next_offset or None, end):
            await asyncio.to_thread(self._load, records)
        self.note_in_touch()

    def discard(self) -> None:
        """Drop this copy, and start from nothing."""
        self.store = JournalStore(logs_changes=True)
        self.next_offset = 0

    def commit(self, next_offset: int | None) -> None:
        """Keep the store's writes, which Kafka now has."""
        self.store.connection.commit()
        self.next_offset = next_offset or self.next_offset

    def note_in_touch(self) -> None:
        """Note that the owner is still working on the partition."""
        self._in_touch_at = time.time()

    def _load(self, records: Sequence[Any]) -> None:
        try:
            keyed = [(decode_key(record.key or b""), record.value) for record in records]
        except ValueError:
            raise StateError(f"{self._place.topic} holds a record that is no journal's; use another --group") from None
        self.store.load(keyed)
        self.commit(records[-1].offset + 1 if records else None)
