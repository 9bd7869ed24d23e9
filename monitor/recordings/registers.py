"""The two small tables that a planner keeps: the asset register, and the windows in which work can be done."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from monitor.events import Attributes
from monitor.model import Model, load_model
from monitor.model.assets import Asset, Register
from monitor.model.parts import leaves_of, parts_of
from monitor.model.schema import Costs
from monitor.planning.windows import Window
from monitor.recordings import numbers
from monitor.recordings.columns import folded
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
    """Its rows are in memory, by folded heading. It is written as the data is, where it does not show otherwise."""

    def __init__(self, path: Path, key: str, layout: Layout) -> None:
        self._path, self._layout = path, layout
        sheet = open_sheet(str(path), str(path), Layout(time=key, encoding=layout.encoding))
        self.headings = {folded(name): name for name in sheet.header if name}
        if len(self.headings) < sum(map(bool, sheet.header)):
            raise InputError(f"{path}: two columns have the same name; rename one")
        self._columns, self._delimiter = [folded(name) for name in sheet.header], sheet.delimiter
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
            with self.at(line):
                if any(cells[len(self._columns) :]):
                    raise InputError(f"the row has {len(cells)} cells, but the header has {len(self._columns)}")
                if any(map(is_garbled, cells)):
                    raise InputError(NOT_UTF8)
            pairs = zip(self._columns, cells, strict=False)
            yield (
                line,
                {column: cell for column, cell in pairs if cell and cell.casefold() not in ("n/a", "#n/a", "null")},
            )

    @contextmanager
    def at(self, line: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path}, line {line}: {error}") from None

    def number(self, column: str, cell: str) -> float | None:
        name = self.headings[column]
        if cell.startswith("#"):  # in a reading that would be a gap, but a default must not stand in for a setting
            raise InputError(f"{name} is {excerpt(cell)}, a spreadsheet's error; mend it, or leave the cell empty")
        return numbers.number(
            cell, self._layout.decimal or self._marks.of(self._columns.index(column), name, self._delimiter), name
        )

    def clock(self, column: str, time_unit: str) -> Callable[[str], Time]:
        survey, given = TimeSurvey(), self._layout.time_format
        cells = [row[column] for _, row in self.rows() if column in row]
        for cell in cells:
            survey.see(cell)
        are_numbers = all(map(numbers.looks_numeric, cells))
        try:
            is_given = given and "%" not in given and are_numbers != (given in _DATE_ORDERS)
            time_format = given if given and is_given else survey.format(column, time_unit)
            decimal = (
                self._marks.of(self._columns.index(column), column, self._delimiter) if cells and are_numbers else "."
            )
        except InputError as error:
            raise InputError(f"{self._path}: {error}; or write dates as 2026-03-01") from None
        clock = Clock(column, time_format, self._layout.timezone, self._layout.decimal or decimal, time_unit)
        return lambda cell: clock.read(cell, object())


def read_assets(
    path: Path, models: Sequence[Model], layout: Layout, load: Callable[[Path], Model] = load_model
) -> Register:
    """A `model` cell names one of these models, or else a file beside the register. A bad row raises `InputError`.

    With no models, as in an unaided fit, only groups, dates and attributes are read.
    """
    table, register, known = (
        _SmallTable(path, "unit", layout),
        dict[str, Asset](),
        {m.name: m for m in reversed(models)},
    )
    read_time = table.clock("installed", models[0].time_unit if models else layout.time_unit or "")
    attribute_names = {folded(name): name for name in layout.attribute_names}
    _check_headings(path, {column: name for column, name in table.headings.items() if column not in attribute_names})
    for line, row in table.rows():
        with table.at(line):
            if not (unit := row.get("unit")) or unit in register:
                raise InputError(f"the unit {unit!r} is listed twice" if unit else "the unit is missing")
            installed = read_time(row["installed"]) if "installed" in row else None
            attributes: Attributes = {name: row[column] for column, name in attribute_names.items() if column in row}
            if not models:
                register[unit] = Asset(unit, _group(row), installed=installed, attributes=attributes)
                continue
            own = _named_model(row["model"], known, path.parent, load) if "model" in row else None
            if not (model := own or next((model for model in models if model.covers(unit)), None)):
                raise InputError(f"no model covers the unit {excerpt(unit)}; name one in a column model")
            parts = parts_of(model).values()
            signals, settings = (
                {folded(name): name for part in parts for name in part.signals},
                {kind: dict[str, float]() for kind in ("threshold", "costs")},
            )
            for column, cell in row.items():
                kind, _, key = column.partition(".")
                if kind == "threshold" and key not in signals:
                    raise InputError(
                        f"{table.headings[column]} is no signal of {model.name!r}; {choices(key, signals.values())}"
                    )
                if kind in settings and (value := table.number(column, cell)) is not None:
                    settings[kind][signals[key] if kind == "threshold" else key] = value
            attributes |= {n: row[folded(n)] for part in parts for n in part.attribute_names if folded(n) in row}
            asset = Asset(unit, _group(row), own, installed, settings["threshold"], settings["costs"], attributes)
            changed = asset.applied_to(model)
            for before, after in zip(leaves_of(model), leaves_of(changed), strict=True) if asset.thresholds else ():
                if name := next(
                    (n for n, s in after.signals.items() if s.direction != before.signals[n].direction), None
                ):
                    raise InputError(f"threshold.{name} is on the other side of a new unit's level than the model's")
            register[unit] = asset
    return register


def read_attributes(path: Path, layout: Layout) -> dict[str, Attributes]:
    """By unit, from a table that has no times."""
    table = _SmallTable(path, key := folded(layout.unit or "unit"), layout)
    for name in layout.attribute_names:
        table.require(folded(name))
    columns = {folded(name): name for name in layout.attribute_names}
    found: dict[str, Attributes] = {
        row[key]: {name: row[column] for column, name in columns.items() if column in row}
        for _, row in table.rows()
        if key in row
    }
    _log.info("%s: attributes %s of %s.", path, ", ".join(columns.values()), counted(len(found), "unit"))
    return found


def read_windows(path: Path, time_unit: str, layout: Layout) -> list[Window]:
    """In time order. A bad row raises `InputError`."""
    table, windows = _SmallTable(path, "time", layout), []
    table.require("capacity")
    read_time = table.clock("time", time_unit)
    for line, row in table.rows():
        with table.at(line):
            capacity = table.number("capacity", row.get("capacity", ""))
            if capacity is None or not 0 <= capacity < 1e9 or capacity % 1:
                raise InputError(f"capacity should be a whole number from 0, not {excerpt(row.get('capacity', ''))}")
            windows.append(Window(read_time(row.get("time", "")), int(capacity), _group(row)))
    if not windows:
        raise InputError(f"{path} has no windows")
    return sorted(windows, key=lambda window: moment_of(window.time))


def _check_headings(path: Path, headings: dict[str, str]) -> None:
    """A register may have columns of its own, but one that nearly has a meaning here is more likely a slip."""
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
        if file := next((own for own in (folder / name, folder / f"{name}.toml") if own.is_file()), None):
            loaded = load(file)
            known[name] = next((model for model in known.values() if model == loaded), loaded)
        elif name.removesuffix(".toml") not in known:
            raise InputError(f"the model {excerpt(name)} is not given, and is no file; {choices(name, known)}")
    return known.get(name) or known[name.removesuffix(".toml")]


def _group(row: dict[str, str]) -> str | None:
    return "/".join(filter(None, (part.strip() for part in row.get("group", "").split("/")))) or None
