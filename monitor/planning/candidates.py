"""A candidate holds what the schedule needs to know about one unit, or about one part of a machine.

Its spans are differences of moments. They are in seconds if the events have timestamps, and otherwise in time units.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from monitor.advice.situation import Prices
from monitor.events import Order
from monitor.fleet.core import FleetCore
from monitor.fleet.reporter import Reporter, UnitForecast
from monitor.fleet.unit import Unit
from monitor.planning.lives import quantiles_of
from monitor.predictions import Status
from monitor.support.compiled import Floats
from monitor.support.times import Time


class Candidate(NamedTuple):
    """A unit or part that may need work. `lives` holds the quantiles of its remaining life, counted from `time`."""

    unit: str
    group: str | None
    model: str
    time: Time
    status: Status
    lives: Floats
    prices: Prices
    """The costs and spans that the schedule weighs. The spans are converted to moments."""
    orders: Sequence[Order] | None
    """The orders that are still open."""
    next_lives: Floats | None = None
    """The quantiles of a replacement unit's life. Only a model with a hazard gives them."""
    component: str | None = None


def candidates_of(fleet: FleetCore, name: str) -> list[Candidate]:
    """Forecast the named unit, and return a candidate for each of its parts."""
    unit = fleet.current(name)
    return candidates_in(unit, fleet.forecast(unit))


def candidates_in(unit: Unit, forecast: UnitForecast) -> list[Candidate]:
    """Return a candidate for each part in a unit's forecast, or no candidates if the model forecasts no life."""
    if unit.cohort.model.knows_no_life:
        return []
    parts = [
        _candidate(unit, component, unit.reporter.members[component], part_forecast)
        for component, part_forecast in unit.reporter.parts(forecast).items()
    ]
    return parts or [_candidate(unit, None, unit.reporter, forecast)]


def _candidate(unit: Unit, component: str | None, reporter: Reporter, forecast: UnitForecast) -> Candidate:
    prices = reporter.prices(forecast)
    scale = unit.rules.scale
    next_lives = None if prices.next_life is None else quantiles_of(prices.next_life, scale)
    prices = prices._replace(
        lead_time=scale * prices.lead_time,
        mean_life=scale * prices.mean_life,
        hazard_cost_rate=prices.hazard_cost_rate / scale,
        next_life=None,
        replacement_age=scale * prices.replacement_age,
    )
    return Candidate(
        unit=unit.journal.log.unit,
        group=unit.group,
        model=unit.cohort.model.name,
        time=forecast.time,
        status=forecast.outlook.status,
        lives=quantiles_of(forecast.outlook.life, scale),
        prices=prices,
        orders=list(forecast.orders.values()),
        next_lives=next_lives,
        component=component,
    )
