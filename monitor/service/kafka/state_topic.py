"""This module reads and writes the compacted topic that holds each partition's units and their input offsets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson
from aiokafka import TopicPartition

from monitor.service.kafka import changelog
from monitor.service.kafka.connection import Connection
from monitor.service.kafka.state_records import Codec
from monitor.service.messages import Outcome
from monitor.service.stored import Stored, Update
from monitor.support.errors import DamageError, StateError

FORMAT = 2
"""This is the format of the value under OFFSETS_KEY. Format 1 had no mark for a restore that is under way."""
OFFSETS_KEY = b"offsets"
UNIT_PREFIX = b"unit:"
UPDATE_PREFIX = b"update:"
RESTORING = orjson.dumps({"format": FORMAT, "partitions": None, "offsets": {}, "restoring": True})
"""This value under OFFSETS_KEY marks a restore as begun and not finished."""


@dataclass
class State:
    """A state holds the units and offsets that result from reading some records of one partition."""

    units: dict[str, Stored | None] = field(default_factory=dict)
    updates: dict[str, Update] = field(default_factory=dict)
    """These updates came after their units' records."""
    damaged: set[str] = field(default_factory=set)
    offsets: dict[str, int] = field(default_factory=dict)
    partitions: int | None = None
    journal_end: int = 0
    """This is how far the journal's topic reached when the offsets were written."""
    is_being_restored: bool = False

    def read(self, records: Iterable[Any]) -> None:
        """Take in records, the oldest first."""
        codec = Codec()
        for record in records:
            if record.key == OFFSETS_KEY:
                content = orjson.loads(record.value)
                if content["format"] > FORMAT:
                    raise StateError(
                        f"{record.topic} has format {content['format']}; upgrade condition-monitor to read it"
                    )
                self.offsets = content["offsets"]
                self.partitions = content["partitions"]
                self.is_being_restored = content.get("restoring", False)
                self.journal_end = content.get("journal_end", 0)
            elif (record.key or b"").startswith(UNIT_PREFIX):
                name = record.key.removeprefix(UNIT_PREFIX).decode()
                self.damaged.discard(name)
                try:
                    self.units[name] = Stored.from_bytes(name, codec.unpack(record.value)) if record.value else None
                except DamageError:
                    self.units[name] = None
                    self.damaged.add(name)
                self.updates.pop(name, None)
            elif (record.key or b"").startswith(UPDATE_PREFIX):
                if record.value:
                    update = Update.from_bytes(codec.unpack(record.value))
                    self.updates[record.key.removeprefix(UPDATE_PREFIX).decode()] = update
            else:
                raise StateError(
                    f"{record.topic} holds a record that is not state, at offset {record.offset}; use another --group"
                )


def unit_records(outcome: Outcome, codec: Codec) -> list[tuple[bytes, bytes | None]]:
    """Return the keys and values for the units that a batch has changed."""
    deleted = [unit.encode() for unit, record in outcome.changed.items() if record is None]
    contents = {UNIT_PREFIX + unit.encode(): record.to_bytes() for unit, record in outcome.changed.items() if record}
    contents |= {UPDATE_PREFIX + unit.encode(): update.to_bytes() for unit, update in outcome.updated.items()}
    return [
        *((prefix + unit, None) for unit in deleted for prefix in (UPDATE_PREFIX, UNIT_PREFIX)),
        *zip(contents, codec.pack([*contents.values()]), strict=True),
    ]


def damaged_record(unit: str, codec: Codec) -> tuple[bytes, bytes]:
    """Return the key and value of a record which says that a unit exists but cannot be read."""
    return UNIT_PREFIX + unit.encode(), codec.pack([b"damaged"])[0]


def offsets_record(offsets: Mapping[str, int], partitions: int, journal_end: int) -> bytes:
    """Return the value under OFFSETS_KEY."""
    return orjson.dumps({"format": FORMAT, "partitions": partitions, "offsets": offsets, "journal_end": journal_end})


async def read_state(connection: Connection, place: TopicPartition) -> State:
    """Return all that has been committed, once the last owner is fenced, with the updates worked into the units."""
    state = State()
    async for records in changelog.committed_records(connection, place):
        state.read(records)
    if state.is_being_restored:
        raise StateError(
            f"a restore into {place.topic} has not finished, so the group has only some of its units."
            " Wait for it; or, if it was cut off, run monitor restore again"
        )
    while state.updates:
        name, update = state.updates.popitem()
        if record := state.units.get(name):
            state.units[name] = record.updated(update)
    return state
