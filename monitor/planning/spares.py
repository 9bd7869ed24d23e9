"""How many spares each month needs, by simulating the schedule: planned replacements, failures, and the next lives."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from monitor.compiled import Floats
from monitor.events import SECONDS_IN, Time, moment_of
from monitor.planning.candidates import CHANCES

_DRAWS = 400
_CYCLE_SD = 0.25
"""Of the logarithm of a later life, about the usual cycle."""
_MOST_PERIODS, _MOST_CYCLES = 36, 40


class Successor(NamedTuple):
    """With a hazard: the quantiles of a new unit's life, and the age at which it is replaced."""

    lives: Floats
    replacement_age: float


def months(now: Time, end: float, time_unit: str) -> list[Time]:
    """The present, and the start of each month until the moment `end` is passed.

    Plain numbers have months of 30 days. A unit such as cycles has none, and gets one period.
    """
    edges = [now]
    while len(edges) == 1 or (moment_of(edges[-1]) <= end and len(edges) <= _MOST_PERIODS):
        last = edges[-1]
        if isinstance(last, datetime):
            edges.append(datetime(last.year + last.month // 12, last.month % 12 + 1, 1, tzinfo=UTC))
        elif time_unit in SECONDS_IN:
            edges.append(last + 30 * SECONDS_IN["d"] / SECONDS_IN[time_unit])
        else:
            edges.append(max(end, last) + 1)
    return edges


def spares(
    lives: Sequence[Floats],
    planned: Floats,
    are_repairs: Sequence[bool],
    cycles: Floats,
    edges: Sequence[Time],
    successors: Sequence[Successor | None] = (),
) -> list[dict[str, Any]]:
    """For each period, the mean and a 90 % interval. Spans count from the first edge. A repair takes no spare."""
    random, spans = np.random.default_rng(0), np.array([moment_of(edge) - moment_of(edges[0]) for edge in edges])
    counts, draws = np.zeros((_DRAWS, len(spans) + 1)), np.arange(_DRAWS)
    units = zip(lives, planned.tolist(), are_repairs, cycles.tolist(), successors or [None] * len(lives), strict=True)
    for quantiles, work_at, is_repair, cycle, successor in units:
        failures = np.interp(random.random(_DRAWS), CHANCES, quantiles)
        times = np.minimum(failures, work_at)
        needed = (failures < work_at) | (not is_repair)
        for _ in range(_MOST_CYCLES):
            counts[draws, spans.searchsorted(times, "right")] += needed
            if successor:
                next_lives = np.interp(random.random(_DRAWS), CHANCES, successor.lives).clip(
                    0, successor.replacement_age
                )
            else:
                next_lives = cycle * random.lognormal(-(_CYCLE_SD**2) / 2, _CYCLE_SD, _DRAWS)
            times, needed = times + next_lives, np.ones(_DRAWS, bool)
            if times.min() > spans[-1]:
                break
    lows, highs = np.quantile(counts, [0.05, 0.95], axis=0, method="inverted_cdf").astype(int).tolist()
    return [
        {"from": edges[k - 1], "to": edges[k], "mean": float(counts[:, k].mean()), "low": lows[k], "high": highs[k]}
        for k in range(1, len(edges))
    ]
