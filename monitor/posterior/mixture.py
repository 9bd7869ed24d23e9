"""This module gives a unit's posterior as a mixture of Gaussians over its nonlinear parameters.

One number, the *position*, sets those parameters, such as the unit's diffusion or time scale. The *bank* is a set of
Kalman filters at fixed positions, which are its *nodes*.

The nodes are far apart, and after many readings the posterior is much narrower than their spacing. But a filter's
results are smooth in the position, so they are interpolated onto a grid that closes in on wherever the posterior lies.
For a diffusion, the sum of log variances and the log of the sum of squared errors are nearly linear in the position,
however many readings they cover. For a time scale, the sum of squared errors is itself nearly a parabola.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.model.arrays import ModelArrays
from monitor.posterior.gaussian import packed_index
from monitor.posterior.state import LOG_VARIANCES, SQUARED_ERRORS, Units
from monitor.posterior.variants import variants_at
from monitor.support.compiled import Floats, Integers, Records, inline_kernel, kernel

ANY_SIGNAL = -1
_POINTS = 48
_STENCIL = 6
_LAGRANGE_FACTORS = tuple(1 / math.prod(k - i for i in range(_STENCIL) if i != k) for k in range(_STENCIL))
_NEGLIGIBLE = 16.0
"""The grid leaves out positions whose log posterior is this far below the peak."""


class Mixture(NamedTuple):
    """A mixture is a posterior made of weighted Gaussian components.

    A model with no bank, onset or modes has only one component.
    """

    weights: Floats
    variants: Records
    """[component, signal] holds the time scale and the diffusion."""
    means: Floats
    covariances: Floats
    """[component, position, position] holds the full covariance matrices."""
    clocks: Floats
    """[component, signal] holds the effective age ω."""
    onset_ages: Floats
    """[component] holds the age at which wear began: 0 in a model with no onset, and infinity for a healthy unit."""
    log_speeds: Floats
    failing: Integers
    """[component] holds the failure mode, which is the only signal by which the unit can fail, or else ANY_SIGNAL."""
    age: float


@kernel
def bank_mixture(model: ModelArrays, units: Units, slot: int, mode: int) -> Mixture:
    """Return a unit's posterior in one failure mode, which is 0 in a model without modes."""
    grid, weights, _ = bank_posterior(model, units, slot, mode)
    size = len(model.prior_covariance)
    means, covariances = np.zeros((len(grid), len(model.prior_mean))), np.zeros((len(grid), size, size))
    stencil = np.zeros(min(_STENCIL, len(model.nodes)))
    for point in range(len(grid)):
        first = interpolation_weights(model.nodes, grid[point], stencil)
        _blend(units.mean[slot, first:], units.covariance[slot, first:], stencil, means[point], covariances[point])
    clocks = np.zeros((len(grid), len(model.signals)))
    zeros = np.zeros(len(grid))
    for point in range(len(grid)):
        for j in range(len(model.signals)):
            clocks[point, j] = units.clocks[slot, j]
    failing = np.full(len(grid), ANY_SIGNAL)
    age = units.lives[slot].age
    return Mixture(weights, variants_at(model, grid), means, covariances, clocks, zeros, zeros, failing, age)


@inline_kernel
def rows_of_mode(model: ModelArrays, mode: int) -> slice:
    """Return the rows of a unit's `evidence` that belong to one failure mode's bank."""
    return slice(mode * len(model.nodes), (mode + 1) * len(model.nodes))


@kernel
def bank_posterior(model: ModelArrays, units: Units, slot: int, mode: int) -> tuple[Floats, Floats, float]:
    """Return a grid of positions, their posterior weights, and the log density of this life's readings."""
    evidence = units.evidence[slot, rows_of_mode(model, mode)]
    nodes = model.nodes
    constant = units.lives[slot].log_density_constant
    if len(nodes) == 1:
        return np.zeros(1), np.ones(1), constant - 0.5 * (evidence[0, LOG_VARIANCES] + evidence[0, SQUARED_ERRORS])

    grid = np.zeros(_POINTS)
    weights = np.zeros(_POINTS)
    stencil = np.zeros(_STENCIL)
    sums = evidence.copy()
    if not model.time_scale_varies:
        for node in range(len(nodes)):
            sums[node, SQUARED_ERRORS] = math.log(evidence[node, SQUARED_ERRORS] + 1e-200)
    low = nodes[0]
    high = nodes[-1]
    peak = 0.0
    spacing = 0.0
    for _ in range(8):
        spacing = (high - low) / _POINTS
        peak = -math.inf
        for point in range(_POINTS):
            grid[point] = low + spacing * (point + 0.5)
            weights[point] = _log_posterior(model, sums, grid[point], stencil)
            peak = max(peak, weights[point])
        first, last = 0, _POINTS - 1
        while weights[first] < peak - _NEGLIGIBLE:
            first += 1
        while weights[last] < peak - _NEGLIGIBLE:
            last -= 1
        if last - first >= 0.6 * _POINTS:
            break
        low, high = max(low, grid[first] - spacing), min(high, grid[last] + spacing)

    total = 0.0
    for point in range(_POINTS):
        weights[point] = math.exp(weights[point] - peak)
        total += weights[point]
    for point in range(_POINTS):
        weights[point] /= total
    return grid, weights, constant + peak + math.log(total * spacing / _prior_mass(model))


@inline_kernel
def interpolation_weights(nodes: Floats, position: float, stencil: Floats) -> int:
    """Fill `stencil` with Lagrange's weights on the nodes nearest a position, and return the first node's index.

    The nodes must be evenly spaced.
    """
    if len(nodes) == 1:
        stencil[0] = 1.0
        return 0
    index = (position - nodes[0]) / (nodes[1] - nodes[0])
    first = min(max(int(index) - _STENCIL // 2 + 1, 0), len(nodes) - _STENCIL)
    before = after = 1.0
    for k in range(_STENCIL):
        stencil[k] = before * _LAGRANGE_FACTORS[k]
        before *= index - first - k
    for k in range(_STENCIL - 1, -1, -1):
        stencil[k] *= after
        after *= index - first - k
    return first


@inline_kernel
def log_prior(model: ModelArrays, position: float) -> float:
    """Return the log of the prior density of a position in the bank, up to a constant."""
    if model.time_scale_varies:
        return -0.5 * position * position
    return position - 0.5 * (math.expm1(position) / model.factor_sd) ** 2


@inline_kernel
def _log_posterior(model: ModelArrays, sums: Floats, position: float, stencil: Floats) -> float:
    first = interpolation_weights(model.nodes, position, stencil)
    log_variances = squared_errors = 0.0
    for k in range(_STENCIL):
        log_variances += stencil[k] * sums[first + k, LOG_VARIANCES]
        squared_errors += stencil[k] * sums[first + k, SQUARED_ERRORS]
    if model.time_scale_varies:
        squared_errors = max(squared_errors, 0.0) + _roughness(model.nodes, sums, position, first)
    else:
        squared_errors = math.exp(squared_errors)
    return log_prior(model, position) - 0.5 * (log_variances + squared_errors)


@inline_kernel
def _roughness(nodes: Floats, sums: Floats, position: float, first: int) -> float:
    """Estimate the error of the interpolation, beyond a small allowance.

    Adding this estimate to the squared errors keeps an oscillating polynomial from faking a peak.
    """
    index = (position - nodes[0]) / (nodes[1] - nodes[0])
    start = min(first, len(nodes) - _STENCIL - 1)
    difference = 0.0
    binomial = 1.0
    remainder = 1.0
    for k in range(_STENCIL + 1):
        difference += binomial * (sums[start + k, LOG_VARIANCES] + sums[start + k, SQUARED_ERRORS])
        binomial *= (k - _STENCIL) / (k + 1.0)
        remainder *= (index - first - k) / (k + 1.0) if k < _STENCIL else 1.0
    return max(3.0 * abs(difference * remainder) - 1.0, 0.0)


@inline_kernel
def _prior_mass(model: ModelArrays) -> float:
    """Return the integral of exp(log_prior) over the bank's range."""
    if model.time_scale_varies:
        return math.sqrt(2.0 * math.pi)
    scale = model.factor_sd * math.sqrt(2.0)
    low, high = math.expm1(model.nodes[0]), math.expm1(model.nodes[-1])
    return 0.5 * math.sqrt(math.pi) * scale * (math.erf(high / scale) - math.erf(low / scale))


@inline_kernel
def _blend(means: Floats, covariances: Floats, stencil: Floats, mean: Floats, covariance: Floats) -> None:
    """Interpolate the nodes' means and covariances with the stencil's weights."""
    for position in range(len(mean)):  # Differences keep a value exact where every node agrees on it.
        mean[position] = means[0, position]
        for k in range(1, len(stencil)):
            mean[position] += stencil[k] * (means[k, position] - means[0, position])
    for row in range(len(covariance)):
        for column in range(row + 1):
            for k in range(len(stencil)):
                covariance[row, column] += stencil[k] * covariances[k, packed_index(row, column)]
            covariance[column, row] = covariance[row, column]
        covariance[row, row] = max(covariance[row, row], 0.0)
