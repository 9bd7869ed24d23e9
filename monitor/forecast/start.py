"""Starting a path: its draw from the unit's posterior.

Most of the spread of the life lies along one direction: the level, at about the time of failure, of the
signal nearest its threshold. So the Brownian motion's value at that time, the pin, is drawn at the start
with the posterior, and all these normals are reflected to put that direction on the first Sobol column.
Neither changes the distribution, only how evenly the paths cover it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats, Record, kernel, step
from monitor.forecast import draws
from monitor.forecast.future import Future
from monitor.forecast.path import Path, drift_in, enter, time_to_limit
from monitor.forecast.switching import choice, plan_switch
from monitor.model.arrays import ModelArrays
from monitor.posterior.clock import wear_gained
from monitor.posterior.gaussian import cholesky
from monitor.posterior.mixture import Mixture
from monitor.posterior.state import UNKNOWN_STATE


class Start(NamedTuple):
    """What the paths of one forecast start from."""

    posterior: Mixture
    clocks: Floats
    factors: Floats
    """[component]: the Cholesky factor of its covariance."""
    mirror: Floats
    """Householder's vector, of length √2 or 0."""
    normals: Floats
    values: Floats
    """Working space, like `normals`."""


@step
def reflected_normals(model: ModelArrays) -> int:
    """The posterior's normals and each signal's pin; then, if any needs them, each rate's pin and threshold."""
    kinds = 1
    for signal in model.signals:
        kinds = 3 if signal["wander"] > 0.0 or signal["threshold_sd"] > 0.0 else kinds
    return len(model.prior_covariance) + kinds * len(model.signals)


@kernel
def new_start(model: ModelArrays, posterior: Mixture, clocks: Floats) -> Start:
    """Factorise a posterior."""
    size, factors = len(model.prior_covariance), np.zeros(posterior.covariances.shape)
    for component in range(len(factors)):
        cholesky(posterior.covariances[component], size, factors[component])
    reflected = reflected_normals(model)
    return Start(posterior, clocks, factors, np.zeros(reflected), np.zeros(reflected), np.zeros(len(model.prior_mean)))


@step
def aim(model: ModelArrays, future: Future, start: Start, path: Path, end: float, to_failure: bool) -> None:
    """Choose the pin and the reflection, from a typical draw under the mean of the conditions."""
    conditions, likeliest = future.conditions, 0
    for component in range(len(start.factors)):
        if start.posterior.weights[component] > start.posterior.weights[likeliest]:
            likeliest = component
    _take_values(model, start, path, start.posterior.means[likeliest], likeliest)
    rows, nearest, pin = len(conditions.severities), 0, end
    for j in range(len(path.tracks)):
        track = path.tracks[j]
        track.speed = track.drift = 0.0
        for row in range(rows):
            track.speed += conditions.speeds[row, j] / rows
            track.drift += drift_in(conditions, row, track, j) / rows
        early = time_to_limit(track, 0.3)
        if to_failure and 0.0 < early < pin:
            nearest, pin = j, early
    path.now[0].pin = pin
    _reflect_onto(model, future, start, path, nearest, start.factors[likeliest])


@step
def begin(model: ModelArrays, future: Future, start: Start, path: Path, points: Floats, index: int) -> int:
    """Draw path `index`. Returns a signal that is already past its threshold in this draw, if any."""
    now, point, size = path.now[0], points[index], len(model.prior_covariance)
    draws.seed(path.stream, index)
    now.time, now.weight = 0.0, 1.0
    now.changes = now.choices_used = now.timed = 0
    for used in range(len(path.choices)):
        path.choices[used] = point[draws.CHOICES + used]

    _draw_normals(start, path, point)
    component = draws.pick(start.posterior.weights, point[draws.COMPONENT])
    for position in range(len(start.values)):
        start.values[position] = start.posterior.means[component, position]
        for k in range(position + 1 if position < size else 0):
            start.values[position] += start.factors[component, position, k] * start.normals[k]
    _take_values(model, start, path, start.values, component)
    for j in range(len(path.tracks)):
        track, own = path.tracks[j], start.normals[size + j :: len(path.tracks)]
        track.pinned = math.sqrt(now.pin) * own[0]
        if len(own) > 1:
            track.rate_pinned = math.sqrt(now.pin) * own[1]
            now.weight *= _draw_limit(track, model.signals[j].threshold_sd, own[2])

    row = _begin_environment(future, path)
    now.offset = future.conditions.offsets[row]
    plan_switch(future, path)
    return enter(future.conditions, path, row)


@step
def _draw_limit(track: Record, threshold_sd: float, deviate: float) -> float:
    """Draw a threshold that the level has not reached, since the unit still runs. Returns the chance of that."""
    if threshold_sd == 0.0:
        return 1.0
    running = draws.normal_cdf((track.limit - track.level) / threshold_sd)
    below = min(max(running * draws.normal_cdf(deviate), 1e-16), 1.0 - 1e-12)
    track.limit -= threshold_sd * draws.normal_quantile(below)
    return running


@step
def _draw_normals(start: Start, path: Path, point: Floats) -> None:
    count, projection = len(path.tracks), 0.0
    for j in range(count):
        path.tracks[j].timing = point[draws.NORMALS + j]
    for k in range(len(start.normals)):
        column = draws.NORMALS + count + k - 1 if k else draws.LEADING_NORMAL
        start.normals[k] = point[column] if column < len(point) else draws.normal(path.stream)
        projection += start.mirror[k] * start.normals[k]
    for k in range(len(start.normals)):
        start.normals[k] -= projection * start.mirror[k]


@step
def _take_values(model: ModelArrays, start: Start, path: Path, values: Floats, component: int) -> None:
    for j in range(len(path.tracks)):
        signal, track = model.signals[j], path.tracks[j]
        track.level, track.limit = signal.direction * values[j], signal.direction * signal.threshold
        track.rate = signal.direction * values[signal.rate]
        track.rate_per_severity = signal.direction * values[signal.rate_per_severity]
        track.jump = signal.direction * values[signal.jump_per_severity]
        variant = start.posterior.variants[component, j]
        track.diffusion, track.wander, track.clock = abs(variant.diffusion), signal.wander, start.clocks[j]
        track.passed_at = math.inf
        track.power, track.growth, track.gain = variant.power, variant.growth, variant.gain


@step
def _begin_environment(future: Future, path: Path) -> int:
    """Returns the row of conditions to start in. A state never reported may be any."""
    now, states = path.now[0], len(future.shape)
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


@step
def _reflect_onto(model: ModelArrays, future: Future, start: Start, path: Path, j: int, factor: Floats) -> None:
    """Set the mirror that turns a low first normal into a high level of signal j at the pin."""
    signal, track, conditions, size = model.signals[j], path.tracks[j], future.conditions, len(factor)
    wear = wear_gained(track, track.clock, track.speed * path.now[0].pin)
    per_rate = per_severity = 0.0
    for row in range(len(conditions.severities)):
        share = wear * conditions.accelerations[row, j] / len(conditions.severities)
        per_rate, per_severity = per_rate + share, per_severity + share * conditions.severities[row]
    for k in range(size):
        slope = factor[j, k] + (per_rate * factor[signal.rate, k] if signal.rate < size else 0.0)
        slope += per_severity * factor[signal.rate_per_severity, k] if signal.rate_per_severity < size else 0.0
        start.mirror[k] = signal.direction * slope
    for i in range(len(path.tracks)):
        start.mirror[size + i] = track.diffusion * math.sqrt(wear) * path.mixing[j, i]
    if len(start.mirror) > size + len(path.tracks):
        start.mirror[size + len(path.tracks) + j] = 0.5 * track.wander * math.sqrt(wear) * per_rate
        start.mirror[size + 2 * len(path.tracks) + j] = signal.threshold_sd
    _rescale(start.mirror, 1.0)
    start.mirror[0] += 1.0
    _rescale(start.mirror, math.sqrt(2.0))


@step
def _rescale(vector: Floats, length: float) -> None:
    norm = 0.0
    for value in vector:
        norm = math.hypot(norm, value)
    for k in range(len(vector)):
        vector[k] = vector[k] * length / norm if 0.0 < norm < math.inf else 0.0
