"""This module chooses the weights with which forecasts are blended.

There are three *sources* of forecasts: the model's own wear or hazard, a survival forest, and age alone. Their weights
add up to 1, and are chosen by the loss on left-out machines. A *case* is one forecast with its outcome, and a *fold* is
one group of units in the cross-validation.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import losses_by_machine
from monitor.evaluation.evaluator import Folds
from monitor.risks.blend import log_lives
from monitor.support.arrays import Floats, Mask

OWN, LEARNED, AGE_ALONE = range(3)
"""These are the indices of the sources in an array of weights."""
_ODDS_AGAINST_SIGNALS = 2.5
"""This is the logarithm of the prior odds against using anything but age.

A source is the best of about a dozen forms or settings, and that selection biases its loss down by about this much.
"""
_ODDS_AGAINST_FOREST = 1.0
"""These further log odds count against adding a forest to a model of wear, so that little data favours wear."""
_TENTHS = np.array([tenths for tenths in product(range(11), repeat=3) if sum(tenths) == 10]) / 10
_RESAMPLES = 200


class Weighed(NamedTuple):
    """This holds the weights that suit all machines, and each fold's forecasts under the weights of the other folds."""

    weights: Floats
    cases: LifeCases


def weigh(
    own: LifeCases | None,
    learned: LifeCases | None,
    by_age: LifeCases,
    folds: Folds,
    longest: float,
    wears: bool = False,
) -> Weighed:
    """Weigh the sources that are not None. A quantile that a source does not reach counts as the `longest` life.

    `wears` says whether the model's `own` forecasts are those of wear.
    """
    blender = _Blender([own, learned, by_age], longest)
    grid = _TENTHS[~_TENTHS[:, [own is None, learned is None, False]].any(axis=1)]
    losses = losses_by_machine(map(blender.blend, grid))
    log_odds = _ODDS_AGAINST_SIGNALS * (grid[:, AGE_ALONE] < 1) + _ODDS_AGAINST_FOREST * wears * (grid[:, LEARNED] > 0)
    machines = np.unique(by_age.machines)
    by_fold = []
    for fold in folds:
        in_fold = np.isin(machines, by_age.machines[np.isin(by_age.units, fold)])
        by_fold.append(_expected_best(grid, log_odds, losses[:, ~in_fold]))

    def of_other_folds(cases: LifeCases) -> Floats:
        weights = np.zeros((len(cases), grid.shape[1]))
        for fold, of_fold in zip(folds, by_fold, strict=True):
            weights[np.isin(cases.units, fold)] = of_fold
        return weights

    return Weighed(_expected_best(grid, log_odds, losses), blender.blend(of_other_folds))


def _expected_best(grid: Floats, log_odds: Floats, losses: Floats) -> Floats:
    """Return the mean of the best weights over resamples of the machines, so that an unsure choice is hedged.

    This is the Bayesian bootstrap. A source is dropped if most resamples do better without it, which gives Barbieri and
    Berger's median probability model.
    """
    counts = np.random.default_rng(0).exponential(size=(losses.shape[1], _RESAMPLES))
    totals = losses @ counts + log_odds[:, None]
    uses = (grid[totals.argmin(axis=0)] > 0).mean(axis=0)
    totals[grid[:, uses < min(0.5, uses.max())].any(axis=1)] = np.inf
    weights = grid[totals.argmin(axis=0)].mean(axis=0)
    hundredths = np.round(100 * weights.cumsum() / weights.sum())
    return np.diff(hundredths, prepend=0) / 100


class _Blender:
    """A blender blends some sources' forecasts as the service does. The last source is never None."""

    def __init__(self, sources: list[LifeCases | None], longest: float) -> None:
        assert sources[-1]
        self._outcomes = sources[-1]
        self._logs = [self._logs_of(sources, longest)]
        if self._outcomes.stretches:
            self._logs.append(self._logs_of([source and source.stretches for source in sources], longest))

    def blend(self, weights: Floats | Callable[[LifeCases], Floats]) -> LifeCases:
        """Return the blend under some weights, or under a row of weights that a function gives for each case."""

        def quantiles_for(cases: LifeCases) -> Floats:
            logs, has_ended = self._logs[0 if cases is self._outcomes else 1]
            columns = (weights(cases) if callable(weights) else weights).T[..., None]
            quantiles = np.exp(sum(columns[place] * of_source for place, of_source in logs.items()))
            quantiles[has_ended] = 0.0
            return quantiles

        return self._outcomes.with_forecasts(quantiles_for)

    @staticmethod
    def _logs_of(sources: list[LifeCases | None], longest: float) -> tuple[dict[int, Floats], Mask]:
        """Return each source's logarithms of quantiles, and in which cases the model says that the life has ended."""
        logs = {place: log_lives(source.quantiles, longest) for place, source in enumerate(sources) if source}
        base_cases = sources[OWN]
        return logs, base_cases.quantiles[:, -1] == 0 if base_cases else np.zeros(len(logs[AGE_ALONE]), bool)
