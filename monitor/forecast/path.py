"""One sampled future of a unit, and the moves that take it forward under steady conditions.

Falling signals are mirrored, so that here every level rises toward its limit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats, Record, Records, kernel, record_type, step
from monitor.forecast.draws import Stream, normal, normal_cdf, uniform
from monitor.forecast.future import Conditions
from monitor.forecast.passage import crossing_chance, crossing_fraction, wear_to_close
from monitor.model.arrays import ModelArrays
from monitor.posterior.clock import clock_at, is_linear, wear_at, wear_gained
from monitor.posterior.gaussian import cholesky

TRACK = record_type(
    floats="rate rate_per_severity jump diffusion wander power growth gain level limit clock passed_at"
    # Under the present conditions. `drift` is per unit of wear; `unrest` is the variance of averaged switching.
    " speed acceleration drift unrest"
    # Drawn at the start: what the level's and the rate's Brownian motions gain by the pin, and a crossing's deviate.
    " pinned rate_pinned timing"
    # Of the move being made.
    " wear variance target rate_change chance"
)
NOW = record_type(
    floats="time pin offset switch_at weight",
    integers="state next_row profile changes choices_used timed steps runs_on",
)
SURVIVED = -1


class Path(NamedTuple):
    """The working state of a path. One is reused for all the paths of a forecast."""

    now: Records
    """A single record."""
    tracks: Records
    """[signal]"""
    deviates: Floats
    """[signal]"""
    mixing: Floats
    """The Cholesky factor of the mirrored signals' correlation."""
    choices: Floats
    """Sobol points for the environment's first choices."""
    stream: Stream
    shape: Floats
    """With `exposure`, the transition rates' posterior given this path's own switches."""
    exposure: Floats
    curved: bool
    wanders: bool


@kernel
def new_path(model: ModelArrays, states: int, choices: int) -> Path:
    """Working space for the paths of one forecast."""
    count, curved, wanders = len(model.signals), model.time_scale_varies, False
    correlation, mixing = model.correlation.copy(), np.zeros((count, count))
    for j in range(count):
        curved = curved or model.signals[j].power != 1.0 or model.signals[j].growth != 0.0
        wanders = wanders or model.signals[j].wander > 0.0
        for i in range(count):
            correlation[j, i] *= model.signals[j].direction * model.signals[i].direction
    cholesky(correlation, count, mixing)
    now, tracks, stream = np.zeros(1, NOW), np.zeros(count, TRACK), np.zeros(1, np.uint64)
    shape, exposure = np.zeros((states, states)), np.zeros((states, states))
    return Path(now, tracks, np.zeros(count), mixing, np.zeros(choices), stream, shape, exposure, curved, wanders)


@step
def enter(conditions: Conditions, path: Path, row: int) -> int:
    """Take on a row's conditions. Returns the signal that the jump takes furthest past its limit, if any."""
    now, failed, least_gap = path.now[0], SURVIVED, 0.0
    for j in range(len(path.tracks)):
        track = path.tracks[j]
        track.level += track.jump * (conditions.offsets[row] - now.offset)
        track.speed, track.drift, track.unrest = conditions.speeds[row, j], drift_in(conditions, row, track, j), 0.0
        track.acceleration = conditions.accelerations[row, j]
        if track.limit - track.level <= least_gap:
            failed, least_gap = j, track.limit - track.level
    now.offset = conditions.offsets[row]
    return failed


@step
def drift_in(conditions: Conditions, row: int, track: Record, j: int) -> float:
    """Signal j's drift per unit of wear, under a row's conditions."""
    return (track.rate + track.rate_per_severity * conditions.severities[row]) * conditions.accelerations[row, j]


@step
def move(model: ModelArrays, path: Path, stop: float, go_on: bool) -> int:
    """Go on to `stop`, or to the first crossing before it. Returns the signal that crossed, if any.

    In terms of its wear each signal is Brownian with a steady drift, so its end point, whether it crossed
    on the way and when are all drawn exactly, however long the move. Only a path that
    will `go_on` from the crossing has its signals put where they then stood.
    """
    now = path.now[0]
    duration, at_risk = stop - now.time, False
    _draw_increments(path, duration)
    for j in range(len(path.tracks)):
        track = path.tracks[j]
        track.wear = wear_gained(track, track.clock, track.speed * duration)
        track.variance = track.diffusion**2 * track.wear
        track.target = track.level + track.drift * track.wear + math.sqrt(track.variance) * path.deviates[j]
        track.variance += track.unrest * track.wear * (track.wear / duration)
        if track.wander > 0.0:
            _wander(path, track, duration)
        track.chance = crossing_chance(track.limit - track.level, track.limit - track.target, track.variance)
        at_risk = at_risk or track.chance > 0.0
    crossed = SURVIVED
    if at_risk and _settle_chances(model, path):
        first, after = _first_crossing(path, duration, now.runs_on and not go_on)
        if go_on:
            crossed, duration = first, after
            _cut_short(path, duration, crossed)
        elif not now.runs_on:
            now.time += after
            return first
    for track in path.tracks:
        track.level = track.target
        track.rate += track.rate_change
        track.drift += track.acceleration * track.rate_change
        track.clock += track.speed * duration
    now.time = stop if crossed == SURVIVED else now.time + duration
    return crossed


@step
def next_stop(model: ModelArrays, path: Path, averaged: bool) -> float:
    """The latest time to which one move may go.

    Independent signals need no steps. Correlated ones are exact while at most one is near its limit, and
    take short steps when two are. Curved time scales bend the correlation and the averages, and a
    wandering rate bends the path, but slowly.
    """
    now, longest = path.now[0], math.inf
    if model.correlated:
        soonest = math.inf
        for j in range(len(path.tracks)):
            safe = time_to_limit(path.tracks[j], 2.5)
            soonest, longest = min(soonest, safe), min(longest, max(soonest, safe))
        longest = max(longest, now.time / 16, 1e-9 * now.pin)
    if path.wanders or (path.curved and (model.correlated or averaged)):
        longest = min(longest, max(now.pin / 6, now.time / 3))
    return min(now.time + longest, now.pin if now.time < now.pin else math.inf)


@step
def time_to_limit(track: Record, deviations: float) -> float:
    """When the drift plus this many standard deviations would reach the limit, if conditions held."""
    return _time_for(track, wear_to_close(track.limit - track.level, track.drift, deviations * track.diffusion))


@step
def _time_for(track: Record, wear: float) -> float:
    if is_linear(track):
        return wear / track.speed
    return max(clock_at(track, wear_at(track, track.clock) + wear) - track.clock, 0.0) / track.speed


@step
def _draw_increments(path: Path, duration: float) -> None:
    for j in range(len(path.tracks)):
        path.deviates[j], path.tracks[j].pinned = _increment(path, path.tracks[j].pinned, duration)
    _correlate(path)


@step
def _increment(path: Path, pinned: float, duration: float) -> tuple[float, float]:
    """A standardised Brownian increment, bridged toward the pin, and what is then left to gain by the pin."""
    left, deviate = path.now[0].pin - path.now[0].time, normal(path.stream)
    if left <= 0.0:
        return deviate, 0.0
    root = math.sqrt(duration)
    deviate = pinned * root / left + math.sqrt(max(1.0 - duration / left, 0.0)) * deviate
    return deviate, pinned - root * deviate


@step
def _wander(path: Path, track: Record, duration: float) -> None:
    """Add the rate's random walk to a move. The end is exact; on the way it scatters like a bridge."""
    deviate, track.rate_pinned = _increment(path, track.rate_pinned, duration)
    size = track.wander * math.sqrt(track.wear)
    reach = size * track.wear * track.acceleration
    track.rate_change = size * deviate
    track.target += reach * (deviate / 2.0 + normal(path.stream) / math.sqrt(12.0))
    track.variance += reach * reach / 48.0


@step
def _correlate(path: Path) -> None:
    for j in range(len(path.deviates) - 1, 0, -1):
        total = 0.0
        for i in range(j + 1):
            total += path.mixing[j, i] * path.deviates[i]
        path.deviates[j] = total


@step
def _settle_chances(model: ModelArrays, path: Path) -> bool:
    """Turn each chance of crossing into 0 or 1. Correlated signals share their luck, by a Gaussian copula."""
    if model.correlated:
        for j in range(len(path.tracks)):
            path.deviates[j] = normal(path.stream)
        _correlate(path)
    crossed = False
    for j in range(len(path.tracks)):
        track = path.tracks[j]
        if 0.0 < track.chance < 1.0:
            luck = normal_cdf(path.deviates[j]) if model.correlated else uniform(path.stream)
            track.chance = 1.0 if luck < track.chance else 0.0
        crossed = crossed or track.chance == 1.0
    return crossed


@step
def _first_crossing(path: Path, duration: float, noted: bool) -> tuple[int, float]:
    for j in range(len(path.tracks)):
        path.deviates[j] = normal(path.stream) if path.now[0].timed else path.tracks[j].timing
    path.now[0].timed = True
    _correlate(path)
    first, soonest = SURVIVED, math.inf
    for j in range(len(path.tracks)):
        track = path.tracks[j]
        if track.chance == 1.0:
            gap, final_gap = max(track.limit - track.level, 1e-100), track.limit - track.target
            fraction = crossing_fraction(gap, final_gap, track.variance, path.deviates[j], uniform(path.stream))
            after = min(_time_for(track, fraction * track.wear), duration)
            if noted:
                track.passed_at = path.now[0].time + after
            if after < soonest:
                first, soonest = j, after
    return first, soonest


@step
def _cut_short(path: Path, duration: float, crossed: int) -> None:
    """Put the targets where the signals stood at the crossing, for a path that goes on from a barrier."""
    for j in range(len(path.tracks)):
        track = path.tracks[j]
        share = min(wear_gained(track, track.clock, track.speed * duration) / max(track.wear, 1e-300), 1.0)
        track.rate_change *= share
        if j == crossed:
            track.target = track.limit
        else:
            scatter = math.sqrt(share * (1.0 - share) * track.variance) * normal(path.stream)
            level = track.level + share * (track.target - track.level) + scatter
            track.target = track.limit - abs(track.limit - level)
