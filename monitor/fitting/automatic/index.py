"""Fusing raw sensors into one health index, which is 0 for a new unit and 1 at failure.

Each sensor is first put on one scale across the states. The weights then minimise the index's spread
at failure plus its reading noise. Two failure modes need nothing more: weights that bring
both to the same level are the ones with the least spread.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from monitor.compiled import Floats
from monitor.errors import InputError
from monitor.model.files import Document

_LEAST_PART = 0.01


class Readings(NamedTuple):
    """The rows from which an index is built."""

    names: list[str]
    values: Floats
    """[row, sensor]"""
    lives: NDArray[np.intp]
    states: NDArray[np.intp]
    progress: Floats
    """The share of its life that each row's unit had used; NaN if it did not fail."""

    def only(self, rows: NDArray[np.bool_]) -> Readings:
        """Some of the rows."""
        return Readings(self.names, self.values[rows], self.lives[rows], self.states[rows], self.progress[rows])


def build_index(readings: Readings, states: int, prune: bool) -> dict[str, Document]:
    """The `sensors` table. If it may `prune`, the sensors that are dead or tell nothing are left out."""
    readings = readings.only(~np.isnan(readings.progress) & (readings.states >= 0))
    health = readings.progress**3
    for _ in range(2):
        baselines, scales = _standardise(readings, health, states)
        scaled = (readings.values - baselines[readings.states]) / scales[readings.states]
        scaled = _filled(scaled)
        starts, ends = _extremes(scaled, readings)
        noise = _noise(scaled, readings.lives)
        kept = _changes(starts, ends, noise, readings) if prune else np.ones(len(readings.names), bool)
        weights = _weights(starts, ends, noise, kept)
        if prune:
            parts = abs(weights) * scaled.std(axis=0)
            weights = _weights(starts, ends, noise, kept := parts >= _LEAST_PART * parts.sum())
        health = _smoothed((scaled - starts.mean(axis=0)) @ weights, readings.lives)

    baselines, shares = (
        baselines + np.where(kept, scales, 0) * starts.mean(axis=0),
        weights * (ends - starts).mean(axis=0),
    )
    return {
        name: {
            "baseline": _by_state(baselines[:, i]),
            "weight": _by_state(weights[i] / scales[:, i]),
            "share": float(shares[i]),
            "stuck_after": stuck_after(readings.values[:, i], readings.lives),
        }
        for i, name in enumerate(readings.names)
        if kept[i]
    }


def stuck_after(values: Floats, lives: NDArray[np.intp]) -> int:
    """A run of equal readings well beyond any that is usual for the sensor."""
    present = ~np.isnan(values)
    changes = np.flatnonzero(np.diff(values[present]).astype(bool) | np.diff(lives[present]).astype(bool))
    return int(10 + 3 * np.quantile(np.diff(changes, prepend=-1, append=present.sum() - 1), 0.999))


def _standardise(readings: Readings, health: Floats, states: int) -> tuple[Floats, Floats]:
    """[state, sensor]: the value at no wear, and the size of what wear adds to it. A dead sensor's is infinite."""
    baselines, scales = np.zeros((2, states, len(readings.names)))
    for state, sensor in np.ndindex(baselines.shape):
        rows = (readings.states == state) & ~np.isnan(readings.values[:, sensor])
        values, wear = readings.values[rows, sensor], health[rows]
        if len(values) < 10 or np.ptp(values) == 0 or np.ptp(wear) == 0:
            baselines[state, sensor], scales[state, sensor] = values[0] if len(values) else 0.0, np.inf
            continue
        slope = np.cov(wear, values)[0, 1] / wear.var(ddof=1)
        baselines[state, sensor] = values.mean() - slope * wear.mean()
        rest = values - baselines[state, sensor] - slope * wear
        lasting = (rest[1:] * rest[:-1])[np.diff(readings.lives[rows]) == 0].sum() / len(rest)
        scales[state, sensor] = np.sqrt(slope**2 * health.var() + max(lasting, 0.01 * rest.var()))
    scales[:, np.isinf(scales).any(axis=0)] = np.inf
    return baselines, scales


def _filled(values: Floats) -> Floats:
    """Gaps take the value before them, and spikes are clipped."""
    rows = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    values = np.nan_to_num(np.take_along_axis(values, rows, axis=0))
    low, high = np.quantile(values, [0.01, 0.99], axis=0)
    return values.clip(low - (high - low) / 2, high + (high - low) / 2)


def _extremes(scaled: Floats, readings: Readings) -> tuple[Floats, Floats]:
    """[life, sensor]: the mean of the first tenth of the readings, and the value that the last twelfth leads to."""
    starts, ends = [], []
    for rows in np.split(scaled, np.flatnonzero(np.diff(readings.lives)) + 1):
        starts.append(rows[: len(rows) // 10 + 1].mean(axis=0))
        ends.append(rows[-_window(readings) :].mean(axis=0))
    return np.array(starts), np.array(ends)


def _window(readings: Readings) -> int:
    return max(round(len(readings.lives) / len(np.unique(readings.lives)) / 20), 1)


def _noise(scaled: Floats, lives: NDArray[np.intp]) -> Floats:
    steps = np.diff(scaled, axis=0)[np.diff(lives) == 0]
    return steps.T @ steps / (2 * len(steps))


def _changes(starts: Floats, ends: Floats, noise: Floats, readings: Readings) -> NDArray[np.bool_]:
    """Which sensors end their lives clearly apart from where they began."""
    changes = ((ends - starts) ** 2).mean(axis=0) > 3 * 1.5 * noise.diagonal() / _window(readings)
    if not changes.any():
        raise InputError(
            "no sensor changes between the start of life and failure by more than its noise,"
            " so they do no better than age"
        )
    return changes


def _weights(starts: Floats, ends: Floats, noise: Floats, kept: NDArray[np.bool_]) -> Floats:
    rise, spread = (ends - starts).mean(axis=0)[kept], np.atleast_2d(np.cov(ends[:, kept], rowvar=False))
    doubt = min(kept.sum() / len(ends), 1) ** 2  # few failures pin the covariance down poorly
    cost = (1 - doubt) * spread + (doubt + 1e-6) * np.diag(spread.diagonal() + 1e-6) + noise[np.ix_(kept, kept)]
    weights = np.zeros(len(kept))
    weights[kept] = np.linalg.solve(cost, rise)
    return weights / (weights[kept] @ rise)


def _smoothed(index: Floats, lives: NDArray[np.intp]) -> Floats:
    parts = np.split(index, np.flatnonzero(np.diff(lives)) + 1)
    return np.concatenate([ndimage.gaussian_filter1d(part, len(part) / 40 + 0.1, mode="nearest") for part in parts])


def _by_state(values: Floats) -> float | list[float]:
    return values.tolist() if len(values) > 1 else float(values[0])


def state_shifts(values: Floats, lives: NDArray[np.intp], states: NDArray[np.intp], count: int) -> list[float] | None:
    """How far one sensor reads higher in each state than in the commonest; None if by no more than its noise."""
    present = ~np.isnan(values) & (states >= 0)
    values, lives, states = values[present], lives[present], states[present]
    inside, usual = np.diff(lives) == 0, int(np.bincount(states).argmax())
    moves, steps = np.diff(np.eye(count)[states], axis=0)[inside], np.diff(values)[inside]
    moves[:, usual] = 1.0  # this column takes the drift
    shifts = np.linalg.lstsq(moves, steps)[0]
    noise, switches = (steps - moves @ shifts).std(), np.maximum(abs(moves).sum(axis=0), 1)
    shifts[usual] = 0.0
    return shifts.tolist() if (abs(shifts) > noise * np.maximum(4 / np.sqrt(switches), 0.3)).any() else None
