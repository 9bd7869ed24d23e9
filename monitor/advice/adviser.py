"""This module makes one model's recommendations by applying its policy, and decides when to inspect first."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from statistics import fmean

import numpy as np

from monitor.advice.abnormal import advise_by_sensors
from monitor.advice.against_hazard import AgainstHazard, sooner
from monitor.advice.inspection import Planner
from monitor.advice.least_cost import LeastCost
from monitor.advice.mend_or_replace import MendOrReplace
from monitor.advice.repair_gains import shares_lost
from monitor.advice.risk_limit import RiskLimit
from monitor.advice.situation import Decision, Mended, Prices, Situations
from monitor.model import Model, defaults
from monitor.model.arrays import to_arrays
from monitor.model.parts import leaves_of
from monitor.model.schema import Costs
from monitor.predictions import Recommendation
from monitor.risks.earlier_keys import goes_by_age
from monitor.risks.lives import LifeDistribution
from monitor.risks.new_unit import NewUnit
from monitor.risks.risk import Capture, Outlooks
from monitor.risks.wear.unread import unread_of
from monitor.support.compiled import Floats
from monitor.support.wording import in_words

_ASSUMED_FAILURE_COST = 10.0


class Adviser:
    """An adviser recommends work for one part of a model's units, from outlooks whose lives are on the calendar.

    Figures that need a forecast of their own are worked out when they are first used.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._lead_time = float(defaults.lead_time(model))
        self._has_hidden_failures = bool(model.hidden_failures)
        self._is_foretold = bool(model.signals) and not goes_by_age(model.forecast)
        self._are_priced = bool(model.costs and model.costs.replace is not None)
        self._replace = (model.costs.replace or 0.0) if model.costs and self._are_priced else 1.0

    def advise(self, outlooks: Outlooks, doubts: Sequence[str | None]) -> list[Recommendation]:
        """Return the advice for each unit. A unit's doubt, if it has one, is a reason to distrust its forecast."""
        if not (outlooks.wear or outlooks.hazard):
            return list(map(advise_by_sensors, outlooks.captures.each, doubts))
        facts = outlooks.facts
        decisions = self._decide(outlooks)
        for unit, (status, doubt) in enumerate(zip(outlooks.statuses, doubts, strict=True)):
            if doubt and status != "ok" and unread_of(outlooks, unit):
                decisions[unit] = Decision("inspect", 0.0, f"The unit's condition is not known. {doubt}")
            elif status != "ok":
                decisions[unit] = self._ended(outlooks, unit, facts[unit].age - facts[unit].read_at)
            elif (doubt or self._has_hidden_failures) and decisions[unit].action == "none":
                decisions[unit] = self._unless_inspection(decisions[unit], facts[unit].age - facts[unit].read_at, doubt)
        return [
            Recommendation(decision.action, decision.due_in, risk, risk_of_waiting, decision.reason)
            for decision, risk, risk_of_waiting in zip(decisions, *self.risks(outlooks), strict=True)
        ]

    def risks(self, outlooks: Outlooks) -> list[list[float]]:
        """Return two lists: each unit's chance of failing within the lead time, and its chance if the order waits."""
        spans = [time for wait in outlooks.waits for time in (self._lead_time, self._lead_time + wait)]
        return outlooks.lives.chances(np.array(spans).reshape(-1, 2)).T.tolist()

    def prices(self, outlooks: Outlooks) -> list[Prices]:
        """Return the prices that a schedule weighs. If the model has no costs, a replacement is taken to cost 1."""
        model = self._model
        costs = model.costs or Costs()
        is_foretold = self._is_foretold
        replacement = Prices(
            action="replace",
            work=self._replace,
            replace=self._replace,
            failure=self._failure_cost,
            life_lost=1.0,
            mean_life=math.nan if self._mend_or_replace else self._mean_life,  # A mended unit has its own mean life.
            lead_time=self._lead_time,
            risk_limit=model.advice.risk_limit,
            are_assumed=not self._are_priced,
            is_foretold=is_foretold,
            stop=costs.stop or 0.0,
        )
        captures = outlooks.captures.each
        if self._mend_or_replace:
            return self._with_prospects(replacement, self._mend_or_replace, captures)
        prices = [replacement] * len(outlooks.statuses)
        if model.repair and costs.repair is not None:
            life_lost = fmean(shares_lost(to_arrays(leaves_of(model)[0]))[: len(model.failing_signals)])
            repair = replacement._replace(action="repair", work=costs.repair, life_lost=life_lost)
            decisions = self._decide(outlooks)
            prices = [
                repair if decision.work == "repair" and status == "ok" else replacement
                for decision, status in zip(decisions, outlooks.statuses, strict=True)
            ]
        for unit, (capture, duty) in enumerate(zip(captures, _duties(outlooks).tolist(), strict=True)):
            life, _, policy = self._against_hazard.successor(capture)
            new = self.new_life(capture)
            next_life = LifeDistribution(new.times / duty, new.probabilities, new.fails_first)
            prices[unit] = prices[unit]._replace(mean_life=self._mean_life / duty, next_life=next_life)
            if model.hazard or not is_foretold:
                mean_life = life.mean(life.times[-1]) or self._mean_life
                prices[unit] = prices[unit]._replace(
                    mean_life=mean_life / duty,
                    hazard_cost_rate=max(policy.cost_rate - self._replace / mean_life, 0.0) * duty,
                    replacement_age=(policy.age or math.inf) / duty,
                )
        return prices

    def due_times(self, outlooks: Outlooks) -> list[float]:
        """Return the time until the work that the costs call for, where no later reading is going to decide it."""
        if not self._are_priced or self._is_foretold:
            return [math.inf] * len(outlooks.statuses)
        return [
            math.inf if decision.due_in is None else decision.due_in + self._lead_time
            for decision in self._decide(outlooks)
        ]

    def new_life(self, capture: Capture) -> LifeDistribution:
        """Return the life of the unit that a replacement would bring, in running time.

        All the later lives share the error of a fitted law, so that error does not widen each life's distribution.
        """
        return self._at_fitted_law.successor(capture).life

    def _with_prospects(self, prices: Prices, policy: MendOrReplace, captures: Sequence[Capture]) -> list[Prices]:
        return [
            prices._replace(
                mean_life=service,
                replacement_age=service,
                hazard_cost_rate=rate - prices.replace / service,
                mended=Mended(capture.mending, capture.duty_share, spans, failures),
            )
            for capture, spans, failures, rate, service in zip(captures, *policy.prospects(captures), strict=True)
        ]

    def _decide(self, outlooks: Outlooks) -> list[Decision]:
        """Decide against wear and against the hazard, and take the decision that calls for work sooner."""
        waits = np.array(outlooks.waits)
        duties = _duties(outlooks)
        by_wear = by_hazard = []
        if outlooks.wear:
            by_wear = self._policy.decide(Situations(outlooks.wear, outlooks.queries, waits, duties))
        if self._mend_or_replace and self._are_priced:
            by_hazard = self._mend_or_replace.decide(outlooks.captures.each)
        elif outlooks.hazard:
            by_hazard = self._against_hazard.decide(outlooks.hazard, outlooks.captures.each, waits, duties)
        return list(map(sooner, by_wear, by_hazard)) if by_wear and by_hazard else by_wear or by_hazard

    def _ended(self, outlooks: Outlooks, unit: int, unseen_for: float) -> Decision:
        """Return the decision for a unit that has failed or is past a threshold."""
        if self._mend_or_replace:
            decision = self._mend_or_replace.decide([outlooks.captures.each[unit]])[0]
            if self._are_priced and decision.action == "replace":
                return Decision("replace", 0.0, f"The unit has failed. {decision.reason}")
            return Decision("repair", 0.0, "The unit has failed, and can be mended.")
        if outlooks.statuses[unit] == "failed" or not outlooks.wear:
            return Decision("replace", 0.0, "The unit has failed.")
        signal = list(outlooks.queries[unit].setting.model.signals)[int(outlooks.wear.fails_first[unit].argmax())]
        if unseen_for:
            reason = f"The signal {signal} should be past its threshold by now."
            return Decision("inspect" if self._model.hidden_failures else "replace", 0.0, reason)
        return Decision("replace", 0.0, f"The signal {signal} is past its threshold.")

    def _unless_inspection(self, decision: Decision, unseen_for: float, doubt: str | None) -> Decision:
        """Keep a decision to run on, unless a doubt or an inspection for hidden failures comes first."""
        if doubt:
            return Decision("inspect", 0.0, f"The forecast cannot be trusted. {doubt}")
        interval = self._inspections[0]
        time_unit = self._model.time_unit
        due_in = interval - unseen_for - self._lead_time
        if due_in >= (math.inf if decision.due_in is None else decision.due_in):
            return decision
        rule = f"Failures are hidden, so the unit is inspected every {in_words(interval, time_unit)}"
        if due_in <= 1e-9 * interval and unseen_for:
            return Decision("inspect", 0.0, f"{rule}, and it was last seen {in_words(unseen_for, time_unit)} ago.")
        return Decision("none", max(due_in, 0.0), f"{rule}, and none is due yet.")

    @cached_property
    def _inspections(self) -> tuple[float, float]:
        """Return the interval between inspections, and the mean time for which a failure goes unseen."""
        inspection = self._model.hidden_failures
        costs = self._model.costs
        if inspection and inspection.interval:
            return inspection.interval, inspection.interval * (1 / (1 - inspection.miss_probability) - 0.5)
        if inspection and costs and costs.replace is not None:
            plan = Planner.for_model(self._model, samples=8192).plan()
            return plan.interval or math.inf, plan.mean_downtime or 0.0
        return math.inf, 0.0

    @cached_property
    def _policy(self) -> RiskLimit | LeastCost:
        model = self._model
        if not self._are_priced:
            return RiskLimit(model)
        return LeastCost(
            model, self._replace, self._failure_cost, model.costs.repair if model.costs and model.repair else None
        )

    @cached_property
    def _against_hazard(self) -> AgainstHazard:
        return AgainstHazard(self._model, self._replace, self._failure_cost, self._are_priced)

    @cached_property
    def _at_fitted_law(self) -> AgainstHazard:
        if not (law := self._model.hazard):
            return self._against_hazard
        modes = {name: mode.model_copy(update={"failures": None}) for name, mode in law.modes.items()}
        model = self._model.model_copy(update={"hazard": law.model_copy(update={"failures": None, "modes": modes})})
        return AgainstHazard(model, self._replace, self._failure_cost, self._are_priced)

    @cached_property
    def _mend_or_replace(self) -> MendOrReplace | None:
        law = self._model.hazard
        return MendOrReplace(self._model, law, self._replace, self._failure_cost) if law and law.is_mended else None

    @cached_property
    def _failure_cost(self) -> float:
        """Return the cost of a failure, including the downtime until a hidden failure is found."""
        costs = self._model.costs
        if not (costs and self._are_priced):
            return _ASSUMED_FAILURE_COST
        failure = self._replace if costs.failure is None else costs.failure
        return failure + (costs.downtime_rate or 0) * self._inspections[1]

    @cached_property
    def _mean_life(self) -> float:
        typical = defaults.typical_life(self._model)
        return NewUnit(self._model, samples=1024).outlooks().lives[0].mean(5 * typical) or typical


def _duties(outlooks: Outlooks) -> Floats:
    return np.array([capture.duty_share for capture in outlooks.captures.each])
