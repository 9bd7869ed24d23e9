"""The bridge's job: a plant's own messages in, events keyed by unit out. It knows no source."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from monitor.events import to_line
from monitor.service.messages import Message, Outcome

if TYPE_CHECKING:  # a worker that forecasts needs no decoders
    from monitor.recordings.messages.translator import Translator


class Bridge:
    """Turns a plant's messages into events.

    A message of which any part cannot be used is also rejected, so that it is kept with the reason.
    """

    bytes_per_unit = 1000
    """A guess at what one message adds to a commit."""

    def __init__(self, translator: Translator) -> None:
        self._translator = translator
        self._outcome = Outcome()
        self.bytes_waiting = 0
        self.origins: list[Message] = []
        """The message that each output since the last `finish` came from."""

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
