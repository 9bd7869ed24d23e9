"""The units of measure of a table's values, as in "2.15 mm/s" or in a column of their own."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from monitor.recordings.findings import Findings
from monitor.recordings.tables.cells import CodedColumn
from monitor.support.arrays import Mask

_STRAY_SHARE = 0.1
"""If under this share of cells have another unit of measure than the rest, they are just bad cells."""


class Measures:
    """Counts the units of measure of each column or tag, and then knows the usual one."""

    def __init__(self) -> None:
        self._in_cells: dict[str, Counter[str]] = defaultdict(Counter)
        self._stated: dict[str, set[str]] = defaultdict(set)
        self.usual: dict[str, str] = {}
        """This has the names of which any cell has a unit."""

    def admits(self, name: str, measure: str) -> bool:
        """Count a cell that has a unit, and return whether that is the usual one, as far as is known."""
        self._in_cells[name][measure] += 1
        return self.usual.get(name, measure) == measure

    def see_plain(self, names: CodedColumn, stated: CodedColumn | None, rows: Mask) -> None:
        """Count some rows whose cells have no unit. Another column may state it."""
        for name, count in names.counts(rows).items():
            self._in_cells[name][""] += count
        if stated:
            for name, measure in np.unique([names.codes[rows], stated.codes[rows]], axis=1).T:
                self._stated[names.distinct[name]] |= {stated.distinct[measure].casefold()} - {""}

    def settle(self, table: str, findings: Findings) -> None:
        """Decide on the usual units, and ask about each name that mixes units."""
        mixed = {name: sorted(stated)[:3] for name, stated in self._stated.items() if len(stated) > 1}
        for name, counts in self._in_cells.items():
            (usual, most), *others = counts.most_common()
            if others and others[0][1] > max(_STRAY_SHARE * most, "" in (usual, others[0][0])):
                mixed[name] = [usual, others[0][0]]
            if usual or others:
                self.usual[name] = usual
        for name, measures in mixed.items():
            listing = " and ".join(repr(measure) if measure else "none" for measure in measures)
            findings.ask(f"{table}: {name} mixes units of measure, {listing}: which is meant? Export it in one unit")
