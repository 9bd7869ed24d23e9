"""A workbook's sheets as rows of text."""

from __future__ import annotations

import io
import logging
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, time, timedelta
from typing import IO, Any

from monitor.recordings.source import Row, duration_text, opened
from monitor.recordings.times import NUMERIC_DATE
from monitor.support.errors import InputError, choices, excerpt

_log = logging.getLogger(__name__)
_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_MOST_EMPTY_CELLS = 4_000_000
"""The reader makes room for every cell between a sheet's corners."""


def read_workbook(path: str, name: str, wanted: str | None) -> dict[str, list[Row]]:
    """Return the sheet that is `wanted`, or else all that are not hidden. A merged cell's value fills its range."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    with opened(path, name) as stream:
        content = stream.read()
    _check_extent(content, name)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted and wanted not in workbook.sheet_names:
            raise InputError(f"{name} has no sheet {wanted!r}; {choices(wanted, workbook.sheet_names)}")
        shown = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        if not wanted and (hidden := [sheet for sheet in workbook.sheet_names if sheet not in shown]):
            _log.warning("%s: hidden sheets are not read: %s. See --sheet.", name, ", ".join(hidden))
        return {title: _rows(workbook.get_sheet_by_name(title), name) for title in ([wanted] if wanted else shown)}
    except CalamineError as error:
        raise InputError(f"{name} cannot be read as a workbook: {error}") from None


def _rows(sheet: Any, name: str) -> list[Row]:
    top, left = sheet.start or (0, 0)
    cells = sheet.to_python()
    for (first_row, first_column), (last_row, last_column) in sheet.merged_cell_ranges or ():
        if first_row < top or first_column < left:
            continue
        rows = cells[first_row - top : last_row - top + 1]
        place = slice(first_column - left, last_column - left + 1)
        # A title across the whole sheet would otherwise pass for a header.
        if rows and (first_row < last_row or sum(cell != "" for cell in rows[0]) > 1):
            for row, value in zip(rows, rows[0][place][:1] * len(rows), strict=False):
                row[place] = [value] * len(row[place])
    _check_dates(cells, name)
    return [(line, [_text(cell) for cell in row]) for line, row in enumerate(cells, top + 1)]


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return duration_text(cell.total_seconds())
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _check_dates(rows: list[list[Any]], name: str) -> None:
    """Refuse a column whose days and months were swapped on import.

    A spreadsheet of another country converts only the dates whose day could be a month, and swaps those two.
    """
    for column in zip(*rows, strict=True):
        dates = [cell for cell in column if isinstance(cell, date)]
        texts = (
            cell
            for cell in column
            if isinstance(cell, str) and (found := NUMERIC_DATE.fullmatch(cell)) and len(found[1]) < 3
        )
        if (
            any(cell.day != cell.month for cell in dates)
            and max(cell.day for cell in dates) <= 12
            and (text := next(texts, None))
        ):
            raise InputError(
                f"{name}: a column mixes date cells with dates as text, such as {excerpt(text)}. No date cell has a day"
                " over 12, so the spreadsheet has probably swapped their day and month. Give the file that it imported"
            )


def _check_extent(content: bytes, name: str) -> None:
    with (
        suppress(zipfile.BadZipFile, OSError, EOFError, NotImplementedError),
        zipfile.ZipFile(io.BytesIO(content)) as archive,
    ):
        for part in (part for part in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+", part)):
            count, last_row, last_column = 0, 0, b""
            for column, row in _cells(archive.open(part)):
                count += 1
                last_row = max(last_row, int(row))
                last_column = max(last_column, column, key=lambda letters: (len(letters), letters))
            width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last_column)))
            if width * last_row > _MOST_EMPTY_CELLS + 10 * count:
                raise InputError(
                    f"{name} has a sheet of {count:,} filled cells that reaches to column {last_column.decode()} and"
                    f" row {last_row:,}; delete the stray cells out there"
                )


def _cells(stream: IO[bytes]) -> Iterator[tuple[bytes, bytes]]:
    rest = b""
    while chunk := stream.read(1 << 20):
        whole, end, rest = (rest + chunk).rpartition(b">")
        yield from _CELL.findall(whole + end)
