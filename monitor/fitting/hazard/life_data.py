"""This module analyses life data classically: both laws of age, the B10 life, and the cheapest replacement age."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from monitor.advice.against_hazard import AgeReplacement, least_cost_age
from monitor.fitting.estimates import Estimate
from monitor.fitting.hazard.fit import HazardFit
from monitor.model.hazard import FAR_FACTOR
from monitor.risks.hazard.kaplan_meier import Survival, kaplan_meier
from monitor.risks.hazard.law import lives_left
from monitor.risks.hazard.regression import LOG_SCALE, LOG_SIGMA, Regression, Spans, fit_regression, likelier
from monitor.risks.hazard.risk import SuddenFailure

COST_RATIOS = (2.0, 5.0, 10.0, 20.0)
"""Where no costs are given, a failure is taken to cost each of these multiples of a planned replacement."""


@dataclass(frozen=True)
class LawFit:
    """A law fit holds one law of age, with 90 % intervals."""

    law: str
    log_likelihood: float
    scale: Estimate
    shape: Estimate
    b10: Estimate
    """This is the age by which a tenth of new units have failed."""
    median: Estimate
    is_at_bound: bool
    """If the shape ran to the edge of its range, no value has an interval."""
    extrapolated: list[str]
    """This names those of `scale`, `b10` and `median` that lie far outside the ages on record."""


@dataclass(frozen=True)
class LifeData:
    """Life data holds what some lives show by their ages alone. The first of `laws` is the law to use."""

    lives: int
    failures: int
    late_entries: int
    laws: list[LawFit]
    best: Regression
    survival: Survival
    first_age: float
    """No life was seen at a lower age. The Kaplan-Meier curve is of the units that reach this age."""
    last_age: float
    replacement: dict[float, AgeReplacement]
    """This is keyed by the ratio of a failure's cost to a replacement's. Cost rates are in replacements."""


def analyse(lives: Spans, cost_ratios: Sequence[float] = COST_RATIOS) -> LifeData:
    """Fit both laws of age to spans that are whole lives, and find the replacement ages."""
    weibull = fit_regression(lives, "weibull")
    lognormal = fit_regression(lives, "lognormal")
    best = likelier(weibull, lognormal) if weibull.covariance[LOG_SIGMA, LOG_SIGMA] else weibull
    law = best.hazard
    life = SuddenFailure(law, float(lives_left(law, 0.0, np.array([0.99999]))[0])).lives(np.zeros((1, 1)), [[]])[0]
    return LifeData(
        lives=len(lives.ends),
        failures=int(lives.failed.sum()),
        late_entries=int(np.count_nonzero(lives.starts)),
        laws=[_law_fit(fit, lives) for fit in (best, lognormal if best is weibull else weibull)],
        best=best,
        survival=kaplan_meier(lives.latest_ends, lives.failed, lives.starts),
        first_age=float(lives.starts.min()),
        last_age=float(lives.ends.max()),
        replacement={
            ratio: least_cost_age(life, life.probabilities, 1.0, max(ratio - 1, 0.0)) for ratio in cost_ratios
        },
    )


def _law_fit(fit: Regression, lives: Spans) -> LawFit:
    scale, shape = HazardFit(fit, [], fit.hazard, lives).estimates
    ages = {"scale": scale, "b10": _life_at(fit, 0.1, "b10"), "median": _life_at(fit, 0.5, "median")}
    least = lives.starts.min() / FAR_FACTOR
    most = lives.ends.max() * FAR_FACTOR
    extrapolated = [name for name, age in ages.items() if not least <= age.value <= most]
    return LawFit(fit.law, fit.log_likelihood, scale, shape, ages["b10"], ages["median"], fit.is_at_bound, extrapolated)


def _life_at(fit: Regression, chance: float, name: str) -> Estimate:
    """Return the age with log age = μ + σ z, and its interval by the delta method."""
    z = math.log(-math.log1p(-chance)) if fit.law == "weibull" else float(special.ndtri(chance))
    slopes = np.array([1.0, z * math.exp(fit.parameters[LOG_SIGMA])])
    age = math.exp(min(fit.parameters[LOG_SCALE] + slopes[1], 60.0))
    if fit.is_at_bound:
        return Estimate(name, age)
    return Estimate.around(name, age, age * math.sqrt(max(slopes @ fit.covariance @ slopes, 0.0)), "log", math.inf)
