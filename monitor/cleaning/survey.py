"""This module learns the intake's settings: which values are impossible, which show a stop, and what to join.

The settings are written into the model file, so the service then cleans its readings just as the fit did.

The *intake* is the stage that cleans readings before the filter sees them. To *join* readings is to merge those of one
period into a single reading.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from monitor.intake.rules import IntakeRules
from monitor.model import Model
from monitor.model.files import Document
from monitor.model.limits import FAULT_CODES, Limits
from monitor.recordings.reading_table import Column, ReadingTable
from monitor.support.arrays import Floats, Mask, closes, opens, rounded, steps_within, without_nan

Range = tuple[float, float]

_FAR_OFF = 10.0
"""Values that lie this many times the range of the others away from them are no measurements.

For the usual fault codes, twice the range is enough.
"""
_MOST_CODES = 3
_MOST_STRAYS = 0.01
"""Far values are codes if they take few distinct values, or are rare. Otherwise they may be an operating state."""
_MOST_BAD = 0.4
"""At most this share of the readings can be impossible on either side."""
_LEAST_LEVELS = 5
_AT_REST_SHARE = 0.45
_CLEAR_SHARE = 0.75
"""A stopped machine reads under `_AT_REST_SHARE` of a low running level.

Few readings lie between that share and `_CLEAR_SHARE`.
"""
_MOST_BETWEEN = 0.25
"""Readings taken while the machine speeds up or slows down are at most this share of the stopped readings."""
_LEAST_STOPPED_READINGS = 3
_LEAST_NOISE_SDS = 2.0
"""A running level nearer to 0 than this reads 0 by noise alone, if the sensor cuts off what lies below."""
_SD_PER_MEDIAN_BEND = 0.605
"""The sd of normal noise is this multiple of the median size of its second differences."""
_MOST_WEAR_AT_REST = 0.05
"""Low readings that follow the running level with a greater slope are of a light load, and not of a stop."""
_STOPPED_NAMES = {"stopped", "stop", "off", "down", "shutdown", "shut down", "not running", "standstill"}
_MOST_READINGS = 2000
_READINGS_KEPT = 400
"""A typical life with more than `_MOST_READINGS` readings is thinned to `_READINGS_KEPT`.

Such dense readings are far from independent.
"""
_LEAST_WHOLE = 0.9
"""This share of the readings should have all their sensors, once tags are joined."""


def survey(
    table: ReadingTable, sensors: Sequence[str], are_joined: bool = False, stated: Model | None = None
) -> IntakeRules:
    """Return the settings that a model has `stated`, and what else the readings of these sensors show.

    The sensors of a health index `are_joined`, since the index needs them all in one reading.
    """
    sensors = [name for name in sensors if name in table.sensors]
    keys = stated.channel_keys if stated else {}
    valid: dict[str, Range] = {}
    stopped: dict[str, Range] = {}
    at_rest = np.zeros(len(table.ages), bool)
    for name in sensors:
        values = table.sensors[name]
        if bounds := (name in keys and keys[name].valid) or _valid_range(without_nan(values)):
            low, high = valid[name] = bounds[0], bounds[1]
            values = np.where((low <= values) & (values <= high), values, np.nan)
        if bounds := (name in keys and keys[name].stopped) or _stopped_range(table.column(values)):
            low, high = stopped[name] = bounds[0], bounds[1]
            at_rest |= (low <= values) & (values <= high)
    states = [
        state
        for state in np.unique(table.states).tolist()
        if state.casefold() in _STOPPED_NAMES or (state and at_rest[table.states == state].mean() > _LEAST_WHOLE)
    ]
    if stated:
        states = stated.stopped_states or [state for state in states if state not in stated.states]
    period = (stated and stated.sample_period) or _sample_period(table, sensors, are_joined) if sensors else None
    return IntakeRules(
        {name: Limits.of(valid.get(name), stopped.get(name)) for name in valid | stopped}, states, period
    )


def with_intake_keys(document: Document, rules: IntakeRules) -> Document:
    """Return a model's document with the keys that give the service these settings."""

    def with_ranges(name: str, keys: Document) -> Document:
        if "sensors" in keys:
            return keys | {"sensors": {sensor: with_ranges(sensor, t) for sensor, t in keys["sensors"].items()}}
        limits = rules.limits.get(name)
        if limits and np.isfinite(limits.valid).any():
            low, high = limits.valid
            # A history need not have come near the threshold.
            if isinstance(threshold := keys.get("threshold"), float | int):
                margin = (high - low) / 10
                low = min(low, threshold - margin)
                high = max(high, threshold + margin)
            keys = keys | {"valid": [low, high]}
        return keys | {"stopped": list(limits.at_rest)} if limits and limits.shows_stops else keys

    document = document | {"signals": {name: with_ranges(name, t) for name, t in document.get("signals", {}).items()}}
    if rules.sample_period:
        document.setdefault("sample_period", rules.sample_period)
    if rules.stopped_states:
        document["stopped_states"] = list(rules.stopped_states)
    return document


def _valid_range(values: Floats) -> Range | None:
    """Return a range that leaves out the values which stand far apart from all the others, if any do."""
    levels, counts = np.unique(values, return_counts=True)
    first, last = np.searchsorted(counts.cumsum(), np.multiply([_MOST_BAD, 1 - _MOST_BAD], len(values)))
    if len(levels) < _LEAST_LEVELS:
        return None
    while True:  # Take in the nearer neighbour, unless both are far off.
        span = levels[last] - levels[first]
        below = np.diff(levels[: first + 1])[::-1]
        above = np.diff(levels[last:])
        if last - first >= _LEAST_LEVELS - 1:
            down = _near_steps(below, levels[:first][::-1], span)
            up = _near_steps(above, levels[last + 1 :], span)
            if not down and not up:
                break
        else:  # So few levels give no span to judge by.
            down = int(len(below) > 0 and (not len(above) or below[0] < above[0]))
            up = 1 - down
        first -= down
        last += up
    ends = [levels[first], levels[last]]
    is_needed = False
    for side, (outside, sign) in enumerate([(slice(first), -1), (slice(last + 1, None), 1)]):
        far = levels[outside]
        far = far[abs(far) > _AT_REST_SHARE * levels[first]] if side == 0 else far  # The other low levels may be stops.
        if len(far) and (len(far) <= _MOST_CODES or counts[outside].sum() <= _MOST_STRAYS * len(values)):
            ends[side] += sign * min(_FAR_OFF * span, abs(far - ends[side]).min() / 2)
            is_needed = True
        else:
            ends[side] = levels[-side] + sign * _FAR_OFF * np.ptp(levels[[first, -1] if side else [0, last]])
    return (rounded(ends[0], 4), rounded(ends[1], 4)) if is_needed else None


def _near_steps(gaps: Floats, reached: Floats, span: float) -> int:
    """Return how many of these gaps in a row are small beside a span."""
    is_far = (gaps > _FAR_OFF * span) | (np.isin(reached, list(FAULT_CODES)) & (gaps > 2 * span))
    return int(np.append(is_far, True).argmax())


def _stopped_range(column: Column) -> Range | None:
    """Return the range of a cluster of low readings that stands clear of the running ones and shows no wear."""
    lives, _, values = column
    high = values[values > _AT_REST_SHARE * np.quantile(values, 0.9)] if len(values) else values
    if not len(high) or high.min() <= 0:
        return None
    running_level = float(np.quantile(high, 0.05))
    for _ in range(8):  # wear may have raised the high readings, so go down to the lowest running ones
        running_level = float(np.quantile(values[values > _AT_REST_SHARE * running_level], 0.02))
    cut = _AT_REST_SHARE * running_level
    is_low = abs(values) <= cut
    between = (cut < values) & (values < _CLEAR_SHARE * running_level)
    running = values[~is_low]
    bends = abs(np.diff(running, 2))[running[1:-1] <= np.quantile(running, 0.25)]
    if len(bends) and running_level < _LEAST_NOISE_SDS * _SD_PER_MEDIAN_BEND * np.median(bends):
        return None
    last_high = np.maximum.accumulate(np.where(is_low, 0, np.arange(len(values))))
    follows = is_low & ~is_low[last_high] & (lives[last_high] == lives)
    if follows.sum() < _LEAST_STOPPED_READINGS or between.sum() > _MOST_BETWEEN * follows.sum() or values.min() < -cut:
        return None
    before = values[last_high[follows]]
    low = values[follows]
    if np.median(before) < 2 * cut or np.quantile(low, 0.8) > _CLEAR_SHARE * cut + 0.1 * running_level:
        return None
    is_related = before.std() and low.std() and np.corrcoef(before, low)[0, 1] > 3 / np.sqrt(len(np.unique(before)))
    if is_related and np.cov(before, low)[0, 1] > _MOST_WEAR_AT_REST * before.var(ddof=1):
        return None
    return rounded(-cut, 3), rounded(cut, 3)


def _sample_period(table: ReadingTable, sensors: Sequence[str], are_joined: bool) -> float | None:
    """Return a period that thins very dense readings, or that brings an index's tags together, if either is needed."""
    present = np.column_stack([~np.isnan(table.sensors[name]) for name in sensors])
    gaps_by_sensor = (steps_within(table.lives[rows], table.ages[rows]) for rows in present.T)
    cadences = [np.median(gaps[gaps > 0]) for gaps in gaps_by_sensor if gaps.any()]
    if not cadences:
        return None
    life = np.median(table.ages[closes(table.lives)] - table.ages[opens(table.lives)])
    period = life / _READINGS_KEPT if life > _MOST_READINGS * min(cadences) else 0.0
    if are_joined and present.mean() < _LEAST_WHOLE / 1.5:
        options = np.median(cadences) * np.array([0.5, 0.9, 3.0])
        shares = np.array([_share_present(table, present, option) for option in options])
        period = max(period, options[shares >= _LEAST_WHOLE * shares.max()][0])
    return rounded(period, 2) or None


def _share_present(table: ReadingTable, present: Mask, period: float) -> float:
    """Return the share of the sensors that a reading would have, if those of each period were joined."""
    starts = []
    opened = 0.0
    for row, (is_first, age) in enumerate(zip(opens(table.lives).tolist(), table.ages.tolist(), strict=True)):
        if is_first or age - opened >= period:
            starts.append(row)
            opened = age
    return np.logical_or.reduceat(present, starts).mean()
