"""The residual-life distribution, as a table that every method of forecasting fills."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.support.compiled import Floats, Integers, Records, inline_kernel, kernel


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
    def from_paths(cls, endings: Records, weights: Floats, signals: int, end: float) -> LifeDistribution:
        """The distribution of the sampler's endings, each of whose own weights is multiplied by one of these."""
        return cls(*_tabulate(endings, _rising(endings["time"]), weights, signals, end))

    @classmethod
    def ended(cls, fails_first: Floats, end: float) -> LifeDistribution:
        """The distribution of a unit with no life left."""
        return cls(np.array([0.0, end]), np.ones(2), fails_first)

    def with_times(self, times: Floats, chances: Floats | None = None) -> LifeDistribution:
        """The distribution with its rows moved to other times, or with other rows. It stops where this one does."""
        chances, end = self.probabilities if chances is None else chances, self.times[-1]
        inside = times < end
        last = np.interp(end, times, chances)
        return LifeDistribution(np.append(times[inside], end), np.append(chances[inside], last), self.fails_first)

    def given_survival(self, span: float) -> LifeDistribution:
        """The life that is left after a span, if the unit has not failed in it."""
        failed, later = self.failure_probability(span), self.times > span
        if span <= 0 or failed >= 1 or not later.any():
            return self
        chances = (self.probabilities[later] - failed) / (1 - failed)
        return LifeDistribution(np.append(0.0, self.times[later] - span), np.append(0.0, chances), self.fails_first)

    def thinned(self) -> LifeDistribution:
        """With fewer rows, but for the tails, so that what is done with a table of many paths is quick."""
        rows = _kept_rows(len(self.times))
        return LifeDistribution(self.times[rows], self.probabilities[rows], self.fails_first)

    def summary(self, chances: Floats, spans: Floats, horizon: float) -> list[float]:
        """In one call: each quantile, infinite if past the end; the chance of failing within each span; the mean."""
        found = np.empty(len(chances) + len(spans) + 1)  # an array that a kernel returns takes several times as long
        _summarise(self.times, self.probabilities, chances, spans, horizon, found)
        return found.tolist()

    def centre(self) -> float:
        """The median of the failures that the table holds."""
        return _life(self.times, self.probabilities, self.probabilities[-1] / 2)

    def failure_probability(self, within: float) -> float:
        """The chance of failing within a span of time."""
        return _probability(self.times, self.probabilities, float(within))

    def quantile(self, probability: float) -> float | None:
        """The life by which the unit has failed with this probability; None past the table's end."""
        return (
            None if probability > self.probabilities[-1] else _life(self.times, self.probabilities, float(probability))
        )

    def mean(self, horizon: float) -> float:
        """The mean of min(life, horizon)."""
        return _mean(self.times, self.probabilities, float(horizon))


def _rising(times: Floats) -> Integers:
    """Four times as fast as `argsort`: each time's last few bits are given up to its index."""
    mask = (1 << len(times).bit_length()) - 1
    return np.sort(times.view(np.int64) & ~mask | np.arange(len(times))) & mask


@lru_cache(maxsize=256)
def _kept_rows(count: int) -> Integers:
    from_an_end = (np.linspace(0, 1, 96) ** 2 * (count // 2)).astype(np.int64)
    return np.union1d(from_an_end, count - 1 - from_an_end)


@kernel
def _tabulate(
    endings: Records, order: Integers, weights: Floats, signals: int, end: float
) -> tuple[Floats, Floats, Floats]:
    """Each failure stands in the middle of its weight."""
    times, reached, shares = np.zeros(len(order) + 4), np.zeros(len(order) + 4), np.zeros(signals)
    rows, failed, total = 2, 0.0, 0.0
    for index in order:
        ending = endings[index]
        weight = 0.0 if math.isnan(ending.time) else ending.weight * weights[index]
        total += weight
        if ending.time <= end:
            times[rows], reached[rows] = max(ending.time, times[rows - 1]), failed + weight / 2
            shares[ending.cause] += weight
            rows, failed = rows + 1, failed + weight
    times[1], times[rows], times[rows + 1] = times[2], times[rows - 1], end
    reached[rows] = reached[rows + 1] = failed
    for row in range(rows + 2):
        reached[row] = reached[row] / total if total else 1.0
    for j in range(signals):
        shares[j] = shares[j] / failed if failed else 0.0 if total else 1.0 / signals
    return times[: rows + 2], reached[: rows + 2], shares


@kernel
def _probability(times: Floats, probabilities: Floats, time: float) -> float:
    return _between(times, probabilities, time, _count_below(times, np.nextafter(time, math.inf)))


@kernel
def _life(times: Floats, probabilities: Floats, probability: float) -> float:
    return _between(probabilities, times, probability, _count_below(probabilities, probability))


@inline_kernel
def _count_below(rising: Floats, value: float) -> int:
    """By bisection. NumPy's `searchsorted` takes a second to compile."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@inline_kernel
def _between(known: Floats, wanted: Floats, value: float, row: int) -> float:
    """Interpolate between a row and the one before it."""
    if not 0 < row < len(known):
        return wanted[min(row, len(known) - 1)]
    share = (value - known[row - 1]) / (known[row] - known[row - 1])
    return min(wanted[row - 1] + share * (wanted[row] - wanted[row - 1]), wanted[row])


@kernel
def _mean(times: Floats, probabilities: Floats, horizon: float) -> float:
    total, most = 0.0, _probability(times, probabilities, horizon)
    for row in range(1, len(times)):
        failed = 0.5 * (probabilities[row - 1] + min(probabilities[row], most))
        total += (min(times[row], horizon) - min(times[row - 1], horizon)) * (1.0 - failed)
    return total


@kernel
def _summarise(
    times: Floats, probabilities: Floats, chances: Floats, spans: Floats, horizon: float, found: Floats
) -> None:
    for place, chance in enumerate(chances):
        found[place] = math.inf if chance > probabilities[-1] else _life(times, probabilities, chance)
    for place, span in enumerate(spans):
        found[len(chances) + place] = _probability(times, probabilities, span)
    found[-1] = _mean(times, probabilities, horizon)
