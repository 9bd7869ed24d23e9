"""This module reads a workbook's sheets as rows of text."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from contextlib import suppress
from datetime import date, time, timedelta
from typing import Any

from monitor.recordings.findings import Findings
from monitor.recordings.source import opened
from monitor.recordings.tables.cells import Row
from monitor.recordings.tables.times import NUMERIC_DATE
from monitor.support.errors import InputError, choices, excerpt

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_ERROR_TYPE = re.compile(rb'(<(?:\w+:)?c [^>]*\bt=)"e"')
_MOST_BYTES = 1 << 30
_MOST_EMPTY_CELLS = 4_000_000
"""This limit is needed because the reader makes room for every cell between a sheet's corners."""


def read_workbook(path: str, name: str, wanted: str | None, findings: Findings) -> dict[str, list[Row]]:
    """Return the `wanted` sheet, or else all the sheets that are not hidden. A merged cell's value fills its range."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    with opened(path, name) as stream:
        content = stream.read()
    with suppress(zipfile.BadZipFile, zlib.error, RuntimeError, OSError, EOFError):  # An .xls file is no archive.
        content = _prepared(zipfile.ZipFile(io.BytesIO(content)), name)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted and wanted not in workbook.sheet_names:
            raise InputError(f"{name} has no sheet {wanted!r}; {choices(wanted, workbook.sheet_names)}")
        shown = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        if not wanted and (hidden := [sheet for sheet in workbook.sheet_names if sheet not in shown]):
            findings.remark(f"{name}: hidden sheets are not read: {', '.join(hidden)}. See --sheet.")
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
        return f"{cell.total_seconds():.6f} s"
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _check_dates(rows: list[list[Any]], name: str) -> None:
    """Refuse a column whose days and months were swapped on import.

    A spreadsheet of another country converts only the dates whose day could be a month, and swaps their day and month.
    """
    for column in zip(*rows, strict=True):
        dates = [cell for cell in column if isinstance(cell, date)]
        texts = (
            cell
            for cell in column
            if isinstance(cell, str) and (match := NUMERIC_DATE.fullmatch(cell)) and len(match[1]) < 3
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


def _prepared(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return a workbook with its error cells, such as #N/A, turned into text. The reader would give them as empty."""
    if sum(part.file_size for part in archive.infolist()) > _MOST_BYTES:
        raise InputError(f"{name} unpacks to over {_MOST_BYTES >> 20:,} MB; save it as CSV")
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as changed:
        for part in archive.namelist():
            content = archive.read(part)
            if re.fullmatch(r"xl/worksheets/[^/]+", part):
                _check_extent(content, name)
                content = _ERROR_TYPE.sub(rb'\1"str"', content)
            changed.writestr(part, content)
    return copy.getvalue()


def _check_extent(sheet: bytes, name: str) -> None:
    cells = _CELL.findall(sheet)
    last_row = max((int(row) for _, row in cells), default=0)
    last_column = max({column for column, _ in cells}, key=lambda letters: (len(letters), letters), default=b"")
    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last_column)))
    if width * last_row > _MOST_EMPTY_CELLS + 10 * len(cells):
        raise InputError(
            f"{name} has a sheet of {len(cells):,} filled cells that reaches to column {last_column.decode()} and"
            f" row {last_row:,}; delete the stray cells out there"
        )
