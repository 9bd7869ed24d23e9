"""This module finds a table's header and its delimiter from the first rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

from monitor.recordings.layout import Layout
from monitor.recordings.tables.cells import STRAY, Row
from monitor.recordings.tables.numbers import is_missing, looks_numeric
from monitor.recordings.tables.periods import heads_periods
from monitor.support.errors import InputError
from monitor.support.names import folded

VALUE = r"^[-+−]?[.,]?\d"
"""A number, a date or a time of day begins in this way."""
_HEADER_WITHIN = 50
_MOST_COLUMNS = 10_000
_ONE_NUMBER_OR_TWO = re.compile(r"-?\d+(,\d+([eE][-+]?\d+)?)?")


class Header(NamedTuple):
    """A header holds a table's headings, which are empty if it has none.

    The delimiter is None if the file is not text.
    """

    headings: list[str]
    line: int = 0
    delimiter: str | None = None
    has_key: bool = False
    has_signal: bool = False


def find_header(
    splits: Mapping[str | None, list[Row]], layout: Layout, keys: Collection[str], signals: Collection[str] = ()
) -> Header:
    """Choose among the ways to split a table's first rows, and find its header.

    The header is the first row that names a key column, such as the time, or else a signal. If no row does, the header
    is the widest row of words above the values.
    """
    splits = {mark: filled for mark, rows in splits.items() if (filled := _filled(rows))}
    if not splits:
        return Header([])
    named = [] if layout.columns else [*filter(None, (_by_names(splits, mark, keys, signals) for mark in splits))]
    header = max(named, key=_merit) if named else _by_values(splits, layout)
    if len(header.headings) > _MOST_COLUMNS:
        raise InputError(
            f"the table has {len(header.headings):,} columns, and at most {_MOST_COLUMNS:,} are read;"
            " is it on its side?"
        )
    if layout.columns:
        given = [column.strip() for column in layout.columns.split(",")]
        others = [f"column{number}" for number in range(len(given) + 1, len(header.headings) + 1)]
        return Header(given + others, 0, header.delimiter)
    return _with_second_row(header, splits[header.delimiter])


def _merit(header: Header) -> tuple[bool, bool, bool, int]:
    return header.has_key, header.has_signal, header.delimiter != " ", sum(map(bool, header.headings))


def _by_names(
    splits: Mapping[str | None, list[Row]], delimiter: str | None, keys: Collection[str], signals: Collection[str]
) -> Header | None:
    rows = splits[delimiter]
    delimited = {line for mark in splits if mark != " " for line, cells in splits[mark] if len(cells) > 1}
    candidates = []
    for place, (line, cells) in enumerate(rows[:_HEADER_WITHIN] if keys else ()):
        cells = [cells[0].lstrip("# ") or cells[0], *cells[1:]]
        names = set(map(folded, cells))
        has_signal = not names.isdisjoint(signals)
        # Spaces also separate the words of a comment, and the words of a heading such as "Finish time".
        is_prose = rows[place][1][0].startswith("#") or (line in delimited and len(cells) != len(_usual_row(rows)))
        if delimiter == " " and is_prose and not (has_signal and line not in delimited):
            continue
        has_key = not names.isdisjoint(keys) and (len(cells) > 1 or (place == 0 and not delimited))
        has_signal = has_signal and delimiter != " " and len(cells) > 1
        if has_key or has_signal or heads_periods(cells, [below for _, below in rows[place + 1 :]]):
            candidates.append(Header(cells, line, delimiter, has_key, has_signal))
        if has_key and (has_signal or not signals or len(cells) > 2):
            break
    return max(candidates, key=_merit, default=None)


def _by_values(splits: Mapping[str | None, list[Row]], layout: Layout) -> Header:
    delimiter = next((mark for mark, rows in splits.items() if len(_usual_row(rows)) > 1), next(iter(splits)))
    rows = splits[delimiter]
    last = ",".join(_usual_row(rows))
    if delimiter == "," and _ONE_NUMBER_OR_TWO.fullmatch(last) and layout.decimal != "." and not layout.columns:
        if len(rows[0][1]) == 1 or layout.decimal == ",":
            rows = splits[delimiter := ";"]
        elif all(_ONE_NUMBER_OR_TWO.fullmatch(",".join(cells)) for _, cells in rows):
            raise InputError(f"{last!r} may be one number or two; settle it with --decimal , or --decimal .")
    usual = _usual_row(rows)
    positions = [position for position, cell in enumerate(usual) if re.match(VALUE, cell)]
    wide = [(line, cells) for line, cells in rows if len(cells) >= len(usual) and not cells[0].startswith("#")]
    values = (
        line
        for line, cells in wide
        if any(re.match(VALUE, cells[position]) for position in positions)
        and all(re.match(VALUE, cells[position]) or is_missing(cells[position]) for position in positions)
    )
    first = next(values, rows[-1][0] + 1)
    # Titles leave cells empty, settings have a number beside a name, and a row of units comes after the names.
    above = [row for row in wide if row[0] < first]
    words = [row for row in above if not any(map(looks_numeric, row[1]))]
    line, headings = max(words or above, key=lambda row: sum(map(bool, row[1])), default=(first - 1, [""] * len(usual)))
    return Header(headings, line, delimiter)


def _usual_row(rows: list[Row]) -> list[str]:
    """Return a row of the table's body. The very last row is avoided, since it may be cut short."""
    body = [cells for _, cells in rows if not cells[0].startswith("#")] or [rows[-1][1]]
    return body[-2 if len(body) > 2 else -1]


def _with_second_row(header: Header, rows: list[Row]) -> Header:
    """Join a heading that spans several columns with each column's name in the row below, as in "vib avg"."""
    headings = header.headings
    line, below = next((row for row in rows if row[0] > header.line), (header.line, []))
    below = [*below, *[""] * len(headings)][: len(headings)]
    spanning = [next(filter(None, headings[place::-1]), "") for place in range(len(headings))]
    repeats = Counter(spanning)
    joined = [
        f"{top} {name}" if repeats[top] > 1 and name else cell
        for cell, top, name in zip(headings, spanning, below, strict=True)
    ]
    named = [name for name in joined if name]
    if joined == headings or len(set(named)) < len(named) or any(re.match(VALUE, cell) for cell in below):
        return header
    return header._replace(headings=joined, line=line)


def _filled(rows: list[Row]) -> list[Row]:
    tidy = ((line, [cell.replace("\u00a0", " ").strip(STRAY) for cell in cells]) for line, cells in rows)
    return [(line, cells) for line, cells in tidy if "".join(cells).strip("-=+| ")]
