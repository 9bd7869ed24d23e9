"""This module finds, for each sensor, the few other sensors that explain its residuals.

Neighbours are added one at a time, while each explains more than chance would. A relation therefore needs few rows
however many sensors there are, and a missing value costs only the relations that have that sensor.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.model.normal import MOST_NEIGHBOURS
from monitor.support.arrays import Floats

_LEAST_GAIN = 0.1
"""A neighbour has to explain this share of what is left, since the relation is lost whenever a neighbour is missing."""
_CHANCE = 0.001
"""A sensor that is related to no other gains a neighbour with about this chance."""
_LEAST_ROWS = 30
_LEAST_SHARE_OF_ROWS = 0.25
"""A sensor and its neighbours have to be read together in this share of the sensor's rows."""
_MOST_ROWS = 5000
_TRIED = 3
"""This many of the likeliest candidates are tried on the rows themselves."""
TIGHTEST = 1e-3
"""A relation is never trusted to less than this share of its sensor's noise, which rounding could break."""


class Fitted(NamedTuple):
    """This holds one sensor's relation. The residuals are NaN in the rows that lack any sensor of the relation."""

    neighbours: list[int]
    weights: Floats
    residuals: Floats


def relations_of(deviations: Floats) -> list[Fitted | None]:
    """Return each sensor's relation, or None where it has none.

    The deviations are indexed by [reading, sensor], and have each unit's mean taken off.
    """
    if len(deviations) > _MOST_ROWS:  # Stretches of rows keep the autocorrelation, which single rows would hide.
        stretches = np.arange(len(deviations)) // (_MOST_ROWS // 20)
        deviations = deviations[stretches % math.ceil(len(deviations) / _MOST_ROWS) == 0]
    columns = np.ascontiguousarray(deviations.T)
    is_known = (~np.isnan(columns)).astype(float)
    filled = np.nan_to_num(columns)
    together = is_known @ is_known.T
    covariance = filled @ filled.T / np.maximum(together, 1)
    memories = np.array([memory_of(column) for column in columns])
    return [_relation_of(sensor, columns, covariance, together[sensor], memories) for sensor in range(len(columns))]


def memory_of(residuals: Floats) -> float:
    """Return the correlation of each known residual with the next, or 0 if that is negative."""
    known = residuals[~np.isnan(residuals)]
    if len(known) < 2 or not known.any():
        return 0.0
    return float(np.clip(1 - np.mean(np.diff(known) ** 2) / (2 * np.mean(known**2)), 0.0, 0.999))


def _relation_of(sensor: int, columns: Floats, covariance: Floats, together: Floats, memories: Floats) -> Fitted | None:
    least_rows = max(_LEAST_SHARE_OF_ROWS * together[sensor], _LEAST_ROWS)
    is_candidate = (together >= least_rows) & (np.arange(len(columns)) != sensor)
    needed = 2 * math.log(len(columns) / _CHANCE)
    best = Fitted([], np.zeros(0), columns[sensor])
    variances = covariance.diagonal()
    while len(best.neighbours) < MOST_NEIGHBOURS and is_candidate.any():
        chosen = covariance[best.neighbours]
        solved = np.linalg.lstsq(chosen[:, best.neighbours], chosen, 1e-12)[0]
        left = variances - (chosen * solved).sum(axis=0)
        shared = covariance[sensor] - chosen[:, sensor] @ solved
        promise = np.where(is_candidate, shared**2 / np.maximum(left, TIGHTEST**2 * variances + 1e-300), -1.0)
        memory = memory_of(best.residuals)
        trials = []
        for candidate in np.argsort(-promise)[: min(_TRIED, is_candidate.sum())].tolist():
            trial = _fitted(columns, sensor, [*best.neighbours, candidate])
            rows = ~np.isnan(trial.residuals)
            if rows.sum() >= least_rows and (before := np.sum(best.residuals[rows] ** 2)):
                kept = max(np.sum(trial.residuals[rows] ** 2) / before, 1e-12)
                # Two series that each wander agree by chance far more often than their lengths suggest (Bartlett).
                both = memory * memories[candidate]
                independent = rows.sum() * (1 - both) / (1 + both) - len(trial.neighbours) - 1
                if 1 - kept >= _LEAST_GAIN and -independent * math.log(kept) > needed:
                    trials.append((kept, trial))
        if not trials:
            break
        best = min(trials, key=lambda pair: pair[0])[1]
        is_candidate[best.neighbours[-1]] = False
        if np.nanmean(best.residuals**2) < TIGHTEST**2 * variances[sensor]:
            break
    return best if best.neighbours else None


def _fitted(columns: Floats, sensor: int, neighbours: list[int]) -> Fitted:
    others = columns[neighbours]
    rows = ~np.isnan(others.sum(axis=0) + columns[sensor])
    known = others[:, rows]
    scales = np.sqrt((known**2).sum(axis=1)) + 1e-300
    scaled = known / scales[:, None]
    weights = np.linalg.lstsq(scaled @ scaled.T, scaled @ columns[sensor, rows], 1e-12)[0] / scales
    return Fitted(neighbours, weights, columns[sensor] - weights @ others)
