"""Advice without costs: order a replacement once the risk of failing before it arrives is too high."""

from __future__ import annotations

from monitor.maintenance.situation import Decision, Situation
from monitor.model import Model, defaults
from monitor.wording import percent, span


class RiskLimit:
    """Replace when the chance of failing within the lead time passes the model's `risk_limit`."""

    def __init__(self, model: Model) -> None:
        self._limit, self._lead_time = model.advice.risk_limit, defaults.lead_time(model)
        self._lead = span(self._lead_time, model.time_unit)

    def decide(self, situation: Situation) -> Decision:
        """What to order now."""
        life = situation.outlook.life
        risk, safe_for = life.failure_probability(self._lead_time), life.quantile(self._limit)
        due_in = None if safe_for is None else max(safe_for - self._lead_time, 0.0)
        reason = (
            f"The chance of failing within the lead time ({self._lead}) is {percent(risk)},"
            f" {'over' if due_in == 0 else 'within'} the limit of {percent(self._limit)}."
        )
        return Decision("replace" if due_in == 0 else "none", due_in, reason)
