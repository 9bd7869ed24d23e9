"""This module holds the loop that takes the paths of all the lanes to their ends.

A *path* is one sampled future of a unit. A *lane* holds one of the paths that are computed side by side, so that one
instruction can work on several. A *switch* is a change of operating state. A *leap* replaces a long run of switches by
one move under averaged conditions.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.model.arrays import ModelArrays
from monitor.posterior.mixture import Mixture
from monitor.risks.wear.future import Future
from monitor.risks.wear.methods.sampled.averaging import end_leap, note_switch, start_rounds, steer_leaps
from monitor.risks.wear.methods.sampled.cluster import Cluster, cluster_in, new_clusters
from monitor.risks.wear.methods.sampled.moves import choose_stops, move
from monitor.risks.wear.methods.sampled.path import IDLE, SURVIVED, Paths, new_paths, now_in, path_in
from monitor.risks.wear.methods.sampled.phases import change_phase
from monitor.risks.wear.methods.sampled.start import Start, begin, choose_sobol_direction, draw_all, new_start
from monitor.risks.wear.methods.sampled.switching import can_pool, plan_switches, switch
from monitor.support.compiled import Floats, Records, inline_kernel, long_kernel, record_type

MOST_STEPS = 10_000
"""A forecast's paths may make this many moves each, on average."""
EXHAUSTED = -2
LIVES, LEVELS, PASSAGES = range(3)
ENDING = record_type(floats="time weight worn_for", integers="cause")
"""`worn_for` is the time since the path's wear began, or NaN if the path ended healthy."""


class Results(NamedTuple):
    """This holds the kind of result that is wanted of the paths, and the arrays that receive it."""

    wanted: int
    times: Floats
    output: Floats
    endings: Records


@long_kernel
def sample_paths(
    model: ModelArrays,
    posterior: Mixture,
    future: Future,
    points: Floats,
    times: Floats,
    wanted: int,
    output: Floats,
) -> Records:
    """Follow one path for each Sobol point, up to the last of `times`.

    Return each path's time of failure, weight, and the signal that failed. The time is infinite for a survivor,
    and NaN for a draw that starts past a threshold. The last path's cause is EXHAUSTED if the steps ran out.
    `output`, as [path, time, signal], receives the LEVELS of paths that nothing stops, or the times of each
    signal's PASSAGES.
    """
    start = new_start(model, posterior, points.shape[1])
    paths = new_paths(model, len(future.shape), points, wanted == PASSAGES)
    clusters = new_clusters(len(future.shape), len(model.signals), future.stages)
    results = Results(wanted, times, output, np.zeros(points.shape[1], ENDING))
    _follow_all(model, future, start, paths, clusters, results)
    return results.endings


@inline_kernel
def _follow_all(
    model: ModelArrays, future: Future, start: Start, paths: Paths, clusters: Cluster, results: Results
) -> None:
    """Follow all the paths, in rounds of one move for every lane. A lane whose path has ended takes the next path."""
    choose_sobol_direction(model, future, start, path_in(paths, 0), results.times[-1], results.wanted != LEVELS)
    draw_all(start, paths.points)
    total = len(results.endings)
    pooled = can_pool(future)
    bridge_time = paths.now[0].bridge_time
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        now.bridge_time = bridge_time
        now.index = IDLE
        now.planned = True
    begun = ended = 0
    for _ in range(MOST_STEPS * (total // paths.lanes + 1)):
        for k in range(_list_idle(paths)):
            lane = paths.chosen[k]
            while begun < total and now_in(paths, lane).index == IDLE:
                ended += _begin(model, future, start, path_in(paths, lane), results, begun)
                begun += 1
            if future.averaging:
                start_rounds(cluster_in(clusters, lane), path_in(paths, lane))
        if ended == total:
            return
        plan_switches(future, paths, pooled)
        choose_stops(model, paths)
        steer_leaps(future.conditions, paths, clusters)
        move(model, paths)
        for k in range(_list_switching(paths)):
            lane = paths.chosen[k]
            now = now_in(paths, lane)
            now.crossed = switch(future, path_in(paths, lane))
            if future.averaging and now.crossed == SURVIVED:
                now.crossed = note_switch(future.conditions, path_in(paths, lane), cluster_in(clusters, lane))
        for k in range(_list_stopped(paths)):
            lane = paths.chosen[k]
            ended += _handle_stopped_path(model, future, path_in(paths, lane), cluster_in(clusters, lane), results)
    results.endings[-1].cause = EXHAUSTED


@inline_kernel
def _list_idle(paths: Paths) -> int:
    """Fill `paths.chosen` with the lanes that have no path, and return their number.

    Every lane is written to the list, but the count moves on only for a lane that belongs there, which avoids a branch.
    """
    count = 0
    for lane in range(paths.lanes):
        paths.chosen[count] = lane
        count += now_in(paths, lane).index == IDLE
    return count


@inline_kernel
def _list_switching(paths: Paths) -> int:
    """Fill `paths.chosen` with the lanes whose paths are due to switch, and return their number."""
    count = 0
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        paths.chosen[count] = lane
        count += (now.index != IDLE) & (now.crossed == SURVIVED) & (now.time >= now.switch_at) & (now.leaping == 0)
    return count


@inline_kernel
def _list_stopped(paths: Paths) -> int:
    """Fill `paths.chosen` with the lanes whose paths have stopped, and return their number.

    A path stops at a limit, at a time to report, at an onset or a pause, and at the end of a leap.
    """
    count = 0
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        paths.chosen[count] = lane
        due = (now.planned != 0) & (now.time >= min(now.switch_at, now.until))
        count += (now.index != IDLE) & ((now.crossed != SURVIVED) | due)
    return count


@inline_kernel
def _begin(model: ModelArrays, future: Future, start: Start, path: Paths, results: Results, index: int) -> bool:
    """Start a path, and return whether it has ended at once by starting past a threshold."""
    now = path.now[0]
    ending = results.endings[index]
    now.index = index
    now.reached = 0
    over, ending.weight = begin(model, future, start, path)
    now.until = min(results.times[0], now.phase_ends)
    if results.wanted == LEVELS:
        for sampled in path.signals:
            sampled.limit = math.inf
    elif over != SURVIVED:
        return _end(path, results, math.nan, SURVIVED)
    return False


@inline_kernel
def _handle_stopped_path(model: ModelArrays, future: Future, path: Paths, cluster: Cluster, results: Results) -> bool:
    """Deal with a path that has stopped, and return whether it has ended."""
    now = path.now[0]
    failed = now.crossed
    if now.leaping:
        failed = end_leap(future.conditions, path, cluster)
    elif failed == SURVIVED and now.time >= now.phase_ends:
        failed = change_phase(model, future.conditions, path)
        now.until = min(results.times[now.reached], now.phase_ends)
    elif failed == SURVIVED:
        _report(model, path, results)
        now.reached += 1
        if now.reached == len(results.times):
            return _end(path, results, math.inf, SURVIVED)
        now.until = min(results.times[now.reached], now.phase_ends)
    if path.runs_on and failed != SURVIVED:
        failed = _note_passages(path)
    if failed == SURVIVED:
        return False
    _report(model, path, results)
    return _end(path, results, now.time, failed)


@inline_kernel
def _report(model: ModelArrays, path: Paths, results: Results) -> None:
    now = path.now[0]
    if results.wanted != LIVES:
        for j in range(len(path.signals)):
            sampled = path.signals[j]
            level = model.signals[j].direction * sampled.level
            results.output[now.index, now.reached, j] = level if results.wanted == LEVELS else sampled.passed_at


@inline_kernel
def _end(path: Paths, results: Results, time: float, cause: int) -> bool:
    now = path.now[0]
    results.endings[now.index].time = time
    results.endings[now.index].cause = cause
    results.endings[now.index].worn_for = math.nan if now.is_healthy else time - now.phase_began
    now.index = IDLE
    now.planned = True
    return True


@inline_kernel
def _note_passages(path: Paths) -> int:
    """Record and lift the limit of each signal that has passed it.

    Return SURVIVED until every signal has passed, and then 0, which ends the path.
    """
    failed = 0
    for sampled in path.signals:
        if sampled.level >= sampled.limit:
            sampled.passed_at = min(sampled.passed_at, path.now[0].time)
        if sampled.passed_at < math.inf:
            sampled.limit = math.inf
        else:
            failed = SURVIVED
    return failed
