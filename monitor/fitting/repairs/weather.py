"""This module finds what a whole fleet has in common from month to month: a season, and chance beyond that.

The *season* is a multiplier of the hazard that recurs every year. The *weather* is the random variation that is left,
which acts as a frailty shared by all units in one month or year.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from monitor.model.files import Document
from monitor.risks.hazard.season import MONTH_EDGES, YEAR, month_starts
from monitor.support.arrays import Floats, Indices

_LEAST_MONTHS = 24
_MOST_MONTHS = 1200
_MOST_HARMONICS = 3
_FALSE_FINDINGS = 0.01
_LEAST_EXPECTED = 0.5
"""A period in which fewer failures are expected says little of the weather."""


def months_between(first: float, last: float) -> Floats:
    """Return the edges of the months from one moment to another, or of the last hundred years of them."""
    first = max(first, last - _MOST_MONTHS * YEAR / 12)
    starts = month_starts(np.array([[first]]), _MOST_MONTHS + 1)[0]
    return np.concatenate([[first], starts[starts < last], [last]])


def weather_keys(edges: Floats, seen: Floats, expected: Floats, season: Sequence[float] | str | None) -> Document:
    """Return `season`, `month_sd` and `year_sd`, as far as they earn their place. The given `season` may say "fit"."""
    months = MONTH_EDGES.searchsorted((edges[1:] + edges[:-1]) / 2 % YEAR) - 1
    is_watched = expected > 0
    if isinstance(season, str):
        has_years = is_watched.sum() >= _LEAST_MONTHS
        season = _season(months[is_watched], seen[is_watched], expected[is_watched]) if has_years else None
    expected = expected * np.array(season or [1.0] * 12)[months]
    years = np.arange(len(seen))[::-1] // 12
    of_months = _excess(seen, expected)
    # Let m and y be the variances. A month has m + y, and a year has y + m · Σ expected² / (Σ expected)².
    in_years = _totals(years, expected)
    share = float((expected @ expected) / (in_years @ in_years))
    of_years = _excess(_totals(years, seen), in_years, share * of_months) / max(1 - share, 1e-9)
    keys = {"season": season, "month_sd": max(of_months - of_years, 0.0) ** 0.5, "year_sd": of_years**0.5}
    return {key: value for key, value in keys.items() if value}


def _totals(groups: Indices, amounts: Floats, count: int = 0) -> Floats:
    return np.bincount(groups, amounts, count).astype(float)


def _season(months: Indices, seen: Floats, expected: Floats) -> list[float] | None:
    """Return the curve of sines with the least quasi-AIC, if it is beyond chance. Its mean over a year is 1."""
    angles = np.pi * (MONTH_EDGES[1:] + MONTH_EDGES[:-1]) / YEAR
    waves = [wave(order * angles) for order in range(1, _MOST_HARMONICS + 1) for wave in (np.sin, np.cos)]
    terms = np.column_stack([np.ones(12), *waves])
    totals = _totals(months, seen, 12)
    means = _totals(months, expected, 12)
    curves = [_poisson_curve(terms[:, : 1 + 2 * order], totals, means) for order in range(_MOST_HARMONICS + 1)]
    fitted = expected * curves[-1][months]
    scatter = max(((seen - fitted) ** 2).sum() / fitted.sum() * len(seen) / (len(seen) - terms.shape[1]), 1.0)
    gains = np.array([2 * totals @ np.log(curve / curves[0]) / scatter for curve in curves])
    best = int((gains - 4 * np.arange(len(curves))).argmax())
    if not best or special.chdtrc(2 * best, gains[best]) > _FALSE_FINDINGS:
        return None
    return (curves[best] / np.average(curves[best], weights=np.diff(MONTH_EDGES))).tolist()


def _poisson_curve(terms: Floats, totals: Floats, means: Floats) -> Floats:
    """Fit log(totals / means) to some terms by Newton's method. A weak prior gives an empty month some risk."""
    effects = np.zeros(terms.shape[1])
    prior = np.diag([0.0] + [1.0] * (len(effects) - 1))
    for _ in range(25):
        fitted = means * np.exp(terms @ effects)
        step = np.linalg.solve((terms.T * fitted) @ terms + prior, (totals - fitted) @ terms - prior @ effects)
        effects += step.clip(-1, 1)
    return np.exp(terms @ effects)


def _excess(seen: Floats, expected: Floats, known: float = 0.0) -> float:
    """Return the variance of the periods' shared factors beyond a `known` variance, or 0 if chance explains it."""
    seen = seen[expected > _LEAST_EXPECTED]
    expected = expected[expected > _LEAST_EXPECTED]
    degrees = len(seen) - 2  # The law of age has taken up a level and a trend.
    variances = expected + known * expected**2
    pearson = float(((seen - expected) ** 2 / variances).sum())
    if degrees < 3 or special.chdtrc(degrees, pearson) > _FALSE_FINDINGS:
        return 0.0
    return min((pearson * len(seen) / degrees - len(seen)) / float((expected**2 / variances).sum()), 4.0)
