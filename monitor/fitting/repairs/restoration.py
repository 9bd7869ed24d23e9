"""This module finds the restoration and its interval from the profile of the likelihood.

The *restoration* is the share of a unit's age that a fix takes back, as in Kijima's first model of virtual age: 0 is
minimal repair, and 1 is as good as new.
"""

from __future__ import annotations

from scipy import optimize

from monitor.fitting.repairs.likelihood import MendedLikelihood, Optimum

LEVEL_DROP = 2.706 / 2
"""A 90 % interval reaches as far as the log-likelihood is within this much of its greatest.

For a value at the edge of its range, the same drop makes a test at 5 %.
"""
_GRID = (0.0, 0.35, 0.65, 0.85, 0.95, 0.99, 1.0)
"""The grid is finest near 1, since the little that each fix leaves adds up."""


class Profile:
    """A profile holds the likeliest parameters at each restoration. If a restoration is `given`, no other is tried."""

    def __init__(self, likelihood: MendedLikelihood, given: float | None = None) -> None:
        self.likelihood = likelihood
        self.is_given = given is not None
        self._optima: dict[float, Optimum] = {}
        grid = _GRID if given is None else (given,)
        heights = [self.at(restoration).height for restoration in grid]
        if given is None:
            best = heights.index(max(heights))
            around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
            tolerance = {"xatol": (around[1] - around[0]) / 100}
            optimize.minimize_scalar(lambda value: -self.at(value).height, bounds=around, options=tolerance)
        self.best = max(self._optima.values(), key=lambda optimum: optimum.height)

    def at(self, restoration: float) -> Optimum:
        """Return the optimum at a restoration. The search starts from the nearest known optimum."""
        restoration = float(restoration)
        if restoration not in self._optima:
            nearest = min(self._optima.values(), key=lambda known: abs(known.restoration - restoration), default=None)
            self._optima[restoration] = self.likelihood.maximum(restoration, nearest and nearest.parameters)
        return self._optima[restoration]

    def interval(self) -> tuple[Optimum, Optimum]:
        """Return the optima at the ends of the restoration's 90 % interval."""
        level = self.best.height - LEVEL_DROP
        known = sorted(self._optima)
        inside = [place for place, value in enumerate(known) if self.at(value).height >= level]
        ends = []
        for place, outside in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)):
            end = known[place]
            if 0 <= outside < len(known):
                tolerance = abs(known[outside] - end) / 100
                end = optimize.brentq(lambda value: self.at(value).height - level, end, known[outside], xtol=tolerance)
            ends.append(self.at(end))
        return ends[0], ends[1]
