"""This module reads life tables.

Each row gives a life's age at its end, whether that end was a failure, and the life's age at entry.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow
from numpy.typing import NDArray

from monitor.events import SECONDS_IN, Attributes, Event, Failure, Install, Reading
from monitor.recordings.entries import Consumer, Entry
from monitor.recordings.findings import Findings, with_counts
from monitor.recordings.layout import Layout
from monitor.recordings.survey import ATTRIBUTE, Survey
from monitor.recordings.tables import numbers, times, words
from monitor.recordings.tables.cells import CodedColumn, Objects, Problem
from monitor.recordings.tables.columns import Columns
from monitor.recordings.tables.roles import Roles
from monitor.recordings.tables.row_cells import screened, unit_names
from monitor.recordings.tables.sheets import Sheet
from monitor.support.arrays import Floats, Indices, Mask
from monitor.support.errors import InputError
from monitor.support.limits import LONGEST_NAME
from monitor.support.wording import counted

_NOUNS = {"duration": "a life", "entry": "an age", "last_good": "an age", "count": "a count"}
_MOST_LIVES = 10_000_000


@dataclass(frozen=True)
class LifeTable:
    """This class holds a life table's columns. Ages are in the model's time unit. A missing attribute is empty."""

    lines: Indices
    entry_ages: Floats
    end_ages: Floats
    failed: Mask
    attributes: dict[str, NDArray[np.str_]]
    last_good_ages: Floats
    """This is NaN, except for a failure that was found at an inspection."""
    modes: NDArray[np.str_] | None


class LifeRecording:
    """This class reads a table of lives.

    A life that cannot be right raises a question, since leaving the life out would bias the rest.
    """

    def __init__(self, sheet: Sheet, layout: Layout, time_unit: str | None, findings: Findings) -> None:
        if layout.as_of is not None:
            raise InputError("--as-of needs dates, and a table of lives has none")
        self.sheet = sheet
        self._findings = findings
        self._time_unit = time_unit
        self.survey = Survey(sheet.name, layout)
        self.columns = columns = Columns(sheet, layout)
        if "duration" not in columns.of:
            columns.check_none_absent()
        columns.find_failures(Roles(layout, []))
        if not (columns.of.keys() & {"failed", "censored"} or layout.run_to_failure or columns.absent):
            findings.ask(
                f"{sheet.name}: nothing says which lives ended in failure; give --failed COLUMN or --censored COLUMN,"
                " or --run-to-failure if all did"
            )
        self.block = block = screened(sheet.whole(), sheet, columns, columns.of["duration"])
        for position in (*columns.unused(), *(() if layout.unit else columns.unit)):
            if all(map(times.seconds_in_unit, columns.words_in(position) or [""])) and "measure" not in columns.of:
                columns.of["measure"] = position
                columns.unit = [other for other in columns.unit if other != position]
        self._marks = numbers.DecimalMarks(sheet.name, layout.decimal, sheet.delimiter, findings)
        for flag in columns.of.keys() & _NOUNS.keys():
            self._marks.see(sheet.header[columns.of[flag]], block[columns.of[flag]])
        self.failed = self._failures()
        self.ends = self._ages("duration")
        self._entries = np.nan_to_num(self._ages("entry")) if "entry" in columns.of else np.zeros(len(block))
        counts = self._numbers("count")[0] if "count" in columns.of else np.ones(len(block))
        self._ask_about(
            self._entries > self.ends,
            f"{layout.entry} is over {layout.duration}, so the life was first seen after its end",
        )
        last_good = self._ages("last_good") if "last_good" in columns.of else np.full(len(block), math.nan)
        self._ask_about(self.failed & (last_good > self.ends), f"{layout.last_good} is over {layout.duration}")
        self._ask_about(
            self.failed & np.isnan(last_good) & ~np.isnan(self.ends) & ("last_good" in columns.of),
            f"it has no {layout.last_good}; write 0 if the unit was never seen sound, or else its age at failure",
        )
        self._last_good = np.where(
            self.failed & (last_good < self.ends), np.maximum(last_good, self._entries), math.nan
        )
        self._ask_about(~np.isnan(self.ends) & (counts % 1 != 0), f"{layout.count} should be a whole number")
        self.block = block = self.block.with_problem(np.isnan(self.ends), Problem(f"it has no {layout.duration}"))
        self._counts = np.nan_to_num(counts).clip(0) * block.usable
        if self._counts.sum() > _MOST_LIVES:
            raise InputError(f"it has {self._counts.sum():,.0f} lives, and at most {_MOST_LIVES:,} are read")
        self._rows = np.repeat(np.arange(len(block)), self._counts.astype(int))
        self._attributes = {name: block.words(position) for name, position in columns.attributes.items()}
        self._modes = block.words(columns.of["mode"]) if "mode" in columns.of else None
        for name, values in self._attributes.items():
            self._count_names(ATTRIBUTE + name, values, block.usable)
        if self._modes:
            self._count_names("mode", self._modes, block.usable & self.failed)

    def _count_names(self, kind: str, names: CodedColumn, rows: Mask) -> None:
        counts = names.counts(rows)
        self.survey.names[kind] = Counter({word: counts[word] for word in counts if not words.is_blank(word)})

    def _spelled(self, kind: str, names: CodedColumn) -> NDArray[np.str_]:
        spelled = ["" if words.is_blank(word) else self.survey.spelled(kind, word) for word in names.distinct]
        return np.array(spelled, str)[names.codes[self._rows]]

    def describe(self) -> None:
        """Record in the survey how the table was understood."""
        unused = ", ".join(self.sheet.header[position] for position in self.columns.unused())
        self.survey.columns = self.columns.described()
        self.survey.flags = self.columns.as_flags()
        self.survey.summary = (
            f"{counted(len(self._rows), 'life', 'lives')}, of which {self.failed[self._rows].sum():,} ended in failure."
            + (f" Not used: columns {unused}." if unused else "")
            + (f" Its text is {self.sheet.encoding}." if self.sheet.encoding else "")
        )

    def lives(self) -> LifeTable:
        """Return a row for each life."""
        rows = self._rows
        return LifeTable(
            self.block.lines[rows],
            self._entries[rows],
            self.ends[rows],
            self.failed[rows],
            {name: self._spelled(ATTRIBUTE + name, values) for name, values in self._attributes.items()},
            self._last_good[rows],
            self._spelled("mode", self._modes) if self._modes else None,
        )

    def entries(self, consume: Consumer | None = None, chosen: Sequence[int] | None = None) -> Iterator[Entry]:
        """Yield each life as a unit of its own, whose time is its age. A name that comes again gets a number."""
        name = self.sheet.name
        lives = self.lives()
        units = unit_names(self.block, self.columns) if self.columns.unit else None
        seen = Counter[str]()
        for row in np.flatnonzero(self._counts == 0).tolist():
            problem = self.block.problems[row] or Problem("its count is 0", is_error=False)
            yield Entry(name, int(self.block.lines[row]), (), problem.reason, is_error=problem.is_error)
        for life in range(len(self._rows)) if chosen is None else chosen:
            line = int(lives.lines[life])
            row = self._rows[life]
            first = float(lives.entry_ages[life])
            last = float(lives.end_ages[life])
            unit = (units.distinct[units.codes[row]] if units else "") or f"line {line}"
            seen[unit] += 1
            if seen[unit] > 1:
                unit += f" ({seen[unit]})"
            attributes: Attributes = {key: str(cells[life]) for key, cells in lives.attributes.items() if cells[life]}
            events: list[Event] = [
                Install(unit=unit, time=first, age=first or None, attributes=attributes or None),
                Reading(unit=unit, time=last, values={}),
            ]
            if lives.failed[life]:
                mode = None if lives.modes is None else str(lives.modes[life])[:LONGEST_NAME] or None
                sound = None if math.isnan(lives.last_good_ages[life]) else float(lives.last_good_ages[life])
                events.append(Failure(unit=unit, time=last, mode=mode, last_good=sound))
            yield Entry(name, line, events, rows=int(life == 0 or row != self._rows[life - 1]))

    def _ask_about(self, wrong: Mask, problem: str) -> None:
        if count := int(wrong.sum()):
            more = f" (and {counted(count - 1, 'more row')})" if count > 1 else ""
            self._findings.ask(f"{self.sheet.name}, line {self.block.lines[wrong.argmax()]}: {problem}{more}")

    def _failures(self) -> Mask:
        block = self.block
        is_error = np.zeros(len(block), bool)
        is_error[~block.usable] = [problem.is_error for problem in block.problems[~block.usable]]
        self._ask_about(is_error, block.problems[is_error.argmax()].reason if is_error.any() else "")
        vocabulary = words.Vocabulary(self.columns.layout)
        failed = np.ones(len(block), bool)
        for kind in filter(self.columns.of.__contains__, words.END_FLAGS):
            position = self.columns.of[kind]
            meanings = vocabulary.meanings(kind, self.sheet.header[position], block.words(position), block.usable)
            failed &= meanings == "failure"
            self.block = self.block.with_problem(meanings == "ignore", words.IGNORED)
        vocabulary.ask_about_unknown_words(self.sheet.name, self._findings)
        return failed

    def _numbers(self, flag: str) -> tuple[Floats, Objects]:
        """Return a column's numbers, and the unit of measure in each cell."""
        heading = self.sheet.header[self.columns.of[flag]]
        read = numbers.read_numbers(self.block[self.columns.of[flag]], self._marks.of(heading), heading)
        errors, measures = np.full((2, len(self.block)), "", object)
        errors[read.rows] = read.errors
        measures[read.rows] = read.measures
        values = np.where(self.block.usable, read.values, math.nan)
        if (is_wrong := errors.astype(bool) & self.block.usable).any():
            self._ask_about(is_wrong, errors[is_wrong.argmax()])
        if (values < 0).any():
            self._ask_about(
                values < 0, f"{heading} is {values[(values < 0).argmax()]:g}, and {_NOUNS[flag]} cannot be negative"
            )
        return values, measures

    def _check_heading(self, heading: str) -> None:
        """Ask about a heading that names a different unit of time than --time-unit does."""
        layout = self.columns.layout
        given = times.seconds_in_unit(layout.time_unit or "")
        for word in re.findall(r"[^\W\d_]+", heading) if given and not layout.age_unit else ():
            if times.seconds_in_unit(word) not in (None, given):
                self._findings.ask(
                    f"{self.sheet.name}: {heading!r} seems to count {word}, and --time-unit is {layout.time_unit}."
                    f" Say what it counts, with --age-unit {word.lower()} or --age-unit {layout.time_unit}"
                )

    def _ages(self, flag: str) -> Floats:
        """Return ages in the time unit. An age's own unit may be stated in its cell, or else in another column."""
        layout = self.columns.layout
        ages, measures = self._numbers(flag)
        if "measure" in self.columns.of:
            measures = np.where(measures == "", self.block.words(self.columns.of["measure"]).each(str), measures)
        usual = layout.age_factor(self._time_unit or "", self._time_unit)
        if not measures.any():
            self._check_heading(self.sheet.header[self.columns.of[flag]])
            return usual * ages
        stated = CodedColumn.of(pyarrow.array(measures, "string"))
        counts = stated.counts(ages > 0)
        sizes = {times.seconds_in_unit(measure) or measure.casefold() for measure in counts}
        target = SECONDS_IN.get(self._time_unit or "") or times.seconds_in_unit(self._time_unit or "")
        if target and all(isinstance(size, float) or (size == "" and layout.age_unit) for size in sizes):
            if sizes != {target}:
                self._findings.remark(
                    f"{self.sheet.name}: ages in {with_counts(counts)} are turned into {self._time_unit}."
                )
            return ages * stated.each(
                lambda measure: (times.seconds_in_unit(measure) or usual * target) / target, float
            )
        if len(sizes) > 1:
            are_times = all(isinstance(size, float) for size in sizes)
            answer = "Give --time-unit h, or the like, to turn all into one" if are_times else "Choose one with --where"
            answer = "Give --time-unit, and --age-unit for those that have none" if "" in sizes else answer
            self._findings.ask(
                f"{self.sheet.name}: {layout.duration} is in several units: {with_counts(counts)}. {answer}"
            )
        return usual * ages
