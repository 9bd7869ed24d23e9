"""Conditional Monte Carlo for several signals, under steady conditions.

Each signal's excess over its threshold is Gaussian:

    X(t) = excess + rate · Λ(t) + diffusion · W(Λ(t))

ℓ is a weighted sum of the signals at the usual time of failure T, in which those that are likeliest to fail count most.
What ℓ leaves of X(T) decides which signal fails first, so it is drawn from Sobol points. A free path is then moved onto
that draw by the regression of X(t) on X(T), which leaves its law as it is.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri

from monitor.forecast.future import Future
from monitor.forecast.methods.conditional.grid import MOST_POINTS
from monitor.forecast.methods.conditional.several_curves import Draws, Laws, place_points, tabulate_curves
from monitor.forecast.methods.conditional.several_direction import choose_direction
from monitor.forecast.methods.method import Method, is_left_open
from monitor.forecast.query import Query, Setting
from monitor.forecast.sobol import uniform_points
from monitor.model import Model
from monitor.posterior.mixture import Mixture
from monitor.support.distribution import LifeDistribution

_PATHS_BY_SIGNALS = {2: 512, 3: 512, 4: 512, 5: 1024, 6: 1024}
"""With more signals, ℓ takes too little of the variance."""


class SeveralSignals(Method):
    """Signals that cannot fail have no part in it."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        model = setting.arrays
        self._signals = model.signals[model.signals["can_fail"] != 0]
        count, directions = len(self._signals), self._signals["direction"]
        self._correlation = model.correlation[:count, :count] * np.outer(directions, directions)
        # [excess or rate, then signal; position in the filter's state], with falling signals mirrored.
        positions, mirrored = np.eye(len(model.prior_mean)), directions[:, None]
        self._levels, self._rates = mirrored * positions[:count], mirrored * positions[self._signals["rate"]]
        self._per_severity = mirrored * positions[self._signals["rate_per_severity"]]
        self._thresholds = np.append(directions * self._signals["threshold"], np.zeros(count))
        self._threshold_variances = np.diag(np.append(self._signals["threshold_sd"] ** 2, np.zeros(count)))

    @staticmethod
    def serves(model: Model) -> bool:
        """Those in which a few signals can fail, at rates that do not wander."""
        wanders = any(signal.wander for signal in model.failing_signals.values())
        return len(model.failing_signals) in _PATHS_BY_SIGNALS and is_left_open(model) and not (model.onset or wanders)

    def life(self, query: Query) -> LifeDistribution | None:
        """None where the conditions may change, or the posterior has several components."""
        posterior, future = query.posterior, query.future
        if len(posterior.weights) > 1 or len(future.conditions.severities) > 1:
            return None
        laws, count = self._laws(posterior, future), len(self._signals)
        grid, transformed, usual = place_points(laws, self._draws, self._end)
        if not len(grid):
            return None
        can_go_on, loadings, regression, left = choose_direction(laws, self._correlation, transformed, usual)
        if not can_go_on:
            return None
        table, shares = tabulate_curves(laws, self._draws, grid, transformed, usual, loadings, regression, left)
        fails_first = np.zeros(len(self._arrays.signals))
        fails_first[:count] = shares
        return LifeDistribution(table[0], table[1], fails_first) if table.size else None

    def _laws(self, posterior: Mixture, future: Future) -> Laws:
        conditions, count, size = future.conditions, len(self._signals), posterior.covariances.shape[1]
        rates = (self._rates + conditions.severities[0] * self._per_severity) * conditions.accelerations[
            0, :count, None
        ]
        mapping, variants = np.concatenate([self._levels, rates]), posterior.variants[0, :count]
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
        """Correlated signals share their luck in crossing between two points too, by a Gaussian copula."""
        count, random = len(self._signals), np.random.default_rng(0)
        paths = _PATHS_BY_SIGNALS[count]
        sobol = np.ascontiguousarray(ndtri(uniform_points(paths, 3 * count, scramble=0)).T)
        strata = ndtri((np.arange(paths) + 0.5) / paths)
        values, vectors = np.linalg.eigh(self._correlation)
        independent = random.permuted(np.tile(strata / strata.std(), (2, MOST_POINTS, count, 1)), axis=-1)
        steps, luck = vectors * np.sqrt(values.clip(0)) @ vectors.T @ independent
        return Draws(sobol[:count], sobol[count:], steps, -log_ndtr(luck))
