"""This module applies conditional Monte Carlo to several signals, under steady conditions.

Each signal's excess over its threshold is Gaussian:

    X(t) = excess + rate · Λ(t) + diffusion · W(Λ(t))

ℓ is a weighted sum of the signals at the usual time of failure T, in which those that are likeliest to fail count most.
The part of X(T) that ℓ does not explain decides which signal fails first, so that part is drawn from Sobol points. A
free path is then moved onto that draw by the regression of X(t) on X(T), which leaves the path's law unchanged.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri

from monitor.model import Model
from monitor.posterior.mixture import Mixture
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.future import Future
from monitor.risks.wear.methods.conditional.grid import MOST_POINTS
from monitor.risks.wear.methods.conditional.several_curves import Draws, Laws, place_points, tabulate_curves
from monitor.risks.wear.methods.conditional.several_direction import choose_direction
from monitor.risks.wear.methods.method import Method, is_left_open
from monitor.risks.wear.query import Query, Setting
from monitor.risks.wear.sobol import uniform_points

_PATHS_BY_SIGNALS = {2: 512, 3: 512, 4: 512, 5: 1024, 6: 1024}
"""The number of paths depends on the number of signals. With more than six, ℓ explains too little of the variance."""


class SeveralSignals(Method):
    """This method is conditional Monte Carlo for several signals. Signals that cannot fail have no part in it."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        model = setting.arrays
        self._signals = model.signals[model.signals["can_fail"] != 0]
        count = len(self._signals)
        directions = self._signals["direction"]
        self._correlation = model.correlation[:count, :count] * np.outer(directions, directions)
        # These matrices pick each signal's level and rates out of the filter's state, and mirror falling signals.
        positions = np.eye(len(model.prior_mean))
        mirrored = directions[:, None]
        self._levels = mirrored * positions[:count]
        self._rates = mirrored * positions[self._signals["rate"]]
        self._per_severity = mirrored * positions[self._signals["rate_per_severity"]]
        self._thresholds = np.append(directions * self._signals["threshold"], np.zeros(count))
        self._threshold_variances = np.diag(np.append(self._signals["threshold_sd"] ** 2, np.zeros(count)))

    @staticmethod
    def serves(model: Model) -> bool:
        """Return whether the model has a few signals that can fail, no onset, and rates that do not wander."""
        wanders = any(signal.wander for signal in model.failing_signals.values())
        return len(model.failing_signals) in _PATHS_BY_SIGNALS and is_left_open(model) and not (model.onset or wanders)

    def life(self, query: Query) -> LifeDistribution | None:
        """Return the life, or None if the conditions may change or the posterior has several components."""
        posterior = query.posterior
        future = query.future
        if len(posterior.weights) > 1 or len(future.conditions.severities) > 1:
            return None
        laws = self._laws(posterior, future)
        count = len(self._signals)
        grid, transformed, usual = place_points(laws, self._draws, self._end)
        if not len(grid):
            return None
        can_go_on, loadings, regression, residual = choose_direction(laws, self._correlation, transformed, usual)
        if not can_go_on:
            return None
        table, shares = tabulate_curves(laws, self._draws, grid, transformed, usual, loadings, regression, residual)
        fails_first = np.zeros(len(self._arrays.signals))
        fails_first[:count] = shares
        return LifeDistribution(table[0], table[1], fails_first) if table.size else None

    def _laws(self, posterior: Mixture, future: Future) -> Laws:
        conditions = future.conditions
        count = len(self._signals)
        size = posterior.covariances.shape[1]
        rates = (self._rates + conditions.severities[0] * self._per_severity) * conditions.accelerations[
            0, :count, None
        ]
        mapping = np.concatenate([self._levels, rates])
        variants = posterior.variants[0, :count]
        return Laws(
            mapping @ posterior.means[0] - self._thresholds,
            mapping[:, :size] @ posterior.covariances[0] @ mapping[:, :size].T + self._threshold_variances,
            abs(variants["diffusion"]),
            variants,
            posterior.clocks[0, :count],
            conditions.speeds[0, :count],
        )

    @cached_property
    def _draws(self) -> Draws:
        """Return the draws that all forecasts share.

        A Gaussian copula correlates the signals' luck in crossing between two points of the grid.
        """
        count = len(self._signals)
        random = np.random.default_rng(0)
        paths = _PATHS_BY_SIGNALS[count]
        sobol = np.ascontiguousarray(ndtri(uniform_points(paths, 3 * count, scramble=0)).T)
        strata = ndtri((np.arange(paths) + 0.5) / paths)
        values, vectors = np.linalg.eigh(self._correlation)
        independent = random.permuted(np.tile(strata / strata.std(), (2, MOST_POINTS, count, 1)), axis=-1)
        steps, luck = vectors * np.sqrt(values.clip(0)) @ vectors.T @ independent
        return Draws(sobol[:count], sobol[count:], steps, -log_ndtr(luck))
