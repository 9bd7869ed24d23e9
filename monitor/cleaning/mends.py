"""This module recognises a sparse panel, and the mends in it that nobody logged.

A *sparse panel* is a history whose readings are too far apart for the next few to decide what a surprising reading
means. Each reading then stands by itself, and a reading that is far better than the last begins a new life, as in the
service.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from monitor.events import Failure, Reading, Repair, SensorChange
from monitor.model import Model
from monitor.recordings.history import Life
from monitor.support.arrays import Floats, rounded

_FEW_READINGS = 5
"""A life with fewer readings cannot show a level, and then three readings in a row that leave it."""
_MOST_READINGS_TO_FAIL = 60
"""If wear takes fewer readings than this, waiting for three readings takes over a twentieth of a life."""
_LEAST_LIVES = 3
"""It takes this many lives to show that units cross their threshold, or that they are mended."""
_CLEAR_SDS = 3.5
"""Noise exceeds this many sds once in 4,000 times.

The limit serves both for a mend and for a majority of changes in one direction.
"""
_LEAST_SHARE = 0.25
"""A mend undoes at least this share of the way from new to failed. Smaller gains are left to the filter."""
_NEW_QUANTILE = 0.95
"""Units are first seen at any age, so this quantile of the sound readings stands for a new unit."""
_SD_PER_MEDIAN_DEVIATION = 1.4826


class Mend(NamedTuple):
    """A mend shows in a signal as a change of more than `least`, against the `direction` of wear."""

    direction: float
    least: float


Mends = Mapping[str, Mend]


def stated_mends(model: Model) -> Mends:
    """Return how a mend shows in each of a model's signals that has a `least_mend`."""
    signals = model.signals.items()
    return {name: Mend(signal.direction, signal.least_mend) for name, signal in signals if signal.least_mend}


def survey_mends(lives: Sequence[Life], thresholds: Mapping[str, float]) -> Mends:
    """Return how a mend would show in each signal that clearly wears, if the lives are a sparse panel."""
    mends = {name: mend for name, level in thresholds.items() if (mend := _mend_in(lives, name, level))}
    is_sparse = any(_is_sparse(lives, name, thresholds[name], mend) for name, mend in mends.items())
    return mends if is_sparse else {}


def unlogged_mends(life: Life, mends: Mends) -> list[int]:
    """Return the positions of the readings that show a mend, by the same rule as the service's `shows_mend`."""
    positions = []
    last: dict[str, float] = {}
    has_failed = False
    for position, event in enumerate(life.events):
        if isinstance(event, Failure | Repair):
            has_failed = isinstance(event, Failure)
            last = {}
        elif isinstance(event, SensorChange):
            last = {name: value for name, value in last.items() if event.signals and name not in event.signals}
        elif isinstance(event, Reading) and not has_failed:
            values = {name: value for name in mends if (value := event.values.get(name)) is not None}
            compared = last.keys() if len(values) == len(mends) else ()
            if any(mends[name].direction * (last[name] - values[name]) > mends[name].least for name in compared):
                positions.append(position)
            last |= values
    return positions


def begins_past_threshold(life: Life, mends: Mends, thresholds: Mapping[str, float]) -> bool:
    """Return whether the first reading of any of these signals is already past its threshold."""
    return any(
        (mend.direction * (life.series(name)[1][:1] - thresholds[name]) >= 0).any() for name, mend in mends.items()
    )


def wear_direction(lives: Sequence[Life], name: str) -> float:
    """Return the sign of most changes between a sensor's readings, or 0 if there is no clear majority.

    Mends are large but few, so they cannot turn this sign as they can turn the mean.
    """
    signs = np.sign(_changes(lives, name))
    return float(np.sign(signs.sum())) if abs(signs.sum()) > _CLEAR_SDS * math.sqrt(abs(signs).sum()) else 0.0


def _changes(lives: Sequence[Life], name: str) -> Floats:
    return np.concatenate([[], *(np.diff(life.series(name)[1]) for life in lives)])


def _mend_in(lives: Sequence[Life], name: str, threshold: float) -> Mend | None:
    direction = wear_direction(lives, name)
    margins = direction * (threshold - np.concatenate([[], *(life.series(name)[1] for life in lives)]))
    if not (margins > 0).any():
        return None
    wear = direction * _changes(lives, name)
    sd = _SD_PER_MEDIAN_DEVIATION * np.median(abs(wear - np.median(wear)))
    way = np.quantile(margins[margins > 0], _NEW_QUANTILE)
    return Mend(direction, rounded(max(_CLEAR_SDS * sd - np.median(wear), _LEAST_SHARE * way), 3))


def _is_sparse(lives: Sequence[Life], name: str, threshold: float, mend: Mend) -> bool:
    """Return whether lives cross the threshold, and either have few readings or are mended between distant readings."""
    margins = [mend.direction * (threshold - values) for life in lives if len(values := life.series(name)[1])]
    crossings = sum(margin[0] > 0 >= margin.min() for margin in margins)
    if crossings < _LEAST_LIVES:
        return False
    if np.median([len(margin) for margin in margins]) < _FEW_READINGS:
        return True
    sound_readings = sum(np.append(margin <= 0, True).argmax() for margin in margins)
    if sound_readings > _MOST_READINGS_TO_FAIL * crossings:
        return False
    lasting = [is_lasting for life in lives for is_lasting in _whether_mends_last(life, name, mend)]
    return sum(lasting) >= max(_LEAST_LIVES, len(lasting) / 2)


def _whether_mends_last(life: Life, name: str, mend: Mend) -> list[bool]:
    """Return, for each mend, whether the two readings on either side bear it out. A spike's neighbours do not."""
    ages, values = life.series(name)
    levels = mend.direction * values
    places = ages.searchsorted(life.ages[unlogged_mends(life, {name: mend})])
    inside = places[(places >= 2) & (places < len(levels) - 1)]
    return [levels[place - 2 : place].min() - levels[place : place + 2].max() > mend.least / 2 for place in inside]
