"""Whether the lives left at similar past moments improve a form's forecasts, and how to use them."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from monitor.backtest.cases import MEDIAN, PROBABILITIES, LifeCases, paired_error
from monitor.compiled import Floats
from monitor.forecast.similar_moments import Neighbours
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
_LEAST_GAIN_ON_FORM = 0.1
"""And that of the form with no corrections at all. Where the form is right, past moments only add their own chance."""
_USEFUL_FORM, _STANDARD_ERRORS = 0.75, 3.0
"""A form with under this share of the loss of age alone has much to lose, so the gain has to be this far beyond chance.

It is the best of two dozen blends, which chance alone brings to about 2.
"""
_FAR_SHARE = 0.02
"""This share of the past moments themselves lie so far from other units' that the weight fades."""
_DIGITS = 4


def with_similar_moments(
    own: LifeCases, corrected: LifeCases, slopes: Floats, loss_by_age: float
) -> tuple[LifeCases, Document] | None:
    """The best blend and its keys, if it gains enough. Each unit is forecast from the others' moments alone.

    `own` and `corrected` are the same cases, before and after the other corrections.
    """
    keys = {
        "farthest": 1.0,
        "life": float(np.median(own.spans)),
        "medians": _rounded(own.quantiles[:, MEDIAN]),
        "ages": _rounded(own.ages),
        "lives_left": _rounded(own.truths),
    }
    own_logs = np.log(corrected.quantiles.clip(1e-6 * np.median(own.spans)))
    best = None
    least_loss = min(
        (1 - _LEAST_GAIN) * corrected.pinball_losses().mean(), (1 - _LEAST_GAIN_ON_FORM) * own.pinball_losses().mean()
    )
    for count, own_slopes in product(_COUNTS, ([], _rounded(slopes))):
        if 2 * count > len(own):
            continue
        moments = SimilarMoments.model_validate(keys | {"weight": 1.0, "count": count, "slopes": own_slopes})
        theirs, reaches = _from_other_units(Neighbours(moments), own, slopes)
        farthest = float(np.quantile(reaches, 1 - _FAR_SHARE))
        for weight in _WEIGHTS:
            weights = weight * np.minimum(farthest / reaches, 1.0)[:, None] ** 2
            blend = replace(corrected, quantiles=np.exp(weights * theirs + (1 - weights) * own_logs))
            if (loss := blend.pinball_losses().mean()) < least_loss:
                best, least_loss = (blend, moments.model_dump() | {"weight": weight, "farthest": farthest}), loss
    if best and corrected.pinball_losses().mean() < _USEFUL_FORM * loss_by_age:
        gains = corrected.pinball_losses() - best[0].pinball_losses()
        return best if gains.mean() > _STANDARD_ERRORS * paired_error(own.units, gains) else None
    return best


def _from_other_units(neighbours: Neighbours, cases: LifeCases, slopes: Floats) -> tuple[Floats, Floats]:
    """Each case's logarithms of quantiles, and how far its neighbours reach."""
    owners, found = cases.units[neighbours.order], []
    for unit, median, age, slope in zip(cases.units, cases.quantiles[:, MEDIAN], cases.ages, slopes, strict=True):
        distances = np.where(owners == unit, np.inf, neighbours.squared_distances(median, age, slope))
        found.append(neighbours.log_quantiles(distances, PROBABILITIES))
    return np.array([quantiles for quantiles, _ in found]), np.array([reach for _, reach in found])


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.{_DIGITS}g}") for value in values]
