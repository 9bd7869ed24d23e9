"""What one row of a table says."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from monitor.events import SECONDS_IN, Event, parse_event
from monitor.recordings import numbers
from monitor.recordings.columns import (
    FAILED_COLUMNS,
    FAILED_WORDS,
    RUNNING_WORDS,
    WORK_WORDS,
    Columns,
    Role,
    Roles,
    folded,
)
from monitor.recordings.layout import Layout
from monitor.recordings.source import NOT_UTF8, is_garbled
from monitor.recordings.tags import TagPattern, is_good
from monitor.support.errors import EventError, InputError, choices, excerpt
from monitor.support.times import Time, format_time, moment_of

_SPREADSHEET_ERRORS = {"#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"}
TOTALS = ("total", "totals", "grand total", "sum")
_MOST_TAGS = 100
_ON_A_PART = ("repair", "inspection")
_NO_ALARM = ("0", "0.0", "false", "no", "off", "ok", "none", "-")
METERED_TIME_UNIT = "d"
"""This is the time unit of a fit to timestamps and an hour meter, unless another is given."""


class NotWanted(EventError):  # noqa: N818
    """A row is about something that no model or flag asks for."""


@dataclass(slots=True)
class Moment:
    """All that a table says of one unit at one time."""

    unit: str
    time: Time
    work: str = ""
    state: str | None = None
    running: bool | None = None
    covariates: dict[str, float] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    failed: bool = False
    age: float | None = None
    attributes: dict[str, str] = field(default_factory=dict)
    component: str | None = None
    alarms: tuple[str, ...] = ()
    is_reading: bool = False
    """Whether the row shows the unit running even with no values."""
    why_empty: str = "it has no values"
    bad_cells: tuple[str, ...] = ()
    """These say why each cell that is left out could not be read."""

    def put(self, role: Role, cell: str, decimal: str) -> None:
        """Take one cell."""
        kind, name = role
        try:
            if kind == "state":
                self.state = None if is_blank(cell) else _text(cell)
            elif kind == "alarm":  # with a name, the cell says whether that one is raised; with none, it is the code
                if not is_blank(cell) and folded(cell) not in _NO_ALARM:
                    self.alarms += (name or _text(cell),)
            elif kind == "running" and folded(cell) in RUNNING_WORDS:
                self.running = RUNNING_WORDS[folded(cell)]
            elif (value := numbers.number(cell, decimal, name)) is None:
                return
            elif kind == "running":
                self.running = value != 0  # −1 is true in OPC DA, and a speed may be in reverse
            else:
                (self.values if kind == "signal" else self.covariates)[_text(name)] = value
        except EventError as error:
            self.bad_cells += (str(error),)

    def absorb(self, other: Moment) -> bool:
        """Take in another row of the same unit and time, unless it says something of the same things."""
        if (
            other.work
            or other.failed
            or self.values.keys() & other.values.keys()
            or self.covariates.keys() & other.covariates.keys()
        ):
            return False
        self.state = other.state or self.state
        self.running = self.running if other.running is None else other.running
        self.age = self.age if other.age is None else other.age
        self.attributes |= other.attributes
        self.values |= other.values
        self.covariates |= other.covariates
        self.alarms += other.alarms
        self.bad_cells += other.bad_cells
        return True

    def events(self) -> list[Event]:
        """Return the events in order: the environment first, and a reading after work but before a failure."""
        bodies: list[dict[str, Any]] = []
        attributes = {"attributes": self.attributes} if self.attributes else {}
        part = {"component": self.component} if self.component else {}
        work = []
        if self.work == "install":
            work.append({"type": "install", **attributes, **part})
            attributes = {}
        elif self.work not in ("", "failure"):
            work.append({"type": self.work, **(part if self.work in _ON_A_PART else {})})
        if self.state or self.covariates or self.running is not None or attributes:
            keys = {"state": self.state, "covariates": self.covariates or None, "running": self.running}
            bodies.append({"type": "environment"} | keys | attributes)
        bodies += [{"type": "alarm", "code": code} for code in self.alarms]
        is_read = self.values or self.age is not None or self.is_reading
        reading = [{"type": "reading", "values": self.values, "age": self.age}] if is_read else []
        failure = [{"type": "failure"} | part] if self.failed or self.work == "failure" else []
        bodies += reading + failure + work if failure or self.work == "retire" else work + reading
        return [parse_event(body | {"unit": self.unit, "time": self.time}) for body in bodies]


class RowReader:
    """Reads the rows of one table. `unit` serves where neither a column nor a tag names one."""

    def __init__(
        self, header: Sequence[str], columns: Columns, layout: Layout, roles: Roles, unit: str, time_unit: str | None
    ) -> None:
        self._header = header
        self._columns = columns
        self._layout = layout
        self._roles = roles
        self._unit = unit
        self._time_unit = time_unit
        self._words = _work_words(header, columns, layout)
        self._good = layout.good_quality
        self._pattern = TagPattern(layout.tag_pattern or "{signal}")
        self.names_units = columns.unit is not None or self._pattern.has_unit
        self.decimals: dict[int, str] = {}
        self.measures = numbers.Measures()
        self._parts = {folded(name): name for name in roles.parts}
        """Each part is spelled as the model has it, or else as its first row does."""
        self.unknown_words = Counter[str]()
        self.other_tags: dict[str, None] = {}
        """The first tags that were passed over."""
        self._used_tags: dict[Role, None] = {}
        self._earliest: Time | None = None
        self._latest: Time | None = None
        self._numeric = columns.numeric
        self._series = [position for position in (columns.unit, columns.tag) if position is not None]

    def time_cell(self, row: Sequence[str]) -> str:
        """Return a row's time as it is written."""
        dates = (row[position] for position in self._columns.orders.dates if position < len(row))
        if self._columns.orders.dates and not any(row[at] for at in self._columns.time[:1] if at < len(row)):
            return next(filter(None, dates), "")
        return " ".join([row[position] for position in self._columns.time if position < len(row)])

    def check_wanted(self, row: Sequence[str]) -> None:
        """Raise `NotWanted` for a padded row that is left out, or that is an order whose work was not done."""
        columns = self._columns
        if not columns.facts.selects(row):
            raise NotWanted("--where leaves it out")
        is_work = self._layout.every_row not in (None, "reading") or (
            columns.repairs is not None and row[columns.repairs]
        )
        if is_work and not self.is_a_reading(row):
            if reason := columns.orders.why_not_done(row):
                raise NotWanted(reason)
            if (at := columns.facts.component) is not None and row[at] and is_blank(row[at]):
                raise NotWanted("its part is not known; an empty cell would mean the whole machine")

    def series(self, row: Sequence[str]) -> tuple[str, ...]:
        """Return the cells that a row shares with the other rows of its series, which should be in time order."""
        return tuple([row[position] for position in self._series if position < len(row)])

    def is_a_reading(self, row: Sequence[str]) -> bool:
        """Return whether a padded row has any value. Logged work may well stand far from the readings."""
        return any(row[position] for position in self._numeric)

    def see_measures(self, row: Sequence[str]) -> None:
        """Take a row's evidence of units of measure in its cells."""
        tag = self._columns.tag
        measure = self._columns.facts.measure
        for position in self._numeric:
            if position < len(row) and (tag is None or (tag < len(row) and self._role_of_tag(row[tag]))):
                stated = row[measure] if measure is not None and measure < len(row) else ""
                self.measures.see(self._header[position] if tag is None else row[tag], row[position], stated)

    def moments(self, row: Sequence[str], time: Time) -> list[Moment]:
        """Return a moment for each unit that a padded row is about."""
        columns = self._columns
        moments: dict[str, Moment] = {}
        unit = self._unit if columns.unit is None else row[columns.unit]
        if unit.casefold() in TOTALS:
            raise NotWanted("it is a row of totals")
        if unit in _SPREADSHEET_ERRORS:
            raise EventError(f"the unit is {unit}, a spreadsheet's error")
        is_good_row = columns.quality is None or is_good(row[columns.quality], self._good)
        for position, owner, role in columns.fields if columns.tag is None else [self._tagged_field(row[columns.tag])]:
            if (owner := owner or unit) not in moments:
                moments[owner] = Moment(_text(owner), time)
            quality = columns.field_qualities.get(position)
            if is_good_row and (quality is None or is_good(row[quality], self._good)):
                cell = self.measures.without(
                    self._header[position] if columns.tag is None else row[columns.tag], row[position]
                )
                moments[owner].put(role, cell, self.decimals.get(position, "."))
            else:
                moments[owner].why_empty = "its quality is not among --good-quality"
        if columns.repairs is not None and not numbers.is_missing(cell := row[columns.repairs]):
            self._put_work(moments.setdefault(unit, Moment(_text(unit), time)), self._header[columns.repairs], cell)
        if columns.facts.positions != {None} or self._layout.every_row:
            for moment in list(moments.values()) or [moments.setdefault(unit, Moment(_text(unit), time))]:
                self._put_facts(moment, row)
        if "" in moments:
            raise EventError("the unit is missing")
        self._earliest = time if self._earliest is None else min(self._earliest, time, key=moment_of)
        self._latest = time if self._latest is None else max(self._latest, time, key=moment_of)
        return list(moments.values())

    def times_in_words(self, time_format: str) -> str:
        """Describe the range of the times, and how they were read."""
        first, last = (format_time(time) if time is not None else "" for time in (self._earliest, self._latest))
        names = " and ".join(self._header[position] for position in self._columns.time)
        if isinstance(self._earliest, float):
            return f"{names} from {first} to {last} {self._time_unit or ''}".rstrip()
        return f"{names} from {first} to {last}" + ("" if time_format == "day-first" else f" ({time_format})")

    def columns_in_words(self) -> str:
        """Describe which column was read as what."""
        columns = self._columns
        words = []
        roles = [role for _, _, role in columns.fields] + list(self._used_tags)
        for kind in ("signal", "covariate", "state", "running"):
            if names := list(dict.fromkeys(name for role_kind, name in roles if role_kind == kind)):
                listing = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
                noun = f"{kind}s" if len(names) > 1 else kind
                words.append(f"{noun} {listing}" if kind in ("signal", "covariate") else kind)
        others = {"unit": columns.unit, "work": columns.repairs, "quality": columns.quality}
        others |= {"failures": columns.facts.failed, "age": columns.facts.age}
        others |= {"parts": columns.facts.component, "alarms": columns.facts.code}
        if columns.facts.attributes:
            words.append(f"attributes {', '.join(columns.facts.attributes)}")
        words += [f"{kind} from {self._header[position]}" for kind, position in others.items() if position is not None]
        words += [f"quality from {self._header[position]}" for position in columns.field_qualities.values()]
        return "; ".join(words + [f"{name} in {measure}" for name, measure in list(self.measures.of.items())[:8]])

    def _role_of_tag(self, tag: str) -> tuple[str | None, Role] | None:
        owner, name = self._pattern.split(tag) or (None, "")
        return (owner, role) if name and (role := self._roles.of(name)) else None

    def _tagged_field(self, tag: str) -> tuple[int, str | None, Role]:
        assert self._columns.value is not None
        if found := self._role_of_tag(tag):
            self._used_tags[found[1]] = None
            return self._columns.value, *found
        if len(self.other_tags) < _MOST_TAGS:
            self.other_tags[tag] = None
        raise NotWanted(
            "its tag is not a signal of the model" if self._pattern.split(tag) else "its tag does not fit --tag-pattern"
        )

    def _put_facts(self, moment: Moment, row: Sequence[str]) -> None:
        facts = self._columns.facts
        every_row = self._layout.every_row
        moment.attributes = {name: _text(row[at]) for name, at in facts.attributes.items() if not is_blank(row[at])}
        moment.is_reading = every_row == "reading"
        if facts.component is not None and not is_blank(row[facts.component]):
            moment.component = self._parts.setdefault(folded(row[facts.component]), _text(row[facts.component]))
        if facts.code is not None:
            moment.put(("alarm", ""), row[facts.code], ".")
        if every_row and every_row not in ("reading", "alarm"):
            moment.failed = moment.work == "failure" != every_row
            moment.work = every_row if moment.failed else moment.work or every_row
        try:
            if facts.failed is not None:
                moment.failed |= has_failed(self._header[facts.failed], row[facts.failed])
            if facts.age is not None:
                moment.age = self._age(row, facts.age, moment.time)
        except EventError as error:
            moment.bad_cells += (str(error),)

    def _age(self, row: Sequence[str], position: int, time: Time) -> float | None:
        column = self._header[position]
        shown = numbers.number(self.measures.without(column, row[position]), self.decimals.get(position, "."), column)
        if shown is not None and shown < 0:
            raise EventError(f"{column} is {shown:g}, and an age cannot be negative")
        time_unit = self._time_unit or (METERED_TIME_UNIT if isinstance(time, datetime) else None)
        if self._layout.age_unit in SECONDS_IN and not time_unit:
            raise InputError("--age-unit needs to know what the times count; give --time-unit")
        return shown and shown * self._layout.age_factor("h", time_unit)

    def _put_work(self, moment: Moment, column: str, cell: str) -> None:
        word = folded(cell).replace("_", " ")
        if word in self._words:
            moment.work = self._words[word]
        elif word in ("stop", "stopped", "start", "started"):
            moment.running = word.startswith("start")
        else:
            self.unknown_words[cell] += 1
            moment.bad_cells += (
                f"{column} is {excerpt(cell)}; it takes 1 or 0, or repair, failure, install, sensor change,"
                " inspection, stop, start or retire; or see --words",
            )


def has_failed(column: str, cell: str) -> bool:
    """Return whether a cell of the `failed` column marks a failure."""
    if (failed := FAILED_WORDS.get(cell, FAILED_WORDS.get(folded(cell)))) is None:
        raise EventError(f"{column} is {excerpt(cell)}; it takes 1 for a failure, and else 0")
    return failed


def is_blank(cell: str) -> bool:
    """Return whether a cell that should hold a word has none."""
    return cell.casefold() in ("", "na", "n/a", "#n/a", "nan", "null")


def _work_words(header: Sequence[str], columns: Columns, layout: Layout) -> dict[str, str]:
    """Return the meanings of the usual words and of the plant's own.

    Under a heading such as Breakdown, a mark means a failure.
    """
    words = dict(WORK_WORDS)
    if columns.repairs is not None and folded(header[columns.repairs]) in FAILED_COLUMNS:
        words |= {word: "failure" for word, failed in FAILED_WORDS.items() if failed}
    for word, meaning in layout.pairs("words"):
        if (usual := folded(meaning).replace("_", " ")) not in WORK_WORDS:
            raise InputError(
                f"--words {word}={meaning}: {choices(meaning, dict.fromkeys(filter(None, WORK_WORDS.values())))}"
            )
        words[folded(word).replace("_", " ")] = WORK_WORDS[usual]
    return words


def _text(cell: str) -> str:
    if is_garbled(cell):
        raise InputError(NOT_UTF8)
    return cell
