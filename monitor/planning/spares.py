"""How many spares each month needs, by simulating the schedule: planned replacements, failures, and the next lives."""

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

_DRAWS, _DRAWS_IN_ALL = (100, 400), 2_000_000
"""The least and the most. A larger fleet needs fewer, as its counts scatter by a smaller share."""
_CYCLE_SD = 0.25
"""Of the logarithm of a later life, about the usual cycle."""
_CYCLE_SHARES = np.exp(_CYCLE_SD * ndtri((np.arange(1024) + 0.5) / 1024) - _CYCLE_SD**2 / 2)
"""Evenly spaced quantiles of that law. Picking one is several times as quick as a draw."""
_MOST_PERIODS, _MOST_CYCLES = 36, 40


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
    candidates: Sequence[Candidate], lives: Floats, planned: Floats, cycles: Floats, edges: Sequence[Time]
) -> list[Spares]:
    """For each period, of units of one model and part: the mean and a 90 % interval. A repair takes no spare.

    Spans count from the first edge. `planned` and `cycles` are columns [unit, 1].
    """
    random, spans = np.random.default_rng(0), np.array([moment_of(edge) - moment_of(edges[0]) for edge in edges])
    draws = int(np.clip(_DRAWS_IN_ALL // len(lives), *_DRAWS))
    counts = np.zeros((draws, len(spans)))
    failures = lives_at(lives, random.random((len(lives), draws)))
    times, units = np.minimum(failures, planned), np.arange(len(lives))
    is_needed = (failures < planned) | np.array([[one.prices.action != "repair"] for one in candidates])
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
    """`counts` is [draw, edge], by the edge that ends each period. The last two are [unit, draw]."""
    for unit in range(times.shape[0]):
        for draw in range(times.shape[1]):
            if is_needed[unit, draw] and times[unit, draw] < spans[-1]:
                edge = 1
                while spans[edge] <= times[unit, draw]:
                    edge += 1
                counts[draw, edge] += 1


def _next_lives(candidates: Sequence[Candidate], cycles: Floats, draws: int, random: np.random.Generator) -> Floats:
    """[unit, draw]. With a hazard, a new unit has a law of its own, and an age at which it is replaced."""
    lives = cycles * _CYCLE_SHARES[random.integers(len(_CYCLE_SHARES), size=(len(cycles), draws), dtype=np.uint16)]
    if laws := {place: one for place, one in enumerate(candidates) if one.next_lives is not None}:
        drawn = lives_at(np.array([one.next_lives for one in laws.values()]), random.random((len(laws), draws)))
        lives[list(laws)] = np.minimum(drawn, [[one.prices.replacement_age] for one in laws.values()])
    return lives
