"""This module makes a sampled path's wear begin and pause. `posterior/onset.py` filters under the same model.

A path is in one of two *phases*: healthy, or wearing. The *onset* begins wear, and a *pause* makes the path healthy
again until its next onset.
"""

from __future__ import annotations

import math

from monitor.model.arrays import ModelArrays
from monitor.posterior.onset import carried_share, cumulative_hazard, log_speed_at
from monitor.posterior.variants import healthy_variant, worn_variant
from monitor.risks.wear.draws import normal, normal_quantile, uniform
from monitor.risks.wear.future import Conditions
from monitor.risks.wear.methods.sampled.path import Paths, enter, time_to_limit
from monitor.support.compiled import inline_kernel


@inline_kernel
def plan_onset(model: ModelArrays, path: Paths, draw: float, speed_draw: float, rate_draw: float) -> None:
    """Make a path healthy until an onset that is drawn given its age: (τ / scale)^shape = H(age) − log(1 − draw)."""
    now = path.now[0]
    onset = model.onset[0]
    age = now.start_age + now.time
    onset_age = onset.scale * (cumulative_hazard(onset, age) - math.log1p(-draw)) ** (1.0 / onset.shape)
    now.is_healthy = True
    now.phase_ends = now.time + max(onset_age - age, 0.0)
    now.wear_span = math.inf
    now.log_speed = log_speed_at(onset, normal_quantile(speed_draw), onset_age)
    now.rate_deviate = normal_quantile(rate_draw)
    for sampled in path.signals:
        sampled.worn_per_severity = sampled.rate_per_severity
        sampled.rate_per_severity = 0.0
        sampled.wander = 0.0


@inline_kernel
def plan_pause(model: ModelArrays, path: Paths) -> None:
    """Make a path wear until a pause that is drawn here. The path must already be under its conditions."""
    now = path.now[0]
    rate = model.onset[0].pause_rate * math.exp(now.log_speed)
    now.is_healthy = False
    now.phase_began = now.time
    now.wear_span = math.inf
    now.phase_ends = now.time - math.log(uniform(path.stream)) / rate if rate > 0.0 else math.inf
    for sampled in path.signals:
        now.wear_span = min(now.wear_span, max(time_to_limit(sampled, 0.3), 1e-9 * now.bridge_time))


@inline_kernel
def change_phase(model: ModelArrays, conditions: Conditions, path: Paths) -> int:
    """Begin wear, or pause it. Return the signal that the jump at onset takes past its limit, or SURVIVED."""
    now = path.now[0]
    if now.is_healthy:
        _begin_wear(model, path)
        failed = enter(conditions, path, now.row)
        plan_pause(model, path)
        return failed
    for j in range(len(path.signals)):
        signal = model.signals[j]
        sampled = path.signals[j]
        healthy_variant(signal, sampled)
        sampled.rate = signal.direction * (signal.healthy_rate + signal.healthy_rate_sd * normal(path.stream))
    plan_onset(model, path, uniform(path.stream), uniform(path.stream), uniform(path.stream))
    return enter(conditions, path, now.row)


@inline_kernel
def _begin_wear(model: ModelArrays, path: Paths) -> None:
    log_speed = path.now[0].log_speed
    for j in range(len(path.signals)):
        signal = model.signals[j]
        sampled = path.signals[j]
        sampled.deviate = normal(path.stream) if j else path.now[0].rate_deviate
        rate = signal.wear_rate
        for i in range(j + 1):
            rate += model.wear_rate_factor[j, i] * path.signals[i].deviate
        worn_variant(signal, math.exp(log_speed), sampled)
        sampled.rate = sampled.rate * carried_share(signal, log_speed) + signal.direction * rate
        sampled.level += signal.direction * (signal.onset_jump + signal.onset_jump_sd * normal(path.stream))
        sampled.rate_per_severity = sampled.worn_per_severity
        sampled.wander = signal.wander
        sampled.clock = 0.0
