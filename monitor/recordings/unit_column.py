"""This module finds the column that tells a table's machines apart, where the column in use does not."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

from monitor.recordings import numbers
from monitor.recordings.columns import folded

_MEASURES = re.compile(
    r"(m|c|µ|μ|u|k|n)?(m|in|g|s|pa|w|a|v|l|hz|n)(/(s|min|h)[²2]?)?"
    r"|ips|mils?|m?bar|psi|rpm|db|ppm|%|°?[cfk]|deg ?[cf]|m3/h",
    re.IGNORECASE,
)
_MACHINE_WORDS = re.compile(r"asset|machine|equipment|device|serial|pump|motor|engine|bearing|turbine|(^|[ _])id$")


def is_measure(cell: str) -> bool:
    """Return whether a cell names a unit of measure, such as mm/s. A lone capital more likely names a machine."""
    return bool(_MEASURES.fullmatch(cell)) and not (len(cell) == 1 and cell.isupper())


def likely_unit_column(
    header: Sequence[str], unused: Sequence[int], rows: Iterable[tuple[Sequence[str], object, float]], is_needed: bool
) -> str | None:
    """Return the heading of an unused column under whose values each series' times are in strict order.

    Each row has its cells, series and moment. Unless a column `is_needed`, only one named like a machine counts.
    """
    named = [position for position in unused if _MACHINE_WORDS.search(folded(header[position]))]
    moments: dict[int, dict[object, list[float]]] = {p: defaultdict(list) for p in (unused if is_needed else named)}
    values: dict[int, set[str]] = {position: set() for position in moments}
    count = 0
    for count, (cells, series, moment) in enumerate(rows if moments else (), 1):  # noqa: B007
        for position, by_value in moments.items():
            by_value[cells[position], series].append(moment)
            values[position].add(cells[position])
    for position in sorted(moments, key=lambda position: (position not in named, len(values[position]))):
        is_measured = any("." in cell and numbers.looks_numeric(cell) for cell in values[position])
        steps = [later - earlier for times in moments[position].values() for earlier, later in pairwise(times)]
        in_order = max(sum(step > 0 for step in steps), sum(step < 0 for step in steps))
        if 1 < len(values[position]) <= count / 2 and not is_measured and steps and in_order >= 0.95 * len(steps):
            return header[position]
    return None
