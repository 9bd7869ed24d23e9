"""What each row of a table says, as columns of numbers and codes."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyarrow import compute

from monitor.events import SECONDS_IN
from monitor.recordings.tables import numbers, words
from monitor.recordings.tables.cells import Block, Cells, Problem, Words, is_filled, is_text, joined, matches, text_of
from monitor.recordings.tables.clock import Clock
from monitor.recordings.tables.columns import Columns, Field
from monitor.recordings.tables.header import VALUE
from monitor.recordings.tables.roles import Roles
from monitor.recordings.tables.sheets import COMMENT, HEADER_ROW, Sheet
from monitor.recordings.tags import TagPattern
from monitor.support.arrays import Floats, Indices, Mask
from monitor.support.errors import InputError, excerpt
from monitor.support.limits import LONGEST_NAME
from monitor.support.names import folded, trimmed

Rows = np.ndarray
"""An array of the type that `RowReader` gives."""
METERED_TIME_UNIT = "d"
"""This is the time unit of a fit to timestamps and an hour meter, unless another is given."""
IGNORED = Problem("--words says to ignore it", is_error=False)
STATED = " "
"""This stands before a unit of measure that a column of its own states."""
_TOTALS = r"(?i)^(totals?|grand total|sum)$"
_UNIT_ROWS = 3
"""A logger may put this many rows of units and the like under its header."""
_CODED = ("unit", "problem", "work", "state", "component", "code")


class Codebook:
    """Gives a number to each name, role and problem, so that rows hold only numbers. Nothing has the number 0."""

    def __init__(self) -> None:
        self.items: list[Any] = [None]
        self._codes: dict[Hashable, int] = {None: 0, "": 0}

    def __call__(self, item: Hashable) -> int:
        if (code := self._codes.setdefault(item, len(self.items))) == len(self.items):
            self.items.append(item)
        return code

    def counts(self, codes: Indices) -> Counter[Any]:
        found, counts = np.unique(codes[codes > 0], return_counts=True)
        return Counter({self.items[code]: count for code, count in zip(found.tolist(), counts.tolist(), strict=True)})


def screened(block: Block, sheet: Sheet, columns: Columns, key: int) -> Block:
    """Pass over rows of totals and of units, and those that `--where` leaves out. `key` is a column of values."""
    is_near = block.lines <= sheet.header_line + _UNIT_ROWS
    if is_near.any():
        has_numbers = [any(map(numbers.looks_numeric, row)) for row in block.take(is_near).rows()]
        is_near[is_near] = ~np.array(has_numbers) & ~matches(block.take(is_near)[key], r"\d")
        block = block.with_problem(is_near & (np.cumsum(~is_near) == 0), HEADER_ROW)
    for position in (position for position in {0, *columns.unit} if is_text(block[position])):
        block = block.with_problem(matches(block[position], _TOTALS), Problem("it is a row of totals", is_error=False))
    for position, values in columns.where.items():
        is_other = block.words(position).each(lambda cell: folded(cell) not in values, bool)  # noqa: B023
        block = block.with_problem(is_other, Problem("--where leaves it out", is_error=False))
    is_marked = matches(block[0], r"^#(\D|$)") if is_text(block[0]) else np.zeros(len(block), bool)
    return (
        block.with_problem(is_marked & ~matches(block[key], VALUE + r"|\d:\d"), COMMENT) if is_marked.any() else block
    )


def unit_names(block: Block, columns: Columns) -> Words:
    """Return each row's unit, by `--unit` and `--unit-pattern`."""
    names = Words.of(joined([block[position] for position in columns.unit], "/"))
    pattern = (
        TagPattern(columns.layout.unit_pattern.replace("{unit}", "{signal}")) if columns.layout.unit_pattern else None
    )
    return Words(
        names.codes, [trimmed(((pattern and pattern.split(name)) or (None, name))[1]) for name in names.distinct]
    )


def time_cells(block: Block, columns: Columns) -> Cells:
    """Return each row's time as it is written. An order's first date that is filled counts."""
    first, *clock = (block[position] for position in columns.time)
    if clock:
        first = compute.replace_substring_regex(text_of(first), r"[ T]00:00:00[.0]*$", "")
    cells = joined([first, *clock], " ")
    is_open = ~_has_date(first) if columns.actual_dates or columns.planned_dates else np.zeros(len(block), bool)
    for position in (*columns.actual_dates, *columns.planned_dates) if is_open.any() else ():
        cells = compute.if_else(is_open, text_of(block[position]), text_of(cells))
        is_open &= ~_has_date(block[position])
    return cells


def _has_date(cells: Cells) -> Mask:
    return matches(cells, "[1-9]")  # SAP writes an empty date as 00.00.0000


@dataclass
class RowReader:
    """Reads the blocks of one table. `unit` serves where neither a column nor a tag names one."""

    sheet: Sheet
    columns: Columns
    roles: Roles
    vocabulary: words.Vocabulary
    marks: numbers.DecimalMarks
    clock: Clock
    unit: str
    time_unit: str | None

    def __post_init__(self) -> None:
        self.book = Codebook()
        self.pattern = TagPattern(self.columns.layout.tag_pattern or "{signal}")
        self.other_tags: dict[str, None] = {}
        self.measures: dict[str, Counter[str]] = defaultdict(Counter)
        """This counts the units of measure in the cells of each signal. Any but the usual one makes a bad cell."""
        self.usual_measures: dict[str, str] = {}
        self._by_owner: dict[str | None, list[Field]] = defaultdict(list)
        for field in self.columns.fields:
            self._by_owner[field.owner].append(field)
        if not self._by_owner or "repairs" in self.columns.of:
            self._by_owner.setdefault(None, [])
        self.panels = len(self._by_owner)
        width = max(1, *map(len, self._by_owner.values()))
        self.dtype = np.dtype(
            [
                ("line", np.int64),
                ("moment", float),
                ("age", float),
                ("values", float, width),
                ("roles", np.int32, width),
            ]
            + [("bad_cells", np.int32, width + 1), ("attributes", np.int32, (len(self.columns.attributes),))]
            + [(name, np.int32) for name in (*_CODED, "failures", "running", "weight", "is_poor")]
        )
        """`running` is 1, -1, or 0 if the row does not say. `weight` is 0 where a row is repeated for another unit."""

    def read(self, block: Block, repeated_hours: dict[int, float]) -> Rows:
        """Return what a block's rows say. A row that is about several units comes once for each."""
        columns = self.columns
        block = screened(block, self.sheet, columns, columns.time[0])
        rows = np.zeros(len(block), self.dtype)
        rows["line"], rows["weight"], rows["age"], rows["values"] = block.lines, 1, math.nan, math.nan
        rows["problem"][~block.usable] = [*map(self.book, block.problems[~block.usable])]
        units = unit_names(block, columns) if columns.unit else Words(np.zeros(len(block), np.intp), [self.unit])
        if "tag" in columns.of:
            units = self._put_tags(rows, block, units)
        self._put_facts(rows, block)
        if None in self._by_owner:
            rows["unit"] = units.each(self.book, int)
        rows["moment"], problems = self.clock.read(time_cells(block, columns), series_of(rows), repeated_hours)
        self._refuse(rows, np.isnan(rows["moment"]), [*map(self.book, problems[np.isnan(rows["moment"])])])
        if "quality" in columns.of:
            rows["is_poor"] = self._meanings("quality", columns.of["quality"], rows, block) != "good"
        panels = []
        for owner, fields in self._by_owner.items():
            panels.append(panel := rows.copy() if self.panels > 1 else rows)
            if owner:
                panel["unit"] = self.book(owner)
                panel["work"] = panel["work"] if columns.layout.every_row else 0
            else:
                wrong = units.each(lambda unit: self.book(_wrong_unit(unit)), int)
                self._refuse(panel, wrong > 0, wrong[wrong > 0])
            for place, field in enumerate(fields):
                panel["roles"][:, place] = self.book(field.role)
                self._put_values(panel, place, block, field.position, field.quality)
        if "tag" in columns.of:
            self._put_values(panels[0], 0, block, columns.of["value"], None)
        if len(panels) == 1:
            return panels[0]
        stacked = np.stack(panels, axis=1)
        has_values = ~np.isnan(stacked["values"]).all(axis=2) | (stacked["work"] > 0)
        stacked["weight"] = np.arange(len(panels)) == has_values.argmax(axis=1)[:, None]
        return stacked.ravel()

    def _refuse(self, rows: Rows, wrong: Mask, problem: Problem | Indices | list[int]) -> None:
        """Give a problem, or the code of one for each, to those of some rows that have none yet."""
        codes = self.book(problem) if isinstance(problem, Problem) else problem
        rows["problem"][wrong] = np.where(rows["problem"][wrong] > 0, rows["problem"][wrong], codes)

    def _meanings(self, kind: words.Kind, position: int, rows: Rows, block: Block, among: Mask | bool = True) -> Any:
        heading = self.columns.header[position]
        meanings = self.vocabulary.meanings(kind, heading, block.words(position), (rows["problem"] == 0) & among)
        self._refuse(rows, (meanings == "ignore") & among, IGNORED)
        return meanings

    def _names(self, rows: Rows, block: Block, position: int, among: Mask | bool = True) -> Indices:
        names = block.words(position)
        problem = Problem(f"{self.columns.header[position]} has over {LONGEST_NAME} characters")
        self._refuse(rows, names.each(lambda name: len(name) > LONGEST_NAME, bool) & among, problem)
        return names.each(lambda name: 0 if words.is_blank(name) else self.book(name), int)

    def _put_tags(self, rows: Rows, block: Block, units: Words) -> Words:
        """Give each row the role of its tag, and return the units."""
        tags = block.words(self.columns.of["tag"])
        split = [self.pattern.split(tag) or (None, "") for tag in tags.distinct]
        roles = [self.roles.of(name) if name else None for _, name in split]
        self.other_tags |= {tag: None for tag, role in zip(tags.distinct, roles, strict=True) if tag and not role}
        rows["roles"][:, 0] = np.array([*map(self.book, roles)], int)[tags.codes]
        fits = np.array([bool(name) for _, name in split], bool)[tags.codes]
        self._refuse(rows, ~fits, Problem("its tag does not fit --tag-pattern", is_error=False))
        self._refuse(rows, rows["roles"][:, 0] == 0, Problem("its tag is not a signal of the model", is_error=False))
        return Words(tags.codes, [trimmed(owner or "") for owner, _ in split]) if self.pattern.has_unit else units

    def _put_facts(self, rows: Rows, block: Block) -> None:
        columns = self.columns
        every_row = columns.layout.every_row
        is_work = np.full(len(rows), every_row not in (None, "reading"))
        if "repairs" in columns.of:
            is_work |= is_filled(block[columns.of["repairs"]])
        for position in (
            [field.position for field in columns.fields if field.role[0] == "signal"] if is_work.any() else ()
        ):
            is_work &= ~is_filled(block[position])
        if is_work.any():
            self._pass_over_undone(rows, block, is_work)
        work = np.full(len(rows), "", object)
        if "repairs" in columns.of:
            work = self._meanings("repairs", columns.of["repairs"], rows, block)
            self._refuse(rows, np.equal(work, None), Problem("its word for work is not known", is_error=False))  # type: ignore[call-overload]
            rows["running"] = (work == "start").astype(int) - (work == "stop")
        rows["failures"] = (work == "failure") | (~np.isin(work, words.WORK) & (every_row == "failure"))
        for kind in ("failed", "censored"):
            if kind in columns.of and columns.of[kind] != columns.of.get("repairs"):
                rows["failures"] |= self._meanings(kind, columns.of[kind], rows, block) == "failure"
        if columns.of.get("repairs", -1) == columns.of.get("failed"):
            rows["failures"] |= block.words(columns.of["failed"]).each(words.is_mark, bool)
            work[rows["failures"] > 0] = "failure"
        rows["work"] = self.book(every_row) if every_row in words.WORK[1:] else 0
        for kind in words.WORK[1:] if "repairs" in columns.of else ():
            rows["work"][work == kind] = self.book(kind)
        if "count" in columns.of:
            counts = self._numbers(rows, -1, block, columns.of["count"], rows["failures"] > 0)
            is_wrong = (rows["failures"] > 0) & ~((counts >= 0) & (counts <= 1000) & (counts % 1 == 0))
            self._refuse(rows, is_wrong, Problem("its count of failures is no whole number from 0 to 1,000"))
            rows["failures"] *= np.where(is_wrong, 0, np.nan_to_num(counts)).astype(np.int32)
        if "component" in columns.of:
            rows["component"] = self._names(rows, block, columns.of["component"])
            is_unknown = is_work & (rows["component"] == 0) & is_filled(block[columns.of["component"]])
            self._refuse(
                rows, is_unknown, Problem("its part is not known; an empty cell would mean the whole machine", False)
            )
        if "code" in columns.of:
            codes = block.words(columns.of["code"])
            rows["code"] = self._names(rows, block, columns.of["code"]) * codes.each(
                lambda code: folded(code) not in words.NO_ALARM, bool
            )
            self._refuse(
                rows, codes.each(lambda code: self.vocabulary.given.get(words.key_of(code)) == "ignore", bool), IGNORED
            )
        for place, position in enumerate(columns.attributes.values()):
            rows["attributes"][:, place] = self._names(rows, block, position)
        if "age" in columns.of:
            self._put_ages(rows, block, columns.of["age"])

    def _pass_over_undone(self, rows: Rows, block: Block, is_work: Mask) -> None:
        columns = self.columns
        statuses = np.array([self._meanings("status", position, rows, block, is_work) for position in columns.statuses])
        undone, done, is_open = ((statuses == meaning).any(axis=0) for meaning in ("undone", "done", "open"))
        if columns.actual_dates:
            is_open = is_open | ~np.any([_has_date(block[position]) for position in columns.actual_dates], axis=0)
        self._refuse(rows, is_work & undone, Problem("it is an order that was cancelled or not done", is_error=False))
        self._refuse(rows, is_work & is_open & ~done, Problem("it is an order that is not done yet", is_error=False))

    def _put_ages(self, rows: Rows, block: Block, position: int) -> None:
        layout = self.columns.layout
        time_unit = self.time_unit or (METERED_TIME_UNIT if self.clock.is_dated else None)
        if layout.age_unit in SECONDS_IN and not time_unit:
            raise InputError("--age-unit needs to know what the times count; give --time-unit")
        ages = self._numbers(rows, -1, block, position, rows["problem"] == 0)
        negative = self.book(f"{self.columns.header[position]} is negative, and an age cannot be")
        rows["bad_cells"][ages < 0, -1] = negative
        rows["age"] = np.where(ages < 0, math.nan, ages) * layout.age_factor("h", time_unit)

    def _put_values(self, rows: Rows, place: int, block: Block, position: int, quality: int | None) -> None:
        """Read a column of values, in which each row may have another role."""
        roles = rows["roles"][:, place]
        is_good = (rows["is_poor"] == 0) & (rows["problem"] == 0)
        if quality is not None:
            is_good &= self._meanings("quality", quality, rows, block) == "good"
        kinds = {code: self.book.items[code][0] for code in np.unique(roles[roles > 0]).tolist()}
        is_state, is_running = (
            is_good & np.isin(roles, [code for code in kinds if kinds[code] == kind]) for kind in ("state", "running")
        )
        if is_state.any():
            rows["state"][is_state] = self._names(rows, block, position, is_state)[is_state]
        if is_running.any():
            said = self._meanings("running", position, rows, block, is_running)[is_running]
            rows["running"][is_running] = (said == "start").astype(int) - (said == "stop")
        rows["values"][:, place] = self._numbers(rows, place, block, position, is_good & ~is_state & ~is_running)

    def _numbers(self, rows: Rows, place: int, block: Block, position: int, wanted: Mask) -> Floats:
        """Return the numbers of some rows, and note their bad cells and their units of measure."""
        values = np.full(len(rows), math.nan)
        if not wanted.any():
            return values
        heading = self.columns.header[position]
        chosen = np.flatnonzero(wanted)
        read = numbers.read_numbers(block[position].filter(wanted), self.marks.of(heading), heading)
        is_tagged = position == self.columns.of.get("value")
        names = block.words(self.columns.of["tag"]) if is_tagged else Words(np.zeros(len(rows), np.intp), [heading])
        values[chosen] = read.values
        is_plain = ~np.isnan(values)
        for row, measure, error in zip(chosen[read.rows].tolist(), read.measures, read.errors, strict=True):
            if not (measure or error):
                continue
            name = names.distinct[names.codes[row]]
            if measure and measure != self.usual_measures.get(name, measure):
                error = f"{heading} is in {excerpt(measure)}, unlike its other cells"
            if error:
                rows["bad_cells"][row, place], values[row] = self.book(error), math.nan
            else:
                self.measures[name][measure] += 1
            is_plain[row] = False
        stated = (
            block.words(self.columns.of["measure"]) if "measure" in self.columns.of else Words(0 * names.codes, [""])
        )
        pairs, counts = np.unique((names.codes * len(stated.distinct) + stated.codes)[is_plain], return_counts=True)
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
            name, measure = names.distinct[pair // len(stated.distinct)], stated.distinct[pair % len(stated.distinct)]
            if measure or len(stated.distinct) == 1:
                self.measures[name][STATED + measure.casefold() if measure else ""] += count
        return values


def series_of(rows: Rows) -> Indices:
    """Return a number for each row's unit and tag. The rows of one series should be in time order."""
    return rows["unit"].astype(np.int64) << 32 | rows["roles"][:, 0]


def _wrong_unit(unit: str) -> Problem | None:
    if words.is_spreadsheet_error(unit):
        return Problem(f"the unit is {unit}, a spreadsheet's error")
    if len(unit) > LONGEST_NAME:
        return Problem(f"the unit has over {LONGEST_NAME} characters")
    return None if unit else Problem("the unit is missing")
