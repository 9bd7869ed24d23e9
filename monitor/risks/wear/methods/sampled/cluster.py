"""This module works out the long-run behaviour of the states among which a path has lately been switching.

These operating states form a *cluster*, and each is a *member*. In a *leap*, `averaging` moves the path under the
cluster's average conditions and draws no single changes of state. A *barrier* short of each signal's failure limit ends
the leap before the unit can fail.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.posterior.gaussian import cholesky
from monitor.risks.wear.lanes import LANES
from monitor.risks.wear.methods.sampled.path import Paths
from monitor.risks.wear.methods.sampled.switching import fix_rates
from monitor.support.compiled import Floats, Integers, Records, inline_kernel, kernel, record_type

SUMMARY = record_type(floats="exit_rate mixing_time visit_rate regularity", integers="size round_length round_ends")


class Cluster(NamedTuple):
    """A cluster is a set of states, called its members, among which a path switches.

    Apart from `visited` and `margins`, the arrays are indexed by position among the members.
    """

    summary: Records
    """This array holds a single `SUMMARY` record.

    `visit_rate` is the rate of visits to the least visited member. `regularity` scales the scatter of the times spent
    in each state, which is less where stays are Erlang.
    """
    visited: Integers
    """[state] is 1 for a member, and 0 for any other state."""
    members: Integers
    shares: Floats
    """This is the stationary distribution π."""
    exits: Floats
    """These are the long-run rates of leaving the cluster from each member."""
    deviation: Floats
    """D[i, k] is the extra time spent in k, beyond its stationary share, by a path that starts in i."""
    scatter: Floats
    """This is the Cholesky factor of the occupation times' covariance per unit of time, πD + (πD)ᵀ."""
    occupation: Floats
    margins: Floats
    """[signal] holds how far the barrier of a leap lies short of the limit."""
    work: Floats


@kernel
def new_clusters(states: int, signals: int, stages: Floats) -> Cluster:
    """Allocate working space for the paths of one forecast, with the lane as each array's first axis."""
    marks = np.zeros((2, LANES, states), np.int64)
    vectors = np.zeros((3, LANES, states))
    squares = np.zeros((3, LANES, states, states))
    summaries = np.zeros((LANES, 1), SUMMARY)
    variance = 0.0 if len(stages) else 1.0
    for count in stages:
        variance += 1.0 / count / len(stages)
    for lane in range(LANES):
        summaries[lane, 0].regularity = math.sqrt(variance)
    return Cluster(
        summaries, marks[0], marks[1], vectors[0], vectors[1], squares[0], squares[1], vectors[2],
        np.zeros((LANES, signals)), squares[2],
    )  # fmt: skip


@inline_kernel
def cluster_in(clusters: Cluster, lane: int) -> Cluster:
    """Return the cluster of the path in one lane."""
    summary, visited, members, shares, exits, deviation, scatter, occupation, margins, work = clusters
    return Cluster(
        summary[lane], visited[lane], members[lane], shares[lane], exits[lane], deviation[lane], scatter[lane],
        occupation[lane], margins[lane], work[lane],
    )  # fmt: skip


@inline_kernel
def analyse(cluster: Cluster, path: Paths) -> None:
    """Fill in the cluster of the visited states, whose transition rates become fixed for this path."""
    summary = cluster.summary[0]
    size = 0
    for state in range(len(cluster.visited)):
        if cluster.visited[state]:
            fix_rates(path, state)
            cluster.members[size] = state
            size += 1
    summary.size = size
    _solve(cluster, path, size)

    summary.exit_rate = 0.0
    summary.mixing_time = 0.0
    summary.visit_rate = np.inf
    for i in range(size):
        left = cluster.members[i]
        cluster.exits[i] = 0.0
        staying = 0.0
        for entered in range(len(cluster.visited)):
            flow = cluster.shares[i] * rate(path, left, entered)
            staying += flow * cluster.visited[entered]
            cluster.exits[i] += flow * (1 - cluster.visited[entered])
        summary.exit_rate += cluster.exits[i]
        summary.visit_rate = min(summary.visit_rate, staying)
        for k in range(size):
            summary.mixing_time = max(summary.mixing_time, abs(cluster.deviation[i, k]))
            cluster.work[i, k] = (
                cluster.shares[i] * cluster.deviation[i, k] + cluster.shares[k] * cluster.deviation[k, i]
            )
    cholesky(cluster.work, size, cluster.scatter)


@inline_kernel
def rate(path: Paths, left: int, entered: int) -> float:
    """Return a transition rate that `fix_rates` has fixed."""
    return path.shape[left, entered] / path.exposure[left, entered]


@inline_kernel
def _solve(cluster: Cluster, path: Paths, size: int) -> None:
    """Find π and D from the inverse of A = c·11ᵀ − Q: π = c·1ᵀA⁻¹, and D = (I − 1π)A⁻¹."""
    system = cluster.work
    inverse = cluster.deviation
    slowest = np.inf
    for i in range(size):
        total = 0.0
        for k in range(size):
            system[i, k] = -rate(path, cluster.members[i], cluster.members[k])
            total -= system[i, k]
        system[i, i] = total
        slowest = min(slowest, max(total, 1e-100))
    for i in range(size):
        for k in range(size):
            system[i, k] += slowest
    _invert(system, size, inverse)
    for k in range(size):
        cluster.shares[k] = 0.0
        for i in range(size):
            cluster.shares[k] += slowest * inverse[i, k]
    for k in range(size):
        centre = 0.0
        for i in range(size):
            centre += cluster.shares[i] * inverse[i, k]
        for i in range(size):
            inverse[i, k] -= centre


@inline_kernel
def _invert(matrix: Floats, size: int, inverse: Floats) -> None:
    """Invert a matrix's leading block by Gauss–Jordan elimination, which destroys the block. LAPACK would allocate."""
    for i in range(size):
        for k in range(size):
            inverse[i, k] = 1.0 if i == k else 0.0
    for column in range(size):
        pivot_row = column
        for i in range(column + 1, size):
            if abs(matrix[i, column]) > abs(matrix[pivot_row, column]):
                pivot_row = i
        scale = 1.0 / matrix[pivot_row, column]
        for k in range(size):
            matrix[pivot_row, k], matrix[column, k] = matrix[column, k], matrix[pivot_row, k] * scale
            inverse[pivot_row, k], inverse[column, k] = inverse[column, k], inverse[pivot_row, k] * scale
        for i in range(size):
            multiple = matrix[i, column] if i != column else 0.0
            for k in range(size):
                matrix[i, k] -= multiple * matrix[column, k]
                inverse[i, k] -= multiple * inverse[column, k]
