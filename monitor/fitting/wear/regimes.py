"""This module finds operating states, and their number, in numeric conditions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal, spatial

from monitor.model.schema import MOST_STATES
from monitor.support.arrays import Floats, Indices, without_nan

_BINS = 400
_RAREST = 0.005
"""A state has at least this share of the readings."""
_LEAST_READINGS = 5
_FINEST_DETAIL = 0.01
"""The density of a condition is smoothed over at least this share of its range."""
_MOST_IN_VALLEY = 0.2
"""Two levels are distinct if the density between them falls below this share of the lower peak."""
_RARE_OUTER_LEVEL = 0.25
"""A rounded bell curve has many evenly spaced levels.

Its outer levels have under this share of the commonest level's count.
"""
_FARTHEST_RATIO = 2.0
"""Live conditions may lie this many times as far from a state as any in the history did."""


@dataclass(frozen=True)
class Regimes:
    """Regimes are states, given as centres in the space of the conditions that tell the states apart."""

    scales: dict[str, float]
    centres: Floats
    """The centres are indexed by [state, condition]."""
    labels: Indices
    """This holds the state of each reading, or −1 where no condition is known."""
    farthest: float


def find_regimes(conditions: Mapping[str, Floats]) -> Regimes | None:
    """Return the combinations of levels that occur. A condition that varies smoothly has none, and is passed over."""
    cuts = {name: edges for name, values in conditions.items() if len(edges := _valleys(without_nan(values)))}
    if not cuts:
        return None
    points = np.column_stack([conditions[name] for name in cuts])
    whole = points[~np.isnan(points).any(axis=1)]
    cells = np.column_stack([edges.searchsorted(column) for edges, column in zip(cuts.values(), whole.T, strict=True)])
    _, members, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    common = sorted(cell for cell in np.argsort(-sizes)[:MOST_STATES] if sizes[cell] >= _RAREST * len(whole))
    if len(common) < 2:
        return None
    centres = np.array([whole[members == cell].mean(axis=0) for cell in common])
    scales = whole.std(axis=0)
    distances = np.sqrt(np.nansum(((points[:, None] - centres) / scales) ** 2, axis=2))
    labels = np.where(np.isnan(points).all(axis=1), -1, distances.argmin(axis=1))
    closest = spatial.distance.pdist(centres / scales).min()
    farthest = float(max(_FARTHEST_RATIO * distances.min(axis=1).max(), closest / 4))
    return Regimes(dict(zip(cuts, scales.tolist(), strict=True)), centres, labels, farthest)


def _valleys(values: Floats) -> Floats:
    """Return where the density of a condition nearly vanishes between two well-used levels."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2:
        return np.zeros(0)
    span = np.ptp(levels)
    gaps = np.diff(levels)
    rounded = len(levels) > 4 and max(counts[0], counts[-1]) < _RARE_OUTER_LEVEL * counts.max()
    width = max(_FINEST_DETAIL * span, span / np.sqrt(len(values)) / 2, float(np.median(gaps)) if rounded else 0.0)
    density, edges = np.histogram(values, _BINS, (levels[0] - 0.1 * span, levels[-1] + 0.1 * span))
    density = ndimage.gaussian_filter1d(density.astype(float), width / (edges[1] - edges[0]))
    peaks, shape = signal.find_peaks(density, prominence=0)
    peaks = peaks[shape["prominences"] > (1 - _MOST_IN_VALLEY) * density[peaks]]
    cuts = [edges[low + density[low:high].argmin()] for low, high in pairwise(peaks)]
    least = max(_RAREST * len(values), _LEAST_READINGS)
    while cuts and (sizes := np.bincount(np.searchsorted(cuts, values), minlength=len(cuts) + 1)).min() < least:
        del cuts[min(int(sizes.argmin()), len(cuts) - 1)]
    return np.array(cuts)
