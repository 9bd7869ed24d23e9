"""This module describes how a simulated plant is run and observed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Scheme = Literal["both", "before", "after", "neither"]
"""A scheme says which readings surround a repair. These are Leroy's observation schemes 1 to 4."""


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
    """The way in which a plant runs a unit, and what the plant logs."""

    stops: Literal["none", "weekends", "random"] = "none"
    """Random stops take about a quarter of the time."""
    logs_stops: bool = True
    lives: int = 1
    logs_installs: bool = True
    joins_worn: bool = False
    """The record begins part of the way through the first life."""
    sensor_changes: float = 0.0
    """This is the chance that a sensor is changed during a life."""
    logs_sensor_changes: bool = True
    tag_delay: float = 0.0
    """A reading's values are stamped apart by up to this much time."""


@dataclass(frozen=True)
class Scenario:
    """The settings of one simulation. Its times are ages, in the model's time unit."""

    every: float
    """This is the time between readings."""
    until: float
    """A unit that has not failed by this age is left running."""
    reading_times: Sequence[float] | None = None
    """If these times are given, they replace the regular readings."""
    repair_every: float = math.inf
    scheme: Scheme = "both"
    covariates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The covariates that no state sets are drawn anew from these ranges every `covariates_every`."""
    covariates_every: float = math.inf
    steady_after: float = math.inf
    """After this age there are no repairs, covariate changes or readings, just as a forecast assumes."""
    construction: Literal["filter", "wang"] = "filter"
    substeps: int = 4
    """The simulation takes this many steps between readings, to place the failure."""
    readings_at_once: float = 64
    """The simulation runs up to this many readings ahead of the events that it has given out."""
    faults: Faults = Faults()
    attributes: Mapping[str, Mapping[str, str | float]] = field(default_factory=dict)
    """These are the known attributes of each unit. The other attributes are drawn."""
    operation: Operation = Operation()
