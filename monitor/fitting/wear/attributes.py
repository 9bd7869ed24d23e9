"""This module finds the attributes, such as the make, by which some units wear faster than others.

A unit's *speed* is the logarithm of the ratio of its readings' slope to the fleet's usual slope. Each attribute is
tested on the speeds, and an attribute that matters becomes a covariate. The fit then learns how strongly that covariate
acts.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from monitor.model.attributes import as_number, category
from monitor.model.files import Document
from monitor.recordings.history import Life
from monitor.recordings.reading_table import Column, ReadingTable
from monitor.support.arrays import Floats, Words, centred_within

_FALSE_FINDS = 0.01
"""If none of a fleet's attributes matters, this is the chance that any is taken up."""
_MOST_CODES = 6
"""An attribute with no more distinct numbers than this is always a category, such as a site's number."""
_LEAST_READINGS = 3
_LEAST_SPEED = 0.05
"""A life's slope counts as at least this share of the usual slope."""


class _Finding(NamedTuple):
    """A finding says what one attribute explains of the units' speeds."""

    chance: float
    """So clear a pattern would come by luck with this chance."""
    covariate: Document
    effects: Floats
    """The attribute adds this much to each unit's speed."""


class _Scatter(NamedTuple):
    """A scatter is the sum of squares that a regression leaves unexplained, with its degrees of freedom."""

    squares: float
    degrees: int

    @classmethod
    def about_means(cls, words: Words, speeds: Floats) -> _Scatter:
        """Return the scatter of the speeds about the mean of each word."""
        values, groups = np.unique(words, return_inverse=True)
        return cls((centred_within(groups, speeds) ** 2).sum(), len(speeds) - len(values))

    def chance_beside(self, simpler: _Scatter) -> float:
        """Return the chance that luck alone leaves so much less than a simpler regression does, by the F test."""
        added = simpler.degrees - self.degrees
        # Where most units have a value of their own, as with a serial number, nothing can be learned for a new unit.
        if not 0 < added < self.degrees or simpler.squares < self.squares + 1e-12:
            return 1.0
        return special.betainc(self.degrees / 2, added / 2, self.squares / simpler.squares)


def attribute_covariates(lives: Sequence[Life], table: ReadingTable, levels: Floats) -> dict[str, Document]:
    """Return a [covariates] entry for each attribute that goes with the speed at which a signal's `levels` move.

    The clearest attribute is taken first, and the others are tested on what it leaves. The lives of one unit that have
    the same attributes count as one observation.
    """
    by_unit: dict[tuple[str, frozenset[tuple[str, str | float]]], list[float]] = {}
    for life, speed in zip(lives, _speeds(table.column(levels), len(lives)), strict=True):
        if not np.isnan(speed):
            by_unit.setdefault((life.unit, frozenset(life.attributes.items())), []).append(speed)
    speeds = np.array([*map(np.mean, by_unit.values())])
    units = [dict(attributes) for _, attributes in by_unit]
    names = sorted({name for unit in units for name in unit if unit[name] != ""} - table.covariates.keys())
    words = {name: np.array([category(unit.get(name, "")) for unit in units]) for name in names}
    covariates = {}
    while findings := {name: _finding(words[name], speeds) for name in words}:
        name = min(findings, key=lambda name: findings[name].chance)
        if findings[name].chance > _FALSE_FINDS / len(names):
            break
        covariates[name] = {"source": "attribute"} | findings[name].covariate
        speeds = speeds - findings[name].effects
        del words[name]
    return covariates


def _speeds(column: Column, count: int) -> Floats:
    """Return the speed of each life. It is NaN for a life with too few readings."""
    lives, ages, levels = column
    ages = centred_within(lives, ages)
    spreads = np.bincount(lives, ages**2, count)
    is_usable = (np.bincount(lives, minlength=count) >= _LEAST_READINGS) & (spreads > 0)
    slopes = np.bincount(lives, ages * levels, count) / np.where(is_usable, spreads, np.nan)
    usual = np.nanmedian(slopes) if is_usable.any() else 0.0
    return np.log(np.maximum(slopes / (usual or np.nan), _LEAST_SPEED))


def _finding(words: Words, speeds: Floats) -> _Finding:
    """Test one attribute, whose word is empty for a unit that lacks it.

    A number with many values acts along a line, unless its values are clearly codes. Lacking an attribute may matter
    too, as where only the coated units say so. The least chance of these tests is multiplied by their number.
    """
    is_given = words != ""
    given = speeds[is_given]
    about_mean = _Scatter(given.var() * len(given), len(given) - 1)
    by_value = _Scatter.about_means(words[is_given], given)
    chances = [by_value.chance_beside(about_mean)]
    numbers = np.array([as_number(word) for word in words], float)[is_given]
    if len(set(numbers)) > _MOST_CODES and not np.isnan(numbers).any():
        reference = numbers.mean()
        effects = np.zeros(len(words))
        effects[is_given] = np.polyfit(numbers - reference, given, 1)[0] * (numbers - reference)
        about_line = _Scatter((given - effects[is_given]).var() * len(given), len(given) - 2)
        chances.append(about_line.chance_beside(about_mean))
        if by_value.chance_beside(about_line) > _FALSE_FINDS:
            return _Finding(len(chances) * chances[-1], {"reference": float(reference)}, effects)
    if not is_given.all():
        with_blanks = _Scatter.about_means(words, speeds)
        chances.append(with_blanks.chance_beside(_Scatter(speeds.var() * len(speeds), len(speeds) - 1)))

    values, groups, counts = np.unique(words, return_inverse=True, return_counts=True)
    deviations = np.bincount(groups, speeds - speeds.mean()) / counts
    # Units that lack the attribute may be any mixture of the rest, so their mean is less sure.
    errors = np.where(values == "", speeds.var(), by_value.squares / max(by_value.degrees, 1)) / counts
    # A deviation within its standard error vanishes, and a clear deviation stays nearly whole, however rare its value
    # is.
    effects = deviations * (1 - errors / np.maximum(deviations**2, errors + 1e-300))
    # A forecast applies no effect to a unit that lacks the attribute.
    effects -= effects[values == ""].sum()
    by_word = {word: round(effect, 3) for word, effect in zip(values.tolist(), effects.tolist(), strict=True) if word}
    return _Finding(len(chances) * min(chances), {"reference": 0.0, "values": by_word}, effects[groups])
