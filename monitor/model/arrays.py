"""This module lays a model out as the arrays that the kernels read."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from monitor.model.schema import CommonNoise, Model, for_signal
from monitor.model.values import ZERO
from monitor.support.array_group import ArrayGroup
from monitor.support.compiled import Floats, Integers, Records, record_type

SIGNAL = record_type(
    floats="threshold threshold_sd direction noise wander box_cox offset efficiency repair_noise outliers"
    " diffusion diffusion_per_factor power growth log_sd rate_coupling initial_coupling"
    # Each repair multiplies the rate by exp(`repair_log_factor`).
    " repair_log_factor"
    # In a model with onset, the filter's rate starts as the healthy rate, and gains `wear_rate` when wear begins.
    " healthy_rate healthy_rate_sd healthy_diffusion healthy_noise onset_jump onset_jump_sd spike_chance spike_sd"
    " wear_rate"
    # `least_mend` is on the reading's own scale, and infinite where the signal has none.
    " least_mend running_in"
    # `distance` runs from the mean level of a new unit to the threshold, and is infinite if the signal cannot fail.
    " distance",
    integers="can_fail transformed first_sensor sensors"
    # These fields are positions in the filter's state. Signal j's level is at position j.
    " anchor rate rate_per_severity jump_per_severity",
)
ONSET = record_type(floats="scale shape speed_sd speed_exponent pause_rate")
BASELINE, WEIGHT, SHARE, IS_LOG, COLUMN, CORRECTIONS = range(6)
"""These indices name the parts of a sensor's row.

COLUMN is the sensor's place among a reading's values. From CORRECTIONS on, the row has one correction for each term.
"""

DIFFUSION_RANGE = (1 / 64, 8.0)
"""A unit's diffusion is learned within these multiples of its prior's root mean square."""
_DIFFUSION_NODES = 16
_TIME_SCALE_NODES = np.linspace(-4.75, 4.75, 20)
_SPEED_NODES = np.linspace(-2.6, 2.6, 9)
"""These nodes are deviates of the speed of wear.

Each node's filter learns the rate too, which fills the gaps between the nodes.
"""
ONSETS_PER_SPEED, ONSETS_AT_ONE_SPEED = 4, 12
"""This many hypotheses about the onset's time are kept for each node, or in all if units do not differ in speed."""


@dataclass(frozen=True)
class ModelArrays(ArrayGroup):
    """This class holds the numbers of a model.

    The filter's state lists first what is uncertain, and then what the model fixes. The covariance covers only the
    uncertain part. A diffusion or a time scale that is learned per unit takes a bank of filters, with one filter at
    each node. A node is a value of the log of the diffusion's factor, or a deviate of the time scale's constant.
    """

    signals: Records
    prior_mean: Floats
    prior_covariance: Floats
    correlation: Floats
    """This is the correlation of the diffusion, as [signal, signal]."""
    correlated: bool
    rate_effects: Floats
    """This table and `time_effects` are [signal, covariate]."""
    time_effects: Floats
    severities: Floats
    """This holds each state's severity. The last entry is their mean, and serves a unit whose state is unknown (−1)."""
    state_stresses: Floats
    """The stresses are [state, covariate], with NaN where the state does not set the covariate."""
    transition_shape: Floats
    transition_exposure: Floats
    """This holds 1 / scale for the gamma prior of each transition rate."""
    stages: Floats
    """This holds the number of stages in each state's Erlang holding time."""
    nodes: Floats
    """The bank's nodes are evenly spaced. A model with no bank has the single node 0."""
    factor_sd: float
    """This is the sd of the diffusion's factor, or 0 if the diffusion is not learned per unit."""
    time_scale_varies: bool
    sensors: Floats
    """This table is [state, sensor of each signal in turn, part].

    The last state stands for an unknown state. In that state, a part is NaN if its value depends on the state.
    """
    correction_terms: Integers
    """This holds the covariates whose stresses are multiplied, as [term, factor]. A second factor of −1 means none."""
    stuck_after: Floats
    """For each channel, this many equal readings mean a stuck sensor."""
    switching_matters: bool
    repair_reduces_age: bool
    repair_moves_anchor: bool
    onset: Records
    """This array has one record in a model with onset, and none otherwise."""
    speed_nodes: Floats
    speed_weights: Floats
    wear_rate_covariance: Floats
    """This is the covariance of the rates that onset adds, as [signal, signal].

    `wear_rate_factor` is the Cholesky factor of this covariance.
    """
    wear_rate_factor: Floats
    has_modes: bool
    covariates_vary: bool


def to_arrays(model: Model) -> ModelArrays:
    """Lay a model out for the kernels."""
    signals = list(model.signals.values())
    covariates = model.covariate_names
    slots, prior_mean, prior_covariance = _prior(model)
    factor_sd = max((s.diffusion.sd / s.diffusion.mean for s in signals if s.diffusion.sd), default=0.0)
    time_scale_varies = any(signal.time_scale.log_sd for signal in signals)
    correlation = diffusion_correlation(model)
    severities = [state.severity for state in model.states.values()]
    stresses = [
        [model.stress(name, state.covariates[name]) if name in state.covariates else np.nan for name in covariates]
        for state in model.states.values()
    ]
    shape, exposure = _transition_priors(model)
    speed_nodes = _SPEED_NODES if model.onset and model.onset.speed_sd else np.zeros(1)
    speed_weights = np.exp(-(speed_nodes**2) / 2)
    wear_rates = _wear_rate_covariance(model)
    terms = [[*map(covariates.index, term.split("*")), -1][:2] for term in model.correction_terms]
    return ModelArrays(
        signals=_signal_records(model, slots, factor_sd),
        prior_mean=prior_mean,
        prior_covariance=prior_covariance,
        correlation=correlation,
        correlated=bool(np.count_nonzero(correlation) > len(signals)),
        rate_effects=_effect_table([signal.rate_effects for signal in signals], covariates),
        time_effects=_effect_table([signal.time_effects for signal in signals], covariates),
        severities=np.array([*severities, sum(severities) / max(len(severities), 1)]),
        state_stresses=np.array(stresses).reshape(len(severities), len(covariates)),
        transition_shape=shape,
        transition_exposure=exposure,
        stages=np.array([state.stages for state in model.states.values()], float),
        nodes=_TIME_SCALE_NODES if time_scale_varies else _diffusion_nodes(factor_sd),
        factor_sd=factor_sd,
        time_scale_varies=time_scale_varies,
        sensors=_sensor_table(model),
        correction_terms=np.array(terms, np.int64).reshape(-1, 2),
        stuck_after=np.array([keys.stuck_after for keys in model.channel_keys.values()], float),
        switching_matters=any(state.covariates for state in model.states.values())
        or any(s.rate_per_severity != ZERO or s.jump_per_severity != ZERO for s in signals),
        repair_reduces_age=bool(model.repair and model.repair.effect.startswith("ara")),
        repair_moves_anchor=bool(model.repair and model.repair.effect.endswith("1")),
        onset=np.array([tuple(getattr(model.onset, key) for key in ONSET.names or ())] if model.onset else [], ONSET),
        speed_nodes=speed_nodes,
        speed_weights=speed_weights / speed_weights.sum(),
        wear_rate_covariance=wear_rates,
        wear_rate_factor=np.linalg.cholesky(wear_rates + np.diag(1e-9 * wear_rates.diagonal() + 1e-300)).astype(float),
        has_modes=model.modes is not None,
        covariates_vary=bool(model.varying_covariates),
    )


def filter_count(model: ModelArrays) -> int:
    """Count a unit's Kalman filters.

    A model without onset has one filter for each node of its bank. A model with onset has one filter for each
    hypothesis about the onset, and one more as working space.
    """
    if not len(model.onset):
        return len(model.nodes)
    speeds = len(model.speed_nodes)
    return 2 + speeds * (ONSETS_PER_SPEED if speeds > 1 else ONSETS_AT_ONE_SPEED)


def _effect_table(effects: list[dict[str, float]], covariates: list[str]) -> Floats:
    rows = [[by_name.get(name, 0.0) for name in covariates] for by_name in effects]
    return np.array(rows, float).reshape(len(effects), len(covariates))


def _wear_rate_covariance(model: Model) -> Floats:
    count = len(model.signals)
    sds = np.array([signal.rate.sd for signal in model.signals.values()])
    correlation = np.array(model.correlation.units)[count:, count:] if model.correlation.units else np.eye(count)
    return correlation * np.outer(sds, sds)


def diffusion_correlation(model: Model) -> Floats:
    """Return the correlation matrix of the signals' diffusion. For common noise, that is Wang's eq. 3."""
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
    """Return the state's layout as slots[signal][part], and its prior mean and covariance.

    The parts are level, anchor, rate, rate per severity and jump per severity.
    """
    signals = list(model.signals.values())
    count = len(signals)
    parts = ["initial", "initial", "healthy_rate" if model.onset else "rate", "rate_per_severity", "jump_per_severity"]
    priors = [getattr(signal, part) for part in parts for signal in signals]
    sds = np.array([prior.sd for prior in priors])

    sources = [*range(count), *range(4 * count)]  # An anchor starts as a copy of its level.
    correlation = np.eye(4 * count)
    if model.correlation.units:
        correlation[: 2 * count, : 2 * count] = model.correlation.units
    if model.onset:  # The stated correlation is of the rates of wear, and not of the healthy rates.
        correlation[count : 2 * count, count : 2 * count] = np.eye(count)
    covariance = correlation.take(sources, 0).take(sources, 1) * (sds[:, None] * sds)

    uncertain = sds > 0
    uncertain[:count] = True
    uncertain[2 * count : 3 * count] |= np.array([s.wander > 0 or model.onset is not None for s in signals], bool)
    if model.repair is None or model.repair.effect.endswith("1"):
        uncertain[count : 2 * count] = model.repair is not None
    order = np.argsort(~uncertain, kind="stable")
    kept = order[: uncertain.sum()]
    slots = np.argsort(order).reshape(len(parts), count).T.tolist()
    return slots, np.array([priors[i].mean for i in order]), covariance.take(kept, 0).take(kept, 1)


def _signal_records(model: Model, slots: list[list[int]], factor_sd: float) -> Records:
    rows = []
    channel = 0
    for (name, signal), positions in zip(model.signals.items(), slots, strict=True):
        fields = {
            "threshold": signal.failure_level,
            "threshold_sd": signal.failure_level_sd,
            "direction": signal.direction,
            "noise": signal.noise,
            "wander": signal.wander,
            "box_cox": signal.transform.power if signal.transform else 0.0,
            "offset": signal.transform.offset if signal.transform else 0.0,
            "efficiency": for_signal(model.repair.efficiency, name) if model.repair else 0.0,
            "repair_noise": for_signal(model.repair.noise, name) if model.repair else 0.0,
            "outliers": signal.outliers or math.inf,
            "diffusion": signal.diffusion.mean,
            "diffusion_per_factor": signal.diffusion.sd / factor_sd if factor_sd else 0.0,
            "power": signal.time_scale.power.mean,
            "growth": signal.time_scale.exponential.mean,
            "log_sd": signal.time_scale.log_sd,
            "rate_coupling": signal.time_scale.rate_coupling,
            "initial_coupling": signal.time_scale.initial_coupling,
            "repair_log_factor": math.log(for_signal(model.repair.acceleration, name)) if model.repair else 0.0,
            "healthy_rate": signal.healthy_rate.mean,
            "healthy_rate_sd": signal.healthy_rate.sd,
            "healthy_diffusion": signal.healthy_diffusion,
            "healthy_noise": signal.healthy_noise or signal.noise,
            "onset_jump": signal.onset_jump.mean,
            "onset_jump_sd": signal.onset_jump.sd,
            "spike_chance": signal.spike_chance,
            "spike_sd": signal.spike_sd,
            "wear_rate": signal.rate.mean,
            "least_mend": signal.least_mend or math.inf,
            "running_in": signal.running_in,
            "distance": abs(signal.failure_level - signal.initial.mean) if signal.can_fail else math.inf,
            "can_fail": signal.can_fail,
            "transformed": signal.transform is not None,
            "first_sensor": channel,
            "sensors": len(signal.sensors),
        }
        rows.append((*fields.values(), *positions[1:]))
        channel += len(signal.sensors) or 1
    return np.array(rows, dtype=SIGNAL)


def _sensor_table(model: Model) -> Floats:
    channels = model.channels
    terms = model.correction_terms
    sensors = [item for name, signal in model.signals.items() for item in signal.sensors.items() or [(name, None)]]
    count = len(model.states) + 1
    rows = []
    for name, sensor in sensors:
        parts = (sensor.baseline, sensor.weight, sensor.share, sensor.log) if sensor else (0.0,) * COLUMN
        corrections = [sensor.corrections.get(term, 0.0) if sensor else 0.0 for term in terms]
        rows += [_by_state(part, count) for part in (*parts, channels.index(name), *corrections)]
    return np.array(rows, float).T.reshape(count, len(sensors), CORRECTIONS + len(terms)).copy()


def _by_state(value: float | list[float], count: int) -> list[float]:
    """Return a value for each state, with the unknown state last."""
    if not isinstance(value, list):
        return [value] * count
    return [*value, math.nan] if len(value) > 1 else value * count


def _transition_priors(model: Model) -> tuple[Floats, Floats]:
    count = len(model.states)
    shape = np.zeros((count, count))
    scale = np.ones((count, count))
    if model.environment:
        shape[:] = model.environment.transitions.shape
        scale[:] = model.environment.transitions.scale
        np.fill_diagonal(shape, 0.0)
        scale[scale < 1e-30] = scale.max() or 1.0  # Only transitions that are ruled out have no scale.
    return shape, 1 / scale


def _diffusion_nodes(factor_sd: float) -> Floats:
    if not factor_sd:
        return np.zeros(1)
    low, high = np.log(DIFFUSION_RANGE) + math.log(math.hypot(1, factor_sd))
    return np.linspace(low, high, _DIFFUSION_NODES)
