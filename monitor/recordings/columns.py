"""This module finds which column of a table holds what."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from monitor.model import Model
from monitor.model.parts import leaves_of, part_names
from monitor.recordings import numbers, times, work_orders
from monitor.recordings.layout import Layout
from monitor.recordings.tags import TagPattern, is_good
from monitor.recordings.work_orders import OrderColumns
from monitor.support.errors import InputError, choices

Role = tuple[str, str]
"""A role is a column's or tag's kind ("signal", "covariate", "state" or "running") and the name that events give it."""

TIME_NAMES = (
    "time",
    "timestamp",
    "_time",
    "datetime",
    "date time",
    "date_time",
    "date/time",
    "time stamp",
    "date and time",
)
WORK_WORDS = {
    **dict.fromkeys(["1", "1.0", "1,0", "true", "yes", "y", "x", "repair", "repaired"], "repair"),
    **dict.fromkeys(["0", "0.0", "0,0", "false", "no", "n", "reading", "ok", "normal"], ""),
    **dict.fromkeys(["failure", "failed", "breakdown"], "failure"),
    **dict.fromkeys(["install", "installed", "replace", "replaced", "replacement", "renewed", "renewal"], "install"),
    **dict.fromkeys(["sensor change", "sensor changed", "sensor replaced", "new sensor"], "sensor_change"),
    **dict.fromkeys(["inspect", "inspected", "inspection"], "inspection"),
    **dict.fromkeys(["retire", "retired"], "retire"),
}
FAILED_WORDS = {
    **dict.fromkeys(["1", "1.0", "1,0", "true", "yes", "y", "x", "f", "failure", "failed", "breakdown"], True),
    **dict.fromkeys(["0", "0.0", "0,0", "false", "no", "n", "s", "suspended", "suspension", "censored"], False),
    **dict.fromkeys(["", "-", "ok", "running"], False),
}
FAILED_COLUMNS = ("failure", "failures", "failed", "breakdown", "breakdowns")
EVERY_ROW_TYPES = ("reading", "install", "failure", "repair", "inspection", "alarm")
RUNNING_WORDS = {
    **dict.fromkeys(["true", "yes", "y", "on", "run", "running", "started", "active"], True),
    **dict.fromkeys(["false", "no", "n", "off", "stop", "stopped", "idle", "down", "shutdown", "standby"], False),
}
WORK_COLUMNS = ("event", "events", "type", "action", "event type", "event_type", "maintenance", "activity", "work")
_QUALITY_COLUMNS = ("quality", "status", "qual", "quality code", "validity")
_MEASURE_COLUMNS = (
    "uom",
    "unit of measure",
    "units of measure",
    "engineering unit",
    "engineering units",
    "eng units",
    "eu",
)
_MOST_CODES = 6


def folded(name: str) -> str:
    """Return a column's name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Roles:
    """The role that the flags and the models give to each name. With neither, any name is a signal's."""

    def __init__(self, layout: Layout, machines: Sequence[Model]) -> None:
        models = leaves_of(*machines)
        signals = [name for model in models for name in model.sensors]
        covariates = [name for model in models for name in (*model.reported_covariates, *model.condition_names)]
        covariates += [name for model in models if model.learned for name in model.learned.covariates]
        # Readings that a model of age alone ignores still show that a unit runs.
        for model in machines:
            if not (model.signals or part_names(model) or model.normal):
                signals += [name for name in model.ignored if name not in covariates]
        for normal in filter(None, (model.normal for model in machines)):
            signals += [name for name in normal.sensors if name not in signals]
            covariates += normal.conditions
        spelling = {folded(name): name for name in (*signals, *covariates)}
        self._roles: dict[str, Role] = {}
        self.stated: dict[str, str] = {}
        """The columns that flags name, with their flags."""
        for kind, stated, known in (
            ("covariate", (*layout.covariates, *layout.conditions), covariates),
            ("signal", layout.signals, signals),
        ):
            for entry in stated or known:
                name, _, column = entry.partition("=") if stated else (entry, "", "")
                self._roles[folded(column or name)] = kind, spelling.get(folded(name), name)
                if stated:
                    self.stated[column or name] = f"--{kind}s"
        if layout.state or not models or any(model.states for model in models):
            self._roles[folded(layout.state or "state")] = "state", "state"
        if layout.running or "running" not in self._roles:
            self._roles[folded(layout.running or "running")] = "running", "running"
        self.parts = [name for model in machines if part_names(model) for name in (*part_names(model), *model.ignored)]
        self.takes_parts = not models or bool(self.parts)
        self.open = not models and not layout.signals
        self.wanted = signals

    def is_free(self, name: str) -> bool:
        """Return whether no flag and no model gives a column a role."""
        return folded(name) not in self._roles

    def of(self, name: str) -> Role | None:
        """Return the role of a column, or of a tag's signal part, if it has any."""
        return self._roles.get(folded(name), ("signal", name) if self.open else None)


@dataclass(frozen=True)
class FactColumns:
    """The positions of what a row says besides its readings and its work."""

    failed: int | None
    age: int | None
    attributes: dict[str, int]
    where: dict[int, set[str]]
    """A row counts only if each of these columns has one of its folded values."""
    component: int | None
    code: int | None
    measure: int | None
    """The unit of measure of the row's values."""

    @property
    def positions(self) -> set[int | None]:
        """The positions of all these columns, with None for any that the table lacks."""
        return {self.failed, self.age, self.component, self.code, self.measure, *self.attributes.values(), *self.where}

    def selects(self, row: Sequence[str]) -> bool:
        """Return whether a row passes `--where`."""
        return all(folded(row[at] if at < len(row) else "") in values for at, values in self.where.items())


@dataclass(frozen=True)
class Columns:
    """The positions in a row. A long table has a tag and a value in each row, and a wide table has `fields`."""

    time: list[int]
    unit: int | None
    repairs: int | None
    fields: list[tuple[int, str | None, Role]]
    """Each field has a position, the unit that its heading names if it names any, and a role."""
    tag: int | None
    value: int | None
    quality: int | None
    absent: dict[str, str]
    """A message for each column that a flag names and that this table lacks. Another file may have the column."""
    field_qualities: dict[int, int]
    """The quality column of each field that has one to itself, such as vib_quality."""
    facts: FactColumns
    orders: OrderColumns

    @property
    def numeric(self) -> list[int]:
        """The columns that hold values."""
        fields = [position for position, _, role in self.fields if role[0] != "state"]
        return (fields if self.value is None else [self.value]) + ([] if self.facts.age is None else [self.facts.age])

    def unused(self, width: int) -> list[int]:
        """Return the columns of which nothing is read."""
        used = {*self.time, self.unit, self.repairs, self.tag, self.value, self.quality, *self.field_qualities.values()}
        used |= {*self.orders.statuses, *self.orders.dates}
        return sorted(set(range(width)) - used - self.facts.positions - {position for position, _, _ in self.fields})


def names_in(header: Sequence[str], sample: Sequence[Sequence[str]], layout: Layout) -> set[str]:
    """Return the headings and the sample's tags, each both with and without its unit."""
    tags = [position for position, name in enumerate(header) if folded(name) == folded(layout.tag or "tag")]
    names = {*header, *(row[position] for row in sample for position in tags)}
    pattern = TagPattern(layout.tag_pattern or "{signal}")
    return names | {found[1] for name in names if (found := pattern.split(name))}


def find_columns(header: Sequence[str], sample: Sequence[Sequence[str]], layout: Layout, roles: Roles) -> Columns:
    """Match a header to the flags and the models. The sample's rows are at least as wide as the header."""
    finder = Finder(header)
    unit = finder.optional(layout.unit or "unit", layout.unit and "--unit") if not layout.unit_name else None
    repairs = finder.flagged(layout.repairs, "--event-column or --repairs")
    usual = [at for at in finder.any_of(WORK_COLUMNS) if roles.is_free(header[at])]
    if repairs is None and layout.words:
        words = {folded(word) for word, _ in layout.pairs("words")}
        repairs = next((at for at in (*usual, *range(len(header))) if words & _cells(sample, at)), None)
    if repairs is None:
        repairs = next((at for at in usual if _logs_work(sample, at)), None)
    facts = find_facts(finder, sample, layout, roles)
    is_log = _is_log(sample, repairs, layout)
    orders = _order_columns(finder, layout) if repairs is not None or layout.every_row else OrderColumns()
    time = _time_columns(finder, layout, sample, orders)
    if unit is None and is_log and not layout.unit_name:
        unit = next(finder.any_of(work_orders.UNIT_COLUMNS), None)
    if repairs is not None and repairs == facts.failed:
        if _cells(sample, repairs) <= FAILED_WORDS.keys():
            repairs = None
        else:  # The column has words for other work too.
            facts = replace(facts, failed=None)
    tag = finder.optional(layout.tag, "--tag") if layout.tag else next(finder.any_of(["tag", "_field"]), None)
    value = finder.optional(layout.value) if layout.value else next(finder.any_of(["value", "_value"]), None)
    quality = finder.flagged(layout.quality, "--quality")
    if tag is not None and (layout.tag or value is not None):
        quality = quality if layout.quality else finder.optional("quality")
        value = finder.required(layout.value or "value", "--value") if value is None else value
        return Columns(time, unit, repairs, [], tag, value, quality, finder.absent, {}, facts, OrderColumns())

    def qualities(names: Sequence[str]) -> int | None:
        found = (p for p in finder.any_of(names) if roles.is_free(header[p]))
        return next((p for p in found if _holds_qualities(sample, p, folded(header[p]), layout.good_quality)), None)

    quality = qualities(_QUALITY_COLUMNS) if quality is None else quality
    field_qualities = {
        position: found
        for position, heading in enumerate(header)
        if heading
        and (found := qualities([f"{heading}{mark}{word}" for mark in " _." for word in _QUALITY_COLUMNS])) is not None
    }
    pattern = TagPattern(layout.tag_pattern) if layout.tag_pattern else None
    fields = []
    for position, heading in enumerate(header):
        owner, name = (pattern.split(heading) if pattern else None) or (None, heading)
        is_taken = position in (*time, unit, repairs, quality, *field_qualities.values(), *facts.positions)
        role = roles.of(name) if heading and not is_taken else None
        # A log's numbers are such things as costs and order numbers.
        if role and not (roles.open and role[0] == "signal" and (is_log or not _numeric(sample, position))):
            fields.append((position, owner, role))
    keys = Counter((owner, role) for _, owner, role in fields)
    if twice := [role[1] for (_, role), count in keys.items() if count > 1]:
        raise InputError(f"2 columns are named {twice[0]!r}; rename all but one")
    flagged = {column: flag for column, flag in ((layout.state, "--state"), (layout.running, "--running")) if column}
    for name, flag in () if pattern else (roles.stated | flagged).items():
        finder.optional(name, flag)
    if repairs is None and not fields and facts.age is None and facts.code is None and not layout.every_row:
        # With nothing else to read, the table has to be a log of work or of failures.
        repairs = next((position for position in finder.any_of(WORK_COLUMNS) if position != facts.failed), None)
        if repairs is None:
            if facts.failed is None:
                finder.check_none_absent()
                raise InputError(_no_signals(header, roles.wanted))
            if not all(FAILED_WORDS.get(cell, True) for cell in _cells(sample, facts.failed)):
                raise InputError(
                    f"some rows are no failure by {header[facts.failed]!r}, and nothing says what they are;"
                    " give --every-row install if each row is a replacement,"
                    " or --every-row reading if it shows a running unit"
                )
    return Columns(time, unit, repairs, fields, None, None, quality, finder.absent, field_qualities, facts, orders)


def find_facts(finder: Finder, sample: Sequence[Sequence[str]], layout: Layout, roles: Roles) -> FactColumns:
    """Find the columns of facts. A column of 0 and 1 that is named failure or breakdown needs no flag."""
    if layout.every_row not in (None, *EVERY_ROW_TYPES):
        raise InputError(
            f"--every-row {layout.every_row} is no kind of row; {choices(layout.every_row or '', EVERY_ROW_TYPES)}"
        )
    if layout.every_row == "alarm" and not layout.code:
        raise InputError("--every-row alarm needs --code, which names the column of codes")
    failed = finder.flagged(layout.failed, "--failed")
    component = finder.flagged(layout.component, "--component")
    if component is None and roles.takes_parts and not layout.duration:
        component = next(finder.any_of(["component"]), None)
    code = finder.flagged(layout.code, "--code")
    if failed is None:
        named = (
            at for name in FAILED_COLUMNS if roles.is_free(name) for at in finder.any_of([name]) if at != component
        )
        failed = next((at for at in named if _marks_failures(_cells(sample, at))), None)
    where: dict[int, set[str]] = {}
    for column, value in layout.pairs("where"):
        if (position := finder.optional(column, "--where")) is not None:
            where.setdefault(position, set()).add(folded(value))
    attributes = {name: at for name in layout.attribute_names if (at := finder.optional(name)) is not None}
    age = finder.flagged(layout.age, "--age")
    return FactColumns(failed, age, attributes, where, component, code, next(finder.any_of(_MEASURE_COLUMNS), None))


def _no_signals(header: Sequence[str], signals: Sequence[str]) -> str:
    wanted = f"a signal of the model ({', '.join(signals)})" if signals else "numbers"
    near = f" ({choices(signals[0], header)})" if signals else f"; the columns are {', '.join(header)}"
    return f"no column holds {wanted}; name one with --signals NAME=COLUMN, or see --tag{near}"


def _is_log(sample: Sequence[Sequence[str]], repairs: int | None, layout: Layout) -> bool:
    """Return whether every row is work or an alarm."""
    if layout.every_row or layout.code:
        return layout.every_row != "reading"
    cells = [folded(row[repairs]) for row in sample] if repairs is not None else []
    return bool(cells) and all(cell and WORK_WORDS.get(cell, True) for cell in cells)


def _order_columns(finder: Finder, layout: Layout) -> OrderColumns:
    """Find the columns of work orders.

    Their dates count only if no other column is the time, or if a flag names an actual date as the time.
    """
    actual, planned = (list(finder.any_of(names)) for names in (work_orders.ACTUAL_DATES, work_orders.PLANNED_DATES))
    if named := list(finder.any_of([layout.time.split(",")[0]] if layout.time else TIME_NAMES)):
        actual, planned = (named[:1], planned) if named[0] in actual else ([], [])
    return OrderColumns(list(finder.any_of(work_orders.STATUS_COLUMNS)), actual + planned, len(actual))


def _time_columns(finder: Finder, layout: Layout, sample: Sequence[Sequence[str]], orders: OrderColumns) -> list[int]:
    """Find the column of times, or else a column of dates and a column of times of day."""
    if orders.dates and not layout.time:
        has_clock = any(":" in cell for cell in _cells(sample, orders.dates[0]))
        return [orders.dates[0], *([] if has_clock else finder.any_of(work_orders.CLOCKS))][:2]
    name = layout.time or next((name for name in TIME_NAMES if finder.optional(name) is not None), "time")
    if "," in name and finder.optional(name) is None:
        return [finder.required(part.strip(), "--time") for part in name.split(",")]
    found = finder.required(name, "--time")
    date = finder.optional("date")
    clocks = sum(times.is_clock(row[found]) for row in sample) > len(sample) / 3
    return [date, found] if clocks and date is not None else [found]


def _numeric(sample: Sequence[Sequence[str]], position: int) -> bool:
    filled = [row[position] for row in sample if not numbers.is_missing(row[position])]
    return sum(map(numbers.starts_with_number, filled)) >= len(filled) / 2


def _cells(sample: Sequence[Sequence[str]], position: int) -> set[str]:
    return {folded(row[position]) for row in sample if row[position]}


def _marks_failures(cells: set[str]) -> bool:
    """Return whether cells mark failures. Other numbers would make a count, and other words alone a description."""
    others = cells - FAILED_WORDS.keys()
    return not others or (others != cells and not any(map(numbers.looks_numeric, others)))


def _logs_work(sample: Sequence[Sequence[str]], position: int) -> bool:
    """Return whether an unflagged column is empty so far, or has any word for work. Numbers could mean anything."""
    words = {cell.replace("_", " ") for cell in _cells(sample, position)}
    return not words or any(len(word) > 5 and WORK_WORDS.get(word) for word in words)


def _holds_qualities(sample: Sequence[Sequence[str]], position: int, heading: str, good: str | None) -> bool:
    """Return whether a column has a few codes, of which some mean good or bad.

    A column named status may well hold states, so each of its codes has to be a word for a quality.
    """
    codes = _cells(sample, position)
    if heading.endswith("status") and not all(code.startswith(("good", "bad", "uncertain", "ok")) for code in codes):
        return False
    is_words = not any(map(numbers.looks_numeric, codes))
    return (is_words or len(codes) <= _MOST_CODES) and any(
        is_good(code, good) or code.startswith("bad") for code in codes
    )


class Finder:
    """Looks for columns by name. `absent` keeps a message for each missing column that a flag names."""

    def __init__(self, header: Sequence[str]) -> None:
        self._header = header
        self.absent: dict[str, str] = {}
        self._positions: dict[str, list[int]] = {}
        for position, column in enumerate(header):
            self._positions.setdefault(folded(column), []).append(position)

    def optional(self, name: str, flag: str | None = None) -> int | None:
        found = self._positions.get(folded(name), [])
        found = [position for position in found if self._header[position] == name] or found
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}; rename all but one")
        if flag and not found:
            self.absent[name] = f"no column is named {name!r}; name it with {flag} ({choices(name, self._header)})"
        return found[0] if found else None

    def flagged(self, name: str | None, flag: str) -> int | None:
        """Return the position of the column that a flag names, or None if the flag is not given."""
        return self.optional(name, flag) if name else None

    def check_none_absent(self) -> None:
        """Raise `InputError` for the first missing column that a flag names."""
        for message in self.absent.values():
            raise InputError(message)

    def any_of(self, names: Sequence[str]) -> Iterator[int]:
        return (position for name in names for position in self._positions.get(folded(name), ())[:1])

    def required(self, name: str, flag: str) -> int:
        position = self.optional(name, flag)
        if position is None:
            if self._header and all(map(numbers.looks_numeric, self._header)):
                raise InputError("the table has no header; name its columns with --columns unit,time,...")
            raise InputError(self.absent[name])
        return position
