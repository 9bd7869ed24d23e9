"""Telling what kind of recording each file is, and reading them all as one."""

from __future__ import annotations

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from monitor.errors import EventError, InputError
from monitor.events import Event
from monitor.model import Model
from monitor.recordings import merge, times
from monitor.recordings.columns import folded
from monitor.recordings.entries import Entry
from monitor.recordings.json_lines import Consumer, read_json_lines
from monitor.recordings.layout import Layout
from monitor.recordings.life_table import LifeTable, read_life_table
from monitor.recordings.sheets import open_sheet, sheet_of_arrow
from monitor.recordings.source import opened, read_lines, source_name
from monitor.recordings.table import TableRecording
from monitor.text import detect_encoding

_log = logging.getLogger(__name__)


def read_events(path: str | os.PathLike[str], *models: Model, **flags: Any) -> Iterator[Event]:
    """The events of a recording: JSON Lines or a table, plain or gzipped.

    The models say which of a table's columns to read, and keywords stand for the table flags, such as
    `time="hours"`. A line that cannot be read raises `EventError`.
    """
    for entry in read_entries([os.fspath(path)], Layout(**flags), models):
        if entry.problem and entry.wanted:
            raise EventError(f"{entry.origin}: {entry.problem}")
        for problem in entry.bad_cells:
            _log.warning("%s: %s. The rest of the row is used.", entry.origin, problem)
        yield from entry.events


def read_entries(
    paths: Sequence[Any], layout: Layout, models: Sequence[Model] = (), consume: Consumer | None = None
) -> Iterator[Entry]:
    """The entries of several recordings, merged by time. Each is a path as text, or an Arrow table.

    A lone JSON Lines file goes straight to `consume`.
    """
    flagged, layout = layout, layout.completed_by(models)
    counts_from_1970 = flagged.time_format in times.EPOCHS
    present = layout.present
    is_changed = layout.sort or layout.run_to_failure or counts_from_1970 or present is not None
    consume = consume if len(paths) == 1 and not is_changed else None
    if life_table := life_table_in(paths, flagged, models):
        yield from life_table.entries()
        return
    with ExitStack() as stack:
        recordings: list[merge.Recording] = []
        tables = []
        for path in paths:
            if not isinstance(path, str):
                tables.append(TableRecording(sheet_of_arrow(path), "table", layout, models))
                recordings.append(tables[-1].entries)
                continue
            name, stream = source_name(path), stack.enter_context(ExitStack())
            content = stream.enter_context(opened(path, name))
            is_json = _is_json_lines(content, name)
            if is_json and len(paths) == 1:  # as it comes, so that a pipe can be live
                recordings.append(partial(read_json_lines, read_lines(content, name, layout.encoding), name, consume))
                continue
            if path == "-" or not Path(path).is_file():
                spool = stack.enter_context(tempfile.NamedTemporaryFile())
                shutil.copyfileobj(content, spool)
                spool.flush()
                path = spool.name
            stream.close()
            if not is_json:
                signals = [entry.rpartition("=")[2] for entry in layout.signals] or [
                    n for m in models for n in m.sensors
                ]
                tables.append(TableRecording(open_sheet(path, name, layout, signals), name, layout, models))
            recordings.append(partial(_json_file, path, name, layout) if is_json else tables[-1].entries)
        _check_columns(tables, flagged, layout)
        if counts_from_1970:
            recordings = [partial(_with_timestamps, own, flagged.time_format or "") for own in recordings]
        entries = recordings[0]() if len(recordings) == 1 else merge.merged(recordings)
        entries = merge.in_time_order(entries) if layout.sort else entries
        entries = merge.with_failures(entries) if layout.run_to_failure else entries
        yield from entries if present is None else merge.up_to(entries, present)


def life_table_in(paths: Sequence[Any], flagged: Layout, models: Sequence[Model]) -> LifeTable | None:
    """The data as a table of lives, if `--duration` says so, or a model remembers that column and the data has it."""
    layout = flagged.completed_by(models)
    if not layout.duration:
        if flagged.entry:
            raise InputError("--entry goes with --duration, in a table that has one row for each life")
        return None
    path = paths[0]
    if len(paths) > 1 or (isinstance(path, str) and (path == "-" or Path(path).is_fifo())):
        if flagged.duration:
            raise InputError("--duration reads one file; join the tables, or save the input, first")
        return None
    name = source_name(path) if isinstance(path, str) else "table"
    sheet = (
        open_sheet(path, name, replace(layout, time=layout.duration)) if isinstance(path, str) else sheet_of_arrow(path)
    )
    if not flagged.duration and folded(layout.duration) not in map(folded, sheet.header):
        return None
    if flagged.as_of is not None:
        raise InputError("--as-of needs dates, and a table of lives has none")
    if not flagged.entry and layout.entry and folded(layout.entry) not in map(folded, sheet.header):
        layout = replace(layout, entry=None)
    return read_life_table(sheet, name, layout, models[0].time_unit if models else layout.time_unit)


def _check_columns(tables: Sequence[TableRecording], flagged: Layout, layout: Layout) -> None:
    """A column that a flag names has to be in some table. Of those that a model remembers, the unit's has to."""
    optional = _optional_columns(layout) - _optional_columns(flagged)
    for column, why in tables[0].absent.items() if tables else ():
        if column not in optional and all(column in table.absent for table in tables):
            raise InputError(why)


def _optional_columns(layout: Layout) -> set[str | None]:
    selecting = (column for column, _ in layout.pairs("where"))
    return {layout.repairs, layout.state, layout.quality, layout.running, layout.failed, layout.age, *selecting}


def _with_timestamps(recording: merge.Recording, time_format: str) -> Iterator[Entry]:
    """JSON events whose times count from 1970."""
    for entry in recording():
        try:
            yield entry._replace(
                events=[
                    event.model_copy({"time": times.from_epoch(event.time, time_format)})
                    if isinstance(event.time, float)
                    else event
                    for event in entry.events
                ]
            )
        except OverflowError:
            yield entry._replace(events=(), problem=f"time is no date as {time_format}")


def _json_file(path: str, name: str, layout: Layout) -> Iterator[Entry]:
    with opened(path, name) as stream:
        yield from read_json_lines(read_lines(stream, name, layout.encoding), name)


def _is_json_lines(stream: Any, name: str) -> bool:
    """An empty recording counts as one."""
    start = stream.peek(4096)[:4096]
    opening = start.decode(detect_encoding(start), "ignore").lstrip()
    first_line = "".join(opening.partition("\n")[0].split())
    if first_line in ("[", "{") or first_line.startswith("[{"):
        raise InputError(f"{name} is one JSON document; write one event on each line, as jq -c '.[]' does")
    return not opening or opening.startswith("{") or name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson"))
