"""The bridge's job: a plant's own messages in, events keyed by unit out. It knows no source."""

from __future__ import annotations

from collections.abc import Iterable

from monitor.errors import EventError
from monitor.events import to_line
from monitor.recordings.messages import Translator
from monitor.service.messages import Message, Outcome


class Bridge:
    """It has no state."""

    bytes_per_unit = 1000
    """A guess at what one message adds to a commit."""

    def __init__(self, translator: Translator) -> None:
        self._translator, self._outcome = translator, Outcome()
        self.bytes_waiting = 0

    def apply(self, messages: Iterable[Message]) -> None:
        """Translate each message whole, or reject it whole."""
        outcome = self._outcome
        for message in messages:
            try:
                moments = self._translator.moments(message.content, message.key)
                events = [event for moment in moments for event in moment.events()]
            except EventError as error:
                outcome.reject(message, "unknown", str(error))
                self.bytes_waiting += len(message.content)
                continue
            for event in events:
                outcome.outputs.append((event.unit.encode(), line := to_line(event)))
                outcome.counts[event.type, "applied"] += 1
                self.bytes_waiting += len(line)
            if not events:
                outcome.counts["unknown", "passed_over"] += 1

    def finish(self) -> Outcome:
        """The events so far."""
        finished, self._outcome, self.bytes_waiting = self._outcome, Outcome(), 0
        return finished
