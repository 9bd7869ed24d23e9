"""Finding two failure modes: lives whose sensors end up in two distinct directions from where they began."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from monitor.fitting.automatic import index
from monitor.model.files import Document
from monitor.support.compiled import Floats

_LEAST_LIVES = 10
"""Of each mode, since each gets an index and parameters of its own."""
_LEAST_SEPARATION = 5.0
"""In sds within the modes. One bell curve cut in two gives about 2.7, and a flat spread 3.5."""
_LEAST_SD_SHARE = 0.05
"""Of a mode's offset or slope, beside the noise. It keeps a prior from being surer than a few lives can make it."""


def find_modes(readings: index.Readings, states: int, lives: int) -> NDArray[np.intp] | None:
    """Each life's mode, 0 for the commoner and 1 for the other; or None if there is one mode."""
    changes, owners, failed = index.changes_by_life(readings, states)
    directions = changes / np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-300)
    if failed.sum() < 2 * _LEAST_LIVES or directions.shape[1] < 2:
        return None
    centred = directions - directions[failed].mean(axis=0)
    positions = centred @ np.linalg.svd(centred[failed], full_matrices=False)[2][0]
    ordered = np.sort(positions[failed])
    cuts = range(int(_LEAST_LIVES), len(ordered) - int(_LEAST_LIVES) + 1)
    separations = [_separation(ordered[:cut], ordered[cut:]) for cut in cuts]
    if max(separations) < _LEAST_SEPARATION:
        return None
    cut = cuts[int(np.argmax(separations))]
    modes = np.zeros(lives, np.intp)
    modes[owners] = (positions > (ordered[cut - 1] + ordered[cut]) / 2) != (cut < len(ordered) / 2)
    return modes


def modes_table(indices: dict[str, Floats], readings: index.Readings, modes: NDArray[np.intp]) -> Document | None:
    """The [modes] table, from a regression of the indices' difference on their mean in each life that failed."""
    first, second = indices.values()
    smooth = np.column_stack([index.smoothed(np.nan_to_num(own), readings.lives) for own in (first, second)])
    weight, rows = _even_weight(smooth, readings, modes), []
    means = smooth @ [1 - weight, weight]
    for life in np.unique(readings.lives[~np.isnan(readings.progress)]):
        own = (readings.lives == life) & ~np.isnan(first + second)
        if own.sum() > 2:
            design, difference = np.column_stack([np.ones(own.sum()), means[own]]), (second - first)[own]
            line = np.linalg.lstsq(design, difference)[0]
            rows.append((modes[life], *line, (difference - design @ line).var()))
    own_modes, offsets, slopes, variances = np.array(rows).T
    noise, signals = float(np.sqrt(variances.mean())), {}
    for mode, name in enumerate(indices):
        own = own_modes == mode
        if own.sum() < 2 or not noise:
            return None
        signals[name] = {"share": float(own.mean())} | {
            key: {"mean": float(values[own].mean()), "sd": max(float(values[own].std(ddof=1)), _LEAST_SD_SHARE * noise)}
            for key, values in (("offset", offsets), ("slope", slopes))
        }
    return {"noise": noise, "weight": weight, "signals": signals}


def _even_weight(indices: Floats, readings: index.Readings, modes: NDArray[np.intp]) -> float:
    """The second index's weight in a mean that rises equally in both modes. Each may fall in the other's mode."""
    ends = np.flatnonzero(np.diff(readings.lives, append=-1))
    rises, owners = indices[ends] - indices[np.append(0, ends[:-1] + 1)], modes[readings.lives[ends]]
    first_lead, second_lead = rises[owners == 0].mean(axis=0) - rises[owners == 1].mean(axis=0)
    return float(np.clip(first_lead / (first_lead - second_lead), 0, 1)) if first_lead > second_lead else 0.5


def _separation(low: Floats, high: Floats) -> float:
    within = (low.var() * len(low) + high.var() * len(high)) / (len(low) + len(high))
    return float((high.mean() - low.mean()) / np.sqrt(within + 1e-300))
