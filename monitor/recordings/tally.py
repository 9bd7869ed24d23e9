"""Keeping count of what was used of a recording, and saying what was not."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator

from monitor.errors import EventError, InputError
from monitor.events import Event
from monitor.recordings.entries import Entry
from monitor.wording import counted

_log = logging.getLogger(__name__)


class Tally:
    """Reports each bad line and goes on; a strict one stops at the first."""

    def __init__(self, strict: bool = False) -> None:
        self._strict = strict
        self.used = self.skipped = 0

    def feed(self, entries: Iterable[Entry], apply: Callable[[Event], object]) -> Iterator[Entry]:
        """Apply each entry's events, and yield the entries of which any was accepted."""
        for entry in entries:
            problem, accepted = entry.problem, 0
            try:
                for event in entry.events:
                    apply(event)
                    accepted += 1
            except EventError as error:
                problem = str(error)
            if problem is None:
                self.used += 1
            elif self._strict:
                raise EventError(f"{entry.origin}: {problem}")
            else:
                self.skipped += 1
                _log.warning("%s: %s", entry.origin, problem)
            if accepted:
                yield entry

    def finish(self) -> None:
        """Give the counts. A recording of which nothing could be used is an error."""
        if not self.used:
            raise InputError(
                f"nothing could be used: {counted(self.skipped, 'row')} rejected"
                if self.skipped
                else "the data is empty"
            )
        _log.info("%s used, %s rejected.", counted(self.used, "row"), f"{self.skipped:,}")
