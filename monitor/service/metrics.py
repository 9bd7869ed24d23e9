"""This module defines the service's own Prometheus metrics. docs/reference/metrics.md lists them."""

from __future__ import annotations

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics

from monitor import __version__
from monitor.events import EVENT_CLASSES
from monitor.service.messages import Outcome

_SHORT = (0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.05, 0.25, 1, 5)
_LONG = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600)
_TYPES = (*EVENT_CLASSES, "unknown")

disable_created_metrics()  # type: ignore[no-untyped-call]


class Metrics:
    """This class holds one service's metrics and their registry."""

    def __init__(self) -> None:
        registry = CollectorRegistry()
        self.registry = registry
        ProcessCollector(registry=registry)
        build = Gauge("monitor_build_info", "Always 1. Its label gives the version.", ["version"], registry=registry)
        build.labels(__version__).set(1)
        self.events = Counter(
            "monitor_events", "Events, by what became of them.", ["type", "outcome"], registry=registry
        )
        self.commits = Counter("monitor_commits", "Batches made durable, or not.", ["outcome"], registry=registry)
        self.lag = Gauge(
            "monitor_consumer_lag", "Offsets not yet committed.", ["topic", "partition"], registry=registry
        )
        self.ready = Gauge("monitor_ready", "1 while /readyz says so.", registry=registry)
        self.damaged = Gauge("monitor_damaged_units", "Units whose stored state is damaged.", registry=registry)
        self.bad_files = Gauge("monitor_bad_files", "Changed files that cannot be used.", registry=registry)
        self.to_rebuild = Gauge("monitor_units_to_rebuild", "Units not yet moved to a new model.", registry=registry)

        def histogram(name: str, meaning: str, buckets: tuple[float, ...]) -> Histogram:
            return Histogram(f"monitor_{name}_seconds", meaning, buckets=buckets, registry=registry)

        self.update = histogram("update", "Time to apply a batch's events.", _SHORT)
        self.forecast = histogram("forecast", "Time to forecast one unit.", _SHORT)
        self.delay = histogram("publication_delay", "From the arrival of a batch's oldest event to its commit.", _LONG)
        self.restore = histogram("restore", "Time to restore a partition or the store.", _LONG)
        # Each series starts at 0, so that its first increase shows.
        for kind in _TYPES:
            self.events.labels(kind, "rejected")
            self.events.labels(kind, "applied")
        self.commits.labels("committed")
        self.commits.labels("failed")

    def count(self, outcome: Outcome, delay: float) -> None:
        """Count a batch that is durable."""
        for labels, count in outcome.counts.items():
            self.events.labels(*labels).inc(count)
        for seconds in outcome.forecast_seconds:
            self.forecast.observe(seconds)
        self.update.observe(outcome.update_seconds)
        self.delay.observe(max(delay, 0))
        self.commits.labels("committed").inc()
