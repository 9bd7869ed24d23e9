"""What the schedule needs to know of one unit. Spans are differences of moments: seconds, where times are stamps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats
from monitor.events import Order, Time, moment_of
from monitor.fleet.core import FleetCore
from monitor.maintenance.situation import Prices
from monitor.predictions import Status

CHANCES = np.concatenate([[0], 1 / (1 + np.exp(np.linspace(8, -8, 81)))])
"""At which a life's quantiles are kept. They crowd toward the tails, since a small risk can decide."""
_CERTAIN = 0.999


class Candidate(NamedTuple):
    """`lives` are the quantiles at CHANCES, from `time` on. Those past the horizon stand at the horizon."""

    unit: str
    group: str | None
    model: str
    time: Time
    status: Status
    lives: Floats
    prices: Prices
    """With their spans in moments."""
    order: Order | None

    @classmethod
    def of(cls, fleet: FleetCore, name: str) -> Candidate:
        """From a unit's present forecast."""
        unit = fleet.current(name)
        forecast, scale = unit.forecast(), unit.rules.scale
        life, prices = forecast.outlook.life, unit.reporter.prices(forecast)
        lives = np.interp(CHANCES, life.probabilities, life.times, left=0)
        lives[0] = lives[1]
        prices = prices._replace(lead_time=scale * prices.lead_time, mean_life=scale * prices.mean_life)
        status, group = forecast.outlook.status, unit.group
        return cls(name, group, unit.cohort.model.name, forecast.time, status, scale * lives, prices, forecast.order)

    def lives_from(self, now: float) -> Floats:
        """The quantiles of the life left at a later moment, given that no failure has been reported by then."""
        passed = now - moment_of(self.time)
        if passed <= 0:
            return self.lives
        failed = np.interp(passed, self.lives, CHANCES, left=0)
        if failed > _CERTAIN:
            return np.zeros(len(CHANCES))
        return np.maximum(np.interp(failed + (1 - failed) * CHANCES, CHANCES, self.lives) - passed, 0)
