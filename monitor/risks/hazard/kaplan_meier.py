"""This module gives the Kaplan-Meier estimate, for lives that may still run or were first seen above age 0."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.support.compiled import Floats


class Survival(NamedTuple):
    """This holds the share that outlives each age of failure, and Greenwood's variance of that share's logarithm."""

    ages: Floats
    shares: Floats
    log_variances: Floats

    def at(self, age: float) -> float:
        """Return the share that outlives an age."""
        return float(np.append(1.0, self.shares)[self.ages.searchsorted(age, "right")])


def kaplan_meier(ends: Floats, failed: NDArray[np.bool_], entries: Floats | None = None) -> Survival:
    """Estimate the survival curve. A life is at risk after its entry, and up to and including its end.

    >>> kaplan_meier(np.array([1.0, 2.0, 3.0, 4.0]), np.array([True, False, True, False])).shares
    array([0.75 , 0.375])
    """
    ages, failures = np.unique(ends[failed], return_counts=True)
    entered = len(ends) if entries is None else np.sort(entries).searchsorted(ages)
    at_risk = entered - np.sort(ends).searchsorted(ages)
    variances = np.cumsum(failures / (at_risk * np.maximum(at_risk - failures, 1.0)))
    return Survival(ages, np.cumprod(1 - failures / at_risk, dtype=np.float64), variances)
