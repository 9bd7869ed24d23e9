"""This module holds what the user tells the unaided fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from monitor.model.files import Document
from monitor.recordings.reading_table import ReadingTable
from monitor.recordings.tables.life_table import LifeTable

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Request:
    """A request holds the flags of a fit.

    `typical_life` and `pf_interval` serve only where the history shows too little wear.
    """

    name: str = "fitted"
    time_unit: str = "time units"
    signals: Sequence[str] = ()
    conditions: Sequence[str] = ()
    thresholds: Mapping[str, float] = field(default_factory=dict)
    typical_life: float | None = None
    pf_interval: float | None = None
    false_calls: float | None = None
    """The user allows this many false calls in a machine-year. Stating it makes the fit learn a normal behaviour."""
    attributes: Sequence[str] = ()
    """The data has to have these attributes. Every attribute that it has is tried."""
    part_of: Mapping[str, str] = field(default_factory=dict)
    """This maps a sensor to the part that it is stated to belong to."""
    are_points: bool = False
    """This says whether the signals that have a threshold are like measuring points."""
    index_name: str = "health"
    all_lives: LifeTable | None = None
    """The history may be a sample of this large table of lives. The chosen hazard is then fitted to the whole table."""
    checks_forward: bool = True
    """A refit makes its own forward check, so the fits within it need none."""
    progress: Progress = lambda doing: None

    @property
    def heading(self) -> Document:
        """Return the keys with which every model file begins."""
        return {"format": 1, "name": self.name, "time_unit": self.time_unit}

    def sensors_in(self, table: ReadingTable) -> list[str]:
        """Return the signals that were asked for, or else all of a table's sensors. Conditions are left out."""
        return [name for name in self.signals or table.sensors if name not in self.conditions]
