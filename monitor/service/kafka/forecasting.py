"""The service's job on Kafka: events in, predictions out; and a view of the other workers' units."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence

from aiokafka import TopicPartition

from monitor.service.core import Service
from monitor.service.engine import Message, Outcome
from monitor.service.kafka import topics as setup
from monitor.service.kafka.connection import TRANSIENT, Connection
from monitor.service.kafka.state_topic import State
from monitor.service.stored import Stored

_WAY_FORWARD = (
    "To go on with the new model, start it under a new --group and --output-topic: that rebuilds from the start of"
    " the input topic. Give older events as --history."
)


class Forecasting:
    """One partition's units."""

    def __init__(self, service: Service, partitions: int) -> None:
        self._engine, self._needs_key = service.new_engine(), partitions > 1

    def restore(self, state: State) -> dict[str, Stored | None]:
        """Start from the stored state."""
        return self._engine.restore(state.units, _WAY_FORWARD)

    def apply(self, messages: Sequence[Message]) -> int:
        """Take messages."""
        return self._engine.apply(messages, self._needs_key)

    def finish(self) -> tuple[Outcome, list[tuple[bytes, bytes]]]:
        """The newest prediction of each unit that changed."""
        outcome = self._engine.finish()
        return outcome, [
            (unit.encode(), record.prediction)
            for unit, record in outcome.changed.items()
            if record and record.prediction
        ]


async def follow_others(
    service: Service, connection: Connection, topics: setup.Topics, prepared: asyncio.Event
) -> None:
    """Keep the board up to date with the partitions that other workers own, from the state topic."""
    await prepared.wait()
    while True:
        try:
            async with connection.admin() as admin:
                count = (await setup.partition_counts(admin, [topics.state])).get(topics.state, 0)
            async with connection.consumer(auto_offset_reset="earliest") as consumer:
                places = [TopicPartition(topics.state, partition) for partition in range(count)]
                consumer.assign(places)
                while True:
                    consumer.resume(*places)
                    consumer.pause(*(place for place in places if place.partition in service.board.owned))
                    for place, records in (await consumer.getmany(timeout_ms=500, max_records=2000)).items():
                        (state := State()).read(records)
                        if place.partition not in service.board.owned:
                            service.board.post(place.partition, state.units)
                        await asyncio.sleep(0)
        except TRANSIENT:
            await asyncio.sleep(2)
