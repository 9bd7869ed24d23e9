"""This module gives advice without costs: order a replacement once the risk within the lead time is too high."""

from __future__ import annotations

import math

import numpy as np

from monitor.advice.reasons import Reasons
from monitor.advice.setback import LEAST_LIFE_AT_WORST, distances_to_failure, life_at_worst_level
from monitor.advice.situation import Decision, Situations
from monitor.model import Model, defaults


class RiskLimit:
    """This policy replaces a unit when its chance of failing within the lead time passes `risk_limit`."""

    def __init__(self, model: Model) -> None:
        self._lead_time = defaults.lead_time(model)
        self._limits = np.array([[model.advice.risk_limit]])
        self._leads = np.array([[self._lead_time]], float)
        self._reasons = Reasons(model)
        self._distances = distances_to_failure(model)

    def decide(self, situations: Situations) -> list[Decision]:
        """Decide what to order now for each unit.

        If a unit's worst level so far called for an order, the order stands while the level wavers.
        """
        risks = situations.lives.chances(self._leads).ravel().tolist()
        safe_spans = situations.lives.quantiles(self._limits).ravel().tolist()
        reasons = self._reasons
        decisions = []
        for unit, (risk, safe_for) in enumerate(zip(risks, safe_spans, strict=True)):
            is_near = safe_for * LEAST_LIFE_AT_WORST <= self._lead_time
            if safe_for <= self._lead_time:
                decisions.append(Decision("replace", 0.0, reasons.over_limit(risk)))
            elif is_near and safe_for * life_at_worst_level(situations, unit, self._distances) <= self._lead_time:
                was_over = f"was over {reasons.limit} before the level last fell back a little"
                reason = f"Replace it now. {reasons.chance(risk)}, and {was_over}."
                decisions.append(Decision("replace", 0.0, reason))
            else:
                due_in = safe_for - self._lead_time if safe_for < math.inf else None
                decisions.append(Decision("none", due_in, reasons.within_limit(risk)))
        return decisions
