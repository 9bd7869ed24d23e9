"""What the user tells the unaided fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from monitor.recordings.life_table import LifeTable


@dataclass(frozen=True)
class Request:
    """`typical_life` and `pf_interval` serve only where the history shows too little wear to learn them."""

    name: str = "fitted"
    time_unit: str | None = None
    time_label: str = "time units"
    """The time unit for plain numbers, unless one is given."""
    signals: Sequence[str] = ()
    conditions: Sequence[str] = ()
    thresholds: Mapping[str, float] = field(default_factory=dict)
    typical_life: float | None = None
    pf_interval: float | None = None
    false_calls: float | None = None
    """In a machine-year. If it is given, the model has a normal behaviour even where no condition moves a sensor."""
    attributes: Sequence[str] = ()
    """Those that the data has to have. Every one that it has is tried."""
    part_of: Mapping[str, str] = field(default_factory=dict)
    """By sensor, the part that it is stated to belong to."""
    are_points: bool = False
    """Whether the signals that have a threshold are like measuring points."""
    index_name: str = "health"
    all_lives: LifeTable | None = None
    """A large table of lives, of which the history is a sample. The chosen hazard is fitted to all of it."""
