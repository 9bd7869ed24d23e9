"""A table's rows as text cells, whatever kind of file holds it. They can be gone through more than once."""

from __future__ import annotations

import csv
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count, islice
from typing import Any, NamedTuple

from monitor.recordings.columns import TIME_NAMES, WORK_COLUMNS, folded
from monitor.recordings.layout import Layout
from monitor.recordings.numbers import looks_numeric
from monitor.recordings.parquet import arrow_rows, file_rows, files_in, folder_rows
from monitor.recordings.source import Row, opened, read_lines
from monitor.recordings.times import NUMERIC_DATE, is_clock
from monitor.recordings.workbooks import read_workbook
from monitor.support.errors import EventError, InputError
from monitor.support.wording import listed

Rows = Callable[[], Iterator[Row]]

_log = logging.getLogger(__name__)
PARQUET = b"PAR1"
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_HEADER_WITHIN = 50
_MOST_COLUMNS = 10_000
SAMPLE_ROWS = 2000


@dataclass(frozen=True)
class Sheet:
    """A table's header and rows.

    `rows` yields the rows after the header that are not blank. The delimiter is None if the file's cells are typed.
    """

    header: list[str]
    rows: Rows
    delimiter: str | None
    header_line: int = 0

    def sample(self) -> list[list[str]]:
        """Return the first rows, with empty cells added to any row that is narrower than the header."""
        return [row + [""] * (len(self.header) - len(row)) for _, row in islice(self.rows(), SAMPLE_ROWS)]

    def padded(self, row: list[str]) -> list[str]:
        """Return a row that is at least as wide as the header. Raise `EventError` if it has text beyond the header."""
        width = len(self.header)
        if any(row[width:]):
            raise EventError(f"the row has {len(row)} cells, but the header has {width}")
        return row + [""] * (width - len(row))


_EMPTY = Sheet([], lambda: iter(()), ",")


def open_sheet(path: str, name: str, layout: Layout) -> Sheet:
    """Return a file's table, or the first suitable sheet of a workbook."""
    return open_sheets(path, name, layout)[0]


def open_sheets(path: str, name: str, layout: Layout, signals: Collection[str] = ()) -> list[Sheet]:
    """Return a file's table, followed by any sheets of a workbook that are logs of work."""
    with opened(path, name) as stream:
        magic = stream.peek(4)[:4]
    if magic == PARQUET:
        return [_best_table([(None, partial(file_rows, path, name))], layout, signals)[1]]
    if magic not in WORKBOOKS:
        options = [(mark, partial(_text_rows, path, name, layout.encoding, mark)) for mark in ",;\t| "]
        return [_best_table(options, layout, signals)[1]]
    book = read_workbook(path, name, layout.sheet)
    found = {title: _best_table([(None, rows.__iter__)], layout, signals) for title, rows in book.items() if rows}
    if not found:
        return [_EMPTY]
    timed = [title for title, (merit, _) in found.items() if merit.has_time]
    logs = [
        title
        for title in timed
        if not found[title][0].has_signal and set(map(folded, found[title][1].header)) & set(WORK_COLUMNS)
    ]
    read = [title for title in timed if title not in logs and (found[title][0].has_signal or not signals)]
    if len(read) > 1:
        raise InputError(
            f"{name} has several sheets of readings; choose one with --sheet ({', '.join(read)}), or list each"
            " in a data list"
        )
    read = [*read, *logs] or [max(found, key=lambda title: found[title][0])]
    if others := [title for title in found if title not in read]:
        _log.warning("%s: the sheet %s is read, and these are not: %s.", name, " and ".join(read), ", ".join(others))
    return [found[title][1] for title in read]


def sheet_of_folder(folder: str) -> Sheet:
    """Return the one table in a folder of Parquet files, which may be partitioned."""
    files, others = files_in(folder)
    if others:
        _log.warning(
            "%s: only Parquet is read, and not %s.", folder, listed([path.name for path in others], "other files")
        )
    return Sheet(next(folder_rows(files))[1], lambda: _filled(islice(folder_rows(files), 1, None)), None, 1)


def sheet_of_arrow(table: Any) -> Sheet:
    """Return the sheet of an Arrow table that is in memory."""
    return Sheet(table.schema.names, lambda: _filled(arrow_rows(table.to_batches(8192))), None, 1)


class _Merit(NamedTuple):
    """The evidence that a row is the header. Earlier fields count for more."""

    has_time: bool = False
    has_signal: bool = False
    is_delimited: bool = False
    width: int = 0


def _best_table(
    options: Iterable[tuple[str | None, Rows]], layout: Layout, signals: Collection[str]
) -> tuple[_Merit, Sheet]:
    """Choose the header, and the way to split rows.

    The header is the first row that names the time, or else a signal. If no row does, the widest row is taken, so that
    the error can list its cells.
    """
    time_names = {folded(part) for part in (layout.time, layout.time.split(",")[0])} if layout.time else set(TIME_NAMES)
    signal_names = set(map(folded, signals))
    best = None
    for delimiter, rows in options:
        for line, cells in islice(_filled(rows()), _HEADER_WITHIN):
            is_comment = cells[0].startswith("#")
            cells[0] = cells[0].lstrip("# ") or cells[0]
            if is_comment and delimiter == " " and not signal_names & set(map(folded, cells)):
                continue
            names = {folded(cell) for cell in cells} if len(cells) > 1 and not layout.columns else set()
            merit = _Merit(
                bool(names & time_names),
                bool(names & signal_names) and delimiter != " ",
                delimiter != " " and len(cells) > 1,
                len(cells) > 1 if layout.columns else sum(map(bool, cells)),
            )
            if best is None or merit > best[0]:
                best = merit, line, cells, delimiter, rows
            if merit.has_time and (merit.has_signal or not signal_names or len(cells) > 2):
                break
    if best is None:
        return _Merit(), _EMPTY
    merit, first, header, delimiter, rows = best
    if len(header) > _MOST_COLUMNS:
        raise InputError(
            f"the table has {len(header):,} columns, and at most {_MOST_COLUMNS:,} are read; is it on its side?"
        )
    if layout.columns:
        given = [column.strip() for column in layout.columns.split(",")]
        header = given + [f"column{number}" for number in range(len(given) + 1, len(header) + 1)]
        return merit, Sheet(header, lambda: (row for row in _filled(rows()) if row[1] != header), delimiter)
    first, header = _with_second_row(rows, first, header)
    return merit, _with_every_header(rows, first, header, time_names & set(map(folded, header)), delimiter)


def _with_second_row(rows: Rows, first: int, header: list[str]) -> tuple[int, list[str]]:
    """Join a heading that spans several columns with each column's name in the row below, as in "vib avg"."""
    line, below = next((row for row in _filled(rows()) if row[0] > first), (first, []))
    below = [*below, *[""] * len(header)][: len(header)]
    spanning = [next(filter(None, header[place::-1]), "") for place in range(len(header))]
    repeats = Counter(spanning)
    joined = [
        f"{top} {name}" if repeats[top] > 1 and name else cell
        for cell, top, name in zip(header, spanning, below, strict=True)
    ]
    named = [name for name in joined if name]
    is_words = not any(looks_numeric(cell) or is_clock(cell) or NUMERIC_DATE.match(cell) for cell in below)
    return (line, joined) if is_words and joined != header and len(set(named)) == len(named) else (first, header)


def _with_every_header(rows: Rows, first: int, header: list[str], time_names: set[str], delimiter: str | None) -> Sheet:
    """Read each row by the header above it, since exports that are joined end to end may differ in their columns."""
    keys = _keys(header)
    places: dict[int, list[int] | None] = {}
    for line, cells in rows() if time_names and delimiter else ():
        joined = " ".join(cells).casefold()
        if line > first and any(name in joined for name in time_names):
            for _, headings in _filled([(line, cells)]):
                if time_names & set(map(folded, headings)) and not any(map(looks_numeric, headings)):
                    added = {key: cell for key, cell in zip(_keys(headings), headings, strict=True) if key not in keys}
                    keys += added
                    header = [*header, *added.values()]
                    order = [keys.index(key) for key in _keys(headings)]
                    places[line] = None if order == list(range(len(order))) else order

    def under_one_header() -> Iterator[Row]:
        order = None
        for line, cells in _filled(rows()):
            if line in places:
                order = places[line]
            elif line > first and (order is None or cells[0].startswith("#")):
                yield line, cells
            elif order:
                by_position = dict(zip(order, cells, strict=False))
                yield line, [by_position.get(position, "") for position in range(len(header))] + cells[len(order) :]

    return Sheet(header, under_one_header, delimiter, first)


def _keys(header: list[str]) -> list[tuple[str, int]]:
    """Return each heading, with the number of times that it has come before."""
    counters: dict[str, Iterator[int]] = defaultdict(count)
    return [(name, next(counters[name])) for name in map(folded, header)]


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for line, row in rows:
        cells = [cell.replace("\u00a0", " ").strip(" \t\ufeff\u200b\x1a\0") for cell in row]
        if any(cells) and (len(cells[0]) < 4 or any(cell.strip("-=+| ") for cell in cells)):  # or else it is a ruler
            yield line, cells


def _text_rows(path: str, name: str, encoding: str | None, delimiter: str) -> Iterator[Row]:
    with opened(path, name) as stream:
        lines = read_lines(stream, name, encoding)
        if delimiter == " ":
            lines = (line.strip().replace("\t", " ") for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line = 1
        while True:
            try:
                yield line, next(reader)
            except StopIteration:
                return
            except csv.Error as error:
                if reader.line_num > line or "field limit" not in str(error):
                    raise InputError(f"{name}, line {line}: {error}; is a quotation mark unclosed?") from None
                yield line, ["(a cell that is too long)"]  # as a wide table's line is, under the wrong delimiter
            line = reader.line_num + 1
