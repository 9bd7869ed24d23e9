"""This module gives advice without costs: order a replacement once the risk within the lead time is too high."""

from __future__ import annotations

from monitor.advice.setback import distances_to_failure, life_at_worst_level
from monitor.advice.situation import Decision, Situation
from monitor.model import Model, defaults
from monitor.support.wording import percent, span


class RiskLimit:
    """The policy that replaces a unit when its chance of failing within the lead time passes `risk_limit`."""

    def __init__(self, model: Model) -> None:
        self._limit = model.advice.risk_limit
        self._lead_time = defaults.lead_time(model)
        self._limit_in_words = f"the limit of {percent(self._limit)}"
        self._lead = span(self._lead_time, model.time_unit)
        self._distances = distances_to_failure(model)

    def decide(self, situation: Situation) -> Decision:
        """Decide what to order now.

        An order that the worst level called for stays while the level wavers.
        """
        life = situation.outlook.life
        risk = life.failure_probability(self._lead_time)
        safe_for = life.quantile(self._limit)
        chance = f"The chance of failing within the lead time ({self._lead}) is {percent(risk)}"
        limit = self._limit_in_words
        if safe_for is not None and safe_for <= self._lead_time:
            return Decision("replace", 0.0, f"{chance}, over {limit}.")
        if safe_for is not None and safe_for * life_at_worst_level(situation, self._distances) <= self._lead_time:
            return Decision("replace", 0.0, f"{chance}, and was over {limit} before the level last fell back a little.")
        return Decision("none", None if safe_for is None else safe_for - self._lead_time, f"{chance}, within {limit}.")
