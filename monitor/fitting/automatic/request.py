"""What the user tells the unaided fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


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
