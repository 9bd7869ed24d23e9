"""This module follows a unit that is mended after a failure and runs on.

The unit's hazard is z · ratio · h0(v), where h0 is the baseline hazard and the ratio comes from the unit's covariates.
The virtual age v is the age minus `restoration` times the age at the last fix, which is Kijima's first model.

The frailty z has a gamma prior with a mean of 1 and a shape k = 1 / unit_sd². After n failures where Λ were expected, z
has the shape k + n and the mean (k + n) / (k + Λ).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from monitor.model.hazard import Hazard
from monitor.risks.hazard.factors import Factor, Fixes, ratio_of
from monitor.risks.hazard.law import cumulative_hazard
from monitor.support.compiled import Floats, long_kernel

_MOST_STEPS = 512
"""A path is followed for this many failures. Its further failures go by the long-run rate."""


class Mending(NamedTuple):
    """This is where a mended unit stands."""

    age: float
    removed: float
    """The fixes have taken away this much of the age."""
    ratio: float
    """This is the hazard ratio of the unit's lasting factors, including its frailty z."""
    variance: float
    """This is the variance of the unit's frailty z, divided by the square of its mean."""
    ratio_when_new: float
    """A new unit with the same attributes would have this ratio."""

    @classmethod
    def when_new(cls, law: Hazard, ratio: float) -> Mending:
        """Return the standing of a new unit."""
        return cls(0.0, 0.0, ratio, law.unit_sd**2, ratio)


def mending_of(
    law: Hazard, fixes: Fixes, factors: Sequence[Factor], age: float, watched_from: float
) -> tuple[Mending, list[Factor]]:
    """Return where a unit stands, and its factors, including its frailty z.

    The unit's log begins at the age `watched_from`.
    """
    restoration = law.restoration or 0.0
    when_new = law.usual_alarm_ratio * ratio_of(factor for factor in factors if factor.kind == "attribute")
    variance = 0.0
    if law.unit_sd:
        start = max(watched_from, fixes.complete_from)
        fixed_at = np.array([0.0, *fixes.fixed_at])
        edges = np.append(fixed_at, age).clip(start, max(age, start))
        virtual = (np.array([edges[:-1], edges[1:]]) - restoration * fixed_at).clip(0)
        expected = when_new * float(np.diff(cumulative_hazard(law, virtual), axis=0).sum())
        failures = sum(failed_at > start + 1e-9 * age for failed_at in fixes.failed_at)
        prior = law.unit_sd**-2
        factors = [
            *factors,
            Factor("failures", "failures", failures, math.log((prior + failures) / (prior + expected))),
        ]
        variance = 1 / (prior + failures)
    ratio = law.usual_alarm_ratio * ratio_of(factor for factor in factors if factor.kind != "alarm")
    removed = restoration * fixes.fixed_at[-1] if fixes.fixed_at else 0.0
    return Mending(age, min(removed, age), ratio, variance, when_new), list(factors)


def mean_failures(law: Hazard, units: Sequence[Mending], spans: Floats, paths: int) -> Floats:
    """Return the mean number of failures by each [unit, rising running time], with no season.

    Each path reports its cumulative hazard, which has the same mean as its count of failures but varies less.
    So rare failures need no more paths than common ones, and one path is exact where a fix changes nothing.

    >>> law = Hazard(scale=10, shape=2, restoration=0)
    >>> mean_failures(law, [Mending.when_new(law, 1.0)], np.array([[10.0, 30.0]]), 64).round(9).tolist()
    [[1.0, 9.0]]
    """
    paths = paths if law.restoration else 1
    ages, removed, ratios, variances, _ = np.array(units).T.copy()
    rates = ratios[:, None] * np.array([_own_factors(variance, paths) for variance in variances.tolist()])
    means = np.zeros(spans.shape)
    scale = law.scale
    _add_paths(
        law.shape, law.restoration or 0.0, ages / scale, removed / scale, rates, spans / scale, _gaps(paths), means
    )
    return means / paths


@lru_cache(1024)
def _own_factors(variance: float, paths: int) -> Floats:
    """Return evenly spaced quantiles of a gamma frailty whose mean is 1."""
    if not variance or paths == 1:
        return np.ones(paths)
    quantiles = special.gammaincinv(1 / variance, (np.arange(paths) + 0.5) / paths).clip(1e-200)
    return quantiles / quantiles.mean()


@cache
def _gaps(paths: int) -> Floats:
    """Return the cumulative hazard that must build up before each failure, as [path, failure].

    Every failure uses the same quantiles, in a different order among the paths.
    """
    quantiles = -np.log1p(-(np.arange(paths) + 0.5) / paths)
    return np.random.default_rng(0).permuted(np.tile(quantiles[:, None] / quantiles.mean(), _MOST_STEPS), axis=0)


@long_kernel
def _add_paths(
    shape: float,
    restoration: float,
    ages: Floats,
    removed: Floats,
    rates: Floats,
    spans: Floats,
    gaps: Floats,
    means: Floats,
) -> None:
    """Add each path's cumulative hazard at the spans. Times are in scales, so that H0(v) = v^shape."""
    kept = 1.0 - restoration
    for unit in range(len(ages)):
        for path in range(len(gaps)):
            rate = rates[unit, path]
            virtual = ages[unit] - removed[unit]
            time = total = 0.0
            point = 0
            for gap in gaps[path]:
                so_far = virtual**shape
                fails_at = time + (so_far + gap / rate) ** (1 / shape) - virtual if restoration else math.inf
                while point < spans.shape[1] and spans[unit, point] <= fails_at:
                    means[unit, point] += total + rate * ((virtual + spans[unit, point] - time) ** shape - so_far)
                    point += 1
                if point == spans.shape[1]:
                    break
                total += gap
                time = fails_at
                virtual = kept * (ages[unit] + time)
            for later in range(point, spans.shape[1]):
                # The rate tends to that of the kept share of the age, or stays as it is if the fixes renew.
                steady = total * (spans[unit, later] / time - 1)
                aged = rate * ((kept * (ages[unit] + spans[unit, later])) ** shape - virtual**shape) / max(kept, 1e-9)
                means[unit, later] += total + (max(steady, aged) if shape >= 1 or not kept else min(steady, aged))
