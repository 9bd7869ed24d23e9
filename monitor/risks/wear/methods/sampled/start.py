"""This module starts a path, which is one sampled future, by drawing it from the unit's posterior.

Most of the spread of the life comes from one quantity: the level, at about the time of failure, of the signal that is
nearest its threshold. That time is called the *bridge time*. The Brownian motion's value at the bridge time is drawn
first, together with the draw from the posterior.

Sobol points are most even in their first column. So all these normal draws are reflected, to make the first column
decide that one quantity. Neither the order of drawing nor the reflection changes the distribution. They change only how
evenly the paths cover it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.model.arrays import ModelArrays
from monitor.posterior.gaussian import cholesky
from monitor.posterior.mixture import ANY_SIGNAL, Mixture
from monitor.posterior.state import UNKNOWN_STATE
from monitor.posterior.time_scale import transformed_time_gained
from monitor.risks.wear import draws
from monitor.risks.wear.future import Future
from monitor.risks.wear.methods.sampled.path import Paths, drift_in, enter, time_to_limit
from monitor.risks.wear.methods.sampled.phases import plan_onset, plan_pause
from monitor.risks.wear.methods.sampled.switching import choice
from monitor.support.compiled import Floats, Integers, Record, inline_kernel, kernel


class Start(NamedTuple):
    """These are the draws from which the paths of one forecast start."""

    posterior: Mixture
    factors: Floats
    """[component] holds the Cholesky factor of the component's covariance."""
    mirror: Floats
    """This is Householder's vector for the reflection. Its length is √2 or 0."""
    components: Integers
    """[path] holds the component of the posterior from which the path is drawn."""
    shares: Floats
    """[path] says where the path's draw fell within its component's weight, from 0 to 1."""
    normals: Floats
    """[normal, path] holds the normals after the reflection. The last row is working space."""
    values: Floats
    """[position in the filter's state, path] holds the values drawn."""


@inline_kernel
def reflected_normals(model: ModelArrays) -> int:
    """Return how many normals are reflected.

    They are the posterior's normals and each signal's bridge end, and then, if any signal needs them, each rate's
    bridge end and each threshold.
    """
    kinds = 1
    for signal in model.signals:
        kinds = 3 if signal["wander"] > 0.0 or signal["threshold_sd"] > 0.0 else kinds
    return len(model.prior_covariance) + kinds * len(model.signals)


@kernel
def new_start(model: ModelArrays, posterior: Mixture, paths: int) -> Start:
    """Factorise a posterior, and allocate room for the draws of this many paths."""
    size = len(model.prior_covariance)
    factors = np.zeros(posterior.covariances.shape)
    for component in range(len(factors)):
        cholesky(posterior.covariances[component], size, factors[component])
    reflected = reflected_normals(model)
    normals = np.empty((reflected + 1, paths))
    values = np.empty((len(model.prior_mean), paths))
    components = np.empty(paths, np.int64)
    shares = np.empty(paths)
    return Start(posterior, factors, np.zeros(reflected), components, shares, normals, values)


@inline_kernel
def choose_sobol_direction(
    model: ModelArrays, future: Future, start: Start, path: Paths, end: float, to_failure: bool
) -> None:
    """Choose the bridge time and the reflection, from a typical draw under the mean of the conditions."""
    conditions = future.conditions
    likeliest = 0
    for component in range(len(start.factors)):
        if start.posterior.weights[component] > start.posterior.weights[likeliest]:
            likeliest = component
    _take_values(model, start, path, start.posterior.means[likeliest], likeliest)
    rows = len(conditions.severities)
    nearest = 0
    bridge_time = end
    for j in range(len(path.signals)):
        sampled = path.signals[j]
        sampled.speed = sampled.drift = 0.0
        for row in range(rows):
            sampled.speed += conditions.speeds[row, j] / rows
            sampled.drift += drift_in(conditions, row, sampled, j) / rows
        early = time_to_limit(sampled, 0.3)
        if to_failure and 0.0 < early < bridge_time:
            nearest = j
            bridge_time = early
    path.now[0].bridge_time = bridge_time
    _reflect_onto(model, future, start, path, nearest, start.factors[likeliest])


@inline_kernel
def draw_all(start: Start, points: Floats) -> None:
    """Draw every path's values. The points are in the order of the column that chooses the component."""
    _reflect(start, points)
    weights = start.posterior.weights
    first = 0
    reached = 0.0
    for component in range(len(weights)):
        before = reached
        reached = reached + weights[component] if component < len(weights) - 1 else 1.0
        last = first
        factor = start.factors[component]
        while last < len(start.components) and points[draws.COMPONENT, last] < reached:
            start.components[last] = component
            start.shares[last] = (points[draws.COMPONENT, last] - before) / (reached - before)
            last += 1
        for position in range(len(start.values)):
            values = start.values[position, first:last]
            mean = start.posterior.means[component, position]
            for index in range(len(values)):
                values[index] = mean
            if position < len(factor):
                for k in range(position + 1):
                    draws.add_scaled(values, factor[position, k], start.normals[k, first:last])
        first = last


@inline_kernel
def begin(model: ModelArrays, future: Future, start: Start, path: Paths) -> tuple[int, float]:
    """Start a path from its draw.

    Return a signal that starts past its threshold, or SURVIVED, and the path's weight.
    """
    now = path.now[0]
    size = len(model.prior_covariance)
    weight = 1.0
    draws.seed(path.stream, now.index)
    now.time = 0.0
    now.changes = 0
    now.choices_used = 0
    now.timed = now.planned = now.leaping = False
    _take_values(model, start, path, start.values[:, now.index], start.components[now.index])
    for j in range(len(path.signals)):
        sampled = path.signals[j]
        normal_row = size + j
        count = len(path.signals)
        sampled.timing = path.points[draws.NORMALS + j, now.index]
        sampled.bridge_end = math.sqrt(now.bridge_time) * start.normals[normal_row, now.index]
        if normal_row + count < len(start.mirror):
            sampled.rate_bridge_end = math.sqrt(now.bridge_time) * start.normals[normal_row + count, now.index]
            weight *= _draw_limit(
                sampled, model.signals[j].threshold_sd, start.normals[normal_row + 2 * count, now.index]
            )
    row = _begin_environment(future, path)
    now.offset = future.conditions.offsets[row]
    now.phase_began = 0.0
    now.phase_ends = math.inf
    now.wear_span = now.bridge_time
    now.is_healthy = False
    component = start.components[now.index]
    now.start_age = start.posterior.age
    now.log_speed = start.posterior.log_speeds[component]
    if start.posterior.onset_ages[component] == math.inf:
        plan_onset(model, path, start.shares[now.index], choice(path), choice(path))
    over = enter(future.conditions, path, row)
    if len(model.onset) and not now.is_healthy:
        plan_pause(model, path)
    return over, weight


@inline_kernel
def _draw_limit(sampled: Record, threshold_sd: float, deviate: float) -> float:
    """Draw a threshold that the level has not reached, since the unit still runs.

    Return the chance that an unconditional draw would be such a threshold.
    """
    if threshold_sd == 0.0:
        return 1.0
    running = draws.normal_cdf((sampled.limit - sampled.level) / threshold_sd)
    below = min(max(running * draws.normal_cdf(deviate), 1e-16), 1.0 - 1e-12)
    sampled.limit -= threshold_sd * draws.normal_quantile(below)
    return running


@inline_kernel
def _reflect(start: Start, points: Floats) -> None:
    """Reflect the Sobol normals into `start.normals`.

    The first normal has the leading column. The others come after the deviates for each signal's crossing.
    """
    projections = start.normals[-1]
    before_second = draws.NORMALS + start.posterior.clocks.shape[1] - 1
    for index in range(len(projections)):
        projections[index] = start.mirror[0] * points[draws.LEADING_NORMAL, index]
    for k in range(1, len(start.mirror)):
        draws.add_scaled(projections, start.mirror[k], points[before_second + k])
    for k in range(len(start.mirror)):
        normals = start.normals[k]
        column = points[before_second + k if k else draws.LEADING_NORMAL]
        weight = start.mirror[k]
        for index in range(len(normals)):
            normals[index] = column[index] - weight * projections[index]


@inline_kernel
def _take_values(model: ModelArrays, start: Start, path: Paths, values: Floats, component: int) -> None:
    """Set a path's signals from a draw of the filter's state, mirroring the signals that fall."""
    for j in range(len(path.signals)):
        signal = model.signals[j]
        sampled = path.signals[j]
        sampled.level = signal.direction * values[j]
        sampled.limit = signal.direction * signal.threshold
        sampled.rate = signal.direction * values[signal.rate]
        sampled.rate_per_severity = signal.direction * values[signal.rate_per_severity]
        sampled.jump = signal.direction * values[signal.jump_per_severity]
        variant = start.posterior.variants[component, j]
        sampled.diffusion = abs(variant.diffusion)
        sampled.wander = signal.wander
        sampled.clock = start.posterior.clocks[component, j]
        sampled.passed_at = math.inf
        if not signal.can_fail or start.posterior.failing[component] not in (j, ANY_SIGNAL):
            sampled.limit = math.inf
        sampled.power = variant.power
        sampled.growth = variant.growth
        sampled.gain = variant.gain


@inline_kernel
def _begin_environment(future: Future, path: Paths) -> int:
    """Start a path's environment, and return its first row of conditions. A state never reported is drawn at random."""
    now = path.now[0]
    states = len(future.shape)
    now.state = future.state
    if len(future.profiles.weights):
        now.profile = np.searchsorted(future.profiles.weights[:-1], choice(path))
        return len(future.conditions.severities) - 1
    for left in range(states):
        for entered in range(states):
            path.shape[left, entered] = future.shape[left, entered]
            path.exposure[left, entered] = future.exposure[left, entered]
    if now.state != UNKNOWN_STATE:
        return states
    now.state = int(states * choice(path))
    return now.state


@inline_kernel
def _reflect_onto(model: ModelArrays, future: Future, start: Start, path: Paths, j: int, factor: Floats) -> None:
    """Set the mirror that turns a low first normal into a high level of signal j at the bridge time."""
    signal = model.signals[j]
    sampled = path.signals[j]
    conditions = future.conditions
    size = len(factor)
    wear = transformed_time_gained(sampled, sampled.clock, sampled.speed * path.now[0].bridge_time)
    per_rate = per_severity = 0.0
    for row in range(len(conditions.severities)):
        share = wear * conditions.accelerations[row, j] / len(conditions.severities)
        per_rate += share
        per_severity += share * conditions.severities[row]
    for k in range(size):
        slope = factor[j, k] + (per_rate * factor[signal.rate, k] if signal.rate < size else 0.0)
        slope += per_severity * factor[signal.rate_per_severity, k] if signal.rate_per_severity < size else 0.0
        start.mirror[k] = signal.direction * slope
    for i in range(len(path.signals)):
        start.mirror[size + i] = sampled.diffusion * math.sqrt(wear) * path.mixing[j, i]
    if len(start.mirror) > size + len(path.signals):
        start.mirror[size + len(path.signals) + j] = 0.5 * sampled.wander * math.sqrt(wear) * per_rate
        start.mirror[size + 2 * len(path.signals) + j] = signal.threshold_sd
    _rescale(start.mirror, 1.0)
    start.mirror[0] += 1.0
    _rescale(start.mirror, math.sqrt(2.0))


@inline_kernel
def _rescale(vector: Floats, length: float) -> None:
    norm = 0.0
    for value in vector:
        norm = math.hypot(norm, value)
    for k in range(len(vector)):
        vector[k] = vector[k] * length / norm if 0.0 < norm < math.inf else 0.0
