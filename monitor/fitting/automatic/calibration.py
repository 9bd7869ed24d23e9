"""Correcting a form's forecasts by how they fared on left-out units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from monitor.backtest.baseline import AgeOnly
from monitor.backtest.cases import MEDIAN, LevelCases, LifeCases
from monitor.backtest.outcomes import Outcome
from monitor.forecast.corrections import STAGES, stage_factor
from monitor.model.files import Document

_FAILURES_FOR_AGE = 10
_LIVES_TO_NARROW = 20
_WEIGHTS = (0.25, 0.5, 1.0)
_WORTH_IT = 0.97
"""A correction has to bring the loss down to this share, since it is scored on the cases that chose it."""


class Calibrated(NamedTuple):
    """Forecasts after the corrections, and the [forecast] keys that make them."""

    cases: LifeCases | LevelCases
    settings: Document


class Calibrator:
    """Chooses `age_prior`, `life_factors` and `spread`."""

    def __init__(self, known: Sequence[Outcome], folds: Sequence[Sequence[str]], repaired: bool) -> None:
        self._lives = len(known)
        self._priors: dict[str, tuple[float, float]] = {}
        if not repaired and len(folds) > 1 and sum(outcome.failed for outcome in known) >= _FAILURES_FOR_AGE:
            self._prior = AgeOnly(known).as_prior()
            for fold in folds:
                self._priors |= dict.fromkeys(fold, AgeOnly([o for o in known if o.life.unit not in fold]).as_prior())

    def calibrate(self, cases: LifeCases | LevelCases) -> Calibrated:
        """The corrections under which the forecasts score best, while 90 % intervals cover 90 %."""
        best = self._with_spread(cases, {})
        if not (self._priors and isinstance(cases, LifeCases)):
            return best
        lives, log_sds = np.array([self._priors[unit] for unit in cases.units]).T
        options: list[tuple[LifeCases, Document]] = [(cases, {})]
        for weight in _WEIGHTS:
            prior = {"life": self._prior[0], "log_sd": self._prior[1], "weight": weight}
            options.append((cases.leaning_on(lives, log_sds, weight), {"age_prior": prior}))
        for option, settings in list(options):
            factors = _life_factors(option)
            options.append((option.scaled_by(factors), settings | {"life_factors": factors}))
        scored = [(self._with_spread(*option), len(option[1])) for option in options]
        return min(scored, key=lambda pair: pair[0].cases.losses().mean() / _WORTH_IT ** pair[1])[0]

    def _with_spread(self, cases: LifeCases | LevelCases, settings: Document) -> Calibrated:
        def excess(log_spread: float) -> float:
            return cases.spread_by(math.exp(log_spread)).coverage() - 0.9

        low, high = (math.log(0.5) if self._lives >= _LIVES_TO_NARROW else 0.0), math.log(8)
        if abs(excess(0)) < 0.01:
            return Calibrated(cases, settings)
        found = (
            low if excess(low) >= 0 else high if excess(high) <= 0 else optimize.brentq(excess, low, high, xtol=0.004)
        )
        spread = round(math.exp(found), 2)
        return Calibrated(cases.spread_by(spread), settings | ({"spread": spread} if spread != 1 else {}))


def _life_factors(cases: LifeCases) -> list[float]:
    """At each stage, the median ratio of truth to forecast. A survivor counts where it outlived its forecast."""
    medians = np.maximum(cases.quantiles[:, MEDIAN], 1e-300)
    ratios = np.where(cases.failed, cases.truths / medians, np.maximum(cases.truths / medians, 1)).clip(0.5, 2)
    shares = [
        stage_factor(cases.ages, medians, own) * (cases.failed | (ratios > 1)) for own in np.eye(len(STAGES)).tolist()
    ]
    return [
        round(float(np.quantile(ratios, 0.5, weights=share * cases.spans, method="inverted_cdf")), 3)
        if share.sum() > 10
        else 1.0
        for share in shares
    ]
