"""This module makes one model's recommendations. It applies the policy, and decides when to inspect first."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from statistics import fmean
from typing import Any

from monitor.advice.against_hazard import AgainstHazard, sooner
from monitor.advice.inspection import Planner
from monitor.advice.least_cost import LeastCost
from monitor.advice.risk_limit import RiskLimit
from monitor.advice.situation import Decision, Prices, Situation
from monitor.model import Model, defaults
from monitor.model.schema import Costs, for_signal
from monitor.posterior.state import Units
from monitor.risks.earlier_keys import goes_by_age
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.forecaster import Outlook
from monitor.risks.wear.new_unit import NewUnit
from monitor.support.wording import percent, span

_COVERS = {"replace": ("inspect", "repair", "replace"), "repair": ("inspect", "repair"), "inspect": ("inspect",)}
_ORDER_RISK_RATIO, _LEAST_ORDER_RISK = 4.0, 0.2
"""An order is at risk once the chance of failing before the work passes both of these limits.

The first limit is a multiple of `risk_limit`, and the second is a chance. Work that is ordered just when it is advised
has a risk of about `risk_limit`, and should not be questioned at once.
"""
_ASSUMED_FAILURE_COST = 10.0
_NAMES = {"replace": "A replacement", "repair": "A repair", "inspect": "An inspection"}


class Adviser:
    """An adviser for the units of one model.

    Figures that need a forecast of their own are worked out when they are first used.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.lead_time = defaults.lead_time(model)

    def advise(self, outlook: Outlook, units: Units, slot: int, doubt: str | None, duty: float) -> dict[str, Any]:
        """Return the advice for the unit in a slot, which runs a share `duty` of the time.

        `doubt`, if given, is a reason to distrust the forecast.
        """
        facts = outlook.query.facts
        wait = facts.cadence
        unseen_for = facts.age - facts.read_at
        if outlook.status == "ok":
            decision = self._decide(Situation(outlook, units, slot, wait, duty))
            if decision.action == "none":
                decision = self._unless_inspection(decision, unseen_for, doubt)
        else:
            decision = self._ended(outlook, unseen_for)
        return {
            "action": decision.action,
            "due_in": decision.due_in,
            "risk": outlook.life.failure_probability(self.lead_time),
            "risk_of_waiting": outlook.life.failure_probability(self.lead_time + wait),
            "reason": decision.reason,
            "component": None,
        }

    def given_orders(
        self, advice: dict[str, Any], life: LifeDistribution, orders: Sequence[Mapping[str, Any]]
    ) -> dict[str, Any]:
        """Adjust the advice for a unit that has work on order. The `orders` come with the most urgent first.

        Work is not advised twice, unless the unit may fail before the work is done, or the order has no future date.
        """
        dated = [order for order in orders if not order["needs_date"]]
        first = dated[0] if dated and dated[0]["action"] != "inspect" else None
        if first and self.is_too_risky(risk := life.failure_probability(max(first["due_in"], 0.0))):
            reason = f"{self._in_words(first)} The chance of failing before it is {percent(risk)}, so bring it forward."
            action = "replace" if advice["action"] == "replace" else first["action"]
            return advice | {"action": action, "due_in": 0.0, "reason": reason}
        covering = next((order for order in dated if advice["action"] in _COVERS[order["action"]]), None)
        if covering := covering or (first if advice["action"] == "none" else None):
            return advice | {
                "action": "none",
                "due_in": max(covering["due_in"], 0.0),
                "reason": self._in_words(covering),
            }
        undated = [self._in_words(order) for order in orders if order["needs_date"]]
        return advice | {"reason": " ".join([*undated[:1], advice["reason"]])}

    def _in_words(self, order: Mapping[str, Any]) -> str:
        name = _NAMES[order["action"]]
        time = span(abs(order["due_in"]), self._model.time_unit)
        if not order["needs_date"]:
            return f"{name} is ordered, and due {f'in {time}' if order['due_in'] > 0 else 'now'}."
        if order["planned"] is None:
            return f"{name} is ordered with no date; give it one."
        overdue = f"overdue by {time}" if order["due_in"] < 0 else "overdue"
        return f"{name} is ordered, and {overdue}; record it, or give it a new date."

    def prices(self, situation: Situation) -> Prices:
        """Return the prices that a schedule weighs. If the model has no costs, a replacement is taken to cost 1."""
        prices = self._prices_of_work(situation)._replace(stop=(self._model.costs and self._model.costs.stop) or 0.0)
        is_foretold = bool(self._model.signals) and not goes_by_age(self._model.forecast)
        if is_foretold and not self._model.hazard:
            return prices
        life, _, policy = self._against_hazard.successor(situation.outlook.causes)
        mean_life = life.mean(life.times[-1]) or self._mean_life
        return prices._replace(
            mean_life=mean_life / situation.duty,
            is_foretold=is_foretold,
            hazard_cost_rate=max(policy.cost_rate - prices.replace / mean_life, 0.0) * situation.duty,
            next_life=LifeDistribution(life.times / situation.duty, life.probabilities, life.fails_first),
            replacement_age=(policy.age or math.inf) / situation.duty,
        )

    def _prices_of_work(self, situation: Situation) -> Prices:
        model = self._model
        costs = self._model.costs
        spans = self._mean_life / situation.duty, self.lead_time, model.advice.risk_limit
        if costs is None or costs.replace is None:
            return Prices("replace", 1.0, 1.0, _ASSUMED_FAILURE_COST, 1.0, *spans, are_assumed=True)
        may_repair = model.repair and costs.repair is not None and situation.outlook.status == "ok"
        if model.repair and may_repair and self._decide(situation).work == "repair":
            efficiency = fmean(for_signal(model.repair.efficiency, name) for name in model.failing_signals)
            return Prices("repair", costs.repair or 0.0, costs.replace, self._failure_cost, efficiency, *spans, False)
        return Prices("replace", costs.replace, costs.replace, self._failure_cost, 1.0, *spans, are_assumed=False)

    def wait_for(self, due_in: float, needs_date: bool) -> float:
        """Return the time until ordered work is done.

        Work with no future date is taken to need at least a lead time.
        """
        return max(due_in, self.lead_time if needs_date else 0.0)

    def is_too_risky(self, risk: float) -> bool:
        """Return whether an order should be brought forward, given the chance of a failure before the work."""
        return risk > min(max(_ORDER_RISK_RATIO * self._model.advice.risk_limit, _LEAST_ORDER_RISK), 0.5)

    def _decide(self, situation: Situation) -> Decision:
        """Decide against wear and against the hazard, and return the decision that calls for work sooner."""
        if not (causes := situation.outlook.causes):
            return self._policy.decide(situation)
        by_hazard = self._against_hazard.decide(causes, situation.wait, situation.duty)
        if causes.wear is None:
            return by_hazard
        by_wear = self._policy.decide(situation._replace(outlook=situation.outlook._replace(life=causes.wear)))
        reason = f"By wear alone: {by_wear.reason[0].lower()}{by_wear.reason[1:]}"
        return sooner(by_wear._replace(reason=reason), by_hazard)

    def _ended(self, outlook: Outlook, unseen_for: float) -> Decision:
        """Return the decision for a unit that has failed or is past a threshold."""
        if outlook.status == "failed":
            return Decision("replace", 0.0, "The unit has failed.")
        signal = list(self._model.signals)[int(outlook.life.fails_first.argmax())]
        if self._model.hidden_failures and unseen_for:
            return Decision(
                "inspect", 0.0, f"The signal {signal} should have passed its threshold since it was last read."
            )
        return Decision("replace", 0.0, f"The signal {signal} is past its threshold.")

    def _unless_inspection(self, decision: Decision, unseen_for: float, doubt: str | None) -> Decision:
        """Keep a decision to run on, unless a doubt or an inspection for hidden failures comes first."""
        if doubt:
            return Decision("inspect", 0.0, f"The forecast cannot be trusted. {doubt}")
        interval = self._inspections[0]
        time_unit = self._model.time_unit
        due_in = interval - unseen_for - self.lead_time
        if due_in >= (math.inf if decision.due_in is None else decision.due_in):
            return decision
        rule = f"Failures are hidden, so the unit is inspected every {span(interval, time_unit)}"
        if due_in <= 1e-9 * interval and unseen_for:
            return Decision("inspect", 0.0, f"{rule}, and it was last seen {span(unseen_for, time_unit)} ago.")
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
        costs = self._model.costs
        if costs is None or costs.replace is None:
            return RiskLimit(self._model)
        return LeastCost(self._model, costs.replace, self._failure_cost, costs.repair if self._model.repair else None)

    @cached_property
    def _against_hazard(self) -> AgainstHazard:
        costs = self._model.costs
        if costs is None or costs.replace is None:
            return AgainstHazard(self._model, 1.0, _ASSUMED_FAILURE_COST, are_priced=False)
        return AgainstHazard(self._model, costs.replace, self._failure_cost, are_priced=True)

    @cached_property
    def _failure_cost(self) -> float:
        """Return the cost of a failure, including the downtime until a hidden failure is found."""
        costs = self._model.costs or Costs()
        failure = (costs.replace or 0.0) if costs.failure is None else costs.failure
        return failure + (costs.downtime_rate or 0) * self._inspections[1]

    @cached_property
    def _mean_life(self) -> float:
        new = NewUnit(self._model, samples=1024)
        typical = defaults.typical_life(self._model)
        life = new.forecaster.outlook(new.query).life
        return life.mean(5 * typical) or typical
