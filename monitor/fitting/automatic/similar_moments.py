"""Whether the lives left at similar past moments improve a form's forecasts, and how to use them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from monitor.backtest.cases import MEDIAN, PROBABILITIES, LifeCases
from monitor.compiled import Floats
from monitor.forecast.similar_moments import Course, Neighbours
from monitor.model.files import Document
from monitor.model.schema import SimilarMoments

LEAST_FAILURES, MOST_LIVES = 8, 60
"""With fewer lives, a moment has no neighbours but its own life's. More would only lengthen the model file."""
LEAST_FAILED_SHARE = 0.8
"""Only lives that failed are known to their end. Where many did not, those that did are too short to go by."""
_COUNTS = (10, 20, 40, 80)
_WEIGHTS = (0.5, 0.75, 1.0)
"""The numbers of neighbours, and their weights, that are tried."""
_LEAST_GAIN = 0.01
"""The share by which they have to lower the loss. It is small, since the form's own loss is the least of many tried."""
_STANDARD_ERRORS = 3.0
"""A form that beats age alone has much to lose, so the blend has to lead it this far over all running time.

It is the best of a dozen blends, which chance alone brings to nearly 2.
"""
_FAR_SHARE, _FAR_RATIO = 0.02, 2.0
"""This share of past moments lie beyond some distance from other units'. At so many times that, the weight fades."""
_DIGITS = 4


def with_similar_moments(
    own: LifeCases, corrected: LifeCases, courses: Sequence[Course], beats_age: bool
) -> tuple[LifeCases, Document] | None:
    """The best blend and its keys, if it gains enough. Each unit is forecast from the others' moments alone.

    `own` and `corrected` are the same cases, before and after the other corrections. `courses` may be empty.
    """
    keys = {
        "farthest": 1.0,
        "life": float(np.median(own.spans)),
        "medians": _rounded(own.quantiles[:, MEDIAN]),
        "ages": _rounded(own.ages),
        "lives_left": _rounded(own.truths),
    }
    keys |= dict(zip(("slopes", "healths", "rises"), map(_rounded, np.transpose(courses)), strict=False))
    own_logs = np.log(corrected.quantiles.clip(1e-6 * np.median(own.spans)))
    best, least_loss = None, (1 - _LEAST_GAIN) * corrected.pinball_losses().mean()
    for count in _COUNTS:
        if 2 * count > len(own):
            continue
        moments = SimilarMoments.model_validate(keys | {"weight": 1.0, "count": count})
        theirs, reaches = _from_other_units(Neighbours(moments), own, courses or [Course(0.0, 0.0, 0.0)] * len(own))
        farthest = _FAR_RATIO * float(np.quantile(reaches, 1 - _FAR_SHARE))
        for weight in _WEIGHTS:
            weights = weight * np.minimum(farthest / reaches, 1.0)[:, None] ** 2
            blend = replace(corrected, quantiles=np.exp(weights * theirs + (1 - weights) * own_logs))
            if (loss := blend.pinball_losses().mean()) < least_loss:
                best, least_loss = (blend, moments.model_dump() | {"weight": weight, "farthest": farthest}), loss
    return None if best and beats_age and best[0].lead_over(corrected) < _STANDARD_ERRORS else best


def _from_other_units(neighbours: Neighbours, cases: LifeCases, courses: Sequence[Course]) -> tuple[Floats, Floats]:
    """Each case's logarithms of quantiles, and how far its neighbours reach."""
    owners, found = cases.units[neighbours.order], []
    for unit, median, age, course in zip(cases.units, cases.quantiles[:, MEDIAN], cases.ages, courses, strict=True):
        distances = np.where(owners == unit, np.inf, neighbours.squared_distances(median, age, course))
        found.append(neighbours.log_quantiles(distances, PROBABILITIES))
    return np.array([quantiles for quantiles, _ in found]), np.array([reach for _, reach in found])


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.{_DIGITS}g}") for value in values]
