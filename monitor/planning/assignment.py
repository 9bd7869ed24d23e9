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
_SIMPLEX = {"presolve": False, "simplex_dual_edge_weight_strategy": "devex"}
_FIRST_OFFERS = 3
"""The windows among which each of the others may choose at first."""


def assign(costs: Floats, otherwise: Floats, capacities: Integers) -> Integers:
    """Each unit's window, or NO_WINDOW.

    `costs` is [unit, window], and infinite where a window is closed to a unit. `otherwise` is the cost with no window.

    A schedule is the best one if each full window has a price at which every unit prefers its own place. So for a large
    fleet, a sample gives rough prices, the units with the clearest preference are placed, and only the others are
    solved for, each among its few best windows. That gives new prices. Any placed unit that would now rather move
    joins those others, and they get more windows, until no unit would rather move.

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
    is_offered, offers = np.zeros(surplus.shape, bool), _FIRST_OFFERS
    while True:
        np.put_along_axis(is_offered, np.argsort(-surplus, axis=1)[:, :offers], True, axis=1)
        taken = np.bincount(chosen[is_placed & (chosen != NO_WINDOW)], minlength=len(capacities))
        offered_gains = np.where(is_offered[:, :-1], gains, 0)[~is_placed]
        chosen[~is_placed], prices = _solve(offered_gains, capacities - taken)
        surplus = _surplus(gains, prices)
        is_better = surplus - surplus[np.arange(count), chosen, None] > 1e-9 * surplus.max()
        would_move = np.where(is_placed[:, None], is_better, is_better & ~is_offered).any(axis=1)
        if not would_move.any():
            return chosen
        is_placed, offers = is_placed & ~would_move, offers + offers // 2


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
    scale, limits = np.median(own), np.append(np.ones(len(gains)), capacities)
    result = optimize.linprog(-own / scale, uses, limits, method="highs-ds", options=_SIMPLEX)
    if not result.success:
        raise ServiceError(f"no schedule was found: {result.message}")
    chosen[units[result.x > 0.5]] = windows[result.x > 0.5]
    return chosen, -scale * result.ineqlin.marginals[len(gains) :]
