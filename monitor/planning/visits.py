"""This module joins the jobs on one machine into visits.

A visit takes one place in a window, and stops the machine once. Let y be 1 if a machine is visited in a window, and let
x be 1 if a part's job is done in that window. The schedule then maximises

    Σ gain · x − Σ stop · y,    where x ≤ y,    Σ x ≤ 1 for each part,    Σ y ≤ capacity for each window

A job's gain counts the stop as free. A window's budget limits Σ price · x + Σ stop · y. If there is no budget, and
every machine has only one part, the problem is a plain assignment.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from monitor.planning.assignment import NO_WINDOW, assign
from monitor.support.compiled import Floats, Integers
from monitor.support.errors import ServiceError

_JOBS_AT_ONCE = 2000
"""More jobs than this are solved in shares. Each share gets its part of the room that the earlier shares left."""
_GAP = 1e-4
"""The search ends within this share of the greatest gain."""


_GAP_WITH_BUDGETS = 2e-3
"""Many near-equal ways to spend a budget make the last part of the gap slow to close."""


class Money(NamedTuple):
    """This holds the price of each job with its stop, and each window's budget, which may be infinite."""

    prices: Floats
    budgets: Floats


def assign_visits(
    machines: Sequence[str],
    costs: Floats,
    otherwise: Floats,
    capacities: Integers,
    booked: Mapping[str, Collection[int]],
    stop_costs: Sequence[float],
    money: Money | None = None,
) -> Integers:
    """Return each part's window, or NO_WINDOW. The costs are as for `assign`, and each includes a whole stop.

    A machine that is `booked` into a window already has a place there, and stops there in any case.

    >>> costs, room = np.array([[5.0, 9.0], [6.0, 5.0]]), np.array([2, 2])
    >>> [assign_visits("mm", costs, np.full(2, 20.0), room, {}, [stop] * 2).tolist() for stop in (0.5, 2.0)]
    [[0, 1], [0, 0]]
    """
    names, owners = np.unique(list(machines), return_inverse=True)
    is_booked = np.zeros((len(names), len(capacities)), bool)
    stops = np.array(stop_costs)
    for place, name in enumerate(names.tolist()):
        if name in booked:  # A unit with no model of life may have booked a window too, but has no part to assign.
            is_booked[place, list(booked[name])] = True
    if len(names) == len(owners) and not money:
        return _assign_lone_parts(costs, otherwise, capacities, is_booked[owners], stops)
    chosen = np.full(len(owners), NO_WINDOW)
    room = capacities.copy()
    gains = otherwise[:, None] - costs + stops[:, None]
    prices, budgets = money or (np.zeros(len(owners)), np.full(len(room), np.inf))
    useful = np.flatnonzero((gains > 0).any(axis=1))
    turns = np.unique(owners[useful], return_inverse=True)[1]
    shares = len(useful) // _JOBS_AT_ONCE + 1
    for share in range(shares):
        parts = useful[turns % shares == share]
        allowed = -(-room // (shares - share))
        share_money = Money(prices[parts], budgets / (shares - share))
        chosen[parts], used, spent = _solve(owners[parts], gains[parts], stops[parts], allowed, is_booked, share_money)
        room -= used
        budgets = budgets - spent
    return chosen


def _assign_lone_parts(
    costs: Floats, otherwise: Floats, capacities: Integers, is_booked: np.ndarray, stops: Floats
) -> Integers:
    """Assign machines that each have one part.

    A unit takes no more room in a window in which it is booked, so that window is an alternative to having no window.
    """
    without_room = np.column_stack([otherwise, np.where(is_booked, costs - stops[:, None], np.inf)])
    chosen = assign(np.where(is_booked, np.inf, costs), without_room.min(axis=1), capacities)
    return np.where(chosen == NO_WINDOW, without_room.argmin(axis=1) - 1, chosen)


def _solve(
    owners: Integers, gains: Floats, stops: Floats, capacities: Integers, is_booked: np.ndarray, money: Money
) -> tuple[Integers, Integers, Floats]:
    """Solve the integer program. Return each part's window, and the places and the money taken in each window."""
    chosen = np.full(len(gains), NO_WINDOW)
    count = len(capacities)
    parts, windows = np.nonzero((gains > 0) & (is_booked[owners] | (capacities > 0)))
    if not len(parts):
        return chosen, np.zeros(count, np.int64), np.zeros(count)
    from scipy import optimize, sparse  # These modules take a fifth of a second to import, and few commands need them.

    keys, first_jobs, visits = np.unique(owners[parts] * count + windows, return_index=True, return_inverse=True)
    is_new = ~is_booked.ravel()[keys]

    def marks(rows: Integers, size: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (size, len(rows)))

    spending = [
        marks(windows, count) * (money.prices - stops)[parts],
        marks(keys % count, count) * (stops[parts[first_jobs]] * is_new),
    ]
    has_budgets = bool(np.isfinite(money.budgets).any())
    rules = sparse.block_array(
        [
            [sparse.eye_array(len(parts)), -marks(visits, len(keys)).T],
            [marks(parts, len(gains)), None],
            [None, marks(keys % count, count) * is_new],
            spending,
        ]
    )
    limits = np.concatenate([np.zeros(len(parts)), np.ones(len(gains)), capacities, money.budgets.clip(0)])
    prices = np.append(-gains[parts, windows], stops[parts[first_jobs]] * is_new) / np.median(gains[parts, windows])
    result = optimize.milp(
        prices,
        constraints=optimize.LinearConstraint(rules, ub=limits),
        integrality=(np.arange(len(prices)) >= len(parts)) | has_budgets,
        bounds=optimize.Bounds(0, 1),
        options={"mip_rel_gap": _GAP_WITH_BUDGETS if has_budgets else _GAP},
    )
    if result.x is None:
        raise ServiceError(f"no schedule was found: {result.message}")
    offered = np.zeros_like(gains)
    is_visited = (result.x[: len(parts)] if has_budgets else result.x[len(parts) :][visits]) > 0.5
    offered[parts[is_visited], windows[is_visited]] = gains[parts, windows][is_visited]
    chosen = np.where(offered.any(axis=1), offered.argmax(axis=1), NO_WINDOW)
    made = np.unique((owners * count + chosen)[chosen != NO_WINDOW])
    used = np.bincount(made[~is_booked.ravel()[made]] % count, minlength=count)
    return chosen, used, sparse.hstack(spending) @ result.x
