"""What the schedule needs to know of one unit. Spans are differences of moments: seconds, where times are stamps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from monitor.events import Order
from monitor.fleet.core import FleetCore
from monitor.fleet.reporter import Reporter, UnitForecast
from monitor.fleet.unit import Unit
from monitor.maintenance.situation import Prices
from monitor.planning.lives import quantiles_of
from monitor.predictions import Status
from monitor.support.compiled import Floats
from monitor.support.times import Time


class Candidate(NamedTuple):
    """`lives` are the quantiles of the life left, from `time` on."""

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


def candidates_of(fleet: FleetCore, name: str) -> list[Candidate]:
    """From a unit's present forecast: one for each of its parts; or none, if its model knows no life."""
    unit = fleet.current(name)
    return candidates_in(unit, fleet.forecast(unit))


def candidates_in(unit: Unit, forecast: UnitForecast) -> list[Candidate]:
    """The same from a forecast that has been made."""
    if unit.cohort.model.knows_no_life:
        return []
    parts = [(part, unit.reporter.members[part], one) for part, one in unit.reporter.parts(forecast).items()]
    return [_candidate(unit, *part) for part in parts] or [_candidate(unit, None, unit.reporter, forecast)]


def _candidate(unit: Unit, component: str | None, reporter: Reporter, forecast: UnitForecast) -> Candidate:
    prices, scale = reporter.prices(forecast), unit.rules.scale
    next_lives = None if prices.next_life is None else quantiles_of(prices.next_life, scale)
    prices = prices._replace(
        lead_time=scale * prices.lead_time,
        mean_life=scale * prices.mean_life,
        hazard_cost_rate=prices.hazard_cost_rate / scale,
        next_life=None,
        replacement_age=scale * prices.replacement_age,
    )
    facts = unit.journal.log.unit, unit.group, unit.cohort.model.name, forecast.time, forecast.outlook.status
    lives = quantiles_of(forecast.outlook.life, scale)
    return Candidate(*facts, lives, prices, list(forecast.orders.values()), next_lives, component)
