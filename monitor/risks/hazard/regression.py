"""This module fits h(age) = h0(age) · exp(β·x) by maximum likelihood, to spans that may start and end at any age.

The parameters are μ, log σ and then β. `span_likelihood` has the formulas.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from monitor.model.hazard import Hazard, Law
from monitor.risks.hazard.law import cumulative_hazard
from monitor.risks.hazard.span_likelihood import FAILED, FAILED_WITHIN, SURVIVED, add_spans
from monitor.support.arrays import Floats, Indices, Mask
from monitor.support.errors import InputError

LOG_SCALE, LOG_SIGMA, FIRST_EFFECT = range(3)
LOG_SIGMAS = (math.log(0.02), math.log(5.0))
"""A penalty holds log σ near this range.

Equal lives would drive σ to 0, and a sample of only old units may drive σ to infinity.
"""
_FAILURES_FOR_SHAPE = 3
"""With fewer failures than this, the hazard is taken to be constant."""
_LOGNORMAL_LEAD = special.ndtri(0.01) ** 2 / 2
"""The log-normal law has to beat Weibull's by this much log-likelihood.

The log-normal hazard falls in old age, which is unsafe. The lead is about normal, with a variance of twice its mean, so
Weibull lives give a lead this large at most once in a hundred times.
"""


@dataclass(frozen=True)
class Spans:
    """These are spans of running. Each span has a length above 0, and keeps the same x throughout."""

    starts: Floats
    ends: Floats
    failed: Mask
    weights: Floats
    x: Floats
    """[span, term] holds the values of the terms."""
    doubts: Floats | None = None
    """A failure that was found at an inspection came within this much of its span's end, on either side."""

    @classmethod
    def of_lives(cls, starts: Floats, ends: Floats, failed: Mask, doubts: Floats | None = None) -> Spans:
        """Return a span for each life, with no terms. Lives of no length are left out."""
        return cls(starts, ends, failed, np.ones(len(ends)), np.zeros((len(ends), 0)), doubts).where(ends > starts)

    @property
    def latest_ends(self) -> Floats:
        """Return the ages at which the spans are known to be over."""
        return self.ends if self.doubts is None else self.ends + self.doubts * self.failed

    @property
    def failures(self) -> float:
        """Return the weighted count of the failures."""
        return float(self.weights @ self.failed)

    def where(self, chosen: Mask | Indices) -> Spans:
        """Return the spans that a mask or an array of indices chooses."""
        doubts = None if self.doubts is None else self.doubts[chosen]
        return Spans(
            self.starts[chosen], self.ends[chosen], self.failed[chosen], self.weights[chosen], self.x[chosen], doubts
        )

    def expected_failures(self, law: Hazard) -> Floats:
        """Return each span's weighted share of the failures that a law of age expects."""
        return self.weights * (cumulative_hazard(law, self.ends) - cumulative_hazard(law, self.starts))


class Regression(NamedTuple):
    """A regression is a fitted law of age with its effects. A parameter that was held fixed has no variance."""

    law: Law
    parameters: Floats
    covariance: Floats
    log_likelihood: float
    failures: float

    @property
    def effects(self) -> Floats:
        """Return the effects β."""
        return self.parameters[FIRST_EFFECT:]

    @property
    def is_at_bound(self) -> bool:
        """Return whether the shape ran to the edge of its range, so that the data does not fix the law."""
        is_free = self.covariance[LOG_SIGMA, LOG_SIGMA] > 0
        return bool(is_free and not LOG_SIGMAS[0] < self.parameters[LOG_SIGMA] < LOG_SIGMAS[1])

    @property
    def hazard(self) -> Hazard:
        """Return the law of age at x = 0."""
        sigma = math.exp(self.parameters[LOG_SIGMA])
        scale = math.exp(min(max(self.parameters[LOG_SCALE], -60.0), 60.0))
        shape = 1 / sigma if self.law == "weibull" else sigma
        return Hazard(law=self.law, scale=scale, shape=shape, failures=round(self.failures, 6))


def fit_age_law(spans: Spans) -> Regression:
    """Fit Weibull's law, or the log-normal law if that is clearly likelier."""
    weibull = fit_regression(spans, "weibull")
    return weibull if spans.failures < _FAILURES_FOR_SHAPE else likelier(weibull, fit_regression(spans, "lognormal"))


def likelier(weibull: Regression, lognormal: Regression) -> Regression:
    """Choose between two fits to the same spans. The log-normal fit wins only by a clear lead."""
    return lognormal if lognormal.log_likelihood > weibull.log_likelihood + _LOGNORMAL_LEAD else weibull


def fit_regression(
    spans: Spans, law: Law, penalty: float = 0.0, held: Mapping[int, float] = {}, start: Floats | None = None
) -> Regression:
    """Fit the likeliest parameters, apart from those that are `held`.

    `penalty` is the precision of a normal prior about 0 on each β.
    """
    if not spans.failures:
        raise InputError("the data has no failure at all, so no law of life can be learned from it")
    count = FIRST_EFFECT + spans.x.shape[1]
    parameters = np.zeros(count) if start is None else start.copy()
    if start is None:  # Start from a constant hazard.
        parameters[LOG_SCALE] = math.log(spans.weights @ (spans.ends - spans.starts) / spans.failures)
    if spans.failures < _FAILURES_FOR_SHAPE:
        held = {LOG_SIGMA: 0.0, **held}
    parameters[list(held)] = list(held.values())
    free = np.array([index for index in range(count) if index not in held], int)
    precisions = np.append([0.0, 0.0], np.full(count - FIRST_EFFECT, penalty))
    surface = _Surface(spans, law)

    @lru_cache(2)
    def misfit(point: tuple[float, ...]) -> tuple[float, Floats, Floats]:
        parameters[free] = point
        value, slope, curvature = surface.at(parameters)
        excess = np.zeros(count)
        stiffness = np.zeros(count)
        excess[LOG_SIGMA] = parameters[LOG_SIGMA] - np.clip(parameters[LOG_SIGMA], *LOG_SIGMAS)
        if excess[LOG_SIGMA]:
            stiffness[LOG_SIGMA] = 100 * spans.failures
        return (
            (precisions @ parameters**2 + stiffness @ excess**2) / 2 - value,
            (precisions * parameters + stiffness * excess - slope)[free],
            (np.diag(precisions + stiffness) - curvature)[np.ix_(free, free)],
        )

    covariance = np.zeros((count, count))
    if len(free):
        best = optimize.minimize(
            lambda point: misfit(tuple(point))[:2],
            parameters[free],
            jac=True,
            hess=lambda point: misfit(tuple(point))[2],
            method="trust-exact",
            options={"gtol": 1e-6 * max(spans.failures, 1.0), "max_trust_radius": 5.0},
        ).x
        covariance[np.ix_(free, free)] = np.linalg.pinv(misfit(tuple(best))[2], hermitian=True)
        parameters[free] = best
    return Regression(law, parameters, covariance, surface.at(parameters)[0], spans.failures)


def log_likelihood(spans: Spans, fit: Regression) -> float:
    """Return the log-likelihood of any spans under a fit."""
    return _Surface(spans, fit.law).at(fit.parameters)[0]


class _Surface:
    """This is the log-likelihood of some spans, as a function of the parameters."""

    def __init__(self, spans: Spans, law: Law) -> None:
        spans, windows = _with_windows(spans)
        endings = np.where(spans.failed, FAILED, SURVIVED)
        endings[windows] = FAILED_WITHIN
        with np.errstate(divide="ignore"):
            log_ages = np.log(np.column_stack([spans.starts, spans.ends]))
        self._data = (
            law == "weibull",
            log_ages,
            endings,
            spans.weights.astype(float),
            np.array(spans.x, float, order="C"),
        )

    def at(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, its gradient and its Hessian."""
        slope = np.zeros(len(parameters))
        curvature = np.zeros((len(parameters), len(parameters)))
        value = add_spans(*self._data, parameters, np.zeros(len(parameters)), slope, curvature)
        return value, slope, curvature + np.tril(curvature, -1).T


def _with_windows(spans: Spans) -> tuple[Spans, Indices]:
    """Cut each span with a doubt into a sound part and a window. Return the spans, and the windows' places."""
    if spans.doubts is None or not (is_found := spans.failed & (spans.doubts > 0)).any():
        return spans, np.zeros(0, np.intp)
    sound_until = np.maximum(spans.ends - spans.doubts * is_found, spans.starts)
    rows = np.append(np.arange(len(is_found)), np.flatnonzero(is_found))
    is_window = np.arange(len(rows)) >= len(is_found)
    starts = np.append(spans.starts, sound_until[is_found])
    ends = np.append(sound_until, spans.latest_ends[is_found])
    cut = Spans(starts, ends, (spans.failed & ~is_found)[rows], spans.weights[rows], spans.x[rows])
    return cut.where(ends > starts), np.flatnonzero(is_window[ends > starts])
