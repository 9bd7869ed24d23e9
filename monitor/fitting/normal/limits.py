"""How far healthy residuals stray, and the limit that they pass only as often as the user will bear."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, special

from monitor.fitting.normal.curves import robust_sd
from monitor.fitting.normal.records import Record
from monitor.intake.expectation import SMOOTHING, arrays_of, new_state, watch_all
from monitor.model.normal import NormalBehaviour
from monitor.support.arrays import Floats, without_nan

_FAULT_SDS = 3.0
_SHORT_SHARE = 1 / 12
_LONG_SHARE = 1 / 3
"""Drift is what a smoothed residual changes by over the long share of a record, beyond its change over the short."""
_LEAST_LIMIT = 3.0


class Residuals(NamedTuple):
    """One unit's residuals, as [reading, sensor]. They are NaN where a reading was not judged, or not healthy."""

    times: Floats
    raw: Floats
    scores: Floats
    watched: Floats


def healthy_residuals(normal: NormalBehaviour, record: Record, may_wear: bool) -> Residuals:
    """Return the residuals that the service finds. If units `may_wear`, a run's last straying stretch is left out."""
    arrays = arrays_of(normal)
    state = new_state(arrays.parameters)
    raw, scores, watched = watch_all(*arrays, state, record.conditions, record.times, record.values.copy())
    for end in (*np.flatnonzero(np.diff(record.runs)), len(raw) - 1) if may_wear else ():
        first = record.runs.searchsorted(record.runs[end])
        in_run = np.nan_to_num(scores[first : end + 1])
        for sensor in np.flatnonzero(abs(in_run[-1]) > _FAULT_SDS):
            crossings = np.flatnonzero(in_run[:, sensor] * in_run[-1, sensor] < 0)
            start = first + (crossings[-1] if len(crossings) else 0)
            # The fault was there before it showed, and its score takes a while to fade after the work.
            stretch = slice(max(start - (end - start) // 4, first), end + round(4 / SMOOTHING))
            raw[stretch] = np.nan
    return Residuals(record.times, raw, np.where(np.isnan(raw), np.nan, scores), watched)


def spreads(units: Sequence[Residuals], sensor: int, learning: float) -> dict[str, float]:
    """Return a sensor's `noise`, `scatter` and `drift`, or nothing if too few of its readings were healthy."""
    series = [
        (unit.raw[rows, sensor], unit.watched[rows, sensor])
        for unit in units
        if (rows := ~np.isnan(unit.raw[:, sensor]) & (unit.watched[:, sensor] > learning / 4)).sum() > 1 / _SHORT_SHARE
    ]
    if not series:
        return {}
    noise = robust_sd(np.concatenate([raw for raw, _ in series]))
    smoothed = [signal.lfilter([SMOOTHING], [1, SMOOTHING - 1], raw.clip(-6 * noise, 6 * noise)) for raw, _ in series]
    (short, short_time), (long, long_time) = (
        np.mean([_changes(values, times, share) for values, (_, times) in zip(smoothed, series, strict=True)], axis=0)
        for share in (_SHORT_SHARE, _LONG_SHARE)
    )
    has_drift = long > short * by_chance(sum(map(len, smoothed)) * (1 - _LONG_SHARE) / 2)
    growth = has_drift * (long - short) / (long_time - short_time or math.inf)
    drifted = growth * np.mean(np.concatenate([times - learning for _, times in series]).clip(0))
    steady = max(np.mean(np.concatenate(smoothed) ** 2) - drifted, short / 2, noise**2 * SMOOTHING / (2 - SMOOTHING))
    return {"noise": noise, "scatter": math.sqrt(steady), "drift": math.sqrt(growth)}


def by_chance(readings: Any) -> Any:
    """Return the factor by which the mean square of so many smoothed residuals exceeds its true value once in 100."""
    count = np.maximum(readings * SMOOTHING, 1.0)
    return special.chdtri(count, 0.01) / count


def limit_for(units: Sequence[Residuals], rate: float, readings: float) -> float:
    """Return the limit that these healthy scores, of sd 1, pass at most at a rate.

    Records are seldom long enough to show so rare a thing. By Rice, a score that changes sign at the rate r passes u at
    the rate r · exp(−u² / 2). With its sd known only from so many `readings`, worth n independent ones, that is r · (1
    + u² / n)^(−n / 2). The limit is then raised until the records themselves keep to half the rate.
    """
    time = watched_time(units)
    changes = sum(_sign_changes(unit.scores) for unit in units)
    count = max(readings * SMOOTHING, 2.0)
    by_theory = math.sqrt(count * math.expm1(2 / count * math.log(max(changes / time / rate, 1.0))))
    peaks = sorted((peak for unit in units for peak in _peaks(unit.scores)), reverse=True)
    allowed = int(rate * time / 2)
    return max(by_theory, 1.02 * peaks[allowed] if allowed < len(peaks) else 0.0, _LEAST_LIMIT)


def watched_time(units: Sequence[Residuals]) -> float:
    """Return the healthy running time that some residuals cover."""
    judged = (np.diff(unit.times)[~np.isnan(unit.scores[1:]).all(axis=1)] for unit in units)
    return sum(float(gaps.clip(0, 10 * np.median(gaps)).sum()) for gaps in judged if len(gaps)) or 1.0


def _changes(values: Floats, times: Floats, share: float) -> tuple[float, float]:
    """Return the mean squared change over a share of a record, and the mean time that this takes."""
    lag = max(round(share * len(values)), 1)
    return float(np.mean((values[lag:] - values[:-lag]) ** 2)), float(np.mean(times[lag:] - times[:-lag]))


def _sign_changes(scores: Floats) -> int:
    return sum(np.diff(known > np.median(known)).sum() for known in map(without_nan, scores.T) if len(known))


def _peaks(scores: Floats) -> Iterator[float]:
    """Yield the greatest score of each stretch in which any score stays above half the least limit."""
    worst = np.nan_to_num(abs(scores)).max(axis=1)
    starts = np.flatnonzero(np.diff(worst > _LEAST_LIMIT / 2, prepend=False))[::2]
    yield from np.maximum.reduceat(worst, starts).tolist() if len(starts) else ()
