"""The figures that a backtest reports. docs/reference/scores.md defines them.

A *case* is one forecast beside what then happened. CRPS is the continuous ranked probability score, and α-λ accuracy is
the share of medians within α of the life left. Coverage is the share of intervals that held the truth.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from monitor.backtest.cases import MEDIAN, LevelCases, LifeCases

REPORTED_FRACTIONS = (0.1, 0.3, 0.5, 0.6, 0.7, 0.9)
ACCURACY_ALPHA, HORIZON_ALPHA = 0.2, 0.1


@dataclass(frozen=True)
class AtFraction:
    """Bian's error in per cent of life (eq. 11), and α-λ accuracy, at one fraction of life."""

    fraction: float
    lives: int
    mean_error: float
    mean_absolute_error: float
    alpha_lambda: float


@dataclass(frozen=True)
class LifeScores:
    """How well remaining life was forecast."""

    rmse: float
    crps: float
    coverage_50: float
    coverage_90: float
    alpha_lambda: float
    prognostic_horizon: float
    by_fraction: list[AtFraction]
    loss: float
    coverage_by_third: list[float | None]


@dataclass(frozen=True)
class LevelScores:
    """How well later readings were forecast. Errors are in per cent of the distance from new to failed."""

    ahead: float
    forecasts: int
    coverage_90: float
    mean_absolute_error: float
    no_change_error: float


def score_lives(cases: LifeCases) -> LifeScores:
    """The scores of cases of which at least one failed. Errors need a failure; the rest count survivors too."""
    failed = cases.where(cases.failed)
    errors = failed.quantiles[:, MEDIAN] - failed.truths
    percentages, accurate = 100 * errors / (failed.ages + failed.truths), abs(errors) <= ACCURACY_ALPHA * failed.truths
    by_fraction = [
        AtFraction(fraction, int(at.sum()), percentages[at].mean(), abs(percentages[at]).mean(), accurate[at].mean())
        for fraction in REPORTED_FRACTIONS
        if (at := np.isclose(failed.fractions, fraction)).any()
    ]
    return LifeScores(
        rmse=float(np.sqrt(np.mean(errors**2))),
        crps=float(cases.crps().mean()),
        coverage_50=cases.coverage(0.5),
        coverage_90=cases.coverage(0.9),
        alpha_lambda=float(accurate.mean()),
        prognostic_horizon=_prognostic_horizon(failed),
        by_fraction=by_fraction,
        loss=float(cases.pinball_losses().mean()),
        coverage_by_third=cases.coverage_by_third(),
    )


def score_levels(cases: LevelCases, ahead: float) -> LevelScores:
    """The scores of one or more cases."""
    errors = (100 * float(abs(cases.truths - guess).mean()) for guess in (cases.bands[:, 1], cases.latest))
    return LevelScores(ahead, len(cases), cases.coverage(), *errors)


def _prognostic_horizon(failed: LifeCases) -> float:
    """The median, over lives, of the time before failure from which the error stays within α of the life."""
    ends = np.round(failed.ages + failed.truths, 9)
    good = abs(failed.quantiles[:, MEDIAN] - failed.truths) <= HORIZON_ALPHA * ends
    horizons: dict[tuple[str, float], float] = {}
    for life, truth, within in zip(zip(failed.units, ends, strict=True), failed.truths, good, strict=True):
        horizons[life] = horizons.get(life) or truth if within else 0.0
    return float(np.median(list(horizons.values())))
