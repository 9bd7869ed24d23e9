"""This module counts the failures to be expected of a unit that is mended or replaced each time that it fails.

For a unit that is replaced, F is a life's distribution function. M(t) is the renewal function: the mean number of
failures by the time t, starting from a new unit.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from monitor.model.hazard import Hazard
from monitor.risks.hazard.mending import Mending, mean_failures
from monitor.risks.hazard.risk import Calendar, calendar_of
from monitor.risks.lives import CHANCE, TIME, LifeDistribution, Lives
from monitor.risks.risk import Outlooks
from monitor.support.arrays import Floats, Mask

_STEPS = 48
_PATHS = 256
_FINE_GRID = np.linspace(0, 1, 1025)
_LONG_STRETCH = 8 * _FINE_GRID[1]
"""Over a shorter stretch of the grid, M is taken to be straight."""


def failures_in_season(law: Hazard, units: Sequence[Mending], running_times: Floats, calendar: Calendar) -> Floats:
    """Return each mended unit's mean number of failures within its running time, with the season."""
    spans = np.outer(running_times, np.linspace(0, 1, _STEPS + 1))
    return (np.diff(mean_failures(law, units, spans, _PATHS)) * calendar.ratios(law, spans)).sum(axis=1)


def failures_if_mended(law: Hazard, outlooks: Outlooks, within: float) -> Floats:
    """Return each mended unit's mean number of failures within a span of the calendar."""
    captures = outlooks.captures.each
    running_times = np.array([within * capture.duty_share for capture in captures])
    means = failures_in_season(law, [capture.mending for capture in captures], running_times, calendar_of(captures))
    # An alarm raises the chance of the first failure, and the paths know nothing of alarms.
    first = outlooks.lives.chances(running_times[:, None])[:, 0] * [status == "ok" for status in outlooks.statuses]
    return np.maximum(means, first)


def failures_if_renewed(
    lives: Lives, new_life: LifeDistribution, within: float, duty_shares: Floats, have_failed: Mask
) -> Floats:
    """Return F(t) + ∫ M(t − u) dF(u) for each unit, where M counts a new unit's failures.

    A unit's t is its running time `within` a span of the calendar. A past failure is not counted.

    >>> ages = np.linspace(0, 30, 3000)
    >>> life = LifeDistribution(ages, 1 - np.exp(-ages), np.ones(1))
    >>> shares = np.array([1.0, 0.4, 1.0])
    >>> failures_if_renewed(Lives.of([life] * 3), life, 5.0, shares, np.array([False, False, True])).round(3).tolist()
    [5.0, 2.0, 5.0]
    """
    if not within:
        return np.zeros(len(lives))
    ages = within * _FINE_GRID
    renewals, integrals = _renewals(np.interp(ages, new_life.times, new_life.probabilities).tobytes())
    running_times = within * duty_shares[:, None]
    failed = np.minimum(lives.tables[:, CHANCE], lives.chances(running_times))
    left = (running_times - lives.tables[:, TIME]).clip(0) / within

    # Between two rows of a table the failures are spread evenly, so they meet the mean of M over that stretch.
    at_rows = np.interp(left, _FINE_GRID, renewals)
    integral = np.interp(left, _FINE_GRID, integrals)
    lengths = left[:, :-1] - left[:, 1:]
    means = (at_rows[:, :-1] + at_rows[:, 1:]) / 2
    np.divide(integral[:, :-1] - integral[:, 1:], lengths, out=means, where=lengths > _LONG_STRETCH)
    later = failed[:, 0] * at_rows[:, 0] + ((failed[:, 1:] - failed[:, :-1]) * means).sum(axis=1)
    return np.where(have_failed, np.interp(duty_shares, _FINE_GRID, renewals), failed[:, -1] + later)


@lru_cache(256)
def _renewals(table: bytes) -> tuple[Floats, Floats]:
    """Solve M(t) = F(t) + ∫ M(t − u) dF(u) by trapezoids, given F on the fine grid. Return M and its integral."""
    failed = np.frombuffer(table)[1:].clip(max=1 - 1e-12)
    steps = np.diff(failed, prepend=0.0)
    weights = (steps + np.append(0.0, steps[:-1])) / 2
    counts = np.zeros(len(failed) + 1)
    for step, chance in enumerate(failed.tolist(), 1):
        counts[step] = (chance + weights[1:step] @ counts[step - 1 : 0 : -1]) / (1 - weights[0])
    return counts, (counts.cumsum() - counts / 2) / len(failed)
