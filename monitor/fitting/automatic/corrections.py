"""Conditions that vary smoothly, such as speed and load, and that move the sensors at once. That is not wear.

Each sensor's change from one reading to the next is regressed on the changes of the conditions, of their squares and of
their products. Wear hardly shows in such changes, and neither does a unit's own baseline.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from monitor.compiled import Floats

_LEAST_STANDARD_ERRORS = 5.0
"""A term has to stand this far from 0, which chance does not bring about in any of a few thousand terms."""
_LEAST_EXPLAINED = 0.05
"""The share of a sensor's changes that the terms have to explain, for the correction to be worth its keys."""
_CHANGES_PER_TERM = 10


def correction_terms(stresses: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each stress and each product of two, by its name in a sensor's `corrections`."""
    names = [name for name in stresses if "*" not in name]
    products = {f"{a}*{b}": stresses[a] * stresses[b] for a, b in combinations_with_replacement(names, 2)}
    return {name: stresses[name] for name in names} | products


def fit_corrections(values: Floats, terms: Mapping[str, Floats], comparable: NDArray[np.bool_]) -> dict[str, float]:
    """One sensor's coefficients. `comparable` says which rows are of the same life and state as the row before."""
    if not terms:
        return {}
    changes = np.diff(np.column_stack([values, *terms.values()]), axis=0)[comparable]
    changes = changes[~np.isnan(changes).any(axis=1)]
    if len(changes) < _CHANGES_PER_TERM * (len(terms) + 1) or not changes[:, 0].std():
        return {}
    changes -= changes.mean(axis=0)
    own, design, sizes = changes[:, 0], changes[:, 1:], changes[:, 1:].std(axis=0)
    kept = np.flatnonzero(sizes).tolist()
    while kept:  # drop the least certain term, until all are certain
        scaled = design[:, kept] / sizes[kept]
        inverse = np.linalg.inv(scaled.T @ scaled + 1e-9 * len(own) * np.eye(len(kept)))
        coefficients = inverse @ scaled.T @ own
        rest = own - scaled @ coefficients
        certainty = abs(coefficients) / np.sqrt(inverse.diagonal() * rest.var() + 1e-300)
        if certainty.min() >= _LEAST_STANDARD_ERRORS:
            found = dict(zip(np.array(list(terms))[kept].tolist(), (coefficients / sizes[kept]).tolist(), strict=True))
            return found if rest.var() < (1 - _LEAST_EXPLAINED) * own.var() else {}
        del kept[int(certainty.argmin())]
    return {}
