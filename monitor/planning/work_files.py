"""This module writes the work list as a file, for a program or for a spreadsheet with the reader's local dates."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime, tzinfo
from typing import Any

from monitor.support.times import format_time
from monitor.support.wording import inert_cell

Jobs = Iterable[Mapping[str, Any]]
HEADINGS = {
    "unit": "Unit",
    "group": "Group",
    "model": "Model",
    "action": "Work",
    "status": "Status",
    "time": "When",
    "reference": "Reference",
    "risk": "Chance of failing first",
    "at_risk": "Bring forward",
    "failure_expected": "Failure expected",
    "as_of": "Forecast as of",
    "reason": "Why",
    "cannot_wait": "Cannot wait",
    "id": "Order's id",
    "needs_date": "Needs a date",
    "last_reading": "Last reading",
    "component": "Part",
    "shared_with": "Also for",
}
"""The files have these keys of a job. The CSV files are headed by the keys, and the workbook by the words."""
_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)"
)
_LIKE_A_VALUE = re.compile(
    rf"\.?\d[\d.,:/e -]*(%|[ap]m)?|true|false|\d+[/ -]?{_MONTH}[\d/ -]*|{_MONTH}[/ -]?\d[\d,/ -]*", re.IGNORECASE
)
"""This pattern matches text that a spreadsheet would turn into a number, a date or a truth value."""
_DATES = (date(1900, 3, 1), date(9999, 1, 1))
"""A spreadsheet can hold the dates in this range."""


def as_csv(jobs: Jobs) -> str:
    """Return the jobs as CSV with timestamps in UTC, and with no cell that a spreadsheet would run."""

    def written(cell: object) -> object:
        return format_time(cell) if isinstance(cell, datetime) else inert_cell(cell)

    return _table([written(_plain(job, key)) for key in HEADINGS] for job in jobs)


def as_spreadsheet_csv(jobs: Jobs, zone: tzinfo) -> str:
    """Return CSV with a byte-order mark and local times. A name such as 0042 is written so that it stays text."""

    def written(key: str, cell: object) -> object:
        if isinstance(cell, str) and _LIKE_A_VALUE.fullmatch(cell):
            return f'="{cell}"'
        if key == "risk" and isinstance(cell, float):
            return f"{cell:.4f}"
        return cell.isoformat(" ", "minutes") if isinstance(cell, datetime) else inert_cell(cell)

    return "\ufeff" + _table([written(key, _local(job, key, zone)) for key in HEADINGS] for job in jobs)


def as_workbook(jobs: Jobs, zone: tzinfo) -> bytes:
    """Return the jobs as an .xlsx file for people to read, with headings in words and local times."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet("Work")
        patterns: dict[object, str] = {datetime: "yyyy-mm-dd hh:mm", date: "yyyy-mm-dd", "risk": "0.0%"}
        formats = {kind: book.add_format({"num_format": pattern}) for kind, pattern in patterns.items()}
        sheet.write_row(0, 0, HEADINGS.values(), book.add_format({"bold": True}))
        for row, job in enumerate(jobs, 1):
            for column, key in enumerate(HEADINGS):
                cell = _local(job, key, zone)
                if isinstance(cell, str):
                    _write_text(sheet, row, column, cell)
                else:
                    sheet.write(row, column, cell, formats.get(key, formats.get(type(cell))))
        sheet.freeze_panes(1, 1)
        for column, key in enumerate(HEADINGS):
            sheet.set_column(column, column, 80 if key == "reason" else max(17, len(HEADINGS[key]) + 2))
    return content.getvalue()


def _plain(job: Mapping[str, Any], key: str) -> object:
    return ", ".join(job[key]) if isinstance(job[key], list) else job[key]


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    """Write text as text. XlsxWriter's `write` guesses at formulas and links, in some versions whatever its options."""
    # Older versions of XlsxWriter take such a string for their own XML.
    if text.startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    elif text:
        sheet.write_string(row, column, text)


def _local(job: Mapping[str, Any], key: str, zone: tzinfo) -> object:
    """Return a cell, with a timestamp in the reader's zone. A whole date is the same everywhere."""
    cell = _plain(job, key)
    if not isinstance(cell, datetime):
        return cell
    if not _DATES[0] <= cell.date() <= _DATES[1]:
        return format_time(cell)
    return cell.date() if key in job["dates"] else cell.astimezone(zone).replace(tzinfo=None)


def _table(rows: Iterable[list[object]]) -> str:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(HEADINGS)
    writer.writerows(rows)
    return text.getvalue()
