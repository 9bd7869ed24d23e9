"""Timing, and writing a row."""

from __future__ import annotations

import timeit
from collections.abc import Callable


def seconds(work: Callable[[], object], repeat: int = 7, number: int = 1) -> float:
    """The best of several runs, after one to warm up if there is time for more than one."""
    return min(timeit.repeat(work, number=number, repeat=repeat + (repeat > 1))) / number


def shown(taken: float) -> str:
    """Seconds, in a fitting unit."""
    return f"{taken:.3g} s" if taken >= 1 else f"{1e3 * taken:.3g} ms" if taken >= 1e-3 else f"{1e6 * taken:.3g} µs"


def faster(work: str, taken: float, rival: str, rivals: float) -> list[str]:
    """A row for work that should be many times quicker."""
    return [work, shown(taken), rival, shown(rivals), f"{rivals / taken:,.0f} times faster"]


def costs(work: str, taken: float, yardstick: str, yardsticks: float) -> list[str]:
    """A row for work that should not cost many times more."""
    return [work, shown(taken), yardstick, shown(yardsticks), f"{taken / yardsticks:.1f} times the time"]
