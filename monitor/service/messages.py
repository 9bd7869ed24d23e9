"""This module defines the messages that a source delivers and their outcome, and decodes a message into an event."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.events import Event, parse_event
from monitor.journal.store import Key
from monitor.journal.wrong_clocks import check_not_far_ahead
from monitor.planning.candidates import Candidate
from monitor.predictions import Prediction
from monitor.service.stored import Stored, Update
from monitor.support.errors import EventError, excerpt
from monitor.support.limits import LARGEST_MESSAGE
from monitor.support.names import trimmed


class Message(NamedTuple):
    """A message holds bytes as a source received them."""

    content: bytes
    position: int
    """The position is a line of a request, or an offset of a topic."""
    topic: str | None = None
    key: bytes | None = None
    arrived: float = 0.0
    """This is the Kafka record's timestamp or the time of the POST, in seconds since 1970. It is 0 if unknown."""


class Rejection(NamedTuple):
    """A rejection pairs a message that changed nothing with the reason."""

    message: Message
    reason: str


@dataclass
class Outcome:
    """An outcome says what a batch of messages did, and so what has to be made durable."""

    changed: dict[str, Stored | None] = field(default_factory=dict)
    """This holds the new record of each changed unit. None deletes a unit's record."""
    updated: dict[str, Update] = field(default_factory=dict)
    """These units have changed too, but an update is enough to store each change."""
    predictions: dict[str, Prediction] = field(default_factory=dict)
    """These are the new predictions. Their JSON is in `changed` and `updated`."""
    outputs: list[tuple[bytes, bytes]] = field(default_factory=list)
    """These keys and values are to be published."""
    journal: dict[Key, bytes | None] = field(default_factory=dict)
    """These are the journal's changed records, if the journal is copied to a changelog."""
    candidates: dict[str, list[Candidate]] = field(default_factory=dict)
    """If there are windows, this holds what a schedule needs of each unit that was forecast. It is not stored."""
    rejections: list[Rejection] = field(default_factory=list)
    ignored: list[Rejection] = field(default_factory=list)
    """These messages were ignored as repeats, though their sender may not have meant them as repeats."""
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Events are counted by their type and by what became of them."""
    update_seconds: float = 0.0
    forecast_seconds: list[float] = field(default_factory=list)

    @property
    def has_news(self) -> bool:
        """Return whether any event of the batch was applied or forwarded."""
        return any(count and result in ("applied", "forwarded") for (_, result), count in self.counts.items())

    def reject(self, message: Message, event_type: str, reason: str) -> None:
        """Note a rejection."""
        self.rejections.append(Rejection(message, reason))
        self.counts[event_type, "rejected"] += 1


def decode_event(message: Message, needs_key: bool = False) -> Event:
    """Return a message's event, or raise `EventError`.

    Set `needs_key` if there are several partitions, since messages without a key would spread a unit over them.
    """
    if len(message.content) > LARGEST_MESSAGE:
        raise EventError(f"the message has over {LARGEST_MESSAGE:,} bytes")
    if needs_key and not message.key:
        raise EventError("the message has no key; key it by its unit, or send it through monitor bridge")
    event = parse_event(message.content)
    if event.time.__class__ is not float and message.arrived:
        check_not_far_ahead(event, message.arrived)
    return event


def check_key_is_trimmed(message: Message) -> None:
    """Refuse to start a unit from a key with spaces around it, since its other events go to another partition."""
    key = (message.key or b"").decode(errors="replace")
    if trimmed(key) != key:
        raise EventError(f"the key {excerpt(key)} has spaces around it, so it may not reach its unit; send it without")
