"""This module gives each unit at most one window, within the windows' capacities, at the least total cost.

A *window* is a period in which work can be done, and has a *place* for each unit that it can take. A unit's *gain* in
a window is what it saves there, compared with getting no window. The *kernel* is the compiled function `_add_units`.

The task is a transportation problem, which the kernel solves by successive shortest paths. An assignment is optimal if
each full window has a price (its dual variable) such that, after paying, no unit would gain more in another window.
The kernel adds the units one at a time, and maintains such prices. A new unit takes a place in a window. If that window
is full, the unit that is cheapest to move goes on to another window, and so on until a window has room. The chain of
moves that loses least is a shortest path among the windows. The windows are few, and a tree finds the cheapest unit to
move in log n steps, so the time for n units grows as n log n.

SciPy and OR-Tools find the same assignment as the kernel. The kernel is written by hand because SciPy is slow and OR-
Tools is a heavy dependency. The figures below are for 2,000 and for 20,000 units in 12 windows. `python -m
benchmarks.assignment` compares the solvers.

- SciPy's quickest solver for a large fleet, HiGHS's interior point method, takes about 200 times as long as the kernel.
  The whole schedule then takes 2.5 to 3.3 times as long.
- The min-cost flow of OR-Tools takes 8 to 13 times as long as the kernel, and the whole schedule only 1.2 times as
  long. But OR-Tools 9.15 installs 81 MB, needs pandas as well, and holds protobuf below the version that we use.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.support.compiled import Floats, Integers, inline_kernel, long_kernel

NO_WINDOW = -1
_NEW_UNIT = -1
_ROOT = 1


class _Places(NamedTuple):
    """These arrays hold the places in the full windows. Each full window has a binary tree, with a leaf for each place.

    A window's tree fills the rows from its entry in `offsets`. Node k has the children 2k and 2k + 1, and the number of
    the first leaf is the window's capacity.
    """

    capacities: Integers
    offsets: Integers
    occupants: Integers
    losses: Floats
    """A unit's loss is the gain that it gives up by moving to another window.

    The entry [node, window] is the smallest loss for a move to that window, among the units below the node.
    """


class _Paths(NamedTuple):
    """These arrays hold the shortest paths to each window from the unit that is being added."""

    lengths: Floats
    previous: Integers
    is_final: NDArray[np.bool_]


def assign(costs: Floats, otherwise: Floats, capacities: Integers) -> Integers:
    """Return each unit's window, or NO_WINDOW.

    `costs` is [unit, window], and is infinite where a window is closed to a unit. `otherwise` holds each unit's cost if
    it gets no window.

    >>> assign(np.array([[1.0, 9.0], [1.0, 2.0]]), np.array([10.0, 10.0]), np.array([1, 1])).tolist()
    [0, 1]
    """
    count, windows = costs.shape
    gains = otherwise[:, None] - costs
    # Having no window counts as one more window, which gains nothing and is never full.
    gains = np.column_stack([np.where((gains > 0) & (capacities > 0), gains, -np.inf), np.zeros(count)])
    capacities = np.append(capacities, count + 1)
    occupants = np.empty(2 * count, np.int64)
    losses = np.full((2 * count, windows + 1), np.inf)
    places = _Places(capacities, np.zeros_like(capacities), occupants, losses)
    paths = _Paths(np.empty(windows + 1), np.empty_like(capacities), np.empty(windows + 1, bool))
    chosen = np.full(count, NO_WINDOW)
    _add_units(gains, places, paths, capacities.copy(), np.zeros(windows + 1), chosen)
    return np.where(chosen == windows, NO_WINDOW, chosen)


@long_kernel
def _add_units(gains: Floats, places: _Places, paths: _Paths, room: Integers, prices: Floats, chosen: Integers) -> None:
    rows_used = 0
    for unit in range(len(gains)):
        end = _nearest_with_room(gains[unit], places, paths, room, prices)
        for window in range(len(prices)):
            if paths.is_final[window]:
                prices[window] += paths.lengths[end] - paths.lengths[window]
        _move_along_path(unit, end, gains, places, paths, chosen)
        room[end] -= 1
        if room[end] == 0:
            places.offsets[end] = rows_used
            rows_used += 2 * places.capacities[end]
            _fill_tree(end, gains, places, chosen)


@inline_kernel
def _nearest_with_room(unit_gains: Floats, places: _Places, paths: _Paths, room: Integers, prices: Floats) -> int:
    """Return the nearest window that has room, and fill in `paths`.

    Dijkstra's search applies because, with the prices counted in, no move between windows has a negative length.
    """
    for window in range(len(prices)):
        paths.lengths[window] = prices[window] - unit_gains[window]
        paths.previous[window] = _NEW_UNIT
        paths.is_final[window] = False
    while True:
        nearest = 0
        length = math.inf
        for window in range(len(prices)):
            if not paths.is_final[window] and paths.lengths[window] < length:
                nearest = window
                length = paths.lengths[window]
        if room[nearest] > 0:
            return nearest
        paths.is_final[nearest] = True
        losses = places.losses[places.offsets[nearest] + _ROOT]
        for window in range(len(prices)):
            by_nearest = length + losses[window] + prices[window] - prices[nearest]
            if not paths.is_final[window] and by_nearest < paths.lengths[window]:
                paths.lengths[window] = by_nearest
                paths.previous[window] = nearest


@inline_kernel
def _move_along_path(new_unit: int, end: int, gains: Floats, places: _Places, paths: _Paths, chosen: Integers) -> None:
    """Move the units along the path, starting at its end, so that each unit takes the place that was just vacated."""
    window = end
    vacant_leaf = 0
    while window != _NEW_UNIT:
        source = paths.previous[window]
        unit = new_unit
        leaf = 0
        if source != _NEW_UNIT:
            leaf = _cheapest_to_move(source, window, places)
            unit = places.occupants[places.offsets[source] + leaf]
        chosen[unit] = window
        if window != end:
            _occupy(window, vacant_leaf, unit, gains, places)
        window = source
        vacant_leaf = leaf


@inline_kernel
def _cheapest_to_move(source: int, target: int, places: _Places) -> int:
    """Return the leaf of the unit that loses least by moving from the window `source` to the window `target`."""
    losses = places.losses[places.offsets[source] :, target]
    node = _ROOT
    while node < places.capacities[source]:
        node = 2 * node + (losses[2 * node + 1] < losses[2 * node])
    return node


@inline_kernel
def _occupy(window: int, leaf: int, unit: int, gains: Floats, places: _Places) -> None:
    """Put a unit into a leaf of a window's tree, and update the least losses up to the root."""
    losses = places.losses[places.offsets[window] :]
    node = leaf
    places.occupants[places.offsets[window] + leaf] = unit
    for target in range(gains.shape[1]):
        losses[leaf, target] = gains[unit, window] - gains[unit, target]
    while node > _ROOT:
        node //= 2
        for target in range(gains.shape[1]):
            losses[node, target] = min(losses[2 * node, target], losses[2 * node + 1, target])


@inline_kernel
def _fill_tree(window: int, gains: Floats, places: _Places, chosen: Integers) -> None:
    leaf = places.capacities[window]
    for unit in range(len(chosen)):
        if chosen[unit] == window:
            _occupy(window, leaf, unit, gains, places)
            leaf += 1
