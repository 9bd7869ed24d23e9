"""The filters of the units that share one model."""

from __future__ import annotations

from array import array
from dataclasses import dataclass

import numpy as np

from monitor.events import Environment, Event, PastSwitching, Time
from monitor.fleet.reporter import Reporter
from monitor.forecast.forecaster import Forecaster
from monitor.model import Model
from monitor.model.arrays import to_arrays
from monitor.model.digest import learning_digest
from monitor.posterior import state
from monitor.posterior.encoding import Encoder
from monitor.posterior.update import ELAPSED, NO_TRACE, SLOT, apply_events

_MOST_QUEUED = 1 << 16
"""Numbers. The kernel is called on many events at once, because a call costs as much as a hundred updates."""


@dataclass(slots=True)
class Filter:
    """Where one unit's posterior is in its cohort's arrays, and the time of the last event that it was given."""

    slot: int
    time: Time
    unusable: int = 0
    """How many of the journal's events the model could not use, which can happen once the model has changed."""
    why_unusable: str = ""


class Cohort:
    """Events are queued, and `run_filters` applies them."""

    def __init__(self, model: Model) -> None:
        self.model, self.arrays, self.digest = model, to_arrays(model), learning_digest(model)
        self.encoder = Encoder(model)
        self.forecaster, self.reporter = Forecaster(model, self.arrays), Reporter(model, self.arrays)
        self._units = state.allocate(self.arrays, 0)
        self._free_slots: list[int] = []
        self._queue = array("d")

    def new_filter(self, time: Time) -> Filter:
        """The filter of a new unit, whose life starts at `time`."""
        if not self._free_slots:
            size = len(self._units.lives)
            larger = size + max(size // 8, 16)
            self._units = state.enlarged(self._units, larger)
            self._free_slots = list(range(larger - 1, size - 1, -1))
        slot = self._free_slots.pop()
        self._queue.fromlist(self.encoder.creation(slot))
        return Filter(slot, time)

    def release(self, unit: Filter) -> None:
        """Free a filter's slot."""
        self._free_slots.append(unit.slot)

    def queue(self, unit: Filter, event: Event, row: list[float]) -> None:
        """Give a filter its next event, with the row that the encoder made of it."""
        time, previous = event.time, unit.time
        row[SLOT] = unit.slot
        row[ELAPSED] = time - previous if time.__class__ is float else self.encoder.elapsed(previous, time)  # type: ignore
        unit.time = time
        self._queue.fromlist(row)
        if event.__class__ is Environment and event.past:
            self._add_past_switching(unit, event.past)
        elif len(self._queue) >= _MOST_QUEUED:
            self.run_filters()

    def run_filters(self) -> state.Units:
        """Apply the queued events, and return the posteriors."""
        if self._queue:
            rows = np.frombuffer(self._queue).reshape(-1, self.encoder.width)
            apply_events(self.arrays, self._units, rows, NO_TRACE, False)
            self._queue = array("d")
        return self._units

    def _add_past_switching(self, unit: Filter, past: PastSwitching) -> None:
        units, index = self.run_filters(), list(self.model.states).index
        for name, time in past.holding_times.items():
            units.holding_times[unit.slot, index(name)] += time
        for left, counts in past.transitions.items():
            for entered in counts.keys() - {left}:
                units.transitions[unit.slot, index(left), index(entered)] += counts[entered]
