"""This method serves a unit that is probably still healthy, as most units are.

Such a unit's life is the time to onset plus the time of wear. The time to onset has a known law, and the time of wear
hardly depends on it. So only a few paths are sampled, for their times of wear, and each path is paired with several
onsets. What dependence there is, such as through the unit's present state, is kept by pairing only within strata of the
onset.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from monitor.model import Model, defaults
from monitor.model.hazard import Hazard
from monitor.risks.hazard.law import age_at, cumulative_hazard
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.draws import COMPONENT, GOLDEN_RATIO
from monitor.risks.wear.methods.method import Method, is_left_open
from monitor.risks.wear.methods.sampled.paths import DEFAULT_SAMPLES, SampledPaths
from monitor.risks.wear.query import Query, Setting
from monitor.support.compiled import Floats, Integers, Records, kernel

_FEW_PATHS = 256
_SHORT_WEAR = 0.15
"""`_FEW_PATHS` are enough where wear takes under `_SHORT_WEAR` of the onset's scale. Longer wear gets twice as many."""
_LEAST_PATHS = 16
_STRATA = np.array([0, 1 / 8, 1])
"""The strata are bounded by these chances of onset. Advice rests on the first stratum."""
_ONSETS = (np.arange(DEFAULT_SAMPLES) + 0.5) / DEFAULT_SAMPLES
_HAZARDS = -np.log1p(-_ONSETS)


class BeforeOnset(Method):
    """This method pairs sampled times of wear with onsets.

    The components in which wear has begun get at least as many paths as the general sampler would give them.
    """

    def __init__(self, setting: Setting, scramble: int = 0) -> None:
        super().__init__(setting)
        onset = setting.arrays.onset[0]
        is_short = defaults.typical_wear_time(setting.model) < _SHORT_WEAR * onset["scale"]
        self._paths = _FEW_PATHS if is_short else 2 * _FEW_PATHS
        self._sampler = SampledPaths(setting, self._paths, scramble)
        self._law = Hazard(scale=onset["scale"], shape=onset["shape"])
        self._pairs = cache(self._pairs_for)

    @staticmethod
    def serves(model: Model) -> bool:
        """Return whether wear begins for good in this model, from a level and at a speed that do not depend on age."""
        onset = model.onset
        has_slope = any(signal.healthy_rate.mean or signal.healthy_rate.sd for signal in model.signals.values())
        return bool(onset and is_left_open(model) and not (onset.pause_rate or onset.speed_exponent or has_slope))

    def life(self, query: Query) -> LifeDistribution | None:
        """Return the life, or None under a schedule, or if the unit may well be worn, or may fail while healthy."""
        posterior = query.posterior
        worn_chance = max(1.0 - float(posterior.weights[-1]), 1e-300) if len(posterior.weights) > 1 else 0.0
        worn_paths = _LEAST_PATHS * math.ceil(worn_chance * DEFAULT_SAMPLES / _LEAST_PATHS)
        if query.schedule or posterior.onset_ages[-1] < math.inf or worn_paths > self._paths // 2:
            return None
        shares = posterior.weights * (worn_paths / self._paths / (worn_chance or 1.0))
        shares[-1] = 1 - worn_paths / self._paths
        onsets = age_at(self._law, cumulative_hazard(self._law, posterior.age) + _HAZARDS) - posterior.age
        endings = self._sampler.endings(posterior._replace(weights=shares), query.future, self._end + onsets[-1])
        paths, weights = self._pairs(worn_paths)
        paired = _paired(endings, paths, onsets, worn_chance)
        if not len(paired):
            return None
        return LifeDistribution.from_paths(paired, weights, len(self._arrays.signals), self._end).thinned()

    def _pairs_for(self, worn_paths: int) -> tuple[Integers, Floats]:
        """Return the indices and weights of the worn paths, followed by a healthy path for each onset.

        The weights of the worn paths add up to 1, and so do the weights of the healthy paths.
        """
        points = self._sampler.points
        positions = np.arange(len(_ONSETS)) * GOLDEN_RATIO % 1
        edges = points.values[COMPONENT].searchsorted(
            worn_paths / self._paths + (1 - worn_paths / self._paths) * _STRATA
        )
        strata = _STRATA.searchsorted(_ONSETS) - 1
        healthy = edges[strata] + (positions * np.diff(edges)[strata]).astype(np.int64)
        paths = np.append(np.arange(worn_paths), healthy)
        groups = np.append(np.zeros(worn_paths, int), 1 + strata)
        shares = np.append(1, np.diff(_STRATA)) / np.bincount(groups, points.weights[paths]).clip(1e-300)
        return paths, points.weights[paths] * shares[groups]


@kernel
def _paired(endings: Records, paths: Integers, onsets: Floats, worn_chance: float) -> Records:
    """Return an ending for each of the `paths`, or no endings at all if any path ended while it was healthy."""
    paired = np.empty(len(paths), endings.dtype)
    worn_paths = len(paths) - len(onsets)
    for place in range(len(paths)):
        paired[place] = endings[paths[place]]
        ending = paired[place]
        ending.weight *= worn_chance if place < worn_paths else 1.0 - worn_chance
        if place >= worn_paths:
            ending.time = max(onsets[place - worn_paths], 0.0) + ending.worn_for
            if math.isnan(ending.time):
                return paired[:0]
    return paired
