"""This module reads a planner's two small tables: the asset register, and the windows in which work can be done."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from monitor.events import Attributes
from monitor.model import Model, load_model
from monitor.model.assets import Asset, Register
from monitor.model.parts import leaves_of, parts_of
from monitor.model.schema import Costs
from monitor.planning.windows import Window
from monitor.recordings.checks.spellings import settle_spellings
from monitor.recordings.entries import Entry, at_line
from monitor.recordings.findings import Findings
from monitor.recordings.layout import Layout
from monitor.recordings.survey import ATTRIBUTE, Survey
from monitor.recordings.tables import numbers, times, words
from monitor.recordings.tables.clock import Clock
from monitor.recordings.tables.columns import Columns
from monitor.recordings.tables.row_cells import screened, unit_namer, unit_names
from monitor.recordings.tables.sheets import Sheet, open_sheets
from monitor.recordings.tables.time_formats import TimeFormatFinder
from monitor.support.errors import InputError, choices, excerpt
from monitor.support.names import folded
from monitor.support.times import Time, is_utc_midnight, moment_of, time_at
from monitor.support.wording import counted

_log = logging.getLogger(__name__)
_CLOCK = re.compile(r"(?<![\d:])(?!0?0:00(:00(\.0+)?)?$)\d\d?:\d\d")
"""This finds a time of day in a cell. A bare midnight does not count, since spreadsheets save dates that way."""
_ASSET_COLUMNS = ("unit", "group", "model", "installed", "threshold", "costs")
_MISSPELT = 0.8
"""A heading is taken for a misspelling if it is at least this similar to a known heading."""


class _SmallTable:
    """This class reads a table in which every row has to be right. Its cells are keyed by folded heading.

    The table's numbers and dates are taken to be written as the data's are, unless the table itself shows otherwise.
    """

    def __init__(self, path: Path, key: str, layout: Layout) -> None:
        self._path = path
        self._layout = layout
        self.findings = Findings()
        sheet = open_sheets(str(path), str(path), Layout(encoding=layout.encoding), self.findings, [key])[0]
        self.headings = {folded(name): name for name in sheet.header if name}
        if len(self.headings) < sum(map(bool, sheet.header)):
            raise InputError(f"{path}: two columns have the same name; rename one")
        self.require(key)
        block = screened(
            sheet.whole(),
            sheet,
            Columns(sheet, Layout()),
            sheet.header.index(self.headings[key]) if key == "time" else None,
        )
        for line, problem in zip(block.lines, block.problems, strict=True):
            if problem and problem.is_error:
                raise InputError(f"{path}, line {line}: {problem.reason}")
        self._block = block.take(block.usable)
        self._columns = [folded(name) for name in sheet.header]
        self._cells = dict(zip(self._columns, self._block.columns, strict=True))
        self._marks = numbers.DecimalMarks(str(path), layout.decimal, sheet.delimiter, self.findings)
        for column, name in self.headings.items():
            self._marks.see(name, self._cells[column])

    def require(self, column: str) -> None:
        if column not in self.headings:
            raise InputError(f"{self._path}: no column is named {column!r}; {choices(column, self.headings.values())}")

    def refuse_misspellings(
        self, plain: Sequence[str], dotted: Sequence[str] = (), in_use: Collection[str] = ()
    ) -> None:
        """Refuse a heading that is a letter or so away from a `plain` name that the table lacks.

        The `dotted` names are those that stand before a dot, as in costs.failure.
        """
        stems = {column: column.partition(".")[0] for column in self.headings if column not in in_use}
        for column, stem in stems.items():
            candidates = dotted if "." in column else [name for name in plain if name not in self.headings]
            if stem not in (*plain, *dotted) and (meant := get_close_matches(stem, candidates, 1, _MISSPELT)):
                raise InputError(
                    f"{self._path}: the column {self.headings[column]!r} looks like a misspelt {meant[0]!r}; correct"
                    " it, or give it a name that is clearly different"
                )

    def rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        for line, cells in zip(self._block.lines.tolist(), self._block.rows(), strict=True):
            pairs = zip(self._columns, cells, strict=True)
            yield line, {column: cell for column, cell in pairs if cell.casefold() not in ("", "n/a", "#n/a", "null")}

    def number(self, column: str, cell: str) -> float | None:
        name = self.headings[column]
        # In a reading such an error would be a gap, but here a default must not stand in for a setting.
        if cell.startswith("#"):
            raise InputError(f"{name} is {excerpt(cell)}, a spreadsheet's error; mend it, or leave the cell empty")
        return numbers.number(cell, self._marks.of(name), name)

    def times(self, column: str, time_unit: str) -> Callable[[int], Time]:
        """Return a function that gives the time on a line."""
        cells = self._block[self._columns.index(column) if column in self._columns else -1]
        finder = TimeFormatFinder(f"{self._path}: {column}", self.findings)
        finder.see(cells)
        time_format = self._layout.time_format
        if not time_format or "%" in time_format or finder.has_numbers == (time_format in times.ORDERS):
            time_format = finder.format(time_unit)
        decimal = self._marks.of(self.headings[column]) if finder.has_numbers else "."
        clock = Clock(column, time_format, self._layout.timezone, decimal, time_unit)
        moments, problems = clock.read(cells, np.arange(len(cells)), {})

        def time_on(line: int) -> Time:
            row = self._block.lines.searchsorted(line)
            if problems[row]:
                raise InputError(problems[row].reason)
            return time_at(float(moments[row]), clock.is_dated)

        return time_on


def read_assets(
    path: Path, models: Sequence[Model], layout: Layout, load: Callable[[Path], Model] = load_model
) -> Register:
    """Read the asset register. A bad row raises `InputError`.

    A `model` cell names one of the given models, or else a file beside the register. With no models, as in an unaided
    fit, only groups, dates and attributes are read.
    """
    table = _SmallTable(path, "unit", layout)
    register: dict[str, Asset] = {}
    name_of = unit_namer(layout)
    known = {model.name: model for model in reversed(models)}
    read_time = table.times("installed", models[0].time_unit if models else layout.time_unit or "")
    attribute_names = {folded(name): name for name in layout.names("attributes")}
    _check_headings(path, {column: name for column, name in table.headings.items() if column not in attribute_names})
    of_models = {folded(name) for leaf in leaves_of(*models) for name in leaf.attribute_names}
    table.refuse_misspellings(("group", "installed"), ("threshold", "costs"), {*attribute_names, *of_models})
    for line, row in table.rows():
        with at_line(path, line):
            if not (unit := name_of(row.get("unit", ""))) or unit in register:
                raise InputError(f"the unit {unit!r} is listed twice" if unit else "the unit is missing")
            installed = read_time(line) if not numbers.is_missing(row.get("installed", "")) else None
            attributes = _attributes(row, attribute_names)
            if not models:
                register[unit] = Asset(unit, _group(row), installed=installed, attributes=attributes)
                continue
            named = _named_model(row["model"], known, path.parent, load) if "model" in row else None
            if not (model := named or next((model for model in models if model.covers(unit)), None)):
                raise InputError(f"no model covers the unit {excerpt(unit)}; name one in a column model")
            parts = parts_of(model).values()
            signals = {folded(name): name for part in parts for name in part.signals}
            thresholds: dict[str, float] = {}
            costs: dict[str, float] = {}
            for column, cell in row.items():
                kind, _, key = column.partition(".")
                if kind == "threshold" and key not in signals:
                    raise InputError(
                        f"{table.headings[column]} is no signal of {model.name!r}; {choices(key, signals.values())}"
                    )
                if kind == "threshold" and (value := table.number(column, cell)) is not None:
                    thresholds[signals[key]] = value
                if kind == "costs" and (value := table.number(column, cell)) is not None:
                    costs[key] = value
            attributes |= {n: row[folded(n)] for part in parts for n in part.attribute_names if folded(n) in row}
            register[unit] = Asset(unit, _group(row), named, installed, thresholds, costs, attributes)
            changed = register[unit].applied_to(model)
            if thresholds:
                _check_directions(model, changed)
    if not register:
        raise InputError(f"{path} lists no unit")
    survey = Survey(str(path), layout)
    for asset in register.values():
        _count_attributes(survey, asset.attributes)
    settle_spellings([survey], models, table.findings)
    table.findings.deliver()
    return {unit: replace(asset, attributes=_respelled(survey, asset.attributes)) for unit, asset in register.items()}


class AttributeTable:
    """This class reads a data list's table that has no times, and that gives each unit's attributes."""

    def __init__(self, sheet: Sheet, layout: Layout, findings: Findings) -> None:
        columns = Columns(sheet, replace(layout, unit=layout.unit or "unit"))
        for name in layout.names("attributes"):
            columns.named(name, "attributes")
        columns.check_none_absent()
        self._block = block = screened(sheet.whole(), sheet, columns, None)
        self._findings = findings
        self.survey = Survey(sheet.name, layout, columns=columns.described(), flags=columns.as_flags())
        self._rows: list[tuple[str, Attributes]] = []
        block = block.take(block.usable)
        for unit, row in zip(unit_names(block, columns).each(str), block.rows(), strict=True):
            self._rows.append(
                (unit, {name: row[at] for name, at in columns.attributes.items() if not words.is_blank(row[at])})
            )
            self.survey.names["unit"][unit] += 1
            _count_attributes(self.survey, self._rows[-1][1])
        self.survey.summary = f"attributes {', '.join(columns.attributes)} of {counted(len(self._rows), 'unit')}."

    def attributes(self) -> dict[str, Attributes]:
        """Return each unit's attributes, and ask about a unit whose rows disagree."""
        by_unit: dict[str, Attributes] = {}
        for unit, given in self._rows:
            known = by_unit.setdefault(self.survey.spelled("unit", unit), {})
            for name, value in _respelled(self.survey, given).items():
                if known.setdefault(name, value) != value:
                    self._findings.ask(
                        f"{self.survey.name}: the {name} of {unit!r} is both {known[name]!r} and {value!r}"
                    )
                    return by_unit
        return by_unit

    def entries(self) -> Iterator[Entry]:
        """Yield entries that only count the rows."""
        yield Entry(self.survey.name, 0, (), rows=len(self._rows))
        for line, problem in zip(self._block.lines.tolist(), self._block.problems, strict=True):
            if problem:
                yield Entry(self.survey.name, line, (), problem.reason, is_error=problem.is_error)


def _count_attributes(survey: Survey, attributes: Attributes) -> None:
    for name, value in attributes.items():
        survey.names[ATTRIBUTE + name][str(value)] += 1


def _respelled(survey: Survey, attributes: Attributes) -> Attributes:
    return {name: word for name, value in attributes.items() if (word := survey.spelled(ATTRIBUTE + name, str(value)))}


def read_windows(path: Path, time_unit: str, layout: Layout) -> list[Window]:
    """Read the windows for work, and return them in time order. A bad row raises `InputError`."""
    table = _SmallTable(path, "time", layout)
    windows = []
    if "budget" not in table.headings:
        table.require("capacity")
    table.refuse_misspellings(("group", "capacity", "budget"))
    read_time = table.times("time", time_unit)
    for line, row in table.rows():
        with at_line(path, line):
            capacity, budget = (table.number(key, row[key]) if key in row else None for key in ("capacity", "budget"))
            lacks_needed_budget = budget is None and "capacity" not in table.headings
            if lacks_needed_budget or (budget is not None and budget < 0):
                raise InputError(f"budget should be a number from 0, not {excerpt(row.get('budget', ''))}")
            has_no_limit = capacity is None and budget is None
            if has_no_limit or (capacity is not None and (not 0 <= capacity < 1e9 or capacity % 1)):
                raise InputError(f"capacity should be a whole number from 0, not {excerpt(row.get('capacity', ''))}")
            time = read_time(line)
            all_day = is_utc_midnight(time) and not _CLOCK.search(row["time"])
            windows.append(Window(time, None if capacity is None else int(capacity), _group(row), budget, all_day))
    table.findings.deliver()
    if not windows:
        raise InputError(f"{path} has no windows")
    return sorted(windows, key=lambda window: moment_of(window.time))


def _attributes(row: dict[str, str], names: dict[str, str]) -> Attributes:
    return {name: row[column] for column, name in names.items() if column in row}


def _check_directions(model: Model, changed: Model) -> None:
    for before, after in zip(leaves_of(model), leaves_of(changed), strict=True):
        for name, signal in after.signals.items():
            if signal.direction != before.signals[name].direction:
                raise InputError(f"threshold.{name} is on the other side of a new unit's level than the model's")


def _check_headings(path: Path, headings: dict[str, str]) -> None:
    """Refuse a heading that nearly names a cost or a threshold, since such a heading is most likely a slip."""
    for column, name in headings.items():
        kind, _, key = column.partition(".")
        if kind == "costs" and key not in Costs.model_fields:
            raise InputError(f"{path}: {name} is not a cost; {choices(key, Costs.model_fields)}")
        if column.startswith(("threshold", "cost.", "cost_", "costs_")) and not (kind == "threshold" and key):
            raise InputError(f"{path}: write the column {name!r} as threshold.SIGNAL or costs.KEY")
    if unused := [name for column, name in headings.items() if column.partition(".")[0] not in _ASSET_COLUMNS]:
        _log.info("%s: these columns count only if --attributes or the model names them: %s.", path, ", ".join(unused))


def _named_model(name: str, known: dict[str, Model], folder: Path, load: Callable[[Path], Model]) -> Model:
    if name not in known:
        if file := next(filter(Path.is_file, (folder / name, folder / f"{name}.toml")), None):
            loaded = load(file)
            known[name] = next((model for model in known.values() if model == loaded), loaded)
        elif name.removesuffix(".toml") not in known:
            raise InputError(f"the model {excerpt(name)} is not given, and is no file; {choices(name, known)}")
    return known.get(name) or known[name.removesuffix(".toml")]


def _group(row: dict[str, str]) -> str | None:
    return "/".join(filter(None, (part.strip() for part in row.get("group", "").split("/")))) or None
