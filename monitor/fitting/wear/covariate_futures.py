"""This module learns the random future of covariates that vary within a life, such as the weather, from their past."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from monitor.model.files import Document
from monitor.recordings.history import Life, numbers_in
from monitor.support.arrays import Floats

_POINTS = 240
"""Each life's covariates are read at this many even times."""
_WINDOWS = 4
"""The persistence is chosen to give the right spread to averages over this part of a life, as forecasts need."""
_LEAST_VARIATION = 0.01
"""A covariate with less than this share of its variance within lives is a setting, whose value holds."""


def covariate_futures(lives: Sequence[Life], references: dict[str, float]) -> tuple[Document, Document]:
    """Return the keys of each varying covariate's future, and the [correlation] key that ties them together."""
    keys = {}
    deviations = []
    span = float(np.median([np.ptp(life.ages) for life in lives]))
    for name, reference in sorted(references.items()):
        paths = np.array([_on_even_times(life, name) for life in lives]) - reference
        known = paths[~np.isnan(paths).any(axis=1)]
        if not len(known) or not span or known.var(axis=1).mean() <= _LEAST_VARIATION * known.var():
            continue
        # A unit has a mean of its own as far as the first half of its life foretells the second.
        first, second = (half.mean(axis=1) - known.mean() for half in np.split(known, 2, axis=1))
        between = float(np.clip((first * second).mean(), 0, known.mean(axis=1).var()))
        within = float(known.var()) - between
        averaged = (known.reshape(len(known), _WINDOWS, -1).mean(axis=2).var() - between) / within
        keys[name] = {
            "mean": {"mean": float(known.mean()), "sd": between**0.5},
            "sd": within**0.5,
            "persistence": span / _WINDOWS / _persistences_in_window(averaged),
        }
        deviations.append(np.nan_to_num(paths - known.mean()).ravel())
    return keys, {"covariates": np.corrcoef(deviations).round(4).tolist()} if len(keys) > 1 else {}


def _persistences_in_window(share: float) -> float:
    """Return the x at which an Ornstein–Uhlenbeck average keeps this share of variance: 2 (x − 1 + e⁻ˣ) / x²."""
    share = min(max(share, 1e-3), 0.99)
    return optimize.brentq(lambda x: 2 * (x + np.expm1(-x)) / x**2 - share, 1e-3, 1e4)


def _on_even_times(life: Life, name: str) -> Floats:
    """Return a covariate at even times.

    A report holds until the next report, and the first also covers earlier times.
    """
    reports = [(age, value) for age, event in life.timeline() if (value := numbers_in(event).get(name)) is not None]
    if not reports:
        return np.full(_POINTS, np.nan)
    reported_at, values = np.array(reports).T
    times = np.linspace(life.ages[0], life.ages[-1], _POINTS, endpoint=False)
    return values[np.maximum(reported_at.searchsorted(times, "right") - 1, 0)]
