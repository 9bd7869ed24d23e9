"""This module takes the paths of all the lanes forward under steady conditions.

In its transformed time each signal is Brownian with a steady drift, so its end point, whether it crossed its
limit on the way and when are all drawn exactly, however long the move. An idle lane's results are ignored.

A *lane* holds one of the paths that are computed side by side, so that one instruction can work on several. A signal's
*clock* is its effective age. The transformed time is the function Λ of that clock.
"""

from __future__ import annotations

import math

from monitor.model.arrays import ModelArrays
from monitor.posterior.time_scale import transformed_time_gained
from monitor.risks.wear.draws import Stream, normal, normal_quantile, uniform
from monitor.risks.wear.lanes import in_lane
from monitor.risks.wear.methods.sampled.path import (
    IDLE,
    SURVIVED,
    Paths,
    now_in,
    path_in,
    signal_in,
    time_for,
    time_to_limit,
)
from monitor.risks.wear.passage import crossing_chance, crossing_fraction
from monitor.support.compiled import Record, inline_kernel


@inline_kernel
def choose_stops(model: ModelArrays, paths: Paths) -> None:
    """Set the time to which each path moves next.

    Independent signals need no steps. Correlated signals are exact while at most one is near its limit, and
    take short steps when two are. Curved time scales bend the correlation and the averages, and a
    wandering rate bends the path, but slowly.
    """
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        now.soonest = now.next_soonest = math.inf
    if model.correlated:
        for j in range(len(paths.signals)):
            for lane in range(paths.lanes):
                now = now_in(paths, lane)
                safe = time_to_limit(signal_in(paths, j, lane), 2.5)
                now.soonest, now.next_soonest = min(now.soonest, safe), min(now.next_soonest, max(now.soonest, safe))
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        wearing_for = now.time - now.phase_began
        longest = max(now.next_soonest, wearing_for / 16, 1e-9 * now.bridge_time)
        if paths.wanders or (paths.curved and (model.correlated or now.leaping)):
            longest = min(longest, max(now.wear_span / 6, wearing_for / 3))
        now.stop = min(
            now.time + longest, now.until, now.switch_at, now.bridge_time if now.time < now.bridge_time else math.inf
        )


@inline_kernel
def move(model: ModelArrays, paths: Paths) -> None:
    """Take each path to its stop, or to the first crossing before it, and note the signal that `crossed`."""
    for j in range(len(paths.signals)):
        for lane in range(paths.lanes):
            sampled = signal_in(paths, j, lane)
            sampled.deviate, sampled.bridge_end = _increment(
                now_in(paths, lane), in_lane(paths.stream, lane), sampled.bridge_end
            )
    _correlate_all(model, paths)
    for j in range(len(paths.signals)):
        _draw_targets(paths, j, model.signals[j].wander > 0.0)
    _settle_chances(model, paths)
    count = 0
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        paths.chosen[count] = lane
        count += (now.crossed != SURVIVED) & (now.index != IDLE)
    for k in range(count):
        _cross(path_in(paths, paths.chosen[k]))
    _arrive(paths)


@inline_kernel
def _increment(now: Record, stream: Stream, bridge_end: float) -> tuple[float, float]:
    """Draw a standardised increment of the Brownian bridge. Return it, and what is left to gain by the bridge time."""
    duration = now.stop - now.time
    root = math.sqrt(now.stop - now.time)
    pull = 1.0 / (now.bridge_time - now.time) if now.time < now.bridge_time else 0.0
    deviate = bridge_end * root * pull + math.sqrt(max(1.0 - duration * pull, 0.0)) * normal(stream)
    return deviate, bridge_end - root * deviate


@inline_kernel
def _correlate_all(model: ModelArrays, paths: Paths) -> None:
    """Give the signals' independent deviates the correlation of their diffusions."""
    for j in range(len(paths.signals) - 1 if model.correlated else 0, 0, -1):
        for i in range(j, -1, -1):
            weight = paths.mixing[j, i]
            for lane in range(paths.lanes):
                sampled = signal_in(paths, j, lane)
                sampled.deviate = weight * signal_in(paths, i, lane).deviate + (sampled.deviate if i < j else 0.0)


@inline_kernel
def _draw_targets(paths: Paths, j: int, wanders: bool) -> None:
    """Draw where signal j's move ends, and work out the chance that the signal crossed its limit on the way."""
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        sampled = signal_in(paths, j, lane)
        sampled.transformed = sampled.speed * (now.stop - now.time)
    if paths.curved:
        for lane in range(paths.lanes):
            sampled = signal_in(paths, j, lane)
            sampled.transformed = transformed_time_gained(sampled, sampled.clock, sampled.transformed)
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        sampled = signal_in(paths, j, lane)
        variance = sampled.diffusion**2 * sampled.transformed
        sampled.target = sampled.level + sampled.drift * sampled.transformed + math.sqrt(variance) * sampled.deviate
        sampled.variance = variance + sampled.switching_variance * sampled.transformed * (
            sampled.transformed / max(now.stop - now.time, 1e-300)
        )
    if wanders:
        for lane in range(paths.lanes):
            _wander(now_in(paths, lane), in_lane(paths.stream, lane), signal_in(paths, j, lane))
    for lane in range(paths.lanes):
        sampled = signal_in(paths, j, lane)
        sampled.chance = crossing_chance(
            sampled.limit - sampled.level, sampled.limit - sampled.target, sampled.variance
        )


@inline_kernel
def _wander(now: Record, stream: Stream, sampled: Record) -> None:
    """Add the rate's random walk to a move. The end point is exact, and the way there is treated as a bridge."""
    deviate, sampled.rate_bridge_end = _increment(now, stream, sampled.rate_bridge_end)
    size = sampled.wander * math.sqrt(sampled.transformed)
    reach = size * sampled.transformed * sampled.acceleration
    sampled.rate_change = size * deviate
    sampled.target += reach * (deviate / 2.0 + normal(stream) / math.sqrt(12.0))
    sampled.variance += reach * reach / 48.0


@inline_kernel
def _settle_chances(model: ModelArrays, paths: Paths) -> None:
    """Turn each chance of crossing into 0 or 1. Correlated signals share their luck, by a Gaussian copula."""
    for j in range(len(paths.signals)):
        for lane in range(paths.lanes):
            signal_in(paths, j, lane).deviate = uniform(in_lane(paths.stream, lane))
        if model.correlated:
            for lane in range(paths.lanes):
                sampled = signal_in(paths, j, lane)
                sampled.deviate = normal_quantile(sampled.deviate)
                sure = math.inf if sampled.chance >= 1.0 else -math.inf
                sampled.chance = normal_quantile(sampled.chance) if 0.0 < sampled.chance < 1.0 else sure
    _correlate_all(model, paths)
    for j in range(len(paths.signals)):
        for lane in range(paths.lanes):
            now = now_in(paths, lane)
            sampled = signal_in(paths, j, lane)
            sampled.chance = 1.0 if sampled.deviate < sampled.chance else 0.0
            now.crossed = j if sampled.chance else now.crossed if j else SURVIVED


@inline_kernel
def _cross(path: Paths) -> None:
    """Find which signal crossed first, and when. The move ends there, unless the path runs on past its limits."""
    now = path.now[0]
    for sampled in path.signals:
        sampled.deviate = normal(path.stream) if now.timed else sampled.timing
    now.timed = True
    soonest = math.inf
    passing = path.runs_on and not now.leaping
    for j in range(len(path.signals)):
        sampled = path.signals[j]
        deviate = 0.0
        if sampled.chance:
            for i in range(j + 1):
                deviate += path.mixing[j, i] * path.signals[i].deviate
            gap = max(sampled.limit - sampled.level, 1e-100)
            final_gap = sampled.limit - sampled.target
            fraction = crossing_fraction(gap, final_gap, sampled.variance, deviate, uniform(path.stream))
            time = min(now.time + time_for(sampled, fraction * sampled.transformed), now.stop)
            if passing:
                sampled.passed_at = time
            if time < soonest:
                now.crossed = j
                soonest = time
    if not passing:
        now.stop = soonest
    if now.leaping:
        _cut_short(path)


@inline_kernel
def _cut_short(path: Paths) -> None:
    """Put the targets where the signals stood at the crossing, for a path that goes on from a barrier."""
    now = path.now[0]
    for j in range(len(path.signals)):
        sampled = path.signals[j]
        gained = transformed_time_gained(sampled, sampled.clock, sampled.speed * (now.stop - now.time))
        share = min(gained / max(sampled.transformed, 1e-300), 1.0)
        sampled.rate_change *= share
        if j == now.crossed:
            sampled.target = sampled.limit
        else:
            scatter = math.sqrt(share * (1.0 - share) * sampled.variance) * normal(path.stream)
            level = sampled.level + share * (sampled.target - sampled.level) + scatter
            sampled.target = sampled.limit - abs(sampled.limit - level)


@inline_kernel
def _arrive(paths: Paths) -> None:
    """Finish the move, by taking each path's levels, rates and clocks to its stop."""
    for j in range(len(paths.signals)):
        for lane in range(paths.lanes):
            now = now_in(paths, lane)
            sampled = signal_in(paths, j, lane)
            sampled.level = sampled.target
            sampled.rate += sampled.rate_change
            sampled.drift += sampled.acceleration * sampled.rate_change
            sampled.clock += sampled.speed * (now.stop - now.time)
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        now.time = now.stop
