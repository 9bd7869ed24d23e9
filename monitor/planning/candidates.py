"""What the schedule needs to know of one unit. Spans are differences of moments: seconds, where times are stamps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats
from monitor.distribution import LifeDistribution
from monitor.events import Order, Time, moment_of
from monitor.fleet.core import FleetCore
from monitor.fleet.reporter import Reporter, UnitForecast
from monitor.fleet.unit import Unit
from monitor.maintenance.situation import Prices
from monitor.predictions import Status

CHANCES = np.concatenate([[0], 1 / (1 + np.exp([14, 12, 10, 9, *np.linspace(8, -8, 81)]))])
"""At which a life's quantiles are kept. They crowd toward the tails, since a small risk can decide."""
NEVER = 1e15
"""A span that stands for outliving the forecast."""
_CERTAIN = 0.999


class Candidate(NamedTuple):
    """`lives` are the quantiles at CHANCES, from `time` on. Those past the forecast's end stand at NEVER."""

    unit: str
    group: str | None
    model: str
    time: Time
    status: Status
    lives: Floats
    prices: Prices
    """With their spans in moments."""
    orders: Sequence[Order] | None
    """Those that are open."""
    next_lives: Floats | None = None
    """With a hazard, the same quantiles for the unit that would replace it."""
    component: str | None = None

    def lives_from(self, now: float) -> Floats:
        """The quantiles of the life left at a later moment, given that no failure has been reported by then."""
        passed = now - moment_of(self.time)
        if passed <= 0:
            return self.lives
        failed = np.interp(passed, self.lives, CHANCES, left=0)
        if failed > _CERTAIN:
            return np.zeros(len(CHANCES))
        return np.maximum(np.interp(failed + (1 - failed) * CHANCES, CHANCES, self.lives) - passed, 0)


def _quantiles(life: LifeDistribution, scale: float) -> Floats:
    lives = scale * np.interp(CHANCES, life.probabilities, life.times, left=0)
    lives[0] = lives[1]
    # The first that the table does not reach stands at its end, so that the chance of failing by then is kept.
    lives[CHANCES.searchsorted(life.probabilities[-1], "right") + 1 :] = NEVER
    return lives


def candidates_of(fleet: FleetCore, name: str) -> list[Candidate]:
    """From a unit's present forecast: one for each of its parts; or none, if its model knows no life."""
    unit = fleet.current(name)
    if unit.cohort.model.knows_no_life:
        return []
    forecast = fleet.forecast(unit)
    parts = [(part, unit.reporter.members[part], one) for part, one in unit.reporter.parts(forecast).items()]
    return [_candidate(unit, *part) for part in parts] or [_candidate(unit, None, unit.reporter, forecast)]


def _candidate(unit: Unit, component: str | None, reporter: Reporter, forecast: UnitForecast) -> Candidate:
    prices, scale = reporter.prices(forecast), unit.rules.scale
    next_lives = None if prices.next_life is None else _quantiles(prices.next_life, scale)
    prices = prices._replace(
        lead_time=scale * prices.lead_time,
        mean_life=scale * prices.mean_life,
        hazard_cost_rate=prices.hazard_cost_rate / scale,
        next_life=None,
        replacement_age=scale * prices.replacement_age,
    )
    facts = unit.journal.log.unit, unit.group, unit.cohort.model.name, forecast.time, forecast.outlook.status
    lives = _quantiles(forecast.outlook.life, scale)
    return Candidate(*facts, lives, prices, list(forecast.orders.values()), next_lives, component)
