"""What counts as impossible, as stopped and as one reading: by a model's keys, or as a history shows it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from monitor.model import Model
from monitor.model.files import Document
from monitor.model.limits import FAULT_CODES, Limits, channel_limits
from monitor.recordings.reading_table import ReadingTable
from monitor.support.compiled import Floats

Range = tuple[float, float]

_FAR_OFF = 10.0
"""Values that lie this many times the range of the others away from them are no measurements.

For the usual fault codes, twice the range is enough.
"""
_MOST_CODES, _MOST_STRAYS, _MOST_BAD = 3, 0.01, 0.4
"""Far values are codes if they take few distinct values, or are rare. Otherwise they may be an operating state."""
_LEAST_LEVELS = 5
_AT_REST_SHARE, _CLEAR_SHARE = 0.45, 0.75
"""A stopped machine reads under the first share of a low running level, and few readings lie up to the second."""
_MOST_BETWEEN = 0.25
"""As a share of the stopped readings. Some are taken while the machine speeds up or slows down."""
_LEAST_STOPPED_READINGS = 3
_LEAST_NOISE_SDS = 2.0
"""A running level nearer to 0 than this reads 0 by noise alone, if the sensor cuts off what lies below."""
_SD_PER_MEDIAN_BEND = 0.605
"""Of normal noise: its sd over the median size of its second differences."""
_MOST_WEAR_AT_REST = 0.05
"""Low readings that follow the running level with a greater slope are of a light load, and not of a stop."""
_STOPPED_NAMES = {"stopped", "stop", "off", "down", "shutdown", "shut down", "not running", "standstill"}
_MOST_READINGS, _READINGS_KEPT = 2000, 400
"""A typical life with more readings than the first number is thinned to the second. They are far from independent."""
_LEAST_WHOLE = 0.9
"""The share of readings that should have all their sensors, once tags are joined."""


@dataclass(frozen=True)
class CleaningRules:
    """The ranges go by sensor. `sample_period` is in the model's time unit."""

    valid: dict[str, Range] = field(default_factory=dict)
    stopped: dict[str, Range] = field(default_factory=dict)
    sample_period: float | None = None
    stopped_states: Sequence[str] = ()

    @classmethod
    def of(cls, model: Model) -> CleaningRules:
        """As a live unit of this model has them."""
        limits = channel_limits(model)
        stopped = {name: own.at_rest for name, own in limits.items() if own.shows_stops}
        return cls(
            {name: own.valid for name, own in limits.items()}, stopped, model.sample_period, model.stopped_states
        )

    @classmethod
    def stated_in(cls, model: Model) -> CleaningRules:
        """Only what a model file says outright."""
        keys = model.channel_keys.items()
        valid = {name: (own.valid[0], own.valid[1]) for name, own in keys if own.valid}
        stopped = {name: (own.stopped[0], own.stopped[1]) for name, own in keys if own.stopped}
        return cls(valid, stopped, model.sample_period, model.stopped_states)

    def limits_of(self, sensor: str) -> Limits:
        """Return one sensor's ranges, as the intake takes them."""
        return Limits.of(self.valid.get(sensor), self.stopped.get(sensor))

    def written_into(self, document: Document) -> Document:
        """A model's document with these keys."""

        def with_ranges(name: str, keys: Document) -> Document:
            if "sensors" in keys:
                return keys | {"sensors": {sensor: with_ranges(sensor, own) for sensor, own in keys["sensors"].items()}}
            ranges = {"valid": self.valid, "stopped": self.stopped}
            keys = keys | {key: list(own[name]) for key, own in ranges.items() if name in own}
            threshold = keys.get("threshold")
            if "valid" in keys and isinstance(threshold, float | int):  # a history need not have come near it
                reach = keys["valid"][1] - keys["valid"][0]
                keys["valid"] = [
                    min(keys["valid"][0], threshold - reach / 10),
                    max(keys["valid"][1], threshold + reach / 10),
                ]
            return keys

        keys = {
            "sample_period": document.get("sample_period") or self.sample_period,
            "stopped_states": list(self.stopped_states),
        }
        signals = {name: with_ranges(name, own) for name, own in document.get("signals", {}).items()}
        return document | {key: value for key, value in keys.items() if value} | {"signals": signals}


def survey(table: ReadingTable, sensors: Sequence[str], are_joined: bool, given: CleaningRules) -> CleaningRules:
    """The `given` rules, and what else the readings of these sensors show. An index needs its sensors joined."""
    valid, stopped, at_rest = dict(given.valid), dict(given.stopped), np.zeros(len(table.ages), bool)
    for name in (name for name in sensors if name in table.sensors):
        values = table.sensors[name]
        if found := valid.get(name) or _valid_range(values[~np.isnan(values)]):
            values = np.where((found[0] <= values) & (values <= found[1]), values, np.nan)
        present = ~np.isnan(values)
        if rest := stopped.get(name) or _stopped_range(values[present], table.lives[present]):
            stopped[name] = rest
            at_rest |= (rest[0] <= values) & (values <= rest[1])
        if found:
            valid[name] = found
    states = [
        state
        for state in np.unique(table.states).tolist()
        if state.casefold() in _STOPPED_NAMES or (state and at_rest[table.states == state].mean() > _LEAST_WHOLE)
    ]
    period = given.sample_period or _sample_period(
        table, [name for name in sensors if name in table.sensors], are_joined
    )
    return CleaningRules(valid, stopped, period, given.stopped_states or states)


def _valid_range(values: Floats) -> Range | None:
    """One that leaves out the values which stand far apart from all the others; None if none does."""
    levels, counts = np.unique(values, return_counts=True)
    first, last = np.searchsorted(counts.cumsum(), np.multiply([_MOST_BAD, 1 - _MOST_BAD], len(values)))
    if len(levels) < _LEAST_LEVELS:
        return None
    while True:  # take in the nearer neighbour, unless both are far off
        span, is_wide = levels[last] - levels[first], last - first >= _LEAST_LEVELS - 1
        below, above = np.diff(levels[: first + 1])[::-1], np.diff(levels[last:])
        down = _steps_within(below, levels[:first][::-1], span, is_wide)
        up = _steps_within(above, levels[last + 1 :], span, is_wide)
        if not down and not up:
            if is_wide or (not len(below) and not len(above)):
                break
            down = int(len(below) > 0 and (not len(above) or below[0] < above[0]))
            up = 1 - down
        first, last = first - down, last + up
    ends, span, is_needed = [levels[first], levels[last]], levels[last] - levels[first], False
    for side, (outside, sign) in enumerate([(slice(first), -1), (slice(last + 1, None), 1)]):
        far = levels[outside]
        far = far[abs(far) > _AT_REST_SHARE * levels[first]] if side == 0 else far  # the rest may be stops
        if len(far) and (len(far) <= _MOST_CODES or counts[outside].sum() <= _MOST_STRAYS * len(values)):
            ends[side] += sign * min(_FAR_OFF * span, abs(far - ends[side]).min() / 2)
            is_needed = True
        else:
            ends[side] = levels[-side] + sign * _FAR_OFF * np.ptp(levels[[first, -1] if side else [0, last]])
    return (float(f"{ends[0]:.4g}"), float(f"{ends[1]:.4g}")) if is_needed else None


def _steps_within(gaps: Floats, reached: Floats, span: float, is_wide: bool) -> int:
    """How many of these gaps in a row are not far, beside a span."""
    if not is_wide:
        return 0
    is_far = (gaps > _FAR_OFF * span) | (np.isin(reached, list(FAULT_CODES)) & (gaps > 2 * span))
    return int(np.append(is_far, True).argmax())


def _stopped_range(values: Floats, lives: NDArray[np.intp]) -> Range | None:
    """Around a cluster of low readings that stands clear of the running ones, and shows nothing of their wear."""
    high = values[values > _AT_REST_SHARE * np.quantile(values, 0.9)] if len(values) else values
    if not len(high) or high.min() <= 0:
        return None
    running_level = float(np.quantile(high, 0.05))
    for _ in range(8):  # wear may have raised the high readings, so go down to the lowest running ones
        running_level = float(np.quantile(values[values > _AT_REST_SHARE * running_level], 0.02))
    cut = _AT_REST_SHARE * running_level
    is_low, between = abs(values) <= cut, (cut < values) & (values < _CLEAR_SHARE * running_level)
    running = values[~is_low]
    bends = abs(np.diff(running, 2))[running[1:-1] <= np.quantile(running, 0.25)]
    if len(bends) and running_level < _LEAST_NOISE_SDS * _SD_PER_MEDIAN_BEND * np.median(bends):
        return None
    last_high = np.maximum.accumulate(np.where(is_low, 0, np.arange(len(values))))
    follows = is_low & ~is_low[last_high] & (lives[last_high] == lives)
    if follows.sum() < _LEAST_STOPPED_READINGS or between.sum() > _MOST_BETWEEN * follows.sum() or values.min() < -cut:
        return None
    before, low = values[last_high[follows]], values[follows]
    if np.median(before) < 2 * cut or np.quantile(low, 0.8) > _CLEAR_SHARE * cut + 0.1 * running_level:
        return None
    is_related = before.std() and low.std() and np.corrcoef(before, low)[0, 1] > 3 / np.sqrt(len(np.unique(before)))
    if is_related and np.cov(before, low)[0, 1] > _MOST_WEAR_AT_REST * before.var(ddof=1):
        return None
    return float(f"{-cut:.3g}"), float(f"{cut:.3g}")


def _sample_period(table: ReadingTable, sensors: Sequence[str], are_joined: bool) -> float | None:
    if not sensors:
        return None
    present = np.column_stack([~np.isnan(table.sensors[name]) for name in sensors])
    gaps = [np.diff(table.ages[own])[np.diff(table.lives[own]) == 0] for own in present.T]
    cadences = [float(np.median(own[own > 0])) for own in gaps if own.any()]
    ends = table.ages[np.append(~table.continues, True)] - table.ages[np.append(True, ~table.continues)]
    if not cadences:
        return None
    cadence, life = float(np.median(cadences)), float(np.median(ends))
    period = life / _READINGS_KEPT if life > _MOST_READINGS * min(cadences) else None
    if are_joined and present.mean() < _LEAST_WHOLE / 1.5:
        options = [share * cadence for share in (0.5, 0.9, 3.0)]
        shares = [_share_present(table, present, option) for option in options]
        period = max(
            period or 0.0, next(o for o, s in zip(options, shares, strict=True) if s >= _LEAST_WHOLE * max(shares))
        )
    return period and float(f"{period:.2g}")


def _share_present(table: ReadingTable, present: NDArray[np.bool_], period: float) -> float:
    """Of the sensors, in the readings that this period would make."""
    starts, opened, life = [], 0.0, -1
    for row, (own, age) in enumerate(zip(table.lives.tolist(), table.ages.tolist(), strict=True)):
        if own != life or age - opened >= period:
            starts.append(row)
            opened, life = age, own
    return float(np.logical_or.reduceat(present, starts).mean())
