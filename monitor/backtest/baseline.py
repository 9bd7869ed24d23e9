"""What age alone can tell: the forecast that sensors have to beat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from monitor.backtest.cases import PROBABILITIES, LifeCases
from monitor.backtest.outcomes import Outcome
from monitor.compiled import Floats


class AgeOnly:
    """A Weibull or a log-normal law of life, whichever is likelier for the failures and survivals."""

    def __init__(self, known: Sequence[Outcome]) -> None:
        known = [outcome for outcome in known if outcome.end > 0]
        self._logs, self._failed = np.log([o.end for o in known]), np.array([o.failed for o in known])
        start = [self._logs.mean(), np.log(self._logs.std() + 0.1)]
        fits = {
            weibull: optimize.minimize(self._misfit, start, (weibull,), "Nelder-Mead", bounds=[(None, None), (-5, 2)])
            for weibull in (True, False)
        }
        self._weibull = min(fits, key=lambda weibull: fits[weibull].fun)
        self._centre, self._spread = fits[self._weibull].x[0], np.exp(fits[self._weibull].x[1])

    def quantiles(self, ages: Floats) -> Floats:
        """[age, probability]: the remaining life of a unit that has reached each age."""
        reached = _log_survival((np.log(np.maximum(ages, 1e-300)) - self._centre) / self._spread, self._weibull)
        surviving = reached[:, None] + np.log1p(-PROBABILITIES)
        deviates = np.log(-surviving) if self._weibull else -special.ndtri_exp(surviving)
        return np.maximum(np.exp(self._centre + self._spread * deviates) - ages[:, None], 0)

    def as_prior(self) -> tuple[float, float]:
        """The median life, and roughly the sd of its logarithm."""
        low, median, high = np.interp([0.16, 0.5, 0.84], PROBABILITIES, self.quantiles(np.zeros(1))[0]).tolist()
        return median, float(np.log(high / low)) / 2

    def _misfit(self, parameters: Floats, weibull: bool) -> float:
        deviates = (self._logs - parameters[0]) / np.exp(parameters[1])
        survival = _log_survival(deviates, weibull)
        density = deviates + survival if weibull else -0.5 * (deviates**2 + np.log(2 * np.pi))
        return -float(np.where(self._failed, density - parameters[1], survival).sum())


def by_age_alone(cases: LifeCases, known: Sequence[Outcome], folds: Sequence[Sequence[str]]) -> LifeCases | None:
    """The same cases, each forecast from the lives of the other folds. None if those have under two failures."""
    quantiles = np.zeros_like(cases.quantiles)
    for fold in folds:
        others = [outcome for outcome in known if outcome.life.unit not in fold]
        if sum(outcome.failed for outcome in others) < 2:
            return None
        own = np.isin(cases.units, fold)
        quantiles[own] = AgeOnly(others).quantiles(cases.ages[own])
    return replace(cases, quantiles=quantiles)


def _log_survival(deviates: Floats, weibull: bool) -> Floats:
    return -np.exp(np.minimum(deviates, 300)) if weibull else special.log_ndtr(-deviates)
