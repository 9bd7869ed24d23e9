"""This module tests whether one set of forecasts is better than another beyond chance.

A *case* is one forecast with its outcome. A *gain* is a rival's loss minus the loss of the forecasts under test. The
errors of one machine's forecasts are correlated, so the tests and standard errors are clustered by machine.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from monitor.evaluation.cases import Cases, LifeCases
from monitor.support.compiled import Floats

_FLIPS = 2000
UnitGains = dict[str, float]


def paired_error(units: NDArray[np.str_], differences: Floats, weights: Floats) -> float:
    """Return the standard error of the weighted mean of some differences between cases."""
    deviations = weights * (differences - np.average(differences, weights=weights))
    return float(np.linalg.norm(np.bincount(np.unique(units, return_inverse=True)[1], deviations)) / weights.sum())


def lead(cases: Cases, rival: Cases) -> float:
    """Return by how many standard errors some forecasts beat a rival's for the same cases."""
    gains = rival.losses() - cases.losses()
    error = paired_error(cases.machines, gains, cases.weights)
    return float(np.average(gains, weights=cases.weights)) / (error or np.inf)


def gains_by_unit(cases: Cases, rival: Cases) -> UnitGains:
    """Return, for each machine, the rival's total loss minus the total loss of `cases`."""
    names, owners = np.unique(cases.machines, return_inverse=True)
    totals = np.bincount(owners, cases.weights * (rival.losses() - cases.losses()), len(names))
    return dict(zip(names.tolist(), totals.tolist(), strict=True))


def losses_by_machine(rivals: Iterable[LifeCases]) -> Floats:
    """Return the losses as [rival, machine], in units of log-likelihood. All rivals must forecast the same outcomes.

    The loss is that of the whole life, counted once for each failure, plus that of the stretches between events.
    """
    of_lives: list[np.ndarray] = []
    of_stretches: list[np.ndarray] = []
    for cases in rivals:
        stretches = cases.by_step()
        if not of_lives:
            machines, owners = np.unique(cases.machines, return_inverse=True)
            stretch_owners = machines.searchsorted(stretches.machines)
        of_lives.append(np.bincount(owners, cases.weights * cases.losses(), len(machines)))
        of_stretches.append(np.bincount(stretch_owners, stretches.weights * stretches.losses(), len(machines)))
    total = cases.weights.sum()
    loss_unit = np.sum(of_lives, axis=1).min() / total if cases.scoring.rule == "pinball" else cases.loss_unit
    return np.array(of_lives) * stretches.failed_in_step.sum() / (total * loss_unit) + of_stretches


def chance_of_gain(chosen: UnitGains, others: Sequence[UnitGains] = ()) -> float:
    """Return the p-value of the chosen model's gain, adjusted for its having been chosen from among the `others`.

    This is Westfall and Young's permutation test of the maximum statistic. Each unit's gains change sign at random,
    and all the models share that unit's sign.
    """
    gains = np.array([[candidate.get(unit, 0.0) for candidate in (chosen, *others)] for unit in chosen])
    if not len(gains):
        return 1.0
    gains /= np.maximum(np.linalg.norm(gains, axis=0), 1e-300)
    random = np.random.default_rng(0)
    flips = (random.integers(2, size=(_FLIPS // 20, len(gains))) * 2.0 - 1 for _ in range(20))
    best = np.concatenate([(signs @ gains).max(axis=1) for signs in flips])
    return float(1 + (best >= gains[:, 0].sum() - 1e-12).sum()) / (1 + _FLIPS)
