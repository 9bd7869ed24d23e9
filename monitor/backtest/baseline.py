"""What age alone can tell: the forecast that sensors have to beat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from monitor.backtest.cases import PROBABILITIES, LifeCases
from monitor.backtest.outcomes import Outcome
from monitor.compiled import Floats
from monitor.forecast.corrections import weibull_lives
from monitor.model.schema import AgeLaw

_SHAPES = (0.3, 100.0)
"""Lives that are all the same would drive the shape to infinity."""


def fit_weibull(ends: Floats, failed: NDArray[np.bool_]) -> AgeLaw:
    """The likeliest Weibull law of lives, of which those that did not fail are right-censored."""
    unit, known = float(np.median(ends[ends > 0])), ends > 0
    lives = stats.CensoredData.right_censored(ends[known] / unit, ~failed[known])
    with np.errstate(all="ignore"):
        shape, _, scale = stats.weibull_min.fit(lives, 2.0, floc=0, scale=1.0)
    return AgeLaw(scale=float(unit * scale), shape=float(np.clip(shape, *_SHAPES)))


class AgeOnly:
    """The Weibull law of some lives."""

    def __init__(self, known: Sequence[Outcome]) -> None:
        self.law = fit_weibull(np.array([o.end for o in known]), np.array([o.failed for o in known]))

    def quantiles(self, ages: Floats) -> Floats:
        """[age, probability]: the remaining life of a unit that has reached each age."""
        return weibull_lives(ages[:, None], PROBABILITIES, self.law)

    def as_prior(self) -> tuple[float, float]:
        """The median life, and roughly the sd of its logarithm."""
        low, median, high = weibull_lives(0.0, np.array([0.16, 0.5, 0.84]), self.law).tolist()
        return median, float(np.log(high / low)) / 2


def by_age_alone(cases: LifeCases, known: Sequence[Outcome], folds: Sequence[Sequence[str]]) -> LifeCases | None:
    """The same moments of life, each forecast from the lives of the other folds. None with under two failures."""
    quantiles = np.zeros_like(cases.quantiles)
    for fold in folds:
        others = [outcome for outcome in known if outcome.life.unit not in fold]
        if sum(outcome.failed for outcome in others) < 2:
            return None
        own = np.isin(cases.units, fold)
        quantiles[own] = AgeOnly(others).quantiles(cases.ages[own])
    return replace(cases, quantiles=quantiles)
