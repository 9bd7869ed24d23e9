"""This module allows for the random future of covariates that vary, such as the weather.

Each stress returns to the unit's own mean as an Ornstein–Uhlenbeck process, and that mean is learned from the unit's
past. The stresses speed up wear by exp(u), where u = effects · stresses. Lives are first sampled under a steady stress
that gives the long-run mean of exp(u). They are then put on the calendar: with A(t) the time that the steady stress
would need to do what the real stress does in t,

    P(life ≤ t) = E[ P(steady life ≤ A(t)) ],    A(t) = ∫₀ᵗ exp(u) / E[exp(u)]

A(t) is taken as log-normal with its own mean and variance.
"""

from __future__ import annotations

import numpy as np

from monitor.model import Model
from monitor.model.arrays import ModelArrays
from monitor.posterior.state import STRESS_INTEGRAL, STRESS_TIME, Units
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.query import Query
from monitor.support.compiled import Floats

_DEVIATES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_GRID = np.append(0.0, np.geomspace(1e-5, 1, 400))
"""These are times, as shares of the end of the forecast."""
_CHANCES = np.linspace(0, 1, 100)


class VaryingCovariates:
    """These are the covariates of one model that vary at random, which are those that have an `sd`."""

    def __init__(self, model: Model, arrays: ModelArrays) -> None:
        names = model.covariate_names
        laws = [model.covariates[name] for name in model.varying_covariates]
        self._columns = [names.index(name) for name in model.varying_covariates]
        self._means = np.array([law.mean.mean for law in laws])
        self._unit_sds = np.array([law.mean.sd for law in laws])
        self._sds = np.array([law.sd for law in laws])
        self._persistence = np.array([law.persistence for law in laws])
        self._correlation = np.array(model.correlation.covariates or np.eye(len(laws)))
        self._effects = (arrays.rate_effects + arrays.time_effects)[:, self._columns]

    def steady_stresses(self, units: Units, slot: int) -> Floats:
        """Return the unit's stresses, with each varying stress at the steady value of equal long-run wear."""
        means, mean_sds = self._own_means(units, slot)
        covariance = self._correlation * (np.outer(self._sds, self._sds) + np.outer(mean_sds, mean_sds))
        # E[exp(u)] = exp(effects · mean + variance of u / 2), for each signal as nearly as one set of stresses allows.
        half_variances = np.einsum("jc,cd,jd->j", self._effects, covariance, self._effects) / 2
        stresses = units.stresses[slot].copy()
        stresses[self._columns] = means + np.linalg.lstsq(self._effects, half_variances)[0]
        return stresses

    def on_the_calendar(self, steady: LifeDistribution, query: Query) -> LifeDistribution:
        """Convert the life under the steady stresses to the life under stresses that vary, unless it is scheduled."""
        if query.schedule is not None or steady.probabilities[0] == 1:
            return steady
        units = query.units
        slot = query.slot
        effects = steady.fails_first @ self._effects
        (means, mean_sds) = self._own_means(units, slot)
        loadings = effects * self._sds
        lasting = effects * mean_sds
        variance = loadings @ self._correlation @ loadings
        lasting_variance = lasting @ self._correlation @ lasting
        if variance + lasting_variance < 1e-12:
            return steady
        persistence = np.average(self._persistence, weights=loadings**2 + 1e-300)
        excess = np.clip(effects @ (units.stresses[slot, self._columns] - means), -20, 20)
        times = np.union1d(steady.times[-1] * _GRID, np.interp(_CHANCES, steady.probabilities, steady.times))

        # Given the present, u(s) has the mean excess · ρ and the variance variance · (1 − ρ²), with ρ = exp(−s / τ).
        remembered = np.exp(-times / persistence)
        paces = np.exp(excess * remembered - variance * remembered**2 / 2)
        expected = np.append(0, np.cumsum(np.diff(times) * (paces[1:] + paces[:-1]) / 2))
        x = np.maximum(times / persistence, 1e-4)
        # This is the variance of u's average over the time t, as a share of the variance of u.
        averaged = (2 * x - 3 + 4 * np.exp(-x) - np.exp(-2 * x)) / x**2
        log_variances = np.log1p(np.expm1(variance) * averaged.clip(0)) + lasting_variance * (1 + np.expm1(-x) / x) ** 2
        elapsed = expected * np.exp(np.sqrt(log_variances) * _DEVIATES[:, None] - log_variances / 2)
        failed = _WEIGHTS @ np.interp(elapsed, steady.times, steady.probabilities) / _WEIGHTS.sum()
        return LifeDistribution(times, np.maximum.accumulate(failed).clip(0, 1), steady.fails_first)

    def _own_means(self, units: Units, slot: int) -> tuple[Floats, Floats]:
        """Return the posterior mean and sd of each of the unit's own mean stresses.

        An average over the time T scatters about the unit's mean with the variance 2 sd² τ / T.
        """
        integrals, times = units.stress_history[slot, self._columns][:, [STRESS_INTEGRAL, STRESS_TIME]].T
        scatter = 2 * self._sds**2 * self._persistence / (times + 2 * self._persistence)
        trust = np.where(times > 0, self._unit_sds**2 / (self._unit_sds**2 + scatter), 0.0)
        means = self._means + trust * (integrals / np.maximum(times, 1e-300) - self._means)
        return means, self._unit_sds * np.sqrt(1 - trust)
