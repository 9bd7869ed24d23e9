"""A unit's posterior as a mixture of Gaussians over its diffusion factor.

The bank's nodes are far apart, and after many readings the posterior is much narrower than their
spacing. But a filter's results are smooth in the log of the factor, so they are interpolated onto a
grid that closes in on wherever the posterior lies. The sum of log variances and the log of the sum of
squared errors are nearly straight lines there, however many readings they cover.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats, kernel, step
from monitor.model.arrays import ModelArrays
from monitor.posterior.state import LOG_VARIANCES, SQUARED_ERRORS, Units

_POINTS = 48
_STENCIL = 6
_NEGLIGIBLE = 16.0
"""Where the log posterior is this far below its peak, it is left out."""


class Mixture(NamedTuple):
    """Gaussian components. A model with a fixed diffusion has only one."""

    weights: Floats
    factors: Floats
    means: Floats
    covariances: Floats


@kernel
def mixture(model: ModelArrays, units: Units, slot: int) -> Mixture:
    """The posterior of one unit."""
    grid, weights, _ = factor_posterior(model, units, slot)
    size = len(model.prior_covariance)
    means, covariances = np.zeros((len(grid), len(model.prior_mean))), np.zeros((len(grid), size, size))
    stencil = np.zeros(min(_STENCIL, len(model.log_factors)))
    for point in range(len(grid)):
        first = interpolation_weights(model.log_factors, grid[point], stencil)
        _blend(units.mean[slot, first:], units.covariance[slot, first:], stencil, means[point], covariances[point])
    return Mixture(weights, np.exp(grid), means, covariances)


@kernel
def factor_posterior(model: ModelArrays, units: Units, slot: int) -> tuple[Floats, Floats, float]:
    """A grid of log factors, their posterior weights, and the log density of this life's readings."""
    evidence, nodes = units.evidence[slot], model.log_factors
    constant = units.lives[slot].log_density_constant
    if len(nodes) == 1:
        return np.zeros(1), np.ones(1), constant - 0.5 * (evidence[0, LOG_VARIANCES] + evidence[0, SQUARED_ERRORS])

    grid, weights, stencil = np.zeros(_POINTS), np.zeros(_POINTS), np.zeros(_STENCIL)
    sums = evidence.copy()
    for node in range(len(nodes)):
        sums[node, SQUARED_ERRORS] = math.log(evidence[node, SQUARED_ERRORS] + 1e-200)
    low, high, peak, spacing = nodes[0], nodes[-1], 0.0, 0.0
    for _ in range(8):
        spacing, peak = (high - low) / _POINTS, -math.inf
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


@step
def interpolation_weights(nodes: Floats, position: float, stencil: Floats) -> int:
    """Lagrange's weights on the evenly spaced nodes nearest a position. Returns the first node's index."""
    size = len(stencil)
    index = (position - nodes[0]) / (nodes[1] - nodes[0]) if size > 1 else 0.0
    first = min(max(int(index) - size // 2 + 1, 0), len(nodes) - size)
    for k in range(size):
        above, below = 1.0, 1.0
        for other in range(size):
            if other != k:
                above *= index - first - other
                below *= k - other
        stencil[k] = above / below
    return first


@step
def _log_posterior(model: ModelArrays, sums: Floats, log_factor: float, stencil: Floats) -> float:
    first = interpolation_weights(model.log_factors, log_factor, stencil)
    log_variances, log_squared_errors = 0.0, 0.0
    for k in range(_STENCIL):
        log_variances += stencil[k] * sums[first + k, LOG_VARIANCES]
        log_squared_errors += stencil[k] * sums[first + k, SQUARED_ERRORS]
    log_prior = log_factor - 0.5 * ((math.exp(log_factor) - 1.0) / model.factor_sd) ** 2
    return log_prior - 0.5 * (log_variances + math.exp(log_squared_errors))


@step
def _prior_mass(model: ModelArrays) -> float:
    """The integral of the factor's unnormalised prior over the bank's range."""
    scale = model.factor_sd * math.sqrt(2.0)
    low, high = math.expm1(model.log_factors[0]), math.expm1(model.log_factors[-1])
    return 0.5 * math.sqrt(math.pi) * scale * (math.erf(high / scale) - math.erf(low / scale))


@step
def _blend(means: Floats, covariances: Floats, stencil: Floats, mean: Floats, covariance: Floats) -> None:
    for position in range(len(mean)):  # as differences, so that what every node agrees on stays exact
        mean[position] = means[0, position]
        for k in range(1, len(stencil)):
            mean[position] += stencil[k] * (means[k, position] - means[0, position])
    for row in range(len(covariance)):
        for column in range(len(covariance)):
            for k in range(len(stencil)):
                covariance[row, column] += stencil[k] * covariances[k, row, column]
        covariance[row, row] = max(covariance[row, row], 0.0)
