"""Recordings with one JSON event per line."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from monitor.events import Event, parse_event
from monitor.recordings.entries import Entry
from monitor.recordings.source import NOT_UTF8, is_garbled
from monitor.support.errors import EventError

Consumer = Callable[[Event], object]
"""A consumer takes an event, or raises `EventError`."""


def read_json_lines(lines: Iterable[str], name: str, consume: Consumer | None = None) -> Iterator[Entry]:
    """Yield an entry for each line that is not blank.

    Making an entry costs as much as parsing. So events go straight to `consume`, if it is given, and one last
    entry counts those that it took.
    """
    consumed = number = 0
    for number, text in enumerate(lines, 1):
        if text[0] != "{":
            text = text.strip().lstrip("\ufeff")  # files joined end to end keep their marks
            if text in ("", "\x1a"):
                continue
        try:
            event = parse_event(text)
            if consume:
                consume(event)
                consumed += 1
                continue
        except EventError as error:
            yield Entry(name, number, (), NOT_UTF8 if is_garbled(text) else str(error))
        else:
            yield Entry(name, number, (event,))
    if consumed:
        yield Entry(name, number, (), rows=consumed)
