"""A table whose rows have times. It is gone through to see how it is written, then surveyed, and then read."""

from __future__ import annotations

import logging
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from monitor.events import SECONDS_IN
from monitor.model import Model, defaults
from monitor.model.parts import leaves_of
from monitor.recordings.entries import Consumer, Entry
from monitor.recordings.findings import Findings
from monitor.recordings.layout import Layout
from monitor.recordings.survey import ATTRIBUTE, Logged, Survey
from monitor.recordings.tables import numbers
from monitor.recordings.tables.cells import Problem, held
from monitor.recordings.tables.clock import Clock
from monitor.recordings.tables.columns import Columns
from monitor.recordings.tables.events import Earlier, EventMaker
from monitor.recordings.tables.roles import Roles
from monitor.recordings.tables.rows import STATED, RowReader, Rows, series_of, time_cells
from monitor.recordings.tables.sheets import Sheet
from monitor.recordings.tables.time_formats import TimeSurvey
from monitor.recordings.tables.time_order import TimeOrder
from monitor.recordings.tables.words import Vocabulary
from monitor.recordings.tags import TagPattern
from monitor.support.arrays import Mask
from monitor.support.errors import excerpt
from monitor.support.times import format_time, time_at
from monitor.support.wording import counted, listed, span

_log = logging.getLogger(__name__)
_MOST_LISTED = 12
_ROWS_AT_ONCE = 1 << 13
_BYTES_SORTED = 1 << 25
_STRAY_SHARE = 0.1
"""If under this share of cells have another unit of measure than the rest, they are just bad cells."""
_MOST_LIVES_IN_GAP = 3.0
_MOST_LIVES_IN_RECORD = 300.0


class TableRecording:
    """One table of readings, work or alarms."""

    def __init__(self, sheet: Sheet, layout: Layout, models: Sequence[Model], findings: Findings) -> None:
        self.sheet = sheet
        self.findings = findings
        self._models = models
        self._time_unit = models[0].time_unit if models else layout.time_unit
        self._layout = layout = layout.with_commas_in(_names_in(sheet, layout))
        self.survey = Survey(sheet.name, layout)
        self.columns = Columns(sheet, layout)
        roles = Roles(layout, models)
        vocabulary = Vocabulary(layout)
        self.columns.find_events(roles, vocabulary.given, findings)
        unit = layout.unit_name or Path(sheet.name.removesuffix(".gz")).stem
        self.reader = RowReader(sheet, self.columns, roles, vocabulary, *self._find_formats(), unit, self._time_unit)
        self.names_units = bool(self.columns.unit) or self.reader.pattern.has_unit
        self.unit_of_file = None if self.names_units or layout.unit_name else unit
        """This is the unit of all the rows, if only the file's name gives it."""
        self._rows = held(partial(self._read, False))
        self._take_survey()
        vocabulary.ask_about_unknown_words(sheet.name, findings)
        self._settle_measures()
        if self.order.is_newest_first or self.reader.usual_measures:
            self._rows = held(partial(self._read, self.order.is_newest_first))

    def entries(self, consume: Consumer | None = None) -> Iterator[Entry]:
        """Yield the entries, oldest first."""
        maker = EventMaker(self.reader, self.survey)
        parts: Iterable[Rows] = map(self._corrected, self._rows())
        if self._needs_sorting or self.survey.moved:
            rows = np.concatenate(list(parts))
            parts = [rows[np.argsort(rows["moment"], kind="stable")]]
        if consume:  # A fleet is quicker when it is given many events of one unit in a row.
            batches = _in_batches(parts, _BYTES_SORTED // self.reader.dtype.itemsize)
            parts = (rows.take(np.argsort(rows["unit"], kind="stable")) for rows in batches)
        for rows in _in_batches(parts, _ROWS_AT_ONCE):
            yield from maker.entries(rows, consume)

    def _find_formats(self) -> tuple[numbers.DecimalMarks, Clock]:
        """Go through the table to see how it writes its numbers and its times."""
        sheet, layout, columns = self.sheet, self._layout, self.columns
        marks = numbers.DecimalMarks(sheet.name, layout.decimal, sheet.delimiter, self.findings)
        time_name = sheet.header[columns.time[0]]
        survey = TimeSurvey(f"{sheet.name}: {time_name}", self.findings)
        positions = [field.position for field in columns.fields if field.role[0] != "state"]
        positions += [columns.of[flag] for flag in ("value", "age") if flag in columns.of]
        for block in sheet.blocks():
            for position in [columns.time[0], *positions]:
                marks.see(sheet.header[position], block[position])
            if not layout.time_format:
                survey.see(time_cells(block.take(block.usable), columns))
        time_format = layout.time_format or survey.format(self._time_unit)
        decimal = "." if time_format.endswith(("first", "duration")) else marks.of(time_name)
        return marks, Clock(time_name, time_format, layout.timezone, decimal, self._time_unit)

    def _read(self, backwards: bool) -> Iterator[Rows]:
        blocks = self.sheet.blocks()
        if backwards:
            blocks = (block.take(np.arange(len(block))[::-1]) for block in reversed(list(blocks)))
        return map(partial(self.reader.read, repeated_hours={}), blocks)

    def _take_survey(self) -> None:
        survey, book, layout = self.survey, self.reader.book, self._layout
        survey.is_dated = self.reader.clock.is_dated
        scale = SECONDS_IN.get(self._time_unit or "", math.inf) if survey.is_dated else 1.0
        life = max(map(defaults.typical_life, self._models), default=math.inf)
        allows_disorder = layout.sort or not self._models or any(model.lateness for model in self._models)
        self.order = order = TimeOrder(life * scale, survey.is_dated, allows_disorder)
        by_unit, meters = Earlier(), Earlier()
        self._span = [math.inf, -math.inf]
        self._used_roles: set[int] = set()
        self._ran_back: dict[str, str] = {}
        directions = set()
        units_go_back = False
        latest = np.zeros(0)
        for rows in self._rows():
            rows = rows.compress(rows["problem"] == 0)
            moments = rows["moment"]
            is_read = ~np.isnan(rows["values"]).all(axis=1) | ~np.isnan(rows["age"])
            # Logged work may well stand far from the readings.
            is_valued = is_read | ~np.any(
                [rows[key] for key in ("work", "failures", "code", "state", "running")], axis=0
            )
            order.see(series_of(rows)[is_valued], moments[is_valued], rows["line"][is_valued])
            directions.update(np.unique(np.sign(np.diff(np.append(latest, moments)))).tolist())
            latest = np.append(latest, moments)[-1:]
            self._span = [moments.min(initial=self._span[0]), moments.max(initial=self._span[1])]
            self._used_roles.update(np.unique(rows["roles"]).tolist())
            for kind in ("unit", "state", "component", "code"):
                survey.names[kind].update(book.counts(rows[kind]))
            for place, name in enumerate(self.columns.attributes):
                survey.names[ATTRIBUTE + name].update(book.counts(rows["attributes"][:, place]))
            if "tag" in self.columns.of or (survey.is_dated and not self.columns.fields):
                units_go_back = units_go_back or (by_unit.before(rows[["unit", "moment"]])["moment"] > moments).any()
            self._see_readings(rows)
            self._see_log(rows, is_read, meters)
        order.examine()
        if self.sheet.is_stacked:  # Its dates are headings, so a lone early one is no slip.
            order.wrong_lines.clear()
        # Historians often export one tag after another, and a log may come by its orders' numbers.
        self._needs_sorting = layout.sort or units_go_back or self.sheet.is_stacked
        survey.is_in_order = self._needs_sorting or (1 if order.is_newest_first else -1) not in directions
        if order.usual_gaps and life * scale < math.inf and any(model.signals for model in leaves_of(*self._models)):
            self._check_ages(statistics.median_high(order.usual_gaps) / scale, order.longest_span / scale, life)

    def _signals_in(self, rows: Rows) -> Mask:
        signals = [code for code in self._used_roles if code and self.reader.book.items[code][0] == "signal"]
        return (np.isin(rows["roles"], signals) & ~np.isnan(rows["values"])).any(axis=1)

    def _see_readings(self, rows: Rows) -> None:
        is_read = self._signals_in(rows) | ~np.isnan(rows["age"]) | (self._layout.every_row == "reading")
        firsts = np.full(len(self.reader.book.items), math.inf)
        np.minimum.at(firsts, rows["unit"][is_read], rows["moment"][is_read])
        for code in np.flatnonzero(firsts < math.inf).tolist():
            unit = self.reader.book.items[code]
            self.survey.first_readings[unit] = min(float(firsts[code]), self.survey.first_readings.get(unit, math.inf))

    def _see_log(self, rows: Rows, is_read: Mask, meters: Earlier) -> None:
        items = self.reader.book.items
        is_install = rows["work"] == self.reader.book("install")
        # A failure may well be marked on each reading for as long as the unit is down.
        logged = rows[is_install | ((rows["failures"] > 0) & ~is_read) | (rows["code"] > 0)]
        for line, moment, *names, failures, work in logged[
            ["line", "moment", "unit", "component", "code", "failures", "work"]
        ].tolist():
            unit, component, code = (items[name] or "" for name in names)
            self.survey.logged.append(
                Logged(line, moment, unit, component, code, failures > 0, items[work] == "install")
            )
        metered = rows[~np.isnan(rows["age"]) | is_install]
        earlier = meters.before(metered)
        ran_back = (earlier["age"] > metered["age"]) & (earlier["moment"] < metered["moment"])
        for unit, line, work in metered[ran_back][["unit", "line", "work"]].tolist():
            if items[work] != "install":
                self._ran_back.setdefault(items[unit], f"{items[unit]} (line {line})")

    def _check_ages(self, usual_gap: float, longest: float, life: float) -> None:
        if usual_gap > _MOST_LIVES_IN_GAP * life or (
            longest > _MOST_LIVES_IN_RECORD * life and "repairs" not in self.columns.of
        ):
            unit = self._time_unit or ""
            self.findings.ask(
                f"{self.sheet.name}: its readings are {span(usual_gap, unit)} apart and span {span(longest, unit)}, but"
                f" the model's units last about {span(life, unit)}. Say how"
                f" {self.sheet.header[self.columns.time[0]]} is written, as with --time-format seconds, minutes,"
                " epoch-s or %Y%m%d"
            )

    def _settle_measures(self) -> None:
        """Decide each signal's unit of measure, and ask if a signal mixes units."""
        for name, counts in self.reader.measures.items():
            (usual, most), *others = counts.most_common()
            other, count = others[0] if others else ("", 0)
            strays = 0 if other.startswith(STATED) else max(_STRAY_SHARE * most, "" in (usual, other))
            if count > strays:
                mixed = " and ".join(repr(measure.strip()) if measure else "none" for measure in (usual, other))
                self.findings.ask(
                    f"{self.sheet.name}: {name} mixes units of measure, {mixed}: which is meant? Export it in one unit"
                )
            if others or (usual and not usual.startswith(STATED)):
                self.reader.usual_measures[name] = usual.strip()

    def _corrected(self, rows: Rows) -> Rows:
        """Return rows with what the survey and the checks of the history have found."""
        survey, book = self.survey, self.reader.book
        rows = rows.copy()
        for row in np.flatnonzero(np.isin(rows["line"], list(self.order.wrong_lines)) & (rows["problem"] == 0)):
            time = format_time(time_at(float(rows["moment"][row]), survey.is_dated))
            rows["problem"][row] = book(Problem(f"the time {time!r} is far from those of the rows around it"))
        rows["problem"][np.isin(rows["line"], list(survey.left_out))] = book(
            Problem("it repeats a job (--same-job)", False)
        )
        for row in np.flatnonzero(np.isin(rows["line"], list(survey.moved))):
            rows["moment"][row] = survey.moved[rows["line"][row]]
        if "tag" in self.columns.of and self.order.longest_span:
            self._move_old_stamps(rows)
        return rows

    def _move_old_stamps(self, rows: Rows) -> None:
        """Move a tag that is dated long before a unit's first reading to the time of that reading.

        A historian dates a steady tag by its last change, so such a date is not the start of a life.
        """
        items = self.reader.book.items
        others = np.flatnonzero(~self._signals_in(rows) & (rows["work"] + rows["failures"] + rows["problem"] == 0))
        firsts = np.array(
            [self.survey.first_readings.get(items[unit], -math.inf) for unit in rows["unit"][others].tolist()]
        )
        is_old = firsts - rows["moment"][others] > self.order.longest_span
        rows["moment"][others[is_old]] = firsts[is_old]
        if is_old.any():
            units = listed(sorted(self.reader.book.counts(rows["unit"][others[is_old]])), "units")
            _log.warning(
                "%s: for %s, a tag is dated long before the first reading. It is taken to hold from that reading on.",
                self.sheet.name,
                units,
            )

    def describe(self) -> None:
        """Put into the survey how the table was understood, and remark on what looks wrong."""
        sheet, columns, reader, survey = self.sheet, self.columns, self.reader, self.survey
        tags = ", ".join(map(excerpt, islice(reader.other_tags, _MOST_LISTED))) + ", …" * (
            len(reader.other_tags) > _MOST_LISTED
        )
        if tags and not survey.units:
            self.findings.ask(
                f"{sheet.name}: no tag is a signal of the model; name one with --signals NAME=TAG, or see"
                f" --tag-pattern. Its tags are {tags}"
            )
        if (
            self._layout.every_row
            and "repairs" not in columns.of
            and set(reader.vocabulary.given.values()) & {"failure", "install"}
            and "failed" not in columns.of
        ):
            self.findings.remark(f"{sheet.name}: no column has any of the --words, so every row is only --every-row.")
        if self._ran_back:
            self.findings.remark(
                f"{sheet.name}: the hour meter runs back for {counted(len(self._ran_back), 'unit')}:"
                f" {', '.join(islice(self._ran_back.values(), _MOST_LISTED))}. Unless an install is logged there, the"
                " age goes on as before."
            )
        survey.columns = columns.described()
        survey.flags = {} if sheet.is_stacked else columns.as_flags()
        if not survey.units:
            return
        first, last = (format_time(time_at(float(moment), survey.is_dated)) for moment in self._span)
        times = f"{' and '.join(sheet.header[position] for position in columns.time)} from {first} to {last}"
        if not survey.is_dated:
            times = f"{times} {self._time_unit or ''}".rstrip()
        elif reader.clock.format != "day-first":
            times += f" ({reader.clock.format})"
        roles = [reader.book.items[code] for code in sorted(self._used_roles - {0})]
        read = []
        for kind in ("signal", "covariate"):
            if names := [name for role_kind, name in roles if role_kind == kind]:
                more = f" and {len(names) - 8} more" if len(names) > 8 else ""
                read.append(f"{kind}{'s' * (len(names) > 1)} {', '.join(names[:8])}{more}")
        read += [kind for kind, _ in roles if kind in ("state", "running")]
        plain = ("signal", "covariate", "state", "running", "time", "tags", "values", "ignored")
        read += [
            f"{meaning} from {heading}"
            for heading, meaning in survey.columns
            if meaning and not meaning.startswith(plain)
        ]
        read += [f"{name} in {measure}" for name, measure in islice(reader.usual_measures.items(), 8) if measure]
        unused = ", ".join(sheet.header[position] for position in columns.unused()[:_MOST_LISTED])
        left = "; ".join(f"{kind} {names}" for kind, names in (("columns", unused), ("tags", tags)) if names)
        survey.summary = (
            f"{counted(len(survey.units), 'unit')}"
            + (", named after the file (see --unit and --unit-name)" if self.unit_of_file else "")
            + f"; {times}{', newest first' * self.order.is_newest_first}.\n  Read: {'; '.join(read)}."
            + (f" Not used: {left}." if left else "")
            + (f" Its text is {sheet.encoding}." if sheet.encoding else "")
            + " Each cell under a year or a date counts as a row." * sheet.is_stacked
        )


def _in_batches(parts: Iterable[Rows], size: int) -> Iterator[Rows]:
    """Yield rows in batches of about one size. The rows of one time stay together, since they may be one reading."""
    waiting: list[Rows] = []
    for piece in (part[start : start + size] for part in parts for start in range(0, len(part), size)):
        cut = np.flatnonzero(piece["moment"] != piece["moment"][-1]).max(initial=-1) + 1
        if cut and sum(map(len, waiting)) + len(piece) >= size:
            yield np.concatenate([*waiting, piece[:cut]])
            waiting = [piece[cut:]]
        else:
            waiting.append(piece)
    if waiting:
        yield np.concatenate(waiting)


def _names_in(sheet: Sheet, layout: Layout) -> set[str]:
    """Return the headings and the first rows' tags, each both with and without its unit."""
    tag = Columns(sheet, layout).named(layout.tag or "tag")
    names = {*sheet.header, *(row[tag] for row in sheet.sample if tag is not None)}
    pattern = TagPattern(layout.tag_pattern or "{signal}")
    return names | {found[1] for name in names if (found := pattern.split(name))}
