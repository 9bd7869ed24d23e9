"""The normal distribution function Φ from a table, to five decimals."""

from __future__ import annotations

import math

import numpy as np

from monitor.support.compiled import inline_kernel

_LARGEST_DEVIATE, _POINTS = 6.0, 1537
_TABLE = np.array([0, *(math.erfc(-z / 2**0.5) / 2 for z in np.linspace(-6, 6, _POINTS)[1:-1]), 1, 1])


@inline_kernel
def within_table(deviate: float) -> float:
    """The nearest that the table has. This stands apart from the lookup, since it can be vectorised."""
    return min(deviate, _LARGEST_DEVIATE) if deviate > -_LARGEST_DEVIATE else -_LARGEST_DEVIATE


@inline_kernel
def tabulated_cdf(deviate: float) -> float:
    """For a deviate that is `within_table`."""
    position = (deviate + _LARGEST_DEVIATE) * ((_POINTS - 1) / (2 * _LARGEST_DEVIATE))
    index = np.uint32(position)
    return _TABLE[index] + (position - index) * (_TABLE[index + np.uint32(1)] - _TABLE[index])
