"""A small forest whose truth is known, for the tests that need one and are not about fitting it."""

from functools import cache

import numpy as np

from monitor.fitting.learned.examples import Examples
from monitor.fitting.learned.growing import Grower, cuts_for, spans_for
from monitor.model.forest import packed
from monitor.model.learned import Learned, LearnedAttribute, LearnedSensor
from monitor.risks.learned.features import Tracker

LAW = {"scale": 150, "shape": 3}


@cache
def forest_table(*sensors):
    """Lives left are about 100, a third of that if the first sensor is over 55, half for make B, and 5 after E1."""
    usual = {name: 10.0 if "wear" in name else 50.0 for name in sensors}
    followed = {name: LearnedSensor(usual=level, seen=[0, 120], stuck_after=20) for name, level in usual.items()}
    attributes = {"make": LearnedAttribute(values=["A", "B"])}
    learned = Learned.with_no_trees(100.0, sensors=followed, attributes=attributes, alarms=["E1"])
    random = np.random.default_rng(0)
    ranges = {"age": (0, 150), "watched": (0, 1), "level": (0, 120), "growth": (-9, 9), "rise": (-120, 120)}
    count = 6000
    features = np.column_stack(
        [
            random.uniform(*ranges[kind], count) if kind in ranges else random.integers(2, size=count)
            for kind, _, _ in Tracker(learned).features
        ]
    )
    features[:, -3] = features[:, -4]
    features[:, -1] = 1 - features[:, -2]
    lives_left = np.where(features[:, -4], 5, 100) * random.weibull(4, count) / (1 + features[:, -1])
    if sensors and "wear" not in sensors[0]:
        lives_left /= np.where(features[:, 2] > 55, 3, 1)
    each = np.ones(count)
    examples = Examples(each.astype(str), features, 0 * each, lives_left, each > 0, each)
    grower = Grower(examples, cuts_for(features))
    spans = spans_for(examples, 20, 0.0)
    trees = packed(grower.forest([grower.tree(40, seed) for seed in range(30)], spans))
    keys = {"spans": spans.tolist(), "failures": 1000.0, "packed": {"trees": trees}}
    return learned.model_dump(exclude_defaults=True) | keys


def with_forest(keys, *sensors, weight=0.3, **blend):
    """Return a model's keys with that forest blended in."""
    thresholds = {name: signal["threshold"] for name, signal in keys.get("signals", {}).items()}
    table = {"learned": weight, "law": LAW, "thresholds": thresholds} | blend
    return keys | {"learned": forest_table(*sensors), "blend": table}
