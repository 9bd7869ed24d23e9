"""The corrections that `monitor fit` learns from forecasts for left-out units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from monitor.compiled import Floats
from monitor.forecast.distribution import LifeDistribution
from monitor.model.schema import AgeLaw, AgePrior, Forecast

STAGES = (0.3, 0.6, 0.8, 0.95)
"""The shares of life used at which `life_factors` are given."""
_AGE_LAW_CHANCES = np.append(0, 1 / (1 + np.exp(np.linspace(12, -12, 300))))
_DEGREES = 4
"""Of the age prior's Student law. Its heavy tails let clear readings overrule it, however odd the age."""


def corrected(life: LifeDistribution, age: float, settings: Forecast) -> LifeDistribution:
    """The distribution after the model's `age_prior`, and then its `life_factors` and its spread; or `by_age`."""
    if settings.by_age:
        return _by_age(life, age, settings.by_age)
    if settings.age_prior:
        life = _leaning(life, age, settings.age_prior)
    is_stretched = settings.spread != 1 or settings.life_factors or settings.spread_factors
    return _stretched(life, age, settings) if is_stretched else life


def weibull_lives(age: Floats | float, probabilities: Floats, law: AgeLaw) -> Floats:
    """Quantiles of the life left at an age: scale · ((age / scale)^shape − log(1 − p))^(1 / shape) − age."""
    hazard = np.minimum(np.asarray(age) / law.scale, 1e6) ** law.shape
    return np.maximum(law.scale * (hazard - np.log1p(-probabilities)) ** (1 / law.shape) - age, 0)


def age_weights(ends: Floats, life: Floats | float, log_sd: Floats | float, weight: float) -> Floats:
    """How well these ages at failure fit the fleet's lives, up to a factor."""
    deviates = np.log(np.maximum(ends / life, 1e-9)) / log_sd
    return (1 + deviates**2 / _DEGREES) ** (-weight * (_DEGREES + 1) / 2)


def stage_factor(age: Floats | float, median: Floats | float, factors: Sequence[float]) -> Floats:
    """The factor for a unit that seems to have used this much of its life."""
    return np.interp(age / np.maximum(age + median, 1e-300), STAGES, factors)


def _by_age(life: LifeDistribution, age: float, law: AgeLaw) -> LifeDistribution:
    """The fleet's own lives; but signals that nearly rule those out, by foreseeing a failure sooner, are believed."""
    by_signals, end = life.quantile(0.95), life.times[-1]
    if by_signals is not None and by_signals < weibull_lives(age, np.array([0.05]), law)[0]:
        return life
    times = weibull_lives(age, _AGE_LAW_CHANCES, law)
    inside, last = times < end, np.interp(end, times, _AGE_LAW_CHANCES)
    return LifeDistribution(np.append(times[inside], end), np.append(_AGE_LAW_CHANCES[inside], last), life.fails_first)


def _leaning(life: LifeDistribution, age: float, prior: AgePrior) -> LifeDistribution:
    middles = np.append((life.times[1:] + life.times[:-1]) / 2, life.times[-1])
    masses = np.diff(life.probabilities, append=1) * age_weights(age + middles, prior.life, prior.log_sd, prior.weight)
    reached = np.append(0, masses.cumsum())
    return LifeDistribution(life.times, reached[:-1] / reached[-1], life.fails_first) if reached[-1] else life


def _stretched(life: LifeDistribution, age: float, settings: Forecast) -> LifeDistribution:
    """The logarithm of life, stretched about its median and moved."""
    if not (median := life.quantile(life.probabilities[-1] / 2)):
        return life
    factor = stage_factor(age, median, settings.life_factors) if settings.life_factors else 1.0
    spread = settings.spread * (stage_factor(age, median, settings.spread_factors) if settings.spread_factors else 1.0)
    times, end = factor * median * (life.times / median) ** spread, life.times[-1]
    inside, last = times < end, np.interp(end, times, life.probabilities)
    return LifeDistribution(
        np.append(times[inside], end), np.append(life.probabilities[inside], last), life.fails_first
    )
