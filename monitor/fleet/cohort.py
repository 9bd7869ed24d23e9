"""The units that share one model."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from monitor.events import Event
from monitor.fleet.reporter import Reporter
from monitor.forecast.forecaster import Forecaster
from monitor.model import Model
from monitor.model.arrays import to_arrays
from monitor.model.digest import learning_digest
from monitor.posterior import state
from monitor.posterior.encoding import Encoder
from monitor.posterior.update import NO_TRACE, apply_events

_MOST_PENDING = 1 << 16


@dataclass(slots=True)
class Member:
    """Where a unit's posterior is kept, and how far its events have come."""

    cohort: Cohort
    slot: int
    time: float | datetime
    sequence: int = 0


class Cohort:
    """Holds its units' posteriors in arrays. Events wait, encoded, until a posterior is needed."""

    def __init__(self, model: Model) -> None:
        self.model, self.arrays = model, to_arrays(model)
        self.digest = learning_digest(model)
        self.encoder = Encoder(model)
        self.forecaster, self.reporter = Forecaster(model, self.arrays), Reporter(model, self.arrays)
        self._units = state.allocate(self.arrays, 0)
        self._free_slots: list[int] = []
        self._pending: list[float] = []

    @property
    def units(self) -> state.Units:
        """The posteriors, with every accepted event applied."""
        self._flush()
        return self._units

    def admit(self, time: float | datetime) -> Member:
        """A new unit, whose life starts at `time`."""
        if not self._free_slots:
            size = len(self._units.lives)
            larger = size + max(size // 4, 16)
            self._units = state.enlarged(self.arrays, self._units, larger)
            self._free_slots = list(range(larger - 1, size - 1, -1))
        slot = self._free_slots.pop()
        self._pending += self.encoder.creation(slot)
        return Member(self, slot, time)

    def release(self, member: Member) -> None:
        """Forget a unit."""
        self._free_slots.append(member.slot)

    def accept(self, member: Member, event: Event) -> None:
        """Take a unit's next event, or raise `EventError` and change nothing."""
        self._pending += self.encoder.encode(event, member.slot, member.time)
        member.time = event.time
        member.sequence += 1
        if len(self._pending) >= _MOST_PENDING:
            self._flush()

    def _flush(self) -> None:
        if self._pending:
            events = np.array(self._pending, dtype=np.float64).reshape(-1, self.encoder.width)
            apply_events(self.arrays, self._units, events, NO_TRACE, False)
            self._pending.clear()
