"""Fusing raw sensors into one health index, which is 0 for a new unit and 1 at failure.

Each sensor is first put on one scale across the states. The weights then minimise the index's spread
at failure plus its reading noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from monitor.model.files import Document
from monitor.support.compiled import Floats
from monitor.support.errors import InputError

_FIRST_GUESS_POWER = 3.0
"""Until there is an index, wear is taken as this power of the share of life used, since most wear speeds up."""
_LEAST_PART = 0.01
"""A sensor that brings less than this share of the index is left out, unless nearly all do."""
_LEAST_READINGS_IN_STATE = 10
_LEAST_LASTING_SHARE = 0.01
"""Of a sensor's scatter. It keeps one that shows no wear in some state from being scaled up without limit."""
_START_SHARE, _END_SHARE, _ABRUPT_END_SHARE = 0.1, 0.05, 0.005
"""The shares of a life's readings that are averaged for its start, and for its end."""
_ABRUPT_RATIO = 1.5
"""An end is abrupt if the shorter average has moved this many times as far as the longer."""
_LEAST_CHANGE = 4.5
"""A sensor's mean squared change over life, in noise variances of an end's average. Pure noise gives 1.5."""
_SMOOTHING_SHARE = 0.025
"""Of a life: the sd of the window by which an index is smoothed."""
_NOISE_WEIGHT = 1.0
"""What reading noise costs, beside spread at failure. It blurs the rate as that blurs the threshold."""
_LEAST_SECOND_SPREAD = 5.0
"""The sd between lives of a second index's change, in sds of its reading noise. A weaker one would teach too little."""
_LEAST_STUCK_RUN, _STUCK_RUN_RATIO = 10, 3.0
"""A sensor is stuck after this many equal readings, plus so many times its longest usual run."""
_SHIFT_STANDARD_ERRORS, _LEAST_SHIFT = 4.0, 0.3
"""A shift with the state counts when it is beyond chance, and also at least this share of the noise."""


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

    def of_sensors(self, names: list[str]) -> Readings:
        """Some of the columns."""
        return self._replace(names=names, values=self.values[:, [self.names.index(name) for name in names]])


def build_index(readings: Readings, states: int, prune: bool) -> dict[str, Document]:
    """The `sensors` table. If it may `prune`, the sensors that are dead or tell nothing are left out."""
    readings = readings.only(~np.isnan(readings.progress) & (readings.states >= 0))
    health = readings.progress**_FIRST_GUESS_POWER
    for _ in range(2):
        baselines, scales = _standardise(readings, health, states)
        scaled = _filled((readings.values - baselines[readings.states]) / scales[readings.states])
        starts, ends, window = _starts_and_ends(scaled, readings.lives)
        noise = _noise(scaled, readings.lives)
        kept = _changing(starts, ends, noise.diagonal() / window) if prune else np.ones(len(readings.names), bool)
        weights = _weights(starts, ends, noise, kept)
        if prune:
            parts = abs(weights) * scaled.std(axis=0)
            weights = _weights(starts, ends, noise, kept := parts >= min(_LEAST_PART * parts.sum(), parts.mean() / 2))
        health = smoothed((scaled - starts.mean(axis=0)) @ weights, readings.lives)

    return _sensors_table(readings.names, kept, baselines, scales, starts, weights, weights * (ends - starts).mean(0))


def build_second_index(readings: Readings, states: int, first: dict[str, Document]) -> dict[str, Document] | None:
    """The `sensors` of the main way in which lives' changes differ, apart from the first index; None if they hardly do.

    It is the first principal component of the changes over life, in units of the reading noise, and at right angles to
    the first index. So the two have independent noise.
    """
    readings = readings.only(~np.isnan(readings.progress) & (readings.states >= 0))
    health = smoothed(np.nan_to_num(index_values(readings, first)), readings.lives)
    baselines, scales = _standardise(readings, health, states)
    scaled = _filled((readings.values - baselines[readings.states]) / scales[readings.states])
    starts, ends, window = _starts_and_ends(scaled, readings.lives)
    noise, is_in_first = _noise(scaled, readings.lives), np.isin(readings.names, list(first))
    kept = (is_in_first | _changing(starts, ends, noise.diagonal() / window)) & (noise.diagonal() > 0)
    if kept.sum() < 2:
        return None
    first_weights = [
        np.mean(first[readings.names[i]]["weight"] * scales[:, i]) if is_in_first[i] else 0.0
        for i in np.flatnonzero(kept)
    ]
    noise = noise[np.ix_(kept, kept)]
    factor = np.linalg.cholesky(noise + 1e-9 * np.diag(noise.diagonal()))
    changes, along_first = np.linalg.solve(factor, (ends - starts)[:, kept].T).T, factor.T @ first_weights
    changes -= np.outer(changes @ along_first, along_first) / (along_first @ along_first)
    direction = np.linalg.svd(changes, full_matrices=False)[2][0]
    moves = changes @ direction
    if moves.std() < _LEAST_SECOND_SPREAD:
        return None
    weights = np.zeros(len(kept))
    weights[kept] = np.linalg.solve(factor.T, direction) / np.copysign(np.sqrt(np.mean(moves**2)), moves.mean())
    parts = (weights * scaled.std(axis=0)) ** 2
    return _sensors_table(readings.names, kept, baselines, scales, starts, weights, parts / parts.sum())


def index_values(readings: Readings, sensors: dict[str, Document]) -> Floats:
    """The index at each row, from the sensors that are there; NaN if they bring under half of it."""
    total, share = np.zeros((2, len(readings.lives)))
    for values, keys in zip(readings.of_sensors(list(sensors)).values.T, sensors.values(), strict=True):
        baseline, weight = (np.take(keys[key], readings.states, mode="clip") for key in ("baseline", "weight"))
        total += np.nan_to_num(weight * (values - baseline))
        share += keys["share"] * ~np.isnan(values)
    return np.where((share >= 0.5) & (readings.states >= 0), total / np.maximum(share, 0.5), np.nan)


def changes_by_life(readings: Readings, states: int) -> tuple[Floats, NDArray[np.intp], NDArray[np.bool_]]:
    """[life, sensor]: how far each changing sensor moved, in its own noise. Then those lives, and which failed."""
    readings = readings.only(readings.states >= 0)
    failed = readings.only(~np.isnan(readings.progress))
    baselines, scales = _standardise(failed, failed.progress**_FIRST_GUESS_POWER, states)
    scaled = _filled((readings.values - baselines[readings.states]) / scales[readings.states])
    starts, ends, window = _starts_and_ends(scaled, readings.lives)
    variances, lives = _noise(scaled, readings.lives).diagonal(), np.unique(readings.lives)
    kept = _changing(starts, ends, variances / window)
    sizes = np.sqrt(((ends - starts) ** 2).mean(axis=0))
    return (ends - starts)[:, kept] / sizes[kept], lives, np.isin(lives, failed.lives)


def smoothed(index: Floats, lives: NDArray[np.intp]) -> Floats:
    """Each life's values, with the reading noise averaged out."""
    parts = np.split(index, np.flatnonzero(np.diff(lives)) + 1)
    return np.concatenate(
        [ndimage.gaussian_filter1d(part, _SMOOTHING_SHARE * len(part) + 0.1, mode="nearest") for part in parts]
    )


def stuck_after(values: Floats, lives: NDArray[np.intp]) -> int:
    """A run of equal readings well beyond any that is usual for the sensor."""
    present = ~np.isnan(values)
    changes = np.flatnonzero(np.diff(values[present]).astype(bool) | np.diff(lives[present]).astype(bool))
    longest_usual = np.quantile(np.diff(changes, prepend=-1, append=present.sum() - 1), 0.999)
    return int(_LEAST_STUCK_RUN + _STUCK_RUN_RATIO * longest_usual)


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
    least = noise * np.maximum(_SHIFT_STANDARD_ERRORS / np.sqrt(switches), _LEAST_SHIFT)
    return shifts.tolist() if (abs(shifts) > least).any() else None


def _standardise(readings: Readings, health: Floats, states: int) -> tuple[Floats, Floats]:
    """[state, sensor]: the value at no wear, and the size of what wear adds to it. A dead sensor's is infinite.

    A state with too few readings to tell takes the size that is usual in the others.
    """
    baselines, scales = np.zeros((2, states, len(readings.names)))
    for state, sensor in np.ndindex(baselines.shape):
        rows = (readings.states == state) & ~np.isnan(readings.values[:, sensor])
        values, wear = readings.values[rows, sensor], health[rows]
        if len(values) < _LEAST_READINGS_IN_STATE or np.ptp(values) == 0 or np.ptp(wear) == 0:
            baselines[state, sensor] = np.median(values) if len(values) else 0.0
            scales[state, sensor] = np.nan if len(values) < _LEAST_READINGS_IN_STATE else np.inf
            continue
        slope = np.cov(wear, values)[0, 1] / wear.var(ddof=1)
        baselines[state, sensor] = values.mean() - slope * wear.mean()
        rest = values - baselines[state, sensor] - slope * wear
        lasting = (rest[1:] * rest[:-1])[np.diff(readings.lives[rows]) == 0].sum() / len(rest)
        scales[state, sensor] = np.sqrt(slope**2 * health.var() + max(lasting, _LEAST_LASTING_SHARE * rest.var()))
    for column in scales.T:
        known = column[~np.isnan(column)]
        column[np.isnan(column) | np.isinf(known).any()] = np.mean(known) if len(known) else np.inf
    return baselines, scales


def _filled(values: Floats) -> Floats:
    """Gaps take the value before them, and lone spikes are clipped."""
    rows = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    values = np.nan_to_num(np.take_along_axis(values, rows, axis=0))
    lasting = ndimage.median_filter(values, (3, 1), mode="nearest")
    low, high = lasting.min(axis=0), lasting.max(axis=0)
    return values.clip(low - (high - low) / 2, high + (high - low) / 2)


def _starts_and_ends(scaled: Floats, lives: NDArray[np.intp]) -> tuple[Floats, Floats, int]:
    """[life, sensor]: the means of each life's first and last readings; and how many of those an end takes."""
    parts = np.split(scaled, np.flatnonzero(np.diff(lives)) + 1)
    starts = np.array([rows[: int(_START_SHARE * len(rows)) + 1].mean(axis=0) for rows in parts])
    long, short = (max(round(share * len(lives) / len(parts)), 1) for share in (_END_SHARE, _ABRUPT_END_SHARE))
    ends = {window: np.array([rows[-window:].mean(axis=0) for rows in parts]) for window in (long, short)}
    moved = {window: np.linalg.norm(np.median(own - starts, axis=0)) for window, own in ends.items()}
    window = short if moved[short] > _ABRUPT_RATIO * moved[long] else long
    return starts, ends[window], window


def _noise(scaled: Floats, lives: NDArray[np.intp]) -> Floats:
    steps = np.diff(scaled, axis=0)[np.diff(lives) == 0]
    return steps.T @ steps / (2 * max(len(steps), 1))


def _changing(starts: Floats, ends: Floats, variances: Floats) -> NDArray[np.bool_]:
    """Which sensors end their lives clearly apart from where they began."""
    changes = ((ends - starts) ** 2).mean(axis=0) > _LEAST_CHANGE * variances
    if not changes.any():
        raise InputError(
            "no sensor changes between the start of life and failure by more than its noise,"
            " so they do no better than age"
        )
    return changes


def _weights(starts: Floats, ends: Floats, noise: Floats, kept: NDArray[np.bool_]) -> Floats:
    rise, spread = (ends - starts).mean(axis=0)[kept], np.atleast_2d(np.cov(ends[:, kept], rowvar=False))
    doubt = min(kept.sum() / len(ends), 1) ** 2  # few failures pin the covariance down poorly
    cost = (1 - doubt) * spread + (doubt + 1e-6) * np.diag(spread.diagonal() + 1e-6)
    weights = np.zeros(len(kept))
    weights[kept] = np.linalg.solve(cost + _NOISE_WEIGHT * noise[np.ix_(kept, kept)], rise)
    return weights / (weights[kept] @ rise)


def _sensors_table(
    names: list[str],
    kept: NDArray[np.bool_],
    baselines: Floats,
    scales: Floats,
    starts: Floats,
    weights: Floats,
    shares: Floats,
) -> dict[str, Document]:
    """From weights on the standardised sensors. The index is 0 at the mean of the lives' starts."""
    baselines = baselines + np.where(kept & np.isfinite(scales).all(axis=0), scales, 0) * starts.mean(axis=0)
    return {
        name: {
            "baseline": _by_state(baselines[:, i]),
            "weight": _by_state(weights[i] / scales[:, i]),
            "share": float(shares[i]),
        }
        for i, name in enumerate(names)
        if kept[i]
    }


def _by_state(values: Floats) -> float | list[float]:
    return values.tolist() if len(values) > 1 else float(values[0])
