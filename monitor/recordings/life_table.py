"""A table in which each row is one life: its age at the end, whether that was a failure, and its age when first
seen."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from monitor.events import Attributes, Event, Failure, Install, Reading
from monitor.recordings import numbers
from monitor.recordings.columns import Finder, Roles, find_facts
from monitor.recordings.entries import Entry
from monitor.recordings.layout import Layout
from monitor.recordings.rows import TOTALS, has_failed, is_blank
from monitor.recordings.sheets import Sheet
from monitor.recordings.source import NOT_UTF8, is_garbled
from monitor.support.compiled import Floats
from monitor.support.errors import EventError, InputError
from monitor.support.limits import LARGEST_NUMBER
from monitor.support.wording import counted

_log = logging.getLogger(__name__)
_SAMPLE = 2000


@dataclass(frozen=True)
class LifeTable:
    """Ages are in the model's time unit. An attribute that a row lacks is empty."""

    name: str
    lines: NDArray[np.intp]
    units: Sequence[str] | None
    entry_ages: Floats
    end_ages: Floats
    failed: NDArray[np.bool_]
    attributes: dict[str, NDArray[np.str_]]

    def entries(self, rows: Sequence[int] | None = None) -> Iterator[Entry]:
        """Each life as a unit of its own, whose time is its age. A name that comes again gets a number."""
        seen = Counter[str]()
        for row in range(len(self.lines)) if rows is None else rows:
            line, first, last = int(self.lines[row]), float(self.entry_ages[row]), float(self.end_ages[row])
            unit = (self.units[row] if self.units else "") or f"line {line}"
            seen[unit] += 1
            unit += f" ({seen[unit]})" * (seen[unit] > 1)
            attributes: Attributes = {name: str(cells[row]) for name, cells in self.attributes.items() if cells[row]}
            events: list[Event] = [Install(unit=unit, time=first, age=first or None, attributes=attributes or None)]
            events.append(Reading(unit=unit, time=last, values={}))
            yield Entry(self.name, line, events + [Failure(unit=unit, time=last)] * bool(self.failed[row]))


def read_life_table(sheet: Sheet, name: str, layout: Layout, time_unit: str | None) -> LifeTable:
    """A life that cannot be right raises `InputError`, since leaving it out would bias the rest."""
    try:
        return _read(sheet, name, layout, time_unit)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(name) else f"{name}: {error}") from None


def _read(sheet: Sheet, name: str, layout: Layout, time_unit: str | None) -> LifeTable:
    finder, sample = Finder(sheet.header), [row for _, row in islice(sheet.rows(), _SAMPLE)]
    end, facts = (
        finder.required(layout.duration or "", "--duration"),
        find_facts(finder, sample, layout, Roles(layout, [])),
    )
    entry = finder.required(layout.entry, "--entry") if layout.entry else None
    unit = finder.optional(layout.unit or "unit", layout.unit and "--unit")
    if finder.absent:
        raise InputError(next(iter(finder.absent.values())))
    if facts.failed is None and not layout.run_to_failure:
        raise InputError(
            "nothing says which lives ended in failure; give --failed COLUMN, or --run-to-failure if all did"
        )
    wanted = [
        at for at in dict.fromkeys([end, entry, unit, facts.failed, *facts.attributes.values()]) if at is not None
    ]
    lines, cells = _columns(sheet, name, wanted, facts.selects if facts.where else None)

    ends = _numbers(sheet, name, layout, end, cells[end], lines)
    entries = (
        np.zeros(len(ends))
        if entry is None
        else np.nan_to_num(_numbers(sheet, name, layout, entry, cells[entry], lines))
    )
    for wrong, problem in [
        (ends < 0, "{0} is {2:g}, and a life cannot be negative"),
        (entries < 0, "{1} is {3:g}, and an age cannot be negative"),
        (ends > LARGEST_NUMBER, "{0} is {2:g}, too large for a life"),
        (entries > ends, "{1} is {3:g} and {0} is {2:g}, so the life was first seen after its end"),
    ]:
        if wrong.any():
            row, more = (
                int(wrong.argmax()),
                f" (and {counted(int(wrong.sum()) - 1, 'more row')})" * bool(wrong.sum() > 1),
            )
            raise InputError(
                f"{name}, line {lines[row]}:"
                f" {problem.format(layout.duration, layout.entry, ends[row], entries[row])}{more}"
            )
    failed = (
        np.ones(len(ends), bool)
        if facts.failed is None
        else _failures(sheet.header[facts.failed], name, cells[facts.failed], lines)
    )
    kept, factor = ~np.isnan(ends), layout.age_factor(time_unit or "", time_unit)
    if not kept.all():
        _log.warning(
            "%s: left out for having no %s: %s, the first on line %d.",
            name,
            layout.duration,
            counted(int((~kept).sum()), "row"),
            lines[kept.argmin()],
        )
    unused = ", ".join(
        heading for at, heading in enumerate(sheet.header) if heading and at not in (*wanted, *facts.where)
    )
    _log.info(
        "%s: %s, of which %s ended in failure.%s",
        name,
        counted(int(kept.sum()), "life", "lives"),
        f"{failed[kept].sum():,}",
        f" Not used: columns {unused}." * bool(unused),
    )
    units = (
        None if unit is None else [cell for cell, is_kept in zip(cells[unit], kept.tolist(), strict=True) if is_kept]
    )
    attributes = {key: _words(cells[at])[kept] for key, at in facts.attributes.items()}
    return LifeTable(name, lines[kept], units, factor * entries[kept], factor * ends[kept], failed[kept], attributes)


def _columns(
    sheet: Sheet, name: str, wanted: list[int], selects: Callable[[Sequence[str]], bool] | None
) -> tuple[NDArray[np.intp], dict[int, list[str]]]:
    """Each row's line, and the cells of some columns."""
    lines, columns, width = [], {position: list[str]() for position in wanted}, len(sheet.header)
    for line, row in sheet.rows():
        if row[0].startswith("#") or (selects and not selects(row)):
            continue
        if row[0].casefold() in TOTALS:
            _log.info("%s, line %d: a row of totals is passed over.", name, line)
            continue
        if len(row) != width:
            if any(row[width:]):
                raise InputError(f"{name}, line {line}: the row has {len(row)} cells, but the header has {width}")
            row = row + [""] * width
        lines.append(line)
        for position, cells in columns.items():
            cells.append(row[position])
    if any(is_garbled("".join(cells)) for cells in columns.values()):
        raise InputError(NOT_UTF8)
    return np.array(lines, np.intp), columns


def _numbers(
    sheet: Sheet, name: str, layout: Layout, position: int, cells: list[str], lines: NDArray[np.intp]
) -> Floats:
    """NaN where a cell is missing."""
    heading, marks = sheet.header[position], numbers.DecimalMarks([0])
    for cell in cells:
        marks.see([cell])
    decimal, values = layout.decimal or marks.of(0, heading, sheet.delimiter), list[float | None]()
    try:
        for cell in cells:
            values.append(numbers.number(cell, decimal, heading))
    except EventError as error:
        raise InputError(f"{name}, line {lines[len(values)]}: {error}") from None
    return np.array(values, float)


def _failures(heading: str, name: str, cells: list[str], lines: NDArray[np.intp]) -> NDArray[np.bool_]:
    meanings = {}
    for cell in dict.fromkeys(cells):
        try:
            meanings[cell] = has_failed(heading, cell)
        except EventError as error:
            raise InputError(f"{name}, line {lines[cells.index(cell)]}: {error}") from None
    return np.array([meanings[cell] for cell in cells], bool)


def _words(cells: list[str]) -> NDArray[np.str_]:
    blank = {cell for cell in set(cells) if is_blank(cell)}
    return np.array(["" if cell in blank else cell for cell in cells], str)
