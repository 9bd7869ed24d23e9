"""This module supplies the random numbers for sampled paths.

Path i always gets the same numbers. So a prediction depends on nothing but the unit's events, and
sampling error does not jump about from one reading to the next. The draws that matter most come from
a scrambled Sobol sequence, and the rest from a counter-based stream.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.posterior.elementary import log
from monitor.support.compiled import Floats, inline_kernel

Stream: TypeAlias = NDArray[np.uint64]
"""A stream of random numbers is an array whose first element is the counter."""

# These are the Sobol columns, the most important first. All normals but the leading one come after the choices.
LEADING_NORMAL, COMPONENT, CHOICES, NORMALS = 0, 1, 2, 8
GOLDEN_RATIO = 0.6180339887
"""The fractional parts of this number's multiples spread evenly from 0 to 1."""
_LARGEST_DEVIATE = 6.0


@inline_kernel
def seed(stream: Stream, index: int) -> None:
    """Start the stream of one path."""
    stream[0] = np.uint64(index) << np.uint64(32)


@inline_kernel
def uniform(stream: Stream) -> float:
    """Draw a number from (0, 1), by the mixing function of Steele, Lea and Flood's SplitMix."""
    stream[0] += np.uint64(1)
    bits = stream[0] * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64(bits >> np.uint64(32)) + 0.5) * 2.0**-32


@inline_kernel
def normal(stream: Stream) -> float:
    """Draw a standard normal number."""
    return normal_quantile(uniform(stream))


@inline_kernel
def normal_quantile(probability: float) -> float:
    """Return Φ⁻¹ to seven digits, for probabilities above 1e-11 (Wichura's approximation, AS 241)."""
    centred = probability - 0.5
    if abs(centred) <= 0.425:
        r = 0.180625 - centred * centred
        numerator = ((59.109374720 * r + 159.29113202) * r + 50.434271938) * r + 3.3871327179
        return centred * numerator / (((67.187563600 * r + 78.757757664) * r + 17.895169469) * r + 1.0)
    r = math.sqrt(-log(0.5 - abs(centred))) - 1.6
    numerator = ((0.17023821103 * r + 1.3067284816) * r + 2.7568153900) * r + 1.4234372777
    return math.copysign(numerator / ((0.12021132975 * r + 0.73700164250) * r + 1.0), centred)


@inline_kernel
def normal_cdf(value: float) -> float:
    """Return the standard normal distribution function Φ."""
    return 0.5 * math.erfc(-value / math.sqrt(2.0))


@inline_kernel
def quick_normal_cdf(value: float) -> float:
    """Return Φ to within 1.5e-7 (Abramowitz and Stegun, 26.2.19), in a form that can be vectorised. NaN gives 0."""
    size = min(abs(value), _LARGEST_DEVIATE)
    series = (((5.3830e-6 * size + 4.88906e-5) * size + 3.80036e-5) * size + 3.2776263e-3) * size + 0.0211410061
    base = 1.0 + (series * size + 0.0498673470) * size
    for _ in range(4):
        base *= base
    tail = 0.5 / base if abs(value) < _LARGEST_DEVIATE else 0.0
    return 1.0 - tail if value > 0.0 else tail


@inline_kernel
def gamma(stream: Stream, shape: float) -> float:
    """Draw from a gamma distribution of scale 1, by Marsaglia and Tsang's method."""
    if shape == 0.0:
        return 0.0
    boost = uniform(stream) ** (1.0 / shape) if shape < 1.0 else 1.0
    mode = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
    while True:
        deviate = normal(stream)
        cube = (1.0 + deviate / math.sqrt(9.0 * mode)) ** 3
        if cube > 0.0:
            level = 0.5 * deviate * deviate + mode * (1.0 - cube + math.log(cube))
            if math.log(uniform(stream)) < level:
                return boost * mode * cube


@inline_kernel
def pick(weights: Floats, position: float) -> int:
    """Return the index at which the running sum of the weights passes `position`."""
    chosen = 0
    for index in range(len(weights)):
        if weights[index] > 0.0:
            chosen = index
            position -= weights[index]
            if position < 0.0:
                break
    return chosen


@inline_kernel
def add_scaled(total: Floats, weight: float, term: Floats) -> None:
    """Apply total += weight · term to every path."""
    for path in range(len(total)):
        total[path] += weight * term[path]
