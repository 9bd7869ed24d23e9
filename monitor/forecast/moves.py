"""Taking the paths of all the lanes forward under steady conditions.

In terms of its wear each signal is Brownian with a steady drift, so its end point, whether it crossed its
limit on the way and when are all drawn exactly, however long the move. An idle lane goes through the motions.
"""

from __future__ import annotations

import math

from monitor.compiled import Record, step
from monitor.forecast.draws import Stream, normal, normal_quantile, uniform
from monitor.forecast.lanes import in_lane
from monitor.forecast.passage import crossing_chance, crossing_fraction
from monitor.forecast.path import IDLE, SURVIVED, Path, now_in, path_in, time_for, time_to_limit, track_in
from monitor.model.arrays import ModelArrays
from monitor.posterior.clock import wear_gained


@step
def choose_stops(model: ModelArrays, paths: Path) -> None:
    """Set the time to which each path moves next.

    Independent signals need no steps. Correlated ones are exact while at most one is near its limit, and
    take short steps when two are. Curved time scales bend the correlation and the averages, and a
    wandering rate bends the path, but slowly.
    """
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        now.soonest = now.next_soonest = math.inf
    for j in range(len(paths.tracks) if model.correlated else 0):
        for lane in range(paths.lanes):
            now, safe = now_in(paths, lane), time_to_limit(track_in(paths, j, lane), 2.5)
            now.soonest, now.next_soonest = min(now.soonest, safe), min(now.next_soonest, max(now.soonest, safe))
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        wearing_for = now.time - now.phase_began
        longest = max(now.next_soonest, wearing_for / 16, 1e-9 * now.pin)
        if paths.wanders or (paths.curved and (model.correlated or now.leaping)):
            longest = min(longest, max(now.wear_span / 6, wearing_for / 3))
        now.stop = min(now.time + longest, now.until, now.switch_at, now.pin if now.time < now.pin else math.inf)


@step
def move(model: ModelArrays, paths: Path) -> None:
    """Take each path to its stop, or to the first crossing before it, and note the signal that `crossed`."""
    for j in range(len(paths.tracks)):
        for lane in range(paths.lanes):
            track = track_in(paths, j, lane)
            track.deviate, track.pinned = _increment(now_in(paths, lane), in_lane(paths.stream, lane), track.pinned)
    _correlate_all(model, paths)
    for j in range(len(paths.tracks)):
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


@step
def _increment(now: Record, stream: Stream, pinned: float) -> tuple[float, float]:
    """A standardised Brownian increment, bridged toward the pin, and what is then left to gain by the pin."""
    duration, root = now.stop - now.time, math.sqrt(now.stop - now.time)
    pull = 1.0 / (now.pin - now.time) if now.time < now.pin else 0.0
    deviate = pinned * root * pull + math.sqrt(max(1.0 - duration * pull, 0.0)) * normal(stream)
    return deviate, pinned - root * deviate


@step
def _correlate_all(model: ModelArrays, paths: Path) -> None:
    for j in range(len(paths.tracks) - 1 if model.correlated else 0, 0, -1):
        for i in range(j, -1, -1):
            weight = paths.mixing[j, i]
            for lane in range(paths.lanes):
                track = track_in(paths, j, lane)
                track.deviate = weight * track_in(paths, i, lane).deviate + (track.deviate if i < j else 0.0)


@step
def _draw_targets(paths: Path, j: int, wanders: bool) -> None:
    """Where signal j's move ends, and the chance that it crossed on the way."""
    for lane in range(paths.lanes):
        now, track = now_in(paths, lane), track_in(paths, j, lane)
        track.wear = track.speed * (now.stop - now.time)
    for lane in range(paths.lanes if paths.curved else 0):
        track = track_in(paths, j, lane)
        track.wear = wear_gained(track, track.clock, track.wear)
    for lane in range(paths.lanes):
        now, track = now_in(paths, lane), track_in(paths, j, lane)
        variance = track.diffusion**2 * track.wear
        track.target = track.level + track.drift * track.wear + math.sqrt(variance) * track.deviate
        track.variance = variance + track.unrest * track.wear * (track.wear / max(now.stop - now.time, 1e-300))
    for lane in range(paths.lanes if wanders else 0):
        _wander(now_in(paths, lane), in_lane(paths.stream, lane), track_in(paths, j, lane))
    for lane in range(paths.lanes):
        track = track_in(paths, j, lane)
        track.chance = crossing_chance(track.limit - track.level, track.limit - track.target, track.variance)


@step
def _wander(now: Record, stream: Stream, track: Record) -> None:
    """Add the rate's random walk to a move. The end is exact; on the way it scatters like a bridge."""
    deviate, track.rate_pinned = _increment(now, stream, track.rate_pinned)
    size = track.wander * math.sqrt(track.wear)
    reach = size * track.wear * track.acceleration
    track.rate_change = size * deviate
    track.target += reach * (deviate / 2.0 + normal(stream) / math.sqrt(12.0))
    track.variance += reach * reach / 48.0


@step
def _settle_chances(model: ModelArrays, paths: Path) -> None:
    """Turn each chance of crossing into 0 or 1. Correlated signals share their luck, by a Gaussian copula."""
    for j in range(len(paths.tracks)):
        for lane in range(paths.lanes):
            track_in(paths, j, lane).deviate = uniform(in_lane(paths.stream, lane))
        for lane in range(paths.lanes if model.correlated else 0):
            track = track_in(paths, j, lane)
            track.deviate = normal_quantile(track.deviate)
            sure = math.inf if track.chance >= 1.0 else -math.inf
            track.chance = normal_quantile(track.chance) if 0.0 < track.chance < 1.0 else sure
    _correlate_all(model, paths)
    for j in range(len(paths.tracks)):
        for lane in range(paths.lanes):
            now, track = now_in(paths, lane), track_in(paths, j, lane)
            track.chance = 1.0 if track.deviate < track.chance else 0.0
            now.crossed = j if track.chance else now.crossed if j else SURVIVED


@step
def _cross(path: Path) -> None:
    """Find which signal crossed first, and when. The move ends there, unless the path runs on past its limits."""
    now = path.now[0]
    for track in path.tracks:
        track.deviate = normal(path.stream) if now.timed else track.timing
    now.timed, soonest, passing = True, math.inf, path.runs_on and not now.leaping
    for j in range(len(path.tracks)):
        track, deviate = path.tracks[j], 0.0
        if track.chance:
            for i in range(j + 1):
                deviate += path.mixing[j, i] * path.tracks[i].deviate
            gap, final_gap = max(track.limit - track.level, 1e-100), track.limit - track.target
            fraction = crossing_fraction(gap, final_gap, track.variance, deviate, uniform(path.stream))
            time = min(now.time + time_for(track, fraction * track.wear), now.stop)
            if passing:
                track.passed_at = time
            if time < soonest:
                now.crossed, soonest = j, time
    if not passing:
        now.stop = soonest
    if now.leaping:
        _cut_short(path)


@step
def _cut_short(path: Path) -> None:
    """Put the targets where the signals stood at the crossing, for a path that goes on from a barrier."""
    now = path.now[0]
    for j in range(len(path.tracks)):
        track = path.tracks[j]
        gained = wear_gained(track, track.clock, track.speed * (now.stop - now.time))
        share = min(gained / max(track.wear, 1e-300), 1.0)
        track.rate_change *= share
        if j == now.crossed:
            track.target = track.limit
        else:
            scatter = math.sqrt(share * (1.0 - share) * track.variance) * normal(path.stream)
            level = track.level + share * (track.target - track.level) + scatter
            track.target = track.limit - abs(track.limit - level)


@step
def _arrive(paths: Path) -> None:
    for j in range(len(paths.tracks)):
        for lane in range(paths.lanes):
            now, track = now_in(paths, lane), track_in(paths, j, lane)
            track.level = track.target
            track.rate += track.rate_change
            track.drift += track.acceleration * track.rate_change
            track.clock += track.speed * (now.stop - now.time)
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        now.time = now.stop
