"""This module forecasts by a survival forest that is held in plain arrays.

The forest was grown on *moments*, which are snapshots of past units. A unit falls into one leaf of each tree, and the
moments in those leaves are pooled. The life left is divided into intervals, called *spans*, and in each span

    hazard = (failures + weight · width · expected) / (exposure + weight · width)

Here `exposure` is the time at risk in the span, and `expected` is a prior guess of the hazard. That guess is the
greater of the previous span's hazard and the hazard from age alone. Its `weight` is one over the forest's count of
failures.

Beyond the records there is no exposure, so the hazard equals the guess. There, a unit's risk neither falls nor stays
under that of a usual unit of its age.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from monitor.model.forest import LEAF, Forest
from monitor.model.hazard import Hazard
from monitor.risks.hazard.law import ages_within_records, cumulative_hazard
from monitor.risks.lives import CHANCES
from monitor.support.compiled import Floats, Records, kernel, long_kernel, with_attributes

_NODE = with_attributes(
    np.dtype([("link", "i4"), ("log_rate", "f4"), ("feature", "i2"), ("bin", "u1"), ("entries", "u1")])
)
"""A node's fields lie together, so that a step down a tree reads one line of the cache.

A leaf's `link` is its first entry. Any other node's is how far its right child lies beyond its left.
"""
_BEYOND_RECORDS = 1.4 ** np.arange(1, 21)
"""After the last span come spans that end at these multiples of its end, and then one that has no end."""
_HAZARDS_AT_CHANCES = -np.log1p(-CHANCES)
_MOST_IN_SPAN = 2.0
"""The law of age may expect at most this cumulative hazard in a span, which is the estimate where every life fails."""


class Trees:
    """This forest is ready to forecast.

    `spans` are the ends of its spans, and `failures` counts the failures on which it rests.
    """

    def __init__(self, forest: Forest, spans: Sequence[float], failures: float, law: Hazard) -> None:
        self._forest = forest
        self._law = law
        self._edges = np.concatenate([[0.0], spans, spans[-1] * _BEYOND_RECORDS])
        self._weight = 1 / failures
        is_leaf = forest.features == LEAF
        entries = forest.links * is_leaf
        self._nodes = np.empty(len(is_leaf), _NODE)
        self._nodes["link"] = np.where(is_leaf, entries.cumsum() - entries, forest.links - 1)
        self._nodes["log_rate"] = forest.log_rates
        self._nodes["feature"] = forest.features
        self._nodes["bin"] = forest.bins
        self._nodes["entries"] = entries.clip(max=255)

    def forecast(self, features: Floats, since: Floats) -> tuple[Floats, Floats]:
        """Return the quantiles of the lives left at `CHANCES`, and what each feature adds to the log of the risk.

        The first feature is the age. `since` is how long each unit has survived since its features were taken.
        """
        forest = self._forest
        pooled = np.zeros((len(features), 2 * len(self._edges)))
        parts = np.zeros(features.shape)
        _pool(self._nodes, forest.roots, forest.outcomes, forest.shares, binned(forest.cuts, features), pooled, parts)
        by_age = cumulative_hazard(self._law, ages_within_records(self._law, features[:, :1]) + self._edges)
        quantiles = np.empty((len(features), len(CHANCES)))
        _fill_quantiles(pooled, self._edges, by_age, self._weight, since, _HAZARDS_AT_CHANCES, quantiles)
        return quantiles, parts


def binned(cuts: Floats, features: Floats) -> NDArray[np.uint8]:
    """Return how many of its cuts each feature lies above, as [unit, feature]."""
    bins = np.zeros(features.shape, np.uint8)
    _count_cuts_below(cuts, features, bins)
    return bins


@kernel
def _count_cuts_below(cuts: Floats, features: Floats, bins: NDArray[np.uint8]) -> None:
    for feature in range(len(cuts)):
        for unit in range(len(features)):
            count = 0
            for power in range(7, -1, -1):
                count += (cuts[feature, count + (1 << power) - 1] < features[unit, feature]) << power
            bins[unit, feature] = count


@long_kernel
def _pool(
    nodes: Records,
    roots: NDArray[np.int32],
    outcomes: NDArray[np.uint8],
    shares: NDArray[np.float32],
    bins: NDArray[np.uint8],
    pooled: Floats,
    parts: Floats,
) -> None:
    """Average the units' leaves over the trees. Each step's change of the risk goes to the feature that it tests.

    All the units go down one tree together, a level at a time. The tree then stays in the cache, and the processor
    overlaps their steps, which have no branch for it to guess.
    """
    each = 1 / len(roots)
    places = np.empty(len(bins), np.uint32)
    descending = np.empty(len(bins), np.uint32)
    for root in roots:
        for unit in range(len(bins)):
            places[unit] = root
            descending[unit] = unit
        count = len(bins) if nodes[root].feature != LEAF else 0
        while count:
            going_on = 0
            for row in descending[:count]:
                node = nodes[places[row]]
                feature = np.uint32(node.feature)
                place = np.uint32(places[row] + 1 + (bins[row, feature] > node.bin) * node.link)
                parts[row, feature] += each * (nodes[place].log_rate - node.log_rate)
                places[row] = place
                descending[np.uint32(going_on)] = row
                going_on += nodes[place].feature != LEAF
            count = going_on
        for unit in range(len(bins)):
            leaf = nodes[places[unit]]
            for entry in range(np.uint32(leaf.link), np.uint32(leaf.link + leaf.entries)):
                pooled[unit, outcomes[entry]] += each * shares[entry]


@long_kernel
def _fill_quantiles(
    pooled: Floats, edges: Floats, by_age: Floats, weight: float, since: Floats, needed: Floats, quantiles: Floats
) -> None:
    """Sum each unit's hazard over the spans, from the time `since` on, and find when the sum reaches `needed`."""
    for unit in range(len(pooled)):
        running = 1.0
        hazard = 0.0
        cumulative = 0.0
        column = 0
        for span in range(len(edges) - 1):
            width = edges[span + 1] - edges[span]
            failed = pooled[unit, 2 * span + 1]
            ended = pooled[unit, 2 * span] + failed
            exposure = max(running - ended / 2, 0.0)  # A life is taken to end in the middle of its span.
            running -= ended
            usual = min(by_age[unit, span + 1] - by_age[unit, span], _MOST_IN_SPAN / max(exposure, 1e-6))
            hazard = max((failed + weight * max(hazard * width, usual)) / (exposure + weight) / width, 1e-300)
            start = max(edges[span] - since[unit], 0.0)
            end = edges[span + 1] - since[unit] if span < len(edges) - 2 else math.inf
            if end <= start:
                continue
            reached = cumulative + hazard * (end - start)
            while column < len(needed) and needed[column] <= reached:
                quantiles[unit, column] = start + (needed[column] - cumulative) / hazard
                column += 1
            cumulative = reached
