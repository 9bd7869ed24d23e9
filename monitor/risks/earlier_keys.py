"""This module applies the corrections in [forecast] that earlier releases of `fit` wrote.

Files that hold those keys keep their forecasts.
"""

from __future__ import annotations

import numpy as np

from monitor.model.schema import AgeLaw, AgePrior, Forecast
from monitor.risks.lives import LifeDistribution
from monitor.support.compiled import Floats

_STAGES = (0.3, 0.6, 0.8, 0.95)
"""`life_factors` are given at these shares of life used."""
_AGE_LAW_CHANCES = np.append(0, 1 / (1 + np.exp(np.linspace(12, -12, 300))))
_DEGREES = 4
"""The age prior's Student law has this many degrees of freedom.

Its heavy tails let clear readings overrule the prior, however unusual the age.
"""


def corrected(life: LifeDistribution, age: float, settings: Forecast) -> LifeDistribution:
    """Apply the model's `age_prior`, and then its `life_factors` and its spread. `by_age` replaces all of these."""
    if settings.by_age:
        return _replace_by_age_law(life, age, settings.by_age)
    if settings.age_prior:
        life = _weight_by_age_prior(life, age, settings.age_prior)
    is_stretched = settings.spread != 1 or settings.life_factors or settings.spread_factors
    return _stretch_by_stage(life, age, settings) if is_stretched else life


def goes_by_age(settings: Forecast) -> bool:
    """Return whether the signals foretell nothing of a failure, so that work is planned as against a hazard."""
    return settings.by_age is not None


def _weibull_lives(age: float, probabilities: Floats, law: AgeLaw) -> Floats:
    hazard = min(age / law.scale, 1e6) ** np.float64(law.shape)
    return np.maximum(law.scale * (hazard - np.log1p(-probabilities)) ** (1 / law.shape) - age, 0)


def _replace_by_age_law(life: LifeDistribution, age: float, law: AgeLaw) -> LifeDistribution:
    """Return the life left by the fleet's law of age.

    The signals' forecast is kept if it foresees a failure so soon that it nearly rules that law out.
    """
    by_signals = life.quantile(0.95)
    if by_signals is not None and by_signals < _weibull_lives(age, np.array([0.05]), law)[0]:
        return life
    return life.with_times(_weibull_lives(age, _AGE_LAW_CHANCES, law), _AGE_LAW_CHANCES)


def _weight_by_age_prior(life: LifeDistribution, age: float, prior: AgePrior) -> LifeDistribution:
    middles = np.append((life.times[1:] + life.times[:-1]) / 2, life.times[-1])
    deviates = np.log(np.maximum((age + middles) / prior.life, 1e-9)) / prior.log_sd
    weights = (1 + deviates**2 / _DEGREES) ** (-prior.weight * (_DEGREES + 1) / 2)
    reached = np.append(0, (np.diff(life.probabilities, append=1) * weights).cumsum())
    return LifeDistribution(life.times, reached[:-1] / reached[-1], life.fails_first) if reached[-1] else life


def _stretch_by_stage(life: LifeDistribution, age: float, settings: Forecast) -> LifeDistribution:
    """Stretch the logarithm of life about its median and shift it, according to the share of life used."""
    if not (median := life.quantile(life.probabilities[-1] / 2)):
        return life
    used = age / max(age + median, 1e-300)
    factor = np.interp(used, _STAGES, settings.life_factors) if settings.life_factors else 1.0
    spread = settings.spread * (np.interp(used, _STAGES, settings.spread_factors) if settings.spread_factors else 1.0)
    return life.with_times(factor * median * (life.times / median) ** spread)
