"""This module is the MQTT bridge's loop. It takes messages, makes their events durable, and then acknowledges them."""

from __future__ import annotations

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from monitor.recordings.messages.avro import AvroDecoder
from monitor.recordings.messages.mapping import MessageMapping
from monitor.recordings.messages.sparkplug import SparkplugDecoder
from monitor.recordings.messages.sparkplug_payload import rebirth_request
from monitor.recordings.messages.translator import Translator
from monitor.service.bridge import Bridge
from monitor.service.core import Service
from monitor.service.messages import Outcome
from monitor.service.mqtt.reordering import REORDER_SECONDS, Reorderer, node_of
from monitor.service.mqtt.sinks import Sink
from monitor.service.mqtt.state_folder import StateFolder
from monitor.service.mqtt.subscriber import Delivery, MqttSettings, Subscriber
from monitor.support.errors import UnavailableError

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_BETWEEN_REBIRTH_REQUESTS = 30.0
_BETWEEN_TRIES = 1.0
_REJECTIONS_LOGGED = 20


class Relay:
    """A relay passes messages to a sink.

    A crash before the acknowledgement makes the broker send again, and the service then sees duplicates.
    """

    def __init__(
        self,
        service: Service,
        settings: MqttSettings,
        mapping: MessageMapping,
        avro: AvroDecoder | None,
        sink: Sink,
        folder: StateFolder,
        may_ask_for_births: bool = True,
    ) -> None:
        self._service = service
        self._sink = sink
        self._folder = folder
        nodes = folder.load_nodes()
        self._subscriber = Subscriber(settings, service.troubles, had_session=nodes is not None)
        self._sparkplug = SparkplugDecoder(nodes)
        self._bridge = Bridge(Translator(mapping, avro, self._sparkplug))
        self._may_ask_for_births = may_ask_for_births
        self._last_asked = dict[str, float]()
        self._reorderer = Reorderer()
        self._connection = -1
        self._is_mapped: dict[str | None, bool] = {}
        """For each edge node whose birth has been seen, this says whether the node has given any event."""

    async def run(self) -> None:
        """Work until cancelled."""
        _log.info("Messages that cannot be used are kept in %s.", self._folder.rejected)
        self._subscriber.start()
        try:
            while True:
                taken = await self._subscriber.take(REORDER_SECONDS / 4)
                if not (deliveries := self._reorderer.in_order(taken, time.time())):
                    continue
                outcome = await self._make_durable(deliveries)
                self._subscriber.acknowledge(deliveries)
                self._report(outcome, deliveries[0].message.arrived)
                self._ask_for_births()
        finally:
            await asyncio.to_thread(self._subscriber.stop)
            await self._sink.close()

    async def _make_durable(self, deliveries: Sequence[Delivery]) -> Outcome:
        bridge = self._bridge
        compute = self._service.compute
        remaining = deque(deliveries)
        await self._patiently(compute, self._translate, remaining)
        origins = bridge.origins
        outcome = bridge.finish()
        self._is_mapped |= {node_of(message.topic): True for message in origins}
        refused = await self._patiently(self._sink.send, outcome.outputs) if outcome.outputs else {}
        for position, reason in refused.items():
            outcome.reject(origins[position], "unknown", f"the service refused an event of it: {reason}")
        await compute(self._folder.keep, outcome.rejections)
        await compute(self._folder.save_nodes, self._sparkplug.nodes)
        return outcome

    def _translate(self, remaining: deque[Delivery]) -> None:
        """Translate the deliveries.

        Each delivery leaves the queue once it is done, so that no message is translated twice after a wait for a
        schema.
        """
        while remaining:
            message, self._sparkplug.qos, connection = remaining[0]
            if connection > self._connection:
                self._sparkplug.note_absence(self._subscriber.has_session)
                self._connection = connection
            if "/NBIRTH/" in (message.topic or ""):
                self._is_mapped.setdefault(node_of(message.topic), False)
            self._bridge.apply([message])
            remaining.popleft()

    async def _patiently(self, work: Callable[..., Awaitable[_Result]], *arguments: object) -> _Result:
        troubles = self._service.troubles
        while True:
            try:
                result = await work(*arguments)
            except UnavailableError as error:
                if troubles.get(self) != str(error):
                    _log.warning("Waiting: %s", error)
                troubles[self] = str(error)
                await asyncio.sleep(_BETWEEN_TRIES)
            else:
                troubles.pop(self, None)
                return result

    def _report(self, outcome: Outcome, arrived: float) -> None:
        if dropped := self._subscriber.dropped:
            _log.error("%d messages of QoS 0 were dropped, since too many were waiting.", dropped)
            outcome.counts["unknown", "dropped"] = dropped
            self._subscriber.dropped = 0
        self._service.metrics.count(outcome, time.time() - arrived)
        for message, reason in outcome.rejections[:_REJECTIONS_LOGGED]:
            _log.warning("Rejected a message of %s: %s", message.topic, reason, extra={"topic": message.topic})

    def _ask_for_births(self) -> None:
        while self._sparkplug.wanted_births:
            key = self._sparkplug.wanted_births.pop()
            now = time.time()
            is_wanted = self._may_ask_for_births and self._is_mapped.get(key, True)
            if is_wanted and now - self._last_asked.get(key, 0) > _BETWEEN_REBIRTH_REQUESTS:
                group, node = key.split("/")
                self._subscriber.publish(f"spBv1.0/{group}/NCMD/{node}", rebirth_request(int(1000 * now)))
                self._last_asked[key] = now
