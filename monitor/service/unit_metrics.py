"""The metrics of the units that a worker owns, made afresh for each scrape."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import orjson
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.events import SECONDS_IN
from monitor.model import Model
from monitor.service.board import Board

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
    "last_reading_timestamp_seconds": "The time of the last reading, for a unit whose events have timestamps.",
}
Sample = tuple[str, dict[str, str], float]


class UnitMetrics(Collector):
    """Totals cover every unit. Only the `most` most urgent have series of their own."""

    def __init__(self, board: Board, models: Sequence[Model], most: int) -> None:
        self._board, self._models, self._most = board, models, most

    def collect(self) -> Iterator[Metric]:
        """The families."""
        by_advice, disagreeing = Counter[tuple[str, str, str]](), Counter({model.name: 0 for model in self._models})
        for (partition, (model, status, action, disagrees)), count in self._board.totals.items():
            if partition in self._board.owned:
                by_advice[model, status, action] += count
                disagreeing[model] += count * disagrees
        views, owned = self._board.ranked(self._most, own=True)
        yield GaugeMetricFamily("monitor_units_owned", "Units that this worker answers for.", owned)
        yield GaugeMetricFamily("monitor_units_left_out", "Units with no series of their own.", owned - len(views))
        advised = GaugeMetricFamily(
            "monitor_fleet_units", "Units by status and advice.", labels=["model", "status", "action"]
        )
        doubted = GaugeMetricFamily("monitor_fleet_disagreeing_units", "Units whose model disagrees.", labels=["model"])
        for labels, count in by_advice.items():
            advised.add_metric(labels, count)
        for model, count in disagreeing.items():
            doubted.add_metric([model], count)

        families = {name: GaugeMetricFamily(f"monitor_unit_{name}", meaning) for name, meaning in _UNIT_METRICS.items()}
        for prediction in (orjson.loads(view.stored.prediction) for view in views):
            identity = {"unit": prediction["unit"], "model": prediction["model"]}
            for name, more, value in self._samples(prediction):
                families[name].add_sample(families[name].name, identity | more, value)
        yield from (advised, doubted, *families.values())

    def _samples(self, prediction: dict[str, Any]) -> Iterator[Sample]:
        life, advice, time_unit = prediction["remaining_life"], prediction["recommendation"], prediction["time_unit"]
        suffix, named = ("seconds", {}) if time_unit in SECONDS_IN else ("usage", {"time_unit": time_unit})

        def length(value: float | None) -> float:
            return math.inf if value is None else value * SECONDS_IN.get(time_unit, 1)

        for probability, value in (
            {0.5: life["median"]} | {q["probability"]: q["life"] for q in life["quantiles"]}
        ).items():
            yield f"remaining_life_{suffix}", named | {"probability": f"{probability:g}"}, length(value)
        yield f"order_due_{suffix}", named, length(advice["due_in"])
        for within, chance in {entry["within"]: entry["probability"] for entry in life["failure_probability"]}.items():
            yield "failure_probability", {"within": f"{within:g}", "time_unit": time_unit}, chance
        yield "lead_time_risk_ratio", {}, advice["risk"]
        yield "action", {"action": advice["action"]}, 1
        yield "model_disagrees", {}, prediction["model_disagrees"]
        if state := prediction["environment"]["state"]:
            yield "state", {"state": state}, 1
        for name, signal in prediction["signals"].items():
            yield "health_ratio", {"signal": name}, signal["health"]
        if isinstance(prediction["time"], str):
            read_at = datetime.fromisoformat(prediction["time"]).timestamp() - length(prediction["since_reading"])
            yield "last_reading_timestamp_seconds", {}, read_at
