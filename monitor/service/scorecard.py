"""This module gives the fleet's scorecard, for the API and as metrics. It covers every unit that this worker shows."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import cast

from msgspec.structs import asdict
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from typing_extensions import TypedDict

from monitor.evaluation.run_scores import RunScore, RunTotals, Score
from monitor.evaluation.scorecard import Summary, summary
from monitor.events import SECONDS_IN
from monitor.service.fleet_view import FleetView, Scored
from monitor.support.times import time_at

_MOST_RUNS_LISTED = 1000
_METRICS = {
    "runs": "Scored runs, by whether they ended in a failure or in work that came first.",
    "coverage_ratio": "The share of past 90 % intervals that held, allowing for units that were replaced first.",
    "error_ratio": "The mean absolute error of past medians, as a share of the lives that failed, taken together.",
    "warning_seconds": "The median time from the first advice of work to the failure.",
    "warning_usage": "The same, in a time unit that is not a length of time.",
    "expected_failures": "The failures that the forecasts expected, in the runs that are scored.",
    "verdict": "1 for what those runs say of the model.",
    "unwarned_failures": "Failures before which no work was advised.",
    "calls": "Calls that a unit in service was abnormal, by how they turned out.",
}


class FitFigures(Summary):
    """These are the figures of the runs that were scored under one fit."""

    fit: str


class EndedRun(TypedDict):
    """This is one of the runs behind the figures."""

    unit: str
    component: str | None
    end: float | datetime
    length: float
    failed: bool
    fit: str
    held: float | None
    error: float | None
    warning_time: float | None


class ModelFigures(Summary):
    """These are the figures of all a model's runs."""

    model: str
    time_unit: str
    fits: list[FitFigures]
    runs: list[EndedRun]


class CallFigures(TypedDict):
    """These counts show how one model's calls on the units in service have turned out."""

    model: str
    confirmed: int
    false: int
    faded: int
    acted_on: int


class Scorecard(Collector):
    """The scorecard gives the figures of every model. They are worked out again only when a run has been scored."""

    def __init__(self, fleet: FleetView) -> None:
        self._fleet = fleet
        self._version = 0
        self._models: list[ModelFigures] = []

    def models(self) -> list[ModelFigures]:
        """Return each model's figures, in all and for each of its fits."""
        if self._version != self._fleet.scores_version:
            by_model: dict[str, dict[str, Scored]] = defaultdict(dict)
            for unit, scored in sorted(self._fleet.scored.items()):
                by_model[scored.scale.model][unit] = scored
            self._models = [
                _model_scores(name, units)
                for name, units in sorted(by_model.items())
                if any(_has_ended(score) for scored in units.values() for score in scored.scores)
            ]
            self._version = self._fleet.scores_version
        return self._models

    def calls(self) -> list[CallFigures]:
        """Return the counts of each model that has made a call."""
        by_model: dict[str, Counter[str]] = defaultdict(Counter)
        for model, counts in self._fleet.calls.values():
            by_model[model].update(asdict(counts))
        return [cast(CallFigures, {"model": model, **counts}) for model, counts in sorted(by_model.items())]

    def collect(self) -> Iterator[Metric]:
        """Yield the scorecard's metrics."""
        families = {name: GaugeMetricFamily(f"monitor_scorecard_{name}", text) for name, text in _METRICS.items()}
        for scores in self.models():
            for name, labels, value in _samples(scores):
                if value is not None:
                    families[name].add_sample(families[name].name, {"model": scores["model"]} | labels, value)
        for calls in self.calls():
            for outcome in ("confirmed", "false", "faded", "acted_on"):
                labels = {"model": calls["model"], "outcome": outcome}
                families["calls"].add_sample(families["calls"].name, labels, calls[outcome])
        yield from families.values()


def _has_ended(score: Score) -> bool:
    """Return whether a run has ended. A failure ends it, even while it is not known which part failed."""
    return isinstance(score, RunTotals) or score.failed or not score.is_open


def _model_scores(name: str, units: Mapping[str, Scored]) -> ModelFigures:
    by_fit: dict[str, dict[str, list[Score]]] = defaultdict(lambda: defaultdict(list))
    scores = ((unit, score) for unit, scored in units.items() for score in scored.scores)
    for unit, score in sorted(scores, key=lambda pair: pair[1].end):
        by_fit[score.fit][unit].append(score)
    in_all = summary({unit: scored.scores for unit, scored in units.items()})
    fits: list[FitFigures] = [
        {"fit": fit, **(summary(by_unit) if len(by_fit) > 1 else in_all)} for fit, by_unit in by_fit.items()
    ]
    time_unit = next(iter(units.values())).scale.time_unit
    return {"model": name, "time_unit": time_unit, **in_all, "fits": fits, "runs": _latest_runs(units)}


def _latest_runs(units: Mapping[str, Scored]) -> list[EndedRun]:
    ended = (
        (unit, score)
        for unit, scored in units.items()
        for score in scored.scores
        if isinstance(score, RunScore) and _has_ended(score)
    )
    return [
        {
            "unit": unit,
            "component": score.component or None,
            "end": time_at(score.end, units[unit].scale.has_timestamps),
            "length": score.length,
            "failed": score.failed,
            "fit": score.fit,
            "held": score.held if score.error is not None else None,
            "error": score.error,
            "warning_time": score.warning,
        }
        for unit, score in heapq.nlargest(_MOST_RUNS_LISTED, ended, key=lambda run: (run[1].end, run[0]))
    ]


def _samples(scores: ModelFigures) -> Iterator[tuple[str, dict[str, str], float | None]]:
    yield "runs", {"outcome": "failed"}, scores["failures"]
    yield "runs", {"outcome": "replaced_first"}, scores["replaced_first"]
    yield "expected_failures", {}, scores["expected_failures"]
    yield "verdict", {"verdict": scores["verdict"]}, 1
    yield "coverage_ratio", {}, scores["coverage"]
    yield "error_ratio", {}, scores["error"]
    yield "unwarned_failures", {}, scores["failures_without_warning"]
    warning = scores["warning_time"]
    time_unit = scores["time_unit"]
    if time_unit not in SECONDS_IN:
        yield "warning_usage", {"time_unit": time_unit}, warning
    elif warning is not None:
        yield "warning_seconds", {}, warning * SECONDS_IN[time_unit]
