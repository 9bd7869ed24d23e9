"""This module reads recordings that have one JSON event per line."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

from msgspec import structs

from monitor.events import Event, parse_event
from monitor.recordings.entries import Consumer, Entry
from monitor.recordings.source import as_text, lines_of
from monitor.recordings.survey import Survey
from monitor.recordings.tables.times import from_epoch
from monitor.support.errors import EventError, InputError

_NOT_UTF8 = "this is not UTF-8; name the file's encoding, such as --encoding cp1252"


def is_json_lines(stream: Any, name: str) -> bool:
    """Return whether a stream holds JSON Lines. An empty recording counts as JSON Lines."""
    start = stream.peek(4096)[:4096]
    opening = start.decode(json.detect_encoding(start), "ignore").lstrip()
    first_line = "".join(opening.partition("\n")[0].split())
    if first_line in ("[", "{") or first_line.startswith("[{"):
        raise InputError(f"{name} is one JSON document; write one event on each line, as jq -c '.[]' does")
    return not opening or opening.startswith("{") or name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson"))


class JsonLines:
    """This class reads a recording of events.

    JSON is taken to be Unicode unless an encoding is given, so a bad byte costs only its own line.
    """

    def __init__(
        self, name: str, stream: Callable[[], AbstractContextManager[Any]], encoding: str | None, epoch: str | None
    ) -> None:
        self._epoch = epoch
        """If this is given, it is the format in which times that are numbers count from 1970."""
        self._stream = stream
        self._encoding = encoding
        self.survey = Survey(name)

    def entries(self, consume: Consumer | None = None) -> Iterator[Entry]:
        """Yield an entry for each line that is not blank.

        With `consume`, good lines get no entry, since making an entry costs as much as parsing the line.
        """
        name = self.survey.name
        consumed = 0
        number = 0
        with self._stream() as stream:
            detected = json.detect_encoding(stream.peek(4)[:4])
            encoding = self._encoding if self._encoding and detected == "utf-8" else detected
            with as_text(stream, name, encoding, "surrogateescape") as lines:
                for number, text in enumerate(lines_of(lines, name), 1):
                    if text[0] != "{":
                        # Files that are joined end to end keep their byte-order marks.
                        text = text.strip().lstrip("\ufeff")
                        if text in ("", "\x1a"):
                            continue
                    try:
                        event = parse_event(text)
                        if self._epoch and isinstance(event.time, float):
                            event = _dated(event, event.time, self._epoch)
                        if consume:
                            consume.one(event)
                            consumed += 1
                            continue
                    except EventError as error:
                        is_garbled = any("\udc80" <= character <= "\udcff" for character in text)
                        yield Entry(name, number, (), _NOT_UTF8 if is_garbled else str(error))
                    else:
                        yield Entry(name, number, (event,))
        if consumed:
            yield Entry(name, number, (), rows=consumed)


def _dated(event: Event, ticks: float, epoch: str) -> Event:
    try:
        return structs.replace(event, time=from_epoch(ticks, epoch))
    except OverflowError:
        raise EventError(f"time is no date as {epoch}") from None
