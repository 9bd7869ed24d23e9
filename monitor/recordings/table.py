"""Recordings that are tables. Each is gone through twice: to see how it is written, and then to read it."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path

from monitor.errors import EventError, InputError
from monitor.events import Environment, moment_of
from monitor.model import Model
from monitor.recordings.columns import Roles, find_columns
from monitor.recordings.entries import Entry
from monitor.recordings.layout import Layout
from monitor.recordings.numbers import DecimalMarks
from monitor.recordings.rows import Moment, NotWanted, RowReader
from monitor.recordings.sheets import Row, open_sheet
from monitor.recordings.source import NOT_UTF8, is_garbled
from monitor.recordings.times import Clock, TimeSurvey

_log = logging.getLogger(__name__)
_SAMPLE, _ORDER_SAMPLE = 200, 5000


class Table:
    """One table, whose columns have been found."""

    def __init__(self, path: str, name: str, layout: Layout, models: Sequence[Model]) -> None:
        self._name, self._layout, self._sheet = name, layout, open_sheet(path, name, layout)
        self._time_unit = models[0].time_unit if models else None
        header, roles = self._sheet.header, Roles(layout, models)
        try:
            self._columns = find_columns(header, [row for _, row in islice(self._sheet.rows(), _SAMPLE)], layout, roles)
        except InputError as error:
            raise InputError(f"{name}: {error}" + f". Also, {NOT_UTF8}" * any(map(is_garbled, header))) from None
        self._reader = RowReader(header, self._columns, layout, roles, Path(name.removesuffix(".gz")).stem)
        self.absent = {column: f"{name}: {why}" for column, why in self._columns.absent.items()}

    def entries(self) -> Iterator[Entry]:
        """An entry for each row, oldest first; the rows of a long table that share a unit and a time make one."""
        self._starts: dict[str, float | datetime | None] = {}
        try:
            decimals, time_format = self._survey()
            rows: Iterable[Row] = self._sheet.rows()
            if self._is_newest_first(self._clock(time_format, decimals)):
                rows = reversed(list(rows))
            read = self._read(rows, self._clock(time_format, decimals), decimals)
            if self._layout.sort or (self._columns.tag is not None and not self._is_in_order(time_format, decimals)):
                read = iter(
                    sorted(read, key=lambda item: moment_of(item[1].time) if isinstance(item[1], Moment) else -1e300)
                )
            yield from self._grouped(read)
        except InputError as error:
            raise InputError(str(error) if str(error).startswith(self._name) else f"{self._name}: {error}") from None

    def _clock(self, time_format: str, decimals: dict[int, str]) -> Clock:
        first = self._columns.time[0]
        return Clock(self._sheet.header[first], time_format, self._layout.timezone, decimals[first])

    def _survey(self) -> tuple[dict[int, str], str]:
        """Each numeric column's decimal mark, and the format of the times."""
        columns, layout, sheet = self._columns, self._layout, self._sheet
        positions = [columns.time[0], *(position for position, _, role in columns.fields if role[0] != "state")]
        positions += [] if columns.value is None else [columns.value]
        if layout.decimal not in (None, ".", ","):
            raise InputError(f"--decimal should be . or , and not {layout.decimal!r}")
        marks, survey = DecimalMarks(() if layout.decimal else positions), TimeSurvey()
        for _, row in sheet.rows() if not (layout.decimal and layout.time_format) else ():
            marks.see(row)
            survey.see(self._reader.time_cell(row))
        decimals = {p: layout.decimal or marks.of(p, sheet.header[p], sheet.delimiter) for p in positions}
        return decimals, layout.time_format or survey.format(sheet.header[columns.time[0]], self._time_unit)

    def _is_newest_first(self, clock: Clock) -> bool:
        latest: dict[tuple[str, ...], float] = {}
        steps = {True: 0, False: 0}
        for _, row in islice(self._sheet.rows(), _ORDER_SAMPLE):
            with suppress(EventError):
                series = self._reader.series(row)
                time = moment_of(clock.read(self._reader.time_cell(row), series))
                if latest.get(series, time) != time:
                    steps[time < latest[series]] += 1
                latest[series] = time
        if not self._reader.names_units:
            if min(steps.values()) > 1 and not self._layout.sort:
                raise InputError(
                    "time starts again and again, and no column is named 'unit';"
                    f" name it with --unit (of {', '.join(self._sheet.header)})"
                )
            _log.info("%s has no unit column, so it is taken for one unit, named after the file.", self._name)
        return steps[True] > 4 * steps[False]

    def _is_in_order(self, time_format: str, decimals: dict[int, str]) -> bool:
        """Whether each unit's times rise. Historians often export one tag after another."""
        latest: dict[str, float] = {}
        for _, item in self._read(self._sheet.rows(), self._clock(time_format, decimals), decimals):
            if isinstance(item, Moment):
                if moment_of(item.time) < latest.get(item.unit, -1e300):
                    return False
                latest[item.unit] = moment_of(item.time)
        return True

    def _read(
        self, rows: Iterable[Row], clock: Clock, decimals: dict[int, str]
    ) -> Iterator[tuple[int, Moment | EventError]]:
        reader = self._reader
        for line, cells in rows:
            try:
                row = reader.padded(cells)
                moments = reader.moments(row, clock.read(reader.time_cell(row), reader.series(row)), decimals)
                yield from ((line, moment) for moment in moments)
            except EventError as error:
                yield line, NotWanted("it is a comment") if cells[0].startswith("#") else error
            except InputError as error:
                raise InputError(f"{self._name}, line {line}: {error}") from None

    def _grouped(self, read: Iterable[tuple[int, Moment | EventError]]) -> Iterator[Entry]:
        waiting: dict[str, tuple[Moment, int, int]] = {}
        now: float | datetime | None = None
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
                waiting[item.unit], now = (item, line, 1), item.time
        yield from (self._entry(*group) for group in waiting.values())

    def _entry(self, moment: Moment, line: int, rows: int) -> Entry:
        try:
            events = moment.events()
        except EventError as error:
            return Entry(self._name, line, (), str(error), rows)
        if not events:  # it still shows that the unit's life had begun
            self._starts.setdefault(moment.unit, moment.time)
            return Entry(self._name, line, (), moment.why_empty, rows, wanted=False)
        start, self._starts[moment.unit] = self._starts.get(moment.unit), None
        if start is not None and moment_of(start) < moment_of(moment.time):
            events.insert(0, Environment(unit=moment.unit, time=start))
        return Entry(self._name, line, events, None, rows)
