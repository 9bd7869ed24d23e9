"""This module makes the metrics of the units that a worker owns, afresh for each scrape."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.events import SECONDS_IN
from monitor.service.fleet_view import ORDERS, FleetView, UnitView
from monitor.service.settings import Settings

_UNIT_METRICS = {
    "remaining_life_seconds": "Quantiles of the remaining life; +Inf past the horizon.",
    "remaining_life_usage": "The same, in a time unit that is not a length of time, such as cycles.",
    "order_due_seconds": "Until the next order is expected.",
    "order_due_usage": "The same, in a time unit that is not a length of time.",
    "failure_probability": "The chance of failing within a span of the model's time unit.",
    "lead_time_risk_ratio": "The chance of failing within the lead time.",
    "action": "1 for the action that is advised now.",
    "health_ratio": "For each signal: 1 when new, and 0 at its threshold.",
    "state": "1 for the operating state.",
    "model_disagrees": "1 while the readings do not behave as the model expects.",
    "doubt": "1 for each kind of thing that the forecast ignores, doubts or infers.",
    "stale": "1 while a unit that should be sending readings has gone quiet.",
    "running": "0 while the unit is stopped.",
    "onset_probability": "The chance that wear has begun, in a model with a healthy phase.",
    "hazard_ratio": "The unit's hazard, against that of a usual unit of its age, in a model with a hazard.",
    "abnormal": "1 while a call stands that the unit is abnormal.",
    "sensor_score": "How far one sensor's last few readings are from what is normal, in their sds.",
    "component_remaining_life_seconds": "Quantiles of one part's remaining life; +Inf past the horizon.",
    "component_remaining_life_usage": "The same, in a time unit that is not a length of time.",
    "component_lead_time_risk_ratio": "The chance that one part fails within its lead time.",
    "component_action": "1 for the action that is advised now for one part.",
    "order_open": "1 for the work that is ordered and not yet done.",
    "order_at_risk": "1 if the unit may well fail before that work.",
    "last_reading_timestamp_seconds": "The time of the last reading, for a unit whose events have timestamps.",
}
Labels = tuple[str, ...]
Sample = tuple[str, dict[str, Any], Any]
"""A sample has a metric's name, its further labels and its value."""


class UnitMetrics(Collector):
    """This collector exports totals over all units, and separate series for only the `most` most urgent units."""

    def __init__(self, fleet: FleetView, settings: Callable[[], Settings], most: int) -> None:
        self._fleet = fleet
        self._settings = settings
        self._most = most

    def collect(self) -> Iterator[Metric]:
        """Yield the fleet's totals, and then the most urgent units' metrics."""
        owned = [view for view in self._fleet.views.values() if view.partition in self._fleet.owned]
        views = heapq.nsmallest(self._most, owned, key=ORDERS["urgency"])
        never = len(self._settings().register.keys() - self._fleet.views.keys() - self._fleet.retired.keys())
        yield GaugeMetricFamily("monitor_units_owned", "Units that this worker answers for.", len(owned))
        yield GaugeMetricFamily("monitor_units_left_out", "Units with no series of their own.", len(owned) - len(views))
        yield GaugeMetricFamily("monitor_units_never_reported", "Units of the register that have sent nothing.", never)
        yield GaugeMetricFamily(
            "monitor_split_units", "Units with events on several partitions.", len(self._fleet.split)
        )
        yield from self._totals(owned)

        families = {name: GaugeMetricFamily(f"monitor_unit_{name}", meaning) for name, meaning in _UNIT_METRICS.items()}
        for view in views:
            identity = {"unit": view.unit, "model": view.category.model}
            if view.category.group:
                identity["group"] = view.category.group
            for name, labels, value in _samples(view):
                families[name].add_sample(families[name].name, identity | labels, value)
        yield from families.values()

    def _totals(self, owned: list[UnitView]) -> Iterator[Metric]:
        advised = Counter[Labels]()
        doubted = Counter[Labels]()
        models = self._settings().all_models
        disagreeing = Counter[Labels]({(model.name,): 0 for model in models})
        stale = disagreeing.copy()
        stale.update((view.category.model,) for view in owned if view.is_stale)
        for (partition, category), count in self._fleet.totals.items():
            if partition in self._fleet.owned:
                advised[category.model, category.status, category.action] += count
                disagreeing[category.model,] += count * category.disagrees
                doubted.update({(category.model, kind): count for kind in category.doubts})
        for name, meaning, labels, counts in [
            ("units", "Units by status and advice.", ["model", "status", "action"], advised),
            ("disagreeing_units", "Units whose model disagrees.", ["model"], disagreeing),
            ("doubted_units", "Units with each kind of doubt.", ["model", "kind"], doubted),
            ("stale_units", "Units that should be sending readings, and have gone quiet.", ["model"], stale),
        ]:
            family = GaugeMetricFamily(f"monitor_fleet_{name}", meaning, labels=labels)
            for values, count in counts.items():
                family.add_metric(values, count)
            yield family


def _samples(view: UnitView) -> Iterator[Sample]:
    prediction = view.prediction()
    life = prediction.remaining_life
    advice = prediction.recommendation
    time_unit = prediction.time_unit
    suffix, named = ("seconds", {}) if time_unit in SECONDS_IN else ("usage", {"time_unit": time_unit})

    def length(value: float | None) -> float:
        return math.inf if value is None else value * SECONDS_IN.get(time_unit, 1)

    if life:
        quantiles = {0.5: life.median} | {quantile.probability: quantile.life for quantile in life.quantiles}
        for probability, value in quantiles.items():
            yield f"remaining_life_{suffix}", named | {"probability": f"{probability:g}"}, length(value)
        for within, chance in {entry.within: entry.probability for entry in life.failure_probability}.items():
            yield "failure_probability", {"within": f"{within:g}", "time_unit": time_unit}, chance
        yield "lead_time_risk_ratio", {}, advice.risk
    if anomaly := prediction.anomaly:
        yield "abnormal", {}, anomaly.abnormal
        for name, sensor in anomaly.sensors.items():
            yield "sensor_score", {"sensor": name}, sensor.score
    yield f"order_due_{suffix}", named, length(advice.due_in)
    yield "action", {"action": advice.action}, 1
    yield "model_disagrees", {}, prediction.model_disagrees
    yield "running", {}, prediction.running
    if onset := prediction.onset:
        yield "onset_probability", {}, onset.probability
    if hazard := prediction.hazard:
        yield "hazard_ratio", {}, hazard.ratio
    for name, part in prediction.components.items():
        for quantile in part.remaining_life.quantiles if part.remaining_life else ():
            labels = named | {"component": name, "probability": f"{quantile.probability:g}"}
            yield f"component_remaining_life_{suffix}", labels, length(quantile.life)
        yield "component_lead_time_risk_ratio", {"component": name}, part.recommendation.risk
        yield "component_action", {"component": name, "action": part.recommendation.action}, 1
    if order := prediction.order:
        for action in sorted({open_order.action for open_order in prediction.orders}):
            yield "order_open", {"action": action}, 1
        yield "order_at_risk", {}, order.at_risk
    if state := prediction.environment.state:
        yield "state", {"state": state}, 1
    for name, signal in prediction.signals.items():
        yield "health_ratio", {"signal": name}, signal.health
    if isinstance(last_reading := prediction.last_reading, datetime):
        yield "last_reading_timestamp_seconds", {}, last_reading.timestamp()
    elif isinstance(prediction.time, datetime) and prediction.signals:
        # The unit has no reading yet, so the metric gives the time at which the wait for a reading began.
        start = prediction.time.timestamp() - length(prediction.since_reading)
        yield "last_reading_timestamp_seconds", {}, start
    for kind in view.category.doubts:
        yield "doubt", {"kind": kind}, 1
    yield "stale", {}, view.is_stale
