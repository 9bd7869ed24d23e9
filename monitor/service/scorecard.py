"""The fleet's scorecard, for the API and as metrics. It covers every unit that this worker shows."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

import orjson
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from typing_extensions import TypedDict

from monitor.evaluation.scorecard import Figures, RunScore, summary
from monitor.events import SECONDS_IN
from monitor.service.fleet_view import FleetView, UnitView

_MOST_RUNS_LISTED = 1000
_METRICS = {
    "runs": "Scored runs, by whether they ended in a failure or in work that came first.",
    "coverage_ratio": "The share of past 90 % intervals that held, allowing for units that were replaced first.",
    "error_ratio": "The mean absolute error of past medians, as a share of the life, for units that failed.",
    "warning_seconds": "The median time from the first advice of work to the failure.",
    "warning_usage": "The same, in a time unit that is not a length of time.",
    "expected_failures": "The failures that the forecasts expected, in the runs that are scored.",
    "verdict": "1 for what those runs say of the model.",
    "unwarned_failures": "Failures before which no work was advised.",
}


class FitFigures(Figures):
    """Of the runs under one fit."""

    fit: str


class EndedRun(TypedDict):
    """One of the runs behind the figures."""

    unit: str
    end: float | datetime
    length: float
    failed: bool
    fit: str
    held: float | None
    error: float | None
    warning_time: float | None


class ModelFigures(Figures):
    """Of all a model's runs."""

    model: str
    time_unit: str
    fits: list[FitFigures]
    runs: list[EndedRun]


class Scorecard(Collector):
    """It is worked out again only when a run has been scored."""

    def __init__(self, fleet: FleetView) -> None:
        self._fleet, self._version, self._models = fleet, 0, list[ModelFigures]()

    def models(self) -> list[ModelFigures]:
        """Each model's figures, in all and for each of its fits."""
        if self._version != self._fleet.scores_version:
            by_model: dict[str, list[UnitView]] = defaultdict(list)
            for view in self._fleet.scored.values():
                by_model[view.category.model].append(view)
            self._models = [
                _model_scores(name, views) for name, views in sorted(by_model.items()) if _has_ended_run(views)
            ]
            self._version = self._fleet.scores_version
        return self._models

    def collect(self) -> Iterator[Metric]:
        """The families."""
        families = {name: GaugeMetricFamily(f"monitor_scorecard_{name}", text) for name, text in _METRICS.items()}
        for scores in self.models():
            for name, labels, value in _samples(scores):
                if value is not None:
                    families[name].add_sample(families[name].name, {"model": scores["model"]} | labels, value)
        yield from families.values()


def _has_ended_run(views: list[UnitView]) -> bool:
    return any(not score.is_open for view in views for score in view.scores)


def _model_scores(name: str, views: list[UnitView]) -> ModelFigures:
    by_fit: dict[str, dict[str, list[RunScore]]] = defaultdict(lambda: defaultdict(list))
    for _, unit, score in sorted((score.end, view.unit, score) for view in views for score in view.scores):
        by_fit[score.fit][unit].append(score)
    time_unit = orjson.loads(views[0].prediction())["time_unit"]
    figures = {fit: summary(by_unit) for fit, by_unit in by_fit.items()}
    by_name = {view.unit: view.scores for view in sorted(views, key=lambda view: view.unit)}
    in_all = next(iter(figures.values())) if len(figures) == 1 else summary(by_name)
    fits: list[FitFigures] = [{"fit": fit, **own} for fit, own in figures.items()]
    return {"model": name, "time_unit": time_unit, **in_all, "fits": fits, "runs": _latest_runs(views)}


def _latest_runs(views: list[UnitView]) -> list[EndedRun]:
    ended = ((view, score) for view in views for score in view.scores if not score.is_open)
    return [
        {
            "unit": view.unit,
            "end": view.time_of(score.end),
            "length": score.length,
            "failed": score.failed,
            "fit": score.fit,
            "held": score.held if score.failed else None,
            "error": score.error,
            "warning_time": score.warning,
        }
        for view, score in heapq.nlargest(_MOST_RUNS_LISTED, ended, key=lambda run: (run[1].end, run[0].unit))
    ]


def _samples(scores: ModelFigures) -> Iterator[tuple[str, dict[str, str], float | None]]:
    yield "runs", {"outcome": "failed"}, scores["failures"]
    yield "runs", {"outcome": "replaced_first"}, scores["replaced_first"]
    yield "expected_failures", {}, scores["expected_failures"]
    yield "verdict", {"verdict": scores["verdict"]}, 1
    yield "coverage_ratio", {}, scores["coverage"]
    yield "error_ratio", {}, scores["error"]
    yield "unwarned_failures", {}, scores["failures_without_warning"]
    warning, time_unit = scores["warning_time"], scores["time_unit"]
    if time_unit not in SECONDS_IN:
        yield "warning_usage", {"time_unit": time_unit}, warning
    elif warning is not None:
        yield "warning_seconds", {}, warning * SECONDS_IN[time_unit]
