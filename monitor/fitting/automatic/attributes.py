"""Finding the attributes, such as the make, by which some units wear faster than others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from monitor.model.attributes import as_number, category
from monitor.model.files import Document
from monitor.recordings.history import Life
from monitor.recordings.reading_table import ReadingTable
from monitor.support.compiled import Floats

_FALSE_FINDS = 0.01
"""The chance that any of a fleet's attributes is taken up, if none of them matters."""
_MOST_CODES = 6
"""An attribute with no more distinct numbers than this is a category, such as a site's number."""
_LEAST_READINGS = 3
_LEAST_SPEED = 0.05
"""A life's speed of wear counts as at least this share of the usual one."""


class _Explanation(NamedTuple):
    chance: float
    """That of so clear a pattern by luck."""
    covariate: Document
    effects: Floats
    """Each unit's, on the logarithm of its speed."""


def attribute_covariates(lives: Sequence[Life], table: ReadingTable, levels: Floats) -> dict[str, Document]:
    """Return a [covariates] entry for each attribute that goes with the speed at which a signal's `levels` move.

    The clearest attribute is taken first, and the others are tested on what it leaves. The lives of one unit that have
    the same attributes count as one observation.
    """
    by_unit: dict[tuple[object, ...], list[tuple[Life, float]]] = {}
    for life, speed in zip(lives, _log_speeds(table, levels, len(lives)).tolist(), strict=True):
        if not np.isnan(speed):
            by_unit.setdefault((life.unit, *life.attributes.items()), []).append((life, speed))
    speeds = np.array([np.mean([speed for _, speed in own]) for own in by_unit.values()])
    known = [own[0][0].attributes for own in by_unit.values()]
    names = [name for name in dict.fromkeys(name for own in known for name in own) if name not in table.covariates]
    words = {name: np.array([category(own.get(name, "")) for own in known]) for name in names}
    found: dict[str, Document] = {}
    while tested := {name: _explained(own, speeds) for name, own in words.items() if name not in found}:
        name = min(tested, key=lambda name: tested[name].chance)
        if tested[name].chance > _FALSE_FINDS / len(names):
            break
        found[name], speeds = tested[name].covariate, speeds - tested[name].effects
    return found


def _log_speeds(table: ReadingTable, levels: Floats, count: int) -> Floats:
    """Return the logarithm of each life's slope over the fleet's usual one; NaN for a life with too few readings."""
    is_read = ~np.isnan(levels)
    lives, ages, levels = table.lives[is_read], table.ages[is_read], levels[is_read]
    readings = np.bincount(lives, minlength=count)
    centred = ages - (np.bincount(lives, ages, count) / np.maximum(readings, 1))[lives]
    spreads = np.bincount(lives, centred**2, count)
    is_usable = (readings >= _LEAST_READINGS) & (spreads > 0)
    slopes = np.bincount(lives, centred * levels, count) / np.where(is_usable, spreads, np.nan)
    usual = np.median(slopes[is_usable]) if is_usable.any() else 0.0
    return np.log(np.maximum(slopes / (usual or np.nan), _LEAST_SPEED))


def _explained(words: np.ndarray, speeds: Floats) -> _Explanation:
    """Return what one attribute explains of the speeds. An empty word is an attribute that is not given."""
    is_given, effects = words != "", np.zeros(len(words))
    values, groups, counts = np.unique(words[is_given], return_inverse=True, return_counts=True)
    given = speeds[is_given]
    if len(values) < 2 or not np.ptp(given):
        return _Explanation(1.0, {}, effects)
    if len(values) > _MOST_CODES and all(as_number(value) is not None for value in values):
        numbers = values.astype(float)[groups]
        line = stats.linregress(numbers, given)
        effects[is_given] = line.slope * (numbers - numbers.mean())
        return _Explanation(line.pvalue, {"source": "attribute", "reference": float(numbers.mean())}, effects)
    if len(values) > len(given) / 2:  # nearly every unit has a value of its own, as with a serial number
        return _Explanation(1.0, {}, effects)
    chance = stats.f_oneway(*(given[groups == group] for group in range(len(values)))).pvalue
    scores = np.bincount(groups, given - given.mean()) / (counts + 1)  # a rare value is drawn toward the usual
    effects[is_given] = (np.bincount(groups, given - given.mean()) / counts)[groups]
    by_value = dict(zip(values.tolist(), scores.round(3).tolist(), strict=True))
    return _Explanation(chance, {"source": "attribute", "reference": 0.0, "values": by_value}, effects)
