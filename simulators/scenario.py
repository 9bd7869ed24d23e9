"""How a simulated plant is run and observed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Scheme = Literal["both", "before", "after", "neither"]
"""Which readings surround a repair: Leroy's observation schemes 1 to 4."""


@dataclass(frozen=True)
class Faults:
    """The chance of each fault, for each reading."""

    gaps: float = 0.0
    """A value is left out."""
    spikes: float = 0.0
    """A value is off by a quarter to all of the distance from new to failed."""
    duplicates: float = 0.0
    late: float = 0.0
    """The reading comes after up to five later events."""
    codes: float = 0.0
    """A value is a fault code, such as −9999."""


@dataclass(frozen=True)
class Operation:
    """How a plant runs a unit, and which of that it logs."""

    stops: Literal["none", "weekends", "random"] = "none"
    """Random ones take about a quarter of the time."""
    logs_stops: bool = True
    lives: int = 1
    logs_installs: bool = True
    joins_worn: bool = False
    """The record begins part of the way through the first life."""
    sensor_changes: float = 0.0
    """The chance that a life has one."""
    logs_sensor_changes: bool = True
    tag_delay: float = 0.0
    """A reading's values are stamped apart by up to this."""


@dataclass(frozen=True)
class Scenario:
    """Times are ages, in the model's time unit."""

    every: float
    """Between readings."""
    until: float
    """A unit that has not failed by then is left running."""
    reading_times: Sequence[float] | None = None
    """In place of regular readings."""
    repair_every: float = math.inf
    scheme: Scheme = "both"
    covariates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The ranges of the covariates that no state sets, drawn anew every `covariates_every`."""
    covariates_every: float = math.inf
    steady_after: float = math.inf
    """From then on there are no repairs, covariate changes or readings: the future that a forecast assumes."""
    construction: Literal["filter", "wang"] = "filter"
    substeps: int = 4
    """Between readings, to place the failure."""
    readings_at_once: float = 64
    """How far the simulation runs ahead of the events that it has given out."""
    faults: Faults = Faults()
    attributes: Mapping[str, Mapping[str, str | float]] = field(default_factory=dict)
    """The attributes that are known, by unit. The others are drawn."""
    operation: Operation = Operation()
