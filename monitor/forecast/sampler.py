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
LIVES, LEVELS, PASSAGES = range(3)
ENDING = record_type(floats="time weight", integers="cause")


@kernel
def sample_paths(
    model: ModelArrays,
    posterior: Mixture,
    clocks: Floats,
    future: Future,
    points: Floats,
    stops: Floats,
    wanted: int,
    output: Floats,
) -> Records:
    """Follow one path for each Sobol point, up to the last of `stops`.

    Returns each path's time of failure, weight, and the signal that failed. The time is infinite for a survivor,
    and NaN for a draw that starts past a threshold. The last signal is EXHAUSTED if the steps ran out.
    `output`, as [path, stop, signal], receives the LEVELS of paths that nothing stops, or the times of each
    signal's PASSAGES.
    """
    start = new_start(model, posterior, clocks)
    path = new_path(model, len(future.shape), draws.NORMALS - draws.CHOICES)
    cluster = new_cluster(len(future.shape), len(model.signals))
    endings = np.zeros(len(points), ENDING)
    _follow_all(model, future, start, path, cluster, points, stops, wanted, output, endings)
    return endings


@step
def _follow_all(
    model: ModelArrays, future: Future, start: Start, path: Path, cluster: Cluster,
    points: Floats, stops: Floats, wanted: int, output: Floats, endings: Records,
) -> None:  # fmt: skip
    path.now[0].runs_on = wanted == PASSAGES
    aim(model, future, start, path, stops[-1], wanted != LEVELS)
    for index in range(len(points)):
        over = begin(model, future, start, path, points, index)
        ending = endings[index]
        ending.time, ending.weight, ending.cause = math.inf, path.now[0].weight, SURVIVED
        start_rounds(cluster, path)
        if wanted == LEVELS:
            for track in path.tracks:
                track.limit = math.inf
        elif over != SURVIVED:
            ending.time = math.nan
            continue
        for stop in range(len(stops)):
            ending.cause = _follow(model, future, path, cluster, stops[stop], MOST_STEPS * len(points))
            for j in range(len(path.tracks) if wanted != LIVES else 0):
                track = path.tracks[j]
                output[index, stop, j] = (
                    model.signals[j].direction * track.level if wanted == LEVELS else track.passed_at
                )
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
        else:
            failed = switch(future, path)
            if future.averaging and failed == SURVIVED:
                failed = note_switch(model, future.conditions, path, cluster, until)
            plan_switch(future, path)
        if now.runs_on:
            failed = _note_passages(path)
    return failed


@step
def _note_passages(path: Path) -> int:
    """Free each signal that has passed its limit. The path ends with the last of them."""
    last = 0
    for track in path.tracks:
        if track.level >= track.limit:
            track.passed_at = min(track.passed_at, path.now[0].time)
        if track.passed_at < math.inf:
            track.limit = math.inf
        else:
            last = SURVIVED
    return last
