"""This module times work and writes the rows of the table."""

from __future__ import annotations

import mmap
import timeit
from collections.abc import Callable
from pathlib import Path


def seconds(work: Callable[[], object], repeat: int = 7, number: int = 1) -> float:
    """Return the best time of several runs. If `repeat` is above 1, one more run is made to warm up."""
    return min(timeit.repeat(work, number=number, repeat=repeat + (repeat > 1))) / number


def side_by_side(*works: Callable[[], object], turns: int = 40) -> list[float]:
    """Return the best time of each work.

    The works take turns, so that a busy spell on a shared machine hits them alike.
    """
    return [min(times) for times in zip(*([seconds(work, 4) for work in works] for _ in range(turns)), strict=True)]


def resident(process: int | str = "self") -> int:
    """Return the bytes of a process that are in memory, on Linux."""
    return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * mmap.PAGESIZE


def shown(taken: float) -> str:
    """Return a number of seconds as text, in a fitting unit."""
    return f"{taken:.3g} s" if taken >= 1 else f"{1e3 * taken:.3g} ms" if taken >= 1e-3 else f"{1e6 * taken:.3g} µs"


def faster(work: str, taken: float, rival: str, rivals: float) -> list[str]:
    """Return a row for work that should be many times quicker."""
    return [work, shown(taken), rival, shown(rivals), f"{rivals / taken:,.{int(rivals < 20 * taken)}f} times faster"]


def costs(work: str, taken: float, yardstick: str, yardsticks: float) -> list[str]:
    """Return a row for work that should not cost many times more."""
    return [work, shown(taken), yardstick, shown(yardsticks), f"{taken / yardsticks:.2f} times the time"]
