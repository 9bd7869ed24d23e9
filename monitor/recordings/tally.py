"""This module counts what was used of a recording, and says what was not.

A *recording* is an input file. Each of its lines or rows is an *entry*, which is used, rejected as an error, or passed
over as irrelevant.
"""

from __future__ import annotations

import logging
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from monitor.events import Event
from monitor.fleet.core import APPENDED, FleetCore, Receipt
from monitor.fleet.fleet import warn_if_ignored, warn_of_withdrawals
from monitor.journal.admission import Verdict
from monitor.journal.wrong_clocks import LONGEST_LEAD
from monitor.recordings.entries import Consumer, Entry
from monitor.support.errors import EventError, InputError
from monitor.support.times import format_time
from monitor.support.wording import counted

_log = logging.getLogger(__name__)
_PARTICULARS = re.compile(r"[:;].*|, or .*|'[^']*'|(?<![\w.-])-?\d[\d.e+-]*")
_MOST_REASONS = 20
_MOST_ALIKE = 5
"""Warnings of one kind are given this many times. The rest are only counted."""


class Tally:
    """A tally reports each bad line and goes on. A strict tally stops at the first bad line."""

    def __init__(self, strict: bool = False) -> None:
        self._strict = strict
        self._reasons = Counter[str]()
        self._warnings = Counter[str]()
        self._used = 0
        self._rejected = 0
        self._late = 0
        self._bad_cells = 0
        self._far_ahead = 0

    def watching(self, accept: Callable[[Event], Receipt]) -> Callable[[Event], None]:
        """Return a wrapper of `accept` that reports late, withdrawn and far-future events."""
        latest = datetime.now(UTC) + timedelta(seconds=LONGEST_LEAD)

        def watched(event: Event) -> None:
            receipt = accept(event)
            if event.time.__class__ is not float and event.time > latest:  # type: ignore[operator]
                self._name_as_far_ahead(event)
            if receipt is not APPENDED and receipt.verdict not in (Verdict.APPEND, Verdict.NEW_COUNT, Verdict.WAIT):
                self._late += not receipt.verdict.is_ignored and event.type not in ("retract", "cancel")
                if receipt.why_ignored and self._is_new(f"an event is ignored, since {receipt.why_ignored}"):
                    warn_if_ignored(event, receipt)
                if receipt.withdrawn and self._is_new("an event is withdrawn"):
                    warn_of_withdrawals(receipt)

        return watched

    def consumer(self, accept: Callable[[Event], Receipt], fleet: FleetCore) -> Consumer:
        """Return a consumer that gives events to a fleet.

        Events dated in the future go one by one, so that each is checked.
        """
        latest = datetime.now(UTC)

        def usual(events: Sequence[Event]) -> int:
            is_past = isinstance(last := events[-1].time, float) or last <= latest
            return fleet.accept_usual(events) if is_past else 0

        return Consumer(self.watching(accept), usual)

    def feed(self, entries: Iterable[Entry], apply: Callable[[Event], object]) -> Iterator[Entry]:
        """Apply each entry's events, and yield each entry of which any event was accepted."""
        for entry in entries:
            problem = entry.problem
            accepted = 0
            try:
                for event in entry.events:
                    apply(event)
                    accepted += 1
            except EventError as error:
                problem = str(error)
            for cell in entry.bad_cells:
                self._skip_cell(entry, cell)
            if problem is None:
                self._used += entry.rows
            else:
                self._skip(entry, problem)
            if accepted:
                yield entry

    def feed_all(self, entries: Iterable[Entry], apply: Callable[[Event], object]) -> None:
        """Feed every entry, and finish."""
        deque(self.feed(entries, apply), maxlen=0)
        self.finish()

    def finish(self) -> None:
        """Log the counts. Raise `InputError` if nothing of the recording could be used."""
        if not self._used:
            raise InputError(f"nothing could be used: {self.account()}" if self._reasons else "the data is empty")
        for kind, count in self._warnings.items():
            if count > _MOST_ALIKE:
                _log.warning("%s more of this kind: %s.", f"{count - _MOST_ALIKE:,}", kind)
        _log.info("%s", self.account())

    def counts(self) -> dict[str, Any]:
        """Return how many rows were used, and how many were not for each reason."""
        passed_over = self._reasons.total() - self._rejected
        return {
            "used": self._used,
            "rejected": self._rejected,
            "passed_over": passed_over,
            "reasons": dict(self._reasons),
        }

    def account(self) -> str:
        """Return the counts in words."""
        account = f"{counted(self._used, 'row')} used, {self._rejected:,} rejected"
        if passed_over := self._reasons.total() - self._rejected:
            account += f", {passed_over:,} passed over"
        account += "." + "".join(f"\n  {count:,}: {reason}" for reason, count in self._reasons.most_common())
        if self._bad_cells:
            account += f"\n{counted(self._bad_cells, 'cell')} of the rows used could not be read, and stayed empty."
        if self._late:
            account += (
                f"\n{counted(self._late, 'event')} came out of time order, and went in by time. If a unit's time"
                " starts again with each life, give each life its own name; if the clocks went back, give --timezone."
            )
        if self._far_ahead:
            account += (
                f"\nThe data has {counted(self._far_ahead, 'event')} dated more than a day from now, which a live"
                " service would refuse."
            )
        if "time runs backwards" in self._reasons or "the event is older than the journal" in self._reasons:
            account += "\nIf the rows are merely out of order, add --sort; if the clocks went back, give --timezone."
        return account

    def _is_new(self, problem: str) -> bool:
        """Count a warning, and return whether there have been only a few of its kind."""
        self._warnings[kind := _kind_of(problem)] += 1
        return self._warnings[kind] <= _MOST_ALIKE and len(self._warnings) <= _MOST_REASONS

    def _name_as_far_ahead(self, event: Event) -> None:
        if event.type != "retract":
            self._far_ahead += 1
            if self._far_ahead <= _MOST_ALIKE:
                message = "The %s of %r is dated %s, which is more than a day ahead. Is that time right?"
                _log.warning(message, event.type, event.unit, format_time(event.time))

    def _skip_cell(self, entry: Entry, problem: str) -> None:
        if self._strict:
            raise EventError(f"{entry.origin}: {problem}")
        self._bad_cells += 1
        if self._is_new(problem):
            _log.warning("%s: %s. The rest of the row is used.", entry.origin, problem)

    def _skip(self, entry: Entry, problem: str) -> None:
        if entry.is_error:
            if self._strict:
                raise EventError(f"{entry.origin}: {problem}")
            if self._is_new(problem):
                _log.warning("%s: %s", entry.origin, problem)
            self._rejected += entry.rows
            problem = _kind_of(problem)
        if problem not in self._reasons and len(self._reasons) >= _MOST_REASONS:
            problem = "other reasons"
        self._reasons[problem] += entry.rows


def _kind_of(problem: str) -> str:
    return _PARTICULARS.sub(lambda match: "" if match[0][0] in ":;," else "…", problem)
