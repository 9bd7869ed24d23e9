"""Predictions by a model that has normal behaviour alone, and so knows no life."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from monitor.fleet.doubts import Finding
from monitor.fleet.reporter import Reporter, UnitForecast
from monitor.predictions import Doubt
from monitor.support.wording import figure

_MOST_NAMED = 3
_NO_LIFE = "This model has seen no failure and has no threshold. It tells what is abnormal, and knows no life."


class AnomalyReporter(Reporter):
    """Whatever would need a life is null."""

    def prediction(
        self, unit: str, group: str | None, sequence: int, forecast: UnitForecast, doubts: list[Doubt]
    ) -> dict[str, Any]:
        """With no remaining life."""
        lives = dict.fromkeys(("remaining_life", "remaining_running_time"))
        return super().prediction(unit, group, sequence, forecast, doubts) | lives

    def findings(self, forecast: UnitForecast) -> list[Finding]:
        """And that it knows no life."""
        return [*super().findings(forecast), Finding("no_life", None, _NO_LIFE)]

    def open_orders(self, forecast: UnitForecast) -> list[dict[str, Any]]:
        """With no risk."""
        return [order | {"risk": None} for order in super().open_orders(forecast)]

    def advice(
        self, forecast: UnitForecast, doubt: str | None = None, orders: Sequence[Mapping[str, Any]] = ()
    ) -> dict[str, Any]:
        """Advise an inspection of a unit that is abnormal, that has failed, or whose sensor cannot be believed."""
        sensors = forecast.anomaly["sensors"] if forecast.anomaly else {}
        abnormal = sorted(
            (name for name in sensors if sensors[name]["abnormal"]), key=lambda name: -abs(sensors[name]["score"])
        )
        reasons = [
            f"{name} reads {figure(sensors[name]['value'])}, where {figure(sensors[name]['expected'])} is expected."
            for name in abnormal[:_MOST_NAMED]
        ]
        if doubt:
            reasons.append(doubt)
        reasons = ["It has failed. Log its install or repair."] if forecast.outlook.status == "failed" else reasons
        advice = {
            "action": "inspect" if reasons else "none",
            "due_in": 0.0 if reasons else None,
            "risk": None,
            "risk_of_waiting": None,
            "reason": " ".join(reasons) or ("No sensor is abnormal." if sensors else "No reading has been judged yet."),
            "component": None,
        }
        return self._adviser.given_orders(advice, forecast.outlook.life, orders) if orders else advice
