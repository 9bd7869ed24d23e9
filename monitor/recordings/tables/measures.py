"""This module tracks the units of measure of a table's values, given as in "2.15 mm/s" or in a column of their own."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from monitor.recordings.findings import Findings
from monitor.recordings.tables.cells import CodedColumn
from monitor.support.arrays import Mask

_STRAY_SHARE = 0.1
"""Cells with an unusual unit of measure are merely bad cells if they are at most this share of the usual cells."""


class Measures:
    """This class counts the units of measure of each column or tag, and settles on the usual unit of each."""

    def __init__(self) -> None:
        self._in_cells: dict[str, Counter[str]] = defaultdict(Counter)
        self._stated: dict[str, set[str]] = defaultdict(set)
        self.usual: dict[str, str] = {}
        """This holds the usual unit of measure of each column or tag in which any cell has a unit."""

    def admits(self, name: str, measure: str) -> bool:
        """Count a cell that has a unit of measure, and return whether the unit is usual, as far as is known."""
        self._in_cells[name][measure] += 1
        return self.usual.get(name, measure) == measure

    def see_plain(self, names: CodedColumn, stated: CodedColumn | None, rows: Mask) -> None:
        """Count some rows whose cells have no unit of measure. Another column may state their unit."""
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
