"""Recordings with one JSON event per line."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from monitor.errors import EventError
from monitor.events import parse_event
from monitor.recordings.entries import Entry
from monitor.recordings.source import NOT_UTF8, is_garbled

Shortcut = Callable[[str], object]
"""Takes a line whole and returns something true, or leaves it to be read as an entry."""


def read_json_lines(lines: Iterable[str], name: str, shortcut: Shortcut | None = None) -> Iterator[Entry]:
    """An entry for each line that is not blank. Those that the shortcut takes are counted in one last entry."""
    taken = number = 0
    for number, line in enumerate(lines, 1):
        if shortcut and shortcut(line):
            taken += 1
        elif (text := line.strip().lstrip("\ufeff")) not in ("", "\x1a"):  # files joined end to end keep their marks
            try:
                if is_garbled(text):
                    raise EventError(NOT_UTF8)
                entry = Entry(name, number, (parse_event(text),))
            except EventError as error:
                entry = Entry(name, number, (), str(error))
            yield entry
    if taken:
        yield Entry(name, number, (), rows=taken)
