"""What a user says about a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from monitor.model import Model
from monitor.model.schema import Table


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

    def remembered(self) -> dict[str, Any]:
        """The flags that `fit` stores in the model's [table]. Signals and covariates are known by their names."""
        return {key: value for key in Table.model_fields if (value := getattr(self, key))}

    def completed_by(self, models: Sequence[Model]) -> Layout:
        """With what the models remember, wherever no flag was given."""
        stored = {key: value for model in reversed(models) for key, value in model.table if value}
        return replace(self, **(stored | self.remembered()))
