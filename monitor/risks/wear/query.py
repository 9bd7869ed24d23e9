"""A query says which unit a forecast is about, and under which conditions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from monitor.model import Model
from monitor.model.arrays import ModelArrays
from monitor.posterior.components import posterior_of
from monitor.posterior.estimates import estimates
from monitor.posterior.mixture import Mixture
from monitor.posterior.state import LifeFacts, Units
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.future import Change, Future, random_future, scheduled_future
from monitor.support.compiled import Floats


class Setting(NamedTuple):
    """The inputs that all the forecasts of one model share."""

    model: Model
    arrays: ModelArrays
    marks: Floats
    """A table has to be exact at these times, which are in rising order. The table stops at the last of them."""


class Query:
    """A question about the unit in a slot, under a known schedule or else a random environment.

    A query is valid until its slot changes. The posterior and the future are worked out when they are first needed,
    since the quickest method needs neither of them in Python.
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
        self._setting = setting
        self.units = units
        self.slot = slot
        self.stresses = stresses
        self.schedule = schedule
        self.facts = LifeFacts.of(units.lives[slot])
        self._posterior: Mixture | None = None
        self._future: Future | None = None
        self.known_estimates: Floats | None = None
        """A method that works out the `estimates` along the way leaves them here."""
        self.life: LifeDistribution | None = None
        """This is the life left by wear alone, once a method has served the query."""

    @property
    def posterior(self) -> Mixture:
        """Return the posterior of the unit's signals."""
        if self._posterior is None:
            self._posterior = posterior_of(self._setting.model, self._setting.arrays, self.units, self.slot)
        return self._posterior

    @property
    def estimates(self) -> Floats:
        """Return the unit's estimates as [signal, LEVEL or RATE or DIFFUSION, MEAN or SD]."""
        if self.known_estimates is None:
            self.known_estimates = estimates(self._setting.arrays, self.units, self.slot, self.posterior)
        return self.known_estimates

    @property
    def future(self) -> Future:
        """Return the conditions that the unit may meet."""
        if self._future is None:
            unit = self._setting.arrays, self.units, self.slot, self.stresses
            if self.schedule is None:
                self._future = random_future(*unit, averaging=self._setting.model.forecast.method != "path-average")
            else:
                self._future = scheduled_future(*unit, self.schedule)
        return self._future
