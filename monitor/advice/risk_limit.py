"""This module gives advice without costs: order a replacement once the risk within the lead time is too high."""

from __future__ import annotations

import math

import numpy as np

from monitor.advice.setback import distances_to_failure, lives_at_worst_level
from monitor.advice.situation import Decision, Situations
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

    def decide(self, situations: Situations) -> list[Decision]:
        """Decide what to order now for each unit."""
        risks = situations.lives.chances(np.array([[self._lead_time]])).ravel().tolist()
        safe_spans = situations.lives.quantiles(np.array([[self._limit]])).ravel().tolist()
        return list(map(self._decision, risks, safe_spans, lives_at_worst_level(situations, self._distances)))

    def _decision(self, risk: float, safe_for: float, share_at_worst: float) -> Decision:
        """An order that the worst level called for stays while the level wavers."""
        chance = f"The chance of failing within the lead time ({self._lead}) is {percent(risk)}"
        limit = self._limit_in_words
        if safe_for <= self._lead_time:
            return Decision("replace", 0.0, f"{chance}, over {limit}.")
        if safe_for * share_at_worst <= self._lead_time:
            return Decision("replace", 0.0, f"{chance}, and was over {limit} before the level last fell back a little.")
        due_in = safe_for - self._lead_time if safe_for < math.inf else None
        return Decision("none", due_in, f"{chance}, within {limit}.")
