"""A member of the consumer group. It rebuilds each partition's units from the start of the input."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor

from monitor.service.core import Service
from monitor.service.engine import Engine, Message


class Worker(ConsumerRebalanceListener):  # type: ignore[misc]
    """Reads events and publishes predictions."""

    def __init__(self, service: Service, servers: str, group: str, inputs: Sequence[str], output: str) -> None:
        self._service, self._servers, self._group, self._inputs, self._output = service, servers, group, inputs, output
        self._engine = Engine(service.models)

    async def run(self) -> None:
        """Work until cancelled."""
        await self._service.compute(self._engine.warm_up)
        self._consumer = AIOKafkaConsumer(
            bootstrap_servers=self._servers,
            group_id=self._group,
            isolation_level="read_committed",
            partition_assignment_strategy=[RangePartitionAssignor],
        )
        self._consumer.subscribe(self._inputs, listener=self)
        async with (
            self._consumer,
            AIOKafkaProducer(bootstrap_servers=self._servers, enable_idempotence=True) as producer,
        ):
            while True:
                batches = await self._consumer.getmany(timeout_ms=200, max_records=20_000)
                messages = [
                    Message(record.value or b"", f"{record.topic}[{record.partition}] offset {record.offset}")
                    for records in batches.values()
                    for record in records
                ]
                outcome = await self._service.compute(self._engine.process, messages)
                sends = [
                    await producer.send(self._output, prediction.to_json().encode(), key=unit.encode())
                    for unit, prediction in outcome.predictions.items()
                    if prediction
                ]
                await asyncio.gather(*sends)
                self._service.show(outcome)

    def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        self._service.not_ready = "rebalancing"

    async def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._engine = Engine(self._service.models)
        self._service.board.post(dict.fromkeys(prediction.unit for prediction in self._service.board.ranked()))
        if assigned:
            await self._consumer.seek_to_beginning(*assigned)
        self._service.not_ready = None
