"""This module defines the Weibull and log-normal laws of age by their cumulative hazard, H(age) = −log S(age)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from monitor.model.hazard import Hazard
from monitor.support.compiled import Floats

_MOST_LOG = 200.0
"""Exponents are capped at this value, so that an absurd age gives a certain failure and no overflow."""


def cumulative_hazard(law: Hazard, ages: Any) -> Any:
    """Return the baseline cumulative hazard H0 at an age, or at each age in an array."""
    log_ages = np.log(np.maximum(ages / law.scale, 1e-300))
    if law.law == "weibull":
        return np.exp(np.minimum(law.shape * log_ages, _MOST_LOG))
    return -special.log_ndtr(-log_ages / law.shape)


def age_at(law: Hazard, cumulative: Floats) -> Floats:
    """Return the ages at which the baseline cumulative hazard reaches these values, which must be above 0."""
    log_ages = np.log(cumulative) / law.shape if law.law == "weibull" else -law.shape * special.ndtri_exp(-cumulative)
    return law.scale * np.exp(np.minimum(log_ages, _MOST_LOG))


def hazard_needed(law: Hazard, chances: Floats, own_variance: Any = 0.0) -> Floats:
    """Return the cumulative hazard that gives each chance of failing.

    A rate that is estimated from n failures has a gamma posterior, whose relative variance is 1 / n. Averaged over
    that posterior, the survival at a cumulative hazard H is (1 + H / n)^−n. If the unit has a frailty, its relative
    variance `own_variance` is added to 1 / n.
    """
    variance = _variance(law, own_variance)
    return np.expm1(np.minimum(-np.log1p(-chances) * variance, _MOST_LOG)) / variance


def chance_of(law: Hazard, cumulative: Any, own_variance: Any = 0.0) -> Any:
    """Return the chance of failing that a cumulative hazard gives. This is the inverse of `hazard_needed`."""
    variance = _variance(law, own_variance)
    return -np.expm1(-np.log1p(cumulative * variance) / variance)


def _variance(law: Hazard, own_variance: Any) -> Any:
    return own_variance + (1 / law.failures if law.failures else 1e-30)


def ages_within_records(law: Hazard, ages: Any) -> Any:
    """Return the ages at which to apply a law.

    A hazard that falls with age is not extrapolated to ages below the youngest in the records.
    """
    falls = law.law == "weibull" and law.shape < 1 and not law.is_mended  # A virtual age is not one of the records.
    return np.maximum(ages, law.youngest) if law.youngest and falls else ages


def lives_left(law: Hazard, ages: Any, chances: Floats) -> Floats:
    """Return quantiles of the life left at an age, with no factors. A column of ages gives [age, chance].

    >>> lives_left(Hazard(scale=100, shape=2), 0.0, np.array([1 - np.exp(-1)])).round(6)
    array([100.])
    """
    ages = ages_within_records(law, ages)
    return np.maximum(age_at(law, cumulative_hazard(law, ages) + hazard_needed(law, chances)) - ages, 0.0)
