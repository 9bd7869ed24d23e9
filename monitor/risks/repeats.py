"""This module counts the failures to be expected of a unit that is mended or replaced each time that it fails."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from monitor.model.hazard import Hazard
from monitor.risks.hazard.mending import Mending, mean_failures
from monitor.risks.hazard.risk import Calendar, calendar_of
from monitor.risks.lives import LifeDistribution
from monitor.risks.risk import Outlooks
from monitor.support.compiled import Floats

_STEPS = 48
_PATHS = 256
_FINE_STEPS = 1024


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


def failures_if_renewed(life: LifeDistribution, new_life: LifeDistribution, within: float, has_failed: bool) -> float:
    """Return F(t) + ∫ M(t − u) dF(u), where M counts a new unit's failures. A past failure is not counted.

    >>> ages = np.linspace(0, 30, 3000)
    >>> life = LifeDistribution(ages, 1 - np.exp(-ages), np.ones(1))
    >>> round(failures_if_renewed(life, life, 5.0, False), 3)
    5.0
    """
    if not within:
        return 0.0
    ages = np.linspace(0, within, _FINE_STEPS + 1)
    later = _renewals(np.interp(ages, new_life.times, new_life.probabilities).tobytes())
    if has_failed:
        return float(later[-1])
    failed = np.interp(ages[1:], life.times, life.probabilities)
    return float(failed[-1] + np.diff(failed, prepend=0.0) @ (later[1:] + later[:-1])[::-1] / 2)


@lru_cache(256)
def _renewals(table: bytes) -> Floats:
    """Solve M(t) = F(t) + ∫ M(t − u) dF(u) by trapezoids, given F on an even grid."""
    failed = np.frombuffer(table)[1:].clip(max=1 - 1e-12)
    steps = np.diff(failed, prepend=0.0)
    weights = (steps + np.append(0.0, steps[:-1])) / 2
    counts = np.zeros(len(failed) + 1)
    for step, chance in enumerate(failed.tolist(), 1):
        counts[step] = (chance + weights[1:step] @ counts[step - 1 : 0 : -1]) / (1 - weights[0])
    return counts
