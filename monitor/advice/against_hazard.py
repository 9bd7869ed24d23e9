"""This module gives advice against the hazard.

A new unit has a hazard too, so only the risk that a replacement removes can justify the replacement.

With costs, a replacement pays once the hazard, times the extra cost of a failure, passes the long-run cost rate g of
replacing at the best age T (Barlow and Proschan):

    g = min over T of (replace + extra · F(T)) / E[min(life, T)]
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.advice.situation import Decision
from monitor.advice.timing import best_moment
from monitor.model import Model, defaults
from monitor.risks.hazard.factors import Factor
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.by_hazard import Causes
from monitor.risks.wear.new_unit import NewUnit
from monitor.support.compiled import Floats
from monitor.support.wording import percent, span

_LEAST_SAVING = 0.001
"""An age that lowers the cost rate by less than this share is no better than running to failure."""
_SURELY_FAILED = 0.999
"""Work that would come later than this quantile of the life left is treated as no work at all."""


class AgeReplacement(NamedTuple):
    """A policy of replacing by age, with its cost rate and the cost rate of running to failure.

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
    """The unit that a replacement would bring, which is new and has the same attributes. Times are running times."""

    life: LifeDistribution
    hazard: LifeDistribution
    policy: AgeReplacement


class AgainstHazard:
    """The policy against the hazard.

    `are_priced` says whether the costs are the model's own. If they are not, the advice goes by the risk limit.
    """

    def __init__(self, model: Model, replace: float, failure: float, are_priced: bool) -> None:
        self._replace = replace
        self._extra = max(failure - replace, 0.0)
        self._are_priced = are_priced
        self._limit = model.advice.risk_limit
        self._lead_time = defaults.lead_time(model)
        self._time_unit = model.time_unit
        self._new = NewUnit(model, samples=1024)
        self._successor_with = lru_cache(256)(self._make_successor)

    def successor(self, causes: Causes | None) -> Successor:
        """Return the successor of a unit that has these causes of failure."""
        factors = causes.factors if causes else []
        return self._successor_with(round(sum(f.log_ratio or 0.0 for f in factors if f.kind == "attribute"), 2))

    def decide(self, causes: Causes, wait: float, duty: float) -> Decision:
        """Decide what to order now. The lives in `causes` must be on the calendar."""
        successor = self.successor(causes)
        if self._are_priced:
            return self._by_cost(causes.hazard, successor.policy.cost_rate * duty, min(wait, self._lead_time))
        return self._by_risk(causes.hazard, successor.hazard.failure_probability(self._lead_time * duty))

    def _make_successor(self, log_ratio: float) -> Successor:
        factors = [Factor("attribute", "", None, log_ratio)]
        outlook = self._new.forecaster.outlook(self._new.query, factors)
        life = outlook.life
        hazard = outlook.causes.hazard if outlook.causes else outlook.life
        # Wear is caught in time, so only the hazard's failures cost more than a replacement.
        struck = np.interp(life.times, hazard.times, hazard.probabilities)
        unworn = ((1 - life.probabilities) / np.maximum(1 - struck, 1e-12)).clip(0, 1)
        costly = np.append(0.0, np.cumsum(np.diff(struck) * (unworn[1:] + unworn[:-1]) / 2))
        return Successor(life, hazard, least_cost_age(life, costly, self._replace, self._extra))

    def _by_cost(self, life: LifeDistribution, cost_rate: float, wait: float) -> Decision:
        value_per_time = cost_rate / max(self._extra, 1e-9 * cost_rate, 1e-300)
        moment = best_moment(life.times, life.probabilities, self._lead_time, wait, value_per_time)
        if moment == self._lead_time and self._extra:
            risk = percent(life.failure_probability(self._lead_time + wait))
            return Decision("replace", 0.0, f"A new unit is cheaper than this one's risk, {risk} before the work.")
        if moment >= life.times[-1] or life.failure_probability(moment) > _SURELY_FAILED or not self._extra:
            return Decision("none", None, "Running to failure is cheapest: replacing this unit by age never pays.")
        due_in = moment - self._lead_time
        when = span(due_in, self._time_unit)
        return Decision(
            "none", due_in, f"Running on is cheapest for now, and a replacement should be due in about {when}."
        )

    def _by_risk(self, life: LifeDistribution, risk_when_new: float) -> Decision:
        """Decide by the risk limit.

        An order is due once the risk within the next lead time exceeds a new unit's risk by the limit.
        """
        survivals = 1 - life.probabilities
        later = 1 - np.interp(life.times + self._lead_time, life.times, life.probabilities)
        is_likely = survivals > 1 - _SURELY_FAILED
        risks = 1 - later[is_likely] / survivals[is_likely] if is_likely.any() else np.ones(1)
        allowed = 1 - (1 - self._limit) * (1 - risk_when_new)
        chance = (
            f"The chance of failing within the lead time ({span(self._lead_time, self._time_unit)}) is"
            f" {percent(risks[0])}"
        )
        limit = f"the limit of {percent(self._limit)}"
        if risks[0] > allowed:
            return Decision("replace", 0.0, f"{chance}, over {limit}.")
        row = int((risks > allowed).argmax())
        due_in = float(np.interp(allowed, risks[row - 1 : row + 1], life.times[row - 1 : row + 1])) if row else None
        if risks[0] <= self._limit:
            return Decision("none", due_in, f"{chance}, within {limit}.")
        return Decision("none", due_in, f"{chance}, but a new unit's would be {percent(risk_when_new)}.")


def sooner(first: Decision, second: Decision) -> Decision:
    """Return the decision that calls for work earlier. Ties go to the first."""
    return min(
        first,
        second,
        key=lambda decision: (decision.action == "none", math.inf if decision.due_in is None else decision.due_in),
    )
