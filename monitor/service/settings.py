"""This module holds the settings that all the engines of a service share."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from monitor.fleet.core import FleetCore
from monitor.fleet.present import Present
from monitor.model import Model
from monitor.model.assets import Register, with_own_models
from monitor.planning.windows import Window
from monitor.service.earlier_events import EarlierEvents
from monitor.support.times import Time


@dataclass(frozen=True)
class Settings:
    """The settings hold a service's models, limits and time."""

    models: Sequence[Model]
    most_units: int = 1_000_000
    journal_lives: float = math.inf
    history: EarlierEvents = field(default_factory=EarlierEvents)
    accept_gap: bool = False
    register: Register = field(default_factory=dict)
    windows: Sequence[Window] = ()
    as_of: Time | None = None
    """This fixes the present, for looking at old data."""
    clock: Callable[[], float] = time.time
    """The clock gives the seconds since 1970. The demo has a clock of its own."""
    counted_present: Present = field(default_factory=Present)
    """This is the present for the units whose times are plain numbers, which no clock can tell."""

    @property
    def all_models(self) -> list[Model]:
        """Return the models, including those that only the register names."""
        return with_own_models(self.models, self.register)

    def known_present(self, has_timestamps: bool) -> Time | None:
        """Return the present for one kind of time, or None if only the units' events can show it."""
        if self.as_of is not None and isinstance(self.as_of, datetime) == has_timestamps:
            return self.as_of
        return datetime.fromtimestamp(int(self.clock()), UTC) if has_timestamps else None

    def present(self, has_timestamps: bool) -> Time | None:
        """Return the present for one kind of time. For plain numbers, it may be None until a unit's events show it."""
        known = self.known_present(has_timestamps)
        return self.counted_present.time if known is None else known

    def scratch_fleet(self) -> FleetCore:
        """Return an empty fleet that stores nothing lasting."""
        return FleetCore(self.models, register=self.register)
