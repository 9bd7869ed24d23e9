"""This module gives a unit's posterior as Gaussian components, from the bank, from onset or from failure modes.

The *bank* is a set of Kalman filters, one for each of several values of the unit's nonlinear parameters. A model with
onset has a filter for each hypothesis about when wear began. In each case the posterior is a weighted mixture of
Gaussians.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr, softmax

from monitor.model import Model
from monitor.model.arrays import ModelArrays
from monitor.posterior.gaussian import packed_index
from monitor.posterior.mixture import ANY_SIGNAL, Mixture, bank_mixture
from monitor.posterior.modes import mode_log_weights
from monitor.posterior.onset import HEALTHY, set_variants
from monitor.posterior.state import CLOCK, LOG_SPEED, ONSET_AGE, WEIGHT, Units
from monitor.posterior.variants import VARIANT
from monitor.support.compiled import Record, kernel

_TOO_LIGHT = 1e-7
"""No sampled path would start from a component of this weight."""


def posterior_of(model: Model, arrays: ModelArrays, units: Units, slot: int) -> Mixture:
    """Return the posterior of one unit, mixed over its failure modes if the model has any."""
    if not model.modes:
        return mixture_in_mode(arrays, units, slot, 0)
    parts = [mixture_in_mode(arrays, units, slot, mode) for mode in (0, 1)]
    levels = [float(part.weights @ part.means[:, mode]) for mode, part in enumerate(parts)]
    log_weights = mode_log_weights(model.modes, units.contrast[slot], levels)
    log_weights += [_log_chance_of_wearing(arrays.signals[mode], part) for mode, part in enumerate(parts)]
    for mode, (part, probability) in enumerate(zip(parts, softmax(log_weights).tolist(), strict=True)):
        weights = part.weights * max(probability, _TOO_LIGHT)
        failing = np.full(len(part.weights), mode)
        parts[mode] = part._replace(weights=weights, failing=failing)
    return Mixture._make([*(np.concatenate(arrays) for arrays in zip(*(part[:-1] for part in parts))), parts[0].age])  # noqa: B905


@kernel
def mixture_in_mode(model: ModelArrays, units: Units, slot: int, mode: int) -> Mixture:
    """Return a unit's posterior in one failure mode, which is 0 in a model without modes.

    The uncertainty of a new sensor's offset is added to the level's variance.
    """
    posterior = _onset_mixture(model, units, slot) if len(model.onset) else bank_mixture(model, units, slot, mode)
    for component in range(len(posterior.weights)):
        for j in range(len(model.signals)):
            posterior.covariances[component, j, j] += units.steps[slot, j].offset_variance
    return posterior


def _log_chance_of_wearing(signal: Record, posterior: Mixture) -> float:
    """Return the log of the chance that the signal's rate points toward its threshold.

    A unit is not in a mode whose signal clearly moves away from failure.
    """
    rate = signal["rate"]
    if rate >= posterior.covariances.shape[1]:  # The model fixes the rate.
        return 0.0
    sds = np.sqrt(posterior.covariances[:, rate, rate] + 1e-300)
    logs = log_ndtr(signal["direction"] * posterior.means[:, rate] / sds) + np.log(posterior.weights + 1e-300)
    return max(float(np.logaddexp.reduce(logs)), -1e300)


@kernel
def _onset_mixture(model: ModelArrays, units: Units, slot: int) -> Mixture:
    """Return the hypotheses about onset as a mixture.

    The healthy component comes last, so that the paths which fail soonest are next to each other.
    """
    hypotheses = units.hypotheses[slot]
    size = len(model.prior_covariance)
    signals = len(model.signals)
    kept = [index for index in range(len(hypotheses) - 2, -1, -1) if hypotheses[index, WEIGHT] > _TOO_LIGHT]
    count = len(kept)
    weights = np.zeros(count)
    onset_ages = np.zeros(count)
    log_speeds = np.zeros(count)
    variants = np.zeros((count, signals), VARIANT)
    clocks = np.zeros((count, signals))
    means, covariances = np.zeros((count, len(model.prior_mean))), np.zeros((count, size, size))
    total = 0.0
    for index in kept:
        total += hypotheses[index, WEIGHT]
    for component, index in enumerate(kept):
        weights[component] = hypotheses[index, WEIGHT] / total
        log_speeds[component] = hypotheses[index, LOG_SPEED]
        onset_ages[component] = math.inf if index == HEALTHY else hypotheses[index, ONSET_AGE]
        set_variants(model, hypotheses, index, variants[component])
        for j in range(signals):
            clocks[component, j] = units.hypothesis_clocks[slot, index, CLOCK, j]
        for position in range(means.shape[1]):
            means[component, position] = units.mean[slot, index, position]
        for row in range(size):
            for column in range(size):
                covariances[component, row, column] = units.covariance[slot, index, packed_index(row, column)]
    failing = np.full(count, ANY_SIGNAL)
    return Mixture(
        weights, variants, means, covariances, clocks, onset_ages, log_speeds, failing, units.lives[slot].age
    )
