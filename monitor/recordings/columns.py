"""Finding which column of a table holds what."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from monitor.errors import InputError, choices
from monitor.model import Model
from monitor.recordings import cells
from monitor.recordings.layout import Layout


@dataclass(frozen=True)
class Columns:
    """Positions in a row. Signals and covariates go by the names that events give them."""

    unit: int
    time: int
    state: int | None
    repairs: int | None
    signals: dict[str, int]
    covariates: dict[str, int]


def folded(name: str) -> str:
    """A column's name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def time_column(layout: Layout, models: Sequence[Model]) -> str:
    """The name of the time column, which every table has, and so marks its header."""
    return _named("time", layout, models) or "time"


def find_columns(
    header: Sequence[str], sample: Sequence[Sequence[str]], layout: Layout, models: Sequence[Model]
) -> Columns:
    """Match a header to the flags and the models. With neither, the sample's numeric columns are the signals."""
    finder = _Finder(header)
    unit = finder.required(_named("unit", layout, models) or "unit", "--unit")
    time = finder.required(time_column(layout, models), "--time")
    state = finder.required(layout.state, "--state") if layout.state else None
    if state is None and (not models or any(model.states for model in models)):
        state = finder.optional(_named("state", layout, models) or "state")
    repairs = finder.required(layout.repairs, "--repairs") if layout.repairs else None
    if repairs is None and (stored := _named("repairs", layout, models)):
        repairs = finder.required(stored, "--repairs")

    known_covariates = [name for model in models for name in (*model.covariate_names, *model.condition_names)]
    covariates = finder.several((*layout.covariates, *layout.conditions), known_covariates, "--covariates")
    known_signals = [name for model in models for name in model.channels]
    signals = finder.several(layout.signals, known_signals, "--signals")
    if not models and not layout.signals:
        taken = {unit, time, state, repairs, *covariates.values()}
        signals = {name: i for i, name in enumerate(header) if name and i not in taken and _numeric(sample, i)}
    if not signals and not covariates and state is None and repairs is None:
        wanted = f"a signal of the model ({', '.join(known_signals)})" if models else "numbers"
        raise InputError(f"no column holds {wanted}; the columns are {', '.join(header)}")
    return Columns(unit, time, state, repairs, signals, covariates)


def _named(role: str, layout: Layout, models: Sequence[Model]) -> str | None:
    names = (getattr(source, role) for source in (layout, *(model.table for model in models)))
    return next(filter(None, names), None)


def _numeric(sample: Sequence[Sequence[str]], position: int) -> bool:
    filled = [row[position] for row in sample if position < len(row) and not cells.is_missing(row[position])]
    return sum(cell.lstrip("+-.")[:1].isdigit() and ":" not in cell for cell in filled) > len(filled) / 2


class _Finder:
    def __init__(self, header: Sequence[str]) -> None:
        self._header = header

    def optional(self, name: str) -> int | None:
        found = [i for i, column in enumerate(self._header) if column == name]
        found = found or [i for i, column in enumerate(self._header) if folded(column) == folded(name)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}; rename all but one")
        return found[0] if found else None

    def required(self, name: str, flag: str) -> int:
        position = self.optional(name)
        if position is None:
            raise InputError(f"no column is named {name!r}; name it with {flag} ({choices(name, self._header)})")
        return position

    def several(self, stated: Sequence[str], known: Iterable[str], flag: str) -> dict[str, int]:
        """The stated columns, under the models' spelling of their names; else the known ones that are there."""
        spelling = {folded(name): name for name in known}
        if stated:
            return {spelling.get(folded(name), name): self.required(name, flag) for name in stated}
        found = {name: self.optional(name) for name in known}
        return {name: position for name, position in found.items() if position is not None}
