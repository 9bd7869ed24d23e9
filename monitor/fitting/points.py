"""Like measuring points of one part. They share their parameters, so each is fitted as a unit with one signal."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from monitor.fitting.choice import choose_candidate
from monitor.fitting.documents import ignoring, without
from monitor.fitting.request import Request
from monitor.fitting.result import Result
from monitor.model.schema import MOST_SIGNALS
from monitor.recordings.history import History
from monitor.recordings.members import history_of_points
from monitor.support.errors import InputError


def with_patterns_spelled_out(request: Request, sensors: Collection[str]) -> Request:
    """Return the request with a threshold for every sensor that a name with a * matches. Those sensors are points."""
    thresholds = {
        name: level
        for pattern, level in request.thresholds.items()
        for name in [name for name in sensors if "*" in pattern and fnmatchcase(name, pattern)] or [pattern]
    }
    return replace(request, thresholds=thresholds, are_points=request.are_points or "*" in "".join(request.thresholds))


def fit_one_part(recorded: History, request: Request) -> Result:
    """Fit a life to one part. More signals than a model takes are like points, if they have one threshold."""
    points = list(request.thresholds)
    if len(points) <= (1 if request.are_points else MOST_SIGNALS):
        return choose_candidate(recorded, request)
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
        " own rate, and the worst ends the life. Below, each point counts as a unit.",
    )
    return with_points(result, points, recorded)


def with_points(result: Result, points: Sequence[str], recorded: History) -> Result:
    """Turn the result for pooled points into the result for the part that has them."""
    document = without(result.document, "hazard") | {"points": list(points)}
    used = [*points, *result.model.covariate_names]
    return replace(result, document=ignoring(document, recorded.names_of_values(), used))
