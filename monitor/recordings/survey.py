"""This module holds what a first pass over a recording shows.

A *recording* is one input file, and its *survey* lists the names, failures, replacements and alarms in that file. The
checks of a history compare the surveys of all the files, and write their corrections into the surveys. A later pass
applies those corrections as it makes the events.

A *layout* is the set of flags that say how to read a table. A *moment* is a time as a float.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from monitor.events import Alarm, Failure, Install, component_of
from monitor.recordings.entries import Consumer, Entry
from monitor.recordings.layout import Layout
from monitor.support.times import moment_of

ATTRIBUTE = "attribute "
"""This prefix and an attribute's name make the kind under which a survey counts the attribute's values."""


class Logged(NamedTuple):
    """This tuple describes a line that has a failure, a replacement or an alarm."""

    line: int
    moment: float
    unit: str
    component: str
    code: str
    has_failure: bool
    has_install: bool


@dataclass(eq=False)
class Survey:
    """A survey says what one file holds. Its layout is None if the source's names and lines are taken as they are."""

    name: str
    layout: Layout | None = None
    names: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """This counts the names of each kind: unit, state, component, code, and each attribute."""
    first_readings: dict[str, float] = field(default_factory=dict)
    logged: list[Logged] = field(default_factory=list)
    is_in_order: bool = True
    is_dated: bool = False
    summary: str = ""
    """This says in a sentence or two how the file was understood."""
    columns: list[tuple[str, str]] = field(default_factory=list)
    """This pairs each heading with its meaning. The meaning is empty if the column is not used."""
    flags: dict[str, Any] = field(default_factory=dict)
    """These are the keys that an entry in a data list needs in order to read the file in the same way."""
    spellings: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    """For each kind of name, this maps a spelling to the one that replaces it. The checks fill it in."""
    left_out: set[int] = field(default_factory=set)
    """These lines only repeat a job, and are left out. The checks fill in this set."""
    moved: dict[int, float] = field(default_factory=dict)
    """If a job's failure is logged after its replacement, the checks map the failure's line to a corrected moment."""
    earlier_failures: dict[int, int] = field(default_factory=dict)
    """If a part fails several times on one day, this maps each later line to the number of failures before it."""

    def spelled(self, kind: str, name: str) -> str:
        return self.spellings[kind].get(name, name)

    @property
    def units(self) -> set[str]:
        return {self.spelled("unit", unit) for unit in self.names["unit"]}

    def see(self, entries: Iterable[Entry]) -> None:
        """Survey the events of a recording that is not a table."""
        latest = -math.inf
        for entry in entries:
            for event in entry.events:
                moment = moment_of(event.time)
                self.is_in_order &= moment >= latest
                self.is_dated = not isinstance(event.time, float)
                latest = moment
                self.names["unit"][event.unit] += 1
                if event.type == "reading":
                    self.first_readings.setdefault(event.unit, moment)
                elif isinstance(event, Failure | Install | Alarm):
                    component = component_of(event) or ""
                    code = getattr(event, "code", "")
                    kinds = event.type == "failure", event.type == "install"
                    self.logged.append(Logged(entry.line, moment, event.unit, component, code, *kinds))


class Recording(Protocol):
    """A recording is a file that has been opened and surveyed."""

    survey: Survey

    def entries(self, consume: Consumer | None = None) -> Iterator[Entry]:
        """Yield the entries. Events may instead go straight to `consume`, and entries then only count their rows."""
