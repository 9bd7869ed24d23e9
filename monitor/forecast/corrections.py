"""The corrections that `monitor fit` learns from forecasts for left-out units."""

from __future__ import annotations

import numpy as np

from monitor.compiled import Floats
from monitor.forecast.distribution import LifeDistribution
from monitor.model.schema import AgePrior, Forecast

_DEGREES = 4
"""Of the age prior's Student law. Its heavy tails let clear readings overrule it, however odd the age."""


def corrected(life: LifeDistribution, age: float, settings: Forecast) -> LifeDistribution:
    """The distribution after the model's `age_prior`, and then its `spread`."""
    if settings.age_prior:
        life = _leaning(life, age, settings.age_prior)
    return life if settings.spread == 1 else _spread(life, settings.spread)


def age_weights(ends: Floats, life: Floats | float, log_sd: Floats | float, weight: float) -> Floats:
    """How well these ages at failure fit the fleet's lives, up to a factor."""
    deviates = np.log(np.maximum(ends / life, 1e-9)) / log_sd
    return (1 + deviates**2 / _DEGREES) ** (-weight * (_DEGREES + 1) / 2)


def _leaning(life: LifeDistribution, age: float, prior: AgePrior) -> LifeDistribution:
    middles = np.append((life.times[1:] + life.times[:-1]) / 2, life.times[-1])
    masses = np.diff(life.probabilities, append=1) * age_weights(age + middles, prior.life, prior.log_sd, prior.weight)
    reached = np.append(0, masses.cumsum())
    return LifeDistribution(life.times, reached[:-1] / reached[-1], life.fails_first) if reached[-1] else life


def _spread(life: LifeDistribution, factor: float) -> LifeDistribution:
    """The logarithm of life, stretched about its median."""
    if not (median := life.quantile(life.probabilities[-1] / 2)):
        return life
    times, end = median * (life.times / median) ** factor, life.times[-1]
    inside, last = times < end, np.interp(end, times, life.probabilities)
    return LifeDistribution(
        np.append(times[inside], end), np.append(life.probabilities[inside], last), life.fails_first
    )
