"""A query says which unit a forecast is about, and under which conditions.

A unit's *slot* is its index in the arrays of posteriors. A forecast is a *table* of times, with the chance of having
failed by each.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.model import Model
from monitor.model.arrays import ModelArrays
from monitor.posterior.components import mixture_in_mode, posterior_of
from monitor.posterior.estimates import estimates
from monitor.posterior.mixture import Mixture
from monitor.posterior.state import LifeFacts, Units
from monitor.risks.wear.future import Change, Future, random_future, scheduled_future
from monitor.support.compiled import Floats, Integers, kernel


class Setting(NamedTuple):
    """A setting holds the inputs that all the forecasts of one model share."""

    model: Model
    arrays: ModelArrays
    marks: Floats
    """A table has to be exact at these times, which are in rising order. The table stops at the last of them."""


class Query:
    """A query is a question about the unit in a slot, under a known schedule or else a random environment.

    A query is valid until its slot changes. The posterior and the future are worked out when they are first needed,
    since the quickest method needs neither of them in Python.
    """

    __slots__ = ("_future", "_posterior", "facts", "schedule", "setting", "slot", "stresses", "units")

    def __init__(
        self, setting: Setting, units: Units, slot: int, facts: LifeFacts, schedule: Sequence[Change] | None
    ) -> None:
        self.setting = setting
        self.units = units
        self.slot = slot
        self.facts = facts
        self.schedule = schedule
        self.stresses = units.stresses[slot]
        self._posterior: Mixture | None = None
        self._future: Future | None = None

    def under(self, setting: Setting, schedule: Sequence[Change] | None) -> Query:
        """Return a query about the same unit, under another setting or schedule."""
        return Query(setting, self.units, self.slot, self.facts, schedule)

    @property
    def posterior(self) -> Mixture:
        """Return the posterior of the unit's signals."""
        if self._posterior is None:
            self._posterior = posterior_of(self.setting.model, self.setting.arrays, self.units, self.slot)
        return self._posterior

    @property
    def other_mode(self) -> int:
        """Return the signal of the failure mode that the unit is probably not in."""
        return 1 - int(self.posterior.failing[self.posterior.weights.argmax()])

    @property
    def future(self) -> Future:
        """Return the conditions that the unit may meet."""
        if self._future is None:
            unit = self.setting.arrays, self.units, self.slot, self.stresses
            if self.schedule is None:
                self._future = random_future(*unit, averaging=self.setting.model.forecast.method != "path-average")
            else:
                self._future = scheduled_future(*unit, self.schedule)
        return self._future


def estimates_of(queries: Sequence[Query]) -> Floats:
    """Return the estimates of units that share their arrays, as [unit, signal, LEVEL to DIFFUSION, MEAN or SD]."""
    model, arrays, _ = queries[0].setting
    units = queries[0].units
    if model.modes:
        return np.array([estimates(arrays, units, query.slot, query.posterior) for query in queries])
    found = np.empty((len(queries), len(model.signals), 3, 2))
    _estimate_all(arrays, units, np.array([query.slot for query in queries]), found)
    return found


@kernel
def _estimate_all(model: ModelArrays, units: Units, slots: Integers, found: Floats) -> None:
    for unit, slot in enumerate(slots):
        posterior = mixture_in_mode(model, units, slot, np.int64(0))  # type: ignore[arg-type]
        store_estimates(model, units, slot, posterior, found[unit])


@kernel
def store_estimates(model: ModelArrays, units: Units, slot: int, posterior: Mixture, target: Floats) -> None:
    """Copy a unit's estimates into an array. An assignment of the whole array would take far longer to compile."""
    cells = target.ravel()
    for position, value in enumerate(estimates(model, units, slot, posterior).ravel()):
        cells[position] = value
