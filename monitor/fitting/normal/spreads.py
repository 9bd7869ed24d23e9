"""This module measures how far healthy residuals stray, in level and in swing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from monitor.fitting.normal.curves import robust_sd
from monitor.fitting.normal.records import Record
from monitor.fitting.normal.relations import memory_of
from monitor.intake.normal.arrays import ALONE, Singles, arrays_of, new_state
from monitor.intake.normal.judging import RESIDUAL, SCORE_OF_LEVEL, SCORE_OF_SWING, SWING, TIME_WATCHED, judge_all
from monitor.intake.normal.scores import ROOT_SD, SMOOTHING
from monitor.model.files import Document
from monitor.model.normal import NormalBehaviour
from monitor.support.arrays import Floats, Mask

SMOOTHED_SD = math.sqrt(SMOOTHING / (2 - SMOOTHING))
"""This is the sd of a moving mean of independent residuals of sd 1."""
_FAULT_SDS = 3.0
_SHORT_SHARE = 1 / 12
_LONG_SHARE = 1 / 3
"""Drift is what a smoothed residual changes by over the long share of a record, beyond its change over the short."""
_ASSUMED_SWING_SD = 0.3
"""After a fit to one unit, units' swings are assumed to differ by this share.

The assumption fades as units are added.
"""


class Residuals(NamedTuple):
    """Residuals hold what the service makes of one unit's readings."""

    times: Floats
    traces: Singles
    """[reading, sensor, view, RESIDUAL to TIME_WATCHED] is NaN where a reading was not judged, or not healthy."""


def healthy_residuals(normal: NormalBehaviour, record: Record) -> Residuals:
    """Return the residuals that the service finds, less each straying stretch that may have led up to a fault."""
    arrays = arrays_of(normal)
    traces = judge_all(arrays, *new_state(arrays), record.conditions, record.times, record.values.copy())
    if record.may_be_faulty.any():
        traces[_straying(record, traces)] = np.nan
    return Residuals(record.times, traces)


def level_spreads(units: Sequence[Residuals], sensor: int, view: int, learning: float, least: float = 0.0) -> Document:
    """Return a view's `noise`, `scatter` and `drift`, or nothing if too few of its readings were healthy."""
    series = _settled(units, sensor, view, RESIDUAL, learning)
    if not series:
        return {}
    noise = max(robust_sd(np.concatenate([raw for raw, _ in series])), least)
    smoothed = [_smoothed(raw.clip(-6 * noise, 6 * noise)) for raw, _ in series]
    (short, short_time), (long, long_time) = (
        np.mean([_changes(values, times, share) for values, (_, times) in zip(smoothed, series, strict=True)], axis=0)
        for share in (_SHORT_SHARE, _LONG_SHARE)
    )
    # A record holds only so many separate short changes, however many readings it has.
    has_drift = long > short * by_chance(len(series) / _SHORT_SHARE)
    growth = has_drift * (long - short) / (long_time - short_time or math.inf)
    drifted = growth * np.mean(np.concatenate([times - learning for _, times in series]).clip(0))
    steady = max(np.mean(np.concatenate(smoothed) ** 2) - drifted, short / 2, (noise * SMOOTHED_SD) ** 2)
    return {"noise": noise, "scatter": math.sqrt(steady), "drift": math.sqrt(growth)}


def first_swing(residuals: Floats, noise: float) -> Document:
    """Return a first guess at the swing of some residuals, which `measured_swing` corrects."""
    memory = memory_of(residuals.clip(-6 * noise, 6 * noise))
    return {"memory": memory, "size": noise * math.sqrt(1 - memory**2), "scatter": 1.0}


def measured_swing(
    units: Sequence[Residuals], sensor: int, view: int, learning: float, guess: Document, least_size: float
) -> Document | None:
    """Return a view's swing, from the swings that a `guess` gave. Return None if too few readings were healthy."""
    roots = [1 + swings for swings, _ in _settled(units, sensor, view, SWING, learning)]
    if not roots:
        return None
    means = np.array([of_unit.mean() for of_unit in roots])
    usual = max(means.mean(), math.sqrt(least_size / guess["size"]), 1e-3)
    smoothed = np.concatenate([_smoothed(of_unit - mean) for of_unit, mean in zip(roots, means, strict=True)]) / usual
    return {
        "memory": guess["memory"],
        "size": guess["size"] * usual**2,
        "scatter": max(math.sqrt(np.mean(smoothed**2)), ROOT_SD * SMOOTHED_SD),
        "unit_sd": math.sqrt(means.var() / usual**2 + _ASSUMED_SWING_SD**2 / len(means)),
    }


def by_chance(count: float | Floats) -> Floats:
    """Return the factor by which the mean of `count` independent squares exceeds its true value once in 100 times."""
    count = np.maximum(count, 1.0)
    return special.chdtri(count, 0.01) / count


def _straying(record: Record, traces: Singles) -> Mask:
    """Return which readings lie in the last stretch in which a sensor strays, wherever a fault may have followed."""
    is_straying = np.zeros(len(traces), bool)
    ends = np.flatnonzero(np.diff(record.runs) | np.diff(record.may_be_faulty)) + 1
    for first, end in pairwise([0, *ends.tolist(), len(traces)]):
        if not record.may_be_faulty[first]:
            continue
        scores = np.nan_to_num(traces[first:end, :, ALONE][..., [SCORE_OF_LEVEL, SCORE_OF_SWING]])
        for sensor, test in np.argwhere(abs(scores[-1]) > _FAULT_SDS):
            crossings = np.flatnonzero(scores[:, sensor, test] * scores[-1, sensor, test] < 0)
            start = first + (crossings[-1] if len(crossings) else 0)
            # The fault was there before it showed, and its score takes a while to fade after the work.
            is_straying[max(start - (end - start) // 4, first) : end + round(4 / SMOOTHING)] = True
    return is_straying


def _settled(
    units: Sequence[Residuals], sensor: int, view: int, field: int, learning: float
) -> list[tuple[Floats, Floats]]:
    """Return each unit's known values of one field with their times watched, once it has learned most of its offset."""
    series = []
    for unit in units:
        values, watched = unit.traces[:, sensor, view, [field, TIME_WATCHED]].T.astype(float)
        rows = ~np.isnan(values) & (watched > learning / 4)
        if rows.sum() > 1 / _SHORT_SHARE:
            series.append((values[rows], watched[rows]))
    return series


def _smoothed(values: Floats) -> Floats:
    return signal.lfilter([SMOOTHING], [1, SMOOTHING - 1], values)


def _changes(values: Floats, times: Floats, share: float) -> tuple[float, float]:
    """Return the mean squared change over a share of a record, and the mean time that this takes."""
    lag = max(round(share * len(values)), 1)
    return float(np.mean((values[lag:] - values[:-lag]) ** 2)), float(np.mean(times[lag:] - times[:-lag]))
