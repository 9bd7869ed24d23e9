"""Advice without costs: order a replacement once the risk of failing before it arrives is too high."""

from __future__ import annotations

from monitor.forecast.distribution import LifeDistribution
from monitor.model import Model, defaults
from monitor.predictions import Recommendation, Status
from monitor.wording import percent, span


class RiskLimit:
    """Replace when the chance of failing within the lead time passes the model's `risk_limit`."""

    def __init__(self, model: Model) -> None:
        self._limit, self._lead_time = model.advice.risk_limit, defaults.lead_time(model)
        self._time_unit, self._signals = model.time_unit, list(model.signals)

    def advise(self, status: Status, life: LifeDistribution) -> Recommendation:
        """What to order now, and when the next order is expected."""
        if status != "ok":
            signal = self._signals[int(life.fails_first.argmax())]
            reason = "The unit has failed." if status == "failed" else f"The signal {signal} is past its threshold."
            return Recommendation(action="replace", due_in=0.0, risk=1.0, reason=reason)
        risk, safe_for = life.failure_probability(self._lead_time), life.quantile(self._limit)
        due_in = None if safe_for is None else max(safe_for - self._lead_time, 0.0)
        reason = (
            f"The chance of failing within the lead time ({span(self._lead_time, self._time_unit)}) is"
            f" {percent(risk)}, {'over' if due_in == 0 else 'within'} the limit of {percent(self._limit)}."
        )
        return Recommendation(action="replace" if due_in == 0 else "none", due_in=due_in, risk=risk, reason=reason)
