"""This module keeps a lasting MQTT session, whose messages are acknowledged only when its owner says so."""

from __future__ import annotations

import asyncio
import logging
import re
import ssl
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor.service.address import Address
from monitor.service.messages import Message
from monitor.support.errors import InputError, ServiceError
from monitor.support.extras import optional_module

_log = logging.getLogger(__name__)
_MOST_IN_A_BATCH = 1000
_MOST_HELD = 200_000
"""The broker limits how many messages of QoS 1 are unacknowledged. Only this number limits those of QoS 0."""
_FILTER = re.compile(r"(?=.)(([^+#/]*|\+)/)*([^+#/]*|\+|#)")
_KEEP_ALIVE = 30
_LONGEST_RECONNECT_DELAY = 5
_FOR_EVER = 0xFFFFFFFF
_MOST_UNACKNOWLEDGED = 65_535
"""Only MQTT 5 lets a client ask for this many. With fewer, a burst waits in the broker's queue, and overflows it."""


@dataclass(frozen=True)
class MqttSettings:
    """These are the settings for a broker. The broker keeps a session, and queues its messages, under `client_id`."""

    broker: Address
    filters: Sequence[str]
    client_id: str
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)


class Delivery(NamedTuple):
    """A delivery is a message and the connection on which it came.

    The message's `position` is its packet id, which is valid only on that connection.
    """

    message: Message
    qos: int
    connection: int


class Subscriber:
    """A subscriber receives messages.

    paho's thread connects and reconnects, and its callbacks only hand work to the event loop.
    """

    def __init__(self, settings: MqttSettings, troubles: dict[object, str], had_session: bool) -> None:
        self._paho = optional_module("paho.mqtt.client", "mqtt", "MQTT")
        self._settings = settings
        self._troubles = troubles
        self._had_session = had_session
        self._queue: asyncio.Queue[Delivery | ServiceError] = asyncio.Queue()
        self._connection = 0
        self.dropped = 0
        self._client: Any = None
        self._name = f"the MQTT broker at {settings.broker}"
        self._speaks_five = True
        self._has_connected = False
        self.has_session = False
        for topic_filter in settings.filters:
            if not _FILTER.fullmatch(topic_filter):
                raise InputError(
                    f"--source-topic {topic_filter!r} is no MQTT topic filter; + and a last # stand for whole levels"
                )

    def start(self) -> None:
        """Connect in the background."""
        paho = self._paho
        settings = self._settings
        call = asyncio.get_running_loop().call_soon_threadsafe
        version = {"protocol": paho.MQTTv5} if self._speaks_five else {"clean_session": False}
        client = self._client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, settings.client_id, manual_ack=True, **version
        )
        client.reconnect_delay_set(1, _LONGEST_RECONNECT_DELAY)
        if settings.tls:
            client.tls_set_context(settings.tls)
        if settings.username:
            client.username_pw_set(settings.username, settings.password)
        properties = paho.Properties(paho.PacketTypes.CONNECT)
        properties.ReceiveMaximum = _MOST_UNACKNOWLEDGED
        properties.SessionExpiryInterval = _FOR_EVER
        client.on_connect = lambda _, __, flags, reason, ___: self._on_connect(call, flags.session_present, reason)
        client.on_subscribe = lambda _, __, ___, reasons, ____: call(self._note_subscribed, reasons)
        client.on_connect_fail = lambda *_: call(self._note_trouble, f"cannot be reached ({_current_error()})")
        client.on_disconnect = lambda *_: self._on_disconnect(call)
        client.on_message = lambda _, __, message: call(self._hold, self._delivery(message))
        session = {"clean_start": False, "properties": properties} if self._speaks_five else {}
        client.connect_async(*settings.broker, _KEEP_ALIVE, **session)
        client.loop_start()

    def stop(self) -> None:
        """Disconnect, and leave the session to the broker."""
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    async def take(self, seconds: float) -> list[Delivery]:
        """Wait this long for messages. Raise `ServiceError` if the broker refuses the login or the subscription."""
        # A broker that has never accepted a connection may know only the other version of MQTT.
        if self._connection and not self._has_connected:
            await asyncio.to_thread(self.stop)
            self._speaks_five = not self._speaks_five
            self._connection = 0
            self.start()
        try:
            taken = [await asyncio.wait_for(self._queue.get(), seconds)]
        except TimeoutError:
            return []
        while len(taken) < _MOST_IN_A_BATCH and not self._queue.empty():
            taken.append(self._queue.get_nowait())
        for item in taken:
            if isinstance(item, ServiceError):
                raise item
        return [item for item in taken if isinstance(item, Delivery)]

    def acknowledge(self, deliveries: Sequence[Delivery]) -> None:
        """Acknowledge deliveries. If a delivery's connection has ended, the broker sends the message again instead."""
        for message, qos, connection in deliveries:
            if connection == self._connection:
                self._client.ack(message.position, qos)

    def publish(self, topic: str, content: bytes) -> None:
        """Publish a message at QoS 0."""
        self._client.publish(topic, content)

    def _delivery(self, message: Any) -> Delivery:
        received = Message(message.payload, message.mid, message.topic, None, time.time())
        return Delivery(received, message.qos, self._connection)

    def _on_connect(self, call: Callable[..., object], has_session: bool, reason: Any) -> None:
        if reason in ("Server unavailable", "Unsupported protocol version"):
            return
        if reason.is_failure:
            hint = "check --mqtt-username and MONITOR_MQTT_PASSWORD"
            call(self._queue.put_nowait, ServiceError(f"{self._name} refuses the bridge: {reason}; {hint}"))
            return
        if self._had_session and not has_session:
            _log.error("%s has forgotten the bridge's session. Messages sent while it was away are lost.", self._name)
        if not self._speaks_five and not self._has_connected:
            _log.warning("%s takes only MQTT 3.1.1, so its own queue has to hold any burst of messages.", self._name)
        self._had_session = True
        self._has_connected = True
        self.has_session = has_session
        self._client.subscribe([(topic_filter, 1) for topic_filter in self._settings.filters])

    def _on_disconnect(self, call: Callable[..., object]) -> None:
        self._connection += 1
        call(self._note_trouble, "has closed the connection; is it up, does it need TLS, and is the client id unique?")

    def _note_subscribed(self, reasons: Sequence[Any]) -> None:
        for topic, reason in zip(self._settings.filters, reasons, strict=False):
            if reason.is_failure:
                self._queue.put_nowait(ServiceError(f"{self._name} refuses the subscription to {topic}: {reason}"))
                return
            if reason.value == 0:
                _log.warning("%s grants only QoS 0 for %s, so messages can be lost.", self._name, topic)
        _log.info("Subscribed to %s as %s.", ", ".join(self._settings.filters), self._settings.client_id)
        self._troubles.pop("start", None)

    def _note_trouble(self, what: str) -> None:
        if self._troubles.get("start") != (trouble := f"{self._name} {what}"):
            _log.warning("Waiting: %s", trouble)
        self._troubles["start"] = trouble

    def _hold(self, delivery: Delivery) -> None:
        if delivery.qos or self._queue.qsize() < _MOST_HELD:
            self._queue.put_nowait(delivery)
        else:
            self.dropped += 1


def _current_error() -> str:
    """Describe the error that is being handled.

    paho reports a failed connection from within its own handler of the error, but does not pass the error on.
    """
    return str(sys.exception() or "no answer")
