"""This module gives a table's header and blocks, whatever kind of file holds the table.

The blocks can be read more than once.
"""

from __future__ import annotations

import math
import re
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice, pairwise, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from pyarrow import array, compute, concat_arrays

from monitor.events import SECONDS_IN
from monitor.recordings.findings import Findings
from monitor.recordings.layout import Layout
from monitor.recordings.source import file_encoding, opened
from monitor.recordings.tables import parquet
from monitor.recordings.tables.cells import Block, Problem, blocks_of, cached_if_small, is_filled, matches, text_of
from monitor.recordings.tables.delimited import first_rows, text_blocks
from monitor.recordings.tables.header import VALUE, Header, find_header
from monitor.recordings.tables.numbers import looks_numeric
from monitor.recordings.tables.periods import periods_in, stacked
from monitor.recordings.tables.words import WORK_COLUMNS
from monitor.recordings.tables.workbooks import read_workbook
from monitor.support.errors import InputError
from monitor.support.names import folded
from monitor.support.wording import listed

HEADER_ROW = Problem("it is part of the header", is_error=False)
COMMENT = Problem("it is a comment", is_error=False)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SAMPLE_ROWS = 2000
_DATE = re.compile(r"\d+[-/.: ]\w+[-/.: ]\d")
_Parts = Callable[[], Iterable[tuple[list[str], Block]]]
"""A function of this type gives blocks, each with the headings above it."""


@dataclass(frozen=True)
class Sheet:
    """A sheet holds a table's headings, and the rows under them that are not blank."""

    name: str
    header: list[str]
    blocks: Callable[[], Iterator[Block]]
    header_line: int = 1
    delimiter: str | None = None
    encoding: str | None = None
    is_stacked: bool = False
    """This is true if each row stands for one cell of a table that has a column for each period."""

    @cached_property
    def sample(self) -> list[list[str]]:
        """Return the first usable rows as text."""
        parts = (block.take(np.flatnonzero(block.usable)[:_SAMPLE_ROWS]) for block in self.blocks())
        return list(islice(chain.from_iterable(part.rows(len(self.header)) for part in parts), _SAMPLE_ROWS))

    def whole(self, last_line: float = math.inf) -> Block:
        """Return the rows as one block. Blocks that begin after `last_line` are left out."""
        blocks = list(takewhile(lambda block: block.lines[0] <= last_line, self.blocks())) or [Block.of((), ())]
        columns = [[block[position] for block in blocks] for position in range(len(self.header))]
        columns = [parts if len({part.type for part in parts}) == 1 else [*map(text_of, parts)] for parts in columns]
        lines = np.concatenate([block.lines for block in blocks])
        problems = np.concatenate([block.problems for block in blocks])
        return Block(lines, [*map(concat_arrays, columns)], problems)

    def with_periods_stacked(self, layout: Layout, signal: str, time_unit: str | None) -> Sheet:
        """Return the table with a row for each period, if it has a column for each period.

        `signal` names the values of the columns whose headings give only a period.
        """
        if not (periods := periods_in(self.header, time_unit is None or time_unit in SECONDS_IN)):
            return self
        others = [position for position in range(len(self.header)) if position not in periods]
        names = dict.fromkeys(name or signal for name, _ in periods.values())
        header = [*(self.header[position] for position in others), layout.time or "time", *names]
        return replace(self, header=header, blocks=lambda: stacked(self.blocks(), others, periods), is_stacked=True)


def open_sheets(
    source: Any, name: str, layout: Layout, findings: Findings, keys: Collection[str], signals: Collection[str] = ()
) -> list[Sheet]:
    """Return the table in a file, a folder or an Arrow table, followed by any sheets of a workbook that log work.

    `keys` and `signals` are folded headings by which the header is recognised.
    """
    if not isinstance(source, str):
        return [_sheet(name, [], lambda: parquet.named_blocks(source.to_batches(parquet.BATCH_ROWS)))]
    if Path(source).is_dir():
        if others := [path.name for path in parquet.files_in(source)[1]]:
            findings.remark(f"{name}: only Parquet is read, and not {listed(others, 'other files')}.")
        return [_sheet(name, [], lambda: parquet.named_blocks(parquet.folder_batches(source)))]
    with opened(source, name) as stream:
        magic = stream.peek(4)[:4]
    if magic == b"PAR1":
        return [_sheet(name, [], lambda: parquet.named_blocks(parquet.file_batches(source, name)))]
    if magic in _WORKBOOKS:
        return _workbook_sheets(source, name, layout, findings, keys, signals)
    encoding = file_encoding(source, name, layout.encoding)
    header = find_header(first_rows(source, name, encoding), layout, keys, signals)
    start = max(header.line + (not any(header.headings)), 1)
    blocks = partial(text_blocks, source, name, encoding, header.delimiter or ",", start)
    return [replace(_under(header, name, blocks, keys), encoding=encoding)]


def _workbook_sheets(
    path: str, name: str, layout: Layout, findings: Findings, keys: Collection[str], signals: Collection[str]
) -> list[Sheet]:
    book = read_workbook(path, name, layout.sheet, findings)
    headers = {title: find_header({None: rows[:200]}, layout, keys, signals) for title, rows in book.items() if rows}
    keyed = {title: header for title, header in headers.items() if header.has_key}
    logs = [
        title
        for title, header in keyed.items()
        if not header.has_signal and set(map(folded, header.headings)) & set(WORK_COLUMNS)
    ]
    read = [title for title, header in keyed.items() if title not in logs and (header.has_signal or not signals)]
    if len(read) > 1:
        raise InputError(
            f"{name} has several sheets of readings; choose one with --sheet ({', '.join(read)}), or list each"
            " in a data list"
        )
    if not headers:
        raise InputError(f"{name} is empty")
    read = [*read, *logs] or [max(headers, key=lambda title: (*headers[title][-2:], len(headers[title].headings)))]
    if others := [title for title in headers if title not in read]:
        findings.remark(f"{name}: the sheet {' and '.join(read)} is read, and these are not: {', '.join(others)}.")
    return [_under(headers[title], name, partial(blocks_of, book[title]), keys) for title in read]


def _under(header: Header, name: str, blocks: Callable[[], Iterable[Block]], keys: Collection[str]) -> Sheet:
    """Read each row by the header above it, since exports that are joined end to end may differ in their columns."""
    marks = array([key for key in keys if key in map(folded, header.headings)], "string")

    def parts() -> Iterator[tuple[list[str], Block]]:
        headings = header.headings
        for block in blocks():
            block = _without_rulers(block.take(block.lines > header.line))
            is_header = np.zeros(len(block), bool)
            for column in block.columns if len(marks) else ():
                is_header |= compute.is_in(compute.utf8_lower(column), marks).to_numpy(zero_copy_only=False)
            changes = {0: headings}
            for row, cells in zip(np.flatnonzero(is_header).tolist(), block.take(is_header).rows(), strict=True):
                is_header[row] = not any(
                    looks_numeric(cell) or _DATE.match(cell) for cell in cells if cell not in headings
                )
                is_new = [*filter(None, cells)] != [*filter(None, headings)]
                if is_header[row] and header.line and header.delimiter and is_new:
                    changes[row] = headings = cells[: max(place for place, cell in enumerate(cells) if cell) + 1]
            block = block.with_problem(is_header, HEADER_ROW)
            for start, end in pairwise([*changes, len(block)]):
                yield changes[start], block.take(np.arange(start, end)) if len(changes) > 1 else block

    return replace(_sheet(name, header.headings, parts), header_line=header.line, delimiter=header.delimiter)


def _without_rulers(block: Block) -> Block:
    """Drop rulers, and mark comments. A full row is no comment, even if it begins with a name such as #104."""
    is_odd = matches(block[0], r"^(#(\D|$)|[-=+| ]{4,}$)")
    if not is_odd.any():
        return block
    is_comment = is_odd & matches(block[0], "^#")
    is_ruler = is_odd & ~is_comment
    for column in block.columns[1:]:
        is_comment &= ~matches(column, VALUE)
        is_ruler &= ~matches(column, "[^-=+| ]")
    return block.with_problem(is_comment, COMMENT).take(~is_ruler)


def _sheet(name: str, first_header: list[str], parts: _Parts) -> Sheet:
    """Return parts of a table as one sheet, which has every column that any part has."""
    header = dict(zip(_keys(first_header), first_header, strict=True))

    def blocks() -> Iterator[Block]:
        for headings, block in parts():
            positions = {key: position for position, key in enumerate(_keys(headings))}
            header.update({key: headings[position] for key, position in positions.items() if key not in header})
            width = np.zeros(len(block), int)
            for position, column in enumerate(block.columns, 1):
                width[is_filled(column)] = position
            for count in np.unique(width[width > len(headings)]).tolist():
                problem = Problem(f"the row has {count} cells, but the header has {len(headings)}")
                block = block.with_problem(width == count, problem)
            if width.any():
                yield replace(block, columns=[block[positions.get(key, -1)] for key in header]).take(width > 0)

    kept = cached_if_small(blocks)
    deque(kept(), maxlen=0)
    return Sheet(name, list(header.values()), kept)


def _keys(headings: list[str]) -> Iterator[tuple[str, int]]:
    """Yield each heading, with the number of times that it has come so far."""
    seen = Counter[str]()
    for name in map(folded, headings):
        seen[name] += 1
        yield name, seen[name]
