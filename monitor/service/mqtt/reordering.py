"""This module puts each Sparkplug edge node's messages back in their order, which a cluster of brokers may change."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress

from monitor.recordings.messages.sparkplug import SEQUENCE_NUMBERS, is_sparkplug
from monitor.recordings.messages.sparkplug_payload import parse_payload
from monitor.service.mqtt.subscriber import Delivery
from monitor.support.errors import EventError

REORDER_SECONDS = 2.0
"""A message that has not come within this time is taken to be lost."""


def node_of(topic: str | None) -> str | None:
    """Return GROUP/NODE for the topic of a Sparkplug edge node, and None for any other topic."""
    _, group, kind, node, *_ = *(topic or "").split("/"), "", "", ""
    return f"{group}/{node}" if is_sparkplug(topic or "") and kind.endswith(("BIRTH", "DATA", "DEATH")) else None


class Reorderer:
    """In this buffer, a message that comes before its turn waits, unacknowledged, for the earlier messages."""

    def __init__(self) -> None:
        self._last: dict[str, int] = {}
        self._waiting: dict[str, list[tuple[int, Delivery]]] = {}

    def in_order(self, deliveries: Iterable[Delivery], now: float) -> list[Delivery]:
        """Take deliveries, and return those that can be used now, with any that have waited long enough."""
        ready = [released for delivery in deliveries for released in self._take(delivery)]
        for node, waiting in list(self._waiting.items()):
            if now - waiting[0][1].message.arrived >= REORDER_SECONDS:
                ready += self._release(node, gives_up=True)
        return ready

    def _take(self, delivery: Delivery) -> Iterator[Delivery]:
        topic = delivery.message.topic or ""
        number = None
        if node := node_of(topic):
            with suppress(EventError):
                payload = parse_payload(delivery.message.content)
                number = payload.seq % SEQUENCE_NUMBERS if payload.HasField("seq") else None
        if node and topic.split("/")[2] in ("NBIRTH", "NDEATH"):
            yield from self._release(node, gives_up=True)
            self._last.pop(node, None)
        if node is None or number is None:
            yield delivery
            return
        self._last.setdefault(node, number - 1)
        self._waiting.setdefault(node, []).append((number, delivery))
        yield from self._release(node, gives_up=len(self._waiting[node]) >= SEQUENCE_NUMBERS / 2)

    def _release(self, node: str, gives_up: bool) -> Iterator[Delivery]:
        waiting = self._waiting.pop(node, [])
        while waiting:
            steps = [(number - self._last[node]) % SEQUENCE_NUMBERS for number, _ in waiting]
            if min(steps) > 1 and not gives_up:
                self._waiting[node] = waiting
                return
            self._last[node], delivery = waiting.pop(steps.index(min(steps)))
            yield delivery
