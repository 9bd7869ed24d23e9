"""Telling what kind of recording a file is, and reading it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from monitor.errors import EventError, InputError
from monitor.events import Event
from monitor.model import Model
from monitor.recordings.columns import time_column
from monitor.recordings.delimited import read_rows
from monitor.recordings.entries import Entry
from monitor.recordings.json_lines import read_json_lines
from monitor.recordings.layout import Layout
from monitor.recordings.source import read_lines, source_name
from monitor.recordings.table import read_table, with_failures


def read_events(path: str | os.PathLike[str], *models: Model, **columns: Any) -> Iterator[Event]:
    """The events of a recording: JSON Lines or a table, plain or gzipped.

    The models say which of a table's columns to read, and keywords stand for the table flags, such as
    `time="hours"`. A line that cannot be read raises `EventError`.
    """
    for entry in read_entries([os.fspath(path)], Layout(**columns), models):
        if entry.problem:
            raise EventError(f"{entry.origin}: {entry.problem}")
        yield from entry.events


def read_entries(paths: Iterable[str], layout: Layout, models: Sequence[Model] = ()) -> Iterator[Entry]:
    """The entries of several recordings, one file after another."""
    entries = chain.from_iterable(_read_file(path, layout, models) for path in paths)
    return with_failures(entries) if layout.run_to_failure else entries


def _read_file(path: str, layout: Layout, models: Sequence[Model]) -> Iterator[Entry]:
    name, lines, blank = source_name(path), read_lines(path, layout.encoding), 0
    for first in lines:
        if first.strip():
            break
        blank += 1
    else:
        return iter(())
    everything, opening = chain("\n" * blank, [first], lines), "".join(first.split())
    if opening in ("[", "{") or opening.startswith("[{"):
        raise InputError(f"{name} is one JSON document; write one event on each line, as jq -c '.[]' does")
    if opening.startswith("{") or path.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson")):
        return read_json_lines(everything, name)
    return read_table(read_rows(everything, name, time_column(layout, models)), name, layout, models)
