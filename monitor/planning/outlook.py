"""The outlook gives a fleet's failures, work, spares and cost in each coming period.

The figures are means and 90 % intervals over simulated futures. A *candidate* is a unit or part that may need work,
with its forecast. Its *intent* is the work that is ordered or advised for it. The *edges* are the times that bound the
periods.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from monitor.events import Order
from monitor.journal.orders import needs_date
from monitor.planning.answers import Amount, Amounts, Outlook, Period, Share, Spares
from monitor.planning.candidates import Candidate
from monitor.planning.futures import COST, FAILURES, SPARES, WORK, Futures, Intent
from monitor.planning.lives import CHANCES, given_survival
from monitor.support.compiled import Floats
from monitor.support.times import Time, moment_of

_DRAWS = (200, 4000)
_DRAWS_IN_ALL = 12_000_000
"""The units share about this many draws, but each unit's number of draws stays within `_DRAWS`."""
_DRAWS_FOR_SPARES = (100, 400)
_DRAWS_FOR_ALL_SPARES = 2_000_000
_NO_COSTS = "A model has no [costs], so no cost is given, and only work that is ordered or scheduled is counted."
_ADVISED = "The work is that which is ordered, and that which the advice would call for."
_ONLY_ORDERED = "Only work that is ordered or scheduled is counted. Every other unit runs until it fails."


def lives_from(now: Time, candidates: Sequence[Candidate]) -> Floats:
    """Return the quantiles of each candidate's life from the present, given that it has survived."""
    passed = [moment_of(now) - moment_of(candidate.time) for candidate in candidates]
    lives = np.reshape([candidate.lives for candidate in candidates], (len(candidates), len(CHANCES)))
    return given_survival(lives, np.array(passed))


def ends_life(order: Order, candidate: Candidate) -> bool:
    """Return whether an order is for work that the forecast does not allow for already."""
    return order.action == "replace" or (order.action == "repair" and not candidate.prices.mended)


def intent_of(candidate: Candidate, now: Time, follows_advice: bool) -> Intent:
    """Return a candidate's ordered work, or else what is advised for it."""
    prices = candidate.prices
    follows_advice = follows_advice and not prices.are_assumed
    margin = prices.lead_time if follows_advice else None
    ordered = [
        (
            moment_of(order.planned) - moment_of(now)
            if order.planned is not None and not needs_date(order, now)
            else prices.lead_time,
            order.action == "repair",
        )
        for order in candidate.orders or ()
        if ends_life(order, candidate)
    ]
    if ordered:
        span, is_repair = min(ordered)
        return Intent(max(span, 0.0), is_repair, margin)
    due = max(candidate.due - (moment_of(now) - moment_of(candidate.time)), prices.lead_time)
    return Intent(due if follows_advice else math.inf, prices.action == "repair", margin)


def outlook_of(
    candidates: Sequence[Candidate], intents: Sequence[Intent], edges: Sequence[Time], follows_advice: bool
) -> Outlook:
    """Return the outlook of the whole fleet, of each group, and of each model's part. The first edge is the present."""
    draws = int(np.clip(_DRAWS_IN_ALL // max(len(candidates), 1), *_DRAWS))
    futures = Futures(edges, draws)
    lives = lives_from(edges[0], candidates)
    has_costs = not any(candidate.prices.are_assumed for candidate in candidates)

    def nothing() -> Floats:
        return np.zeros((4, draws, len(edges) - 1))

    def share(totals: Floats) -> Share:
        periods = [
            Period(**{"from": start, "to": end}, **_amounts(totals[..., place], has_costs))  # type: ignore[typeddict-item]
            for place, (start, end) in enumerate(pairwise(edges))
        ]
        return {"periods": periods, "total": _amounts(totals.sum(axis=2), has_costs)}

    groups = []
    parts: dict[tuple[str, str | None], Floats] = defaultdict(nothing)
    in_order = sorted(range(len(candidates)), key=lambda place: candidates[place].group or "")
    for group, places in groupby(in_order, lambda place: candidates[place].group):
        of_group = nothing()
        for part, chosen in places_by_part(candidates, list(places)).items():
            totals = futures.totals(
                [candidates[place] for place in chosen], lives[chosen], [intents[place] for place in chosen]
            )
            of_group += totals
            parts[part] += totals
        groups.append({"group": group, **share(of_group)})
    return {
        "now": edges[0],
        "units": len({candidate.unit for candidate in candidates}),
        **share(sum(parts.values(), nothing())),
        "groups": groups if any(candidate.group for candidate in candidates) else [],  # type: ignore[typeddict-item]
        "parts": [{"model": model, "component": part, **share(totals)} for (model, part), totals in parts.items()],
        "notes": [(_ADVISED if follows_advice else _ONLY_ORDERED) if has_costs else _NO_COSTS],
    }


def spares_of(
    candidates: Sequence[Candidate], lives: Floats, intents: Sequence[Intent], edges: Sequence[Time]
) -> list[Spares]:
    """Return the spares that each model's part needs in each period.

    A planned repair takes no spare, nor does mending a repairable unit after a failure.
    """
    futures = Futures(edges, int(np.clip(_DRAWS_FOR_ALL_SPARES // max(len(candidates), 1), *_DRAWS_FOR_SPARES)))
    rows: list[Spares] = []
    for (model, part), chosen in places_by_part(candidates, range(len(candidates))).items():
        totals = futures.totals(
            [candidates[place] for place in chosen], lives[chosen], [intents[place] for place in chosen]
        )
        for (start, end), counts in zip(pairwise(edges), totals[SPARES].T, strict=True):
            low, high = _interval(counts)
            amount = {"mean": float(counts.mean()), "low": int(low), "high": int(high)}
            rows.append({"model": model, "component": part, "from": start, "to": end, **amount})  # type: ignore[typeddict-item]
    return rows


def places_by_part(candidates: Sequence[Candidate], places: Sequence[int]) -> dict[tuple[str, str | None], list[int]]:
    """Return some candidates' indices, grouped by their model and part."""
    by_part = defaultdict(list)
    for place in places:
        by_part[candidates[place].model, candidates[place].component].append(place)
    return by_part


def _amounts(totals: Floats, has_costs: bool) -> Amounts:
    return {
        "failures": _amount(totals[FAILURES], int),
        "work": _amount(totals[WORK], int),
        "spares": _amount(totals[SPARES], int),
        "cost": _amount(totals[COST], float) if has_costs else {"mean": None, "low": None, "high": None},
    }


def _amount(draws: Floats, kind: type[float]) -> Amount:
    low, high = _interval(draws)
    return {"mean": float(draws.mean()), "low": kind(low), "high": kind(high)}


def _interval(draws: Floats) -> Floats:
    tail = len(draws) // 20
    return np.sort(draws)[[tail, -1 - tail]]
