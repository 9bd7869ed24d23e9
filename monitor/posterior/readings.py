"""The filter's correction step: what a reading teaches."""

from __future__ import annotations

import math

from monitor.compiled import Floats, step
from monitor.model.arrays import ModelArrays
from monitor.posterior.agreement import BELIEVE, IGNORE, STEP, judge
from monitor.posterior.gaussian import at, observe, variance_at
from monitor.posterior.mixture import log_prior, rows_of_mode
from monitor.posterior.pace import note_progress
from monitor.posterior.sensors import measure
from monitor.posterior.state import LOG_VARIANCES, SQUARED_ERRORS, Units

TRACED = 5
VALUE, ERROR, VARIANCE, VERDICT, LOG_DENSITY = range(TRACED)
"""What is traced of a reading, at the bank's likeliest node. The variance is 0 where it taught nothing.

The log density is traced only in a model with onset, whose errors are not normal.
"""

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
STEP_VARIANCE = 100.0
"""At a step the level's variance gains this many squared errors, so that the reading sets it and teaches nothing."""


@step
def update_bank(
    model: ModelArrays, units: Units, slot: int, j: int, values: Floats, trace: Floats, reuse_verdict: bool
) -> None:
    """Learn from one signal's reading, if there is one. With `reuse_verdict`, the trace has it already.

    Where the level is already certain (a known start, or just after a repair) and there is no noise,
    the reading sets the level and adds nothing to the likelihood.
    """
    signal, life = model.signals[j], units.lives[slot]
    value, noise_variance, log_slope = measure(
        model, signal, life.state, values, units.stresses[slot], units.repeats[slot]
    )
    trace[VALUE], trace[ERROR], trace[VARIANCE] = value, 0.0, 0.0
    if math.isnan(value):
        return
    evidence = units.evidence[slot, rows_of_mode(model, j if model.has_modes else 0)]
    likeliest = _likeliest_node(model, evidence)
    trace[ERROR] = value - units.mean[slot, likeliest, j]
    if noise_variance == 0.0 and _is_certain(model, units, slot, j, likeliest):
        for node in range(len(model.nodes)):
            mean = units.mean[slot, node]
            mean[signal.anchor] += value - mean[j] if life.age == life.anchored_at else 0.0
            mean[j] = value
        return

    variance = units.covariance[slot, likeliest, at(j, j)] + noise_variance
    if not reuse_verdict:
        error = _least_error(model, units.mean[slot], j, likeliest, value)
        trace[VERDICT] = judge(units.watch[slot, j], error / math.sqrt(variance), signal.outliers)
    if trace[VERDICT] == IGNORE:
        return
    for node in range(len(model.nodes)):
        mean, covariance = units.mean[slot, node], units.covariance[slot, node]
        if trace[VERDICT] == STEP:
            covariance[at(j, j)] += STEP_VARIANCE * (trace[ERROR] ** 2 + variance)
        else:
            spread = covariance[at(j, j)] + noise_variance
            evidence[node, LOG_VARIANCES] += math.log(spread)
            evidence[node, SQUARED_ERRORS] += min((value - mean[j]) ** 2 / spread, 1e200)
        observe(mean, covariance, j, value, noise_variance)
    note_progress(
        units.watch[slot, j], signal.direction * (units.mean[slot, likeliest, j] - model.prior_mean[signal.anchor])
    )
    if trace[VERDICT] == BELIEVE:
        trace[VARIANCE] = variance
        life.log_density_constant += log_slope - LOG_ROOT_TWO_PI


@step
def _likeliest_node(model: ModelArrays, evidence: Floats) -> int:
    likeliest, highest = 0, -math.inf
    for node in range(len(model.nodes) if len(model.nodes) > 1 else 0):
        log_posterior = log_prior(model, model.nodes[node]) - 0.5 * (evidence[node, 0] + evidence[node, 1])
        if log_posterior > highest:
            likeliest, highest = node, log_posterior
    return likeliest


@step
def _is_certain(model: ModelArrays, units: Units, slot: int, j: int, node: int) -> bool:
    """Repairs and jumps add the anchor and the jump to the level and take them out again, which leaves rounding."""
    signal, life, covariance = model.signals[j], units.lives[slot], units.covariance[slot, node]
    severity_change = model.severities[life.state] - life.start_severity
    jump_variance = variance_at(covariance, signal.jump_per_severity) * (1.0 + severity_change**2)
    return covariance[at(j, j)] <= 1e-13 * (variance_at(covariance, signal.anchor) + jump_variance) + 1e-200


@step
def _least_error(model: ModelArrays, means: Floats, j: int, node: int, value: float) -> float:
    """A time scale may lie anywhere between the node and its neighbours, and so may the forecast."""
    low = high = means[node, j]
    if model.time_scale_varies:
        for near in range(max(node - 1, 0), min(node + 2, len(means))):
            halfway = 0.5 * (means[near, j] + means[node, j])
            low, high = min(low, halfway), max(high, halfway)
    return value - min(max(value, low), high)
