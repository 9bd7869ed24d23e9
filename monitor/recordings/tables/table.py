"""This module reads a table whose rows have times.

A first pass finds how the table is written, a second surveys it, and a third makes its events.
"""

from __future__ import annotations

import logging
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from monitor.events import SECONDS_IN
from monitor.model import Model, defaults
from monitor.model.parts import leaves_of
from monitor.recordings.checks.bursts import failures_on_one_day
from monitor.recordings.entries import Consumer, Entry
from monitor.recordings.findings import Findings
from monitor.recordings.layout import Layout
from monitor.recordings.survey import Survey
from monitor.recordings.tables import numbers
from monitor.recordings.tables.cells import Problem, cached_if_small
from monitor.recordings.tables.clock import Clock
from monitor.recordings.tables.columns import Columns
from monitor.recordings.tables.events import EventMaker
from monitor.recordings.tables.roles import Roles
from monitor.recordings.tables.row_cells import time_cells
from monitor.recordings.tables.row_reader import RowReader
from monitor.recordings.tables.rows import Rows, has_numbers
from monitor.recordings.tables.scan import Scan
from monitor.recordings.tables.sheets import Sheet
from monitor.recordings.tables.summary import first_few, summary_of
from monitor.recordings.tables.time_formats import TimeFormatFinder
from monitor.recordings.tables.time_order import TimeOrder, placeholder_lines
from monitor.recordings.tables.words import Vocabulary
from monitor.support.errors import InputError, excerpt
from monitor.support.times import format_time, time_at
from monitor.support.wording import counted, listed, span

_log = logging.getLogger(__name__)
_ROWS_AT_ONCE = 1 << 13
_BYTES_AT_ONCE = 1 << 21
_BYTES_SORTED = 1 << 25
_MOST_LIVES_IN_GAP = 3.0
_MOST_LIVES_IN_RECORD = 300.0


class TableRecording:
    """This class reads one table of readings, work or alarms."""

    def __init__(self, sheet: Sheet, layout: Layout, models: Sequence[Model], findings: Findings) -> None:
        if layout.entry or layout.last_good:
            flag = "--entry" if layout.entry else "--last-good"
            raise InputError(f"{flag} goes with --duration, in a table that has one row for each life")
        self.sheet = sheet
        self.findings = findings
        self._models = models
        self._time_unit = models[0].time_unit if models else layout.time_unit
        self._layout = layout = layout.with_commas_in(_names_in(sheet, layout))
        self.survey = Survey(sheet.name, layout)
        self.columns = Columns(sheet, layout)
        roles = Roles(layout, models)
        vocabulary = Vocabulary(layout)
        self.columns.find_events(roles, vocabulary.given, findings)
        unit = layout.unit_name or Path(sheet.name.removesuffix(".gz")).stem
        self.reader = RowReader(sheet, self.columns, roles, vocabulary, *self._find_formats(), unit, self._time_unit)
        self.names_units = bool(self.columns.unit) or self.reader.pattern.has_unit
        self.unit_of_file = None if self.names_units or layout.unit_name else unit
        """This is the unit of all the rows, if only the file's name gives it."""
        self._rows = cached_if_small(partial(self._read, False))
        self.scan = self._scanned()
        vocabulary.ask_about_unknown_words(sheet.name, findings)
        self.reader.measures.settle(sheet.name, findings)
        if self.scan.order.is_newest_first or self.reader.measures.usual:
            self._rows = cached_if_small(partial(self._read, self.scan.order.is_newest_first))

    def entries(self, consume: Consumer | None = None) -> Iterator[Entry]:
        """Yield the entries, oldest first."""
        maker = EventMaker(self.reader, self.survey)
        parts: Iterable[Rows] = map(self._corrected, self._rows())
        if self._needs_sorting or self.survey.moved:
            rows = np.concatenate([np.zeros(0, self.reader.dtype), *parts])
            parts = [rows[np.argsort(rows["moment"], kind="stable")]]
        if consume:  # A fleet is quicker when it is given many events of one unit in a row.
            batches = _in_batches(parts, _BYTES_SORTED // self.reader.dtype.itemsize)
            parts = (rows.take(np.argsort(rows["unit"], kind="stable")) for rows in batches)
        for rows in _in_batches(parts, min(_ROWS_AT_ONCE, 1 + _BYTES_AT_ONCE // self.reader.dtype.itemsize)):
            yield from maker.entries(rows, consume)

    def _find_formats(self) -> tuple[numbers.DecimalMarks, Clock]:
        """Go through the table to see how it writes its numbers and its times."""
        sheet = self.sheet
        layout = self._layout
        columns = self.columns
        marks = numbers.DecimalMarks(sheet.name, layout.decimal, sheet.delimiter, self.findings)
        time_name = sheet.header[columns.time[0]]
        finder = TimeFormatFinder(f"{sheet.name}: {time_name}", self.findings)
        positions = [field.position for field in columns.fields if field.role[0] != "state"]
        positions += [columns.of[flag] for flag in ("value", "age") if flag in columns.of]
        for block in sheet.blocks():
            for position in [columns.time[0], *positions]:
                marks.see(sheet.header[position], block[position])
            if not layout.time_format:
                finder.see(time_cells(block.take(block.usable), columns))
        time_format = layout.time_format or finder.format(self._time_unit)
        decimal = "." if time_format.endswith(("first", "duration")) else marks.of(time_name)
        return marks, Clock(time_name, time_format, layout.timezone, decimal, self._time_unit)

    def _read(self, backwards: bool) -> Iterator[Rows]:
        blocks = self.sheet.blocks()
        if backwards:
            blocks = (block.take(np.arange(len(block))[::-1]) for block in reversed(list(blocks)))
        return map(partial(self.reader.read, repeated_hours={}), blocks)

    def _scanned(self) -> Scan:
        survey = self.survey
        survey.is_dated = self.reader.clock.is_dated
        scale = SECONDS_IN.get(self._time_unit or "", math.inf) if survey.is_dated else 1.0
        life = max(map(defaults.typical_life, self._models), default=math.inf)
        allows_disorder = self._layout.sort or not self._models or any(model.lateness for model in self._models)
        order = TimeOrder(life * scale, survey.is_dated, allows_disorder)
        scan = Scan(self.reader, survey, order)
        for rows in self._rows():
            scan.see(rows)
        order.examine()
        if survey.is_dated:
            order.wrong_lines |= placeholder_lines({row.line: row.moment for row in survey.logged})
            survey.logged = [row for row in survey.logged if row.line not in order.wrong_lines]
        if not (self._layout.same_job or self._layout.count):
            survey.earlier_failures = failures_on_one_day(survey)
        # A stacked table's dates are headings, so a lone early date is no mistake.
        if self.sheet.is_stacked:
            order.wrong_lines.clear()
        self._needs_sorting = self._layout.sort or scan.is_unsorted or self.sheet.is_stacked
        survey.is_in_order = self._needs_sorting or (1 if order.is_newest_first else -1) not in scan.directions
        if order.usual_gaps and life * scale < math.inf and any(model.signals for model in leaves_of(*self._models)):
            self._check_ages(statistics.median_high(order.usual_gaps) / scale, order.longest_span / scale, life)
        return scan

    def _check_ages(self, usual_gap: float, longest: float, life: float) -> None:
        if usual_gap > _MOST_LIVES_IN_GAP * life or (
            longest > _MOST_LIVES_IN_RECORD * life and "repairs" not in self.columns.of
        ):
            unit = self._time_unit or ""
            self.findings.ask(
                f"{self.sheet.name}: its readings are {span(usual_gap, unit)} apart and span {span(longest, unit)}, but"
                f" the model's units last about {span(life, unit)}. Say how"
                f" {self.sheet.header[self.columns.time[0]]} is written, as with --time-format seconds, minutes,"
                " epoch-s or %Y%m%d"
            )

    def _corrected(self, rows: Rows) -> Rows:
        """Return rows with the corrections that the survey and the checks of the history have made."""
        survey = self.survey
        book = self.reader.book
        rows = rows.copy()
        for row in np.flatnonzero(np.isin(rows["line"], list(self.scan.order.wrong_lines)) & (rows["problem"] == 0)):
            time = format_time(time_at(float(rows["moment"][row]), survey.is_dated))
            rows["problem"][row] = book(Problem(f"the time {time!r} is far from those of the rows around it"))
        is_repeat = np.isin(rows["line"], list(survey.left_out))
        rows["work"][is_repeat] = rows["failures"][is_repeat] = 0
        rows["problem"][is_repeat & ~has_numbers(rows)] = book(Problem("it repeats a job (--same-job)", False))
        for row in np.flatnonzero(np.isin(rows["line"], list(survey.moved))):
            rows["moment"][row] = survey.moved[rows["line"][row]]
        if "tag" in self.columns.of and self.scan.order.longest_span:
            self._move_old_stamps(rows)
        return rows

    def _move_old_stamps(self, rows: Rows) -> None:
        """Move a tag that is dated long before a unit's first reading to the time of that reading.

        A historian dates a steady tag by its last change, so such a date is not the start of a life.
        """
        items = self.reader.book.items
        others = np.flatnonzero(~self.scan.has_signals(rows) & (rows["work"] + rows["failures"] + rows["problem"] == 0))
        firsts = np.array(
            [self.survey.first_readings.get(items[unit], -math.inf) for unit in rows["unit"][others].tolist()]
        )
        is_old = firsts - rows["moment"][others] > self.scan.order.longest_span
        rows["moment"][others[is_old]] = firsts[is_old]
        if is_old.any():
            units = listed(sorted(self.reader.book.counts(rows["unit"][others[is_old]])), "units")
            _log.warning(
                "%s: for %s, a tag is dated long before the first reading. It is taken to hold from that reading on.",
                self.sheet.name,
                units,
            )

    def describe(self) -> None:
        """Record in the survey how the table was understood, and remark on what looks wrong."""
        name = self.sheet.name
        survey = self.survey
        survey.columns = self.columns.described()
        survey.flags = {} if self.sheet.is_stacked else self.columns.as_flags()
        if survey.units:
            survey.summary = summary_of(self.reader, self.scan, survey, bool(self.unit_of_file))
        elif self.reader.other_tags:
            self.findings.ask(
                f"{name}: no tag is a signal of the model; name one with --signals NAME=TAG, or see --tag-pattern."
                f" Its tags are {first_few(map(excerpt, self.reader.other_tags))}"
            )
        has_words = not {"failure", "install"}.isdisjoint(self.reader.vocabulary.given.values())
        if has_words and self._layout.every_row and not self.columns.of.keys() & {"repairs", "failed"}:
            self.findings.remark(f"{name}: no column has any of the --words, so every row is only --every-row.")
        if ran_back := self.scan.ran_back:
            self.findings.remark(
                f"{name}: the hour meter runs back for {counted(len(ran_back), 'unit')}:"
                f" {first_few(f'{unit} (line {line})' for unit, line in ran_back.items())}. Unless an install is logged"
                " there, the age goes on as before."
            )


def _in_batches(parts: Iterable[Rows], size: int) -> Iterator[Rows]:
    """Yield batches of about `size` rows. The rows of one time stay together, since they may be one reading."""
    waiting: list[Rows] = []
    for piece in (part[start : start + size] for part in parts for start in range(0, len(part), size)):
        timed = np.flatnonzero(~np.isnan(piece["moment"]))
        cut = timed[piece["moment"][timed] != piece["moment"][timed[-1:]]].max(initial=-1) + 1
        if cut and sum(map(len, waiting)) + len(piece) >= size:
            yield np.concatenate([*waiting, piece[:cut]])
            waiting = [piece[cut:]]
        else:
            waiting.append(piece)
    if waiting:
        yield np.concatenate(waiting)


def _names_in(sheet: Sheet, layout: Layout) -> set[str]:
    """Return the headings and the first rows' tags, each both with and without its unit."""
    tag = Columns(sheet, layout).named(layout.tag or "tag")
    names = {*sheet.header, *(row[tag] for row in sheet.sample if tag is not None)}
    return names | {split[1] for split in map(layout.tags.split, names) if split}
