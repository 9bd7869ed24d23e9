"""This module maximises the likelihood of a mended fleet, with each life's gamma frailty integrated out.

The frailty has mean 1 and shape k. Take a life with n failures, whose cumulative hazard without the frailty is Λ. Its
log-likelihood is the sum of the log hazards at its failures, plus:

    log Γ(k + n) − log Γ(k) − n · log k − (k + n) · log(1 + Λ / k)

This term tends to −Λ as k grows and units become alike.
The parameters are those of a `Regression`, followed by log k.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from monitor.risks.hazard.regression import FIRST_EFFECT, LOG_SCALE, LOG_SIGMA, LOG_SIGMAS, Regression, Spans
from monitor.support.arrays import Floats
from monitor.support.compiled import Records

LOG_K = -1
ALIKE = math.log(1e7)
"""At this value of log k, units do not differ."""
_LOG_K_RANGE = (math.log(0.02), math.log(1e4))
_MOST_EXPONENT = 60.0


class Optimum(NamedTuple):
    """An optimum holds the likeliest parameters at one restoration. `height` is the log-likelihood less the penalty."""

    restoration: float
    parameters: Floats
    height: float

    @property
    def unit_sd(self) -> float:
        """Return the sd of the frailty."""
        return 0.0 if self.parameters[LOG_K] == ALIKE else math.exp(-self.parameters[LOG_K] / 2)


class MendedLikelihood:
    """This is the likelihood of spans of real age.

    The parameters in `held` are fixed, and `penalty` is the precision of the prior on each effect.
    """

    def __init__(self, spans: Spans, facts: Records, penalty: float, held: Mapping[int, float]) -> None:
        self.spans = spans
        self.facts = facts
        self.counts = spans.weights * spans.failed * facts["failures"]
        self.lives = np.unique(facts["life"], return_inverse=True)[1]
        self.failures = np.bincount(self.lives, self.counts)
        """This counts each life's failures."""
        self._penalty = penalty
        self._size = FIRST_EFFECT + spans.x.shape[1] + 1
        self._held = {place % self._size: value for place, value in held.items()}
        self._free = [place for place in range(self._size) if place not in self._held]
        self._failed = np.flatnonzero(spans.failed)
        self._sum_of_terms = self.counts @ spans.x

    def maximum(self, restoration: float, start: Floats | None = None) -> Optimum:
        """Return the likeliest parameters at a restoration."""
        parameters = np.zeros(self._size) if start is None else start.copy()
        if start is None:
            parameters[LOG_SCALE] = math.log(
                self.spans.weights @ (self.spans.ends - self.spans.starts) / self.counts.sum()
            )
        parameters[LOG_K] = min(parameters[LOG_K], 3.0)  # Beyond this the likelihood is too flat to find the way back.
        parameters[list(self._held)] = list(self._held.values())
        logs = self._log_ages(restoration)
        size = math.sqrt(self.counts.sum())

        def misfit(point: Floats) -> tuple[float, Floats]:
            parameters[self._free] = point / size
            height, slope = self._at(parameters, logs)
            return -height, -slope[self._free] / size

        if self._free:
            bounds = np.array([(-60, 60), LOG_SIGMAS, *[(-30, 30)] * self.spans.x.shape[1], _LOG_K_RANGE])[self._free]
            first = size * parameters[self._free]
            options = {"maxcor": 30, "ftol": 1e-11, "gtol": 1e-3}
            misfit(
                optimize.minimize(misfit, first, jac=True, method="L-BFGS-B", bounds=size * bounds, options=options).x
            )
        return Optimum(restoration, parameters, self._at(parameters, logs)[0])

    def covariance(self, optimum: Optimum) -> Floats:
        """Return the covariance of the parameters, if the restoration were known."""
        logs = self._log_ages(optimum.restoration)
        steps = 1e-4 * np.eye(self._size)[self._free]
        slopes = [
            self._at(optimum.parameters - step, logs)[1] - self._at(optimum.parameters + step, logs)[1]
            for step in steps
        ]
        covariance = np.zeros((self._size, self._size))
        if self._free:
            information = np.array(slopes)[:, self._free] / 2e-4
            covariance[np.ix_(self._free, self._free)] = np.linalg.pinv(information + information.T, hermitian=True) * 2
        return covariance

    def regression(self, optimum: Optimum, covariance: Floats) -> Regression:
        """Return the law of virtual age and the effects."""
        effects = optimum.parameters[FIRST_EFFECT:-1]
        log_likelihood = optimum.height + self._penalty * float(effects @ effects) / 2
        return Regression("weibull", optimum.parameters[:-1], covariance[:-1, :-1], log_likelihood, self.counts.sum())

    def ratios(self, optimum: Optimum) -> Floats:
        """Return each span's hazard ratio, times the posterior mean of its life's frailty."""
        z, ratios = self._parts(optimum.parameters, self._log_ages(optimum.restoration))
        expected = np.bincount(self.lives, self.spans.weights * ratios * np.diff(np.exp(z), axis=0)[0])
        k = math.exp(optimum.parameters[LOG_K])
        return ratios * ((k + self.failures) / (k + expected))[self.lives]

    def virtual_ages(self, restoration: float) -> Floats:
        """Return the virtual ages at the spans' starts and at their ends."""
        starts, ends = np.array([self.spans.starts, self.spans.ends]) - restoration * self.facts["fixed_at"]
        return np.array([np.where(starts > 1e-9 * self.spans.ends, starts, 0.0), ends])

    def _log_ages(self, restoration: float) -> Floats:
        return np.log(self.virtual_ages(restoration).clip(1e-100))

    def _parts(self, parameters: Floats, logs: Floats) -> tuple[Floats, Floats]:
        z = ((logs - parameters[LOG_SCALE]) * math.exp(-parameters[LOG_SIGMA])).clip(-500, _MOST_EXPONENT)
        return z, np.exp((self.spans.x @ parameters[FIRST_EFFECT:-1]).clip(-_MOST_EXPONENT, _MOST_EXPONENT))

    def _at(self, parameters: Floats, logs: Floats) -> tuple[float, Floats]:
        """Return the penalised log-likelihood and its gradient."""
        log_sigma = parameters[LOG_SIGMA]
        effects = parameters[FIRST_EFFECT:-1]
        k = math.exp(parameters[LOG_K])
        z, ratios = self._parts(parameters, logs)
        cumulative = np.exp(z) * (self.spans.weights * ratios)
        gained = cumulative[1] - cumulative[0]
        expected = np.bincount(self.lives, gained)
        frailties = (k + self.failures) / (k + expected)
        counts = self.counts[self._failed]
        z_at_failures = z[1, self._failed]
        repeats = self.failures[self.failures > 0]
        log_growth = np.log1p(expected / k)

        height = counts @ (z_at_failures - log_sigma - logs[1, self._failed]) + self._sum_of_terms @ effects
        height += (special.gammaln(repeats) - special.betaln(k, repeats) - repeats * parameters[LOG_K]).sum()
        height -= (k + self.failures) @ log_growth + self._penalty * effects @ effects / 2
        factors = frailties[self.lives]
        by_scale = (frailties @ expected - counts.sum()) * math.exp(-log_sigma)
        by_sigma = factors @ (cumulative[1] * z[1] - cumulative[0] * z[0]) - counts @ (z_at_failures + 1)
        by_effects = self._sum_of_terms - (factors * gained) @ self.spans.x - self._penalty * effects
        by_k = (special.digamma(k + repeats) - special.digamma(k)).sum() + (1 - frailties - log_growth).sum()
        return float(height), np.concatenate([[by_scale, by_sigma], by_effects, [k * by_k]])
