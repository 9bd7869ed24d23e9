"""These functions work on many units' lives at once. Each row of `lives` holds one unit's quantiles at CHANCES."""

from __future__ import annotations

import numpy as np

from monitor.risks.lives import LifeDistribution
from monitor.support.compiled import Floats, long_kernel

CHANCES = np.concatenate([[0], 1 / (1 + np.exp([14, 12, 10, 9, *np.linspace(8, -8, 81)]))])
"""These probability levels are densest in the tails, since a small risk can decide the schedule."""
NEVER = 1e15
"""A quantile has this value if it lies beyond the forecast's horizon."""
_CERTAIN = 0.999


def quantiles_of(life: LifeDistribution, scale: float) -> Floats:
    """Return a life's quantiles at CHANCES, multiplied by `scale`. Quantiles past the forecast's end are NEVER."""
    lives = scale * np.interp(CHANCES, life.probabilities, life.times, left=0)
    lives[0] = lives[1]
    # The first quantile beyond the table stays at the table's end, which keeps the chance of failing by that time.
    lives[CHANCES.searchsorted(life.probabilities[-1], "right") + 1 :] = NEVER
    return lives


def failure_chances(lives: Floats, spans: Floats) -> Floats:
    """Return the chance of failing within each [unit, span]. The chance is 0 for a span of 0."""
    return np.where(spans > lives[:, -1:], 1.0, interpolated(spans, lives, CHANCES[None])) * (spans > 0)


def lives_at(lives: Floats, chances: Floats) -> Floats:
    """Return the quantile of the life at each [unit, chance]."""
    return interpolated(chances, CHANCES[None], lives)


def given_survival(lives: Floats, passed: Floats) -> Floats:
    """Return the lives that remain after each unit has run for its span in `passed` with no failure reported."""
    failed = failure_chances(lives, passed[:, None])
    left = np.maximum(lives_at(lives, failed + (1 - failed) * CHANCES) - passed[:, None], 0) * (failed <= _CERTAIN)
    return np.where(passed[:, None] > 0, left, lives)


@long_kernel
def interpolated(places: Floats, known: Floats, wanted: Floats) -> Floats:
    """Apply NumPy's `interp` to each row of `places`.

    `known` and `wanted` each have either a row for every row of `places`, or one row that serves them all.
    """
    results = np.empty(places.shape)
    last = known.shape[1] - 1
    for unit in range(len(places)):
        xs = known[unit % len(known)]
        ys = wanted[unit % len(wanted)]
        low = 0
        for column in range(places.shape[1]):
            x = places[unit, column]
            if not xs[0] <= x < xs[last]:
                results[unit, column] = ys[0] if x < xs[0] else ys[last]
                continue
            if not xs[low] <= x < xs[low + 1]:
                low = 0
                size = last
                while size > 1:
                    half = size // 2
                    low += half * (xs[low + half] <= x)
                    size -= half
            results[unit, column] = ys[low] + (ys[low + 1] - ys[low]) * (x - xs[low]) / (xs[low + 1] - xs[low])
    return results
