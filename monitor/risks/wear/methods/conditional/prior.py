"""This module gives the distribution from which a sampled path starts, for each Gaussian component of the posterior.

A path starts from four jointly normal *values*: the jump per unit of severity, the rate per unit of severity, the
level's excess over the threshold, and the rate. A falling signal is mirrored, so that it rises.

Conditional Monte Carlo integrates out one normal variable, ℓ, which is nearly the signal's level at the usual time of
failure. A value's *loading* is its covariance with ℓ. A *clock* is the signal's effective age.
"""

from __future__ import annotations

from typing import NamedTuple

from monitor.posterior.gaussian import cholesky
from monitor.posterior.mixture import Mixture
from monitor.posterior.time_scale import transformed_time, transformed_time_gained
from monitor.risks.wear.future import Conditions
from monitor.support.compiled import Floats, Record, Records, inline_kernel

JUMP, PER_SEVERITY, EXCESS, RATE = range(4)
"""These index a path's values. EXCESS is the level minus the threshold.

The order matters to `choose_direction`, because each value depends only on its own normal and those before it.
"""
VALUES = 4


class Prior(NamedTuple):
    """This is the law of a path's values, which are means + factors · normals.

    `factors` holds Cholesky factors of the covariance, and the normals are independent and standard.
    Every array's first axis is the component.
    """

    cumulative_weights: Floats
    variants: Records
    clocks: Floats
    means: Floats
    factors: Floats
    direction: Floats
    """These are the weights of the normals in ℓ: the starting values contribute direction · normals to ℓ."""
    loadings: Floats
    """This is Cov(values, ℓ)."""
    reach: Floats
    """This is the transformed time Λ at the usual time of failure."""


@inline_kernel
def fill_prior(prior: Prior, signal: Record, posterior: Mixture, covariance: Floats) -> None:
    """Fill in the prior's weights, means and factors from the unit's posterior. `covariance` is working space."""
    positions = (signal.jump_per_severity, signal.rate_per_severity, 0, signal.rate)
    size = posterior.covariances.shape[1]
    total = 0.0
    for component in range(len(prior.clocks)):
        mean = posterior.means[component]
        state_covariance = posterior.covariances[component]
        total += posterior.weights[component]
        prior.cumulative_weights[component] = total
        for i in range(VALUES):
            prior.means[component, i] = signal.direction * mean[positions[i]]
            for k in range(VALUES):
                is_uncertain = max(positions[i], positions[k]) < size
                covariance[i, k] = state_covariance[positions[i], positions[k]] if is_uncertain else 0.0
        prior.means[component, EXCESS] -= signal.direction * signal.threshold
        covariance[EXCESS, EXCESS] += signal.threshold_sd**2
        cholesky(covariance, VALUES, prior.factors[component])


@inline_kernel
def pick_component(prior: Prior, draw: float) -> int:
    """Return the component that a uniform draw selects."""
    component = 0
    while component < len(prior.clocks) - 1 and prior.cumulative_weights[component] < draw:
        component += 1
    return component


@inline_kernel
def draw_values(prior: Prior, component: int, normals: Floats, values: Floats) -> None:
    """Fill in one path's values from its normals."""
    for i in range(VALUES):
        values[i] = prior.means[component, i]
        for k in range(i + 1):
            values[i] += prior.factors[component, i, k] * normals[k]


@inline_kernel
def choose_direction(prior: Prior, conditions: Conditions, usual_life: float) -> None:
    """Choose ℓ to be close to the level that the signal has at `usual_life`, under the average conditions.

    The method needs a larger ℓ never to lower the path. A jump can go either way, so the jump's normal gets no weight.
    The other weights are adjusted until the level, and the rate in every operating state, have loadings of 0 or more.
    """
    rows = len(conditions.severities)
    speed = per_rate = per_severity = 0.0
    mildest = harshest = conditions.severities[0]
    for row in range(rows):
        speed += conditions.speeds[row, 0] / rows
        per_rate += conditions.accelerations[row, 0] / rows
        per_severity += conditions.accelerations[row, 0] * conditions.severities[row] / rows
        mildest = min(mildest, conditions.severities[row])
        harshest = max(harshest, conditions.severities[row])
    for component in range(len(prior.clocks)):
        factor = prior.factors[component]
        direction = prior.direction[component]
        reach = transformed_time_gained(prior.variants[component], prior.clocks[component], speed * usual_life)
        for k in range(PER_SEVERITY, VALUES):
            direction[k] = factor[EXCESS, k] + reach * (
                per_rate * factor[RATE, k] + per_severity * factor[PER_SEVERITY, k]
            )
        by_severity = factor[PER_SEVERITY, PER_SEVERITY] * direction[PER_SEVERITY]
        least_rate = max(-by_severity * mildest, -by_severity * harshest)
        if not (_raise_to(factor, direction, EXCESS, 0.0) and _raise_to(factor, direction, RATE, least_rate)):
            direction[PER_SEVERITY] = direction[EXCESS] = 0.0
            direction[RATE] = reach * per_rate * factor[RATE, RATE]
        for i in range(VALUES):
            prior.loadings[component, i] = _loading(factor, direction, i)
        prior.reach[component] = reach + transformed_time(prior.variants[component], prior.clocks[component])


@inline_kernel
def _loading(factor: Floats, direction: Floats, value: int) -> float:
    total = 0.0
    for k in range(value + 1):
        total += factor[value, k] * direction[k]
    return total


@inline_kernel
def _raise_to(factor: Floats, direction: Floats, value: int, least: float) -> bool:
    """Raise a value's loading to `least` through the value's own normal.

    Return False if the loading is too low and the value has no normal of its own.
    """
    lacking = least - _loading(factor, direction, value)
    if lacking > 0.0 and factor[value, value] > 0.0:
        direction[value] += lacking / factor[value, value]
    return lacking <= 0.0 or factor[value, value] > 0.0
