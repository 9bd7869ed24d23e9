"""The Prometheus metrics."""

from __future__ import annotations

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.events import SECONDS_IN
from monitor.service.board import Board


class Metrics:
    """The registry of one service."""

    def __init__(self, board: Board) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.events = Counter(
            "monitor_events", "Events received, by what became of them.", ["type", "outcome"], registry=self.registry
        )
        self.registry.register(_Units(board))


class _Units(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("monitor_units", "Units that this worker owns.", len(self._board))
        labels = ["unit", "model", "probability"]
        seconds = GaugeMetricFamily("monitor_unit_remaining_life_seconds", "Remaining life.", labels=labels)
        usage = GaugeMetricFamily("monitor_unit_remaining_life_usage", "Remaining life.", labels=[*labels, "time_unit"])
        for prediction in self._board.ranked():
            for quantile in prediction.remaining_life.quantiles:
                life = float("inf") if quantile.life is None else quantile.life
                values = [prediction.unit, prediction.model, f"{quantile.probability:g}"]
                if prediction.time_unit in SECONDS_IN:
                    seconds.add_metric(values, life * SECONDS_IN[prediction.time_unit])
                else:
                    usage.add_metric([*values, prediction.time_unit], life)
        yield from (seconds, usage)
