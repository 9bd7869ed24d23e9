"""Finding which column of a table holds what."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from monitor.model import Model
from monitor.model.parts import leaves_of, part_names
from monitor.recordings import numbers, times, work_orders
from monitor.recordings.layout import Layout
from monitor.recordings.tags import TagPattern, is_good
from monitor.recordings.work_orders import OrderColumns
from monitor.support.errors import InputError, choices

Role = tuple[str, str]
"""Whether a column or tag is a "signal", a "covariate", the "state" or "running", and the name that events give it."""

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
    """A column's name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Roles:
    """What the flags and the models make of a name. With neither, any name is a signal's."""

    def __init__(self, layout: Layout, machines: Sequence[Model]) -> None:
        models = leaves_of(*machines)
        # Readings that a model of age alone ignores still show that a unit runs.
        signals = [name for model in models for name in model.sensors]
        signals += [
            name
            for model in machines
            if not (model.signals or part_names(model) or model.normal)
            for name in model.ignored
        ]
        covariates = [name for model in models for name in (*model.reported_covariates, *model.condition_names)]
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
                self.stated |= {column or name: f"--{kind}s"} if stated else {}
        if layout.state or not models or any(model.states for model in models):
            self._roles[folded(layout.state or "state")] = "state", "state"
        if layout.running or "running" not in self._roles:
            self._roles[folded(layout.running or "running")] = "running", "running"
        self.parts = [name for model in machines if part_names(model) for name in (*part_names(model), *model.ignored)]
        self.takes_parts = not models or bool(self.parts)
        self.open, self.wanted = not models and not layout.signals, signals

    def is_free(self, name: str) -> bool:
        """Whether no flag and no model gives a column a role."""
        return folded(name) not in self._roles

    def of(self, name: str) -> Role | None:
        """The role of a column or a tag's signal part, if it has one."""
        return self._roles.get(folded(name), ("signal", name) if self.open else None)


@dataclass(frozen=True)
class FactColumns:
    """The positions of what a row says besides its readings and its work."""

    failed: int | None = None
    age: int | None = None
    attributes: dict[str, int] = field(default_factory=dict)
    where: dict[int, set[str]] = field(default_factory=dict)
    """A row counts only if each of these columns has one of its folded values."""
    component: int | None = None
    code: int | None = None
    measure: int | None = None
    """The unit of measure of the row's values."""

    @property
    def positions(self) -> set[int | None]:
        """All of them."""
        return {self.failed, self.age, self.component, self.code, self.measure, *self.attributes.values(), *self.where}

    def selects(self, row: Sequence[str]) -> bool:
        """Whether a row counts."""
        return all(folded(row[at] if at < len(row) else "") in values for at, values in self.where.items())


@dataclass(frozen=True)
class Columns:
    """Positions in a row. A long table has a tag and a value in each row; a wide one has `fields`."""

    time: list[int]
    unit: int | None
    repairs: int | None
    fields: list[tuple[int, str | None, Role]]
    """Each with the unit that its heading names, if it names one."""
    tag: int | None
    value: int | None
    quality: int | None
    absent: dict[str, str]
    """Why each column that a flag names is not here. Another file may have it."""
    own_qualities: dict[int, int] = field(default_factory=dict)
    """The quality column of each field that has one to itself, such as vib_quality."""
    facts: FactColumns = field(default_factory=lambda: FactColumns())
    orders: OrderColumns = field(default_factory=OrderColumns)

    @property
    def numeric(self) -> list[int]:
        """The columns that hold values."""
        fields = [position for position, _, role in self.fields if role[0] != "state"]
        return (fields if self.value is None else [self.value]) + ([] if self.facts.age is None else [self.facts.age])

    def unused(self, width: int) -> list[int]:
        """The columns of which nothing is read."""
        used = {*self.time, self.unit, self.repairs, self.tag, self.value, self.quality, *self.own_qualities.values()}
        used |= {*self.orders.statuses, *self.orders.dates}
        return sorted(set(range(width)) - used - self.facts.positions - {position for position, _, _ in self.fields})


def names_in(header: Sequence[str], sample: Sequence[Sequence[str]], layout: Layout) -> set[str]:
    """The headings, and the tags that some rows have, each also without its unit."""
    tags = [position for position, name in enumerate(header) if folded(name) == folded(layout.tag or "tag")]
    names = {*header, *(row[position] for row in sample for position in tags if position < len(row))}
    pattern = TagPattern(layout.tag_pattern or "{signal}")
    return names | {found[1] for name in names if (found := pattern.split(name))}


def find_columns(header: Sequence[str], sample: Sequence[Sequence[str]], layout: Layout, roles: Roles) -> Columns:
    """Match a header to the flags and the models."""
    finder = Finder(header)
    unit = finder.optional(layout.unit or "unit", layout.unit and "--unit") if not layout.unit_name else None
    repairs = finder.optional(layout.repairs, "--event-column or --repairs") if layout.repairs else None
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
    if repairs is not None and repairs == facts.failed and _cells(sample, repairs) <= FAILED_WORDS.keys():
        repairs = None
    elif repairs is not None and repairs == facts.failed:  # it has words for other work too
        facts = replace(facts, failed=None)
    tag = finder.optional(layout.tag, "--tag") if layout.tag else next(finder.any_of(["tag", "_field"]), None)
    value = finder.optional(layout.value) if layout.value else next(finder.any_of(["value", "_value"]), None)
    quality = finder.optional(layout.quality, "--quality") if layout.quality else None
    if tag is not None and (layout.tag or value is not None):
        quality = quality if layout.quality else finder.optional("quality")
        value = finder.required(layout.value or "value", "--value") if value is None else value
        return Columns(time, unit, repairs, [], tag, value, quality, finder.absent, facts=facts)

    def qualities(names: Sequence[str]) -> int | None:
        found = (p for p in finder.any_of(names) if roles.is_free(header[p]))
        return next((p for p in found if _holds_qualities(sample, p, folded(header[p]), layout.good_quality)), None)

    quality = qualities(_QUALITY_COLUMNS) if quality is None else quality
    own_qualities = {
        position: found
        for position, heading in enumerate(header)
        if heading
        and (found := qualities([f"{heading}{mark}{word}" for mark in " _." for word in _QUALITY_COLUMNS])) is not None
    }
    pattern, fields = TagPattern(layout.tag_pattern) if layout.tag_pattern else None, []
    for position, heading in enumerate(header):
        owner, name = (pattern.split(heading) if pattern else None) or (None, heading)
        is_taken = position in (*time, unit, repairs, quality, *own_qualities.values(), *facts.positions)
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
    says_something = fields or facts.age is not None or layout.every_row or facts.code is not None
    if not says_something and repairs is None:  # a maintenance log
        repairs = next((position for position in finder.any_of(WORK_COLUMNS) if position != facts.failed), None)
    if not says_something and repairs is None and facts.failed is not None:
        if not all(FAILED_WORDS.get(cell, True) for cell in _cells(sample, facts.failed)):
            raise InputError(
                f"some rows are no failure by {header[facts.failed]!r}, and nothing says what they are; give"
                " --every-row install if each row is a replacement, or --every-row reading if it shows a running unit"
            )
    elif not says_something and repairs is None:
        wanted = f"a signal of the model ({', '.join(roles.wanted)})" if roles.wanted else "numbers"
        near = f" ({choices(roles.wanted[0], header)})" if roles.wanted else f"; the columns are {', '.join(header)}"
        raise InputError(
            next(
                iter(finder.absent.values()),
                f"no column holds {wanted}; name one with --signals NAME=COLUMN, or see --tag{near}",
            )
        )
    return Columns(time, unit, repairs, fields, None, None, quality, finder.absent, own_qualities, facts, orders)


def find_facts(finder: Finder, sample: Sequence[Sequence[str]], layout: Layout, roles: Roles) -> FactColumns:
    """A column of 0 and 1 that is named failure or breakdown is found unaided."""
    if layout.every_row not in (None, *EVERY_ROW_TYPES):
        raise InputError(
            f"--every-row {layout.every_row} is no kind of row; {choices(layout.every_row or '', EVERY_ROW_TYPES)}"
        )
    if layout.every_row == "alarm" and not layout.code:
        raise InputError("--every-row alarm needs --code, which names the column of codes")
    failed = finder.optional(layout.failed, "--failed") if layout.failed else None
    component = finder.optional(layout.component, "--component") if layout.component else None
    if component is None and roles.takes_parts and not layout.duration:
        component = next(finder.any_of(["component"]), None)
    code = finder.optional(layout.code, "--code") if layout.code else None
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
    age = finder.optional(layout.age, "--age") if layout.age else None
    return FactColumns(failed, age, attributes, where, component, code, next(finder.any_of(_MEASURE_COLUMNS), None))


def _is_log(sample: Sequence[Sequence[str]], repairs: int | None, layout: Layout) -> bool:
    """Whether every row is work or an alarm."""
    if layout.every_row or layout.code:
        return layout.every_row != "reading"
    cells = [folded(row[repairs]) if repairs < len(row) else "" for row in sample] if repairs is not None else []
    return bool(cells) and all(cell and WORK_WORDS.get(cell, True) for cell in cells)


def _order_columns(finder: Finder, layout: Layout) -> OrderColumns:
    """Its dates count only where no other column is the time; or where a flag names an actual one."""
    actual, planned = (list(finder.any_of(names)) for names in (work_orders.ACTUAL_DATES, work_orders.PLANNED_DATES))
    if named := list(finder.any_of([layout.time.split(",")[0]] if layout.time else TIME_NAMES)):
        actual, planned = (named[:1], planned) if named[0] in actual else ([], [])
    return OrderColumns(list(finder.any_of(work_orders.STATUS_COLUMNS)), actual + planned, len(actual))


def _time_columns(finder: Finder, layout: Layout, sample: Sequence[Sequence[str]], orders: OrderColumns) -> list[int]:
    """One, or a date's and a time of day's."""
    if orders.dates and not layout.time:
        has_clock = any(":" in cell for cell in _cells(sample, orders.dates[0]))
        return [orders.dates[0], *([] if has_clock else finder.any_of(work_orders.CLOCKS))][:2]
    name = layout.time or next((name for name in TIME_NAMES if finder.optional(name) is not None), "time")
    if "," in name and finder.optional(name) is None:
        return [finder.required(part.strip(), "--time") for part in name.split(",")]
    found, date = finder.required(name, "--time"), finder.optional("date")
    clocks = sum(found < len(row) and times.is_clock(row[found]) for row in sample) > len(sample) / 3
    return [date, found] if clocks and date is not None else [found]


def _numeric(sample: Sequence[Sequence[str]], position: int) -> bool:
    filled = [row[position] for row in sample if position < len(row) and not numbers.is_missing(row[position])]
    return sum(map(numbers.starts_with_number, filled)) >= len(filled) / 2


def _cells(sample: Sequence[Sequence[str]], position: int) -> set[str]:
    return {folded(row[position]) for row in sample if position < len(row) and row[position]}


def _marks_failures(cells: set[str]) -> bool:
    """Other numbers would make it a count, and other words alone a description."""
    others = cells - FAILED_WORDS.keys()
    return not others or (others != cells and not any(map(numbers.looks_numeric, others)))


def _logs_work(sample: Sequence[Sequence[str]], position: int) -> bool:
    """Whether a column that no flag names is empty so far, or has any word for work. Numbers could mean anything."""
    words = {cell.replace("_", " ") for cell in _cells(sample, position)}
    return not words or any(len(word) > 5 and WORK_WORDS.get(word) for word in words)


def _holds_qualities(sample: Sequence[Sequence[str]], position: int, heading: str, good: str | None) -> bool:
    """Whether a column has a few codes, of which some mean good. A status may well be a state, unless it says bad."""
    codes = _cells(sample, position)
    if heading.endswith("status") and not all(code.startswith(("good", "bad", "uncertain", "ok")) for code in codes):
        return False
    is_words = not any(map(numbers.looks_numeric, codes))
    return (is_words or len(codes) <= _MOST_CODES) and any(
        is_good(code, good) or code.startswith("bad") for code in codes
    )


class Finder:
    """Looks for columns by name, and keeps why any that a flag names is `absent`."""

    def __init__(self, header: Sequence[str]) -> None:
        self._header, self.absent = header, dict[str, str]()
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

    def any_of(self, names: Sequence[str]) -> Iterator[int]:
        return (position for name in names for position in self._positions.get(folded(name), ())[:1])

    def required(self, name: str, flag: str) -> int:
        position = self.optional(name, flag)
        if position is None:
            headless = self._header and all(map(numbers.looks_numeric, self._header))
            raise InputError(
                "the table has no header; name its columns with --columns unit,time,..."
                if headless
                else self.absent[name]
            )
        return position
