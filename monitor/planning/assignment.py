"""Giving each unit at most one window, within the windows' capacities, at the least total cost.

This is a transportation problem, solved by successive shortest paths. An assignment is the best one if each full window
has a price at which every unit prefers its own place. Units are added one at a time, and such prices are kept. A new
unit takes a place in a window, whose cheapest unit to move goes on to another, and so on until one has room. The chain
that loses least is a shortest path among the windows, of which there are few. So the time grows as n log n with the
units. A general solver of linear programs takes a hundred times as long for a large fleet.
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
    """Those of the full windows. Each has a binary tree with a leaf for each place, in the rows from its `offsets`.

    Node k has the children 2k and 2k + 1, and the leaves begin at the window's capacity.
    """

    capacities: Integers
    offsets: Integers
    occupants: Integers
    losses: Floats
    """[row, window]: the least gain that a unit below that node would lose by moving to the window."""


class _Paths(NamedTuple):
    """By window, from the unit that is being added."""

    lengths: Floats
    previous: Integers
    is_final: NDArray[np.bool_]


def assign(costs: Floats, otherwise: Floats, capacities: Integers) -> Integers:
    """Each unit's window, or NO_WINDOW.

    `costs` is [unit, window], and infinite where a window is closed to a unit. `otherwise` is the cost with no window.

    >>> assign(np.array([[1.0, 9.0], [1.0, 2.0]]), np.array([10.0, 10.0]), np.array([1, 1])).tolist()
    [0, 1]
    """
    count, windows = costs.shape
    gains = otherwise[:, None] - costs
    # Having no window is taken as a last window, which gains nothing and is never full.
    gains = np.column_stack([np.where((gains > 0) & (capacities > 0), gains, -np.inf), np.zeros(count)])
    capacities = np.append(capacities, count + 1)
    occupants, losses = np.empty(2 * count, np.int64), np.full((2 * count, windows + 1), np.inf)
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
def _nearest_with_room(own_gains: Floats, places: _Places, paths: _Paths, room: Integers, prices: Floats) -> int:
    """Dijkstra's search. With the prices counted in, no move between windows has a negative length."""
    for window in range(len(prices)):
        paths.lengths[window] = prices[window] - own_gains[window]
        paths.previous[window], paths.is_final[window] = _NEW_UNIT, False
    while True:
        nearest, length = 0, math.inf
        for window in range(len(prices)):
            if not paths.is_final[window] and paths.lengths[window] < length:
                nearest, length = window, paths.lengths[window]
        if room[nearest] > 0:
            return nearest
        paths.is_final[nearest] = True
        losses = places.losses[places.offsets[nearest] + _ROOT]
        for window in range(len(prices)):
            by_nearest = length + losses[window] + prices[window] - prices[nearest]
            if not paths.is_final[window] and by_nearest < paths.lengths[window]:
                paths.lengths[window], paths.previous[window] = by_nearest, nearest


@inline_kernel
def _move_along_path(new_unit: int, end: int, gains: Floats, places: _Places, paths: _Paths, chosen: Integers) -> None:
    """From the end backward, so that each unit takes the place that the one before has left."""
    window, vacant_leaf = end, 0
    while window != _NEW_UNIT:
        source, unit, leaf = paths.previous[window], new_unit, 0
        if source != _NEW_UNIT:
            leaf = _cheapest_to_move(source, window, places)
            unit = places.occupants[places.offsets[source] + leaf]
        chosen[unit] = window
        if window != end:
            _occupy(window, vacant_leaf, unit, gains, places)
        window, vacant_leaf = source, leaf


@inline_kernel
def _cheapest_to_move(source: int, target: int, places: _Places) -> int:
    """Its leaf."""
    losses, node = places.losses[places.offsets[source] :, target], _ROOT
    while node < places.capacities[source]:
        node = 2 * node + (losses[2 * node + 1] < losses[2 * node])
    return node


@inline_kernel
def _occupy(window: int, leaf: int, unit: int, gains: Floats, places: _Places) -> None:
    losses, node = places.losses[places.offsets[window] :], leaf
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
