"""This module finds how long a run of equal readings has to be before a sensor counts as stuck."""

from __future__ import annotations

import numpy as np

from monitor.support.arrays import Floats, Indices

_LEAST_RUN = 10
_RUN_RATIO = 3.0
"""A sensor is stuck after `_LEAST_RUN` equal readings, plus `_RUN_RATIO` times its longest usual run."""


def stuck_after(lives: Indices, values: Floats) -> int:
    """Return a number of equal readings in a row that is well beyond what is usual for a sensor."""
    present = ~np.isnan(values)
    changes = np.flatnonzero((np.diff(values[present]) != 0) | (np.diff(lives[present]) != 0))
    longest_usual = np.quantile(np.diff(changes, prepend=-1, append=present.sum() - 1), 0.999)
    return int(_LEAST_RUN + _RUN_RATIO * longest_usual)
