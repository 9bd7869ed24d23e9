"""This module holds the simple forecasts that a model has to beat. docs/reference/results.md defines them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from monitor.evaluation.cases import CHANCES, LifeCases
from monitor.recordings.history import Life
from monitor.support.compiled import Floats

Features = Callable[[Life, Sequence[Life]], tuple[Floats, Floats]]
"""A features function takes a life and the training lives.

It returns the ages of the life's readings, and an array indexed by [reading, feature].
"""
_NEIGHBOURS = (10, 20, 40, 80)


def bearing_features(sensor: str) -> Features:
    """Return a function whose features are the logarithms of age and of the rise over the unit's own median so far."""

    def features(life: Life, training: Sequence[Life]) -> tuple[Floats, Floats]:
        ages, values = life.series(sensor)
        rises = [np.median(values[max(k - 2, 0) : k + 1]) / np.median(values[: k + 1]) for k in range(len(values))]
        return ages, np.log(np.column_stack([ages + ages[1], rises]))

    return features


def cell_features(life: Life, training: Sequence[Life]) -> tuple[Floats, Floats]:
    """Return the ages, and the logarithms of the distance to the usual end level and of the slope over ten readings."""
    ages, values = life.series("capacity")
    end = np.median([other.series("capacity")[1][-1] for other in training])
    before = np.maximum(np.arange(len(ages)) - 10, 0)
    slopes = (values[before] - values) / np.maximum(ages - ages[before], 1e-9)
    return ages, np.log(np.column_stack([np.maximum(values - end, 2e-3), np.maximum(slopes, 5e-6)]))


def nearest_neighbours(
    cases: LifeCases, lives: Sequence[Life], folds: Sequence[Sequence[str]], features: Features
) -> LifeCases:
    """Forecast each case by weighted quantiles of the lives left at similar moments in other folds.

    The width of the weights is picked in hindsight.
    """
    options = {count: np.zeros_like(cases.quantiles) for count in _NEIGHBOURS}
    for fold in folds:
        training = [life for life in lives if life.unit not in fold]
        points = []
        left = []
        spacing = np.mean([life.ages[-1] for life in training]) / 20
        for life in training:
            ages, life_features = features(life, training)
            rows = np.unique(ages.searchsorted(np.arange(0, life.ages[-1], spacing)).clip(0, len(ages) - 2))
            points.append(life_features[rows])
            left.append(life.ages[-1] - ages[rows])
        known = np.concatenate(points)
        lives_left = np.concatenate(left)
        for life in (life for life in lives if life.unit in fold):
            ages, life_features = features(life, training)
            for case in np.flatnonzero(cases.units == life.unit):
                point = life_features[ages.searchsorted(cases.ages[case], "right") - 1]
                distances = np.linalg.norm((known - point) / known.std(axis=0), axis=1)
                for count, quantiles in options.items():
                    weights = np.exp(-((distances / np.partition(distances, count)[count]) ** 2))
                    quantiles[case] = np.quantile(lives_left, CHANCES, weights=weights, method="inverted_cdf")
    return min((replace(cases, quantiles=option) for option in options.values()), key=lambda c: c.loss())
