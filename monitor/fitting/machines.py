"""This module counts the evidence in a history whose units may be the measuring points of a few machines."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable


def count_by_machine(owners: Iterable[tuple[str, str]]) -> int:
    """Count lives or failures, each given as its machine and its unit. A machine has as many as its busiest point.

    >>> count_by_machine([("a", "a1"), ("a", "a2"), ("a", "a2"), ("b", "b1")])
    3
    """
    most = Counter[str]()
    for (machine, _), count in Counter(owners).items():
        most[machine] = max(most[machine], count)
    return most.total()
