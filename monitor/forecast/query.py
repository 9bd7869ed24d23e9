"""What a forecast is asked about."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from monitor.forecast.future import Change, Future, random_future, scheduled_future
from monitor.model import Model
from monitor.model.arrays import ModelArrays
from monitor.posterior.components import posterior_of
from monitor.posterior.estimates import estimates
from monitor.posterior.mixture import Mixture
from monitor.posterior.state import LifeFacts, Units
from monitor.support.compiled import Floats
from monitor.support.distribution import LifeDistribution


class Setting(NamedTuple):
    """What all the forecasts of one model share."""

    model: Model
    arrays: ModelArrays
    marks: Floats
    """The times at which a table has to be exact, in rising order. It stops at the last."""


class Query:
    """The unit in a slot, under a known schedule or else a random environment. It holds until that slot changes.

    Its posterior and its future are worked out when first needed, since the quickest method needs neither in Python.
    """

    __slots__ = (
        "_future",
        "_posterior",
        "_setting",
        "facts",
        "known_estimates",
        "life",
        "schedule",
        "slot",
        "stresses",
        "units",
    )

    def __init__(
        self, setting: Setting, units: Units, slot: int, stresses: Floats, schedule: Sequence[Change] | None
    ) -> None:
        self._setting, self.units, self.slot, self.stresses, self.schedule = setting, units, slot, stresses, schedule
        self.facts = LifeFacts.of(units.lives[slot])
        self._posterior: Mixture | None = None
        self._future: Future | None = None
        self.known_estimates: Floats | None = None
        """A method that comes by the `estimates` on its way leaves them here."""
        self.life: LifeDistribution | None = None
        """By wear alone, once a method has served it."""

    @property
    def posterior(self) -> Mixture:
        """Of its signals."""
        if self._posterior is None:
            self._posterior = posterior_of(self._setting.model, self._setting.arrays, self.units, self.slot)
        return self._posterior

    @property
    def estimates(self) -> Floats:
        """[signal, LEVEL or RATE or DIFFUSION, MEAN or SD]"""
        if self.known_estimates is None:
            self.known_estimates = estimates(self._setting.arrays, self.units, self.slot, self.posterior)
        return self.known_estimates

    @property
    def future(self) -> Future:
        """The conditions that it may meet."""
        if self._future is None:
            unit = self._setting.arrays, self.units, self.slot, self.stresses
            if self.schedule is None:
                self._future = random_future(*unit, averaging=self._setting.model.forecast.method != "path-average")
            else:
                self._future = scheduled_future(*unit, self.schedule)
        return self._future
