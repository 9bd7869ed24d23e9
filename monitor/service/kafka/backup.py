"""This module copies a group's state and journal to an embedded store."""

from __future__ import annotations

from aiokafka import TopicPartition

from monitor.service.kafka import changelog, journal_topic, state_topic, topics
from monitor.service.kafka.connection import Connection
from monitor.service.kafka.positions import position_at
from monitor.service.sqlite import Placement, Store
from monitor.support.errors import InputError


async def save_group(connection: Connection, group: str, store: Store) -> None:
    """Save each partition as of one commit, while the workers go on, with its units and how far it has read."""
    names = topics.Topics(group)
    async with connection.admin() as admin:
        counts = await topics.partition_counts(admin, names.changelogs)
    if names.state not in counts:
        raise InputError(f"there is no topic {names.state}; is --group the service's?")
    placement = Placement(counts[names.state], {})
    positions = []
    for partition in range(placement.partitions):
        place = TopicPartition(names.journal, partition)
        start = None
        # The second round is short, so that compaction cannot overtake it.
        for _ in range(2):
            written = await changelog.end_offset(connection, place) if names.journal in counts else 0
            state = await state_topic.read_state(connection, TopicPartition(names.state, partition))
            # A restore of stored format 4 wrote a journal without saying where it ends.
            if end := state.journal_end or written:
                async for records in changelog.committed_records(connection, place, start, end):
                    store.journal.load((journal_topic.decode_key(r.key), r.value) for r in records if r.offset < end)
                start = end
        units = {unit: record for unit, record in state.units.items() if record}
        placement.of_units.update(dict.fromkeys([*units, *state.damaged], partition))
        store.save(units)
        store.mark_damaged(state.damaged)
        positions += [
            await position_at(connection, topic, partition, offset) for topic, offset in state.offsets.items()
        ]
    store.save_placement(placement)
    store.save_positions([*filter(None, positions)])
