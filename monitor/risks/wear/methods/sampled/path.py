"""This module holds the working state of sampled paths, and works out what follows from where a path stands.

Falling signals are mirrored, so that here every level rises toward its limit.

A *path* is one sampled future of a unit, and a signal's *limit* is the level at which that path fails. A *lane* holds
one of the paths that are computed side by side, so that one instruction can work on several. A signal's *clock* is its
effective age.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from monitor.model.arrays import ModelArrays
from monitor.posterior.gaussian import cholesky
from monitor.posterior.time_scale import clock_at, is_linear, transformed_time
from monitor.risks.wear.draws import Stream
from monitor.risks.wear.future import Conditions
from monitor.risks.wear.lanes import LANES, in_lane, lane_record_type
from monitor.risks.wear.passage import transformed_time_to_close
from monitor.support.compiled import Floats, Integers, Record, Records, inline_kernel, kernel

SIGNAL_STATE = lane_record_type(
    floats="rate rate_per_severity jump diffusion wander power growth gain level limit clock passed_at"
    # A healthy path has no rate per severity, and keeps it here until wear begins.
    " worn_per_severity"
    # These hold under the present conditions. `drift` is per unit of transformed time.
    # `switching_variance` is the variance that averaged switching adds.
    " speed acceleration drift switching_variance"
    # These are drawn at the start: what the Brownian motions of the level and the rate gain by the bridge time,
    # and the deviate that times a crossing.
    " bridge_end rate_bridge_end timing"
    # These describe the move being made.
    " deviate transformed variance target rate_change chance"
)
PATH_STATE = lane_record_type(
    floats="time bridge_time offset until switch_at"
    # With onset, these are the age at time 0, the present phase, the speed of wear, and roughly how long wear takes.
    " start_age phase_began phase_ends log_speed wear_span"
    # This is the deviate of the first signal's rate of wear, for a path that is still healthy.
    " rate_deviate"
    # These are the end of the move being made, and the two least times in which a signal could reach its limit.
    " stop soonest next_soonest"
    # While a switch is planned, these are the shortest wait so far, and the Lomax law and draw of a rival transition.
    " wait rival_shape rival_exposure rival_draw",
    # `index` is the path's number, or IDLE. `reached` counts the times at which the path has reported.
    integers="index reached state next_row rival profile changes choices_used timed planned leaping crossed"
    " row is_healthy",
)
SURVIVED = IDLE = -1


class Paths(NamedTuple):
    """These are the paths in all the lanes or, as returned by `path_in`, the path in one lane."""

    now: Records
    """This array holds a single `PATH_STATE` record."""
    signals: Records
    """[signal] holds a `SIGNAL_STATE` record."""
    stream: Stream
    shape: Floats
    """[lane, left, entered] holds, with `exposure`, the transition rates' posterior given a path's own switches."""
    exposure: Floats
    lanes: int
    """This is the number of lanes. Given a constant, the compiler would unroll short loops, and not vectorise them."""
    chosen: Integers
    """This is working space for a list of lanes."""
    points: Floats
    """[column, path] holds the Sobol points."""
    mixing: Floats
    """This is the Cholesky factor of the mirrored signals' correlation."""
    curved: bool
    """This says whether any Λ(ω) may differ from ω."""
    wanders: bool
    runs_on: bool
    """This says whether a path goes on until every signal has passed its limit."""


@kernel
def new_paths(model: ModelArrays, states: int, points: Floats, runs_on: bool) -> Paths:
    """Allocate working space for the paths of one forecast."""
    count = len(model.signals)
    curved = model.time_scale_varies or len(model.onset) > 0
    wanders = False
    correlation = model.correlation.copy()
    mixing = np.zeros((count, count))
    for j in range(count):
        curved = curved or model.signals[j].power != 1.0 or model.signals[j].growth != 0.0
        wanders = wanders or model.signals[j].wander > 0.0
        for i in range(count):
            correlation[j, i] *= model.signals[j].direction * model.signals[i].direction
    cholesky(correlation, count, mixing)
    now = np.zeros(1, PATH_STATE)
    signals = np.zeros(count, SIGNAL_STATE)
    stream = np.zeros(LANES, np.uint64)
    shape = np.zeros((LANES, states, states))
    exposure = np.zeros((LANES, states, states))
    chosen = np.zeros(LANES, np.int64)
    return Paths(now, signals, stream, shape, exposure, LANES, chosen, points, mixing, curved, wanders, runs_on)


@inline_kernel
def path_in(paths: Paths, lane: int) -> Paths:
    """Return a view of the path in one lane."""
    now = in_lane(paths.now, lane)
    signals = in_lane(paths.signals, lane)
    stream = in_lane(paths.stream, lane)
    return Paths(
        now, signals, stream, paths.shape[lane], paths.exposure[lane], paths.lanes, paths.chosen,
        paths.points, paths.mixing, paths.curved, paths.wanders, paths.runs_on,
    )  # fmt: skip


@inline_kernel
def now_in(paths: Paths, lane: int) -> Record:
    """Return the record of where the path in one lane stands."""
    return in_lane(paths.now, lane)[0]


@inline_kernel
def signal_in(paths: Paths, j: int, lane: int) -> Record:
    """Return the record of signal j for the path in one lane."""
    return in_lane(paths.signals, lane)[j]


@inline_kernel
def enter(conditions: Conditions, path: Paths, row: int) -> int:
    """Put a path under a row's conditions. Return the signal that jumps furthest past its limit, or SURVIVED."""
    now = path.now[0]
    failed = SURVIVED
    least_gap = 0.0
    for j in range(len(path.signals)):
        sampled = path.signals[j]
        sampled.level += sampled.jump * (conditions.offsets[row] - now.offset)
        sampled.speed = conditions.speeds[row, j]
        sampled.drift = drift_in(conditions, row, sampled, j)
        sampled.switching_variance = 0.0
        sampled.acceleration = conditions.accelerations[row, j]
        if sampled.limit - sampled.level <= least_gap:
            failed = j
            least_gap = sampled.limit - sampled.level
    now.offset = conditions.offsets[row]
    now.row = row
    return failed


@inline_kernel
def drift_in(conditions: Conditions, row: int, sampled: Record, j: int) -> float:
    """Return signal j's drift per unit of transformed time, under a row's conditions."""
    return (sampled.rate + sampled.rate_per_severity * conditions.severities[row]) * conditions.accelerations[row, j]


@inline_kernel
def time_to_limit(sampled: Record, deviations: float) -> float:
    """Return how long the drift plus this many sds would take to reach the limit, if conditions held."""
    return time_for(
        sampled, transformed_time_to_close(sampled.limit - sampled.level, sampled.drift, deviations * sampled.diffusion)
    )


@inline_kernel
def time_for(sampled: Record, gain: float) -> float:
    """Return how long a signal takes to gain this much transformed time, if conditions hold."""
    if is_linear(sampled):
        return gain / sampled.speed
    return max(clock_at(sampled, transformed_time(sampled, sampled.clock) + gain) - sampled.clock, 0.0) / sampled.speed
