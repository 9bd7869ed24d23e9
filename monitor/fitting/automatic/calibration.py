"""Correcting a form's forecasts by how they fared on left-out units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from monitor.backtest.baseline import AgeOnly
from monitor.backtest.cases import MEDIAN, PROBABILITIES, LevelCases, LifeCases
from monitor.backtest.outcomes import Outcome
from monitor.compiled import Floats
from monitor.forecast.corrections import STAGES, stage_factor
from monitor.model.files import Document

_FAILURES_FOR_STAGES = 8
"""With fewer there are more corrections than lives, and intervals are only widened."""
_AGE_WEIGHTS = (0.0, 0.25, 0.5, 1.0)
_GAIN_FOR_AGE = 0.01
"""Leaning on age has to lower the loss by this share, since it makes a forecast harder to explain."""
_PRIOR_LIVES = 0.4
"""How firmly the logarithm of each factor is held at 0, in lives' worth of the uncorrected loss."""
_ROUGHNESS = 2.0
"""How much more firmly the factors of neighbouring stages are held together."""
_MOST_FACTOR = 3.0
"""A form that needs more than this is wrong, and should lose."""
_MOST_SPREAD = 8.0
"""Intervals that are stretched further than this say nothing."""
_INDEPENDENT_LOOKS = 2
"""Whether a life's intervals hold is worth about this many trials, since its forecasts err together."""
_SCORED = [9, 29, 59, MEDIAN, 139, 169, 189]
"""The quantiles from 5 to 95 % on which the factors are fitted."""
_SMOOTHING = 0.01
"""The pinball loss is rounded over errors of this size, so that it has a slope everywhere."""


class Calibrated(NamedTuple):
    """Forecasts after the corrections, and the [forecast] keys that make them."""

    cases: LifeCases | LevelCases
    settings: Document
    unstretched: LifeCases | LevelCases
    """With only the corrections that leave the intervals' width as it is."""


class Calibrator:
    """Chooses `age_prior`, `life_factors` and `spread_factors`; or, with few failures or with repairs, `spread`."""

    def __init__(self, known: Sequence[Outcome], folds: Sequence[Sequence[str]], repaired: bool) -> None:
        self._folds = folds
        self._priors: dict[str, tuple[float, float]] = {}
        if not repaired and len(folds) > 1 and sum(outcome.failed for outcome in known) >= _FAILURES_FOR_STAGES:
            self._prior = AgeOnly(known).as_prior()
            for fold in folds:
                self._priors |= dict.fromkeys(fold, AgeOnly([o for o in known if o.life.unit not in fold]).as_prior())

    def calibrate(self, cases: LifeCases | LevelCases) -> Calibrated:
        """The corrections with the best score. Each fold's cases are corrected as the other folds' suggest."""
        if not (self._priors and isinstance(cases, LifeCases)):
            return _widened(cases)
        lives, log_sds = np.array([self._priors[unit] for unit in cases.units]).T
        leaning = {weight: cases.leaning_on(lives, log_sds, weight) if weight else cases for weight in _AGE_WEIGHTS}
        checked = {weight: self._corrected_by_others(own) for weight, own in leaning.items()}
        weight = min(
            checked, key=lambda own: checked[own][0].losses() @ cases.durations * (1 + _GAIN_FOR_AGE * bool(own))
        )
        life_factors, spread_factors = _best_factors(leaning[weight])
        settings: Document = {"life_factors": life_factors, "spread_factors": spread_factors}
        if weight:
            settings["age_prior"] = {"life": self._prior[0], "log_sd": self._prior[1], "weight": weight}
        return Calibrated(checked[weight][0], settings, checked[weight][1])

    def _corrected_by_others(self, cases: LifeCases) -> tuple[LifeCases, LifeCases]:
        """With both kinds of factor, and with `life_factors` alone."""
        corrected, moved = (replace(cases, quantiles=cases.quantiles.copy()) for _ in range(2))
        for fold in self._folds:
            own = np.isin(cases.units, fold)
            if own.any() and not own.all():
                life_factors, spread_factors = _best_factors(cases.where(~own))
                corrected.quantiles[own] = cases.where(own).by_stage(life_factors, spread_factors).quantiles
                moved.quantiles[own] = cases.where(own).by_stage(life_factors, [1.0] * len(STAGES)).quantiles
        return corrected, moved


def widened_beyond_chance(cases: LifeCases | LevelCases) -> Calibrated:
    """Until the share held is within half a standard error of 90 %. More would only chase the few oddest lives."""
    looks = _INDEPENDENT_LOOKS * len(np.unique(cases.units))
    return _widened(cases, 0.9 - math.sqrt(0.9 * 0.1 / looks) / 2)


def _widened(cases: LifeCases | LevelCases, aim: float = 0.9) -> Calibrated:
    """With the least `spread` at which 90 % intervals hold this share."""

    def excess(log_spread: float) -> float:
        return cases.spread_by(math.exp(log_spread)).coverage() - aim

    if excess(0) > -0.01:
        return Calibrated(cases, {}, cases)
    most = math.log(_MOST_SPREAD)
    spread = round(math.exp(most if excess(most) <= 0 else optimize.brentq(excess, 0, most, xtol=0.004)), 2)
    return Calibrated(cases.spread_by(spread), {"spread": spread}, cases)


def _best_factors(cases: LifeCases) -> tuple[list[float], list[float]]:
    """By stage, the factors f and s for which the quantiles f · median · (q / median)^s have the least pinball loss.

    Every moment of running time counts alike.
    """
    medians, offset, count = np.maximum(cases.quantiles[:, MEDIAN], 1e-300), cases.log_offset, len(STAGES)
    shares = np.column_stack([stage_factor(cases.ages, medians, own) for own in np.eye(count).tolist()])
    deviations = np.log(np.maximum(cases.quantiles[:, _SCORED] / medians[:, None], 1e-9))
    truths, probabilities = np.log(cases.truths + offset)[:, None], PROBABILITIES[_SCORED]
    durations = cases.durations[:, None]
    steps = np.kron(np.eye(2), np.diff(np.eye(count), axis=0))
    firmness = (np.eye(2 * count) + _ROUGHNESS * steps.T @ steps) * _PRIOR_LIVES / len(np.unique(cases.units))

    def loss_and_slope(logs: Floats) -> tuple[float, Floats]:
        factors, spreads = np.split(np.exp(logs), 2)
        own_factors = (shares @ factors)[:, None]
        quantiles = own_factors * medians[:, None] * np.exp(np.minimum((shares @ spreads)[:, None] * deviations, 50))
        errors = truths - np.log(quantiles + offset)
        errors = np.where(cases.failed[:, None], errors, np.maximum(errors, 0))  # a survivor only outlives forecasts
        sizes = np.hypot(errors, _SMOOTHING)
        by_log_quantile = -(probabilities - 0.5 + errors / sizes / 2) * (errors != 0) * quantiles / (quantiles + offset)
        by_log_quantile *= durations
        by_factor = (by_log_quantile / own_factors).sum(axis=1) @ shares * factors
        by_spread = (by_log_quantile * deviations).sum(axis=1) @ shares * spreads
        return float((durations * ((probabilities - 0.5) * errors + sizes / 2)).sum()), np.append(by_factor, by_spread)

    uncorrected = loss_and_slope(np.zeros(2 * count))[0]

    def objective(logs: Floats) -> tuple[float, Floats]:
        loss, slope = loss_and_slope(logs)
        return loss / uncorrected + logs @ firmness @ logs, slope / uncorrected + 2 * firmness @ logs

    bounds = [(-math.log(_MOST_FACTOR), math.log(_MOST_FACTOR))] * (2 * count)
    best = optimize.minimize(objective, np.zeros(2 * count), jac=True, bounds=bounds, options={"ftol": 1e-6}).x
    return np.exp(best[:count]).round(3).tolist(), np.exp(best[count:]).round(3).tolist()
