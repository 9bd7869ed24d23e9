"""A unit's attributes, and the age at which its hazard strikes. No counter rises, and each level follows its drift."""

from __future__ import annotations

import math

import numpy as np
from scipy import stats

from monitor.errors import ModelError
from monitor.model import Model
from monitor.model.hazard import Hazard, LevelEffect

_STEPS = 2000
"""Of the sum by which a hazard is integrated while a level drifts."""


class SuddenFailure:
    """Drawn for one new unit. Each value of an attribute is as likely as any other."""

    def __init__(self, model: Model, hazard: Hazard, random: np.random.Generator) -> None:
        if shared := sorted(set(hazard.sensors) & set(model.channels)):
            raise ModelError(f"{shared[0]} is both a signal and a factor of the hazard, which cannot be simulated")
        self._hazard, log_ratio = hazard, 0.0
        self.attributes: dict[str, str | float] = {}
        for name, attribute in hazard.attributes.items():
            value = str(random.choice(list(attribute.values))) if attribute.values else None
            self.attributes[name] = attribute.reference if value is None else value
            log_ratio += 0.0 if value is None else attribute.values[value]
        unsure = random.gamma(hazard.failures) / hazard.failures if hazard.failures else 1.0
        self.age = self._age_at(random.exponential() / (math.exp(log_ratio) * unsure or 1e-300))

    def readings(self, age: float) -> dict[str, float]:
        """Of the hazard's counters and levels."""
        levels = {name: level.reference + level.drift * age for name, level in self._hazard.levels.items()}
        return dict.fromkeys(self._hazard.counters, 0.0) | levels

    def _age_at(self, cumulative: float) -> float:
        hazard = self._hazard
        law = (stats.weibull_min if hazard.law == "weibull" else stats.lognorm)(hazard.shape, scale=hazard.scale)
        if not any(level.drift for level in hazard.levels.values()):
            return float(law.isf(math.exp(-cumulative)))
        ages = np.append(0, np.geomspace(law.ppf(1e-9), law.isf(1e-100), _STEPS))
        middles = (ages[1:] + ages[:-1]) / 2
        ratios = np.exp(np.clip(sum(_log_ratios(level, middles) for level in hazard.levels.values()), -50, 50))
        return float(
            np.interp(cumulative, np.append(0, np.cumsum(-np.diff(law.logsf(ages)) * ratios)), ages, right=np.inf)
        )


def _log_ratios(level: LevelEffect, ages: np.ndarray) -> np.ndarray:
    low, high = level.seen or (-np.inf, np.inf)
    return level.effect * (np.clip(level.reference + level.drift * ages, low, high) - level.reference)
