"""This module draws a unit's attributes and alarms, and the age at which its hazard strikes.

No counter rises, each level follows its drift, alarms come at random, and there is no season.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy import stats

from monitor.model import Model
from monitor.model.hazard import LATER_SPAN, AlarmEffect, AttributeEffect, Hazard, LevelEffect
from monitor.model.values import Covariate
from monitor.support.errors import ModelError

_STEPS = 2000
"""While a level drifts, the hazard is integrated by a sum of this many steps."""
Alarms = Mapping[str, np.ndarray]
"""This type maps each alarm's code to the ages at which the alarm comes, in order."""


def draw_attributes(
    model: Model, known: Mapping[str, str | float], random: np.random.Generator
) -> dict[str, str | float]:
    """Draw the attributes that a model of one part goes by, unless they are `known`.

    Each value of a category is as likely as any other.
    """
    laws: dict[str, Covariate | AttributeEffect] = {
        **model.attribute_covariates,
        **(model.hazard.attributes if model.hazard else {}),
    }
    drawn = {name: str(random.choice(list(law.values))) if law.values else _usual(law) for name, law in laws.items()}
    for name in laws.keys() & known.keys():
        try:
            drawn[name] = str(known[name]) if laws[name].values else float(known[name])
        except ValueError:
            raise ModelError(f"the attribute {name} should be a number, not {known[name]!r}") from None
    return drawn


def _usual(law: Covariate | AttributeEffect) -> float:
    return math.exp(law.reference) if isinstance(law, AttributeEffect) and law.log else law.reference


def draw_alarms(effects: Mapping[str, AlarmEffect], until: float, random: np.random.Generator) -> Alarms:
    """Draw the times of each code's alarms from a Poisson process."""
    return {
        code: np.sort(random.uniform(0, until, random.poisson(alarm.rate * until))) for code, alarm in effects.items()
    }


class SuddenFailure:
    """The sudden failure of one new unit, which strikes at `age`."""

    def __init__(
        self,
        model: Model,
        hazard: Hazard,
        attributes: Mapping[str, str | float],
        alarms: Alarms,
        random: np.random.Generator,
    ) -> None:
        if shared := sorted(set(hazard.sensors) & set(model.channels)):
            raise ModelError(f"{shared[0]} is both a signal and a factor of the hazard, which cannot be simulated")
        self._hazard = hazard
        self._alarms = {code: alarms[code] for code in hazard.alarms}
        log_ratio = sum(_log_ratio(law, attributes[name]) for name, law in hazard.attributes.items())
        unsure = random.gamma(hazard.failures) / hazard.failures if hazard.failures else 1.0
        own = random.gamma(hazard.unit_sd**-2, hazard.unit_sd**2) if hazard.unit_sd else 1.0
        self._ratio = math.exp(log_ratio) * unsure * own or 1e-300
        self._random = random
        laws: dict[str | None, Hazard] = dict(hazard.by_mode.items()) or {None: hazard}
        ages = {mode: self._age_at(law, random.exponential() / self._ratio) for mode, law in laws.items()}
        self.mode = min(ages, key=ages.__getitem__)
        self.age = ages[self.mode]

    def mend(self) -> None:
        """Fix the failure at `age`, and draw the age of the next one."""
        removed = (self._hazard.restoration or 0.0) * self.age
        self.age = self._age_at(self._hazard, self._random.exponential() / self._ratio, self.age, removed)

    def readings(self, age: float) -> dict[str, float]:
        """Return the readings of the hazard's counters and levels at an age."""
        levels = {name: level.reference + level.drift * age for name, level in self._hazard.levels.items()}
        return dict.fromkeys(self._hazard.counters, 0.0) | levels

    def _age_at(self, hazard: Hazard, cumulative: float, start: float = 0.0, removed: float = 0.0) -> float:
        """Return the age at which so much hazard has gathered since `start`, if fixes have `removed` some age."""
        law = (stats.weibull_min if hazard.law == "weibull" else stats.lognorm)(hazard.shape, scale=hazard.scale)
        if not self._alarms and not any(level.drift for level in hazard.levels.values()):
            if start:  # A mended unit's law is Weibull's, and its survival may be too small for a number.
                so_far = ((start - removed) / hazard.scale) ** hazard.shape
                return removed + hazard.scale * (so_far + cumulative) ** (1 / hazard.shape)
            return float(law.isf(math.exp(-cumulative)))
        episodes = {code: _episodes(hazard.alarms[code], times) for code, times in self._alarms.items()}
        turns = [times.ravel() for times in episodes.values()]
        later = start + np.geomspace(law.ppf(1e-9), law.isf(1e-100), _STEPS)
        ages = np.unique(np.concatenate([[start], later, *turns]).clip(start))
        middles = (ages[1:] + ages[:-1]) / 2
        logs = [_log_ratios(level, middles) for level in hazard.levels.values()]
        logs += [_after_alarms(hazard.alarms[code], times, middles) for code, times in episodes.items()]
        ratios = np.exp(np.clip(sum(logs), -50, 50))
        return float(
            np.interp(
                cumulative, np.append(0, np.cumsum(-np.diff(law.logsf(ages - removed)) * ratios)), ages, right=np.inf
            )
        )


def _log_ratio(law: AttributeEffect, value: str | float) -> float:
    if law.values:
        return law.values.get(str(value), 0.0)
    return law.effect * ((math.log(float(value)) if law.log else float(value)) - law.reference)


def _log_ratios(level: LevelEffect, ages: np.ndarray) -> np.ndarray:
    low, high = level.seen or (-np.inf, np.inf)
    return level.effect * (np.clip(level.reference + level.drift * ages, low, high) - level.reference)


def _episodes(alarm: AlarmEffect, times: np.ndarray) -> np.ndarray:
    """Return each episode's first alarm, the start and end of its effect, and the end of its later effect."""
    episodes = [[-math.inf] * 4]
    for time in times.tolist():
        if time > episodes[-1][2]:
            episodes.append([time, time + alarm.delay, time + alarm.lasts, 0.0])
        episodes[-1][2] = max(episodes[-1][2], time + alarm.lasts - alarm.delay)
        episodes[-1][3] = episodes[-1][2] + (LATER_SPAN - 1) * alarm.lasts
    return np.array(episodes)


def _after_alarms(alarm: AlarmEffect, episodes: np.ndarray, ages: np.ndarray) -> np.ndarray:
    _, start, end, last = episodes[episodes[:, 0].searchsorted(ages) - 1].T
    return np.select([ages < start, ages <= end, ages <= last], [0.0, alarm.effect, alarm.later])
