"""A table's rows as text cells, whatever kind of file holds it. They can be gone through more than once."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, time
from functools import partial
from itertools import islice
from typing import Any

from monitor.errors import InputError, choices
from monitor.recordings.columns import folded
from monitor.recordings.layout import Layout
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


def open_sheet(path: str, name: str, layout: Layout) -> Sheet:
    """The header is the first row with the time column's name; or, for the error's sake, the first of the widest."""
    with opened(path, name) as stream:
        magic = stream.peek(4)[:4]
    options: list[tuple[str | None, Callable[[], Iterator[Row]]]]
    if magic == PARQUET:
        options = [(None, partial(_parquet_rows, path, name))]
    elif magic in WORKBOOKS:
        options = [(None, rows.__iter__) for rows in _workbook_sheets(path, name, layout.sheet)]
    else:
        options = [(mark, partial(_text_rows, path, name, layout.encoding, mark)) for mark in ",;\t| "]
    landmarks, best = {folded(part) for part in (layout.time or "time", *(layout.time or "time").split(",")[:1])}, None
    for delimiter, rows in options:
        start = list(islice(_filled(rows()), _HEADER_WITHIN))
        for line, cells in start:
            names = [folded(cell) for cell in cells]
            marked = not layout.columns and len(cells) > 1 and bool(landmarks.intersection(names))
            merit = (
                marked,
                delimiter != " " and len(cells) > 1,
                len(cells) > 1 if layout.columns else sum(map(bool, cells)),
            )
            if best is None or merit > best[0]:
                best = merit, line, cells, delimiter, rows
            if marked:
                break
    if best is None:
        return Sheet([], lambda: iter(()), ",")
    _, first, header, delimiter, rows = best
    if layout.columns:
        given = [column.strip() for column in layout.columns.split(",")]
        header, first = given + [f"column{number}" for number in range(len(given) + 1, len(header) + 1)], 0
    return Sheet(header, lambda: (row for row in _filled(rows()) if row[0] > first and row[1] != header), delimiter)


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
            file, line = parquet.ParquetFile(stream), 1
            yield line, file.schema_arrow.names
            for batch in file.iter_batches(8192):
                for cells in zip(*(column.cast("string").to_pylist() for column in batch.columns), strict=True):
                    yield (line := line + 1), [cell or "" for cell in cells]
        except pyarrow.ArrowException as error:
            raise InputError(f"{name} cannot be read as a flat Parquet table: {error}") from None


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
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
