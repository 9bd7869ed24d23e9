"""This module fuses raw sensors into one health index, which is 0 for a new unit and 1 at failure.

Each sensor is first put on one scale across the states. The weights then minimise the index's spread
at failure plus its reading noise. The index of one failure mode also must not rise in the other mode.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from monitor.model.files import Document
from monitor.support.arrays import Floats, Indices, Mask, split_by, steps_within
from monitor.support.errors import InputError

_FIRST_GUESS_POWER = 3.0
"""Until there is an index, wear is taken as this power of the share of life used, since most wear speeds up."""
_LEAST_PART = 0.01
"""A sensor that brings less than this share of the index is left out, unless nearly all the sensors do."""
_LEAST_READINGS_IN_STATE = 10
_LEAST_LASTING_SHARE = 0.01
"""At least this share of a sensor's scatter counts as lasting, so a sensor with no wear is not scaled up endlessly."""
_START_SHARE = 0.1
_END_SHARE = 0.05
_ABRUPT_END_SHARE = 0.005
"""These shares of a life's readings are averaged for its start, for its end, and for an abrupt end."""
_ABRUPT_RATIO = 1.5
"""An end is abrupt if the shorter average has moved this many times as far as the longer."""
_LEAST_CHANGE = 4.5
"""A sensor's mean squared change over life has to be this many noise variances of an end's average. Noise gives 1.5."""
_SMOOTHING_SHARE = 0.025
"""An index is smoothed by a window whose sd is this share of a life."""
_NOISE_WEIGHT = 1.0
"""Reading noise costs this much beside spread at failure. Noise blurs the rate as the spread blurs the threshold."""
_LEAST_SECOND_SPREAD = 5.0
"""A second index's change has to differ between lives by this many sds of its noise, or it teaches too little."""
_ROUNDING = 1e-9
"""What is left of a number after a subtraction counts as 0 if it is under this share."""


class Readings(NamedTuple):
    """Readings are the rows from which an index is built."""

    names: list[str]
    values: Floats
    """The values are indexed by [row, sensor]."""
    lives: Indices
    states: Indices
    progress: Floats
    """This is the share of its life that each row's unit had used. It is NaN for a life that did not fail."""
    state_count: int

    def only(self, rows: Mask) -> Readings:
        """Return some of the rows."""
        return Readings(
            self.names, self.values[rows], self.lives[rows], self.states[rows], self.progress[rows], self.state_count
        )

    def of_failures(self) -> Readings:
        """Return the rows of the lives that failed, where the state is known."""
        return self.only(~np.isnan(self.progress) & (self.states >= 0))

    def of_sensors(self, names: list[str]) -> Readings:
        """Return some of the columns."""
        return self._replace(names=names, values=self.values[:, [self.names.index(name) for name in names]])


class _Standardised:
    """This puts readings on one scale across the states.

    The scale is learned from `failures`, whose `health` is guessed.
    """

    def __init__(self, readings: Readings, failures: Readings, health: Floats) -> None:
        self._names = readings.names
        self._baselines, self.scales = _standardise(failures, health)
        self.values = _filled((readings.values - self._baselines[readings.states]) / self.scales[readings.states])
        self.starts, self.ends, self._window = _starts_and_ends(self.values, readings.lives)
        self.changes = self.ends - self.starts
        steps = steps_within(readings.lives, self.values)
        self.noise = steps.T @ steps / (2 * max(len(steps), 1))

    def changing(self) -> Mask:
        """Return which sensors end their lives clearly apart from where they began."""
        is_clear = (self.changes**2).mean(axis=0) > _LEAST_CHANGE * self.noise.diagonal() / self._window
        if not is_clear.any():
            raise InputError(
                "no sensor changes between the start of life and failure by more than its noise,"
                " so they do no better than age"
            )
        return is_clear

    def weights(self, kept: Mask, other_rise: Floats | None = None) -> Floats:
        """Return the weights of the kept sensors that make the spread at failure plus the noise least.

        `other_rise` is each sensor's mean change in another failure mode, in which the index must not rise. Two modes
        are told apart only by their indices, and the best sensors for each may be those that both modes move alike.
        """
        rise = self.changes.mean(axis=0)[kept]
        spread = np.atleast_2d(np.cov(self.ends[:, kept], rowvar=False))
        # A few failures pin the covariance down poorly.
        doubt = min(kept.sum() / len(self.ends), 1) ** 2
        cost = (1 - doubt) * spread + (doubt + 1e-6) * np.diag(spread.diagonal() + 1e-6)
        cost += _NOISE_WEIGHT * self.noise[np.ix_(kept, kept)]
        weights = np.zeros(len(kept))
        weights[kept] = np.linalg.solve(cost, rise)
        # If the index rises in the other mode, the least allowed cost lies where that rise is exactly 0.
        if other_rise is not None and weights @ other_rise > 0:
            unbounded_rise = weights[kept] @ rise
            toward_other = np.linalg.solve(cost, other_rise[kept])
            weights[kept] -= toward_other * (weights @ other_rise) / (toward_other @ other_rise[kept])
            if weights[kept] @ rise <= _ROUNDING * unbounded_rise:
                raise InputError("the two failure modes move the sensors that show wear in the same proportions")
        return weights / (weights[kept] @ rise)

    def sensors_table(self, kept: Mask, weights: Floats, shares: Floats) -> dict[str, Document]:
        """Return the `sensors` table for weights on this scale. The index is 0 at the mean of the lives' starts."""
        scales = self.scales
        baselines = self._baselines + np.where(np.isfinite(scales).all(axis=0), scales, 0) * self.starts.mean(axis=0)
        # With only one state, a list of numbers by state is squeezed into one number.
        return {
            self._names[i]: {
                "baseline": baselines[:, i].squeeze().tolist(),
                "weight": (weights[i] / scales[:, i]).squeeze().tolist(),
                "share": float(shares[i]),
            }
            for i in np.flatnonzero(kept)
        }


def build_index(readings: Readings, prune: bool, other_mode: Readings | None = None) -> dict[str, Document]:
    """Return the `sensors` table of an index. If it may `prune`, sensors that are dead or tell nothing are left out.

    On average, the index does not rise in the lives of the `other_mode`.
    """
    readings = readings.of_failures()
    health = readings.progress**_FIRST_GUESS_POWER
    for _ in range(2):
        scaled = _Standardised(readings, readings, health)
        kept = np.ones(len(readings.names), bool)
        if prune:
            parts = abs(scaled.weights(scaled.changing())) * scaled.values.std(axis=0)
            kept = parts >= min(_LEAST_PART * parts.sum(), parts.mean() / 2)
        other_rise = None
        if other_mode is not None:
            other_rise = _Standardised(other_mode.of_failures(), readings, health).changes.mean(axis=0)
        weights = scaled.weights(kept, other_rise)
        health = smoothed((scaled.values - scaled.starts.mean(axis=0)) @ weights, readings.lives)
    return scaled.sensors_table(kept, weights, weights * scaled.changes.mean(axis=0))


def build_second_index(readings: Readings, first: dict[str, Document]) -> dict[str, Document] | None:
    """Return the `sensors` of the main way in which lives differ apart from the first index, if they clearly do.

    The second index is the first principal component of the changes over life, in units of the reading noise, and at
    right angles to the first index. So the two indices have independent noise.
    """
    readings = readings.of_failures()
    scaled = _Standardised(readings, readings, smoothed(np.nan_to_num(index_values(readings, first)), readings.lives))
    is_in_first = np.isin(readings.names, list(first))
    kept = (is_in_first | scaled.changing()) & (scaled.noise.diagonal() > 0)
    if kept.sum() < 2:
        return None
    first_weights = [
        np.mean(first[readings.names[i]]["weight"] * scaled.scales[:, i]) if is_in_first[i] else 0.0
        for i in np.flatnonzero(kept)
    ]
    noise = scaled.noise[np.ix_(kept, kept)]
    factor = np.linalg.cholesky(noise + 1e-9 * np.diag(noise.diagonal()))
    changes = np.linalg.solve(factor, scaled.changes[:, kept].T).T
    along_first = factor.T @ first_weights
    changes -= np.outer(changes @ along_first, along_first) / (along_first @ along_first)
    direction = np.linalg.svd(changes, full_matrices=False)[2][0]
    moves = changes @ direction
    if moves.std() < _LEAST_SECOND_SPREAD:
        return None
    weights = np.zeros(len(kept))
    weights[kept] = np.linalg.solve(factor.T, direction) / np.copysign(np.sqrt(np.mean(moves**2)), moves.mean())
    parts = (weights * scaled.values.std(axis=0)) ** 2
    return scaled.sensors_table(kept, weights, parts / parts.sum())


def index_values(readings: Readings, sensors: dict[str, Document]) -> Floats:
    """Return the index at each row from the sensors that were read, or NaN if they bring under half of the index."""
    total, share = np.zeros((2, len(readings.lives)))
    for values, keys in zip(readings.of_sensors(list(sensors)).values.T, sensors.values(), strict=True):
        baseline, weight = (np.take(keys[key], readings.states, mode="clip") for key in ("baseline", "weight"))
        total += np.nan_to_num(weight * (values - baseline))
        share += keys["share"] * ~np.isnan(values)
    return np.where((share >= 0.5) & (readings.states >= 0), total / np.maximum(share, 0.5), np.nan)


def changes_by_life(readings: Readings) -> tuple[Floats, Indices, Mask]:
    """Return how far each changing sensor moved in each life, as [life, sensor], with the lives and which of them
    failed.
    """
    failures = readings.of_failures()
    readings = readings.only(readings.states >= 0)
    scaled = _Standardised(readings, failures, failures.progress**_FIRST_GUESS_POWER)
    changes = scaled.changes[:, scaled.changing()]
    lives = np.unique(readings.lives)
    return changes / np.sqrt((changes**2).mean(axis=0)), lives, np.isin(lives, failures.lives)


def smoothed(index: Floats, lives: Indices) -> Floats:
    """Return each life's values with the reading noise averaged out."""
    parts = split_by(lives, index)
    return np.concatenate(
        [ndimage.gaussian_filter1d(part, _SMOOTHING_SHARE * len(part) + 0.1, mode="nearest") for part in parts]
    )


def _standardise(readings: Readings, health: Floats) -> tuple[Floats, Floats]:
    """Return each sensor's value at no wear and the size of what wear adds, both as [state, sensor].

    The size is infinite for a dead sensor. A state with too few readings to tell takes the size that is usual in the
    other states.
    """
    baselines, scales = np.zeros((2, readings.state_count, len(readings.names)))
    for state, sensor in np.ndindex(baselines.shape):
        rows = (readings.states == state) & ~np.isnan(readings.values[:, sensor])
        values = readings.values[rows, sensor]
        wear = health[rows]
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
    """Fill each gap with the value before it, and clip lone spikes."""
    rows = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    values = np.nan_to_num(np.take_along_axis(values, rows, axis=0))
    lasting = ndimage.median_filter(values, (3, 1), mode="nearest")
    low = lasting.min(axis=0)
    high = lasting.max(axis=0)
    return values.clip(low - (high - low) / 2, high + (high - low) / 2)


def _starts_and_ends(scaled: Floats, lives: Indices) -> tuple[Floats, Floats, int]:
    """Return the means of each life's first and last readings, as [life, sensor], and the count in an end."""
    parts = split_by(lives, scaled)
    starts = np.array([rows[: int(_START_SHARE * len(rows)) + 1].mean(axis=0) for rows in parts])
    long, short = (max(round(share * len(lives) / len(parts)), 1) for share in (_END_SHARE, _ABRUPT_END_SHARE))
    ends = {window: np.array([rows[-window:].mean(axis=0) for rows in parts]) for window in (long, short)}
    moved = {window: np.linalg.norm(np.median(levels - starts, axis=0)) for window, levels in ends.items()}
    window = short if moved[short] > _ABRUPT_RATIO * moved[long] else long
    return starts, ends[window], window
