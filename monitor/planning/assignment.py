"""Giving each unit at most one window, within the windows' capacities, at the least total cost."""

from __future__ import annotations

import numpy as np
from scipy import optimize, sparse

from monitor.support.compiled import Floats, Integers
from monitor.support.errors import ServiceError

NO_WINDOW = -1
_SOLVED_AT_ONCE = 600
"""Units. The solver's time grows faster than their number."""
_SURE_SHARE = 0.85
"""Of the units that prefer a window, or of its room if that is less: so many are at first taken to go there."""


def assign(costs: Floats, otherwise: Floats, capacities: Integers) -> Integers:
    """Each unit's window, or NO_WINDOW.

    `costs` is [unit, window], and infinite where a window is closed to a unit. `otherwise` is the cost with no window.

    A schedule is the best one if each full window has a price at which every unit prefers its own place. So for a large
    fleet, a sample gives rough prices, the units with the clearest preference are placed, and only the others are
    solved for. That gives new prices, and any placed unit that would now rather move joins those others.

    >>> assign(np.array([[1.0, 9.0], [1.0, 2.0]]), np.array([10.0, 10.0]), np.array([1, 1])).tolist()
    [0, 1]
    """
    gains, count = otherwise[:, None] - costs, len(costs)
    gains[:, capacities <= 0] = -np.inf
    if count <= _SOLVED_AT_ONCE:
        return _solve(gains, capacities)[0]
    sample = np.random.default_rng(0).choice(count, _SOLVED_AT_ONCE, replace=False)
    surplus = _surplus(gains, _solve(gains[sample], capacities * len(sample) / count)[1])
    chosen, ranked = surplus.argmax(axis=1), np.sort(surplus, axis=1)
    chosen[chosen == len(capacities)] = NO_WINDOW
    is_placed, clearest_first = np.zeros(count, bool), np.argsort(ranked[:, -2:-1].sum(axis=1) - ranked[:, -1])
    for window, room in [*enumerate(capacities.tolist()), (NO_WINDOW, count)]:
        own = clearest_first[chosen[clearest_first] == window]
        is_placed[own[: int(_SURE_SHARE * min(len(own), room))]] = True
    while True:
        taken = np.bincount(chosen[is_placed & (chosen != NO_WINDOW)], minlength=len(capacities))
        chosen[~is_placed], prices = _solve(gains[~is_placed], capacities - taken)
        surplus = _surplus(gains, prices)
        best = surplus.max(axis=1)
        would_move = is_placed & (best - surplus[np.arange(count), chosen] > 1e-9 * best.max())
        if not would_move.any():
            return chosen
        is_placed &= ~would_move


def _surplus(gains: Floats, prices: Floats) -> Floats:
    """[unit, window]: the gain less the price. The last column, which NO_WINDOW indexes, is 0."""
    return np.column_stack([gains - prices, np.zeros(len(gains))])


def _solve(gains: Floats, capacities: Floats | Integers) -> tuple[Integers, Floats]:
    """Each unit's window, and each window's price. In a transportation problem, simplex ends on whole numbers."""
    chosen = np.full(len(gains), NO_WINDOW)
    units, windows = np.nonzero(gains > 0)
    if not len(units):
        return chosen, np.zeros(len(capacities))
    pairs = np.arange(len(units))
    uses = sparse.coo_array(
        (np.ones(2 * len(pairs)), (np.append(units, len(gains) + windows), np.append(pairs, pairs))),
        (len(gains) + len(capacities), len(pairs)),
    )
    own = gains[units, windows]
    scale = np.median(own)
    result = optimize.linprog(-own / scale, uses, np.append(np.ones(len(gains)), capacities), method="highs-ds")
    if not result.success:
        raise ServiceError(f"no schedule was found: {result.message}")
    chosen[units[result.x > 0.5]] = windows[result.x > 0.5]
    return chosen, -scale * result.ineqlin.marginals[len(gains) :]
