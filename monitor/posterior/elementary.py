"""These kernels compute exponentials and logarithms by plain arithmetic, to a few units in the last place.

A loop that calls the C library's functions cannot be vectorised, but a loop that calls these kernels can.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.support.compiled import inline_kernel

_LARGEST = 700.0
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""These two add up to log 2. The first has so few bits that its multiples are exact."""
_ROUNDER = 1.5 * 2.0**52
"""Adding this constant rounds a number, and leaves the integer in the low bits."""
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXPM1_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 2, -2))


@inline_kernel
def exp(value: float) -> float:
    """Return eˣ, which is taken as 0 below −700 and as infinite above 700."""
    scale, excess = _scale_and_excess(value)
    return 0.0 if value < -_LARGEST else math.inf if value > _LARGEST else scale * excess + scale


@inline_kernel
def expm1(value: float) -> float:
    """Return eˣ − 1."""
    scale, excess = _scale_and_excess(value)
    return -1.0 if value < -_LARGEST else math.inf if value > _LARGEST else scale * excess + (scale - 1.0)


@inline_kernel
def log(value: float) -> float:
    """Return the natural logarithm, or minus infinity for a value of 1e-300 or less."""
    bits = np.float64(value).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits - (twos << 52)).view(np.float64)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    square = ratio * ratio
    result = np.int32(twos) * math.log(2.0) + ratio * (2.0 + square * _polynomial(_ATANH_SERIES, square))
    return -math.inf if value <= 1e-300 else result if value < math.inf else value


@inline_kernel
def log1p(value: float) -> float:
    """Return log(1 + x), corrected for the rounding error of the sum."""
    total = 1.0 + value
    return log(total) + ((value - (total - 1.0)) / total if 0.0 < total < 2.0 else 0.0)


@inline_kernel
def power(base: float, exponent: float) -> float:
    """Raise a base of 0 or more to an exponent above 0."""
    return exp(exponent * log(base))


@inline_kernel
def _scale_and_excess(value: float) -> tuple[float, float]:
    """Return a power of two and an excess such that eˣ = power · (1 + excess)."""
    rounded = value * (1.0 / math.log(2.0)) + _ROUNDER
    twos = rounded - _ROUNDER
    rest = value - twos * _LN2_HIGH - twos * _LN2_LOW
    scale = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return scale, rest + rest * rest * _polynomial(_EXPM1_SERIES, rest)


@inline_kernel
def _polynomial(coefficients: tuple[float, ...], value: float) -> float:
    """Evaluate a polynomial with an even number of coefficients, the highest first.

    Taking the coefficients in pairs halves the chain of operations that wait for each other.
    """
    total = coefficients[0] * value + coefficients[1]
    for k in range(2, len(coefficients), 2):
        total = total * (value * value) + (coefficients[k] * value + coefficients[k + 1])
    return total
