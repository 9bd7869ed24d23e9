"""This module decodes Sparkplug B, whose topics are spBv1.0/GROUP/KIND/NODE[/DEVICE].

A birth lists the metrics of an edge node or a device, each with a datatype and perhaps a numeric alias. Data messages
may then give the alias alone, until a death ends the session.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from monitor.recordings.messages.sparkplug_payload import parse_payload, value_of
from monitor.support.errors import EventError

_log = logging.getLogger(__name__)
_KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")
SEQUENCE_NUMBERS = 256


def is_sparkplug(topic: str) -> bool:
    """Return whether a topic is in Sparkplug B's namespace."""
    return topic.startswith("spBv1.0/")


@dataclass
class Birth:
    """This class holds what a birth message said of its metrics."""

    names: dict[int, str] = field(default_factory=dict)
    """This holds the metric's name for each alias."""
    datatypes: dict[str, int] = field(default_factory=dict)


@dataclass
class Node:
    """This class holds the session of one edge node."""

    session: int | None = None
    """This is the bdSeq of the node's birth, which its death repeats."""
    sequence: int | None = None
    births: dict[str, Birth] = field(default_factory=dict)
    """This holds the birth of each device. The node's own birth is under the empty name."""
    births_are_kept: bool = False
    """This is true if the node's births come at QoS 1, so that the broker keeps them while the bridge is away."""

    def forget_aliases(self) -> None:
        """Forget every alias, since a birth that was missed may have given it another meaning."""
        for birth in self.births.values():
            birth.names.clear()


class SparkplugDecoder:
    """This decoder reads messages by the births that it has seen.

    The decoder's owner stores `nodes`, whose keys are GROUP/NODE, and asks the nodes in `wanted_births` to send their
    births again.
    """

    def __init__(self, nodes: dict[str, Node] | None = None) -> None:
        self.nodes = nodes or {}
        self.wanted_births: set[str] = set()
        self.qos = 0
        """This is the QoS of the message that is decoded next."""

    def note_absence(self, has_session: bool) -> None:
        """Note that the bridge has just connected. The broker has kept messages only if it has kept the session."""
        for node in self.nodes.values():
            if not (has_session and node.births_are_kept):
                node.forget_aliases()

    def decode(self, topic: str, content: bytes) -> list[dict[str, Any] | EventError]:
        """Return an item for each metric, with its group, node, device, name, value and timestamp.

        The device defaults to the node.
        """
        _, group, kind, node_name, device, *_ = *topic.split("/"), "", "", ""
        # Commands and the state of host applications are passed over.
        if kind not in _KINDS or group == "STATE":
            return []
        payload = parse_payload(content)
        key = f"{group}/{node_name}"
        session = next(
            (metric.long_value or metric.int_value for metric in payload.metrics if metric.name == "bdSeq"), None
        )
        if kind == "NBIRTH":
            self.nodes[key] = Node(session, births_are_kept=self.qos > 0)
        node = self.nodes.setdefault(key, Node())
        if kind == "NDEATH":
            # A death with another bdSeq is the late will of an earlier session.
            if session is None or node.session in (None, session):
                _log.warning("The edge node %s is offline. Its units will show as stale.", key)
                del self.nodes[key]
            return []
        self._check_sequence(key, node, payload)
        if kind == "DDEATH":
            _log.warning("The device %s/%s is offline. Its units will show as stale.", key, device)
            node.births.pop(device, None)
            return []
        if kind.endswith("BIRTH"):
            node.births[device] = Birth()
            node.births_are_kept &= self.qos > 0
        if device not in node.births:
            self.wanted_births.add(key)
        place = {"group": group, "node": node_name, "device": device or node_name}
        items = _items(payload.metrics, node.births.get(device, Birth()), "", payload.timestamp)
        placed = [item if isinstance(item, EventError) else place | item for item in items]
        if any(isinstance(item, EventError) for item in placed):
            self.wanted_births.add(key)
        return placed

    def _check_sequence(self, key: str, node: Node, payload: Any) -> None:
        if not payload.HasField("seq"):
            return
        if node.sequence is not None and (payload.seq - node.sequence) % SEQUENCE_NUMBERS > 1:
            _log.warning(
                "The messages of %s go from number %d to %d, so some may be lost.", key, node.sequence, payload.seq
            )
            node.forget_aliases()
            self.wanted_births.add(key)
        node.sequence = payload.seq


def _items(metrics: Any, birth: Birth, prefix: str, timestamp: int) -> Iterator[dict[str, Any] | EventError]:
    """Yield an item for each metric, and add to `birth` what the metric says of itself.

    The members of a template are named PARENT/MEMBER.
    """
    for metric in metrics:
        name = f"{prefix}{metric.name}" if metric.name else birth.names.get(metric.alias)
        if name is None:
            yield EventError(f"no birth has named the alias {metric.alias} since messages were last missed")
            continue
        if metric.HasField("alias"):
            birth.names[metric.alias] = name
        if metric.datatype:
            birth.datatypes[name] = metric.datatype
        if name == "bdSeq" or name.startswith(("Node Control/", "Device Control/", "Properties/")):
            continue
        time = metric.timestamp or timestamp
        if not metric.HasField("template_value"):
            if name in birth.datatypes or not (metric.HasField("int_value") or metric.HasField("long_value")):
                yield {"name": name, "value": value_of(metric, birth.datatypes.get(name, 0)), "timestamp": time}
            else:
                yield EventError(f"no birth has said whether {name} has a sign")
        elif not metric.template_value.is_definition:
            yield from _items(metric.template_value.metrics, birth, f"{name}/", time)
