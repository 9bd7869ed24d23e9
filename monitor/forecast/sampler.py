"""Sampling a unit's futures: from switch to switch, with no time steps."""

from __future__ import annotations

import math

import numpy as np

from monitor.compiled import Floats, Records, kernel, record_type, step
from monitor.forecast import draws
from monitor.forecast.averaging import note_switch, start_rounds
from monitor.forecast.cluster import Cluster, new_cluster
from monitor.forecast.future import Future
from monitor.forecast.path import SURVIVED, Path, move, new_path, next_stop
from monitor.forecast.start import Start, aim, begin, new_start
from monitor.forecast.switching import plan_switch, switch
from monitor.model.arrays import ModelArrays
from monitor.posterior.mixture import Mixture

MOST_STEPS = 10_000
"""The moves that a forecast's paths may make, on average."""
EXHAUSTED = -2
ENDING = record_type(floats="time weight", integers="cause")


@kernel
def sample_paths(
    model: ModelArrays,
    posterior: Mixture,
    clocks: Floats,
    future: Future,
    points: Floats,
    stops: Floats,
    levels: Floats,
) -> Records:
    """Follow one path for each Sobol point, up to the last of `stops`.

    Returns each path's time of failure, weight, and the signal that failed. The time is infinite for a survivor,
    and NaN for a draw that starts past a threshold. The last signal is EXHAUSTED if the steps ran out.
    If `levels` is not empty, nothing fails, and it receives the levels as [path, stop, signal].
    """
    start = new_start(model, posterior, clocks)
    path = new_path(model, len(future.shape), draws.NORMALS - draws.CHOICES)
    cluster = new_cluster(len(future.shape), len(model.signals))
    endings = np.zeros(len(points), ENDING)
    _follow_all(model, future, start, path, cluster, points, stops, levels, endings)
    return endings


@step
def _follow_all(
    model: ModelArrays, future: Future, start: Start, path: Path, cluster: Cluster,
    points: Floats, stops: Floats, levels: Floats, endings: Records,
) -> None:  # fmt: skip
    aim(model, future, start, path, stops[-1], len(levels) == 0)
    for index in range(len(points)):
        over = begin(model, future, start, path, points, index)
        ending = endings[index]
        ending.time, ending.weight, ending.cause = math.inf, path.now[0].weight, SURVIVED
        start_rounds(cluster, path)
        if len(levels):
            for track in path.tracks:
                track.limit = math.inf
        elif over != SURVIVED:
            ending.time = math.nan
            continue
        for stop in range(len(stops)):
            ending.cause = _follow(model, future, path, cluster, stops[stop], MOST_STEPS * len(points))
            for j in range(len(path.tracks) if len(levels) else 0):
                levels[index, stop, j] = model.signals[j].direction * path.tracks[j].level
        if ending.cause == EXHAUSTED:
            endings[-1].cause = EXHAUSTED
            return
        if ending.cause != SURVIVED:
            ending.time = path.now[0].time


@step
def _follow(model: ModelArrays, future: Future, path: Path, cluster: Cluster, until: float, most_steps: int) -> int:
    """Take a path on to `until`. Returns the signal that failed first, SURVIVED or EXHAUSTED."""
    now, failed = path.now[0], SURVIVED
    while failed == SURVIVED and (now.time < until or now.switch_at <= now.time):
        now.steps += 1
        if now.steps > most_steps:
            return EXHAUSTED
        if now.time < now.switch_at:
            failed = move(model, path, min(until, now.switch_at, next_stop(model, path, False)), False)
            continue
        failed = switch(future, path)
        if future.averaging and failed == SURVIVED:
            failed = note_switch(model, future.conditions, path, cluster, until)
        plan_switch(future, path)
    return failed
