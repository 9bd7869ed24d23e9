"""What a user says about a table."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from monitor.model import Model
from monitor.model.schema import TableFlags


@dataclass(frozen=True)
class Layout:
    """The table flags. What they leave open is found from the models and from the table itself."""

    unit: str | None = None
    time: str | None = None
    signals: Sequence[str] = ()
    state: str | None = None
    covariates: Sequence[str] = ()
    conditions: Sequence[str] = ()
    repairs: str | None = None
    run_to_failure: bool = False
    tag: str | None = None
    value: str | None = None
    quality: str | None = None
    good_quality: str | None = None
    tag_pattern: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: str | None = None
    sort: bool = False
    running: str | None = None
    unit_name: str | None = None
    time_unit: str | None = None
    """Where there is no model yet."""

    def remembered(self) -> dict[str, Any]:
        """The flags that `fit` stores in the model's [table]. Signals and covariates are known by their names."""
        return {key: value for key in TableFlags.model_fields if (value := getattr(self, key))}

    def with_commas_in(self, names: Collection[str]) -> Layout:
        """With the pieces of any of these names, which a list was cut into at their commas, joined again."""
        with_commas = {_squeezed(name): name for name in names if "," in name}
        lists: dict[str, Any] = {
            key: _rejoined(getattr(self, key), with_commas) for key in ("signals", "covariates", "conditions")
        }
        return replace(self, **lists)

    def completed_by(self, models: Sequence[Model]) -> Layout:
        """With what the models remember, wherever no flag was given."""
        stored = {key: value for model in reversed(models) for key, value in model.table if value}
        return replace(self, **(stored | self.remembered()))


def _squeezed(name: str) -> str:
    return "".join(name.casefold().split())


def _rejoined(entries: Sequence[str], with_commas: dict[str, str]) -> tuple[str, ...]:
    for count in range(min(len(entries), 8), 1, -1):
        name, equals, column = ",".join(entries[:count]).rpartition("=")
        if "," not in name and _squeezed(column) in with_commas:
            return name + equals + with_commas[_squeezed(column)], *_rejoined(entries[count:], with_commas)
    return (entries[0], *_rejoined(entries[1:], with_commas)) if entries and with_commas else tuple(entries)
