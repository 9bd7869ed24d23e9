"""This module fits the [calibration] table to a form's forecasts for left-out units.

A *form* is one structure for the wear model, such as exponential growth with an onset.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import optimize

from monitor.evaluation.cases import Cases, LevelCases, LifeCases
from monitor.evaluation.comparison import lead
from monitor.evaluation.coverage import Ranks
from monitor.evaluation.evaluator import Folds
from monitor.evaluation.verdict import ENOUGH_MACHINES
from monitor.fitting.machines import count_by_machine
from monitor.model.schema import Calibration
from monitor.support.arrays import Floats, rounded

FAILURES_FOR_MAP = 8
"""With fewer failures, a map would follow chance, so intervals are only widened."""
_PRIOR_SD = 1.0
"""The logarithm of each of the map's numbers has a prior with this sd. One failure counts as one observation."""
_MOST_FACTOR = 3.0
"""A form that needs a larger factor than this is wrong, and should lose."""
_MOST_SPREAD = 8.0
"""Intervals that are widened by more than this factor say nothing."""
LEAD_TO_KEEP = 1.0
"""A map has to lead by this many standard errors, since it would only add noise to a form that is right."""
_TOO_MANY_MISSED = 0.15
"""If more than this share of the intervals miss, any gain is enough to keep a map."""
_Cases = TypeVar("_Cases", LifeCases, LevelCases)


class Calibrated(NamedTuple):
    """This holds each unit's forecasts under the calibration map of the other folds.

    It also holds the map of all the folds, if that map is worth keeping.
    """

    cases: Cases
    calibration: Calibration | None


def calibrate(cases: Cases, folds: Folds) -> Calibrated:
    """Return the map with the best score, which is kept only if it helps on units that it was not fitted to."""
    if isinstance(cases, LevelCases):
        spread = max(map(_spread_for_readings, _groups_to_hold(cases)))
        return _widened(cases, Calibration(spread=spread, reading_spread=spread))
    # No step is long enough to show how a whole life should be moved.
    if cases.scoring.rule == "log by step":
        return Calibrated(cases, None)
    if _failures(cases) < FAILURES_FOR_MAP or len(folds) < 2 or _outlast_the_record(cases):
        spread = max(map(_spread_for_lives, _groups_to_hold(cases)))
        return _widened(cases, Calibration(spread=spread))
    maps = [
        (fold, _best_map(cases.where(~in_fold)))
        for fold in folds
        if (in_fold := np.isin(cases.units, fold)).any() and cases.failed[~in_fold].any()
    ]

    def quantiles_for(part: LifeCases) -> Floats:
        quantiles = part.quantiles.copy()
        for fold, calibration in maps:
            in_fold = np.isin(part.units, fold)
            quantiles[in_fold] = part.where(in_fold).calibrated(calibration).quantiles
        return quantiles

    checked = cases.with_forecasts(quantiles_for)
    needed = 0.0 if Ranks.of(cases).share_missed() > _TOO_MANY_MISSED else LEAD_TO_KEEP
    return Calibrated(checked, _best_map(cases)) if lead(checked, cases) > needed else Calibrated(cases, None)


def _failures(cases: LifeCases) -> int:
    failed = cases.failed_in_step
    return count_by_machine(zip(cases.machines[failed], cases.units[failed], strict=True))


def _outlast_the_record(cases: LifeCases) -> bool:
    """Return whether most lives were cut short, and the usual forecast is longer than any unit was watched.

    A map would then be learned from the shortest forecasts alone, and would move the others unchecked.
    """
    return bool(cases.failed.mean() < 0.5 and np.median(cases.centres) > cases.truths.max())


def _groups_to_hold(cases: _Cases) -> list[_Cases]:
    """Return the groups of cases in each of which the intervals have to hold.

    The next machine is further off than all of n others once in n + 1 times. So where machines are few, holding on
    their average says too little, and each is a group of its own.
    """
    machines = np.unique(cases.machines)
    if 1 < len(machines) < ENOUGH_MACHINES:
        return [cases.where(cases.machines == machine) for machine in machines]
    return [cases]


def _spread_for_readings(cases: LevelCases) -> float:
    return _least_spread(lambda size: 1 - cases.calibrated(Calibration(reading_spread=size)).coverage())


def _spread_for_lives(cases: LifeCases) -> float:
    return _least_spread(lambda size: Ranks.of(cases.calibrated(Calibration(spread=size))).share_missed())


def _widened(cases: Cases, calibration: Calibration) -> Calibrated:
    return (
        Calibrated(cases, None) if calibration.spread == 1 else Calibrated(cases.calibrated(calibration), calibration)
    )


def _least_spread(missed: Callable[[float], float]) -> float:
    """Return the least spread from 1 up at which 90 % intervals miss no more than they should."""
    if missed(1.0) < 0.11:
        return 1.0
    if missed(_MOST_SPREAD) >= 0.1:
        return _MOST_SPREAD
    return round(
        math.exp(optimize.brentq(lambda x: missed(math.exp(x)) - 0.1, 0, math.log(_MOST_SPREAD), xtol=0.004)), 2
    )


def _best_map(cases: LifeCases) -> Calibration:
    life = rounded(np.exp(np.log(cases.bounded(cases.centres)).mean()), 3)
    unit = cases.loss_unit
    firmness = unit / (2 * _PRIOR_SD**2 * _failures(cases) or 1.0)

    def map_at(logs: Floats) -> Calibration:
        factor, power, spread = np.exp(logs).round(4).tolist()
        return Calibration(factor=factor, power=power, spread=spread, life=life)

    best = optimize.minimize(
        lambda logs: cases.losses(map_at(logs)).mean() + firmness * logs @ logs,
        np.zeros(3),
        method="Nelder-Mead",
        bounds=[(-math.log(_MOST_FACTOR), math.log(most)) for most in (_MOST_FACTOR, _MOST_FACTOR, _MOST_SPREAD)],
        options={"initial_simplex": np.vstack([np.zeros(3), 0.2 * np.eye(3)]), "xatol": 0.01, "fatol": 1e-3 * unit},
    )
    return map_at(best.x)
