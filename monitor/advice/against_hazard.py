"""This module gives advice against the hazard.

A new unit has a hazard too, so only the risk that a replacement removes can justify the replacement.

With costs, a replacement pays once the hazard, times the extra cost of a failure, passes the long-run cost rate g of
replacing at the best age T (Barlow and Proschan):

    g = min over T of (replace + extra · F(T)) / E[min(life, T)]
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import structs

from monitor.advice.reasons import Reasons
from monitor.advice.situation import Decision
from monitor.advice.timing import best_moments
from monitor.model import Model, defaults
from monitor.risks.hazard.factors import Factor
from monitor.risks.lives import CHANCE, TIME, LifeDistribution, Lives, between
from monitor.risks.new_unit import NewUnit
from monitor.risks.risk import Capture
from monitor.support.compiled import Floats
from monitor.support.wording import percent

_NEVER_PAYS = "Running to failure is cheapest: replacing this unit by age never pays."
_LEAST_SAVING = 0.001
"""An age that lowers the cost rate by less than this share is no better than running to failure."""
_SURELY_FAILED = 0.999
"""Work that would come later than this quantile of the life left is treated as no work at all."""


class AgeReplacement(NamedTuple):
    """An `AgeReplacement` is a policy of replacing by age, with its cost rate and that of running to failure.

    `age` is the age of least cost, or None if running to failure is as cheap.
    """

    age: float | None
    cost_rate: float
    run_to_failure: float


def least_cost_age(life: LifeDistribution, costly: Floats, replace: float, extra: float) -> AgeReplacement:
    """Return the cheapest policy of replacing by age, for a new unit's life.

    `costly` gives, at each row of the life's table, the chance of a failure that costs `extra`.
    """
    lengths = np.cumsum(np.diff(life.times) * (1 - (life.probabilities[1:] + life.probabilities[:-1]) / 2))
    rates = (replace + extra * costly[1:]) / np.maximum(lengths, 1e-12 * lengths[-1] + 1e-300)
    best = int(rates.argmin())
    if rates[best] > (1 - _LEAST_SAVING) * rates[-1]:
        return AgeReplacement(None, float(rates[-1]), float(rates[-1]))
    return AgeReplacement(float(life.times[best + 1]), float(rates[best]), float(rates[-1]))


class Successor(NamedTuple):
    """A successor is the unit that a replacement would bring.

    The successor is new, and has the same attributes as the present unit. Its times are running times.
    """

    life: LifeDistribution
    hazard: LifeDistribution
    policy: AgeReplacement


class AgainstHazard:
    """This policy decides when the hazard justifies a replacement.

    `are_priced` says whether the costs are the model's own. With assumed costs, the advice goes by the risk limit.
    """

    def __init__(self, model: Model, replace: float, failure: float, are_priced: bool) -> None:
        self._replace = replace
        self._extra = max(failure - replace, 0.0)
        self._are_priced = are_priced
        self._limit = model.advice.risk_limit
        self._lead_time = defaults.lead_time(model)
        self._reasons = Reasons(model)
        self._forest_attributes = list(model.learned.attributes) if model.learned else []
        self._new = NewUnit(model, samples=1024)
        self._successor_with = lru_cache(256)(self._make_successor)

    def successor(self, capture: Capture) -> Successor:
        """Return the successor of a unit."""
        log_ratio = sum(factor.log_ratio or 0.0 for factor in capture.factors if factor.kind == "attribute")
        given = capture.tracked.attributes if capture.tracked else {}
        attributes = ((name, given[name]) for name in self._forest_attributes if name in given)
        return self._successor_with(round(log_ratio, 2), *attributes)

    def decide(self, lives: Lives, captures: Sequence[Capture], waits: Floats, duties: Floats) -> list[Decision]:
        """Decide what to order now for each unit, from its life on the calendar under the hazard alone."""
        successors = list(map(self.successor, captures))
        if self._are_priced:
            cost_rates = duties * [successor.policy.cost_rate for successor in successors]
            return self._by_cost(lives, cost_rates, np.minimum(waits, self._lead_time))
        leads = (self._lead_time * duties).tolist()
        return self._by_risk(
            lives, [new.hazard.failure_probability(lead) for new, lead in zip(successors, leads, strict=True)]
        )

    def _make_successor(self, log_ratio: float, *attributes: tuple[str, str | float]) -> Successor:
        new = self._new.outlooks([Factor("attribute", "", None, log_ratio)], dict(attributes))
        life = new.lives[0]
        hazard = (new.hazard or new.lives)[0]
        # Wear is caught in time, so only the hazard's failures cost more than a replacement.
        struck = np.interp(life.times, hazard.times, hazard.probabilities)
        unworn = ((1 - life.probabilities) / np.maximum(1 - struck, 1e-12)).clip(0, 1)
        costly = np.append(0.0, np.cumsum(np.diff(struck) * (unworn[1:] + unworn[:-1]) / 2))
        return Successor(life, hazard, least_cost_age(life, costly, self._replace, self._extra))

    def _by_cost(self, lives: Lives, cost_rates: Floats, waits: Floats) -> list[Decision]:
        values_per_time = cost_rates / np.maximum(1e-9 * cost_rates, max(self._extra, 1e-300))
        moments = best_moments(lives.tables, self._lead_time, waits, values_per_time)
        chances = lives.chances(np.column_stack([np.full(len(moments), self._lead_time), moments])).tolist()
        decisions = []
        for moment, (risk, failed), end in zip(
            moments.tolist(), chances, lives.tables[:, TIME, -1].tolist(), strict=True
        ):
            due_in = moment - self._lead_time
            if not due_in and self._extra:
                decisions.append(Decision("replace", 0.0, self._reasons.waiting_costs_more("replace", risk)))
            elif moment >= end or failed > _SURELY_FAILED or not self._extra:
                decisions.append(Decision("none", None, _NEVER_PAYS))
            else:
                decisions.append(Decision("none", due_in, self._reasons.run_on("replace", due_in)))
        return decisions

    def _by_risk(self, lives: Lives, risks_when_new: list[float]) -> list[Decision]:
        """Order a replacement once the risk within the next lead time exceeds a new unit's risk by the limit."""
        times = lives.tables[:, TIME]
        survivals = 1 - lives.tables[:, CHANCE]
        is_likely = survivals > 1 - _SURELY_FAILED
        risks = 1 - (1 - lives.chances(times + self._lead_time)) / np.where(is_likely, survivals, np.inf)
        allowed = 1 - (1 - self._limit) * (1 - np.array(risks_when_new))
        rows = (is_likely & (risks > allowed[:, None])).argmax(axis=1).tolist()
        reasons = self._reasons
        decisions = []
        for unit, (row, risk) in enumerate(zip(rows, risks[:, 0].tolist(), strict=True)):
            due_in = float(between(risks[unit], times[unit], allowed[unit], row)) if row else None
            if risk > allowed[unit]:
                decisions.append(Decision("replace", 0.0, reasons.over_limit(risk)))
            elif risk <= self._limit:
                decisions.append(Decision("none", due_in, reasons.within_limit(risk)))
            else:
                gain = f"a new unit's would be {percent(risks_when_new[unit])}"
                reason = f"{reasons.chance(risk)}. But {gain}, so a replacement removes less risk than {reasons.limit}."
                decisions.append(Decision("none", due_in, reason))
        return decisions


def sooner(by_wear: Decision, by_hazard: Decision) -> Decision:
    """Return the decision that calls for work earlier. Ties go to wear."""
    by_wear = structs.replace(by_wear, reason=f"{by_wear.reason} That counts wear alone, and not sudden failures.")
    return min(
        by_wear,
        by_hazard,
        key=lambda decision: (decision.action == "none", math.inf if decision.due_in is None else decision.due_in),
    )
