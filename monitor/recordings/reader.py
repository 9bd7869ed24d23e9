"""This module tells what kind of recording each file is, and reads all the files as one."""

from __future__ import annotations

import logging
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from monitor.events import Event
from monitor.model import Model
from monitor.model.parts import leaves_of
from monitor.recordings import merge
from monitor.recordings.checks.bursts import check_bursts
from monitor.recordings.checks.separate_files import check_shared_units
from monitor.recordings.checks.spellings import settle_spellings
from monitor.recordings.checks.trips import check_trips
from monitor.recordings.checks.unused_columns import questions_on_events, questions_on_lives
from monitor.recordings.data_list import Listed, example_list, expanded
from monitor.recordings.entries import Consumer, Entry
from monitor.recordings.findings import Findings
from monitor.recordings.json_lines import JsonLines, is_json_lines
from monitor.recordings.layout import Layout
from monitor.recordings.source import opened, source_name
from monitor.recordings.survey import Recording, Survey
from monitor.recordings.tables.columns import TIME_NAMES
from monitor.recordings.tables.life_table import LifeRecording
from monitor.recordings.tables.registers import AttributeTable
from monitor.recordings.tables.sheets import Sheet, open_sheets
from monitor.recordings.tables.table import TableRecording
from monitor.recordings.tables.times import EPOCHS
from monitor.recordings.tables.work_orders import ACTUAL_DATES, PLANNED_DATES
from monitor.support.errors import EventError, InputError
from monitor.support.names import folded

_log = logging.getLogger(__name__)
_OPTIONAL = (
    "repairs",
    "state",
    "quality",
    "running",
    "failed",
    "censored",
    "count",
    "age",
    "entry",
    "component",
    "code",
)
"""A table may lack the columns that a model remembers for these flags."""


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
    paths: Sequence[Any],
    layout: Layout,
    models: Sequence[Model] = (),
    consume: Consumer | None = None,
    registered: Iterable[str] = (),
) -> Iterator[Entry]:
    """Yield the entries of several recordings, merged by time. Raise `InputError` first if they raise questions."""
    with opened_data(paths, layout, models, registered) as data:
        data.announce()
        yield from data.entries(consume)


@contextmanager
def opened_data(
    paths: Sequence[Any],
    layout: Layout,
    models: Sequence[Model],
    registered: Iterable[str] = (),
    is_whole: bool = False,
) -> Iterator[Data]:
    """Yield some recordings, surveyed and checked. Each is a path as text, or an Arrow table.

    `registered` has the units of the asset register. A lone file of events is surveyed only if it `is_whole`, since
    otherwise it may be live.
    """
    with ExitStack() as stack:
        data = Data(stack, expanded(paths), layout, models, is_whole)
        data.check(registered)
        yield data


class Data:
    """The files of one command, and what was found in them."""

    def __init__(
        self, stack: ExitStack, files: list[Listed], flagged: Layout, models: Sequence[Model], is_whole: bool
    ) -> None:
        self.findings = Findings()
        self.layout = flagged.completed_by(models)
        self.files = files
        self.surveys: dict[Survey, Listed] = {}
        self.recordings: list[Recording] = []
        self._stack = stack
        self._flagged = flagged
        self._models = models
        self._is_streamed = len(files) == 1 and not is_whole
        self._time_unit = models[0].time_unit if models else flagged.time_unit
        self._attribute_tables: list[AttributeTable] = []
        self._headers: dict[str, Sequence[str]] = {}
        self._named_after: dict[str, str] = {}
        self._lacking: dict[Survey, list[str]] = {}
        """Each table has the flags whose columns only other tables have."""
        self._absent: list[dict[str, str]] = []
        for file in files:
            name = source_name(file.path) if isinstance(file.path, str) else "table"
            try:
                self._open(file, name)
            except InputError as error:
                self.findings.ask(str(error) if name in str(error)[: len(name) + 12] else f"{name}: {error}")
        for column, why in self._absent[0].items() if self._absent else ():
            if all(column in absent for absent in self._absent):
                self.findings.ask(why)
        if not self.recordings and not self.findings.questions:
            self.findings.ask("the data list has only attributes; add a table of readings or of work")

    def check(self, registered: Iterable[str]) -> None:
        """Check the history that the files make together."""
        register = Survey("the register")
        register.names["unit"].update(iter(registered))
        surveys = list(self.surveys)
        settle_spellings([*surveys, register], self._models, self.findings)
        check_shared_units(surveys, self.findings)
        check_bursts(surveys, self._time_unit, self.findings)
        if not self._models:
            check_trips(surveys, self.findings)
        for table in self.recordings:
            if isinstance(table, TableRecording | LifeRecording):
                table.describe()

    def tables(self) -> list[tuple[Listed, list[tuple[str, str]]]]:
        """Return each file with all the flags by which it was read, and with the meanings of its columns."""
        found = []
        for file in self.files:
            surveys = [survey for survey, listed in self.surveys.items() if listed is file]
            flags = vars(self.layout) | (file.flags or {})
            if len(surveys) == 1 and (layout := surveys[0].layout):
                flags = vars(layout) | surveys[0].flags | dict.fromkeys(self._lacking.get(surveys[0], ()))
            found.append((Listed(file.path, flags), [column for survey in surveys for column in survey.columns]))
        return found

    def announce(self) -> None:
        """Say how each table was understood, or else raise `InputError` with all the questions."""
        try:
            self.findings.deliver()
        except InputError as error:
            if len(self._headers) < 2 or any(file.flags is not None for file in self.files):
                raise
            raise InputError(f"{error}\n{example_list(self._headers)}") from None
        for survey in self.surveys:
            if survey.summary:
                _log.info("%s: %s", survey.name, survey.summary)

    def entries(self, consume: Consumer | None = None) -> Iterator[Entry]:
        """Yield the entries, merged by time. A lone recording's events may go straight to `consume`."""
        layout = self.layout
        first = self.recordings[0]
        if isinstance(first, LifeRecording):
            return first.entries()
        fails_at_end = layout.run_to_failure or any(
            file.flags and file.flags.get("run_to_failure") for file in self.files
        )
        has_tables = any(survey.layout for survey in self.surveys)
        has_installs = has_tables and any(row.has_install for survey in self.surveys for row in survey.logged)
        attributes = merge.joined_attributes(table.attributes() for table in self._attribute_tables)
        is_changed = layout.sort or fails_at_end or layout.as_of is not None or has_installs or attributes
        entries = (
            first.entries(None if is_changed else consume)
            if len(self.recordings) == 1
            else merge.merged(self.recordings)
        )
        entries = merge.in_time_order(entries) if layout.sort else entries
        entries = merge.with_attributes(entries, attributes) if attributes else entries
        entries = merge.failures_first(entries) if has_installs else entries
        entries = merge.with_failures(entries) if fails_at_end else entries
        return entries if (present := layout.present) is None else merge.up_to(entries, present)

    def _open(self, file: Listed, name: str) -> None:
        # A listed table says all that it needs, so the columns that a model remembers do not apply to it.
        flags: dict[str, Any] = {"attributes": self.layout.attributes} | (file.flags or {})
        layout = self.layout if file.flags is None else self._flagged.completed_with(flags)
        source = file.path
        if isinstance(source, str) and not Path(source).is_dir():
            held = self._stack.enter_context(ExitStack())
            content = held.enter_context(opened(source, name))
            is_json = is_json_lines(content, name)
            epoch = self._flagged.time_format if self._flagged.time_format in EPOCHS else None
            if is_json and self._is_streamed:
                self._add(JsonLines(name, partial(nullcontext, content), layout.encoding, epoch), file)
                return
            if source == "-" or not Path(source).is_file():
                spool = self._stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
                shutil.copyfileobj(content, spool)
                spool.flush()
                source = spool.name
            held.close()
            if is_json:
                self._add(events := JsonLines(name, partial(opened, source, name), layout.encoding, epoch), file)
                events.survey.see(events.entries())
                return
        signals = [entry.rpartition("=")[2] for entry in layout.signals]
        signals = signals or [sensor for model in leaves_of(*self._models) for sensor in model.sensors]
        times = (
            [layout.time, layout.time.split(",")[0]] if layout.time else [*TIME_NAMES, *ACTUAL_DATES, *PLANNED_DATES]
        )
        keys = {folded(key) for key in (*times, layout.duration) if key}
        keys |= set(TIME_NAMES if len(self.files) > 1 else ())
        for sheet in open_sheets(source, name, layout, self.findings, keys, set(map(folded, signals))):
            self._headers[name] = sheet.header
            has_times = not keys.isdisjoint(map(folded, sheet.header))
            if not has_times and not layout.duration:
                sheet = sheet.with_periods_stacked(
                    layout, signals[0] if len(signals) == 1 else "value", self._time_unit
                )
            if (
                flags.get("attributes")
                and "attributes" in (file.flags or ())
                and not (has_times or sheet.is_stacked or layout.duration)
            ):
                self._attribute_tables.append(table := AttributeTable(sheet, layout))
                self.surveys[table.survey] = file
            else:
                self._open_table(sheet, layout, file)

    def _open_table(self, sheet: Sheet, layout: Layout, file: Listed) -> None:
        given = self._flagged if file.flags is None else layout
        headings = set(map(folded, sheet.header))
        if not given.duration and (len(self.files) > 1 or folded(layout.duration or "") not in headings):
            layout = replace(layout, duration=None)
        if len(self.files) > 1 and file.flags is None:  # One of several files may have the usual columns instead.
            if folded((layout.unit or "").split(",")[0]) not in headings and "unit" in headings:
                layout = replace(layout, unit=None)
            if folded((layout.time or "").split(",")[0]) not in headings and headings & set(TIME_NAMES):
                layout = replace(layout, time=None)
        table: TableRecording | LifeRecording
        if layout.duration:
            if len(self.files) > 1:
                raise InputError("--duration reads one file; join the tables first")
            if layout.as_of is not None:
                raise InputError("--as-of needs dates, and a table of lives has none")
            table = LifeRecording(sheet, layout, self._time_unit, self.findings)
            questions = questions_on_lives(table)
        elif given.entry:
            raise InputError("--entry goes with --duration, in a table that has one row for each life")
        else:
            table = TableRecording(sheet, layout, self._models, self.findings)
            questions = questions_on_events(table)
            unit = table.unit_of_file
            if unit and (other := self._named_after.setdefault(unit, sheet.name)) != sheet.name:
                raise InputError(
                    f"{other} and {sheet.name} have no unit column, so both would be the unit {unit!r}. If they are"
                    " of one machine, give --unit-name; if not, rename them, or give each its unit_name in a data list"
                )
        optional = (
            _optional_columns(self.layout)
            - _optional_columns(given)
            - ({layout.failed, layout.censored} if layout.duration else set())
        )
        absent = {
            column: f"{sheet.name}: {why}" for column, why in table.columns.absent.items() if column not in optional
        }
        if file.flags is None:
            self._absent.append(absent)
            self._lacking[table.survey] = [
                flag
                for flag, value in vars(layout).items()
                if len(self.files) > 1 and value and table.columns.absent.keys() & set(_names_in(value))
            ]
        for column in absent.keys() & {word for value in (file.flags or {}).values() for word in _names_in(value)}:
            self.findings.ask(absent[column])
        for question in () if absent and len(self.files) == 1 else questions:
            self.findings.ask(question)
        if sheet.encoding and sheet.encoding.lower() == "windows-1252":
            self.findings.remark(
                f"{sheet.name} is not Unicode, and is read as Windows-1252. If its names come out wrong, name its"
                " code page, as in --encoding cp1251."
            )
        self._add(table, file)

    def _add(self, recording: Recording, file: Listed) -> None:
        self.recordings.append(recording)
        self.surveys[recording.survey] = file


def _optional_columns(layout: Layout) -> set[str | None]:
    return {*(getattr(layout, flag) for flag in _OPTIONAL), *(column for column, _ in layout.pairs("where"))}


def _names_in(flag: Any) -> list[str]:
    """Return whatever in a flag's value may be the name of a column."""
    text = ",".join(flag) if isinstance(flag, tuple) else str(flag)
    return [text, *(name.strip() for name in re.split("[,=]", text))]
