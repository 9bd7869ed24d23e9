"""This module tells what kind of recording each file is, and reads all the files as one."""

from __future__ import annotations

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import structs

from monitor.events import Attributes, Event
from monitor.model import Model
from monitor.model.parts import leaves_of
from monitor.recordings import merge, times
from monitor.recordings.columns import TIME_NAMES, folded
from monitor.recordings.data_list import Listed, example_list, expanded
from monitor.recordings.entries import Entry
from monitor.recordings.json_lines import Consumer, read_json_lines
from monitor.recordings.layout import Layout
from monitor.recordings.life_table import LifeTable, read_life_table
from monitor.recordings.registers import read_attributes
from monitor.recordings.sheets import Sheet, open_sheet, open_sheets, sheet_of_arrow, sheet_of_folder
from monitor.recordings.source import opened, read_lines, source_name
from monitor.recordings.table import TableRecording
from monitor.recordings.work_orders import ACTUAL_DATES, PLANNED_DATES
from monitor.support.errors import EventError, InputError
from monitor.support.text import detect_encoding

_log = logging.getLogger(__name__)


def read_events(path: str | os.PathLike[str], *models: Model, **flags: Any) -> Iterator[Event]:
    """Yield the events of a recording, which is JSON Lines or a table, plain or gzipped.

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
    """Yield the entries of several recordings, merged by time. Each recording is a path as text, or an Arrow table.

    A lone JSON Lines file goes straight to `consume`.
    """
    files = expanded(paths)
    flagged = layout
    layout = flagged.completed_by(models)
    if len(files) == 1 and (table := life_table_in(paths, flagged, models)):
        yield from table.entries()
        return
    if flagged.duration:
        raise InputError("--duration reads one file; join the tables first")
    fails_at_end = layout.run_to_failure or any(file.flags and file.flags.get("run_to_failure") for file in files)
    present = layout.present
    epoch = flagged.time_format if flagged.time_format in times.EPOCHS else None
    is_changed = layout.sort or fails_at_end or epoch or present is not None
    with ExitStack() as stack:
        opener = _Opener(stack, flagged, models, len(files) > 1, None if is_changed else consume)
        stack.enter_context(opener.suggesting_a_list(files))
        recordings = opener.open_all(files)
        if epoch:
            recordings = [partial(_with_timestamps, recording, epoch) for recording in recordings]
        entries = recordings[0]() if len(recordings) == 1 else merge.merged(recordings)
        entries = merge.in_time_order(entries) if layout.sort else entries
        entries = merge.with_attributes(entries, opener.attributes) if opener.attributes else entries
        entries = merge.failures_first(entries) if opener.has_tables else entries
        entries = merge.with_failures(entries) if fails_at_end else entries
        yield from entries if present is None else merge.up_to(entries, present)


class _Opener:
    """Opens the files of one command. `attributes` gathers what the listed tables with no times say of each unit."""

    def __init__(
        self, stack: ExitStack, flagged: Layout, models: Sequence[Model], are_several: bool, consume: Consumer | None
    ) -> None:
        self._stack = stack
        self._flagged = flagged
        self._remembered = flagged.completed_by(models)
        self._models = models
        self._are_several = are_several
        self._consume = consume
        self._headers: dict[str, Sequence[str]] = {}
        self._named_after: dict[str, str] = {}
        self._unlisted: list[TableRecording] = []
        self.has_tables = False
        self.attributes: dict[str, Attributes] = {}

    @contextmanager
    def suggesting_a_list(self, files: Sequence[Listed]) -> Iterator[None]:
        """Add a data list to start from to the error, if several tables cannot be read under one set of flags."""
        try:
            yield
        except InputError as error:
            if len(self._headers) < 2 or any(file.flags is not None for file in files):
                raise
            raise type(error)(f"{error}\n{example_list(self._headers)}") from None

    def open_all(self, files: Sequence[Listed]) -> list[merge.Recording]:
        recordings = []
        problems = []
        for file in files:
            try:
                recordings += self._open(file)
            except InputError as error:
                problems.append(str(error))
        problems += _absent_columns(self._unlisted, self._flagged, self._remembered)
        if problems:
            raise InputError("\n".join(dict.fromkeys(problems)))
        if not recordings:
            raise InputError("the data list has only attributes; add a table of readings or of work")
        return recordings

    def _open(self, file: Listed) -> list[merge.Recording]:
        # A listed table says all that it needs, so the columns that a model remembers do not apply to it.
        flags: dict[str, Any] = {"attributes": self._remembered.attributes} | (file.flags or {})
        layout = self._remembered if file.flags is None else replace(self._flagged, **flags)
        if not isinstance(path := file.path, str):
            return [self._table(sheet_of_arrow(path), "table", layout, file)]
        if Path(path).is_dir():
            return [self._table(sheet_of_folder(path), path, layout, file)]
        name = source_name(path)
        stream = self._stack.enter_context(ExitStack())
        content = stream.enter_context(opened(path, name))
        is_json = _is_json_lines(content, name)
        if is_json and not self._are_several:  # as it comes, so that a pipe can be live
            return [partial(read_json_lines, read_lines(content, name, layout.encoding), name, self._consume)]
        if path == "-" or not Path(path).is_file():
            spool = self._stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(content, spool)
            spool.flush()
            path = spool.name
        stream.close()
        if is_json:
            return [partial(_json_file, path, name, layout)]
        signals = [entry.rpartition("=")[2] for entry in layout.signals]
        sheets = open_sheets(path, name, layout, signals or [n for m in leaves_of(*self._models) for n in m.sensors])
        has_times = layout.time or any(
            folded(cell) in (*TIME_NAMES, *ACTUAL_DATES, *PLANNED_DATES) for cell in sheets[0].header
        )
        if file.flags and file.flags.get("attributes") and not has_times:
            for unit, known in read_attributes(Path(path), layout).items():
                self.attributes.setdefault(unit, {}).update(known)
            return []
        return [self._table(sheet, name, layout, file) for sheet in sheets]

    def _table(self, sheet: Sheet, name: str, layout: Layout, file: Listed) -> merge.Recording:
        self._headers[name] = sheet.header
        if self._are_several and file.flags is None:
            layout = _with_usual_columns(layout, sheet.header)
        table = TableRecording(sheet, name, layout, self._models)
        if table.unit_of_file and (other := self._named_after.setdefault(table.unit_of_file, name)) != name:
            raise InputError(
                f"{other} and {name} have no unit column, so both would be the unit {table.unit_of_file!r}. If they are"
                " of one machine, give --unit-name; if not, rename them, or give each its unit_name in a data list"
            )
        self.has_tables = True
        if file.flags is None:
            self._unlisted.append(table)
        elif problems := _absent_columns([table], Layout(**file.flags), layout):
            raise InputError(problems[0])
        return table.entries


def _with_usual_columns(layout: Layout, header: Sequence[str]) -> Layout:
    """Fall back on the usual columns, for one of several files that lacks the column of `--unit` or `--time`."""
    names = set(map(folded, header))
    if layout.unit and folded(layout.unit) not in names and "unit" in names:
        layout = replace(layout, unit=None)
    if layout.time and not names & {folded(layout.time), folded(layout.time.split(",")[0])} and names & set(TIME_NAMES):
        layout = replace(layout, time=None)
    return layout


def life_table_in(paths: Sequence[Any], flagged: Layout, models: Sequence[Model]) -> LifeTable | None:
    """Read the data as a life table, if `--duration` says so, or if it has the column that a model remembers."""
    files = expanded(paths)
    if len(files) == 1:
        flagged = replace(flagged, **files[0].flags or {})
    layout = flagged.completed_by(models)
    if not layout.duration:
        if flagged.entry:
            raise InputError("--entry goes with --duration, in a table that has one row for each life")
        return None
    path = files[0].path
    if len(files) > 1 or (isinstance(path, str) and (path == "-" or Path(path).is_fifo())):
        if flagged.duration:
            raise InputError("--duration reads one file; join the tables, or save the input, first")
        return None
    if isinstance(path, str):
        name = path
        sheet = open_sheet(path, name, replace(layout, time=layout.duration))
    else:
        name = "table"
        sheet = sheet_of_arrow(path)
    if not flagged.duration and folded(layout.duration) not in map(folded, sheet.header):
        return None
    if flagged.as_of is not None:
        raise InputError("--as-of needs dates, and a table of lives has none")
    if not flagged.entry and layout.entry and folded(layout.entry) not in map(folded, sheet.header):
        layout = replace(layout, entry=None)
    return read_life_table(sheet, name, layout, models[0].time_unit if models else layout.time_unit)


def _absent_columns(tables: Sequence[TableRecording], flagged: Layout, layout: Layout) -> list[str]:
    """Return a message for the first needed column that no table has.

    A column is needed if a flag names it. Of the columns that a model remembers, those that `_optional_columns` lists
    may be missing.
    """
    optional = _optional_columns(layout) - _optional_columns(flagged)
    absent = tables[0].absent.items() if tables else ()
    return [
        why for column, why in absent if column not in optional and all(column in table.absent for table in tables)
    ][:1]


def _optional_columns(layout: Layout) -> set[str | None]:
    selecting = (column for column, _ in layout.pairs("where"))
    return {
        layout.repairs,
        layout.state,
        layout.quality,
        layout.running,
        layout.failed,
        layout.age,
        layout.component,
        layout.code,
        *selecting,
    }


def _with_timestamps(recording: merge.Recording, time_format: str) -> Iterator[Entry]:
    """Turn the times of JSON events into timestamps, where they are counts since 1970."""
    for entry in recording():
        try:
            yield entry._replace(
                events=[
                    structs.replace(event, time=times.from_epoch(event.time, time_format))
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
    """Return whether a stream holds JSON Lines. An empty recording counts as JSON Lines."""
    start = stream.peek(4096)[:4096]
    opening = start.decode(detect_encoding(start), "ignore").lstrip()
    first_line = "".join(opening.partition("\n")[0].split())
    if first_line in ("[", "{") or first_line.startswith("[{"):
        raise InputError(f"{name} is one JSON document; write one event on each line, as jq -c '.[]' does")
    return not opening or opening.startswith("{") or name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson"))
