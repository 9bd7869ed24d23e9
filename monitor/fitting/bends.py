"""This module fits two straight lines through each life's readings, as a first guess at where its wear began."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from monitor.support.arrays import Floats, Indices, Mask, split_by

_CANDIDATES = np.union1d(np.linspace(0, 0.9, 19), 1 - np.geomspace(0.002, 0.5, 22))
"""The bend is tried at these shares of a life."""
_CLEAR_RISE = 4.0
"""A life is worn if its second line has risen or fallen by this many sds of the scatter about the lines."""
_LEAST_READINGS = 5


class Bends(NamedTuple):
    """Each life has two lines, which meet at its bend. The bends are in `ages`.

    The lines are level = start + healthy_slope · age + slope · max(age − bend, 0).
    """

    ages: Floats
    ends: Floats
    starts: Floats
    healthy_slopes: Floats
    slopes: Floats
    noises: Floats
    """This is the sd of one reading, as successive readings show it."""
    scatters: Floats
    """This is the sd about the lines."""

    @property
    def rises(self) -> Floats:
        """Return what the second line adds by the last reading."""
        return self.slopes * (self.ends - self.ages)

    @property
    def is_clear(self) -> Mask:
        """Return which lives bend by more than their scatter."""
        return abs(self.rises) > _CLEAR_RISE * self.scatters

    @property
    def worn(self) -> Mask:
        """Return which lives bend clearly, in the direction that most such lives take. One wild life cannot decide."""
        clear = self.rises[self.is_clear]
        return self.is_clear & (self.rises * (np.sign(clear).sum() or clear.sum()) > 0)

    def wear_span(self, otherwise: float) -> float:
        """Return the median time that worn lives have run since their bend."""
        return float(np.median((self.ends - self.ages)[self.worn])) if self.worn.any() else otherwise


def find_bends(lives: Indices, ages: Floats, levels: Floats, has_slope: bool) -> Bends:
    """Fit the lines by least squares, to readings in order of life. Without `has_slope` the first line is flat."""
    rows = [_bend(*life, has_slope) for life in zip(split_by(lives, ages), split_by(lives, levels), strict=True)]
    return Bends(*np.array(rows).T)


def _reading_noise(levels: Floats) -> float:
    """Return the sd of one reading from the median change between readings, which spikes and trends hardly move."""
    changes = np.diff(levels)
    return float(1.048 * np.median(abs(changes - np.median(changes))) or changes.std()) if len(changes) else 0.0


def _bend(ages: Floats, levels: Floats, has_slope: bool) -> tuple[float, ...]:
    noise = _reading_noise(levels)
    if ages[-1] == ages[0]:
        return ages[-1], ages[-1], levels.mean(), 0.0, 0.0, noise, np.inf
    if len(ages) < _LEAST_READINGS:  # Such a life shows no clear bend, but many of them can show a common trend.
        slope, start = np.polyfit(ages - ages[0], levels, 1)
        return ages[0], ages[-1], start, 0.0, slope, noise, np.inf
    # The median takes out lone spikes.
    smooth = ndimage.median_filter(levels, 3, mode="nearest")
    first_line = np.vander(ages, 2 if has_slope else 1, increasing=True)
    bends = np.minimum(ages[0] + _CANDIDATES * (ages[-1] - ages[0]), ages[-3])
    columns = np.column_stack([smooth, np.maximum(ages[:, None] - bends, 0)])
    coefficients = np.linalg.lstsq(first_line, columns)[0]
    rest = columns - first_line @ coefficients
    slopes = rest[:, 0] @ rest[:, 1:] / np.maximum((rest[:, 1:] ** 2).sum(axis=0), 1e-300)
    scatters = (rest[:, :1] - slopes * rest[:, 1:]).std(axis=0)
    best = int(scatters.argmin())
    start, *healthy_slope = coefficients[:, 0] - slopes[best] * coefficients[:, 1 + best]
    return bends[best], ages[-1], start, sum(healthy_slope), slopes[best], noise, max(scatters[best], noise)
