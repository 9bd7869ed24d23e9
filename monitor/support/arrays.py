"""This module names kinds of array, and has helpers for rows that are sorted into groups, such as readings by life."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.support.compiled import Floats as Floats

Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Words: TypeAlias = NDArray[np.str_]


def without_nan(values: Floats) -> Floats:
    """Return the values that are not missing."""
    return values[~np.isnan(values)]


def opens(groups: np.ndarray) -> Mask:
    """Return which rows are the first of their groups.

    >>> opens(np.array([0, 0, 2])).tolist(), closes(np.array([0, 0, 2])).tolist()
    ([True, False, True], [False, True, True])
    """
    is_first = np.ones(len(groups), bool)
    is_first[1:] = groups[1:] != groups[:-1]
    return is_first


def closes(groups: np.ndarray) -> Mask:
    """Return which rows are the last of their groups."""
    return opens(groups[::-1])[::-1]


def split_by(groups: Indices, values: Floats) -> list[Floats]:
    """Return the values of each group."""
    return np.split(values, np.flatnonzero(np.diff(groups)) + 1)


def steps_within(groups: Indices, values: Floats) -> Floats:
    """Return the changes from each row to the next row of the same group."""
    return np.diff(values, axis=0)[np.diff(groups) == 0]


def centred_within(groups: Indices, values: Floats) -> Floats:
    """Return each value less the mean of its group."""
    return values - np.bincount(groups, values)[groups] / np.bincount(groups)[groups]


def rounded(value: float, digits: int) -> float:
    """Return a value rounded to the given number of significant digits."""
    return float(f"{value:.{digits}g}")
