"""Predictions for units that have members. A machine's parts are advised one by one, and a part's points as one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from monitor.advice.situation import Prices
from monitor.fleet.anomaly_reporter import AnomalyReporter
from monitor.fleet.doubts import Finding, first_disagreement
from monitor.fleet.reporter import Reporter, UnitForecast
from monitor.model import Model, defaults
from monitor.model.arrays import to_arrays
from monitor.model.digest import fit_digest
from monitor.model.parts import frame_of, members_of
from monitor.predictions import Doubt, order_urgency

_PART_KEYS = ("age", "status", "remaining_life", "recommendation", "hazard", "onset", "orders")
Orders = Sequence[Mapping[str, Any]]


def reporter_of(model: Model) -> Reporter:
    """Of the kind that a model needs."""
    if model.components or model.points:
        return MachineReporter(model) if model.components else PointsReporter(model)
    return (AnomalyReporter if model.knows_no_life else Reporter)(model, to_arrays(model))


class _SeriesReporter(Reporter):
    def __init__(self, model: Model) -> None:
        settings = model.forecast.model_copy(update={"horizon": defaults.horizon(model)})
        advice = model.advice.model_copy(update={"lead_time": defaults.lead_time(model)})
        frame = frame_of(model).model_copy(update={"forecast": settings, "advice": advice, "fitted": model.fitted})
        super().__init__(frame, to_arrays(frame))
        self.model, self.fit = model, fit_digest(model)
        self.members = {name: reporter_of(member) for name, member in members_of(model).items()}

    def signals(self, forecast: UnitForecast) -> dict[str, Any]:
        """Those of all the members."""
        shares = zip(forecast.members.items(), forecast.outlook.life.fails_first.tolist(), strict=True)
        return {
            signal: keys | {"fails_first": share * keys["fails_first"]}
            for (name, member), share in shares
            for signal, keys in self.members[name].signals(member).items()
        }

    def _worst(self, forecast: UnitForecast) -> str:
        return list(self.members)[int(np.argmax(forecast.outlook.life.fails_first))]


class PointsReporter(_SeriesReporter):
    """The point that is likeliest to end the life stands for the part, with the life that all of them leave it."""

    def prediction(
        self, unit: str, group: str | None, sequence: int, forecast: UnitForecast, doubts: list[Doubt]
    ) -> dict[str, Any]:
        """With every point among the signals."""
        reporter, worst = self._as_one(forecast)
        whole: dict[str, Any] = reporter.prediction(unit, group, sequence, worst, doubts) | {"fit": self.fit}
        findings = self.findings(forecast)
        return whole | {
            "signals": self.signals(forecast),
            "recommendation": self.advice(forecast, first_disagreement(findings), whole["orders"]),
            **self.doubts_in_words(doubts, findings),
        }

    def findings(self, forecast: UnitForecast) -> list[Finding]:
        """Of every point, each once."""
        found = (self.members[name].findings(point) for name, point in forecast.members.items())
        return list(dict.fromkeys(finding for findings in (*found, forecast.screened) for finding in findings))

    def advice(self, forecast: UnitForecast, doubt: str | None = None, orders: Orders = ()) -> dict[str, Any]:
        """One for all the points."""
        reporter, worst = self._as_one(forecast)
        return reporter.advice(worst, doubt, orders)

    def prices(self, forecast: UnitForecast) -> Prices:
        """Likewise."""
        reporter, worst = self._as_one(forecast)
        return reporter.prices(worst)

    def _as_one(self, forecast: UnitForecast) -> tuple[Reporter, UnitForecast]:
        name = self._worst(forecast)
        point = forecast.members[name]
        life, running = (replace(one, fails_first=np.ones(1)) for one in (forecast.outlook.life, forecast.running_life))
        outlook = point.outlook._replace(status=forecast.outlook.status, life=life)
        whole = forecast._replace(units=point.units, slot=point.slot, facts=point.facts, intake=point.intake)
        return self.members[name], whole._replace(outlook=outlook, running_life=running)


class MachineReporter(_SeriesReporter):
    """The top level of a prediction is the machine's: the life until any part fails, and the most urgent advice."""

    def prediction(
        self, unit: str, group: str | None, sequence: int, forecast: UnitForecast, doubts: list[Doubt]
    ) -> dict[str, Any]:
        """With `components`."""
        parts = {
            name: self.members[name].prediction(unit, group, sequence, part, [])
            for name, part in self.parts(forecast).items()
        }
        whole = super().prediction(unit, group, sequence, forecast._replace(members={}), doubts)
        shares = dict(zip(parts, forecast.outlook.life.fails_first.tolist(), strict=True))
        findings = list(dict.fromkeys([*self.findings(forecast), *self._findings_of_parts(forecast)]))
        orders = {order["id"]: order for order in whole["orders"]}
        orders |= {order["id"]: order for part in parts.values() for order in part["orders"] if order["component"]}
        ordered = sorted(orders.values(), key=lambda order: (not order["at_risk"], *order_urgency(order)))
        advice = self._most_urgent(forecast, {name: part["recommendation"] for name, part in parts.items()})
        doubt = first_disagreement(forecast.screened)
        if doubt and advice["action"] == "none" and not ordered:
            advice |= {"action": "inspect", "due_in": 0.0, "reason": doubt, "component": None}
        return whole | {
            "signals": self.signals(forecast),
            "onset": max(filter(None, (part["onset"] for part in parts.values())), key=_probability, default=None),
            "hazard": _joint_hazard(parts, shares),
            "components": {
                name: {key: part[key] for key in _PART_KEYS} | {"fails_first": shares[name]}
                for name, part in parts.items()
            },
            "environment": max((part["environment"] for part in parts.values()), key=lambda state: len(state["rates"])),
            "recommendation": advice,
            "order": ordered[0] if ordered else None,
            "orders": ordered,
            **self.doubts_in_words(doubts, findings),
        }

    def parts(self, forecast: UnitForecast) -> dict[str, UnitForecast]:
        """Each part's forecast, with the orders for it and those for the whole machine."""
        return {
            name: part._replace(
                time=forecast.time,
                orders={key: order for key, order in forecast.orders.items() if order.component in (None, name)},
            )
            for name, part in forecast.members.items()
        }

    def signals(self, forecast: UnitForecast) -> dict[str, Any]:
        """Those of all the parts."""
        return super().signals(forecast) if forecast.members else {}

    def advice(self, forecast: UnitForecast, doubt: str | None = None, orders: Orders = ()) -> dict[str, Any]:
        """Leaving doubts and orders aside."""
        return self._most_urgent(
            forecast, {name: self.members[name].advice(part) for name, part in forecast.members.items()}
        )

    def _most_urgent(self, forecast: UnitForecast, advised: dict[str, dict[str, Any]]) -> dict[str, Any]:
        life, lead_time = forecast.outlook.life, self._adviser.lead_time
        wait = forecast.facts.cadence
        risks = {
            "risk": life.failure_probability(lead_time),
            "risk_of_waiting": life.failure_probability(lead_time + wait),
        }
        if not advised or forecast.facts.failed:
            reason = "The machine has failed, and no part is named. Record the work that mends it."
            return {"action": "inspect", "due_in": 0.0, **risks, "reason": reason, "component": None}
        name = min(advised, key=lambda name: _urgency(advised[name]))
        others = [other for other, advice in advised.items() if advice["action"] != "none" and other != name]
        reason = f"{name}: {advised[name]['reason']}" + f" Work is also advised on {', '.join(others)}." * bool(others)
        return advised[name] | risks | {"reason": reason, "component": name}

    def _findings_of_parts(self, forecast: UnitForecast) -> list[Finding]:
        """One that every part has is the machine's."""
        by_finding: dict[Finding, list[str]] = {}
        for name, part in forecast.members.items():
            for finding in self.members[name].findings(part):
                by_finding.setdefault(finding, []).append(name)
        return [
            finding
            if len(names) == len(self.members)
            else finding._replace(message=f"{', '.join(names)}: {finding.message}")
            for finding, names in by_finding.items()
        ]


def _urgency(advice: Mapping[str, Any]) -> tuple[int, float, float]:
    due_in = math.inf if advice["due_in"] is None else advice["due_in"]
    return {"inspect": 1, "none": 2}.get(advice["action"], 0), due_in, -advice["risk"]


def _probability(onset: Mapping[str, Any]) -> float:
    return onset["probability"]


def _joint_hazard(parts: dict[str, dict[str, Any]], shares: dict[str, float]) -> dict[str, Any] | None:
    if not (hazards := {name: part["hazard"] for name, part in parts.items() if part["hazard"]}):
        return None
    factors = [
        f | {"message": f"{name}: {f['message']}"} for name, hazard in hazards.items() for f in hazard["factors"]
    ]
    weights = [shares[name] * hazard["share"] for name, hazard in hazards.items()]
    usual = sum(weight / hazard["ratio"] for weight, hazard in zip(weights, hazards.values(), strict=True))
    return {
        "share": min(sum(weights), 1.0),
        "ratio": sum(weights) / usual if usual else 1.0,
        "factors": sorted(factors, key=lambda factor: -factor["ratio"]),
    }
