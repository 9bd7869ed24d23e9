"""Whether the lives left at similar past moments improve a form's forecasts, and how to use them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.evaluation.cases import CHANCES, LifeCases
from monitor.evaluation.runs import Run
from monitor.model.schema import SimilarMoments
from monitor.risks.wear.similarity import Course, Neighbours
from monitor.support.arrays import Floats, rounded

_LEAST_FAILURES = 8
"""With fewer lives, a moment has no neighbours but its own life's."""
_LEAST_FAILED_SHARE = 0.8
"""Only lives that failed are known to their end. Where many did not, those that did are too short to go by."""
_MOST_MOMENTS = 1500
"""More moments would only lengthen the model file."""
_COUNTS = (10, 20, 40, 80)
_WEIGHTS = (0.5, 0.75, 1.0)
"""These numbers of neighbours are tried, each with these weights."""
_FAR_SHARE = 0.02
_FAR_RATIO = 2.0
"""This share of past moments lie beyond some distance from other units'. At so many times that, the weight fades."""
_DIGITS = 4


class Blend(NamedTuple):
    """Each unit is forecast from the other units' moments alone."""

    cases: LifeCases
    moments: SimilarMoments


def blends(cases: LifeCases, runs: Sequence[Run], courses: Sequence[Course], uses_courses: bool) -> Iterator[Blend]:
    """Yield a blend for each number of neighbours and each weight, if enough of the runs failed."""
    if sum(run.failed for run in runs) < max(_LEAST_FAILURES, _LEAST_FAILED_SHARE * len(runs)):
        return
    known = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(cases.failed))[:_MOST_MOMENTS])
    life = cases.scoring.usual_run
    columns = {"medians": cases.medians, "ages": cases.ages, "lives_left": cases.truths}
    if uses_courses:
        columns |= zip(("slopes", "healths", "rises"), np.transpose(courses), strict=True)
    keys = {key: [rounded(value, _DIGITS) for value in column[known]] for key, column in columns.items()}
    model_logs = np.log(cases.quantiles.clip(1e-6 * life, 1e3 * life))
    for count in (count for count in _COUNTS if 2 * count <= len(known)):
        moments = SimilarMoments.model_validate(keys | {"weight": 1.0, "count": count, "farthest": 1.0, "life": life})
        theirs, reaches = _from_other_units(Neighbours(moments), cases.units[known], cases, courses)
        farthest = _FAR_RATIO * float(np.quantile(reaches, 1 - _FAR_SHARE))
        for weight in _WEIGHTS if np.isfinite(farthest) else ():
            moments = moments.model_copy(update={"weight": weight, "farthest": farthest})
            quantiles = Neighbours(moments).blend(model_logs, theirs, reaches[:, None])
            yield Blend(replace(cases, quantiles=quantiles), moments)


def _from_other_units(
    neighbours: Neighbours, owners: np.ndarray, cases: LifeCases, courses: Sequence[Course]
) -> tuple[Floats, Floats]:
    """Return each case's logarithms of quantiles, and how far its neighbours reach."""
    owners = owners[neighbours.order]
    found = []
    for unit, median, age, course in zip(cases.units, cases.medians, cases.ages, courses, strict=True):
        distances = np.where(owners == unit, 1e300, neighbours.squared_distances(median, age, course))
        found.append(neighbours.log_quantiles(distances, CHANCES))
    return np.array([quantiles for quantiles, _ in found]), np.array([reach for _, reach in found])
