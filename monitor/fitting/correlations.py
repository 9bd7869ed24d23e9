"""This module parametrises correlation matrices by unconstrained angles, for the structures M0 to M4.

M0 to M4 are the names that Fang and Pan (2023) give to five patterns of correlation among a unit's initial levels and
rates. docs/concepts/fitting.md lists them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from monitor.model import Model
from monitor.support.arrays import Floats


@dataclass(frozen=True)
class Structure:
    """A structure says which blocks of rows are correlated.

    Each row of a block's Cholesky factor is a point on a sphere.
    """

    labels: list[str]
    blocks: list[list[int]]
    common: bool = False
    """This says whether all initials move as one, and all rates as one."""

    @classmethod
    def of(cls, key: str, marker: str, model: Model) -> Structure:
        """Return the structure that a marker asks for. Values that do not vary have no correlation."""
        names = list(model.signals)
        count = len(model.signals)
        if key == "diffusion":
            return cls(names, [list(range(count))])
        labels = [f"{name}.{kind}" for kind in ("initial", "rate") for name in names]
        varies = [getattr(signal, kind).sd > 0 for kind in ("initial", "rate") for signal in model.signals.values()]
        groups = {
            "fit-by-kind": [range(count), range(count, 2 * count)],
            "fit-by-signal": [range(j, 2 * count, count) for j in range(count)],
        }.get(marker, [range(2 * count)])
        return cls(labels, [[row for row in group if varies[row]] for group in groups], marker == "fit-common")

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Return the entries that are free, one for each angle."""
        pairs = [pair for block in self.blocks for pair in combinations(block, 2)]
        return [(i, k) for i, k in pairs if i < len(self.labels) / 2 <= k][:1] if self.common else pairs

    def matrix(self, angles: list[float], signs: Floats) -> list[list[float]]:
        """Return the matrix. A common effect moves each value in proportion to its mean, whose sign is given."""
        factor = np.eye(len(self.labels))
        remaining = iter(angles)
        if self.common:
            angle = next(remaining, 0.0)
            half = len(factor) // 2
            factor = signs[:, None] * np.repeat([[1, 0], [math.sin(angle), math.cos(angle)]], half, axis=0)
        for block in [] if self.common else self.blocks:
            for earlier, later in combinations(block, 2):
                angle = next(remaining)
                factor[later, earlier] = factor[later, later] * math.sin(angle)
                factor[later, later] *= math.cos(angle)
        return (factor @ factor.T).tolist()

    def angles(self, matrix: ArrayLike | None) -> list[float]:
        """Return the angles of a matrix, once it is drawn in from the boundary."""
        if matrix is None or self.common:
            return [0.0] * len(self.pairs)
        angles = []
        for block in filter(None, self.blocks):
            factor = np.linalg.cholesky(0.98 * np.asarray(matrix)[np.ix_(block, block)] + 0.02 * np.eye(len(block)))
            for earlier, later in combinations(range(len(block)), 2):
                angles.append(math.asin(factor[later, earlier] / np.linalg.norm(factor[later, earlier:])))
        return angles
