"""This module is the filter's correction step, which learns from a reading.

The *bank* is a set of Kalman filters, one for each of several values of the unit's nonlinear parameters. Each filter is
a *node*. A signal's *anchor* is the level toward which a repair moves it. A signal's *clock* is its effective age.
"""

from __future__ import annotations

import math

from monitor.model.arrays import ModelArrays
from monitor.posterior.ageing import Scratch
from monitor.posterior.agreement import BELIEVE, IGNORE, STEP, awaited_value, awaits_next, joins_worn, judge, runs_in
from monitor.posterior.elementary import log
from monitor.posterior.gaussian import observe, packed_index, variance_at
from monitor.posterior.mixture import rows_of_mode
from monitor.posterior.pace import note_progress
from monitor.posterior.sensors import measure
from monitor.posterior.state import FIRST_SEEN, JOINED_WORN, LOG_VARIANCES, SQUARED_ERRORS, Units
from monitor.posterior.steps import STEP_SPEEDS_UP, add_rate, added_rate, restart_level, take_offset
from monitor.posterior.time_scale import clock_of_progress, is_linear
from monitor.support.compiled import Floats, Record, inline_kernel

TRACED = 5
VALUE, ERROR, VARIANCE, VERDICT, LOG_DENSITY = range(TRACED)
"""These are traced for each reading, at the bank's likeliest node. The variance is 0 if the reading taught nothing.

The log density is traced only in a model with onset, whose errors are not normal.
"""

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
LIVE, JUDGING, REUSING_VERDICTS, FOR_FORECAST = range(4)
"""These modes say how readings are judged.

LIVE serves the stream. A fit uses JUDGING and REUSING_VERDICTS: its lives are split already, so it infers no renewal
and no earlier wear. FOR_FORECAST works on a forecast's own copy of a unit, and takes in a reading that is still waiting
for the next reading to bear it out.
"""


@inline_kernel
def update_bank(
    model: ModelArrays, units: Units, slot: int, j: int, values: Floats, trace: Floats, mode: int, scratch: Scratch
) -> None:
    """Learn from signal j's reading y, if there is one.

    At each node, with m and P the mean and variance of the level, and R the variance of the noise,

        LOG_VARIANCES += log(P + R),    SQUARED_ERRORS += (y − m)² / (P + R)

    Where the level is already certain (a known start, or just after a repair) and there is no noise,
    the reading sets the level and adds nothing to the likelihood.
    """
    signal = model.signals[j]
    life = units.lives[slot]
    steps = units.steps[slot, j]
    value, noise, log_slope = measure(model, signal, life.state, values, units.stresses[slot], units.repeats[slot])
    value -= steps.offset
    variants = scratch.variants
    if mode == FOR_FORECAST:
        value = awaited_value(model, units, slot, j)
        noise = signal.noise**2
    trace[VALUE] = value
    trace[ERROR] = 0.0
    trace[VARIANCE] = 0.0
    if math.isnan(value):
        return
    evidence = units.evidence[slot, rows_of_mode(model, j if model.has_modes else 0)]
    likeliest = _likeliest_node(scratch.log_priors, evidence)
    error = trace[ERROR] = value - units.mean[slot, likeliest, j]
    variance = units.covariance[slot, likeliest, packed_index(j, j)] + noise
    least_error = _least_error(model, units.mean[slot], j, likeliest, value)
    sd = math.sqrt(max(variance, 0.0))

    verdict = trace[VERDICT]
    rate = 0.0
    rate_variance = 0.0
    if steps.awaits_offset:
        take_offset(steps, error, variance)
        value = trace[VALUE] = value - error
        verdict = STEP
    elif mode == LIVE and joins_worn(model, units, slot, j, least_error, sd):
        _join_worn(model, units, slot, j, units.mean[slot, likeliest], variants[likeliest, j], value)
        verdict = STEP
    elif noise == 0.0 and _is_certain(model, units, slot, j, likeliest):
        for node in range(len(model.nodes)):
            mean = units.mean[slot, node]
            if life.age == life.anchored_at:
                mean[signal.anchor] += value - mean[j]
            mean[j] = value
        steps.has_been_read = True
        return
    elif mode == LIVE and runs_in(model, units, slot, j, least_error, sd):
        verdict = STEP
    elif mode == LIVE and awaits_next(model, units, slot, j, value, least_error, sd):
        verdict = IGNORE
    elif mode != REUSING_VERDICTS:
        verdict = trace[VERDICT] = judge(model, units, slot, j, value, least_error, sd)
        if verdict == STEP and mode == LIVE:
            rate, rate_variance = added_rate(model, units, slot, j, variants[likeliest, j], STEP_SPEEDS_UP)
    steps.has_been_read = True
    if verdict == IGNORE:
        return

    means, covariances = units.mean[slot], units.covariance[slot]
    if verdict == STEP:
        for node in range(len(means)):
            restart_level(means[node], covariances[node], j, value, noise)
            add_rate(means[node], covariances[node], signal.rate, rate, rate_variance)
    else:
        _add_evidence(evidence, means, covariances, j, value, noise, scratch.by_filter[0])
        observe(means, covariances, j, value, noise, 1.0, scratch.by_filter)
    progress = signal.direction * (units.mean[slot, likeliest, j] - model.prior_mean[signal.anchor])
    if not life.may_be_renewed:  # The test for a renewal needs the earlier progress.
        note_progress(units.residual_stats[slot, j], progress)
    if verdict == BELIEVE:
        trace[VARIANCE] = variance
        life.log_density_constant += log_slope - LOG_ROOT_TWO_PI


@inline_kernel
def _add_evidence(
    evidence: Floats, means: Floats, covariances: Floats, j: int, value: float, noise: float, work: Floats
) -> None:
    for node in range(len(means)):
        work[node] = covariances[node, packed_index(j, j)] + noise
        evidence[node, SQUARED_ERRORS] += min((value - means[node, j]) ** 2 / work[node], 1e200)
    for node in range(len(means)):  # The logarithms have their own loop, so that they are vectorised.
        work[node] = log(work[node])
    for node in range(len(means)):
        evidence[node, LOG_VARIANCES] += work[node]


@inline_kernel
def _join_worn(
    model: ModelArrays, units: Units, slot: int, j: int, mean: Floats, variant: Record, value: float
) -> None:
    """Make the unit as old as a typical unit is at this level, unless another signal has already made it older."""
    signal = model.signals[j]
    life = units.lives[slot]
    rate = mean[signal.rate] + mean[signal.rate_per_severity] * model.severities[life.state]
    clock = clock_of_progress(variant, value - mean[signal.anchor], rate) if signal.can_fail else 0.0
    added = max(clock - units.clocks[slot, j], 0.0) if life.origin == FIRST_SEEN or not is_linear(variant) else 0.0
    for i in range(len(model.signals)):
        units.clocks[slot, i] += added
    life.age += added
    life.read_at += added
    life.origin = JOINED_WORN


@inline_kernel
def _likeliest_node(log_priors: Floats, evidence: Floats) -> int:
    likeliest = 0
    highest = -math.inf
    for node in range(len(log_priors)):
        log_posterior = log_priors[node] - 0.5 * (evidence[node, 0] + evidence[node, 1])
        if log_posterior > highest:
            likeliest = node
            highest = log_posterior
    return likeliest


@inline_kernel
def _is_certain(model: ModelArrays, units: Units, slot: int, j: int, node: int) -> bool:
    """Return whether signal j's level has no variance beyond rounding error.

    Repairs and jumps add the anchor and the jump to the level and take them out again, which leaves such error.
    """
    signal = model.signals[j]
    life = units.lives[slot]
    covariance = units.covariance[slot, node]
    severity_change = model.severities[life.state] - life.start_severity
    jump_variance = variance_at(covariance, signal.jump_per_severity) * (1.0 + severity_change**2)
    return covariance[packed_index(j, j)] <= 1e-13 * (variance_at(covariance, signal.anchor) + jump_variance) + 1e-200


@inline_kernel
def _least_error(model: ModelArrays, means: Floats, j: int, node: int, value: float) -> float:
    """Return the reading's distance, with its sign, from the range of levels that a node stands for.

    A unit's time scale may lie anywhere up to halfway to the neighbouring nodes, and so may its forecast level.
    """
    low = high = means[node, j]
    if model.time_scale_varies:
        for near in range(max(node - 1, 0), min(node + 2, len(means))):
            halfway = 0.5 * (means[near, j] + means[node, j])
            low, high = min(low, halfway), max(high, halfway)
    return value - min(max(value, low), high)
