"""This module estimates how many spares each month needs.

It simulates the schedule, with the planned replacements, the failures, and the lives that follow them.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from monitor.events import SECONDS_IN
from monitor.planning.answers import Spares
from monitor.planning.candidates import Candidate
from monitor.planning.lives import lives_at
from monitor.support.compiled import Floats, long_kernel
from monitor.support.times import Time, moment_of

_DRAWS = (100, 400)
"""The least and the most draws for each unit."""
_DRAWS_IN_ALL = 2_000_000
"""The units share about this many draws. A larger fleet needs fewer for each, as its counts scatter relatively less."""
_CYCLE_SD = 0.25
"""A later life is log-normal about the usual cycle, and its logarithm has this standard deviation."""
_CYCLE_SHARES = np.exp(_CYCLE_SD * ndtri((np.arange(1024) + 0.5) / 1024) - _CYCLE_SD**2 / 2)
"""Evenly spaced quantiles of a later life, as shares of the usual cycle. Picking one is much quicker than a draw."""
_MOST_PERIODS = 36
_MOST_CYCLES = 40


def months(now: Time, end: float, time_unit: str) -> list[Time]:
    """Return the present, followed by the start of each month until the moment `end` is passed.

    If times are plain numbers, a month has 30 days. A time unit such as cycles has no months, and gets one period.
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
    candidates: Sequence[Candidate], lives: Floats, planned: Floats, cycles: Floats, edges: Sequence[Time]
) -> list[Spares]:
    """Return the mean and a 90 % interval of the number of spares that each period needs. A repair takes no spare.

    The candidates all have the same model and part. Spans count from the first edge.
    `planned` and `cycles` are columns [unit, 1].
    """
    random = np.random.default_rng(0)
    spans = np.array([moment_of(edge) - moment_of(edges[0]) for edge in edges])
    draws = int(np.clip(_DRAWS_IN_ALL // len(lives), *_DRAWS))
    counts = np.zeros((draws, len(spans)))
    failures = lives_at(lives, random.random((len(lives), draws)))
    times = np.minimum(failures, planned)
    units = np.arange(len(lives))
    is_needed = (failures < planned) | np.array([[candidate.prices.action != "repair"] for candidate in candidates])
    for _ in range(_MOST_CYCLES):
        _add_to_periods(counts, spans, times, is_needed)
        goes_on = times.min(axis=1) < spans[-1]
        if not len(units := units[goes_on]):
            break
        times = times[goes_on] + _next_lives([candidates[unit] for unit in units], cycles[units], draws, random)
        is_needed = np.ones(times.shape, bool)
    lows, highs = np.quantile(counts, [0.05, 0.95], axis=0, method="inverted_cdf").astype(int).tolist()
    return [
        {
            "model": candidates[0].model,
            "component": candidates[0].component,
            "from": edges[k - 1],
            "to": edges[k],
            "mean": float(counts[:, k].mean()),
            "low": lows[k],
            "high": highs[k],
        }
        for k in range(1, len(edges))
    ]


@long_kernel
def _add_to_periods(counts: Floats, spans: Floats, times: Floats, is_needed: NDArray[np.bool_]) -> None:
    """Count each needed spare in the period in which its time falls.

    `counts` is [draw, edge], where the edge is the end of a period. `times` and `is_needed` are [unit, draw].
    """
    for unit in range(times.shape[0]):
        for draw in range(times.shape[1]):
            if is_needed[unit, draw] and times[unit, draw] < spans[-1]:
                edge = 1
                while spans[edge] <= times[unit, draw]:
                    edge += 1
                counts[draw, edge] += 1


def _next_lives(candidates: Sequence[Candidate], cycles: Floats, draws: int, random: np.random.Generator) -> Floats:
    """Draw the lives of the replacement units, as [unit, draw].

    In a model with a hazard, a new unit's life follows its own law, and ends at the replacement age at the latest.
    """
    lives = cycles * _CYCLE_SHARES[random.integers(len(_CYCLE_SHARES), size=(len(cycles), draws), dtype=np.uint16)]
    if with_hazard := [row for row, candidate in enumerate(candidates) if candidate.next_lives is not None]:
        quantiles = np.array([candidates[row].next_lives for row in with_hazard])
        drawn = lives_at(quantiles, random.random((len(with_hazard), draws)))
        lives[with_hazard] = np.minimum(drawn, [[candidates[row].prices.replacement_age] for row in with_hazard])
    return lives
