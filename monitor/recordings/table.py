"""Each table is first gone through to see how it is written, and is then read as a recording."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path

from monitor.events import SECONDS_IN, Environment
from monitor.model import Model, defaults
from monitor.model.parts import leaves_of
from monitor.recordings import numbers
from monitor.recordings.columns import Roles, find_columns, names_in
from monitor.recordings.entries import Entry
from monitor.recordings.layout import Layout
from monitor.recordings.rows import Moment, NotWanted, RowReader
from monitor.recordings.sheets import SAMPLE_ROWS, Sheet
from monitor.recordings.source import NOT_UTF8, Row, is_garbled
from monitor.recordings.time_formats import TimeSurvey
from monitor.recordings.time_order import TimeOrder
from monitor.recordings.times import Clock
from monitor.recordings.unit_column import is_measure, likely_unit_column
from monitor.support.errors import EventError, InputError, excerpt
from monitor.support.times import Time, moment_of
from monitor.support.wording import counted, listed, span

_log = logging.getLogger(__name__)
Read = tuple[int, Moment | EventError]
"""A line, and what it says or why it is not used."""
_UNIT_SAMPLE = 200_000
_MOST_LISTED = 12
_UNIT_ROWS = 3
"""A logger may put this many rows of units and the like under its header."""
_MOST_WORDS = 100
_MOST_REPEATS = 0.2
"""The share of rows that may repeat a unit's time before another column is looked for that tells machines apart."""
_MOST_LIVES_IN_GAP = 3.0
_MOST_LIVES_IN_RECORD = 300.0


class TableRecording:
    """One table, whose columns have been found."""

    def __init__(self, sheet: Sheet, name: str, layout: Layout, models: Sequence[Model]) -> None:
        self._name = name
        self._sheet = sheet
        self._models = models
        self._is_described = False
        self._time_unit = models[0].time_unit if models else layout.time_unit
        header = sheet.header
        sample = sheet.sample()
        self._layout = layout = layout.with_commas_in(names_in(header, sample, layout))
        roles = Roles(layout, models)
        try:
            self._columns = find_columns(header, sample, layout, roles)
        except InputError as error:
            also = f". Also, {NOT_UTF8}" if any(map(is_garbled, header)) else ""
            raise InputError(f"{name}: {error}{also}") from None
        unit = layout.unit_name or Path(name.removesuffix(".gz")).stem
        self._reader = RowReader(header, self._columns, layout, roles, unit, self._time_unit)
        self.unit_of_file = None if self._reader.names_units or layout.unit_name else unit
        """The unit of all the rows, if only the file's name gives it."""
        self.absent = {column: f"{name}: {why}" for column, why in self._columns.absent.items()}
        self._surveyed: tuple[str, TimeOrder] | None = None

    def entries(self) -> Iterator[Entry]:
        """Yield an entry for each row, oldest first. In a long table, rows that share a unit and a time make one."""
        self._starts: dict[str, Time | None] = {}
        self._running: dict[str, tuple[bool, float]] = {}
        self._attributes: dict[str, tuple[dict[str, str], float]] = {}
        self._meters: dict[str, tuple[float, float]] = {}
        self._old_stamps: set[str] = set()
        self._ran_back: dict[str, str] = {}
        try:
            time_format, order = self._surveyed = self._surveyed or self._survey()
            rows: Iterable[Row] = reversed(list(self._sheet.rows())) if order.is_newest_first else self._sheet.rows()
            read = self._read(rows, self._clock(time_format), order.wrong_lines)
            may_be_unsorted = self._columns.tag is not None or self._columns.orders.dates
            if self._layout.sort or (may_be_unsorted and not self._is_in_order(time_format, order)):
                read = iter(
                    sorted(read, key=lambda item: moment_of(item[1].time) if isinstance(item[1], Moment) else -1e300)
                )
            yield from self._grouped(read if self._columns.tag is None else self._restamped(read, order.longest_span))
            self._describe(time_format, order)
        except InputError as error:
            raise InputError(str(error) if str(error).startswith(self._name) else f"{self._name}: {error}") from None

    def _clock(self, time_format: str) -> Clock:
        first = self._columns.time[0]
        decimal = self._reader.decimals[first]
        return Clock(self._sheet.header[first], time_format, self._layout.timezone, decimal, self._time_unit)

    def _survey(self) -> tuple[str, TimeOrder]:
        """Tell the reader how numbers are written. Return the format of the times, and what their order shows."""
        layout = self._layout
        sheet = self._sheet
        reader = self._reader
        time_column = self._columns.time[0]
        if layout.decimal not in (None, ".", ","):
            raise InputError(f"--decimal should be . or , and not {layout.decimal!r}")
        positions = self._columns.numeric
        marks = numbers.DecimalMarks(() if layout.decimal else [time_column, *positions])
        survey = TimeSurvey()
        for _, row in sheet.rows():
            marks.see(row)
            reader.see_measures(row)
            if not layout.time_format:
                survey.see(reader.time_cell(row))
        time_format = layout.time_format or survey.format(sheet.header[time_column], self._time_unit)
        if not time_format.endswith(("first", "duration")):
            positions = [time_column, *positions]
        reader.decimals = {time_column: "."}
        reader.decimals |= {p: layout.decimal or marks.of(p, sheet.header[p], sheet.delimiter) for p in positions}
        reader.measures.settle()
        return time_format, self._order(time_format)

    def _timed_rows(self, time_format: str) -> Iterator[tuple[int, list[str], Time]]:
        clock = self._clock(time_format)
        reader = self._reader
        for line, cells in self._sheet.rows():
            with suppress(EventError):
                row = self._sheet.padded(cells)
                reader.check_wanted(row)
                yield line, row, clock.read(reader.time_cell(row), reader.series(row))

    def _order(self, time_format: str) -> TimeOrder:
        reader = self._reader
        order = None
        scale = 1.0
        life = max(map(defaults.typical_life, self._models), default=math.inf)
        allows_disorder = self._layout.sort or not self._models or any(model.lateness for model in self._models)
        for line, row, time in self._timed_rows(time_format):
            if order is None:
                scale = SECONDS_IN.get(self._time_unit or "", math.inf) if isinstance(time, datetime) else 1.0
                order = TimeOrder(life * scale, isinstance(time, datetime), allows_disorder)
            if reader.is_a_reading(row):
                order.see(reader.series(row), moment_of(time), line)
        order = order or TimeOrder(life, False, allows_disorder)
        order.finish()
        self._check_units(time_format, order)
        if order.usual_gaps and life * scale < math.inf and any(model.signals for model in leaves_of(*self._models)):
            self._check_ages(
                sorted(order.usual_gaps)[len(order.usual_gaps) // 2] / scale, order.longest_span / scale, life
            )
        return order

    def _check_units(self, time_format: str, order: TimeOrder) -> None:
        """Refuse a table in which several machines pass for one."""
        if self._layout.unit or self._layout.unit_name:
            return
        reader = self._reader
        header = self._sheet.header
        units = set()
        if (position := self._columns.unit) is not None:
            units = {row[position] for _, row in islice(self._sheet.rows(), SAMPLE_ROWS) if position < len(row)}
        is_unnamed = not reader.names_units or bool(units and all(map(is_measure, filter(None, units))))
        is_repeated = order.repeats > _MOST_REPEATS * (order.forward + order.backward + order.repeats / 2)
        if not (is_unnamed or is_repeated):
            return
        rows = (
            (row, reader.series(row), moment_of(time))
            for _, row, time in islice(self._timed_rows(time_format), _UNIT_SAMPLE)
        )
        if found := likely_unit_column(
            header, self._columns.unused(len(header)), rows, is_repeated or order.restarts > 0
        ):
            raise InputError(
                f"the rows seem to be of several machines, which the column {found!r} tells apart; give --unit {found}."
                " If they are of one, give --unit-name NAME"
            )
        if not reader.names_units and order.restarts > 1 and not self._layout.sort:
            raise InputError(
                "time starts again and again, and no column is named 'unit';"
                f" name it with --unit (of {', '.join(header)})"
            )
        if is_repeated:
            _log.warning(
                "%s: %s repeat a unit's time. Does it hold several machines?", self._name, counted(order.repeats, "row")
            )

    def _check_ages(self, usual_gap: float, longest: float, life: float) -> None:
        if usual_gap > _MOST_LIVES_IN_GAP * life or (
            longest > _MOST_LIVES_IN_RECORD * life and self._columns.repairs is None
        ):
            unit = self._time_unit or ""
            raise InputError(
                f"its readings are {span(usual_gap, unit)} apart and span {span(longest, unit)}, but the model's units"
                f" last about {span(life, unit)}. Say how {self._sheet.header[self._columns.time[0]]} is written,"
                " as with --time-format seconds, minutes, epoch-s or %Y%m%d"
            )

    def _is_in_order(self, time_format: str, order: TimeOrder) -> bool:
        """Return whether each unit's times rise. Historians often export one tag after another."""
        latest: dict[str, float] = {}
        for _, item in self._read(self._sheet.rows(), self._clock(time_format), order.wrong_lines):
            if isinstance(item, Moment):
                if moment_of(item.time) < latest.get(item.unit, -1e300):
                    return False
                latest[item.unit] = moment_of(item.time)
        return True

    def _read(self, rows: Iterable[Row], clock: Clock, wrong_lines: set[int]) -> Iterator[Read]:
        reader = self._reader
        reader.unknown_words.clear()
        for line, cells in rows:
            try:
                row = self._sheet.padded(cells)
                reader.check_wanted(row)
                if line in wrong_lines:
                    raise EventError(
                        f"the time {excerpt(reader.time_cell(row))} is far from those of the rows around it"
                    )
                for moment in reader.moments(row, clock.read(reader.time_cell(row), reader.series(row))):
                    yield line, moment
            except EventError as error:
                is_units = line <= self._sheet.header_line + _UNIT_ROWS and not any(map(numbers.looks_numeric, cells))
                if cells[0].startswith("#"):
                    yield line, NotWanted("it is a comment")
                elif is_units and not any(map(str.isdigit, reader.time_cell(cells))):
                    yield line, NotWanted("it is part of the header")
                else:
                    yield line, error
            except InputError as error:
                raise InputError(f"{self._name}, line {line}: {error}") from None

    def _restamped(self, read: Iterable[Read], longest_span: float) -> Iterator[Read]:
        """Move a tag that is dated long before a unit's first reading to the time of that reading.

        A historian dates a steady tag by its last change, so such a date is not the start of a life.
        """
        held: dict[str, list[tuple[int, Moment]] | None] = {}
        for line, item in read:
            if isinstance(item, Moment) and (earlier := held.setdefault(item.unit, [])) is not None:
                if not (item.values or item.work or item.failed):
                    earlier.append((line, item))
                    continue
                held[item.unit] = None
                for place, moment in earlier:
                    if item.values and moment_of(item.time) - moment_of(moment.time) > longest_span > 0:
                        self._old_stamps.add(moment.unit)
                        moment.time = item.time
                    yield place, moment
            yield line, item
        yield from (pair for earlier in held.values() for pair in earlier or ())

    def _grouped(self, read: Iterable[Read]) -> Iterator[Entry]:
        waiting: dict[str, tuple[Moment, int, int]] = {}
        now: Time | None = None
        for line, item in read:
            if isinstance(item, EventError):
                yield Entry(self._name, line, (), str(item), wanted=not isinstance(item, NotWanted))
            elif self._columns.tag is None:
                yield self._entry(item, line, 1)
            elif item.time == now and item.unit in waiting and waiting[item.unit][0].absorb(item):
                moment, first, rows = waiting[item.unit]
                waiting[item.unit] = moment, first, rows + 1
            else:
                if item.time != now or item.unit in waiting:
                    yield from (self._entry(*group) for group in waiting.values())
                    waiting.clear()
                waiting[item.unit] = item, line, 1
                now = item.time
        yield from (self._entry(*group) for group in waiting.values())

    def _entry(self, moment: Moment, line: int, rows: int) -> Entry:
        if moment.running is not None:  # only a change needs an event
            was_running, since = self._running.get(moment.unit, (None, math.inf))
            self._running[moment.unit] = moment.running, moment_of(moment.time)
            if moment.running == was_running and since < moment_of(moment.time):
                moment.running = None
                moment.why_empty = "it only says again whether the unit runs"
        self._note_facts(moment, line)
        try:
            events = moment.events()
        except EventError as error:
            return Entry(self._name, line, (), str(error), rows)
        if not events:  # it still shows that the unit's life had begun
            self._starts.setdefault(moment.unit, moment.time)
            problem = moment.bad_cells[0] if moment.bad_cells else moment.why_empty
            return Entry(self._name, line, (), problem, rows, wanted=bool(moment.bad_cells))
        start = self._starts.get(moment.unit)
        self._starts[moment.unit] = None
        if start is not None and moment_of(start) < moment_of(moment.time):
            events.insert(0, Environment(unit=moment.unit, time=start))
        return Entry(self._name, line, events, None, rows, bad_cells=moment.bad_cells)

    def _note_facts(self, moment: Moment, line: int) -> None:
        """Leave out attributes that only repeat, and notice an hour meter that runs back."""
        now = moment_of(moment.time)
        if moment.attributes:
            known, since = self._attributes.get(moment.unit, (None, math.inf))
            if moment.attributes == known and since < now and moment.work != "install":
                moment.attributes = {}
            else:
                self._attributes[moment.unit] = moment.attributes, now
        if moment.work == "install":
            self._meters.pop(moment.unit, None)
        if moment.age is not None:
            age, then = self._meters.get(moment.unit, (0.0, now))
            if moment.age < age and then < now:
                self._ran_back.setdefault(moment.unit, f"{moment.unit} (line {line})")
            self._meters[moment.unit] = moment.age, now

    def _describe(self, time_format: str, order: TimeOrder) -> None:
        """Say how the table was understood, once."""
        reader = self._reader
        header = self._sheet.header
        tags = ", ".join(map(excerpt, islice(reader.other_tags, _MOST_LISTED)))
        if len(reader.other_tags) > _MOST_LISTED:
            tags += ", …"
        if tags and not self._starts:
            raise InputError(
                "no tag is a signal of the model; name one with --signals NAME=TAG, or see --tag-pattern."
                f" Its tags are {tags}"
            )
        if self._is_described or not self._starts:
            return
        self._is_described = True
        if words := reader.unknown_words.most_common(_MOST_WORDS):
            listing = ", ".join(f"{excerpt(word)} ({count:,})" for word, count in words)
            _log.warning("%s: these words for work were not understood; see --words: %s.", self._name, listing)
        if self._layout.words and self._layout.every_row and self._columns.repairs is None:
            _log.warning("%s: no column has any of the --words, so every row is only --every-row.", self._name)
        if self._old_stamps:
            _log.warning(
                "%s: for %s, a tag is dated long before the first reading. It is taken to hold from that reading on.",
                self._name,
                listed(sorted(self._old_stamps), "units"),
            )
        if self._ran_back:
            _log.warning(
                "%s: the hour meter runs back for %s: %s. Unless an install is logged there, the age goes"
                " on as before.",
                self._name,
                counted(len(self._ran_back), "unit"),
                ", ".join(islice(self._ran_back.values(), _MOST_LISTED)),
            )
        unused = [header[position] for position in self._columns.unused(len(header)) if header[position]]
        left = [
            f"{kind} {names}"
            for kind, names in (("columns", ", ".join(unused[:_MOST_LISTED])), ("tags", tags))
            if names
        ]
        _log.info(
            "%s: %s%s; %s.\n  Read: %s.%s",
            self._name,
            counted(len(self._starts), "unit"),
            "" if self.unit_of_file is None else ", named after the file (see --unit and --unit-name)",
            reader.times_in_words(time_format) + (", newest first" if order.is_newest_first else ""),
            reader.columns_in_words(),
            f" Not used: {'; '.join(left)}." if left else "",
        )
