"""The units that share one model."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from monitor.events import Event
from monitor.fleet.reporter import Reporter
from monitor.forecast.forecaster import Forecaster
from monitor.model import Model, defaults
from monitor.model.arrays import to_arrays
from monitor.model.digest import learning_digest
from monitor.posterior import state
from monitor.posterior.encoding import Encoder
from monitor.posterior.update import DETAIL, ELAPSED, NO_TRACE, apply_events

_MOST_PENDING = 1 << 19
"""Bytes."""
_MOST_AT_ONE_TIME = 64
_WORD = 8


@dataclass(slots=True)
class Posterior:
    """Where a unit's posterior is kept, and how far its events have come."""

    cohort: Cohort
    slot: int
    time: float | datetime
    widest_gap: float = 0.0
    latest: bytes = b""
    """The rows of the events at `time`, by which a duplicate is known."""


class Cohort:
    """Holds its units' posteriors in arrays. Events wait, encoded, until a posterior is needed."""

    def __init__(self, model: Model) -> None:
        self.model, self.arrays, self.digest = model, to_arrays(model), learning_digest(model)
        self.encoder, self.lateness, self.typical_life = Encoder(model), model.lateness, defaults.typical_life(model)
        self.forecaster, self.reporter = Forecaster(model, self.arrays), Reporter(model, self.arrays)
        self._units = state.allocate(self.arrays, 0)
        self._free_slots: list[int] = []
        self._pending, self._pack = bytearray(), struct.Struct(f"{self.encoder.width}d").pack

    @property
    def units(self) -> state.Units:
        """The posteriors, with every accepted event applied."""
        self._flush()
        return self._units

    def admit(self, time: float | datetime) -> Posterior:
        """A new unit, whose life starts at `time`."""
        if not self._free_slots:
            size = len(self._units.lives)
            larger = size + max(size // 8, 16)
            self._units = state.enlarged(self._units, larger)
            self._free_slots = list(range(larger - 1, size - 1, -1))
        slot = self._free_slots.pop()
        self._pending += self._pack(*self.encoder.creation(slot))
        return Posterior(self, slot, time)

    def copy(self, posterior: Posterior) -> Posterior:
        """The same posterior in another slot."""
        slot = self.admit(posterior.time).slot
        state.copy_unit(self.units, posterior.slot, slot)
        return Posterior(self, slot, posterior.time, posterior.widest_gap, posterior.latest)

    def release(self, posterior: Posterior) -> None:
        """Free a slot."""
        self._free_slots.append(posterior.slot)

    def repeats(self, posterior: Posterior, row: list[float]) -> bool:
        """Whether an encoded event is one that was already taken. Neither the slot nor the time elapsed counts."""
        if row[ELAPSED]:
            return False
        new, seen = self._pack(*row), posterior.latest
        kind, rest = new[:_WORD], new[_WORD * DETAIL :]
        starts = range(0, len(seen), len(new))
        return any(seen.startswith(kind, at) and seen.startswith(rest, at + _WORD * DETAIL) for at in starts)

    def apply(self, posterior: Posterior, event: Event) -> None:
        """Take a unit's next event, or raise `EventError` and change nothing."""
        self.take(posterior, self.encoder.encode(event, posterior.slot, posterior.time), event.time)

    def take(self, posterior: Posterior, row: list[float], time: float | datetime) -> None:
        """Take an event that has been encoded."""
        posterior.time, elapsed, packed = time, row[ELAPSED], self._pack(*row)
        self._pending += packed
        posterior.latest = packed if elapsed else posterior.latest[-_MOST_AT_ONE_TIME * len(packed) :] + packed
        if elapsed > posterior.widest_gap:
            posterior.widest_gap = elapsed
        if len(self._pending) >= _MOST_PENDING:
            self._flush()

    def _flush(self) -> None:
        if self._pending:
            events = np.frombuffer(self._pending).reshape(-1, self.encoder.width)
            apply_events(self.arrays, self._units, events, NO_TRACE, False)
            self._pending = bytearray()
