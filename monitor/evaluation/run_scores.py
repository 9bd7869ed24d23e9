"""This module defines what a unit's record keeps: the latest scored runs one by one, and totals of earlier runs.

A *run* lasts from a part's start, install or repair until it fails or is censored. A *moment* is a time as a float. A
*count of time* is one series of a unit's times. When a new machine takes a retired unit's name and its times start
again, a new count begins, and the scores of the old count are *archived*.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from monitor.support.compiled import Floats

RUNS_KEPT = 10
"""A unit keeps this many ended runs of each part one by one, so that its record does not grow with its history."""
_FITS_KEPT = 6
"""A unit keeps totals for this many fits. Those of older fits are added together, under the name EARLIER_FITS."""
EARLIER_FITS = "earlier"
BEFORE_ANY_TIME = -1e300
"""The runs from before a unit's time last started again are given this end. Runs from earlier counts get twice this."""
UNNAMED_PART = ""
"""This name stands for the part in a machine's failure, if neither the failure nor the work after it names a part."""
_MOST_BINS = 48
_CHANCE_STEP = special.logit(0.95) / 8
"""Chances are binned by their log odds, in steps that put the limits of a 90 % interval on the edges of bins."""

Histogram = Sequence[tuple[float, int]]
"""A histogram lists values, each with the number of times that it occurs."""


class RunScore(NamedTuple):
    """A `RunScore` is one run's score. `end` is a moment, and the spans are in the model's time unit.

    A score of stored format 2 has the first seven fields only.
    """

    end: float
    fit: str
    length: float
    failed: bool
    held: float
    """This is the share of the 90 % intervals that the outcome is known to lie in."""
    error: float | None
    """This is the mean absolute error of the median, as a share of the run."""
    warning: float | None
    """This is the time from the first advice to repair or replace until the failure, or 0 with no such advice."""
    chances: tuple[float, ...] = ()
    """These are the forecasts' chances of failing by the run's end."""
    expected: float = 0.0
    """The forecasts expected this many failures, where each forecast counts for as long as it stood."""
    log_loss: float = 0.0
    """This is −log of the chance, or of the density in time, that the forecasts gave to the outcome."""
    ages: tuple[float, ...] = ()
    """These are the unit's ages at the first forecast and at the end."""
    is_open: bool = False
    """A run is open if it still goes on, and then `end` is only its newest moment."""
    goes_by_age: bool = False
    component: str | None = None
    """In a machine that has parts, the run belongs to this part."""
    placed_at: float | None = None
    """If a failure named no part, this is the moment of the work that showed which part had failed."""


class RunTotals(NamedTuple):
    """The totals sum up some runs. The counts and sums are exact, but a unit's record keeps the histograms binned."""

    end: float
    fit: str
    first_end: float
    goes_by_age: bool
    component: str | None
    failures: int
    replaced_first: int
    failures_without_warning: int
    forecast_failures: int
    """This many of the failures had a forecast of life. A model of normal behaviour alone gives no such forecast."""
    failed_length: float
    held_length: float
    """This is the sum, over the failures, of the run's length times the coverage of its intervals."""
    error: float
    expected: float
    log_loss: float
    warnings: Histogram
    failure_chances: Histogram
    other_chances: Histogram
    start_ages: Histogram
    failure_ages: Histogram
    other_ages: Histogram
    error_length: float | None = None
    """This is the sum, over the failures, of the run's length times its error. Older stored totals lack this sum."""

    @property
    def weighed_error(self) -> float:
        """Return `error_length`, or else what it would be if the runs were all equally long."""
        if self.error_length is None:
            return self.error * self.failed_length / (self.forecast_failures or 1)
        return self.error_length

    @property
    def is_open(self) -> bool:
        """Return False, since totals are stored only for runs that have ended."""
        return False

    @property
    def checked_failures(self) -> int:
        """Return how many of the failures have their forecasts on record, and so can bear on a verdict."""
        return sum(count for _, count in self.failure_ages)


Score = RunScore | RunTotals
_SUMS = slice(RunTotals._fields.index("failures"), RunTotals._fields.index("warnings"))
_HISTOGRAMS = slice(_SUMS.stop, RunTotals._fields.index("error_length"))


def total_of(scores: Sequence[Score]) -> RunTotals:
    """Return the totals of some scores, which are in time order."""
    parts = [score if isinstance(score, RunTotals) else _as_totals(score) for score in scores]
    columns = list(zip(*parts, strict=True))
    return RunTotals._make(
        [
            parts[-1].end,
            parts[0].fit if len({part.fit for part in parts}) == 1 else EARLIER_FITS,
            parts[0].first_end,
            all(part.goes_by_age for part in parts if part.start_ages),
            parts[0].component,
            *map(sum, columns[_SUMS]),
            *([pair for histogram in column for pair in histogram] for column in columns[_HISTOGRAMS]),
            sum(part.weighed_error for part in parts),
        ]
    )


def by_part(scores: Iterable[Score]) -> dict[str | None, list[Score]]:
    """Return the scores of each part, in their order."""
    parts: dict[str | None, list[Score]] = {}
    for score in scores:
        parts.setdefault(score.component, []).append(score)
    return parts


def bounded(scores: Sequence[Score]) -> list[Score]:
    """Return one part's scores with all but the latest runs turned into totals, one for each fit."""
    kept = RUNS_KEPT + bool(scores and scores[-1].is_open)
    older = [score for score in scores[:-kept] if isinstance(score, RunScore)]
    if not older:
        return list(scores)
    return [*_totals_by_fit(scores[:-kept]), *scores[-kept:]]


def archived(scores: Sequence[Score]) -> list[Score]:
    """Return a retired unit's scores as totals that come before any time, since its time is about to start again."""
    ends = (BEFORE_ANY_TIME * (2 if score.end <= BEFORE_ANY_TIME else 1) for score in scores)
    moved = [total_of([score])._replace(end=end, first_end=end) for score, end in zip(scores, ends, strict=True)]
    return [totals for of_part in by_part(moved).values() for totals in _totals_by_fit(of_part)]


def values_of(histogram: Histogram) -> Floats:
    """Return each of a histogram's values, as often as it occurs."""
    return np.repeat(np.array([value for value, _ in histogram], float), [count for _, count in histogram])


def _as_totals(run: RunScore) -> RunTotals:
    chances = [(chance, 1) for chance in run.chances]
    ages = [[(age, 1)] for age in run.ages] or [[], []]
    return RunTotals(
        end=run.end,
        fit=run.fit,
        first_end=run.end,
        goes_by_age=run.goes_by_age,
        component=run.component,
        failures=int(run.failed),
        replaced_first=int(not (run.failed or run.is_open)),
        failures_without_warning=int(run.failed and not run.warning),
        forecast_failures=int(run.error is not None),
        failed_length=run.length * (run.error is not None),
        held_length=run.length * run.failed * run.held,
        error=run.error or 0.0,
        expected=run.expected,
        log_loss=run.log_loss,
        warnings=[(run.warning or 0.0, 1)] if run.failed else [],
        failure_chances=chances if run.failed else [],
        other_chances=[] if run.failed else chances,
        start_ages=ages[0],
        failure_ages=ages[1] if run.failed else [],
        other_ages=[] if run.failed else ages[1],
        error_length=run.length * (run.error or 0.0),
    )


def _totals_by_fit(scores: Sequence[Score]) -> list[RunTotals]:
    """Return binned totals for each fit.

    The last archived count of time and the present count stay apart, as each may be scored again.
    """
    totals: list[RunTotals] = []
    for _, of_count in groupby(scores, lambda score: min(score.end, BEFORE_ANY_TIME / 2)):
        by_fit = [total_of(list(of_fit)) for _, of_fit in groupby(of_count, lambda score: score.fit)]
        oldest = max(len(by_fit) - _FITS_KEPT, 0) + 1
        totals += [total_of(by_fit[:oldest]), *by_fit[oldest:]]
    return [_binned(total) for total in totals]


def _binned(totals: RunTotals) -> RunTotals:
    return totals._replace(
        warnings=_with_few_bins(totals.warnings),
        failure_chances=_by_log_odds(totals.failure_chances),
        other_chances=_by_log_odds(totals.other_chances),
        start_ages=_with_few_bins(totals.start_ages),
        failure_ages=_with_few_bins(totals.failure_ages),
        other_ages=_with_few_bins(totals.other_ages),
    )


def _by_log_odds(chances: Histogram) -> Histogram:
    steps = special.logit([chance for chance, _ in chances]) / _CHANCE_STEP
    bins = np.floor(steps.clip(-_MOST_BINS / 2, _MOST_BINS / 2 - 1))
    middles = special.expit((bins + 0.5) * _CHANCE_STEP).round(6).tolist()
    return _gathered(zip(middles, (count for _, count in chances), strict=True))


def _with_few_bins(histogram: Histogram) -> Histogram:
    """Join the neighbouring values whose mean loses the least variance (Ward's rule), until few are left."""
    bins = _gathered(histogram)
    while len(bins) > _MOST_BINS:
        losses = [(high - low) ** 2 * m * n / (m + n) for (low, m), (high, n) in pairwise(bins)]
        place = losses.index(min(losses))
        (low, m), (high, n) = bins[place : place + 2]
        bins[place : place + 2] = [((m * low + n * high) / (m + n), m + n)]
    return bins


def _gathered(pairs: Iterable[tuple[float, int]]) -> list[tuple[float, int]]:
    counts = Counter[float]()
    for value, count in pairs:
        counts[value] += count
    return sorted(counts.items())
