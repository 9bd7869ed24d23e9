"""Recordings with one JSON event per line."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from monitor.errors import EventError
from monitor.events import parse_event
from monitor.recordings.entries import Entry


def read_json_lines(lines: Iterable[str], name: str) -> Iterator[Entry]:
    """An entry for each line that is not blank."""
    for number, line in enumerate(lines, 1):
        text = line.strip().lstrip("\ufeff")  # files joined end to end keep their marks
        if not text or text == "\x1a":
            continue
        try:
            yield Entry(name, number, (parse_event(text.encode(errors="surrogateescape")),))
        except EventError as error:
            yield Entry(name, number, (), str(error))
