"""What a user says about a table's columns."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """The table flags. What they leave open is found from the models and the columns' names."""

    unit: str | None = None
    time: str | None = None
    signals: tuple[str, ...] = ()
    state: str | None = None
    covariates: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    repairs: str | None = None
    run_to_failure: bool = False
    encoding: str | None = None

    def remembered(self) -> dict[str, str]:
        """The flags that `fit` stores in the model's [table]. Signals and covariates are known by their names."""
        return {key: value for key in ("unit", "time", "state", "repairs") if (value := getattr(self, key))}
