"""This module turns forecasts into candidates, which are the input of the schedule and of the outlook.

A *candidate* is a unit, or one part of a machine, that may need work. It carries its remaining life, its costs and its
open orders. A *window* is a time at which work can be done.

A *moment* is a time as a float, and a *span* is a difference of moments. Both are in seconds if the events have
timestamps, and otherwise in the model's time unit.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from monitor.advice.situation import Prices
from monitor.events import Order
from monitor.fleet.batches import in_batches, in_chunks
from monitor.fleet.core import FleetCore
from monitor.fleet.reporter import Reporter
from monitor.model.hazard import Hazard
from monitor.planning.lives import quantiles_of
from monitor.predictions import Status
from monitor.risks.risk import Outlooks
from monitor.risks.wear.unread import unread_of
from monitor.support.compiled import Floats
from monitor.support.errors import ForecastError
from monitor.support.times import Time, moment_of


class Candidate(NamedTuple):
    """A candidate is a unit or part that may need work. `lives` has the quantiles of its life left, from `time` on."""

    unit: str
    group: str | None
    model: str
    time: Time
    status: Status
    lives: Floats
    prices: Prices
    """The schedule weighs these costs and spans. The spans are converted to moments."""
    orders: Sequence[Order] | None
    """These orders are still open."""
    next_lives: Floats | None = None
    """These are the quantiles of a replacement unit's life, unless units are mended."""
    component: str | None = None
    law: Hazard | None = None
    due: float = math.inf
    """Work is due after this span on grounds of cost. This applies only if later readings will not decide the time."""
    sudden_share: float = 0.0
    """No reading foretells this share of the failures."""
    is_unread: bool = False
    """This says whether the unit has gone unread for so long that its condition is not known."""


class Booking(NamedTuple):
    """A booking holds the open orders of a unit whose life is not forecast.

    These orders also take places in windows.
    """

    unit: str
    group: str | None
    orders: Sequence[Order]


def candidates_of(fleet: FleetCore, name: str) -> list[Candidate]:
    """Forecast the named unit, and return a candidate for each of its parts."""
    unit, capture = fleet.capture(name)
    return candidates_in(unit.reporter, unit.outlooks(capture))[0]


def all_candidates(fleet: FleetCore) -> list[Candidate]:
    """Forecast every unit, and return the candidates in the order of the units' names."""
    candidates: list[Candidate] = []
    for chunk in in_chunks(fleet.capture(name, lasts="for good") for name in sorted(fleet.units)):
        for batch, outlooks in in_batches(chunk):
            if isinstance(outlooks, ForecastError):
                raise outlooks
            candidates += chain.from_iterable(candidates_in(batch.reporter, outlooks))
    if fleet.present is None:  # Each unit's time is its own age, so each stands at the present.
        now = max((candidate.time for candidate in candidates), key=moment_of, default=0.0)
        candidates = [candidate._replace(time=now) for candidate in candidates]
    return sorted(candidates, key=lambda candidate: candidate.unit)


def bookings_of(fleet: FleetCore, names: Iterable[str]) -> list[Booking]:
    """Return the open orders of those of the named units whose model knows no life."""
    units = (fleet.current(name) for name in names if fleet.cohort_for(name).model.knows_no_life)
    return [Booking(unit.name, unit.group, [*unit.state.orders.open.values()]) for unit in units if unit.state.orders]


def candidates_in(reporter: Reporter, outlooks: Outlooks) -> list[list[Candidate]]:
    """Return a candidate for each part of each unit. A model that forecasts no life gives none."""
    model = reporter.model
    by_unit: list[list[Candidate]] = [[] for _ in outlooks.statuses]
    for component, part_reporter in () if model.knows_no_life else reporter.parts.items():
        part = outlooks.part(component)
        part = part.on_the_calendar([capture.duty for capture in part.captures.each])
        due_times = part_reporter.adviser.due_times(part)
        law = part_reporter.model.hazard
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
                law=law,
                due=scale * due_times[unit],
                sudden_share=float(part.shares[unit, -1]) if law and part.shares is not None else 0.0,
                is_unread=bool(unread_of(part, unit)),
            )
            by_unit[unit].append(candidate)
    return by_unit


def _in_moments(prices: Prices, scale: float) -> Prices:
    mended = prices.mended
    return prices._replace(
        mended=mended and mended._replace(pace=mended.pace / scale, spans=scale * mended.spans),
        lead_time=scale * prices.lead_time,
        mean_life=scale * prices.mean_life,
        hazard_cost_rate=prices.hazard_cost_rate / scale,
        next_life=None,
        replacement_age=scale * prices.replacement_age,
    )
