"""This module sets the limit, so that all the healthy scores together pass it only as often as the user allows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from monitor.fitting.normal.spreads import Residuals, by_chance
from monitor.intake.normal.arrays import ALONE
from monitor.intake.normal.judging import RESIDUAL, SCORE_OF_JUMP, SCORE_OF_LEVEL, SCORE_OF_SWING
from monitor.intake.normal.scores import SMOOTHING
from monitor.support.arrays import Floats, without_nan

OF_LEVEL, OF_SWING = range(2)
_LEAST_LIMIT = 3.0
_MARGIN = 1.02


class Limits(NamedTuple):
    """This holds the limit, and the factors by which the scatters have to be widened to keep to that limit."""

    limit: float
    widening: Floats
    """The factors are indexed by [sensor, view, OF_LEVEL or OF_SWING]."""


def limits_for(
    left_out: Sequence[Residuals], checks: Sequence[Sequence[Residuals]], rate: float, readings: float
) -> Limits:
    """Return limits that healthy scores pass no more often than `rate`.

    Records are seldom long enough to show so rare an event. By Rice's formula, a score that changes sign at the rate r
    passes u at the rate r · exp(−u² / 2). The score's sd is known only from the `readings`, which are worth n
    independent readings, so the rate becomes r · (1 + u² / n)^(−n / 2).

    The scores of levels share one half of `rate`, and the scores of swings share the other half. Scores with heavier
    tails are then widened one by one, until each of the `checks` keeps to half the rate. A check holds the residuals of
    all the records under one fit.
    """
    scores = [unit.traces[..., [SCORE_OF_LEVEL, SCORE_OF_SWING]].astype(float) for unit in left_out]
    joined = np.concatenate(scores)
    counts = np.maximum((~np.isnan(joined)).sum(axis=0), 1)
    joined[..., OF_SWING] = math.sqrt(2) * joined[..., OF_SWING].clip(0)  # Only a greater swing is abnormal.
    squares = np.nansum(joined**2, axis=0) / counts
    widening = np.sqrt(np.where(squares > by_chance(counts * SMOOTHING), squares, 1.0))

    count = max(readings * SMOOTHING, 2.0)
    limits = []
    for test in (OF_LEVEL, OF_SWING):
        changes = sum(_sign_changes(of_unit[..., test].reshape(len(of_unit), -1)) for of_unit in scores)
        rarity = max(changes / watched_time(left_out) / (rate / 2), 1.0)
        limits.append(max(math.sqrt(count * math.expm1(2 / count * math.log(rarity))), _LEAST_LIMIT))
    limit = limits[OF_LEVEL]
    widening[..., OF_SWING] *= limits[OF_SWING] / limit

    further = np.ones(widening.size)
    for units in checks:
        peaks = sorted((peak for unit in units for peak in _peaks(unit, widening, limit)), reverse=True)
        for peak, test in peaks[int(rate * watched_time(units) / 2) :]:
            further[test] = max(further[test], _MARGIN * peak / limit)
    return Limits(limit, widening * further.reshape(widening.shape))


def watched_time(units: Sequence[Residuals]) -> float:
    """Return the healthy running time that some residuals cover."""
    judged = (np.diff(unit.times)[~np.isnan(unit.traces[1:, :, ALONE, RESIDUAL]).all(axis=1)] for unit in units)
    return sum(float(gaps.clip(0, 10 * np.median(gaps)).sum()) for gaps in judged if len(gaps)) or 1.0


def _sign_changes(scores: Floats) -> int:
    return sum(np.diff(known > np.median(known)).sum() for known in map(without_nan, scores.T) if len(known))


def _peaks(unit: Residuals, widening: Floats, limit: float) -> Iterator[tuple[float, int]]:
    """Yield the greatest value of each call that a score would make, with the score's place in the flat `widening`."""
    levels = np.fmax(abs(unit.traces[..., SCORE_OF_LEVEL]), abs(unit.traces[..., SCORE_OF_JUMP]))
    sizes = (np.stack([levels, unit.traces[..., SCORE_OF_SWING]], axis=-1) / widening).reshape(len(levels), -1)
    for test in np.flatnonzero((sizes > limit).any(axis=0)).tolist():
        known = without_nan(sizes[:, test])
        starts = np.flatnonzero(np.diff(known > limit / 2, prepend=False))[::2]
        yield from ((peak, test) for peak in np.maximum.reduceat(known, starts).tolist() if peak > limit)
