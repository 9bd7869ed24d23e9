"""This module finds two failure modes, as lives whose sensors move in two distinct directions."""

from __future__ import annotations

import numpy as np

from monitor.fitting.wear import index
from monitor.model.files import Document
from monitor.support.arrays import Floats, Indices, closes, opens
from monitor.support.errors import InputError

_LEAST_LIVES = 10
"""Each mode needs this many lives, since each gets an index and parameters of its own."""
_LEAST_SEPARATION = 5.0
"""The modes lie this many of their sds apart. One bell curve cut in two gives about 2.7, and a flat spread 3.5."""
_LEAST_SD_SHARE = 0.05
"""A mode's offset and slope have an sd of at least this share of the noise, since a few lives can agree by chance."""


def find_modes(readings: index.Readings, lives: int) -> Indices | None:
    """Return each life's mode, which is 0 for the commoner mode and 1 for the other.

    Return None if there is only one mode.
    """
    changes, owners, failed = index.changes_by_life(readings)
    directions = changes / np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-300)
    if failed.sum() < 2 * _LEAST_LIVES or directions.shape[1] < 2:
        return None
    centred = directions - directions[failed].mean(axis=0)
    positions = centred @ np.linalg.svd(centred[failed], full_matrices=False)[2][0]
    ordered = np.sort(positions[failed])
    cuts = range(_LEAST_LIVES, len(ordered) - _LEAST_LIVES + 1)
    separations = [_separation(ordered[:cut], ordered[cut:]) for cut in cuts]
    if max(separations) < _LEAST_SEPARATION:
        return None
    cut = cuts[int(np.argmax(separations))]
    modes = np.zeros(lives, np.intp)
    modes[owners] = (positions > (ordered[cut - 1] + ordered[cut]) / 2) != (cut < len(ordered) / 2)
    return modes


def modes_table(indices: dict[str, Floats], readings: index.Readings, modes: Indices) -> Document:
    """Return the [modes] table, from a regression of the indices' difference on their mean in each failed life."""
    first, second = indices.values()
    smooth = np.column_stack([index.smoothed(np.nan_to_num(values), readings.lives) for values in (first, second)])
    weight = _even_weight(smooth, readings, modes)
    rows = []
    means = smooth @ [1 - weight, weight]
    for life in np.unique(readings.lives[~np.isnan(readings.progress)]):
        in_life = (readings.lives == life) & ~np.isnan(first + second)
        if in_life.sum() > 2:
            design = np.vander(means[in_life], 2, increasing=True)
            difference = (second - first)[in_life]
            line = np.linalg.lstsq(design, difference)[0]
            rows.append((modes[life], *line, (difference - design @ line).var()))
    life_modes, offsets, slopes, variances = np.array(rows).T
    noise = float(np.sqrt(variances.mean()))
    signals = {}
    for mode, name in enumerate(indices):
        in_mode = life_modes == mode
        if in_mode.sum() < 2 or not noise:
            raise InputError("the two failure modes cannot be told apart as a unit wears")
        signals[name] = {"share": float(in_mode.mean())} | {
            key: {"mean": float(values.mean()), "sd": max(float(values.std(ddof=1)), _LEAST_SD_SHARE * noise)}
            for key, values in (("offset", offsets[in_mode]), ("slope", slopes[in_mode]))
        }
    return {"noise": noise, "weight": weight, "signals": signals}


def _even_weight(indices: Floats, readings: index.Readings, modes: Indices) -> float:
    """Return the second index's weight in a mean that rises equally in both modes.

    Each index may fall in the other index's mode.
    """
    rises = indices[closes(readings.lives)] - indices[opens(readings.lives)]
    owners = modes[np.unique(readings.lives)]
    first_lead, second_lead = rises[owners == 0].mean(axis=0) - rises[owners == 1].mean(axis=0)
    return float(np.clip(first_lead / (first_lead - second_lead), 0, 1)) if first_lead > second_lead else 0.5


def _separation(low: Floats, high: Floats) -> float:
    within = (low.var() * len(low) + high.var() * len(high)) / (len(low) + len(high))
    return float((high.mean() - low.mean()) / np.sqrt(within + 1e-300))
