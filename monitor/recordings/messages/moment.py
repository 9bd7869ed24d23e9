"""This module gathers what some messages say of one unit at one time.

A plant often sends each tag in a message of its own. A `Moment` collects the values that share a unit and a time, so
that they become one reading. A value's *role* says whether it is a signal, a covariate, a state, an alarm or a report
of running.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from monitor.events import Event, parse_event
from monitor.recordings.tables import numbers, words
from monitor.recordings.tables.roles import Role
from monitor.support.errors import EventError, excerpt
from monitor.support.names import folded


@dataclass(slots=True)
class Moment:
    """A moment holds the values of one unit at one time. The values are read as a table's cells are."""

    unit: str
    time: datetime
    state: str | None = None
    running: bool | None = None
    covariates: dict[str, float] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    alarms: tuple[str, ...] = ()
    bad_cells: tuple[str, ...] = ()
    """These say why each value that is left out could not be read."""

    def put(self, role: Role, cell: str) -> None:
        """Take one value."""
        kind, name = role
        try:
            if kind == "state":
                self.state = None if words.is_blank(cell) else cell
            elif kind == "alarm":
                # If the role names an alarm, the cell says whether that alarm is raised. Otherwise it is the code.
                if not words.is_blank(cell) and folded(cell) not in words.NO_ALARM:
                    self.alarms += (name or cell,)
            elif kind == "running":
                if (switch := words.runs(cell)) is None:
                    raise EventError(f"{name} is {excerpt(cell)}, not a finite number or a word such as on or off")
                self.running = switch == "start" if switch else None
            elif (value := numbers.number(cell, ".", name)) is not None:
                (self.values if kind == "signal" else self.covariates)[name] = value
        except EventError as error:
            self.bad_cells += (str(error),)

    def absorb(self, other: Moment) -> bool:
        """Take in another moment of the same unit and time, unless both give a value of one name.

        Return whether the other moment was taken in.
        """
        if self.values.keys() & other.values.keys() or self.covariates.keys() & other.covariates.keys():
            return False
        self.state = other.state or self.state
        self.running = self.running if other.running is None else other.running
        self.values |= other.values
        self.covariates |= other.covariates
        self.alarms += other.alarms
        return True

    def events(self) -> list[Event]:
        """Return the moment's events, with the report of the environment first."""
        bodies: list[dict[str, Any]] = []
        if self.state or self.covariates or self.running is not None:
            bodies.append(
                {
                    "type": "environment",
                    "state": self.state,
                    "covariates": self.covariates or None,
                    "running": self.running,
                }
            )
        bodies += [{"type": "alarm", "code": code} for code in self.alarms]
        bodies += [{"type": "reading", "values": self.values}] if self.values else []
        return [parse_event(body | {"unit": self.unit, "time": self.time}) for body in bodies]
