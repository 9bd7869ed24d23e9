"""This module averages over long runs of changes of operating state, so that their number adds no cost to a forecast.

A *switch* is one change of operating state. A sampled path makes its switches one by one, in batches called *rounds*.
The states that it visits in a round form a *cluster*, and each of those states is a *member*.

Suppose that the cluster mixes quickly, and that every signal is far from its failure limit. The central limit theorem
then gives the time spent in each member, and the path can *leap*: it moves under averaged conditions, and draws no
switches. Each signal gets a *barrier*, far enough below its limit that no member could cause a failure there. The leap
ends when the path leaves the cluster or meets a barrier. The path then goes on switch by switch.

A signal's *clock* is its effective age. A member's *head start* is the extra wear, or extra effective age, that a path
is expected to gain because it starts in that member and not in the cluster's stationary distribution.
"""

from __future__ import annotations

import math

from monitor.posterior.time_scale import transformed_time_slope
from monitor.risks.wear.draws import normal, pick, uniform
from monitor.risks.wear.future import Conditions
from monitor.risks.wear.methods.sampled.cluster import Cluster, analyse, cluster_in, rate
from monitor.risks.wear.methods.sampled.path import SURVIVED, Paths, drift_in, enter, now_in, path_in, time_to_limit
from monitor.support.compiled import Record, inline_kernel

_FIRST_ROUND = 8
# A leap must promise `_VISITS` visits to each state. Both the time to the barrier and the mean stay in the cluster
# must be at least `_MIXING_TIMES` mixing times.
_VISITS, _MIXING_TIMES = 10.0, 30.0


@inline_kernel
def start_rounds(cluster: Cluster, path: Paths) -> None:
    """Reset the rounds and the visited states for a new path."""
    _new_round(cluster, path, _FIRST_ROUND)
    _forget_visits(cluster)


@inline_kernel
def note_switch(conditions: Conditions, path: Paths, cluster: Cluster) -> int:
    """Count a switch, and begin a leap if a round ends and allows it. Return the signal that failed, or SURVIVED."""
    now = path.now[0]
    summary = cluster.summary[0]
    cluster.visited[now.state] = 1
    if now.changes < summary.round_ends:
        return SURVIVED
    if summary.round_length == _FIRST_ROUND and _switches_ahead(path) < 2 * _VISITS:
        _new_round(cluster, path, 2 * summary.round_length)
        return SURVIVED
    analyse(cluster, path)
    _blend(conditions, path, cluster, math.inf)
    reach = _place_barriers(conditions, path, cluster)
    mixed = _MIXING_TIMES * summary.mixing_time
    if reach * summary.visit_rate >= _VISITS and reach >= mixed and summary.exit_rate * mixed < 1.0:
        _begin_leap(conditions, path, cluster)
        return SURVIVED
    _new_round(cluster, path, 2 * summary.round_length)
    _forget_visits(cluster)
    return _resume(conditions, path, cluster)


@inline_kernel
def steer_leaps(conditions: Conditions, paths: Paths, clusters: Cluster) -> None:
    """Give each path that is leaping the conditions of its next move."""
    for lane in range(paths.lanes):
        now = now_in(paths, lane)
        if now.leaping:
            _blend(conditions, path_in(paths, lane), cluster_in(clusters, lane), max(now.stop - now.time, 1e-100))


@inline_kernel
def end_leap(conditions: Conditions, path: Paths, cluster: Cluster) -> int:
    """End a leap, and draw the operating state in which the path resumes.

    A leap ends at a barrier, at an exit from the cluster, or at a time for which results are reported.
    Return the signal that failed, or SURVIVED.
    """
    now = path.now[0]
    summary = cluster.summary[0]
    if now.time < now.switch_at:
        end = pick(cluster.shares[: summary.size], uniform(path.stream))
        now.state = cluster.members[end]
    else:
        end = pick(cluster.exits[: summary.size], summary.exit_rate * uniform(path.stream))
        for state in range(len(cluster.visited)):
            outside = 1 - cluster.visited[state]
            cluster.occupation[state] = outside * cluster.shares[end] * rate(path, cluster.members[end], state)
        now.state = pick(cluster.occupation, cluster.exits[end] * uniform(path.stream))
    _credit(conditions, path, cluster, end, -1.0)
    now.leaping = now.planned = False
    _new_round(cluster, path, _FIRST_ROUND)
    return _resume(conditions, path, cluster)


@inline_kernel
def _switches_ahead(path: Paths) -> float:
    """Guess the number of switches to come from the pace so far. The guess spares most short paths the analysis."""
    now = path.now[0]
    left = now.until - now.time
    for sampled in path.signals:
        left = min(left, time_to_limit(sampled, 0.5))
    return left * now.changes / now.time


@inline_kernel
def _begin_leap(conditions: Conditions, path: Paths, cluster: Cluster) -> None:
    """Begin a leap, in which the exit from the cluster takes the place of the next switch."""
    now = path.now[0]
    exit_rate = cluster.summary[0].exit_rate
    start = 0
    while cluster.members[start] != now.state:
        start += 1
    _credit(conditions, path, cluster, start, 1.0)
    now.switch_at = now.time - math.log(uniform(path.stream)) / exit_rate if exit_rate > 0.0 else math.inf
    now.leaping = now.planned = True


@inline_kernel
def _resume(conditions: Conditions, path: Paths, cluster: Cluster) -> int:
    """Take the barriers away, and go on switch by switch."""
    for j in range(len(path.signals)):
        path.signals[j].limit += cluster.margins[j]
    cluster.visited[path.now[0].state] = 1
    return enter(conditions, path, path.now[0].state)


@inline_kernel
def _forget_visits(cluster: Cluster) -> None:
    for state in range(len(cluster.visited)):
        cluster.visited[state] = 0


@inline_kernel
def _new_round(cluster: Cluster, path: Paths, length: int) -> None:
    cluster.summary[0].round_length = length
    cluster.summary[0].round_ends = path.now[0].changes + length


@inline_kernel
def _place_barriers(conditions: Conditions, path: Paths, cluster: Cluster) -> float:
    """Lower each signal's limit to its barrier, and return the approximate time to the nearest barrier.

    The margin between limit and barrier covers what any member's jump or head start could add to the level.
    """
    reach = path.now[0].until - path.now[0].time
    for j in range(len(path.signals)):
        sampled = path.signals[j]
        clock_there = sampled.clock + sampled.speed * min(time_to_limit(sampled, 0.5), reach)
        slope = max(transformed_time_slope(sampled, sampled.clock), transformed_time_slope(sampled, clock_there))
        highest = -math.inf
        lead = 0.0
        for i in range(cluster.summary[0].size):
            head_start = slope * _head_start(conditions, sampled, cluster, i, j)[0]
            jump = sampled.jump * (conditions.offsets[cluster.members[i]] - path.now[0].offset)
            highest = max(highest, jump - head_start)
            lead = max(lead, abs(head_start))
        cluster.margins[j] = highest + 4.0 * lead
        sampled.limit -= cluster.margins[j]
        reach = min(reach, time_to_limit(sampled, 0.5))
    return reach


@inline_kernel
def _credit(conditions: Conditions, path: Paths, cluster: Cluster, member: int, sign: float) -> None:
    """Add a member's head start to the levels and clocks as a leap begins, or take it off as the leap ends."""
    for j in range(len(path.signals)):
        sampled = path.signals[j]
        level, clock = _head_start(conditions, sampled, cluster, member, j)
        sampled.level += sign * level * transformed_time_slope(sampled, sampled.clock)
        sampled.clock = max(sampled.clock + sign * clock, 0.0)


@inline_kernel
def _head_start(conditions: Conditions, sampled: Record, cluster: Cluster, member: int, j: int) -> tuple[float, float]:
    """Return this member's head start for signal j, as the extra level and the extra effective age.

    The extra level is for a time scale whose slope is 1, so the caller multiplies it by the actual slope.
    """
    level = clock = 0.0
    for k in range(cluster.summary[0].size):
        level += cluster.deviation[member, k] * _pace(conditions, cluster.members[k], sampled, j)
        clock += cluster.deviation[member, k] * conditions.speeds[cluster.members[k], j]
    return level, clock


@inline_kernel
def _pace(conditions: Conditions, state: int, sampled: Record, j: int) -> float:
    return conditions.speeds[state, j] * drift_in(conditions, state, sampled, j)


@inline_kernel
def _blend(conditions: Conditions, path: Paths, cluster: Cluster, duration: float) -> None:
    """Draw each state's share of a span of time, and give the signals the average conditions of that span."""
    size = cluster.summary[0].size
    for i in range(size):
        cluster.occupation[i] = cluster.shares[i]
    if duration < math.inf:
        for k in range(size - 1):
            deviate = cluster.summary[0].regularity * normal(path.stream) / math.sqrt(duration)
            for i in range(k, size):
                cluster.occupation[i] += cluster.scatter[i, k] * deviate
    for j in range(len(path.signals)):
        sampled = path.signals[j]
        speed = usual_speed = exposure = pace = switching_variance = 0.0
        for k in range(size):
            state = cluster.members[k]
            loading = 0.0
            speed += cluster.occupation[k] * conditions.speeds[state, j]
            usual_speed += cluster.shares[k] * conditions.speeds[state, j]
            exposure += cluster.shares[k] * conditions.speeds[state, j] * conditions.accelerations[state, j]
            pace += cluster.occupation[k] * _pace(conditions, state, sampled, j)
            for i in range(k, size):
                loading += cluster.scatter[i, k] * _pace(conditions, cluster.members[i], sampled, j)
            switching_variance += loading * loading
        sampled.speed = max(speed, 0.05 * usual_speed)
        sampled.acceleration = exposure / usual_speed
        sampled.drift = pace / sampled.speed
        sampled.switching_variance = switching_variance / sampled.speed**2
