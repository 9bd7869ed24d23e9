"""This module turns a table's blocks of cells into rows."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pyarrow

from monitor.events import SECONDS_IN
from monitor.recordings.tables import numbers, words
from monitor.recordings.tables.cells import Block, CodedColumn, Problem
from monitor.recordings.tables.clock import Clock
from monitor.recordings.tables.columns import Columns, Field
from monitor.recordings.tables.draft import Draft
from monitor.recordings.tables.measures import Measures
from monitor.recordings.tables.roles import Roles
from monitor.recordings.tables.row_cells import screened, time_cells, unit_names
from monitor.recordings.tables.rows import Codebook, Rows, row_type, series_of
from monitor.recordings.tables.sheets import Sheet
from monitor.recordings.tables.work_rows import put_work
from monitor.support.arrays import Floats, Mask
from monitor.support.errors import InputError, excerpt
from monitor.support.limits import LONGEST_NAME
from monitor.support.names import trimmed

METERED_TIME_UNIT = "d"
"""A fit to timestamps and an hour meter has this time unit, unless another is given."""
_AGE = -1
"""This is the age column's index in `bad_cells`."""


@dataclass
class RowReader:
    """This class reads the blocks of one table. `unit` is used if neither a column nor a tag names the unit."""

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
        self.measures = Measures()
        self.pattern = self.columns.layout.tags
        self.other_tags: dict[str, None] = {}
        self.fields_by_owner: dict[str | None, list[Field]] = defaultdict(list)
        """Headings may name the units that own their columns. The other columns belong to the row's unit."""
        for field in self.columns.fields:
            self.fields_by_owner[field.owner].append(field)
        if not self.fields_by_owner or "repairs" in self.columns.of:
            self.fields_by_owner.setdefault(None, [])
        self.dtype = row_type(max(1, *map(len, self.fields_by_owner.values())), len(self.columns.attributes))

    def read(self, block: Block, repeated_hours: dict[int, float]) -> Rows:
        """Return what a block's rows say. A row that is about several units comes once for each unit."""
        columns = self.columns
        block = screened(block, self.sheet, columns, columns.time[0])
        rows = np.zeros(len(block), self.dtype)
        rows["line"] = block.lines
        rows["weight"] = 1
        rows["age"] = rows["values"] = math.nan
        draft = Draft(block, rows, columns, self.book, self.vocabulary)
        draft.take_problems(block.problems)
        units = unit_names(block, columns) if columns.unit else CodedColumn.all_alike(self.unit, len(block))
        if "tag" in columns.of:
            units = self._put_tags(draft, units)
        rows["unit"] = units.each(self.book, int)
        put_work(draft)
        rows["moment"], problems = self.clock.read(time_cells(block, columns), series_of(rows), repeated_hours)
        draft.take_problems(problems)
        self._put_facts(draft)
        if list(self.fields_by_owner) == [None]:
            return self._with_values(draft, None, units)
        owners = self.fields_by_owner
        panels = np.stack(
            [self._with_values(replace(draft, rows=rows.copy()), owner, units) for owner in owners], axis=1
        )
        says_anything = ~np.isnan(panels["values"]).all(axis=2) | (panels["work"] > 0)
        panels["weight"] = np.arange(len(owners)) == says_anything.argmax(axis=1)[:, None]
        return panels.ravel()

    def _put_tags(self, draft: Draft, units: CodedColumn) -> CodedColumn:
        """Give each row the role of its tag, and return the units."""
        tags = draft.block.words(self.columns.of["tag"])
        split = [self.pattern.split(tag) or (None, "") for tag in tags.distinct]
        roles = [self.roles.of(name) if name else None for _, name in split]
        self.other_tags |= {tag: None for tag, role in zip(tags.distinct, roles, strict=True) if tag and not role}
        draft.rows["roles"][:, 0] = np.array([*map(self.book, roles)], int)[tags.codes]
        draft.pass_over(tags.each(lambda tag: not self.pattern.split(tag), bool), "its tag does not fit --tag-pattern")
        draft.pass_over(draft.rows["roles"][:, 0] == 0, "its tag is not a signal of the model")
        return CodedColumn(tags.codes, [trimmed(owner or "") for owner, _ in split]) if self.pattern.has_unit else units

    def _put_facts(self, draft: Draft) -> None:
        """Fill in each row's quality, attributes and age."""
        rows = draft.rows
        columns = self.columns
        if "quality" in columns.of:
            rows["is_poor"] = draft.meanings("quality", columns.of["quality"]) != "good"
        for place, position in enumerate(columns.attributes.values()):
            rows["attributes"][:, place] = draft.names(position)
        if "age" not in columns.of:
            return
        time_unit = self.time_unit or (METERED_TIME_UNIT if self.clock.is_dated else None)
        if columns.layout.age_unit in SECONDS_IN and not time_unit:
            raise InputError("--age-unit needs to know what the times count; give --time-unit")
        ages = self._numbers(draft, _AGE, columns.of["age"], draft.usable)
        rows["bad_cells"][ages < 0, _AGE] = self.book(f"{columns.layout.age} is negative, and an age cannot be")
        factor = columns.layout.age_factor("h", time_unit)
        if pyarrow.types.is_duration(draft.block[columns.of["age"]].type):
            if time_unit not in SECONDS_IN:
                raise InputError(f"{columns.layout.age} holds lengths of time; give --time-unit s, min, h or d")
            factor = 1 / SECONDS_IN[time_unit]
        rows["age"] = np.where(ages < 0, math.nan, ages) * factor

    def _with_values(self, draft: Draft, owner: str | None, units: CodedColumn) -> Rows:
        """Return the rows with the values of one owner."""
        if owner is None:
            draft.take_problems(units.each(_problem_of_unit))
        else:
            draft.rows["unit"] = self.book(owner)
            if not self.columns.layout.every_row:
                draft.rows["work"] = draft.rows["failures"] = 0
        for place, field in enumerate(self.fields_by_owner[owner]):
            draft.rows["roles"][:, place] = self.book(field.role)
            self._put_values(draft, place, field.position, field.quality)
        if "tag" in self.columns.of:
            self._put_values(draft, 0, self.columns.of["value"], None)
        return draft.rows

    def _put_values(self, draft: Draft, place: int, position: int, quality: int | None) -> None:
        """Read a column of values, in which each row may have a different role."""
        rows = draft.rows
        is_good = draft.usable & ~rows["is_poor"]
        if quality is not None:
            is_good &= draft.meanings("quality", quality) == "good"
        is_state = is_good & (rows["roles"][:, place] == self.book(("state", "state")))
        if is_state.any():
            rows["state"][is_state] = draft.names(position, is_state)[is_state]
        is_running = is_good & (rows["roles"][:, place] == self.book(("running", "running")))
        if is_running.any():
            rows["running"][is_running] = words.as_running(draft.meanings("running", position, is_running)[is_running])
        rows["values"][:, place] = self._numbers(draft, place, position, is_good & ~is_state & ~is_running)

    def _numbers(self, draft: Draft, place: int, position: int, wanted: Mask) -> Floats:
        """Return the numbers of some rows, and note their bad cells and their units of measure."""
        block = draft.block
        of = self.columns.of
        values = np.full(len(block), math.nan)
        if not wanted.any():
            return values
        heading = self.columns.header[position]
        read = numbers.read_numbers(block[position].filter(wanted), self.marks.of(heading), heading)
        values[wanted] = read.values
        names = block.words(of["tag"]) if position == of.get("value") else CodedColumn.all_alike(heading, len(block))
        is_plain = ~np.isnan(values)
        is_odd = (read.measures != "") | (read.errors != "")
        odd_rows = np.flatnonzero(wanted)[read.rows[is_odd]]
        for row, measure, error in zip(odd_rows.tolist(), read.measures[is_odd], read.errors[is_odd], strict=True):
            is_plain[row] = False
            name = names.distinct[names.codes[row]]
            if error or not self.measures.admits(name, measure):
                reason = name + (error.removeprefix(heading) or f" is in {excerpt(measure)}, unlike its other cells")
                draft.rows["bad_cells"][row, place] = self.book(reason)
                values[row] = math.nan
        self.measures.see_plain(names, block.words(of["measure"]) if "measure" in of else None, is_plain)
        return values


def _problem_of_unit(unit: str) -> Problem | None:
    if words.is_spreadsheet_error(unit):
        return Problem(f"the unit is {unit}, a spreadsheet's error")
    if len(unit) > LONGEST_NAME:
        return Problem(f"the unit has over {LONGEST_NAME} characters")
    return None if unit else Problem("the unit is missing")
