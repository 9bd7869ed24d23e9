"""Finding operating states, and their number, in numeric conditions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from monitor.compiled import Floats
from monitor.fitting.automatic.table import Table
from monitor.model.schema import MOST_STATES

_BINS = 400
_RAREST = 0.005
"""The least share of the readings that makes a state."""


@dataclass(frozen=True)
class Regimes:
    """States as centres in the space of the conditions that tell them apart."""

    scales: dict[str, float]
    centres: Floats
    """[state, condition]"""
    labels: NDArray[np.intp]
    """Of each reading; −1 where no condition is known."""
    farthest: float


def find_regimes(table: Table, conditions: Mapping[str, Floats], bands: bool) -> Regimes | None:
    """The combinations of levels that occur. With `bands`, a smooth condition that moves the sensors is cut up."""
    cuts = {name: edges for name, values in conditions.items() if len(edges := _valleys(values[~np.isnan(values)]))}
    smooth = [
        name
        for name in conditions
        if bands and name not in cuts and _moves_sensors(table, conditions[name], cuts, conditions)
    ]
    for name in smooth[:3]:
        count = int(np.clip((min(len(table.ages) / 200, 16) / _count(cuts.values())) ** (1 / len(smooth[:3])), 2, 12))
        cuts[name] = np.unique(np.nanquantile(conditions[name], np.arange(1, count) / count))
    if not cuts:
        return None
    points = np.column_stack([conditions[name] for name in cuts])
    whole = points[~np.isnan(points).any(axis=1)]
    cells = np.column_stack([edges.searchsorted(column) for edges, column in zip(cuts.values(), whole.T, strict=True)])
    _, members, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    common = sorted(cell for cell in np.argsort(-sizes)[:MOST_STATES] if sizes[cell] >= _RAREST * len(whole))
    if len(common) < 2:
        return None
    centres, scales = np.array([whole[members == cell].mean(axis=0) for cell in common]), whole.std(axis=0)
    distances = np.sqrt(np.nansum(((points[:, None] - centres) / scales) ** 2, axis=2))
    labels = np.where(np.isnan(points).all(axis=1), -1, distances.argmin(axis=1))
    closest = min(np.linalg.norm((a - b) / scales) for i, a in enumerate(centres) for b in centres[:i])
    farthest = float(max(2 * distances.min(axis=1).max(), closest / 4))
    return Regimes(dict(zip(cuts, scales.tolist(), strict=True)), centres, labels, farthest)


def _count(cuts: Iterable[Floats]) -> int:
    return max((len(edges) + 1 for edges in cuts), default=1)


def _valleys(values: Floats) -> Floats:
    """Where the density of a condition nearly vanishes between two well-used levels."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2:
        return np.zeros(0)
    span, gaps = np.ptp(levels), np.diff(levels)
    # A rounded bell curve has many evenly spaced levels, of which the outer ones are rare.
    rounded = len(levels) > 4 and max(counts[0], counts[-1]) < counts.max() / 4
    width = max(span / 100, span / np.sqrt(len(values)) / 2, float(np.median(gaps)) if rounded else 0.0)
    density, edges = np.histogram(values, _BINS, (levels[0] - 0.1 * span, levels[-1] + 0.1 * span))
    density = ndimage.gaussian_filter1d(density.astype(float), width / (edges[1] - edges[0]))
    peaks, shape = signal.find_peaks(density, prominence=0)
    peaks = peaks[shape["prominences"] > 0.8 * density[peaks]]
    cuts = [edges[low + density[low:high].argmin()] for low, high in pairwise(peaks)]
    while cuts and (sizes := np.bincount(np.searchsorted(cuts, values), minlength=len(cuts) + 1)).min() < max(
        _RAREST * len(values), 5
    ):
        del cuts[min(int(sizes.argmin()), len(cuts) - 1)]
    return np.array(cuts)


def _moves_sensors(table: Table, values: Floats, cuts: Mapping[str, Floats], conditions: Mapping[str, Floats]) -> bool:
    """Whether, while the other conditions keep their levels, a change of this one explains much of a sensor's."""
    steady = table.continues
    for name, edges in cuts.items():
        steady = steady & (np.diff(edges.searchsorted(conditions[name])) == 0)
    for sensor in table.sensors.values():
        pairs = np.array([np.diff(values), np.diff(sensor)])[:, steady]
        pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
        if (
            pairs.shape[1] > 30
            and pairs.std(axis=1).all()
            and np.corrcoef(pairs)[0, 1] ** 2 > 0.1 + 16 / pairs.shape[1]
        ):
            return True
    return False
