"""A model as the arrays that the kernels read."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats, Records, record_type
from monitor.model.schema import CommonNoise, Model, for_signal

SIGNAL = record_type(
    floats="threshold direction noise power growth box_cox offset efficiency repair_noise"
    " diffusion diffusion_per_factor",
    # Beside `transformed`, these are positions in the filter's state. Signal j's level is at position j.
    integers="transformed anchor rate rate_per_severity jump_per_severity",
)

BANK_SIZE = 16
BANK_RANGE = (1 / 64, 8.0)
"""A unit's diffusion is learned within these multiples of its prior's root mean square."""


class ModelArrays(NamedTuple):
    """The numbers of a model.

    The filter's state lists first what is uncertain, then what the model fixes; the covariance covers
    only the first part. A diffusion that is learned per unit takes a bank of filters, one for each
    value of a factor by which it exceeds its prior mean.
    """

    signals: Records
    prior_mean: Floats
    prior_covariance: Floats
    correlation: Floats
    """Of the diffusion: [signal, signal]."""
    correlated: bool
    rate_effects: Floats
    """[signal, covariate], like `time_effects`."""
    time_effects: Floats
    severities: Floats
    """By state. The last entry, their mean, serves a unit whose state is not yet known (−1)."""
    state_stresses: Floats
    """[state, covariate]; NaN where the state does not set the covariate."""
    transition_shape: Floats
    transition_exposure: Floats
    """The gamma priors' 1 / scale."""
    log_factors: Floats
    """The bank's evenly spaced nodes; a single 0 when the diffusion is fixed."""
    factor_sd: float
    repair_reduces_age: bool
    repair_moves_anchor: bool


def to_arrays(model: Model) -> ModelArrays:
    """Lay a model out for the kernels."""
    signals = list(model.signals.values())
    covariates = model.covariate_names
    slots, prior_mean, prior_covariance = _prior(model)
    factor_sd = max((s.diffusion.sd / s.diffusion.mean for s in signals if s.diffusion.sd), default=0.0)
    correlation = diffusion_correlation(model)
    severities = [state.severity for state in model.states.values()]
    stresses = [
        [model.stress(name, state.covariates[name]) if name in state.covariates else np.nan for name in covariates]
        for state in model.states.values()
    ]
    shape, exposure = _transition_priors(model)
    return ModelArrays(
        signals=_signal_records(model, slots, factor_sd),
        prior_mean=prior_mean,
        prior_covariance=prior_covariance,
        correlation=correlation,
        correlated=bool(np.count_nonzero(correlation) > len(signals)),
        rate_effects=np.array([[s.rate_effects.get(name, 0.0) for name in covariates] for s in signals]),
        time_effects=np.array([[s.time_effects.get(name, 0.0) for name in covariates] for s in signals]),
        severities=np.array([*severities, sum(severities) / max(len(severities), 1)]),
        state_stresses=np.array(stresses).reshape(len(severities), len(covariates)),
        transition_shape=shape,
        transition_exposure=exposure,
        log_factors=_bank_nodes(factor_sd),
        factor_sd=factor_sd,
        repair_reduces_age=bool(model.repair and model.repair.effect.startswith("ara")),
        repair_moves_anchor=bool(model.repair and model.repair.effect.endswith("1")),
    )


def diffusion_correlation(model: Model) -> Floats:
    """The correlation matrix of the signals' diffusion; Wang's eq. 3 for common noise."""
    stated = model.correlation.diffusion
    if stated is None:
        return np.eye(len(model.signals))
    if not isinstance(stated, CommonNoise):
        return np.array(stated)
    shares = [min(stated.common_noise / (s.diffusion.mean or 1.0), 1.0) for s in model.signals.values()]
    matrix = np.outer(shares, shares)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _prior(model: Model) -> tuple[list[list[int]], Floats, Floats]:
    """The state's layout as slots[signal][part], and its prior mean and covariance.

    The parts are level, anchor, rate, rate per severity and jump per severity.
    """
    signals = list(model.signals.values())
    count = len(signals)
    parts = ["initial", "initial", "rate", "rate_per_severity", "jump_per_severity"]
    priors = [getattr(signal, part) for part in parts for signal in signals]
    sds = np.array([prior.sd for prior in priors])

    sources = [*range(count), *range(4 * count)]  # an anchor starts as a copy of its level
    correlation = np.eye(4 * count)
    if model.correlation.units:
        correlation[: 2 * count, : 2 * count] = model.correlation.units
    covariance = correlation[sources][:, sources] * np.outer(sds, sds)

    uncertain = sds > 0
    uncertain[:count] = True
    if model.repair is None or model.repair.effect.endswith("1"):
        uncertain[count : 2 * count] = model.repair is not None
    order = np.argsort(~uncertain, kind="stable")
    kept = order[: uncertain.sum()]
    slots = np.argsort(order).reshape(len(parts), count).T.tolist()
    return slots, np.array([priors[i].mean for i in order]), np.ascontiguousarray(covariance[kept][:, kept])


def _signal_records(model: Model, slots: list[list[int]], factor_sd: float) -> Records:
    rows = [
        (
            signal.failure_level,
            signal.direction,
            signal.noise,
            signal.time_scale.power,
            signal.time_scale.exponential,
            signal.transform.power if signal.transform else 0.0,
            signal.transform.offset if signal.transform else 0.0,
            for_signal(model.repair.efficiency, name) if model.repair else 0.0,
            for_signal(model.repair.noise, name) if model.repair else 0.0,
            signal.diffusion.mean,
            signal.diffusion.sd / factor_sd if factor_sd else 0.0,
            signal.transform is not None,
            *positions[1:],
        )
        for (name, signal), positions in zip(model.signals.items(), slots, strict=True)
    ]
    return np.array(rows, dtype=SIGNAL)


def _transition_priors(model: Model) -> tuple[Floats, Floats]:
    count = len(model.states)
    shape, scale = np.zeros((count, count)), np.ones((count, count))
    if model.environment:
        shape[:], scale[:] = model.environment.transitions.shape, model.environment.transitions.scale
        np.fill_diagonal(shape, 0.0)
        scale[scale < 1e-30] = scale.max() or 1.0  # only transitions that are ruled out have no scale
    return shape, 1 / scale


def _bank_nodes(factor_sd: float) -> Floats:
    if not factor_sd:
        return np.zeros(1)
    low, high = np.log(BANK_RANGE) + math.log(math.hypot(1, factor_sd))
    return np.linspace(low, high, BANK_SIZE)
