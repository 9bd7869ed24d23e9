"""Each row of a life table gives a life's age at its end, whether that end was a failure, and its age at entry."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from monitor.events import Attributes, Event, Failure, Install, Reading
from monitor.recordings import numbers
from monitor.recordings.columns import FactColumns, Finder, Roles, find_facts
from monitor.recordings.entries import Entry, at_line
from monitor.recordings.layout import Layout
from monitor.recordings.rows import TOTALS, has_failed, is_blank
from monitor.recordings.sheets import Sheet
from monitor.recordings.source import NOT_UTF8, is_garbled
from monitor.support.compiled import Floats
from monitor.support.errors import EventError, InputError
from monitor.support.limits import LARGEST_NUMBER
from monitor.support.wording import counted

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LifeTable:
    """The columns of a life table. Ages are in the model's time unit. An attribute that a row lacks is empty."""

    name: str
    lines: NDArray[np.intp]
    units: Sequence[str] | None
    entry_ages: Floats
    end_ages: Floats
    failed: NDArray[np.bool_]
    attributes: dict[str, NDArray[np.str_]]

    def entries(self, rows: Sequence[int] | None = None) -> Iterator[Entry]:
        """Yield each life as a unit of its own, whose time is its age. A name that comes again gets a number."""
        seen = Counter[str]()
        for row in range(len(self.lines)) if rows is None else rows:
            line = int(self.lines[row])
            first, last = float(self.entry_ages[row]), float(self.end_ages[row])
            unit = (self.units[row] if self.units else "") or f"line {line}"
            seen[unit] += 1
            if seen[unit] > 1:
                unit += f" ({seen[unit]})"
            attributes: Attributes = {name: str(cells[row]) for name, cells in self.attributes.items() if cells[row]}
            events: list[Event] = [
                Install(unit=unit, time=first, age=first or None, attributes=attributes or None),
                Reading(unit=unit, time=last, values={}),
            ]
            if self.failed[row]:
                events.append(Failure(unit=unit, time=last))
            yield Entry(self.name, line, events)


def read_life_table(sheet: Sheet, name: str, layout: Layout, time_unit: str | None) -> LifeTable:
    """Read a life table. A life that cannot be right raises `InputError`, since leaving it out would bias the rest."""
    try:
        return _read(sheet, name, layout, time_unit)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(name) else f"{name}: {error}") from None


def _read(sheet: Sheet, name: str, layout: Layout, time_unit: str | None) -> LifeTable:
    sample = sheet.sample()
    finder = Finder(sheet.header)
    end = finder.required(layout.duration or "", "--duration")
    facts = find_facts(finder, sample, layout, Roles(layout, []))
    entry = finder.required(layout.entry, "--entry") if layout.entry else None
    unit = finder.optional(layout.unit or "unit", layout.unit and "--unit")
    finder.check_none_absent()
    if facts.failed is None and not layout.run_to_failure:
        raise InputError(
            "nothing says which lives ended in failure; give --failed COLUMN, or --run-to-failure if all did"
        )
    columns = _Columns(sheet, name, facts, [end, entry, unit, facts.failed, *facts.attributes.values()])
    lines = np.array(columns.lines, np.intp)
    ends = columns.ages(end, layout.decimal)
    entries = np.zeros(len(ends)) if entry is None else np.nan_to_num(columns.ages(entry, layout.decimal))
    for wrong, template in [
        (ends < 0, "{0} is {2:g}, and a life cannot be negative"),
        (entries < 0, "{1} is {3:g}, and an age cannot be negative"),
        (ends > LARGEST_NUMBER, "{0} is {2:g}, too large for a life"),
        (entries > ends, "{1} is {3:g} and {0} is {2:g}, so the life was first seen after its end"),
    ]:
        if count := int(wrong.sum()):
            row = wrong.argmax()
            problem = template.format(layout.duration, layout.entry, ends[row], entries[row])
            more = f" (and {counted(count - 1, 'more row')})" if count > 1 else ""
            raise InputError(f"{name}, line {lines[row]}: {problem}{more}")
    failed = np.ones(len(ends), bool) if facts.failed is None else columns.failures(facts.failed)
    kept = ~np.isnan(ends)
    factor = layout.age_factor(time_unit or "", time_unit)
    if not kept.all():
        _log.warning(
            "%s: left out for having no %s: %s, the first on line %d.",
            name,
            layout.duration,
            counted(int((~kept).sum()), "row"),
            lines[kept.argmin()],
        )
    used = {*columns.cells, *facts.where}
    unused = ", ".join(heading for at, heading in enumerate(sheet.header) if heading and at not in used)
    _log.info(
        "%s: %s, of which %s ended in failure.%s",
        name,
        counted(int(kept.sum()), "life", "lives"),
        f"{failed[kept].sum():,}",
        f" Not used: columns {unused}." if unused else "",
    )
    units = None if unit is None else list(compress(columns.cells[unit], kept.tolist()))
    attributes = {key: columns.words(at)[kept] for key, at in facts.attributes.items()}
    return LifeTable(name, lines[kept], units, factor * entries[kept], factor * ends[kept], failed[kept], attributes)


class _Columns:
    """The cells of some columns of a life table, and the line of each row."""

    def __init__(self, sheet: Sheet, name: str, facts: FactColumns, positions: list[int | None]) -> None:
        self._sheet = sheet
        self._name = name
        self.lines: list[int] = []
        self.cells: dict[int, list[str]] = {position: [] for position in positions if position is not None}
        for line, row in sheet.rows():
            if row[0].startswith("#") or (facts.where and not facts.selects(row)):
                continue
            if row[0].casefold() in TOTALS:
                _log.info("%s, line %d: a row of totals is passed over.", name, line)
                continue
            if len(row) != len(sheet.header):
                with at_line(name, line):
                    row = sheet.padded(row)
            self.lines.append(line)
            for position, cells in self.cells.items():
                cells.append(row[position])
        if any(is_garbled("".join(cells)) for cells in self.cells.values()):
            raise InputError(NOT_UTF8)

    def ages(self, position: int, decimal: str | None) -> Floats:
        """Return a column's numbers, with NaN where a cell is missing."""
        heading = self._sheet.header[position]
        marks = numbers.DecimalMarks([0])
        for cell in self.cells[position]:
            marks.see([cell])
        mark = decimal or marks.of(0, heading, self._sheet.delimiter)
        return np.array(self._parsed(position, lambda cell: numbers.number(cell, mark, heading)), float)

    def failures(self, position: int) -> NDArray[np.bool_]:
        """Return whether each cell of a column marks a failure."""
        return np.array(self._parsed(position, cache(partial(has_failed, self._sheet.header[position]))), bool)

    def words(self, position: int) -> NDArray[np.str_]:
        """Return a column's words, with an empty string where a cell is blank."""
        blank = set(filter(is_blank, set(self.cells[position])))
        return np.array(["" if cell in blank else cell for cell in self.cells[position]], str)

    def _parsed(self, position: int, parse: Callable[[str], object]) -> list[object]:
        values = []
        try:
            for cell in self.cells[position]:
                values.append(parse(cell))
        except EventError as error:
            raise InputError(f"{self._name}, line {self.lines[len(values)]}: {error}") from None
        return values
