"""This module simulates a fleet's futures: its failures, the planned work, and the lives that follow them.

A *future* is one Monte Carlo draw for the whole fleet. The outlook and the schedule's need for spares are both counted
from these draws. Within a draw, the units of one model share the error of that model's fit. All units also share the
*weather*, which is a random effect of each month and year on the hazard of repairable units.

A *candidate* is a unit or part that may need work. A *span* is a time from the present. A *mended* unit is repaired
after each failure and runs on, whereas a *renewed* unit is replaced.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from monitor.model.hazard import Hazard
from monitor.planning.candidates import Candidate
from monitor.planning.costs import FAILURE_ALLOWANCE
from monitor.planning.lives import CHANCES
from monitor.risks.hazard.season import YEAR, mean_ratios, month_starts
from monitor.risks.lives import chance_by
from monitor.support.compiled import Floats, Records, inline_kernel, long_kernel, record_type
from monitor.support.errors import InputError
from monitor.support.times import Time, moment_of

FAILURES, WORK, SPARES, COST = range(4)
_UNIT = record_type(
    "planned work needs_spare replace failure lead_time margin not_before caught replacement_age is_down"
    " age removed ratio variance ratio_when_new pace"
)
_MOST_EVENTS = 20_000
"""One unit may have at most this many failures and jobs in one future."""
_MOST_MONTHS_AHEAD = 7200


class Intent(NamedTuple):
    """An intent is the work that is meant for one candidate."""

    span: float
    """The candidate's next work comes after this span, which is infinite if no work is fixed."""
    is_repair: bool
    margin: float | None
    """Advised work comes this long before a failure that readings foretell. With None, no advice is followed."""
    not_before: float = 0.0
    """There is no room for advised work within this span."""


class Futures:
    """This class simulates a fleet's futures over the periods between some `edges`. The first edge is the present."""

    def __init__(self, edges: Sequence[Time], draws: int) -> None:
        now = moment_of(edges[0])
        self._edges = np.array([moment_of(edge) - now for edge in edges])
        self._now = now if isinstance(edges[0], datetime) else None
        self._draws = draws
        self._random = np.random.default_rng(0)
        self._shared: dict[tuple[str, str | None], Floats] = {}
        self._months = np.array([0.0, math.inf])
        if self._now is not None:
            count = min(math.ceil(12 * self._edges[-1] / YEAR) + 1, _MOST_MONTHS_AHEAD)
            self._months = np.append(0.0, month_starts(np.array([[now]]), count)[0] - now)
        self._weather = self._random.standard_normal((2, draws, len(self._months) - 1))

    def totals(self, candidates: Sequence[Candidate], lives: Floats, intents: Sequence[Intent]) -> Floats:
        """Return [FAILURES or WORK or SPARES or COST, future, period] for some candidates of one model and part.

        `lives` has the quantiles of the candidates' lives from the present.
        """
        law = candidates[0].law
        if (key := (candidates[0].model, candidates[0].component)) not in self._shared:
            self._shared[key] = self._shared_factors(law)
        factors = self._shared[key]
        units = np.array([*map(_as_record, candidates, intents)], _UNIT)
        totals = np.zeros((4, self._draws, len(self._edges) - 1))
        if law and law.is_mended:
            numbers = law.scale, law.shape, law.restoration or 0.0, law.unit_sd**2
            is_whole = _add_mended(units, *numbers, self._months, factors, self._edges, self._random, totals)
        else:
            next_lives = np.array([candidate.next_lives for candidate in candidates])
            is_whole = _add_renewed(
                units, lives, next_lives, CHANCES, factors[:, 0].copy(), self._edges, self._random, totals
            )
        if not is_whole:
            raise InputError(f"a unit would fail over {_MOST_EVENTS:,} times in those periods; look less far ahead")
        return totals

    def _shared_factors(self, law: Hazard | None) -> Floats:
        """Return the multiplier that all the units' hazards share, as [future, month].

        The multiplier varies by month only for mended units.
        """
        error = 0.0
        if law:
            error = (law.failures or math.inf) ** -0.5 if law.fit_sd is None else law.fit_sd
        factors = _with_mean_one(self._random.standard_normal((self._draws, 1)), error)
        if not (law and law.is_mended) or self._now is None:
            return factors
        of_years = self._weather[1][:, np.arange(len(self._months) - 1) // 12]
        factors = factors * _with_mean_one(self._weather[0], law.month_sd) * _with_mean_one(of_years, law.year_sd)
        return factors * mean_ratios(law.season, self._now + self._months) if law.season else factors


def _with_mean_one(deviates: Floats, sd: float) -> Floats:
    """Return log-normal factors with about this sd, whose mean over the futures is 1."""
    factors = np.exp(deviates * math.sqrt(math.log1p(sd**2)))
    return factors / factors.mean(axis=0)


def _as_record(candidate: Candidate, intent: Intent) -> tuple[float, ...]:
    prices = candidate.prices
    caught = 0.0
    if prices.is_foretold and intent.margin is not None:  # As many failures slip through as the schedule allows for.
        missed = (FAILURE_ALLOWANCE - 1) * prices.replace / max(prices.failure - prices.replace, 1e-300)
        caught = (1 - candidate.sudden_share) * max(1 - missed, 0.0)
    return (
        intent.span,
        prices.work if intent.is_repair else prices.replace,
        not intent.is_repair,
        prices.replace,
        prices.failure,
        prices.lead_time,
        intent.margin or 0.0,
        intent.not_before,
        caught,
        math.inf if intent.margin is None else prices.replacement_age,
        candidate.status != "ok",
        *((*prices.mended.standing, prices.mended.pace) if prices.mended else (0.0,) * 6),
    )


@inline_kernel
def _count(totals: Floats, draw: int, edges: Floats, time: float, kind: int, spares: float, cost: float) -> None:
    period = _last_reached(edges, time)
    totals[kind, draw, period] += 1
    totals[SPARES, draw, period] += spares
    totals[COST, draw, period] += cost


@inline_kernel
def _last_reached(edges: Floats, time: float) -> int:
    place = 0
    while place + 2 < len(edges) and edges[place + 1] <= time:
        place += 1
    return place


@long_kernel
def _add_renewed(
    units: Records,
    lives: Floats,
    next_lives: Floats,
    chances: Floats,
    factors: Floats,
    edges: Floats,
    random: np.random.Generator,
    totals: Floats,
) -> bool:
    """Add the futures of units that are replaced when they fail. Return False if a future has too many events."""
    for place, unit in enumerate(units):
        for draw, factor in enumerate(factors):
            time = 0.0
            for number in range(_MOST_EVENTS):
                chance = -math.expm1(-random.standard_exponential() / factor)
                life = chance_by(chances, next_lives[place] if number else lives[place], chance)
                is_fixed = number == 0 and unit.planned < math.inf
                work = unit.planned if number == 0 else unit.replacement_age
                if number == 0 and unit.is_down:  # The unit has failed already, and waits for its replacement.
                    life = math.inf
                    work = unit.planned if is_fixed else 0.0
                elif not is_fixed and (number or life > unit.lead_time) and random.random() < unit.caught:
                    work = min(work, max(life - unit.margin, life / 2))
                if not (is_fixed or (number == 0 and unit.is_down)):
                    work = max(work, unit.not_before - time)
                time += min(life, work)
                if time >= edges[-1]:
                    break
                if life < work:
                    _count(totals, draw, edges, time, FAILURES, 1.0, unit.failure)
                elif number:
                    _count(totals, draw, edges, time, WORK, 1.0, unit.replace)
                else:
                    _count(totals, draw, edges, time, WORK, unit.needs_spare, unit.work)
            if time < edges[-1]:
                return False
    return True


@long_kernel
def _add_mended(
    units: Records,
    scale: float,
    shape: float,
    restoration: float,
    variance_when_new: float,
    months: Floats,
    factors: Floats,
    edges: Floats,
    random: np.random.Generator,
    totals: Floats,
) -> bool:
    """Add the futures of mended units.

    Failures are drawn at the worst month's rate, and thinned to each month's rate.
    """
    for draw in range(len(factors)):
        worst = factors[draw].max()
        for unit in units:
            age = unit.age
            replaced_at = unit.planned
            removed = restoration * age if unit.is_down else unit.removed
            rate = worst * unit.ratio * (random.gamma(1 / unit.variance, unit.variance) if unit.variance else 1.0)
            time = 0.0
            for _ in range(_MOST_EVENTS):
                reached = ((age - removed) / scale) ** shape + random.standard_exponential() / max(rate, 1e-300)
                gained = scale * reached ** (1 / shape) - (age - removed)
                is_replaced = replaced_at <= time + gained / unit.pace
                time = replaced_at if is_replaced else time + gained / unit.pace
                if time >= edges[-1]:
                    break
                age += gained
                if is_replaced:
                    _count(totals, draw, edges, time, WORK, 1.0, unit.replace)
                    age = 0.0
                    removed = 0.0
                    replaced_at = max(time + unit.replacement_age, unit.not_before)
                    frailty = random.gamma(1 / variance_when_new, variance_when_new) if variance_when_new else 1.0
                    rate = worst * unit.ratio_when_new * frailty
                elif worst * random.random() < factors[draw, _last_reached(months, time)]:
                    _count(totals, draw, edges, time, FAILURES, 0.0, unit.failure)
                    removed = restoration * age
            if time < edges[-1]:
                return False
    return True
