"""This module serves POST /events on Kafka. The events go to the input topic, and reach the worker that owns them."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from typing import Any

from monitor.fleet.core import check_first_time
from monitor.service.core import Service
from monitor.service.kafka.connection import TRANSIENT, Connection
from monitor.service.messages import Message, Outcome, decode_event
from monitor.service.sources import Batch
from monitor.support.errors import EventError, UnavailableError

_PATIENCE = 20
"""The broker has this many seconds to acknowledge a request's events."""


class Forwarder:
    """A forwarder sends posted events to the input topic, and rejects those that the parser or the models refuse.

    An event that the unit's journal rejects later goes to the dead letters.
    """

    def __init__(self, service: Service, connection: Connection, topic: str, topics_exist: asyncio.Event) -> None:
        self._service = service
        self._connection = connection
        self._topic = topic
        self._topics_exist = topics_exist
        self._settings = service.settings
        self._models = service.settings.scratch_fleet()

    async def run(self) -> None:
        """Forward batches until cancelled. The producer is started for the first batch, and again after an error."""
        while True:
            batch = await self._service.requests.take()
            try:
                await asyncio.wait_for(self._topics_exist.wait(), _PATIENCE)
                async with self._connection.producer() as producer:
                    while True:
                        batch.acknowledgement.set_result(await self._forward(producer, batch))
                        batch = await self._service.requests.take()
            except TRANSIENT as error:
                reason = f"{self._connection.explain(error)} Send again; an event that did arrive is not applied twice."
                batch.acknowledgement.set_exception(UnavailableError(reason))

    async def _forward(self, producer: Any, batch: Batch) -> Outcome:
        outcome = await self._service.compute(self._check, batch.messages)
        async with asyncio.timeout(_PATIENCE + len(outcome.outputs) / 1000):
            sends = []
            for key, value in outcome.outputs:
                # Producers differ in how they hash keys, so a known unit's events go to the partition of its earlier
                # events.
                partition = self._service.fleet_view.partition_of(key.decode())
                sends.append(await producer.send(self._topic, value, key, partition))
            await asyncio.gather(*sends)
        return outcome

    def _check(self, messages: Sequence[Message]) -> Outcome:
        if self._settings is not self._service.settings:
            self._settings = self._service.settings
            self._models = self._settings.scratch_fleet()
        outcome = Outcome()
        for message in messages:
            try:
                event = decode_event(message)
                cohort = self._models.cohort_for(event.unit)
                self._models.rules_of(cohort, event.time)
                cohort.encoder.encode(event)
                if not self._service.fleet_view.view(event.unit):
                    check_first_time(event.time, cohort.model.time_unit)
            except EventError as error:
                outcome.reject(message, "unknown", str(error))
            else:
                outcome.outputs.append((event.unit.encode(), message.content))
                outcome.counts[event.type, "forwarded"] += 1
        return outcome
