"""This module holds a table's cells as Arrow columns, in blocks of rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow
from numpy.typing import NDArray
from pyarrow import compute

from monitor.support.arrays import Indices, Mask

Cells = Any
"""Cells are an Arrow array. Text has no nulls and no stray spaces, and other types are as a Parquet file gave them."""
Objects = NDArray[np.object_]
Row = tuple[int, list[str]]
"""A row is a line number and that line's cells."""
STRAY = " \t\u00a0\ufeff\u200b\x1a\0"
_CELLS_IN_BLOCK = 1 << 20
_MOST_BYTES_HELD = 1 << 27
_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Problem:
    """A problem says why a row is not used. If the problem is no error, the row is only passed over."""

    reason: str
    is_error: bool = True


class CodedColumn(NamedTuple):
    """This class holds a column as codes for its distinct cells, so that Python interprets each of them only once."""

    codes: Indices
    distinct: list[str]

    @classmethod
    def of(cls, cells: Cells) -> CodedColumn:
        encoded = compute.dictionary_encode(text_of(cells))
        return cls(encoded.indices.to_numpy().astype(np.intp), encoded.dictionary.to_pylist())

    @classmethod
    def all_alike(cls, word: str, count: int) -> CodedColumn:
        return cls(np.zeros(count, np.intp), [word])

    def each(self, meaning: Callable[[str], Any], dtype: Any = object) -> NDArray[Any]:
        """Return the meaning of each row's cell."""
        return np.fromiter(map(meaning, self.distinct), dtype, len(self.distinct))[self.codes]

    def counts(self, rows: Mask | slice = slice(None)) -> Counter[str]:
        """Count each word in some rows."""
        return +Counter(dict(zip(self.distinct, np.bincount(self.codes[rows]).tolist(), strict=False)))


@dataclass(frozen=True)
class Block:
    """A block holds some rows of a table. Each row has a `Problem`, or None."""

    lines: Indices
    columns: list[Cells]
    problems: Objects

    @classmethod
    def of(cls, lines: Iterable[int], columns: Iterable[Cells]) -> Block:
        numbers = np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.fromiter(lines, np.intp)
        return cls(numbers, [*map(_tidied, columns)], np.full(len(numbers), None))

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, position: int) -> Cells:
        """Return a column. It is empty if these rows come from a part of the table that lacks it."""
        return self.columns[position] if 0 <= position < len(self.columns) else pyarrow.repeat("", len(self))

    @property
    def nbytes(self) -> int:
        return 16 * len(self) + sum(column.nbytes for column in self.columns)

    @property
    def usable(self) -> Mask:
        """Return a mask of the rows that have no problem."""
        return ~self.problems.astype(bool)

    def words(self, position: int) -> CodedColumn:
        return CodedColumn.of(self[position])

    def take(self, rows: Indices | Mask) -> Block:
        """Return some of the rows."""
        if rows.dtype == bool and rows.all():
            return self
        rows = np.arange(len(self))[rows]
        return Block(self.lines[rows], [column.take(rows) for column in self.columns], self.problems[rows])

    def rows(self, width: int = 0) -> list[list[str]]:
        """Return the rows as text, with at least `width` cells each."""
        columns = (text_of(self[position]).to_pylist() for position in range(max(width, len(self.columns))))
        return [*map(list, zip(*columns, strict=True))]

    def with_problem(self, rows: Mask, problem: Problem | Objects) -> Block:
        """Return the block with a problem set on these rows, except where a row has a problem already."""
        if not rows.any():
            return self
        return Block(self.lines, self.columns, np.where(rows & self.usable, np.asarray(problem), self.problems))


def blocks_of(rows: Sequence[Row]) -> Iterator[Block]:
    """Yield rows of text, which may differ in length, as blocks."""
    size = 1 + _CELLS_IN_BLOCK // max([1, *(len(cells) for _, cells in rows)])
    for start in range(0, len(rows), size):
        lines, cells = zip(*rows[start : start + size], strict=True)
        yield Block.of(lines, (pyarrow.array(column, "string") for column in zip_longest(*cells, fillvalue="")))


def cached_if_small(read: Callable[[], Iterable[_Part]]) -> Callable[[], Iterator[_Part]]:
    """Return a function that reads the same parts again and again, from memory unless they are too large for that."""
    kept: list[list[_Part]] = []

    def parts() -> Iterator[_Part]:
        if kept:
            yield from kept[0]
            return
        seen: list[_Part] = []
        size = 0
        for part in read():
            size += part.nbytes  # type: ignore[attr-defined]
            seen = [*seen, part] if size <= _MOST_BYTES_HELD else []
            yield part
        if size <= _MOST_BYTES_HELD:
            kept.append(seen)

    return parts


def is_text(cells: Cells) -> bool:
    return cells.type == pyarrow.string()


def matches(cells: Cells, pattern: str) -> Mask:
    """Return whether a regular expression, as RE2 takes it, is found in each cell."""
    return compute.match_substring_regex(text_of(cells), pattern).to_numpy(zero_copy_only=False)


def is_filled(cells: Cells) -> Mask:
    return (compute.not_equal(cells, "") if is_text(cells) else cells.is_valid()).to_numpy(zero_copy_only=False)


def joined(columns: Sequence[Cells], separator: str) -> Cells:
    """Return the cells of one column as they are, or those of several as one text."""
    if len(columns) == 1:
        return columns[0]
    return compute.utf8_trim(compute.binary_join_element_wise(*map(text_of, columns), separator), separator)


def text_of(cells: Cells) -> Cells:
    """Return cells as text. Arrow cannot cast UUIDs, bytes and lists, whose different values must stay different."""
    if is_text(cells):
        return cells
    if pyarrow.types.is_duration(cells.type):
        seconds = (cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")).tolist()
        return pyarrow.array(["" if math.isnan(length) else f"{length:.6f} s" for length in seconds], "string")
    if pyarrow.types.is_floating(cells.type):
        cells = compute.if_else(compute.is_nan(cells), None, cells)
    try:
        if not isinstance(cells.type, pyarrow.BaseExtensionType):
            return cells.cast("string").fill_null("")
    except pyarrow.ArrowException:
        pass
    items = cells.to_pylist()
    return pyarrow.array(
        [item.hex() if isinstance(item, bytes) else "" if item is None else str(item) for item in items], "string"
    )


def _tidied(cells: Cells) -> Cells:
    if pyarrow.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if str(cells.type) not in ("string", "large_string", "string_view"):
        return cells
    return compute.replace_substring(compute.utf8_trim(cells.cast("string").fill_null(""), STRAY), "\u00a0", " ")
