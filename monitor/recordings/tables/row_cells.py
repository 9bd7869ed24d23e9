"""This module reads the cells that say, in any kind of table, whether a row counts, and its unit and its time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from pyarrow import compute

from monitor.recordings.layout import Layout
from monitor.recordings.tables import numbers
from monitor.recordings.tables.cells import Block, Cells, CodedColumn, Problem, is_text, joined, matches, text_of
from monitor.recordings.tables.columns import Columns
from monitor.recordings.tables.header import VALUE
from monitor.recordings.tables.sheets import COMMENT, HEADER_ROW, Sheet
from monitor.recordings.tags import TagPattern
from monitor.support.arrays import Mask
from monitor.support.names import folded, trimmed

_TOTALS = r"(?i)^(totals?|grand total|sum)$"
_UNIT_ROWS = 3
"""A logger may put this many rows of units and the like under its header."""


def screened(block: Block, sheet: Sheet, columns: Columns, key: int | None) -> Block:
    """Pass over rows of totals, rows of units of measure, and the rows that `--where` leaves out.

    `key` is the position of a column of values, if the table has such a column.
    """
    is_near = block.lines <= sheet.header_line + _UNIT_ROWS
    if key is not None and is_near.any():
        has_numbers = [any(map(numbers.looks_numeric, row)) for row in block.take(is_near).rows()]
        is_near[is_near] = ~np.array(has_numbers) & ~matches(block.take(is_near)[key], r"\d")
        block = block.with_problem(is_near & (np.cumsum(~is_near) == 0), HEADER_ROW)
    for position in (position for position in {0, *columns.unit} if is_text(block[position])):
        block = block.with_problem(matches(block[position], _TOTALS), Problem("it is a row of totals", is_error=False))
    for position, values in columns.where.items():
        is_other = block.words(position).each(lambda cell: folded(cell) not in values, bool)  # noqa: B023
        block = block.with_problem(is_other, Problem("--where leaves it out", is_error=False))
    is_marked = matches(block[0], r"^#(\D|$)") if key is not None and is_text(block[0]) else np.zeros(len(block), bool)
    return (
        block.with_problem(is_marked & ~matches(block[key or 0], VALUE + r"|\d:\d"), COMMENT)
        if is_marked.any()
        else block
    )


def unit_names(block: Block, columns: Columns) -> CodedColumn:
    """Return each row's unit, by `--unit` and `--unit-pattern`."""
    names = CodedColumn.of(joined([block[position] for position in columns.unit], "/"))
    return CodedColumn(names.codes, [*map(unit_namer(columns.layout), names.distinct)])


def unit_namer(layout: Layout) -> Callable[[str], str]:
    """Return a function that gives the part of a name that `--unit-pattern` keeps."""
    pattern = TagPattern((layout.unit_pattern or "{unit}").replace("{unit}", "{signal}"))
    return lambda name: trimmed((pattern.split(name) or (None, name))[1]) if layout.unit_pattern else trimmed(name)


def time_cells(block: Block, columns: Columns) -> Cells:
    """Return each row's time as it is written. For a work order, the first of its dates that is filled in counts."""
    first, *clock = (block[position] for position in columns.time)
    if clock:
        first = compute.replace_substring_regex(text_of(first), r"[ T]00:00:00[.0]*$", "")
    cells = joined([first, *clock], " ")
    is_open = ~has_date(first) if columns.actual_dates or columns.planned_dates else np.zeros(len(block), bool)
    for position in (*columns.actual_dates, *columns.planned_dates) if is_open.any() else ():
        cells = compute.if_else(is_open, text_of(block[position]), text_of(cells))
        is_open &= ~has_date(block[position])
    return cells


def has_date(cells: Cells) -> Mask:
    return matches(cells, "[1-9]")  # SAP writes an empty date as 00.00.0000.
