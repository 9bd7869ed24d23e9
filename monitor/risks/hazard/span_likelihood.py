"""This module sums the log-likelihood of spans of running under h(age) = h0(age) · exp(β·x), with its derivatives.

A span from the age a to b has the hazard D = exp(β·x) · (H0(b) − H0(a)) in it. It adds

    −D                         if the unit survived it,
    −D + log h0(b) + β·x       if the unit failed at its end,
    log(1 − exp(−D))           if the unit failed somewhere within it.

The law h0 is Weibull or log-normal. Both are functions of z = (log age − μ) / σ.
The parameters are μ, log σ and then β.
"""

from __future__ import annotations

import math

from monitor.support.compiled import Floats, Integers, inline_kernel, long_kernel

SURVIVED, FAILED, FAILED_WITHIN = range(3)
_MOST_EXPONENT = 100.0
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_FAR_TAIL = 30.0
"""Beyond this z, the normal tail is taken from its series, since `erfc` soon underflows."""

Derivatives = tuple[float, float, float, float, float, float]
"""These are a value, and its derivatives by μ, by log σ, by μ twice, by both, and by log σ twice."""


@long_kernel
def add_spans(
    is_weibull: bool,
    log_ages: Floats,
    endings: Integers,
    weights: Floats,
    x: Floats,
    parameters: Floats,
    work: Floats,
    slope: Floats,
    curvature: Floats,
) -> float:
    """Return the log-likelihood. Add its gradient to `slope`, and the lower triangle of its Hessian to `curvature`."""
    mu = parameters[0]
    log_sigma = parameters[1]
    sigma = math.exp(log_sigma)
    total = 0.0
    for span in range(len(x)):
        terms = x[span]
        weight = weights[span]
        log_ratio = 0.0
        for term in range(len(terms)):
            log_ratio += terms[term] * parameters[2 + term]
        log_ratio = min(max(log_ratio, -_MOST_EXPONENT), _MOST_EXPONENT)
        ratio = math.exp(log_ratio)
        z = (log_ages[span, 1] - mu) / sigma
        gained = _cumulative_hazard(is_weibull, z, sigma)
        if log_ages[span, 0] > -math.inf:
            gained = _minus(gained, _cumulative_hazard(is_weibull, (log_ages[span, 0] - mu) / sigma, sigma))

        if endings[span] == FAILED_WITHIN:
            hazard = min(max(ratio * gained[0], 1e-100), _MOST_EXPONENT)
            odds = 1 / math.expm1(hazard)
            total += weight * math.log(-math.expm1(-hazard))
            _add_hazard(weight * odds * ratio, gained, terms, slope, curvature)
            _add_square(-weight * odds * (1 + odds) * ratio**2, gained, terms, work, curvature)
        else:
            total -= weight * ratio * gained[0]
            _add_hazard(-weight * ratio, gained, terms, slope, curvature)

        if endings[span] == FAILED:  # log h0 = log H0'(z) − log σ − log age
            log_slope = _log_slope(is_weibull, z, sigma)
            total += weight * (log_slope[0] - log_sigma - log_ages[span, 1] + log_ratio)
            _add_law_derivatives(weight, log_slope, slope, curvature)
            slope[1] -= weight
            for term in range(len(terms)):
                slope[2 + term] += weight * terms[term]
    return total


@inline_kernel
def _add_hazard(factor: float, gained: Derivatives, terms: Floats, slope: Floats, curvature: Floats) -> None:
    """Add the derivatives of a span's D, times a factor that includes exp(β·x)."""
    _add_law_derivatives(factor, gained, slope, curvature)
    for term in range(len(terms)):
        scaled = factor * terms[term]
        row = curvature[2 + term]
        slope[2 + term] += scaled * gained[0]
        row[0] += scaled * gained[1]
        row[1] += scaled * gained[2]
        for other in range(term + 1):
            row[2 + other] += scaled * gained[0] * terms[other]


@inline_kernel
def _add_square(factor: float, gained: Derivatives, terms: Floats, gradient: Floats, curvature: Floats) -> None:
    """Add the outer product of the gradient of a span's D with itself, times a factor that includes exp(2 β·x)."""
    gradient[0] = gained[1]
    gradient[1] = gained[2]
    for term in range(len(terms)):
        gradient[2 + term] = gained[0] * terms[term]
    for row in range(len(gradient)):
        for column in range(row + 1):
            curvature[row, column] += factor * gradient[row] * gradient[column]


@inline_kernel
def _add_law_derivatives(factor: float, derivatives: Derivatives, slope: Floats, curvature: Floats) -> None:
    slope[0] += factor * derivatives[1]
    slope[1] += factor * derivatives[2]
    curvature[0, 0] += factor * derivatives[3]
    curvature[1, 0] += factor * derivatives[4]
    curvature[1, 1] += factor * derivatives[5]


@inline_kernel
def _cumulative_hazard(is_weibull: bool, z: float, sigma: float) -> Derivatives:
    if is_weibull:
        cumulative = math.exp(min(z, _MOST_EXPONENT))
        return _by_parameters(z, sigma, cumulative, cumulative, cumulative)
    cumulative = _minus_log_tail(z)
    slope = math.exp(cumulative - z * z / 2 - _LOG_ROOT_TWO_PI)
    return _by_parameters(z, sigma, cumulative, slope, slope * (slope - z))


@inline_kernel
def _log_slope(is_weibull: bool, z: float, sigma: float) -> Derivatives:
    """Return log H0'(z) with its derivatives."""
    if is_weibull:
        return _by_parameters(z, sigma, z, 1.0, 0.0)
    log_slope = _minus_log_tail(z) - z * z / 2 - _LOG_ROOT_TWO_PI
    slope = math.exp(log_slope)
    return _by_parameters(z, sigma, log_slope, slope - z, slope * (slope - z) - 1)


@inline_kernel
def _minus_log_tail(z: float) -> float:
    """Return minus the logarithm of the chance that a standard normal deviate exceeds z."""
    if z > _FAR_TAIL:
        inverse = 1 / (z * z)
        return z * z / 2 + _LOG_ROOT_TWO_PI + math.log(z) - math.log1p(-inverse * (1 - 3 * inverse * (1 - 5 * inverse)))
    smaller = math.erfc(abs(z) / math.sqrt(2)) / 2
    return -math.log(smaller) if z > 0 else -math.log1p(-smaller)


@inline_kernel
def _by_parameters(z: float, sigma: float, value: float, first: float, second: float) -> Derivatives:
    """Convert a function's first two derivatives by z into those by the parameters."""
    mixed = second * z + first
    return value, -first / sigma, -first * z, second / sigma**2, mixed / sigma, mixed * z


@inline_kernel
def _minus(left: Derivatives, right: Derivatives) -> Derivatives:
    return (
        left[0] - right[0],
        left[1] - right[1],
        left[2] - right[2],
        left[3] - right[3],
        left[4] - right[4],
        left[5] - right[5],
    )
