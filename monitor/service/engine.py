"""Applying messages to one fleet, and saying what has to be stored. It is for one thread at a time."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.errors import EventError, ForecastError, StateError
from monitor.events import Event, parse_event
from monitor.fleet.timeline import TOO_FAR_AHEAD
from monitor.fleet.working import WorkingFleet
from monitor.model import Model
from monitor.model.digest import full_digest
from monitor.service.stored import Stored

_log = logging.getLogger(__name__)

LARGEST_MESSAGE = 256 << 10


class Message(NamedTuple):
    """An event as it arrived: at an offset of a topic, or on a line of a request."""

    content: bytes
    topic: str
    offset: int
    key: bytes | None = None
    arrived: float = 0.0


class Rejection(NamedTuple):
    """A message that changed nothing, and why."""

    message: Message
    reason: str


@dataclass
class Outcome:
    """What some messages did."""

    changed: dict[str, Stored | None] = field(default_factory=dict)
    """None for a unit that was retired."""
    rejections: list[Rejection] = field(default_factory=list)
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By the event's type and what became of it."""
    update_seconds: float = 0.0
    forecast_seconds: list[float] = field(default_factory=list)


class Engine:
    """The units of one partition, or of a service with no Kafka. A unit that is new starts from the history's."""

    def __init__(self, models: Sequence[Model], most_units: int, history: Mapping[str, bytes]) -> None:
        self._fleet, self._digest = WorkingFleet(*models), full_digest(*models)
        self._most_units, self._history, self._outcome = most_units, history, Outcome()

    def restore(self, records: Mapping[str, Stored | None], way_forward: str) -> dict[str, Stored | None]:
        """Put units back as they were stored. Returns their records, forecast anew if the models have changed."""
        try:
            for unit, record in records.items():
                self._fleet.restore(record.snapshot) if record else self._fleet.forget(unit)
        except (StateError, EventError) as error:
            raise StateError(f"{error}. {way_forward}") from None
        return {
            unit: self._record(unit) if record and record.models != self._digest else record
            for unit, record in records.items()
        }

    def adopt_history(self) -> None:
        """Take in every unit of the history that is not here yet."""
        for unit in self._history:
            if unit not in self._fleet:
                self._admit(unit)
                self._outcome.changed[unit] = None

    def apply(self, messages: Iterable[Message], needs_key: bool = False) -> int:
        """Apply messages in order. Returns how many units have changed since the last `finish`."""
        outcome, started, plain = self._outcome, time.perf_counter(), 0
        changed, take = outcome.changed, self._fleet.take_plain_reading
        for message in messages:
            if len(message.content) > LARGEST_MESSAGE:
                self._reject(message, "unknown", f"the message has over {LARGEST_MESSAGE:,} bytes")
            elif needs_key and not message.key:
                self._reject(
                    message, "unknown", "the message has no key; key it by its unit, or send it through monitor bridge"
                )
            elif unit := take(message.content):
                changed[unit] = None
                plain += 1
            else:
                self._apply(message)
        outcome.counts["reading", "applied"] += plain
        outcome.update_seconds += time.perf_counter() - started
        return len(changed)

    def finish(self) -> Outcome:
        """Forecast each unit that has changed, and hand over all that happened."""
        outcome, self._outcome = self._outcome, Outcome()
        for unit in outcome.changed:
            started = time.perf_counter()
            outcome.changed[unit] = self._record(unit) if unit in self._fleet else None
            outcome.forecast_seconds.append(time.perf_counter() - started)
        return outcome

    def _apply(self, message: Message) -> None:
        event: Event | None = None
        try:
            event = parse_event(message.content)
            if event.unit not in self._fleet and self._admit(event.unit):
                self._outcome.changed[event.unit] = None
            receipt = self._fleet.accept(event)
        except EventError as error:
            self._reject(message, event.type if event else "unknown", str(error))
            return
        self._outcome.counts[event.type, "duplicate" if receipt.duplicate else "applied"] += 1
        if not receipt.duplicate:
            self._outcome.changed[event.unit] = None
        for wrong in receipt.withdrawn:
            self._reject(message._replace(content=wrong.to_json().encode()), wrong.type, f"withdrawn: {TOO_FAR_AHEAD}")

    def _admit(self, unit: str) -> bool:
        """Check that there is room for a new unit. Returns whether it came from the history."""
        if len(self._fleet) >= self._most_units:
            raise EventError(f"there are {self._most_units:,} units already; retire some, or raise --max-units")
        if unit not in self._history:
            return False
        self._fleet.restore(self._history[unit])
        return True

    def _reject(self, message: Message, kind: str, reason: str) -> None:
        self._outcome.rejections.append(Rejection(message, reason))
        self._outcome.counts[kind, "rejected"] += 1

    def _record(self, unit: str) -> Stored:
        try:
            prediction = bytes(memoryview(self._fleet.report_json(unit)))  # orjson's own are mostly spare room
        except ForecastError as error:
            _log.warning("No forecast for %r: %s", unit, error)
            prediction = b""
        return Stored(self._digest, prediction, self._fleet.snapshot(unit))
