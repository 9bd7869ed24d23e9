"""A unit's posterior as Gaussian components, whether they come from the bank, from onset or from failure modes."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr, softmax

from monitor.compiled import Record, kernel
from monitor.model import Model
from monitor.model.arrays import ModelArrays
from monitor.posterior.gaussian import packed_index
from monitor.posterior.mixture import ANY_SIGNAL, Mixture, bank_mixture
from monitor.posterior.modes import mode_log_weights
from monitor.posterior.onset import HEALTHY, set_variants
from monitor.posterior.state import CLOCK, LOG_SPEED, ONSET_AGE, WEIGHT, Units
from monitor.posterior.variants import VARIANT

_TOO_LIGHT = 1e-7
"""No sampled path would start from a component of this weight."""


def posterior_of(model: Model, arrays: ModelArrays, units: Units, slot: int) -> Mixture:
    """The posterior of one unit. What a new sensor's offset may be off by is added to the level's variance."""
    posterior = _components(model, arrays, units, slot)
    for j, variance in enumerate(units.steps[slot]["offset_variance"].tolist()):
        if variance:
            posterior.covariances[:, j, j] += variance
    return posterior


def _components(model: Model, arrays: ModelArrays, units: Units, slot: int) -> Mixture:
    if model.onset:
        return _onset_mixture(arrays, units, slot)
    if not model.modes:
        return bank_mixture(arrays, units, slot, 0)
    parts = [bank_mixture(arrays, units, slot, mode) for mode in (0, 1)]
    levels = [float(part.weights @ part.means[:, mode]) for mode, part in enumerate(parts)]
    logs = mode_log_weights(model.modes, units.contrast[slot], levels)
    logs += [_log_chance_of_wearing(arrays.signals[mode], part) for mode, part in enumerate(parts)]
    for mode, (part, probability) in enumerate(zip(parts, softmax(logs).tolist(), strict=True)):
        weights, failing = part.weights * max(probability, _TOO_LIGHT), np.full(len(part.weights), mode)
        parts[mode] = part._replace(weights=weights, failing=failing)
    return Mixture._make([*(np.concatenate(arrays) for arrays in zip(*(part[:-1] for part in parts))), parts[0].age])  # noqa: B905


def _log_chance_of_wearing(signal: Record, posterior: Mixture) -> float:
    """That the rate is toward the threshold. A unit is not in a mode whose signal clearly moves away from failure."""
    rate = signal["rate"]
    if rate >= posterior.covariances.shape[1]:  # the model fixes it
        return 0.0
    sds = np.sqrt(posterior.covariances[:, rate, rate] + 1e-300)
    logs = log_ndtr(signal["direction"] * posterior.means[:, rate] / sds) + np.log(posterior.weights + 1e-300)
    return max(float(np.logaddexp.reduce(logs)), -1e300)


@kernel
def _onset_mixture(model: ModelArrays, units: Units, slot: int) -> Mixture:
    """The healthy component comes last, so that the paths which fail soonest are next to each other."""
    hypotheses, size, signals = units.hypotheses[slot], len(model.prior_covariance), len(model.signals)
    kept = [index for index in range(len(hypotheses) - 2, -1, -1) if hypotheses[index, WEIGHT] > _TOO_LIGHT]
    count = len(kept)
    weights, onset_ages, log_speeds = np.zeros(count), np.zeros(count), np.zeros(count)
    variants, clocks = np.zeros((count, signals), VARIANT), np.zeros((count, signals))
    means, covariances = np.zeros((count, len(model.prior_mean))), np.zeros((count, size, size))
    total = 0.0
    for index in kept:
        total += hypotheses[index, WEIGHT]
    for component, index in enumerate(kept):
        weights[component], log_speeds[component] = hypotheses[index, WEIGHT] / total, hypotheses[index, LOG_SPEED]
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
