"""Splitting a text table into its header and rows."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from monitor.errors import InputError
from monitor.recordings.columns import folded
from monitor.recordings.source import check_text

Row = tuple[int, list[str]]
"""A line number and its cells."""

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 50


def read_rows(lines: Iterable[str], name: str, landmark: str) -> Iterator[Row]:
    """The header, which is the first row with a cell named `landmark`, then every row that is not blank."""
    checked = _checked(lines, name)
    start = list(islice(checked, _HEADER_WITHIN))
    skipped, delimiter = _find_header(start, landmark)
    rows = _split(chain(start[skipped:], checked), delimiter)
    try:
        for row in rows:
            cells = [cell.strip() for cell in row]
            if any(cells) and cells != ["\x1a"]:
                yield skipped + rows.line_num, cells
    except csv.Error as error:
        raise InputError(f"{name}, line {skipped + rows.line_num}: {error}; is a quotation mark unclosed?") from None


def _checked(lines: Iterable[str], name: str) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        check_text(line, name, number)
        yield line


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(start: list[str], landmark: str) -> tuple[int, str]:
    """The header's line and delimiter. Without the landmark, the first of the widest rows serves the error."""
    widest, most = (0, ","), 0
    for delimiters in (_DELIMITERS[:-1], " "):  # a title has spaces too
        for index, line in enumerate(start):
            for delimiter in delimiters:
                cells = [folded(cell) for cell in next(_split([line[:100_000]], delimiter), [])]
                if len(cells) > 1 and folded(landmark) in cells:
                    return index, delimiter
                if len(cells) > most and (delimiter != " " or most <= 1):
                    widest, most = (index, delimiter), len(cells)
    return widest
