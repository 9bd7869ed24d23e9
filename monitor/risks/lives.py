"""This module holds residual-life distributions as tables: `Lives` for many units, and `LifeDistribution` for one.

A table gives the chance of having failed by each of some times, and is linear between its rows. Each unit has its own
times, placed where its curve bends, because a shared grid that suited one unit would be too coarse for another. A
table's last chance may be below 1. The remainder is the chance of failing later, or never.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.support.compiled import Floats, Integers, Records, inline_kernel, kernel

TIME, CHANCE = range(2)
LOGITS = np.arange(-40, 31) * math.log(19) / 10
CHANCES = 1 / (1 + np.exp(-LOGITS))
"""A life that is kept as quantiles has them at these chances: from 8 in a million, for rare failures, to 99.99 %."""


class LifeDistribution(NamedTuple):
    """This table describes one unit's residual life.

    >>> life = LifeDistribution(np.array([0.0, 10.0, 30.0]), np.array([0.0, 0.0, 0.8]), np.ones(1))
    >>> life.failure_probability(15), life.quantile(0.4), life.quantile(0.9), life.mean(30)
    (0.2, 20.0, None, 22.0)
    """

    times: Floats
    probabilities: Floats
    fails_first: Floats
    """This holds each signal's share of the failures."""

    @classmethod
    def from_paths(cls, endings: Records, weights: Floats, signals: int, end: float) -> LifeDistribution:
        """Tabulate the sampler's endings. Each ending's own weight is multiplied by one of the `weights`."""
        return cls(*_tabulate(endings, _rising(endings["time"]), weights, signals, end))

    def failure_probability(self, within: float) -> float:
        """Return the chance of failing within a span of time."""
        return float(chance_by(self.times, self.probabilities, within))

    def quantile(self, probability: float) -> float | None:
        """Return the life by which the unit has failed with this probability, or None past the table's end."""
        life = float(_life(self.times, self.probabilities, probability))
        return life if life < math.inf else None

    def mean(self, horizon: float) -> float:
        """Return the mean of min(life, horizon)."""
        return Lives.of([self]).means(horizon).item()

    def with_times(self, times: Floats, chances: Floats | None = None) -> LifeDistribution:
        """Return the life with its rows moved to other times, or with other rows. The table's end stays the same."""
        table = np.array([[times, self.probabilities if chances is None else chances]])
        return Lives(table, self.fails_first[None]).until(self.times[-1])[0]

    def given_survival(self, span: float) -> LifeDistribution:
        """Return the life that is left after a span, if the unit has not failed in it."""
        failed = self.failure_probability(span)
        later = self.times > span
        if span <= 0 or failed >= 1 or not later.any():
            return self
        chances = (self.probabilities[later] - failed) / (1 - failed)
        return LifeDistribution(np.append(0.0, self.times[later] - span), np.append(0.0, chances), self.fails_first)

    def thinned(self) -> LifeDistribution:
        """Return the life with fewer rows in its middle, so that work on a table of many paths is quick."""
        rows = _kept_rows(len(self.times))
        return LifeDistribution(self.times[rows], self.probabilities[rows], self.fails_first)


class Lives:
    """This class holds the residual lives of many units in one array. A single unit is a batch of one.

    >>> lives = Lives.of([LifeDistribution(np.array([0.0, end]), np.array([0.0, 1.0]), np.ones(1)) for end in (4, 8)])
    >>> lives.chances(np.array([[2.0]])).tolist(), lives.quantiles(np.array([[0.5]])).tolist()
    ([[0.5], [0.25]], [[2.0], [4.0]])
    """

    __slots__ = ("fails_first", "tables")

    def __init__(self, tables: Floats, fails_first: Floats) -> None:
        self.tables = tables
        """The axes are [unit, TIME or CHANCE, row]. A shorter table repeats its last row."""
        self.fails_first = fails_first
        """This holds each signal's share of the failures, as [unit, signal]."""

    @classmethod
    def of(cls, lives: Sequence[LifeDistribution]) -> Lives:
        """Put one or more single lives together."""
        tables = np.empty((len(lives), 2, max(len(life.times) for life in lives)))
        for table, (times, chances, _) in zip(tables, lives, strict=True):
            table[TIME, : len(times)] = times
            table[CHANCE, : len(times)] = chances
            repeat_last_row(table, len(times))
        return cls(tables, np.array([life.fails_first for life in lives]))

    @classmethod
    def joined(cls, parts: Sequence[tuple[list[int], Lives]]) -> Lives:
        """Put together batches that each hold the lives of some units, in rising order.

        Every unit has to be in a batch, and a later batch overrules an earlier one.
        """
        if len(parts) == 1:
            return parts[0][1]
        count = max(units[-1] for units, _ in parts) + 1
        rows = np.arange(max(lives.tables.shape[2] for _, lives in parts))
        whole = cls(np.empty((count, 2, len(rows))), np.empty((count, parts[0][1].fails_first.shape[1])))
        for units, lives in parts:
            whole.tables[units] = lives.tables.take(rows, axis=2, mode="clip")
            whole.fails_first[units] = lives.fails_first
        return whole

    @classmethod
    def of_quantiles(cls, quantiles: Floats, fails_first: Floats, end: float) -> Lives:
        """Return the lives that have these quantiles at `CHANCES`, with tables that stop at the time `end`."""
        tables = np.zeros((len(quantiles), 2, len(CHANCES) + 2))
        tables[:, TIME, 1:-1] = quantiles
        tables[:, TIME, -1] = 2 * quantiles[:, -1] - quantiles[:, -2]
        tables[:, CHANCE, 1:] = np.append(CHANCES, 1.0)
        return cls(tables, fails_first).until(end)

    @classmethod
    def flat(cls, chance: float, fails_first: Floats, end: float) -> Lives:
        """Return the lives of units that have failed already, with a `chance` of 1, or that never fail, with 0."""
        return cls(np.tile([[0.0, end], [chance, chance]], (len(fails_first), 1, 1)), fails_first)

    def __len__(self) -> int:
        return len(self.tables)

    def __getitem__(self, unit: int) -> LifeDistribution:
        return LifeDistribution(self.tables[unit, TIME], self.tables[unit, CHANCE], self.fails_first[unit])

    def chances(self, spans: Floats) -> Floats:
        """Return the chances of failing within `spans`, which is [unit, span], or has one row for all units."""
        found = np.empty((len(self.tables), spans.shape[1]))  # An array that a kernel returns costs more.
        _look_up(self.tables, spans, False, found)
        return found

    def quantiles(self, chances: Floats) -> Floats:
        """Return the lives at `chances`, which is [unit, chance], or has one row for all units.

        A life past the table's end is infinite.
        """
        found = np.empty((len(self.tables), chances.shape[1]))
        _look_up(self.tables, chances, True, found)
        return found

    def means(self, horizon: float) -> Floats:
        """Return each unit's mean of min(life, horizon)."""
        found = np.zeros(len(self.tables))
        _add_means(self.tables, float(horizon), found)
        return found

    def centres(self) -> Floats:
        """Return the median of the failures that each table holds, as a column."""
        return self.quantiles(self.tables[:, CHANCE, -1:] / 2)

    def until(self, ends: Floats | float) -> Lives:
        """Return the lives with tables that stop at these times, which are a column or one number."""
        ends = np.zeros((len(self), 1)) + ends
        last = np.stack([ends, self.chances(ends)], axis=1)
        tables = np.where(self.tables[:, TIME, None] < ends[:, None], self.tables, last)
        return Lives(np.concatenate([tables, last], axis=2), self.fails_first)

    def replaced(self, units: list[int], others: Lives) -> Lives:
        """Return the lives with `others` in the place of those of some units, which are in rising order."""
        return others if len(others) == len(self) else Lives.joined([(list(range(len(self))), self), (units, others)])


def _rising(times: Floats) -> Integers:
    """Return the order that sorts the times, four times as fast as `argsort` does.

    The last few bits of each time are overwritten with its index.
    """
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
    """Return the times, chances and shares of a table in which each failure stands in the middle of its weight."""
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
def repeat_last_row(table: Floats, rows: int) -> None:
    """Fill the rest of a table that uses only its first rows."""
    for row in range(rows, table.shape[1]):
        table[TIME, row] = table[TIME, rows - 1]
        table[CHANCE, row] = table[CHANCE, rows - 1]


@kernel
def _look_up(tables: Floats, places: Floats, gives_lives: bool, found: Floats) -> None:
    for unit in range(len(found)):
        times = tables[unit, TIME]
        chances = tables[unit, CHANCE]
        for column, place in enumerate(places[unit % len(places)]):
            found[unit, column] = _life(times, chances, place) if gives_lives else chance_by(times, chances, place)


@inline_kernel
def chance_by(times: Floats, chances: Floats, time: float) -> float:
    """Return one table's chance of having failed by a time."""
    return between(times, chances, time, _count_below(times, np.nextafter(time, math.inf)))


@inline_kernel
def _life(times: Floats, chances: Floats, chance: float) -> float:
    return math.inf if chance > chances[-1] else between(chances, times, chance, _count_below(chances, chance))


@inline_kernel
def _count_below(rising: Floats, value: float) -> int:
    """Count the entries below a value by bisection, because NumPy's `searchsorted` takes a second to compile."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@inline_kernel
def between(known: Floats, wanted: Floats, value: float, row: int) -> float:
    """Interpolate between a row and the one before it."""
    if not 0 < row < len(known):
        return wanted[min(row, len(known) - 1)]
    share = (value - known[row - 1]) / (known[row] - known[row - 1])
    return min(wanted[row - 1] + share * (wanted[row] - wanted[row - 1]), wanted[row])


@kernel
def _add_means(tables: Floats, horizon: float, means: Floats) -> None:
    for unit in range(len(means)):
        times = tables[unit, TIME]
        chances = tables[unit, CHANCE]
        most = chance_by(times, chances, horizon)
        for row in range(1, len(times)):
            failed = 0.5 * (chances[row - 1] + min(chances[row], most))
            means[unit] += (min(times[row], horizon) - min(times[row - 1], horizon)) * (1.0 - failed)
