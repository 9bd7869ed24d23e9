"""The working state of sampled futures, and what can be told of one from where it stands.

Falling signals are mirrored, so that here every level rises toward its limit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from monitor.forecast.draws import Stream
from monitor.forecast.future import Conditions
from monitor.forecast.lanes import LANES, in_lane, lane_record_type
from monitor.forecast.passage import transformed_time_to_close
from monitor.model.arrays import ModelArrays
from monitor.posterior.gaussian import cholesky
from monitor.posterior.time_scale import clock_at, is_linear, transformed_time
from monitor.support.compiled import Floats, Integers, Record, Records, inline_kernel, kernel

SIGNAL_STATE = lane_record_type(
    floats="rate rate_per_severity jump diffusion wander power growth gain level limit clock passed_at"
    # The rate per severity of a healthy path, which has none until its wear begins.
    " worn_per_severity"
    # Under the present conditions. `drift` is per unit of transformed time, and the variance is of averaged switching.
    " speed acceleration drift switching_variance"
    # Drawn at the start: what the level's and the rate's Brownian motions gain by the bridge time; a crossing's deviate
    " bridge_end rate_bridge_end timing"
    # Of the move being made.
    " deviate transformed variance target rate_change chance"
)
PATH_STATE = lane_record_type(
    floats="time bridge_time offset until switch_at"
    # With onset: the age at time 0, the present phase, the speed of wear, and roughly how long that wear takes.
    " start_age phase_began phase_ends log_speed wear_span"
    # The deviate of the first signal's rate of wear, for a path that is still healthy.
    " rate_deviate"
    # Of the move being made: where it ends, and the two least times in which a signal could reach its limit.
    " stop soonest next_soonest"
    # Of the switch being planned: the wait so far, and the Lomax law and draw of the transition that may beat it.
    " wait rival_shape rival_exposure rival_draw",
    # `index` is the path's number, or IDLE. `reached` counts the times at which it has reported.
    integers="index reached state next_row rival profile changes choices_used timed planned leaping crossed"
    " row is_healthy",
)
SURVIVED = IDLE = -1


class Paths(NamedTuple):
    """The paths in all the lanes, or, from `path_in`, one of them."""

    now: Records
    """A single record."""
    signals: Records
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
def new_paths(model: ModelArrays, states: int, points: Floats, runs_on: bool) -> Paths:
    """Working space for the paths of one forecast."""
    count, curved, wanders = len(model.signals), model.time_scale_varies or len(model.onset) > 0, False
    correlation, mixing = model.correlation.copy(), np.zeros((count, count))
    for j in range(count):
        curved = curved or model.signals[j].power != 1.0 or model.signals[j].growth != 0.0
        wanders = wanders or model.signals[j].wander > 0.0
        for i in range(count):
            correlation[j, i] *= model.signals[j].direction * model.signals[i].direction
    cholesky(correlation, count, mixing)
    now, signals, stream = np.zeros(1, PATH_STATE), np.zeros(count, SIGNAL_STATE), np.zeros(LANES, np.uint64)
    shape, exposure = np.zeros((LANES, states, states)), np.zeros((LANES, states, states))
    chosen = np.zeros(LANES, np.int64)
    return Paths(now, signals, stream, shape, exposure, LANES, chosen, points, mixing, curved, wanders, runs_on)


@inline_kernel
def path_in(paths: Paths, lane: int) -> Paths:
    """The path in one lane."""
    now, signals, stream = in_lane(paths.now, lane), in_lane(paths.signals, lane), in_lane(paths.stream, lane)
    return Paths(
        now, signals, stream, paths.shape[lane], paths.exposure[lane], paths.lanes, paths.chosen,
        paths.points, paths.mixing, paths.curved, paths.wanders, paths.runs_on,
    )  # fmt: skip


@inline_kernel
def now_in(paths: Paths, lane: int) -> Record:
    """Where the path in one lane stands."""
    return in_lane(paths.now, lane)[0]


@inline_kernel
def signal_in(paths: Paths, j: int, lane: int) -> Record:
    """Signal j of the path in one lane."""
    return in_lane(paths.signals, lane)[j]


@inline_kernel
def enter(conditions: Conditions, path: Paths, row: int) -> int:
    """Take on a row's conditions. Returns the signal that the jump takes furthest past its limit, if any."""
    now, failed, least_gap = path.now[0], SURVIVED, 0.0
    for j in range(len(path.signals)):
        sampled = path.signals[j]
        sampled.level += sampled.jump * (conditions.offsets[row] - now.offset)
        sampled.speed, sampled.drift, sampled.switching_variance = (
            conditions.speeds[row, j],
            drift_in(conditions, row, sampled, j),
            0.0,
        )
        sampled.acceleration = conditions.accelerations[row, j]
        if sampled.limit - sampled.level <= least_gap:
            failed, least_gap = j, sampled.limit - sampled.level
    now.offset, now.row = conditions.offsets[row], row
    return failed


@inline_kernel
def drift_in(conditions: Conditions, row: int, sampled: Record, j: int) -> float:
    """Signal j's drift per unit of transformed time, under a row's conditions."""
    return (sampled.rate + sampled.rate_per_severity * conditions.severities[row]) * conditions.accelerations[row, j]


@inline_kernel
def time_to_limit(sampled: Record, deviations: float) -> float:
    """When the drift plus this many standard deviations would reach the limit, if conditions held."""
    return time_for(
        sampled, transformed_time_to_close(sampled.limit - sampled.level, sampled.drift, deviations * sampled.diffusion)
    )


@inline_kernel
def time_for(sampled: Record, gain: float) -> float:
    """How long a signal takes to gain so much transformed time, if conditions hold."""
    if is_linear(sampled):
        return gain / sampled.speed
    return max(clock_at(sampled, transformed_time(sampled, sampled.clock) + gain) - sampled.clock, 0.0) / sampled.speed
