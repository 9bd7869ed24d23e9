"""This module estimates the coverage of prediction intervals from outcomes that may be right-censored.

An outcome's *rank* is its probability integral transform: the forecast's chance of failing by the time of that outcome.
Ranks are uniform if the forecasts are right. For a unit that still runs, the rank is only a lower bound, so the
distribution of the ranks is estimated by Kaplan-Meier.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import paired_error
from monitor.risks.hazard.kaplan_meier import kaplan_meier
from monitor.support.compiled import Floats

_JACKKNIFE_GROUPS = 20
_LEAST_WATCHED = 5
"""A quantile can be checked if this many units' worth of forecasts have records that would have lasted until it."""


class Ranks(NamedTuple):
    """A rank is a forecast's chance of failing by the time of its outcome."""

    chances: Floats
    failed: NDArray[np.bool_]
    units: NDArray[np.str_]

    @classmethod
    def of(cls, cases: LifeCases) -> Ranks:
        """Return the ranks of some cases."""
        return cls(cases.chances(cases.truths), cases.failed, cases.machines)

    def share_below(self, chance: float) -> float | None:
        """Return the share of outcomes before their forecasts' quantile.

        Return None if too few units were watched for that long.
        """
        watched = kaplan_meier(self.chances, ~self.failed).at(np.nextafter(chance, 0))
        is_known = watched >= 0.5 or watched * len(np.unique(self.units)) >= _LEAST_WATCHED
        outliving = kaplan_meier(self.chances, self.failed).at(chance)
        return (
            1 - outliving
            if len(self.chances) and is_known and (not outliving or self.chances.max() >= chance)
            else None
        )

    def held(self, nominal: float = 0.9) -> float | None:
        """Return the share of outcomes inside the central interval."""
        low, high = self.share_below((1 - nominal) / 2), self.share_below((1 + nominal) / 2)
        return None if low is None or high is None else high - low

    def missed(self) -> tuple[float, float]:
        """Return the share outside the 90 % interval, and its standard error with units as the sample.

        A side that cannot be checked counts as right.
        """
        groups = np.unique(self.units, return_inverse=True)[1] % _JACKKNIFE_GROUPS
        without = [Ranks(*(part[groups != group] for part in self)).share_missed() for group in np.unique(groups)]
        error = math.sqrt((len(without) - 1) * np.var(without)) if len(without) > 1 else 1.0
        return self.share_missed(), error

    def missed_at_least(self, weights: Floats) -> tuple[float, float]:
        """Return a lower bound on the share outside the 90 % interval, and the bound's standard error.

        Use this under informative censoring, where parts are replaced because of their signals. Kaplan-Meier is then
        biased, so only early failures are counted as misses, and the late side is taken to miss its nominal 5 %.
        """
        early = (self.failed & (self.chances < 0.05)).astype(float)
        return 0.05 + float(np.average(early, weights=weights)), paired_error(self.units, early, weights)

    def share_missed(self) -> float:
        """Return the share of outcomes outside the 90 % interval."""
        early, late = self.share_below(0.05), self.share_below(0.95)
        return (0.05 if early is None else early) + (0.05 if late is None else 1 - late)


def held(cases: LifeCases, nominal: float = 0.9) -> float | None:
    """Return the coverage of the central intervals, or None if replacements at alarms make censoring informative."""
    return None if cases.scoring.rule == "log by step" else Ranks.of(cases).held(nominal)
