"""The residual-life distribution, as a table that every method of forecasting fills."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from monitor.compiled import Floats, Integers


@dataclass(frozen=True)
class LifeDistribution:
    """The chance of having failed, linear between the rows of a table.

    The table stops at the last of `times`. What it has not reached by then outlives it, or never fails.

    >>> life = LifeDistribution(np.array([0.0, 10.0, 30.0]), np.array([0.0, 0.0, 0.8]), np.ones(1))
    >>> life.failure_probability(15), life.quantile(0.4), life.quantile(0.9), life.mean(30)
    (0.2, 20.0, None, 22.0)
    """

    times: Floats
    probabilities: Floats
    fails_first: Floats
    """Each signal's share of the failures; all zero if there are none."""

    @classmethod
    def from_paths(cls, times: Floats, causes: Integers, weights: Floats, signals: int, end: float) -> LifeDistribution:
        """The distribution of weighted failure times. They are infinite past `end`, and NaN to be left out."""
        order = times.argsort()
        times, causes, totals = times[order], causes[order], weights[order].cumsum()
        failed, counted = times.searchsorted(end, "right"), times.searchsorted(np.inf, "right")
        if not counted:
            return cls.ended(np.full(signals, 1 / signals), end)
        if not failed:
            return cls(np.array([0.0, end]), np.zeros(2), np.zeros(signals))
        weights = weights[order[:failed]]
        table = np.concatenate(([0.0, times[0]], times[:failed], [times[failed - 1], end]))
        reached = np.concatenate(([0.0, 0.0], totals[:failed] - weights / 2, [totals[failed - 1]] * 2))
        shares = np.bincount(causes[:failed], weights, signals)
        return cls(table, reached / totals[counted - 1], shares / shares.sum())

    @classmethod
    def ended(cls, fails_first: Floats, end: float) -> LifeDistribution:
        """The distribution of a unit with no life left."""
        return cls(np.array([0.0, end]), np.ones(2), fails_first)

    def failure_probability(self, within: float) -> float:
        """The chance of failing within a span of time."""
        return float(np.interp(within, self.times, self.probabilities))

    def quantile(self, probability: float) -> float | None:
        """The life by which the unit has failed with this probability; None past the table's end."""
        row = int(self.probabilities.searchsorted(probability))
        if row == len(self.times):
            return None
        if row == 0:
            return 0.0
        below, above = self.probabilities[row - 1 : row + 1].tolist()
        earlier, later = self.times[row - 1 : row + 1].tolist()
        return earlier + (later - earlier) * (probability - below) / (above - below)

    def mean(self, horizon: float) -> float:
        """The mean of min(life, horizon)."""
        surviving = 1.0 - np.minimum(self.probabilities, self.failure_probability(horizon))
        times = np.minimum(self.times, horizon)
        return float((times[1:] - times[:-1]) @ (surviving[1:] + surviving[:-1])) / 2
