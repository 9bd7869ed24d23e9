"""Many units' lives at once, as [unit, chance]: each row has the quantiles at CHANCES."""

from __future__ import annotations

import numpy as np

from monitor.support.compiled import Floats, long_kernel
from monitor.support.distribution import LifeDistribution

CHANCES = np.concatenate([[0], 1 / (1 + np.exp([14, 12, 10, 9, *np.linspace(8, -8, 81)]))])
"""They crowd toward the tails, since a small risk can decide."""
NEVER = 1e15
"""A span that stands for outliving the forecast."""
_CERTAIN = 0.999


def quantiles_of(life: LifeDistribution, scale: float) -> Floats:
    """One row, with its spans multiplied by `scale`. Those past the forecast's end stand at NEVER."""
    lives = scale * np.interp(CHANCES, life.probabilities, life.times, left=0)
    lives[0] = lives[1]
    # The first that the table does not reach stands at its end, so that the chance of failing by then is kept.
    lives[CHANCES.searchsorted(life.probabilities[-1], "right") + 1 :] = NEVER
    return lives


def failure_chances(lives: Floats, spans: Floats) -> Floats:
    """F at each [unit, span]. A unit that still runs has not failed at a span of 0."""
    return np.where(spans > lives[:, -1:], 1.0, interpolated(spans, lives, CHANCES[None])) * (spans > 0)


def lives_at(lives: Floats, chances: Floats) -> Floats:
    """The quantile at each [unit, chance]."""
    return interpolated(chances, CHANCES[None], lives)


def given_survival(lives: Floats, passed: Floats) -> Floats:
    """The lives left once each unit's span has passed with no failure reported."""
    failed = failure_chances(lives, passed[:, None])
    left = np.maximum(lives_at(lives, failed + (1 - failed) * CHANCES) - passed[:, None], 0) * (failed <= _CERTAIN)
    return np.where(passed[:, None] > 0, left, lives)


@long_kernel
def interpolated(places: Floats, known: Floats, wanted: Floats) -> Floats:
    """NumPy's `interp` for each row of `places`. The other two have as many rows, or one for all."""
    found, last = np.empty(places.shape), known.shape[1] - 1
    for unit in range(len(places)):
        xs, ys, low = known[unit % len(known)], wanted[unit % len(wanted)], 0
        for column in range(places.shape[1]):
            x = places[unit, column]
            if not xs[0] <= x < xs[last]:
                found[unit, column] = ys[0] if x < xs[0] else ys[last]
                continue
            if not xs[low] <= x < xs[low + 1]:
                low, size = 0, last
                while size > 1:
                    half = size // 2
                    low, size = low + half * (xs[low + half] <= x), size - half
            found[unit, column] = ys[low] + (ys[low + 1] - ys[low]) * (x - xs[low]) / (xs[low + 1] - xs[low])
    return found
