"""The two small tables that a planner keeps: the asset register, and the windows in which work can be done."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from monitor.events import Attributes
from monitor.model import Model, load_model
from monitor.model.assets import Asset, Register
from monitor.model.parts import leaves_of, parts_of
from monitor.model.schema import Costs
from monitor.planning.windows import Window
from monitor.recordings import numbers
from monitor.recordings.columns import folded
from monitor.recordings.entries import at_line
from monitor.recordings.layout import Layout
from monitor.recordings.sheets import open_sheet
from monitor.recordings.source import NOT_UTF8, is_garbled
from monitor.recordings.time_formats import TimeSurvey
from monitor.recordings.times import Clock
from monitor.support.errors import InputError, choices, excerpt
from monitor.support.times import Time, moment_of
from monitor.support.wording import counted

_log = logging.getLogger(__name__)
_ASSET_COLUMNS = ("unit", "group", "model", "installed", "threshold", "costs")
_DATE_ORDERS = ("day-first", "month-first", "year-first")


class _SmallTable:
    """A table whose rows are in memory, with their cells by folded heading.

    Its numbers and dates are taken to be written as the data's are, unless the table itself shows otherwise.
    """

    def __init__(self, path: Path, key: str, layout: Layout) -> None:
        self._path = path
        self._layout = layout
        self._sheet = sheet = open_sheet(str(path), str(path), Layout(time=key, encoding=layout.encoding))
        self.headings = {folded(name): name for name in sheet.header if name}
        if len(self.headings) < sum(map(bool, sheet.header)):
            raise InputError(f"{path}: two columns have the same name; rename one")
        self._columns = [folded(name) for name in sheet.header]
        self._rows = [(line, cells) for line, cells in sheet.rows() if not cells[0].startswith("#")]
        self._marks = numbers.DecimalMarks(range(len(self._columns)))
        for _, cells in self._rows:
            self._marks.see(cells)
        self.require(key)

    def require(self, column: str) -> None:
        if column not in self.headings:
            raise InputError(f"{self._path}: no column is named {column!r}; {choices(column, self.headings.values())}")

    def rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        for line, cells in self._rows:
            with at_line(self._path, line):
                pairs = zip(self._columns, self._sheet.padded(cells), strict=False)
                if any(map(is_garbled, cells)):
                    raise InputError(NOT_UTF8)
            yield line, {column: cell for column, cell in pairs if cell.casefold() not in ("", "n/a", "#n/a", "null")}

    def number(self, column: str, cell: str) -> float | None:
        name = self.headings[column]
        if cell.startswith("#"):  # In a reading that would be a gap, but a default must not stand in for a setting.
            raise InputError(f"{name} is {excerpt(cell)}, a spreadsheet's error; mend it, or leave the cell empty")
        return numbers.number(cell, self._layout.decimal or self._decimal_mark(column, name), name)

    def clock(self, column: str, time_unit: str) -> Callable[[str], Time]:
        survey = TimeSurvey()
        cells = [row[column] for _, row in self.rows() if column in row]
        for cell in cells:
            survey.see(cell)
        are_numbers = all(map(numbers.looks_numeric, cells))
        time_format = self._layout.time_format
        try:
            if not time_format or "%" in time_format or are_numbers == (time_format in _DATE_ORDERS):
                time_format = survey.format(column, time_unit)
            decimal = self._decimal_mark(column, column) if cells and are_numbers else "."
        except InputError as error:
            raise InputError(f"{self._path}: {error}; or write dates as 2026-03-01") from None
        clock = Clock(column, time_format, self._layout.timezone, self._layout.decimal or decimal, time_unit)
        return lambda cell: clock.read(cell, object())

    def _decimal_mark(self, column: str, name: str) -> str:
        return self._marks.of(self._columns.index(column), name, self._sheet.delimiter)


def read_assets(
    path: Path, models: Sequence[Model], layout: Layout, load: Callable[[Path], Model] = load_model
) -> Register:
    """Read the asset register. A bad row raises `InputError`.

    A `model` cell names one of the given models, or else a file beside the register. With no models, as in an unaided
    fit, only groups, dates and attributes are read.
    """
    table = _SmallTable(path, "unit", layout)
    register: dict[str, Asset] = {}
    known = {model.name: model for model in reversed(models)}
    read_time = table.clock("installed", models[0].time_unit if models else layout.time_unit or "")
    attribute_names = {folded(name): name for name in layout.attribute_names}
    _check_headings(path, {column: name for column, name in table.headings.items() if column not in attribute_names})
    for line, row in table.rows():
        with at_line(path, line):
            if not (unit := row.get("unit")) or unit in register:
                raise InputError(f"the unit {unit!r} is listed twice" if unit else "the unit is missing")
            installed = read_time(row["installed"]) if "installed" in row else None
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
    return register


def read_attributes(path: Path, layout: Layout) -> dict[str, Attributes]:
    """Read each unit's attributes from a table that has no times."""
    key = folded(layout.unit or "unit")
    table = _SmallTable(path, key, layout)
    names = {folded(name): name for name in layout.attribute_names}
    for column in names:
        table.require(column)
    found = {row[key]: _attributes(row, names) for _, row in table.rows() if key in row}
    _log.info("%s: attributes %s of %s.", path, ", ".join(names.values()), counted(len(found), "unit"))
    return found


def read_windows(path: Path, time_unit: str, layout: Layout) -> list[Window]:
    """Read the windows for work, and return them in time order. A bad row raises `InputError`."""
    table = _SmallTable(path, "time", layout)
    windows = []
    table.require("capacity")
    read_time = table.clock("time", time_unit)
    for line, row in table.rows():
        with at_line(path, line):
            capacity = table.number("capacity", row.get("capacity", ""))
            if capacity is None or not 0 <= capacity < 1e9 or capacity % 1:
                raise InputError(f"capacity should be a whole number from 0, not {excerpt(row.get('capacity', ''))}")
            windows.append(Window(read_time(row.get("time", "")), int(capacity), _group(row)))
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
    """Refuse a heading that nearly has a meaning here, since it is more likely a slip than a column of the plant's."""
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
