"""The working state of sampled futures, and what can be told of one from where it stands.

Falling signals are mirrored, so that here every level rises toward its limit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats, Integers, Record, Records, kernel, step
from monitor.forecast.draws import Stream
from monitor.forecast.future import Conditions
from monitor.forecast.lanes import LANES, in_lane, lane_record_type
from monitor.forecast.passage import wear_to_close
from monitor.model.arrays import ModelArrays
from monitor.posterior.clock import clock_at, is_linear, wear_at
from monitor.posterior.gaussian import cholesky

TRACK = lane_record_type(
    floats="rate rate_per_severity jump diffusion wander power growth gain level limit clock passed_at"
    # The rate per severity of a healthy path, which has none until its wear begins.
    " worn_per_severity"
    # Under the present conditions. `drift` is per unit of wear; `unrest` is the variance of averaged switching.
    " speed acceleration drift unrest"
    # Drawn at the start: what the level's and the rate's Brownian motions gain by the pin, and a crossing's deviate.
    " pinned rate_pinned timing"
    # Of the move being made.
    " deviate wear variance target rate_change chance"
)
NOW = lane_record_type(
    floats="time pin offset until switch_at"
    # With onset: the age at time 0, the present phase, the speed of wear, and roughly how long that wear takes.
    " start_age phase_began phase_ends log_speed wear_span"
    # Of the move being made: where it ends, and the two least times in which a signal could reach its limit.
    " stop soonest next_soonest"
    # Of the switch being planned: the wait so far, and the Lomax law and draw of the transition that may beat it.
    " wait rival_shape rival_exposure rival_draw",
    # `index` is the path's number, or IDLE. `reached` counts the times at which it has reported.
    integers="index reached state next_row rival profile changes choices_used timed planned leaping crossed"
    " row is_healthy",
)
SURVIVED = IDLE = -1


class Path(NamedTuple):
    """The paths in all the lanes, or, from `path_in`, one of them."""

    now: Records
    """A single record."""
    tracks: Records
    """[signal]"""
    stream: Stream
    shape: Floats
    """With `exposure`, the transition rates' posterior given a path's own switches: [lane, left, entered]."""
    exposure: Floats
    lanes: int
    """Their number. Given a constant, the compiler would unroll short loops instead of vectorising them."""
    chosen: Integers
    """Working space for a list of lanes."""
    points: Floats
    """[column, path]: the Sobol points."""
    mixing: Floats
    """The Cholesky factor of the mirrored signals' correlation."""
    curved: bool
    """Whether any Λ(ω) may differ from ω."""
    wanders: bool
    runs_on: bool
    """Whether a path goes on until every signal has passed its limit."""


@kernel
def new_paths(model: ModelArrays, states: int, points: Floats, runs_on: bool) -> Path:
    """Working space for the paths of one forecast."""
    count, curved, wanders = len(model.signals), model.time_scale_varies or len(model.onset) > 0, False
    correlation, mixing = model.correlation.copy(), np.zeros((count, count))
    for j in range(count):
        curved = curved or model.signals[j].power != 1.0 or model.signals[j].growth != 0.0
        wanders = wanders or model.signals[j].wander > 0.0
        for i in range(count):
            correlation[j, i] *= model.signals[j].direction * model.signals[i].direction
    cholesky(correlation, count, mixing)
    now, tracks, stream = np.zeros(1, NOW), np.zeros(count, TRACK), np.zeros(LANES, np.uint64)
    shape, exposure = np.zeros((LANES, states, states)), np.zeros((LANES, states, states))
    chosen = np.zeros(LANES, np.int64)
    return Path(now, tracks, stream, shape, exposure, LANES, chosen, points, mixing, curved, wanders, runs_on)


@step
def path_in(paths: Path, lane: int) -> Path:
    """The path in one lane."""
    now, tracks, stream = in_lane(paths.now, lane), in_lane(paths.tracks, lane), in_lane(paths.stream, lane)
    return Path(
        now, tracks, stream, paths.shape[lane], paths.exposure[lane], paths.lanes, paths.chosen,
        paths.points, paths.mixing, paths.curved, paths.wanders, paths.runs_on,
    )  # fmt: skip


@step
def now_in(paths: Path, lane: int) -> Record:
    """Where the path in one lane stands."""
    return in_lane(paths.now, lane)[0]


@step
def track_in(paths: Path, j: int, lane: int) -> Record:
    """Signal j of the path in one lane."""
    return in_lane(paths.tracks, lane)[j]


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
    now.offset, now.row = conditions.offsets[row], row
    return failed


@step
def drift_in(conditions: Conditions, row: int, track: Record, j: int) -> float:
    """Signal j's drift per unit of wear, under a row's conditions."""
    return (track.rate + track.rate_per_severity * conditions.severities[row]) * conditions.accelerations[row, j]


@step
def time_to_limit(track: Record, deviations: float) -> float:
    """When the drift plus this many standard deviations would reach the limit, if conditions held."""
    return time_for(track, wear_to_close(track.limit - track.level, track.drift, deviations * track.diffusion))


@step
def time_for(track: Record, wear: float) -> float:
    """How long a signal takes to gain so much wear, if conditions hold."""
    if is_linear(track):
        return wear / track.speed
    return max(clock_at(track, wear_at(track, track.clock) + wear) - track.clock, 0.0) / track.speed
