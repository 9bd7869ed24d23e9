"""This module computes the figures that a backtest reports. docs/reference/scores.md defines them.

A *case* is one forecast with its outcome, and its *truth* is the value that was observed. Scores of *life* judge
forecasts of remaining life. Scores of *levels* judge forecasts of a later reading.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from monitor.evaluation.cases import CHANCES, HIGH, LOW, LevelCases, LifeCases
from monitor.evaluation.coverage import held
from monitor.support.arrays import Floats, Indices

REPORTED_FRACTIONS = (0.1, 0.3, 0.5, 0.6, 0.7, 0.9)
ACCURACY_ALPHA = 0.2
HORIZON_ALPHA = 0.1
_RISKIEST = 100


@dataclass(frozen=True)
class AtFraction:
    """These scores are Bian's error in per cent of life (eq. 11) and the α-λ accuracy, at one fraction of life."""

    fraction: float
    lives: int
    mean_error: float
    mean_absolute_error: float
    alpha_lambda: float


@dataclass(frozen=True)
class Tenth:
    """A `Tenth` holds the expected and seen failures in one tenth of the forecasts, when they are sorted by risk."""

    expected: float
    seen: int


@dataclass(frozen=True)
class LifeScores:
    """These scores say how well remaining life was forecast. A figure that the data cannot show is None."""

    loss: float
    score: str
    """This names the rule by which the loss was computed."""
    coverage_50: float | None
    coverage_90: float | None
    expected_failures: float
    seen_failures: int
    by_tenth_of_risk: list[Tenth]
    auc: float | None
    riskiest: int
    failures_among_riskiest: int
    crps: float
    """This score and those below it describe the lives that failed, and play no part in a verdict."""
    rmse: float | None
    alpha_lambda: float | None
    prognostic_horizon: float | None
    by_fraction: list[AtFraction]
    coverage_by_third: list[float | None]


@dataclass(frozen=True)
class LevelScores:
    """These scores say how well later readings were forecast.

    Errors are in per cent of the distance from new to failed.
    """

    ahead: float
    forecasts: int
    coverage_90: float
    mean_absolute_error: float
    no_change_error: float


def _distinct_failures(cases: LifeCases, places: Indices) -> int:
    """Count the failures that followed some forecasts. Several forecasts of one run may have the same failure."""
    is_new_run = (cases.units[1:] != cases.units[:-1]) | cases.failed_in_step[:-1] | (np.diff(cases.truths) > 0)
    runs = np.cumsum(np.r_[False, is_new_run])
    return len(np.unique(runs[places]))


def score_lives(cases: LifeCases, fractions: Floats, through_life: LifeCases) -> LifeScores:
    """Score some forecasts of life. `through_life` holds the forecasts at the `fractions` of lives that failed."""
    expected = cases.expected_failures()
    risks = cases.chances(cases.scoring.span)
    span = cases.scoring.span
    order = np.argsort(risks, kind="stable")
    failed_soon = cases.failed & (cases.truths <= span * (1 + 1e-9))
    riskiest = order[::-1][: min(_RISKIEST, len(order) // 10 or 1)]
    tenths = [
        Tenth(float(expected[part].sum()), int(cases.failed_in_step[part].sum())) for part in np.array_split(order, 10)
    ]

    errors = through_life.medians - through_life.truths
    ends = through_life.ages + through_life.truths
    percentages = 100 * errors / ends
    accurate = abs(errors) <= ACCURACY_ALPHA * through_life.truths
    inside = (through_life.quantiles[:, LOW] <= through_life.truths) & (
        through_life.truths <= through_life.quantiles[:, HIGH]
    )
    thirds = [inside[(fractions * 3).astype(int) == third] for third in range(3)]
    return LifeScores(
        loss=cases.loss(),
        score=cases.scoring.rule,
        coverage_50=held(cases, 0.5),
        coverage_90=held(cases, 0.9),
        expected_failures=float(expected.sum()),
        seen_failures=int(cases.failed_in_step.sum()),
        by_tenth_of_risk=tenths,
        auc=area_under_curve(risks, failed_soon, cases.weights),
        riskiest=len(riskiest),
        failures_among_riskiest=_distinct_failures(cases, riskiest[failed_soon[riskiest]]),
        crps=float(crps(through_life if len(through_life) else cases).mean()),
        rmse=float(np.sqrt(np.mean(errors**2))) if len(errors) else None,
        alpha_lambda=float(accurate.mean()) if len(errors) else None,
        prognostic_horizon=_prognostic_horizon(through_life) if len(errors) else None,
        by_fraction=[
            AtFraction(
                fraction, int(at.sum()), percentages[at].mean(), abs(percentages[at]).mean(), accurate[at].mean()
            )
            for fraction in REPORTED_FRACTIONS
            if (at := np.isclose(fractions, fraction)).any()
        ],
        coverage_by_third=[float(third.mean()) if len(third) else None for third in thirds],
    )


def score_levels(cases: LevelCases, ahead: float) -> LevelScores:
    """Return the scores of one or more cases."""
    errors = (100 * float(abs(cases.truths - guess).mean()) for guess in (cases.bands[:, 1], cases.latest))
    return LevelScores(ahead, len(cases), cases.coverage(), *errors)


def area_under_curve(risks: Floats, failed: NDArray[np.bool_], weights: Floats) -> float | None:
    """Return the chance that a case which failed had a higher risk than one which did not. Ties count half.

    >>> area_under_curve(np.array([0.1, 0.2, 0.2, 0.9]), np.array([False, False, True, True]), np.ones(4))
    0.875
    """
    if failed.all() or not failed.any():
        return None
    levels = stats.rankdata(risks, "dense").astype(int)
    sound = np.bincount(levels, weights * ~failed)
    return float(np.average((sound.cumsum() - sound / 2)[levels[failed]], weights=weights[failed]) / sound.sum())


def crps(cases: LifeCases) -> Floats:
    """Return each case's continuous ranked probability score, up to where its truth is known."""
    truths = cases.truths[:, None]
    quantiles = cases.bounded(cases.quantiles)
    errors = truths - np.where(cases.failed[:, None], quantiles, np.minimum(quantiles, truths))
    return 2 * (errors * (CHANCES - (errors < 0))) @ np.gradient(CHANCES)


def _prognostic_horizon(failed: LifeCases) -> float:
    """Return the median prognostic horizon of the lives.

    A life's horizon is the time before its failure from which the error stays within a share α of the whole life.
    """
    ends = np.round(failed.ages + failed.truths, 9)
    good = abs(failed.medians - failed.truths) <= HORIZON_ALPHA * ends
    horizons: dict[tuple[str, float], float] = {}
    for life, truth, within in zip(zip(failed.units, ends, strict=True), failed.truths, good, strict=True):
        horizons[life] = horizons.get(life) or truth if within else 0.0
    return float(np.median(list(horizons.values())))
