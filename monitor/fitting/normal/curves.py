"""This module fits how a sensor follows the conditions: its curves, its lag, and how units' offsets and gains differ.

Both sides of the regression first lose what each reading shares with the reading before (Cochrane and Orcutt). So slow
faults and wear hardly affect the curves, and the healthy readings need not be marked.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from monitor.fitting.normal.records import Record
from monitor.model.files import Document
from monitor.model.normal import Condition
from monitor.support.arrays import Floats, Indices, Mask, opens, split_by, without_nan
from monitor.support.compiled import long_kernel

_MOST_KNOTS = 9
_READINGS_PER_KNOT = 150
_MOST_READINGS = 60_000
_NEEDED = 25.0
"""A group of terms stays if it gains this chi-squared, and 3 more for each term. Chance alone does not gain so much."""
_LEAST_EXPLAINED = 0.05
"""The conditions have to explain this share of a sensor's changes, for curves to be worth their keys."""
_WILD_SDS = 6.0
_LAGS = 2.0 ** np.arange(-2, 7)
"""These lags are tried, as multiples of the time between readings."""
_ASSUMED_GAIN_SD = 0.2
_ASSUMED_OFFSET_SDS = 10.0
"""These spreads are assumed for a lone unit, and fade as units are added. Offsets are in sds of the residuals."""


def condition_of(values: Floats) -> Condition | None:
    """Return a condition with knots at its quantiles, or None if it does not vary."""
    known = without_nan(values)
    count = min(2 + len(known) // _READINGS_PER_KNOT, _MOST_KNOTS)
    if not len(known) or not np.ptp(known):
        return None
    even = np.linspace(np.quantile(known, 0.001), np.quantile(known, 0.999), count)
    knots = (np.quantile(known, np.linspace(0, 1, count)) + np.r_[known.min(), even[1:-1], known.max()]) / 2
    return Condition(usual=float(known.mean()), knots=np.unique(knots).tolist())


class _Group(NamedTuple):
    """A group's terms stay or go together.

    They are one condition's slope, its bends, or a product of two conditions.
    """

    conditions: tuple[str, ...]
    columns: list[int]


class _Regression(NamedTuple):
    coefficients: Floats
    unexplained: float
    correlation: float
    """This is the correlation between one residual and the next."""
    usable: Mask


class CurveFitter:
    """A curve fitter fits the curves of each sensor in some records."""

    def __init__(self, records: Sequence[Record], conditions: dict[str, Condition]) -> None:
        most = max(_MOST_READINGS // len(records), _READINGS_PER_KNOT)
        self._records = [record.part(slice(most)) for record in records]
        self._conditions = conditions
        self._joined = joined = Record(*map(np.concatenate, zip(*self._records, strict=True)))
        self._owners = np.repeat(range(len(records)), [len(record.times) for record in self._records])
        self._gaps = np.where(opens(self._owners), np.inf, np.diff(joined.times, prepend=0.0))
        gaps = self._gaps[(self._gaps > 0) & (self._gaps < np.inf)]
        self.cadence = float(np.median(gaps)) if len(gaps) else 1.0
        self._terms, self._groups = _terms_of(joined.conditions, conditions)
        self._has_terms = ~np.isnan(self._terms).any(axis=1)

    def fit(self, sensor: int, learning: float, lag: float | None = None) -> Document:
        """Return a sensor's keys. `noise` and `scatter` are first guesses."""
        values = self._joined.values[:, sensor].copy()
        plain = self._settled(values, self._terms, self._groups)
        lag = self._best_lag(values, plain) if lag is None else lag
        terms = _lagged(self._terms, self._gaps, lag) if lag else self._terms
        groups = self._needed(values, terms, self._settled(values, terms, self._groups) if lag else plain)
        fit = self._settled(values, terms, groups)
        if not groups:
            lag = 0.0
        elif fit.unexplained > (1 - _LEAST_EXPLAINED) * self._regress(values, terms, [], fit).unexplained:
            groups = []
            lag = 0.0
            fit = self._settled(values, terms, [])
        parts = {
            name: np.nan_to_num(terms[:, columns]) @ fit.coefficients[columns]
            for name in self._conditions
            if (columns := [column for group in groups if group.conditions == (name,) for column in group.columns])
        }
        residuals = np.where(fit.usable, values - np.nan_to_num(terms) @ fit.coefficients, np.nan)
        return {"lag": lag} | self._tables(groups, fit.coefficients) | self._of_units(residuals, parts, fit, learning)

    def _whitened(self, values: Floats, terms: Floats, fit: _Regression) -> tuple[Floats, Indices]:
        """Return the values and terms as one table, and each row's unit.

        Each row has lost what it shares with the row before.
        """
        rows = np.flatnonzero(fit.usable[1:] & fit.usable[:-1] & (self._gaps[1:] < np.inf)) + 1
        owners = self._owners[rows]
        return _changes(values, np.ascontiguousarray(terms), rows, owners, fit.correlation), owners

    def _regress(self, values: Floats, terms: Floats, groups: Sequence[_Group], fit: _Regression) -> _Regression:
        columns = [column for group in groups for column in group.columns]
        coefficients = np.zeros(terms.shape[1])
        table, _ = self._whitened(values, terms if len(columns) == terms.shape[1] else terms[:, columns], fit)
        products = table.T @ table
        coefficients[columns] = np.linalg.lstsq(products[1:, 1:], products[1:, 0], 1e-12)[0]
        return fit._replace(
            coefficients=coefficients, unexplained=products[0, 0] - coefficients[columns] @ products[1:, 0]
        )

    def _settled(self, values: Floats, terms: Floats, groups: Sequence[_Group]) -> _Regression:
        """Return the regression once wild readings are left out, and the correlation of the residuals is known."""
        is_known = ~np.isnan(values) & (self._has_terms | (not groups))
        fit = _Regression(np.zeros(terms.shape[1]), 0.0, 0.0, is_known)
        for _ in range(3):
            residuals = np.where(is_known, values - terms @ fit.coefficients if groups else values, np.nan)
            for of_unit in split_by(self._owners, residuals):
                if len(known := without_nan(of_unit)):
                    of_unit -= np.median(known)
            usable = abs(residuals) <= _WILD_SDS * robust_sd(residuals)
            kept = np.where(usable, residuals, 0.0)
            correlation = kept[1:] @ kept[:-1] / (kept[1:] ** 2 @ usable[:-1] or 1.0)
            fit = self._regress(
                values, terms, groups, fit._replace(usable=usable, correlation=float(np.clip(correlation, 0, 1)))
            )
        return fit

    def _best_lag(self, values: Floats, plain: _Regression) -> float:
        @cache
        def misfit(lag: float) -> float:
            return math.log(
                self._regress(values, _lagged(self._terms, self._gaps, lag), self._groups, plain).unexplained + 1e-300
            )

        if not self._groups:
            return 0.0
        best = min(self.cadence * _LAGS, key=misfit)
        # No lag between two of the tried lags could gain twice as much as the best.
        if plain.usable.sum() * (misfit(0.0) - misfit(best)) < _NEEDED / 2:
            return 0.0
        for step in (2**0.5, 2**0.25, 2**0.125):
            best = min((best / step, best, best * step), key=misfit)
        return float(best) if plain.usable.sum() * (misfit(0.0) - misfit(best)) > _NEEDED else 0.0

    def _needed(self, values: Floats, terms: Floats, fit: _Regression) -> list[_Group]:
        """Drop the weakest group again and again, and return the groups that are left. Bends go before their slope."""
        table, _ = self._whitened(values, terms, fit)
        products = table.T @ table
        groups = list(self._groups)

        def misfit(kept: Sequence[_Group]) -> float:
            at = [1 + column for group in kept for column in group.columns]
            explained = products[0, at] @ np.linalg.lstsq(products[np.ix_(at, at)], products[at, 0], 1e-12)[0]
            return len(table) * math.log(max(products[0, 0] - explained, 1e-12 * products[0, 0], 1e-300))

        while last := list({group.conditions: group for group in groups}.values()):
            whole = misfit(groups)
            margins = [
                misfit([other for other in groups if other is not group]) - whole - 3 * len(group.columns)
                for group in last
            ]
            if min(margins) > _NEEDED:
                break
            groups.remove(last[int(np.argmin(margins))])
        return groups

    def _tables(self, groups: Sequence[_Group], coefficients: Floats) -> Document:
        curves: dict[str, Floats] = {}
        products = {}
        for group in groups:
            if len(group.conditions) == 2:
                products["*".join(group.conditions)] = float(coefficients[group.columns[0]])
                continue
            (name,) = group.conditions
            at_knots = np.tile(np.array(self._conditions[name].knots)[:, None], len(self._conditions))
            added = _terms_of(at_knots, self._conditions)[0][:, group.columns] @ coefficients[group.columns]
            curves[name] = curves.get(name, 0.0) + added
        return {"curves": {name: curve.tolist() for name, curve in curves.items()}, "products": products}

    def _of_units(self, residuals: Floats, parts: dict[str, Floats], fit: _Regression, learning: float) -> Document:
        """Return how units' offsets and gains differ.

        The gain multiplies either all the curves, or the single curve that it suits best.
        """
        options = [list(parts), *([name] for name in parts)]
        count = len(self._records)
        trials = []
        for names in options:
            scaled = sum((parts[name] for name in names), np.zeros(len(residuals)))
            table, owners = self._whitened(residuals, scaled[:, None], fit)
            with_residuals, squares = (np.bincount(owners, column * table[:, 1], count) for column in table.T)
            squares = np.maximum(squares, 1e-300)
            gains = with_residuals / squares
            misses = table[:, 0] - gains[owners] * table[:, 1]
            errors = np.mean(misses**2) / squares if len(owners) else np.ones(count)
            trials.append((gains @ with_residuals, names, gains, scaled, _spread(gains, errors)))
        _, names, gains, scaled, spread = max(trials, key=lambda option: option[0])
        by_unit = split_by(self._owners, residuals - gains[self._owners] * scaled)
        early = [
            values[known][record.times[known] <= record.times[known][0] + learning]
            for record, values in zip(self._records, by_unit, strict=True)
            if (known := ~np.isnan(values)).any()
        ]
        offsets = np.array([np.median(values) for values in early])
        noise = robust_sd(np.concatenate([values - offset for values, offset in zip(early, offsets, strict=True)]))
        return {
            "mean": float(offsets.mean()),
            "noise": noise,
            "scatter": noise,
            "offset_sd": math.sqrt(offsets.var() + (_ASSUMED_OFFSET_SDS * noise) ** 2 / len(offsets)),
            "gain_sd": math.hypot(spread, _ASSUMED_GAIN_SD / count**2) if names else 0.0,
            "gain_of": names,
        }


def _spread(gains: Floats, errors: Floats) -> float:
    """Return the sd between units that is left once their errors are allowed for (DerSimonian and Laird)."""
    weights = 1 / np.maximum(errors, 1e-12)
    return math.sqrt(max((weights @ gains**2 - len(gains)) / weights.sum(), 0.0))


def robust_sd(values: Floats) -> float:
    """Return an sd about 0 from a high quantile, which neither spikes nor coarse steps mislead. It is never 0."""
    sizes = abs(without_nan(values))
    if not sizes.any():
        return 1e-9
    return float(np.quantile(sizes, 0.9) / 1.645 or np.sqrt(np.mean(sizes**2)))


def _terms_of(values: Floats, conditions: dict[str, Condition]) -> tuple[Floats, list[_Group]]:
    """Return the terms as [reading, term], each 0 under the usual conditions, and their groups."""
    columns: list[Floats] = []
    groups = []

    def add(names: tuple[str, ...], *terms: Floats) -> None:
        groups.append(_Group(names, list(range(len(columns), len(columns) + len(terms)))))
        columns.extend(terms)

    centred = {name: values[:, place] - condition.usual for place, (name, condition) in enumerate(conditions.items())}
    for name, condition in conditions.items():
        add((name,), centred[name])
        if bends := [knot - condition.usual for knot in condition.knots[1:-1]]:
            add((name,), *(np.maximum(centred[name] - bend, 0) - max(-bend, 0) for bend in bends))
    for first, second in combinations([name for name in conditions if "*" not in name], 2):
        add((first, second), centred[first] * centred[second])
    return np.column_stack([values[:, :0], *columns]), groups


@long_kernel
def _changes(values: Floats, terms: Floats, rows: Indices, owners: Indices, correlation: float) -> Floats:
    """Return each row less `correlation` times the row before, and less its unit's mean of those differences."""
    changes = np.empty((len(rows), 1 + terms.shape[1]))
    sums = np.zeros(1 + terms.shape[1])
    first = 0
    for place, row in enumerate(rows):
        changes[place, 0] = values[row] - correlation * values[row - 1]
        for term in range(terms.shape[1]):
            changes[place, 1 + term] = terms[row, term] - correlation * terms[row - 1, term]
        for column in range(len(sums)):
            sums[column] += changes[place, column]
        if place + 1 == len(rows) or owners[place + 1] != owners[place]:
            means = sums / (place + 1 - first)
            for earlier in range(first, place + 1):
                for column in range(len(sums)):
                    changes[earlier, column] -= means[column]
            sums[:] = 0.0
            first = place + 1
    return changes


@long_kernel
def _lagged(terms: Floats, gaps: Floats, lag: float) -> Floats:
    """Return each term after a first-order lag, which restarts with each unit and after a row that lacks a value."""
    lagged = terms.copy()
    follows = False
    for row in range(len(terms) if lag > 0.0 else 0):
        kept = math.exp(-gaps[row] / lag)
        for term in range(terms.shape[1] if follows and gaps[row] < math.inf else 0):
            lagged[row, term] += kept * (lagged[row - 1, term] - terms[row, term])
        follows = not math.isnan(terms[row].sum())
    return lagged
