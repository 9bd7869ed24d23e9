"""The simple forecasts that a model has to beat. docs/reference/results.md defines them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from monitor.evaluation.cases import CHANCES, LifeCases
from monitor.recordings.history import Life
from monitor.support.compiled import Floats

Features = Callable[[Life, Sequence[Life]], tuple[Floats, Floats]]
"""From a life and the training lives: the ages of its readings, and [reading, feature]."""
_NEIGHBOURS = (10, 20, 40, 80)


def bearing_features(sensor: str) -> Features:
    """The logarithms of age, and of the rise over the unit's own median so far."""

    def features(life: Life, training: Sequence[Life]) -> tuple[Floats, Floats]:
        ages, values = life.series(sensor)
        rises = [np.median(values[max(k - 2, 0) : k + 1]) / np.median(values[: k + 1]) for k in range(len(values))]
        return ages, np.log(np.column_stack([ages + ages[1], rises]))

    return features


def cell_features(life: Life, training: Sequence[Life]) -> tuple[Floats, Floats]:
    """The logarithms of the distance to the usual end level, and of the slope over ten readings."""
    ages, values = life.series("capacity")
    end = np.median([other.series("capacity")[1][-1] for other in training])
    before = np.maximum(np.arange(len(ages)) - 10, 0)
    slopes = (values[before] - values) / np.maximum(ages - ages[before], 1e-9)
    return ages, np.log(np.column_stack([np.maximum(values - end, 2e-3), np.maximum(slopes, 5e-6)]))


def nearest_neighbours(
    cases: LifeCases, lives: Sequence[Life], folds: Sequence[Sequence[str]], features: Features
) -> LifeCases:
    """The weighted quantiles of the lives left at like moments of other folds. The width is picked in hindsight."""
    options = {count: np.zeros_like(cases.quantiles) for count in _NEIGHBOURS}
    for fold in folds:
        training = [life for life in lives if life.unit not in fold]
        points, left, spacing = [], [], np.mean([life.ages[-1] for life in training]) / 20
        for life in training:
            ages, own = features(life, training)
            rows = np.unique(ages.searchsorted(np.arange(0, life.ages[-1], spacing)).clip(0, len(ages) - 2))
            points.append(own[rows])
            left.append(life.ages[-1] - ages[rows])
        known, lives_left = np.concatenate(points), np.concatenate(left)
        for life in (life for life in lives if life.unit in fold):
            ages, own = features(life, training)
            for case in np.flatnonzero(cases.units == life.unit):
                point = own[ages.searchsorted(cases.ages[case], "right") - 1]
                distances = np.linalg.norm((known - point) / known.std(axis=0), axis=1)
                for count, quantiles in options.items():
                    weights = np.exp(-((distances / np.partition(distances, count)[count]) ** 2))
                    quantiles[case] = np.quantile(lives_left, CHANCES, weights=weights, method="inverted_cdf")
    return min((replace(cases, quantiles=own) for own in options.values()), key=lambda c: c.loss())
