"""This module reads delimited text as blocks of columns."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

import pyarrow
from pyarrow import csv as arrow_csv

from monitor.recordings.source import as_text, lines_of, opened
from monitor.recordings.tables.cells import Block, Row, blocks_of
from monitor.support.errors import InputError

DELIMITERS = "\t;|, "
_CHARACTERS_IN_BLOCK = 1 << 21
_FIRST_LINES = 200
_SPACED_QUOTE = re.compile(f'(^|[{DELIMITERS}]) "', re.MULTILINE)
"""Arrow takes a quotation mark after a space for text."""


def first_rows(path: str, name: str, encoding: str) -> dict[str | None, list[Row]]:
    """Return a file's first rows as each delimiter would split them."""
    with opened(path, name) as stream, as_text(stream, name, encoding) as text:
        lines = list(islice(lines_of(text, name), _FIRST_LINES))
    splits: dict[str | None, list[Row]] = {}
    for delimiter in DELIMITERS:
        if delimiter == ";" or any(delimiter in line for line in lines):
            rows: list[Row] = splits.setdefault(delimiter, [])
            with suppress(InputError):  # Under the wrong delimiter, a cell may be too long.
                rows.extend((line, cells) for line, _, cells in _split(lines, delimiter, 1, name))
    return splits


def text_blocks(path: str, name: str, encoding: str, delimiter: str, line: int) -> Iterator[Block]:
    """Yield a file's rows from a line on. Arrow splits them, except where they are ragged or span several lines."""
    with opened(path, name) as stream, as_text(stream, name, encoding) as text:
        lines = lines_of(text, name)
        list(islice(lines, line - 1))
        while part := text.read(_CHARACTERS_IN_BLOCK) + next(lines, ""):
            part = part if part.endswith("\n") else part + "\n"
            end = line + part.count("\n")
            with suppress(pyarrow.ArrowInvalid, csv.Error):
                if block := _split_by_arrow(part, delimiter, range(line, end)):
                    yield block
                    line = end
                    continue
            rows = []
            for start, line, cells in _split(chain(io.StringIO(part), lines), delimiter, line, name):  # noqa: B020
                rows.append((start, cells))
                if line >= end:
                    break
            yield from blocks_of(rows)


def _split_by_arrow(part: str, delimiter: str, lines: range) -> Block | None:
    last_line = part[part.rfind("\n", 0, -1) + 1 :]
    if last_line.count('"') % 2 or ('"' in part and (delimiter == " " or _SPACED_QUOTE.search(part))):
        return None
    if delimiter == " ":
        part = "".join(" ".join(line.split()) + "\n" for line in io.StringIO(part))
    names = [str(position) for position in range(len(next(csv.reader(io.StringIO(part), delimiter=delimiter))))]
    table = arrow_csv.read_csv(
        pyarrow.py_buffer(part.encode()),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 25),
        arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, "string"), check_utf8=False),
    )
    return Block.of(lines, (column.combine_chunks() for column in table)) if len(table) == len(lines) else None


def _split(lines: Iterable[str], delimiter: str, first_line: int, name: str) -> Iterator[tuple[int, int, list[str]]]:
    """Yield each row's line, the next row's line, and the row's cells."""
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            yield line, first_line + reader.line_num, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}; is a quotation mark unclosed?") from None
