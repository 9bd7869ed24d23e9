"""What one row of a table says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from monitor.errors import EventError, InputError, excerpt
from monitor.events import Event, parse_event
from monitor.recordings import numbers
from monitor.recordings.columns import Columns, Role, Roles
from monitor.recordings.layout import Layout
from monitor.recordings.source import NOT_UTF8, is_garbled
from monitor.recordings.tags import TagPattern, is_good

_WORK = {
    **dict.fromkeys(["1", "1.0", "1,0", "true", "yes", "y", "x", "repair", "repaired"], "repair"),
    **dict.fromkeys(["0", "0.0", "0,0", "false", "no", "n", "reading"], ""),
    **dict.fromkeys(["failure", "failed"], "failure"),
    **dict.fromkeys(["install", "installed", "replace", "replaced", "replacement"], "install"),
    **dict.fromkeys(["retire", "retired"], "retire"),
}
_TOTALS = ("total", "totals", "grand total", "sum")


class NotWanted(EventError):  # noqa: N818
    """A row is about something that no model or flag asks for."""


@dataclass(slots=True)
class Moment:
    """All that a table says of one unit at one time."""

    unit: str
    time: float | datetime
    work: str = ""
    state: str | None = None
    covariates: dict[str, float] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    why_empty: str = "it has no values"

    def put(self, role: Role, cell: str, decimal: str) -> None:
        """Take one cell."""
        kind, name = role
        if kind == "state":
            self.state = None if cell.casefold() in ("", "na", "n/a", "#n/a", "nan", "null") else _text(cell)
        elif (value := numbers.number(cell, decimal, name)) is not None:
            (self.values if kind == "signal" else self.covariates)[_text(name)] = value

    def absorb(self, other: Moment) -> bool:
        """Take in another row of the same unit and time, unless it says something of the same things."""
        if other.work or self.values.keys() & other.values.keys() or self.covariates.keys() & other.covariates.keys():
            return False
        self.state, self.values, self.covariates = (
            other.state or self.state,
            self.values | other.values,
            self.covariates | other.covariates,
        )
        return True

    def events(self) -> list[Event]:
        """The environment holds from this time on. A reading follows a repair, and comes before a failure."""
        bodies: list[dict[str, Any]] = []
        if self.state or self.covariates:
            bodies.append({"type": "environment", "state": self.state, "covariates": self.covariates or None})
        bodies += [{"type": self.work}] if self.work in ("repair", "install") else []
        bodies += [{"type": "reading", "values": self.values}] if self.values else []
        bodies += [{"type": self.work}] if self.work in ("failure", "retire") else []
        return [parse_event(body | {"unit": self.unit, "time": self.time}) for body in bodies]


class RowReader:
    """Reads the rows of one table. `unit` serves where neither a column nor a tag names one."""

    def __init__(self, header: Sequence[str], columns: Columns, layout: Layout, roles: Roles, unit: str) -> None:
        self._header, self._columns, self._roles, self._unit, self._good = (
            header,
            columns,
            roles,
            unit,
            layout.good_quality,
        )
        self._pattern = TagPattern(layout.tag_pattern or "{signal}")
        self.names_units = columns.unit is not None or self._pattern.has_unit

    def padded(self, row: list[str]) -> list[str]:
        """A row as wide as the header."""
        if any(row[len(self._header) :]):
            raise EventError(f"the row has {len(row)} cells, but the header has {len(self._header)}")
        return row + [""] * (len(self._header) - len(row))

    def time_cell(self, row: Sequence[str]) -> str:
        """The time as it is written."""
        return " ".join(row[position] for position in self._columns.time if position < len(row))

    def series(self, row: Sequence[str]) -> tuple[str, ...]:
        """What identifies the rows that should be in time order."""
        return tuple(
            row[position]
            for position in (self._columns.unit, self._columns.tag)
            if position is not None and position < len(row)
        )

    def moments(self, row: Sequence[str], time: float | datetime, decimals: Mapping[int, str]) -> list[Moment]:
        """One for each unit that the row is about."""
        columns, moments = self._columns, dict[str, Moment]()
        unit = self._unit if columns.unit is None else row[columns.unit]
        fields = columns.fields
        if columns.tag is not None and columns.value is not None:
            owner, name = self._pattern.split(row[columns.tag]) or (None, "")
            if not name or not (role := self._roles.of(name)):
                raise NotWanted(
                    "its tag is not a signal of the model" if name else "its tag does not fit --tag-pattern"
                )
            fields = [(columns.value, owner, role)]
        if unit.casefold() in _TOTALS:
            raise NotWanted("it is a row of totals")
        good = columns.quality is None or is_good(row[columns.quality], self._good)
        for position, owner, role in fields:
            if (owner := owner or unit) not in moments:
                moments[owner] = Moment(_text(owner), time)
            if good:
                moments[owner].put(role, row[position], decimals.get(position, "."))
            else:
                moments[owner].why_empty = "its quality is not among --good-quality"
        if columns.repairs is not None and not numbers.is_missing(cell := row[columns.repairs]):
            if cell.casefold() not in _WORK:
                raise EventError(
                    f"{self._header[columns.repairs]} is {excerpt(cell)}; it takes 1 or 0, or repair, failure,"
                    " install or retire"
                )
            moments.setdefault(unit, Moment(_text(unit), time)).work = _WORK[cell.casefold()]
        if "" in moments:
            raise EventError("the unit is missing")
        return list(moments.values())


def _text(cell: str) -> str:
    if is_garbled(cell):
        raise InputError(NOT_UTF8)
    return cell
