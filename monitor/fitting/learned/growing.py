"""This module grows extremely randomised trees on what followed past moments, and turns them into plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.fitting.learned.examples import Examples
from monitor.model.forest import CUTS, LEAF, Forest, as_stored
from monitor.risks.learned.trees import binned
from monitor.support.arrays import Floats, Indices
from monitor.support.compiled import kernel

_HORIZONS = (0.02, 0.08, 0.2, 0.45, 0.75, 1.0)
"""The trees split on what happened up to each of these quantiles of the lives that were left before a failure."""


class Tree(NamedTuple):
    """A tree holds its nodes, as `Forest` describes them, and the leaf of each example that it was grown on."""

    features: Indices
    bins: Indices
    right_children: Indices
    leaves: Indices


class Grower:
    """A grower grows trees on some examples, whose features are binned at the `cuts`."""

    def __init__(self, examples: Examples, cuts: Floats) -> None:
        self._examples = examples
        self._cuts = cuts
        self._bins = np.asfortranarray(binned(cuts, examples.features), np.float32)
        self._targets = _seen_less_expected(examples)

    def tree(self, leaf_size: int, seed: int) -> Tree:
        """Grow a tree whose leaves each hold at least `leaf_size` examples."""
        from sklearn.tree import ExtraTreeRegressor  # The import takes a second, and few commands need it.

        learner = ExtraTreeRegressor(min_samples_leaf=leaf_size, random_state=seed)
        nodes = learner.fit(self._bins, self._targets, self._examples.weights).tree_
        is_leaf = nodes.children_left < 0
        features = np.where(is_leaf, LEAF, nodes.feature)
        return Tree(features, nodes.threshold.clip(0).astype(int), nodes.children_right, nodes.apply(self._bins))

    def forest(self, trees: Sequence[Tree], spans: Floats) -> Forest:
        """Return some of this grower's trees, with each leaf's failures and ends counted in these spans."""
        examples = self._examples
        sizes = np.array([len(tree.features) for tree in trees])
        roots = sizes.cumsum() - sizes
        features, bins, right_children, _ = map(np.concatenate, zip(*trees, strict=True))
        steps_right = right_children + roots.repeat(sizes) - np.arange(len(features))
        leaves = np.concatenate([root + tree.leaves for root, tree in zip(roots, trees, strict=True)])

        # The last span ends with the longest record, but rounding may leave a life just beyond it.
        outcomes = 2 * spans.searchsorted(examples.lives_left * (1 - 1e-6)).clip(max=len(spans) - 1) + examples.failed
        entries, places = np.unique(leaves * 2 * len(spans) + np.tile(outcomes, len(trees)), return_inverse=True)
        entry_leaves, entry_outcomes = np.divmod(entries, 2 * len(spans))
        totals = np.bincount(places, np.tile(examples.weights, len(trees)))
        shares = totals / np.bincount(entry_leaves, totals)[entry_leaves]
        links = np.where(features == LEAF, np.bincount(entry_leaves, minlength=len(features)), steps_right)

        failures, exposures = (
            _summed_to_the_roots(features, links, np.bincount(leaves, np.tile(column, len(trees)), len(features)))
            for column in (examples.weights * examples.failed, examples.weights * examples.lives_left)
        )
        usual = failures[0] / exposures[0]
        # Half precision makes the packed forest smaller.
        log_rates = np.log((failures + 1) / (exposures + 1 / usual)).astype(np.float16)
        return as_stored(self._cuts, roots, features, bins, links, log_rates, entry_outcomes, shares)


def joined(forests: Sequence[Forest]) -> Forest:
    """Return one forest with the trees of several, which have the same cuts and spans."""
    firsts = np.cumsum([0, *(len(forest.features) for forest in forests)])
    moved = [forest._replace(roots=forest.roots + first)[1:] for forest, first in zip(forests, firsts, strict=False)]
    return as_stored(forests[0].cuts, *map(np.concatenate, zip(*moved, strict=True)))


def cuts_for(features: Floats) -> Floats:
    """Return each feature's cuts. Half are even in its values and half in their ranks, which suits any distribution."""
    cuts = []
    for column in features.T:
        values = np.unique(column)
        by_rank = np.quantile(values, np.linspace(0, 1, CUTS // 2))
        cuts.append(np.sort(np.append(by_rank, np.linspace(values[0], values[-1], CUTS - CUTS // 2))))
    return np.array(cuts)


def spans_for(examples: Examples, count: int, gap: float) -> Floats:
    """Return the ends of up to `count` spans of life left. The ends are closest where little life is left.

    No span is shorter than the `gap` between readings, which cannot place a failure more closely. Failures are often
    dated at a reading, so the spans end halfway between two readings.
    """
    longest = float(examples.lives_left.max())
    quantiles = np.quantile(examples.lives_left[examples.failed], (np.arange(1, count) / count) ** 2, method="lower")
    ends = [0.0]
    for end in (quantiles + gap / 2).tolist():
        if end - ends[-1] >= max(gap * (1 - 1e-6), 0.01 * end) and end + gap < 0.99 * longest:
            ends.append(end)
    return np.array([*ends[1:], longest])


def _seen_less_expected(examples: Examples) -> Floats:
    """Return the failures seen by each horizon less those expected, as [example, horizon], scaled to an sd of 1.

    These are martingale residuals. A life that was not seen to its end counts for as long as it was watched.
    """
    order = np.argsort(examples.lives_left, kind="stable")
    lives_left = examples.lives_left[order]
    weights = examples.weights[order]
    at_risk = weights[::-1].cumsum()[::-1][lives_left.searchsorted(lives_left)]
    cumulative = np.append(0.0, np.cumsum(weights * examples.failed[order] / at_risk))
    horizons = np.unique(np.quantile(examples.lives_left[examples.failed], _HORIZONS, method="higher"))
    watched = np.minimum(examples.lives_left[:, None], horizons)
    seen = examples.failed[:, None] & (examples.lives_left[:, None] <= horizons)
    residuals = seen - cumulative[lives_left.searchsorted(watched, "right")]
    return residuals / np.sqrt(np.average(residuals**2, axis=0, weights=examples.weights)).clip(1e-12)


@kernel
def _summed_to_the_roots(features: NDArray[np.intp], steps_right: Indices, totals: np.ndarray) -> Floats:
    """Give each node that is not a leaf the sum of its children's totals."""
    for node in range(len(totals) - 1, -1, -1):
        if features[node] != LEAF:
            totals[node] = totals[node + 1] + totals[node + steps_right[node]]
    return totals
