"""Giving each unit at most one window, within the windows' capacities, at the least total cost."""

from __future__ import annotations

import numpy as np
from scipy import optimize, sparse

from monitor.compiled import Floats, Integers
from monitor.errors import ServiceError

NO_WINDOW = -1


def assign(costs: Floats, otherwise: Floats, capacities: Integers) -> Integers:
    """Each unit's window, or NO_WINDOW.

    `costs` is [unit, window], and infinite where a window is closed to a unit. `otherwise` is the cost with no window.
    This is a transportation problem, so the simplex method ends on whole numbers.

    >>> assign(np.array([[1.0, 9.0], [1.0, 2.0]]), np.array([10.0, 10.0]), np.array([1, 1])).tolist()
    [0, 1]
    """
    chosen, gains = np.full(len(costs), NO_WINDOW), otherwise[:, None] - costs
    units, windows = np.nonzero((gains > 0) & (capacities > 0))
    if not len(units):
        return chosen
    pairs = np.arange(len(units))
    uses = sparse.coo_array(
        (np.ones(2 * len(pairs)), (np.append(units, len(costs) + windows), np.append(pairs, pairs))),
        (len(costs) + len(capacities), len(pairs)),
    )
    own = gains[units, windows]
    result = optimize.linprog(
        -own / np.median(own), uses, np.append(np.ones(len(costs)), capacities), method="highs-ds"
    )
    if not result.success:
        raise ServiceError(f"no schedule was found: {result.message}")
    chosen[units[result.x > 0.5]] = windows[result.x > 0.5]
    return chosen
