"""A candidate holds what the schedule needs to know about one unit, or about one part of a machine.

Its spans are differences of moments. They are in seconds if the events have timestamps, and otherwise in time units.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from monitor.advice.situation import Prices
from monitor.events import Order
from monitor.fleet.core import FleetCore
from monitor.fleet.reporter import Reporter
from monitor.planning.lives import quantiles_of
from monitor.predictions import Status
from monitor.risks.risk import Outlooks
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
    unit, capture = fleet.capture(name)
    return candidates_in(unit.reporter, unit.outlooks(capture))[0]


def candidates_in(reporter: Reporter, outlooks: Outlooks) -> list[list[Candidate]]:
    """Return a candidate for each part of each unit. A model that forecasts no life gives none."""
    model = reporter.model
    found: list[list[Candidate]] = [[] for _ in outlooks.statuses]
    for component, part_reporter in () if model.knows_no_life else reporter.parts.items():
        part = outlooks.part(component)
        part = part.on_the_calendar([capture.duty for capture in part.captures.each])
        for unit, (whole, prices) in enumerate(
            zip(outlooks.captures.each, part_reporter.adviser.prices(part), strict=True)
        ):
            scale = whole.scale
            candidate = Candidate(
                unit=whole.unit,
                group=whole.group,
                model=model.name,
                time=whole.time,
                status=part.statuses[unit],
                lives=quantiles_of(part.lives[unit], scale),
                prices=_in_moments(prices, scale),
                orders=list(part.captures.each[unit].orders.values()),
                next_lives=prices.next_life and quantiles_of(prices.next_life, scale),
                component=component,
            )
            found[unit].append(candidate)
    return found


def _in_moments(prices: Prices, scale: float) -> Prices:
    return prices._replace(
        lead_time=scale * prices.lead_time,
        mean_life=scale * prices.mean_life,
        hazard_cost_rate=prices.hazard_cost_rate / scale,
        next_life=None,
        replacement_age=scale * prices.replacement_age,
    )
