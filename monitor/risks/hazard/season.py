"""This module follows a hazard ratio that goes by the month of the year."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from monitor.support.compiled import Floats

MONTH_EDGES = 86400 * np.cumsum([0, 31, 28.2425, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
"""These are the seconds into a mean year at which the months begin. The calendar is never two days off them."""
YEAR = float(MONTH_EDGES[-1])


def mean_ratios(season: Sequence[float], moments: Floats) -> Floats:
    """Return the mean ratio from each moment to the next, along the last axis. Moments are seconds since 1970.

    >>> mean_ratios([3.0] + [1.0] * 11, 86400 * np.array([0.0, 10.0, 52.0])).tolist()
    [3.0, 2.0]
    """
    gathered = np.append(0.0, np.cumsum(np.diff(MONTH_EDGES) * season))
    years, into_year = np.divmod(moments, YEAR)
    totals = years * gathered[-1] + np.interp(into_year, MONTH_EDGES, gathered)
    return (np.diff(totals) / np.diff(moments).clip(1e-3)).clip(min(season), max(season))


def month_starts(moments: Floats, count: int) -> Floats:
    """Return the moments at which the next `count` months begin, after each of a column of moments."""
    years, into_year = np.divmod(moments, YEAR)
    later_years, months = np.divmod(MONTH_EDGES.searchsorted(into_year, "right") + np.arange(count), 12)
    return (years + later_years) * YEAR + MONTH_EDGES[months]
