"""This module leaves readings out of a sample, so that a fit answers to the long run and takes less time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from monitor.fitting.likelihood import Sample
from monitor.posterior import update
from monitor.posterior.agreement import BELIEVE, IGNORE, STEP
from monitor.posterior.state import UNKNOWN_STATE
from monitor.support.arrays import Mask, closes, opens

_SHARE_AT_END = 0.3
_LAST_SHARE = 0.01
"""The share `_SHARE_AT_END` of the readings crowds toward the end of life, down to its last `_LAST_SHARE`."""


def thinned(sample: Sample, most: float = np.inf, denser_at_end: bool = False) -> Sample:
    """Return the sample with about `most` readings of each life, and without any report that changes nothing.

    The readings are even in time, unless they are `denser_at_end` for wear that takes only a small last part of life.
    """
    slots = sample.slots
    readings = sample.of_kind(update.READING)
    # Readings that carry the state cannot be left out.
    if (sample.rows[readings, update.DETAIL] != UNKNOWN_STATE).any():
        return sample
    crowded = (np.bincount(slots, readings) > most)[slots]
    kept = ~_repeats(sample) & (~readings | ~crowded | closes(slots))
    if crowded.any():
        kept |= _spread_out(sample, most, denser_at_end)
    # Between readings that are far apart, a step is just part of the scatter.
    verdicts = np.where(crowded[:, None] & (sample.verdicts == STEP), BELIEVE, sample.verdicts)
    part = replace(sample, verdicts=verdicts).only(kept)
    part.rows[:, update.ELAPSED] = np.diff(np.cumsum(sample.rows[:, update.ELAPSED])[kept], prepend=0)
    return part


def _repeats(sample: Sample) -> Mask:
    reports = np.flatnonzero(sample.of_kind(update.ENVIRONMENT))
    repeats = np.zeros(len(sample.rows), bool)
    contents = np.nan_to_num(np.delete(sample.rows[reports], update.ELAPSED, axis=1), nan=np.inf)
    repeats[reports[1:]] = (contents[1:] == contents[:-1]).all(axis=1)
    return repeats


def _spread_out(sample: Sample, count: float, denser_at_end: bool) -> Mask:
    """Choose each sensor's last reading in each of several spans of a life, and its readings around each repair."""
    slots = sample.slots
    chosen = np.zeros(len(sample.rows), bool)
    ends = np.array([life.ages[-1] or 1.0 for life in sample.lives])
    shares = np.minimum(sample.ages / ends[slots], 1)
    # Some of the readings are then spread evenly in the logarithm of the life left.
    if denser_at_end:
        by_logarithm = np.log1p(-shares * (1 - _LAST_SHARE)) / np.log(_LAST_SHARE)
        shares = (1 - _SHARE_AT_END) * shares + _SHARE_AT_END * by_logarithm
    spans = np.ceil(count * shares - 1e-9)
    runs = np.cumsum(sample.of_kind(update.REPAIR) | sample.of_kind(update.CREATE))
    usable = sample.of_kind(update.READING) & (sample.verdicts != IGNORE).any(axis=1)
    for values in sample.rows[:, update.VALUES :].T:
        rows = np.flatnonzero(usable & ~np.isnan(values))
        chosen[rows[opens(runs[rows]) | closes(runs[rows]) | closes(spans[rows])]] = True
    return chosen
