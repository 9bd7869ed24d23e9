"""This module fits like measuring points of one part. They share parameters, so each counts as a unit of one signal."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from monitor.evaluation.verdict import ENOUGH_MACHINES
from monitor.fitting.choice import choose_candidate
from monitor.fitting.documents import ignoring, without
from monitor.fitting.fit import Fit
from monitor.fitting.request import Request
from monitor.fitting.result import Result
from monitor.fitting.thinning import thinned
from monitor.fitting.wear.form import LONG_RUN_READINGS
from monitor.model import Model
from monitor.model.files import Document
from monitor.model.schema import MOST_POINT_CORRELATION, MOST_SIGNALS, Signal
from monitor.posterior.readings import ERROR, VARIANCE
from monitor.recordings.history import History
from monitor.recordings.members import history_of_points
from monitor.support.errors import InputError
from monitor.support.wording import counted

_CLEAR_STANDARD_ERRORS = 1.645
"""Independent points pass this many standard errors once in 20 fits, and then get only a slight correlation."""


def with_patterns_spelled_out(request: Request, sensors: Collection[str]) -> Request:
    """Return the request with a threshold for every sensor that a name with a * matches. Those sensors are points."""
    thresholds = {
        name: level
        for pattern, level in request.thresholds.items()
        for name in [name for name in sensors if "*" in pattern and fnmatchcase(name, pattern)] or [pattern]
    }
    return replace(request, thresholds=thresholds, are_points=request.are_points or "*" in "".join(request.thresholds))


def fit_one_part(recorded: History, request: Request) -> Result:
    """Fit a life to one part.

    If there are more signals than a model takes, they count as like points, and must share one threshold.
    """
    points = list(request.thresholds)
    if len(points) <= (1 if request.are_points else MOST_SIGNALS):
        return _with_note_on_few_machines(choose_candidate(recorded, request))
    level, *other_levels = set(request.thresholds.values())
    if other_levels:
        raise InputError(
            f"a model takes at most {MOST_SIGNALS} signals, unless they are like points with one threshold"
        )
    signal = os.path.commonprefix(points).rstrip("0123456789 _-.") or "level"  # noqa: RUF071 (names, not paths)
    pooled = history_of_points(recorded, points, signal)
    result = choose_candidate(pooled, replace(request, signals=[signal], thresholds={signal: level}))
    result.account.insert(
        0,
        f"The {len(points)} signals are taken for like points on one part. They share their parameters, each learns its"
        " own rate, and the worst ends the life. Lives and failures are given by the point, but the points of one"
        " machine are alike, so the uncertainty and the checks count machines.",
    )
    return with_points(_with_note_on_few_machines(result), points, recorded)


def _with_note_on_few_machines(result: Result) -> Result:
    """Add a note if a form of wear was learned from too few lives to show how machines differ."""
    if not (result.fit and result.tried) or result.fit.machine_lives >= ENOUGH_MACHINES:
        return result
    machines = counted(len({life.machine for life in result.fit.sample.lives}), "machine")
    note = (
        f"How machines differ cannot be learned well from {machines}, so the intervals are widened. The next machine"
        " may still fall outside them, whatever share of them held here."
    )
    return replace(result, account=[*result.account, note])


def with_points(result: Result, points: Sequence[str], recorded: History) -> Result:
    """Turn the result for pooled points into the result for the part that has them."""
    document: Document = without(result.document, "hazard") | {"points": list(points)}
    if result.fit and result.is_automatic and (correlation := _correlation_of_points(result.fit, result.model)):
        document["correlation"] = document.get("correlation", {}) | {"points": correlation}
        result.account.append(
            f"The forecasts for one machine's points err together, with a correlation of {correlation:g}. The"
            " machine's forecast allows for that, and so is longer than that of independent points."
        )
    used = [*points, *result.model.covariate_names]
    return replace(result, document=ignoring(document, recorded.names_of_values(), used))


def _correlation_of_points(fit: Fit, widened: Model) -> float:
    """Return how the wear of two points of one machine correlates over a life.

    The model's spreads were widened for what is not known of the next machine. All its points share that part.
    """
    (fitted,) = fit.model.signals.values()
    (signal,) = widened.signals.values()
    variance = _variance_over_life(signal)
    unshared = (1 - _correlation_of_errors(fit)) * _variance_over_life(fitted) / variance if variance else 1.0
    return min(round(1 - unshared, 2), MOST_POINT_CORRELATION)


def _variance_over_life(signal: Signal) -> float:
    """Return the variance of the wear in a usual life, times the square of the mean rate, which may be 0."""
    way = abs(signal.failure_level - signal.initial.mean)
    return signal.diffusion.mean**2 * way * abs(signal.rate.mean) + (signal.rate.sd * way) ** 2


def _correlation_of_errors(fit: Fit) -> float:
    """Return how the errors of long-run forecasts correlate between two points of one machine.

    Return 0 if chance could explain the correlation. Each group holds the standardised errors of a machine's points at
    one age, and the pairs within a group give the products.
    """
    sample = thinned(fit.sample, LONG_RUN_READINGS)
    trace = sample.evaluate(fit.model).trace[:, 0]
    groups = defaultdict(list)
    for slot, age, error, variance in zip(sample.slots, sample.ages, trace[:, ERROR], trace[:, VARIANCE], strict=True):
        life = sample.lives[slot]
        if variance > 0 and age > life.ages[0]:
            groups[life.machine, life.events[0].time, age].append(error / math.sqrt(variance))
    errors = [np.array(group) for group in groups.values() if len(group) > 1]
    if len(errors) < 2:
        return 0.0
    products = np.array([(group.sum() ** 2 - group @ group) / (len(group) - 1) for group in errors])
    if products.mean() <= _CLEAR_STANDARD_ERRORS * products.std(ddof=1) / math.sqrt(len(products)):
        return 0.0
    return float(products.sum() / sum(group @ group for group in errors))
