"""This module tells what kind of recording each file is, and opens it with the flags that apply to it.

A *recording* is an input file, and a *layout* is the set of flags that say how to read a table. A *survey* is a first
pass over a file, which collects its names, failures and work. A *question* is a problem that only the user can settle.
Questions are collected in `Findings`, and raised together later.
"""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from monitor.model import Model
from monitor.model.parts import leaves_of
from monitor.recordings.checks.unused_columns import questions_on_events, questions_on_lives
from monitor.recordings.data_list import Listed
from monitor.recordings.findings import Findings
from monitor.recordings.json_lines import JsonLines, is_json_lines
from monitor.recordings.layout import ANSWERS, Layout, columns_in
from monitor.recordings.source import opened, source_name
from monitor.recordings.tables.columns import TIME_NAMES
from monitor.recordings.tables.life_table import LifeRecording
from monitor.recordings.tables.registers import AttributeTable
from monitor.recordings.tables.sheets import Sheet, open_sheets
from monitor.recordings.tables.table import TableRecording
from monitor.recordings.tables.times import EPOCHS
from monitor.recordings.tables.work_orders import ACTUAL_DATES, PLANNED_DATES
from monitor.support.errors import InputError
from monitor.support.names import folded

Source = JsonLines | TableRecording | LifeRecording | AttributeTable
_OPTIONAL = (
    "repairs",
    "state",
    "quality",
    "running",
    "count",
    "age",
    "entry",
    "last_good",
    "mode",
    "component",
    "code",
    "where",
)
"""A table may lack the columns that a model remembers for these flags."""


@dataclass
class Opener:
    """An opener opens the files of one command. Whatever keeps a file from being read becomes a question."""

    stack: ExitStack
    flagged: Layout
    models: Sequence[Model]
    findings: Findings
    are_several: bool
    is_streamed: bool
    """If this is set, events are read as they come, with no survey, so that a pipe can be live."""
    headers: dict[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.layout = self.flagged.completed_by(self.models)
        self.time_unit = self.models[0].time_unit if self.models else self.flagged.time_unit
        self._named_after: dict[str, str] = {}
        self._absent: list[dict[str, str]] = []

    def open_all(self, files: Sequence[Listed]) -> list[list[Source]]:
        """Return what each file holds. A column that a flag of the command names has to be in at least one file."""
        sources: list[list[Source]] = []
        for file in files:
            name = source_name(file.path) if isinstance(file.path, str) else "table"
            sources.append([])
            try:
                sources[-1] += self._open(file, name)
            except InputError as error:
                is_named = str(error).removeprefix("cannot read ").startswith(name)
                self.findings.ask(str(error) if is_named else f"{name}: {error}")
        for column, why in self._absent[0].items() if self._absent else ():
            if all(column in absent for absent in self._absent):
                self.findings.ask(why)
        return sources

    def _open(self, file: Listed, name: str) -> Iterator[Source]:
        layout = self.layout
        # A listed table names its own columns, so the columns that a model remembers do not apply to it.
        if file.flags is not None:
            kept = {flag: getattr(layout, flag) for flag in ("attributes", *ANSWERS)}
            layout = replace(self.flagged, **kept).completed_with(file.flags)
        source = file.path
        if isinstance(source, str) and not Path(source).is_dir():
            held = self.stack.enter_context(ExitStack())
            content = held.enter_context(opened(source, name))
            is_json = is_json_lines(content, name)
            epoch = self.flagged.time_format if self.flagged.time_format in EPOCHS else None
            if is_json and self.is_streamed:
                yield JsonLines(name, partial(nullcontext, content), layout.encoding, epoch)
                return
            source = source if source != "-" and Path(source).is_file() else self._spooled(content)
            held.close()
            if is_json:
                events = JsonLines(name, partial(opened, source, name), layout.encoding, epoch)
                events.survey.see(events.entries())
                yield events
                return
        yield from self._open_tables(source, name, layout, file)

    def _spooled(self, content: Any) -> str:
        """Return the path of a copy of a pipe's content, which can be read more than once."""
        spool = self.stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(content, spool)
        spool.flush()
        return spool.name

    def _open_tables(self, source: Any, name: str, layout: Layout, file: Listed) -> Iterator[Source]:
        signals = [entry.rpartition("=")[2] for entry in layout.signals]
        signals = signals or [sensor for model in leaves_of(*self.models) for sensor in model.sensors]
        times = [*TIME_NAMES, *ACTUAL_DATES, *PLANNED_DATES] if self.are_several or not layout.time else []
        keys = {folded(key) for key in (*times, layout.time, (layout.time or "").split(",")[0], layout.duration) if key}
        for sheet in open_sheets(source, name, layout, self.findings, keys, set(map(folded, signals))):
            self.headers[name] = sheet.header
            if sheet.encoding == "Windows-1252":
                self.findings.remark(
                    f"{name} is not Unicode, and is read as Windows-1252. If its names come out wrong, name its code"
                    " page, as in --encoding cp1251."
                )
            is_timeless = keys.isdisjoint(map(folded, sheet.header)) and not layout.duration
            if is_timeless:
                sheet = sheet.with_periods_stacked(layout, signals[0] if len(signals) == 1 else "value", self.time_unit)
            if is_timeless and not sheet.is_stacked and (file.flags or {}).get("attributes"):
                yield AttributeTable(sheet, layout, self.findings)
            else:
                yield self._table(sheet, layout if file.flags is not None else self._as_fits(layout, sheet), file)

    def _as_fits(self, layout: Layout, sheet: Sheet) -> Layout:
        """Drop the flags that evidently describe another table, whether they come from the command or a model."""
        headings = set(map(folded, sheet.header))

        def is_lacking(columns: str | None) -> bool:
            return folded((columns or "").split(",")[0]) not in headings

        if not self.flagged.duration and (self.are_several or is_lacking(layout.duration)):
            layout = replace(layout, duration=None, entry=self.flagged.entry)
        if self.are_several and is_lacking(layout.unit) and "unit" in headings:
            layout = replace(layout, unit=None)
        if self.are_several and is_lacking(layout.time) and not headings.isdisjoint(TIME_NAMES):
            layout = replace(layout, time=None)
        return layout

    def _table(self, sheet: Sheet, layout: Layout, file: Listed) -> TableRecording | LifeRecording:
        table: TableRecording | LifeRecording
        if layout.duration and self.are_several:
            raise InputError("--duration reads one file; join the tables first")
        if layout.duration:
            table = LifeRecording(sheet, layout, self.time_unit, self.findings)
            questions = questions_on_lives(table)
        else:
            table = TableRecording(sheet, layout, self.models, self.findings)
            questions = questions_on_events(table)
            unit = table.unit_of_file
            if unit and (other := self._named_after.setdefault(unit, sheet.name)) != sheet.name:
                raise InputError(
                    f"{other} and {sheet.name} have no unit column, so both would be the unit {unit!r}. If they are"
                    " of one machine, give --unit-name; if not, rename them, or give each its unit_name in a data list"
                )
        absent = {column: f"{sheet.name}: {why}" for column, why in table.columns.absent.items()}
        if file.flags is None:
            optional = _OPTIONAL if layout.duration else (*_OPTIONAL, "failed", "censored")
            remembered = [getattr(layout, flag) for flag in optional if not getattr(self.flagged, flag)]
            self._absent.append({column: absent[column] for column in absent if column not in columns_in(*remembered)})
        needed = [column for column in absent if column in columns_in(*(file.flags or {}).values())]
        is_incomplete = file.flags is None and self._absent[-1] and not self.are_several
        for question in [absent[column] for column in needed] if needed or is_incomplete else questions:
            self.findings.ask(question)
        return table
