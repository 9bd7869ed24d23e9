"""This module says whether mended units are getting worse, and whether a fix makes them new.

A *mended* unit is a repairable system: it gets a *fix* after each failure, and runs on. The *restoration* is the share
of a unit's age that a fix takes back, as in Kijima's first model of virtual age: 0 is minimal repair, and 1 is as good
as new.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from monitor.fitting.estimates import Estimate
from monitor.fitting.repairs.fit import MendedFit, expected_between
from monitor.fitting.repairs.restoration import LEVEL_DROP
from monitor.support.arrays import Floats

Trend = Literal["worsening", "improving", "steady"]
_BEYOND_RENEWAL = 3.841 / 2
"""A trend has to beat renewal by this much log-likelihood.

A fleet that renews then shows a trend at most once in 20.
"""
NEARLY_NEW = 0.95
"""From this restoration on, the times between fixes may be read as lives."""
_CURVE_POINTS = 200


class Repairs(NamedTuple):
    """This holds what a log of failures shows of its units and of their fixes."""

    restoration: Estimate
    trend: Trend
    laplace: float
    """This is Laplace's statistic on the ages at failure, which is standard normal if their rate is constant."""
    ages: Floats
    seen: Floats
    """This is the mean number of failures of a unit by each of the ages, which is Nelson's estimate."""
    fitted: Floats

    @property
    def sentence(self) -> str:
        """Return the finding in words."""
        trend = {
            "worsening": "The units are getting worse: their failures come ever sooner",
            "improving": "The units are getting better: their failures come ever more seldom",
            "steady": "The units are not shown to be getting worse or better",
        }[self.trend]
        value = self.restoration.value
        low = self.restoration.low
        high = self.restoration.high
        if low is None or high is None:
            return f"{trend}. The model says that a fix takes away {_percent(value)} of the age gained since the last."
        if low == 0 and high == 1:
            return f"{trend}, and the data cannot tell whether a fix makes a unit new."
        effect = "may well make a unit new" if high == 1 else "does not make a unit new"
        effect = "makes a unit nearly new" if low >= NEARLY_NEW and high < 1 else effect
        return (
            f"{trend}. A fix {effect}: it takes away about {_percent(value)} of the age gained since the last one"
            f" ({_percent(low)} to {_percent(high)})."
        )


def study_of(fit: MendedFit) -> Repairs:
    """Return the trend of a fit, and its mean cumulative function."""
    profile = fit.profile
    likelihood = profile.likelihood
    best = profile.best
    spans = likelihood.spans
    counts = likelihood.counts
    _, shape, *_ = fit.estimates
    is_ageing = best.restoration < 1 if profile.is_given else best.height > profile.at(1.0).height + _BEYOND_RENEWAL
    trend: Trend = "steady"
    if is_ageing and (shape.low or shape.value) > 1:
        trend = "worsening"
    elif is_ageing and (shape.high or shape.value) < 1:
        trend = "improving"

    firsts = np.full(len(likelihood.failures), math.inf)
    lasts = np.zeros(len(likelihood.failures))
    np.minimum.at(firsts, likelihood.lives, spans.starts)
    np.maximum.at(lasts, likelihood.lives, spans.ends)
    lead = counts @ spans.ends - likelihood.failures @ (firsts + lasts) / 2
    laplace = float(lead / math.sqrt(likelihood.failures @ (lasts - firsts) ** 2 / 12))

    def watched(ages: Floats) -> Floats:
        return np.maximum(np.sort(firsts).searchsorted(ages) - np.sort(lasts).searchsorted(ages), 1)

    ages = np.linspace(firsts.min(), lasts.max(), _CURVE_POINTS + 1)
    seen = np.histogram(spans.ends, ages, weights=counts / watched(spans.ends))[0]
    fitted = expected_between(likelihood, best, ages, False) / watched((ages[1:] + ages[:-1]) / 2)
    return Repairs(fit.restoration, trend, laplace, ages, np.append(0, seen.cumsum()), np.append(0, fitted.cumsum()))


def is_renewal(fit: MendedFit) -> bool:
    """Return whether replacing each unit at its failure would explain the log as well."""
    profile = fit.profile
    has_more = fit.unit_sd.value or fit.shared.keys() - {"fit_sd"}
    return not has_more and profile.at(1.0).height >= profile.best.height - LEVEL_DROP


def _percent(share: float) -> str:
    return f"{100 * share:.{1 if 0.99 < share < 1 else 0}f} %"
