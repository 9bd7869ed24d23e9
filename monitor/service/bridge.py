"""The bridge turns a plant's own messages into events that are keyed by unit. This module knows no source."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from monitor.events import to_line
from monitor.service.messages import Message, Outcome

# A worker that forecasts does not need to import the decoders.
if TYPE_CHECKING:
    from monitor.recordings.messages.translator import Translator


class Bridge:
    """A bridge turns a plant's messages into events.

    If any part of a message cannot be used, the message is also rejected, so that it is kept with the reason.
    """

    bytes_per_unit = 1000
    """This is a guess at how many bytes one message adds to a commit."""

    def __init__(self, translator: Translator) -> None:
        self._translator = translator
        self._outcome = Outcome()
        self.bytes_waiting = 0
        self.origins: list[Message] = []
        """For each output since the last `finish`, this holds the message that the output came from."""

    def apply(self, messages: Iterable[Message]) -> None:
        """Translate messages into events."""
        outcome = self._outcome
        for message in messages:
            events, problem = self._translator.translate(message.content, message.key, message.topic or "")
            for event in events:
                outcome.outputs.append((event.unit.encode(), line := to_line(event)))
                outcome.counts[event.type, "applied"] += 1
                self.origins.append(message)
                self.bytes_waiting += len(line)
            if problem:
                outcome.reject(message, "unknown", problem)
                self.bytes_waiting += len(message.content)
            elif not events:
                outcome.counts["unknown", "passed_over"] += 1

    def finish(self) -> Outcome:
        """Hand over the events and the rejections so far."""
        finished = self._outcome
        self._outcome = Outcome()
        self.bytes_waiting = 0
        self.origins = []
        return finished
