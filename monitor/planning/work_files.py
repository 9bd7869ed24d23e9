"""The work list as a file: for a program, or for a spreadsheet with the reader's own dates."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time, tzinfo
from typing import Any

from monitor.planning.work_list import Job
from monitor.support.times import format_time
from monitor.support.wording import inert_cell

Jobs = Iterable[Mapping[str, Any]]
_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)"
)
_LIKE_A_VALUE = re.compile(
    rf"\.?\d[\d.,:/e -]*(%|[ap]m)?|true|false|\d+[/ -]?{_MONTH}[\d/ -]*|{_MONTH}[/ -]?\d[\d,/ -]*", re.IGNORECASE
)
"""Text that a spreadsheet would turn into a number, a date or a truth value."""
_DATES = (date(1900, 3, 1), date(9999, 1, 1))
"""The range that a spreadsheet can hold."""


def as_csv(jobs: Jobs) -> str:
    """Return the jobs as CSV with timestamps in UTC, and with no cell that a spreadsheet would run."""
    rows = (
        [format_time(cell) if isinstance(cell, datetime) else inert_cell(cell) for cell in _cells(job)] for job in jobs
    )
    return _table(rows)


def as_spreadsheet_csv(jobs: Jobs, zone: tzinfo) -> str:
    """Return CSV with a byte-order mark and local times. A name such as 0042 is written so that it stays text."""

    def written(cell: object) -> object:
        if isinstance(cell, str) and _LIKE_A_VALUE.fullmatch(cell):
            return f'="{cell}"'
        return cell.isoformat(" ", "minutes") if isinstance(cell, datetime) else inert_cell(cell)

    return "\ufeff" + _table([written(_local(cell, zone)) for cell in _cells(job)] for job in jobs)


def as_workbook(jobs: Jobs, zone: tzinfo) -> bytes:
    """Return the jobs as an .xlsx file with local times."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet("Work")
        patterns: dict[type, str] = {datetime: "yyyy-mm-dd hh:mm", date: "yyyy-mm-dd"}
        formats = {kind: book.add_format({"num_format": pattern}) for kind, pattern in patterns.items()}
        sheet.write_row(0, 0, Job.model_fields, book.add_format({"bold": True}))
        for row, job in enumerate(jobs, 1):
            for column, cell in enumerate(_local(cell, zone) for cell in _cells(job)):
                if isinstance(cell, str):
                    _write_text(sheet, row, column, cell)
                else:
                    sheet.write(row, column, cell, formats.get(type(cell)))
        sheet.freeze_panes(1, 1)
        sheet.set_column(0, len(Job.model_fields) - 1, 17)
    return content.getvalue()


def _cells(job: Mapping[str, Any]) -> list[object]:
    return [", ".join(cell) if isinstance(cell, list) else cell for cell in job.values()]


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    """Write text as text. XlsxWriter's `write` guesses at formulas and links, in some versions whatever its options."""
    if text.startswith("<r>") and text.endswith("</r>"):  # older versions take such a string for their own XML
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    elif text:
        sheet.write_string(row, column, text)


def _local(cell: object, zone: tzinfo) -> object:
    """Return a timestamp in the reader's zone. Midnight in UTC stands for a date, which is the same everywhere."""
    if not isinstance(cell, datetime):
        return cell
    if not _DATES[0] <= cell.date() <= _DATES[1]:
        return format_time(cell)
    return cell.date() if cell.time() == time() else cell.astimezone(zone).replace(tzinfo=None)


def _table(rows: Iterable[list[object]]) -> str:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(Job.model_fields)
    writer.writerows(rows)
    return text.getvalue()
