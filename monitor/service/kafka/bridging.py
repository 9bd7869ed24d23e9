"""The bridge's job: a plant's own messages in, events keyed by unit out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from monitor.errors import EventError
from monitor.recordings.messages import Translator
from monitor.service.engine import Message, Outcome, Rejection
from monitor.service.kafka.state_topic import State


class Bridging:
    """One partition of the plant's topic. Its only state is its offset."""

    def __init__(self, translator: Translator) -> None:
        self._translator, self._outcome, self._events = translator, Outcome(), list[tuple[bytes, bytes]]()

    def restore(self, state: State) -> dict[str, Any]:
        """There are no units."""
        return {}

    def apply(self, messages: Sequence[Message]) -> int:
        """Translate each message whole, or reject it whole."""
        for message in messages:
            try:
                events = [
                    event
                    for moment in self._translator.moments(message.content, message.key)
                    for event in moment.events()
                ]
            except EventError as error:
                self._outcome.rejections.append(Rejection(message, str(error)))
                self._outcome.counts["unknown", "rejected"] += 1
                continue
            self._events += [(event.unit.encode(), event.to_json().encode()) for event in events]
            self._outcome.counts.update(
                [(str(event.type), "applied") for event in events] or [("unknown", "passed_over")]
            )
        return len(self._events)

    def finish(self) -> tuple[Outcome, list[tuple[bytes, bytes]]]:
        """The events so far."""
        finished, self._outcome, self._events = (self._outcome, self._events), Outcome(), []
        return finished
