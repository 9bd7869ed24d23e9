"""Finding which column of a table holds what."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from monitor.errors import InputError, choices
from monitor.model import Model
from monitor.recordings import numbers, times
from monitor.recordings.layout import Layout
from monitor.recordings.tags import TagPattern

Role = tuple[str, str]
"""Whether a column or tag is a "signal", a "covariate" or the "state", and the name that events give it."""


def folded(name: str) -> str:
    """A column's name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Roles:
    """What the flags and the models make of a name. With neither, any name is a signal's."""

    def __init__(self, layout: Layout, models: Sequence[Model]) -> None:
        signals = [name for model in models for name in model.channels]
        covariates = [name for model in models for name in (*model.covariate_names, *model.condition_names)]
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
        self.open, self.wanted = not models and not layout.signals, signals

    def of(self, name: str) -> Role | None:
        """The role of a column or a tag's signal part, if it has one."""
        return self._roles.get(folded(name), ("signal", name) if self.open else None)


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


def find_columns(header: Sequence[str], sample: Sequence[Sequence[str]], layout: Layout, roles: Roles) -> Columns:
    """Match a header to the flags and the models."""
    finder = _Finder(header)
    time = _time_columns(finder, layout, sample)
    unit = finder.optional(layout.unit or "unit", layout.unit and "--unit")
    repairs = finder.optional(layout.repairs, "--repairs") if layout.repairs else None
    tag, value = finder.optional(layout.tag or "tag", layout.tag and "--tag"), finder.optional(layout.value or "value")
    quality = finder.optional(layout.quality or "quality", layout.quality and "--quality")
    if tag is not None and (layout.tag or value is not None):
        return Columns(
            time, unit, repairs, [], tag, finder.required(layout.value or "value", "--value"), quality, finder.absent
        )

    pattern, fields = TagPattern(layout.tag_pattern) if layout.tag_pattern else None, []
    for position, heading in enumerate(header):
        owner, name = (pattern.split(heading) if pattern else None) or (None, heading)
        role = roles.of(name) if heading and position not in (*time, unit, repairs) else None
        if role and not (roles.open and role[0] == "signal" and not _numeric(sample, position)):
            fields.append((position, owner, role))
    keys = [(owner, role) for _, owner, role in fields]
    if twice := [role[1] for owner, role in keys if keys.count((owner, role)) > 1]:
        raise InputError(f"2 columns are named {twice[0]!r}; rename all but one")
    for name, flag in () if pattern else (roles.stated | ({layout.state: "--state"} if layout.state else {})).items():
        finder.optional(name, flag)
    if not fields and repairs is None:  # a maintenance log
        repairs = next(
            (found for name in ("event", "type", "action") if (found := finder.optional(name)) is not None), None
        )
    if not fields and repairs is None:
        wanted = f"a signal of the model ({', '.join(roles.wanted)})" if roles.wanted else "numbers"
        near = f" ({choices(roles.wanted[0], header)})" if roles.wanted else f"; the columns are {', '.join(header)}"
        raise InputError(
            next(
                iter(finder.absent.values()),
                f"no column holds {wanted}; name one with --signals NAME=COLUMN, or see --tag{near}",
            )
        )
    return Columns(time, unit, repairs, fields, None, None, quality if layout.quality else None, finder.absent)


def _time_columns(finder: _Finder, layout: Layout, sample: Sequence[Sequence[str]]) -> list[int]:
    """One, or a date's and a time of day's."""
    name = layout.time or "time"
    if "," in name and finder.optional(name) is None:
        return [finder.required(part.strip(), "--time") for part in name.split(",")]
    found, date = finder.required(name, "--time"), finder.optional("date")
    clocks = bool(sample) and found < len(sample[0]) and times.is_clock(sample[0][found])
    return [date, found] if clocks and date is not None else [found]


def _numeric(sample: Sequence[Sequence[str]], position: int) -> bool:
    filled = [row[position] for row in sample if position < len(row) and not numbers.is_missing(row[position])]
    return sum(map(numbers.looks_numeric, filled)) >= len(filled) / 2


class _Finder:
    def __init__(self, header: Sequence[str]) -> None:
        self._header, self.absent = header, dict[str, str]()

    def optional(self, name: str, flag: str | None = None) -> int | None:
        found = [i for i, column in enumerate(self._header) if column == name]
        found = found or [i for i, column in enumerate(self._header) if folded(column) == folded(name)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}; rename all but one")
        if flag and not found:
            self.absent[name] = f"no column is named {name!r}; name it with {flag} ({choices(name, self._header)})"
        return found[0] if found else None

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
