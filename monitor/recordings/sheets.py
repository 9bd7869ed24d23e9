"""A table's rows as text cells, whatever kind of file holds it. They can be gone through more than once."""

from __future__ import annotations

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import partial
from itertools import count, islice
from typing import Any

from monitor.errors import InputError, choices
from monitor.recordings.columns import TIME_NAMES, folded
from monitor.recordings.layout import Layout
from monitor.recordings.numbers import looks_numeric
from monitor.recordings.source import opened, read_lines

Row = tuple[int, list[str]]
"""A line number and its cells."""

PARQUET, WORKBOOKS = b"PAR1", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_HEADER_WITHIN = 50


@dataclass(frozen=True)
class Sheet:
    """`rows` gives those after the header that are not blank. The delimiter is None if the file's cells are typed."""

    header: list[str]
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None
    header_line: int = 0


def open_sheet(path: str, name: str, layout: Layout, signals: Collection[str] = ()) -> Sheet:
    """The header is the first row that names the time, or else a signal; or, for the error's sake, the widest."""
    with opened(path, name) as stream:
        magic = stream.peek(4)[:4]
    options: list[tuple[str | None, Callable[[], Iterator[Row]]]]
    if magic == PARQUET:
        options = [(None, partial(_parquet_rows, path, name))]
    elif magic in WORKBOOKS:
        options = [(None, rows.__iter__) for rows in _workbook_sheets(path, name, layout.sheet)]
    else:
        options = [(mark, partial(_text_rows, path, name, layout.encoding, mark)) for mark in ",;\t| "]
    time_names = {folded(part) for part in (layout.time, layout.time.split(",")[0])} if layout.time else set(TIME_NAMES)
    signal_names, best = set(map(folded, signals)), None
    for delimiter, rows in options:
        for line, cells in islice(_filled(rows()), _HEADER_WITHIN):
            names = {folded(cell) for cell in cells} if len(cells) > 1 and not layout.columns else set()
            merit = (
                bool(names & time_names),
                bool(names & signal_names) and delimiter != " ",
                delimiter != " " and len(cells) > 1,
                len(cells) > 1 if layout.columns else sum(map(bool, cells)),
            )
            if best is None or merit > best[0]:
                best = merit, line, cells, delimiter, rows
            if merit[0] and (merit[1] or not signal_names or len(cells) > 2):
                break
    if best is None:
        return Sheet([], lambda: iter(()), ",")
    _, first, header, delimiter, rows = best
    if layout.columns:
        given = [column.strip() for column in layout.columns.split(",")]
        header = given + [f"column{number}" for number in range(len(given) + 1, len(header) + 1)]
        return Sheet(header, lambda: (row for row in _filled(rows()) if row[1] != header), delimiter)
    return _with_every_header(rows, first, header, time_names & set(map(folded, header)), delimiter)


def sheet_of_arrow(table: Any) -> Sheet:
    """An Arrow table that is in memory."""
    return Sheet(table.schema.names, lambda: _filled(_arrow_rows(table.to_batches(8192))), None, 1)


def _with_every_header(
    rows: Callable[[], Iterator[Row]], first: int, header: list[str], time_names: set[str], delimiter: str | None
) -> Sheet:
    """Exports that are joined end to end may differ in their columns. Each row goes by the header above it."""
    keys, header, places = _keys(header), list(header), dict[int, list[int] | None]()
    for line, cells in rows() if time_names and delimiter else ():
        joined = " ".join(cells).casefold()
        if line > first and any(name in joined for name in time_names):
            for _, own in _filled([(line, cells)]):
                if time_names & set(map(folded, own)) and not any(map(looks_numeric, own)):
                    added = {key: cell for key, cell in zip(_keys(own), own, strict=True) if key not in keys}
                    keys, header = [*keys, *added], [*header, *added.values()]
                    order = [keys.index(key) for key in _keys(own)]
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
    """Each heading, with how often it has come before."""
    counters: dict[str, Iterator[int]] = defaultdict(count)
    return [(name, next(counters[name])) for name in map(folded, header)]


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for line, row in rows:
        cells = [cell.replace("\u00a0", " ").strip(" \t\ufeff\u200b\x1a\0") for cell in row]
        if any(cells):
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
                raise InputError(f"{name}, line {line}: {error}; is a quotation mark unclosed?") from None
            line = reader.line_num + 1


def _parquet_rows(path: str, name: str) -> Iterator[Row]:
    import pyarrow
    from pyarrow import parquet

    with opened(path, name) as stream:
        try:
            file = parquet.ParquetFile(stream)
            yield 1, file.schema_arrow.names
            yield from _arrow_rows(file.iter_batches(8192))
        except pyarrow.ArrowException as error:
            raise InputError(f"{name} cannot be read as a Parquet table: {error}") from None


def _arrow_rows(batches: Iterable[Any]) -> Iterator[Row]:
    rows = (cells for batch in batches for cells in zip(*map(_arrow_texts, batch.columns), strict=True))
    return ((line, [cell or "" for cell in cells]) for line, cells in enumerate(rows, 2))


def _arrow_texts(column: Any) -> list[str | None]:
    """A column of lists or of bytes has no text. That is an error only for the cells that are read."""
    import pyarrow

    if pyarrow.types.is_duration(column.type):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
        return [None if ticks is None else _duration(ticks / per_second) for ticks in column.cast("int64").to_pylist()]
    try:
        return column.cast("string").to_pylist()
    except pyarrow.ArrowException:
        return [f"<{column.type}>" if is_valid else None for is_valid in column.is_valid().to_pylist()]


def _duration(seconds: float) -> str:
    return f"{seconds:.6f} s"


def _workbook_sheets(path: str, name: str, wanted: str | None) -> Iterator[list[Row]]:
    from python_calamine import CalamineError, CalamineWorkbook

    with opened(path, name) as stream:
        try:
            workbook = CalamineWorkbook.from_filelike(io.BytesIO(stream.read()))
            if wanted and wanted not in workbook.sheet_names:
                raise InputError(f"{name} has no sheet {wanted!r}; {choices(wanted, workbook.sheet_names)}")
            sheets = {
                sheet: workbook.get_sheet_by_name(sheet).to_python(False)
                for sheet in ([wanted] if wanted else workbook.sheet_names)
            }
        except CalamineError as error:
            raise InputError(f"{name} cannot be read as a workbook: {error}") from None
    headers = [next((row for row in rows if sum(cell != "" for cell in row) > 1), None) for rows in sheets.values()]
    if any(header and headers.count(header) > 1 for header in headers):
        raise InputError(
            f"{name} has several sheets with the same columns; choose one with --sheet ({', '.join(sheets)})"
        )
    for rows in sheets.values():
        yield [(line, [_text(cell) for cell in row]) for line, row in enumerate(rows, 1)]


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return _duration(cell.total_seconds())
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
