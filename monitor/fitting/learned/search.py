"""This module grows a forest, with its leaves and spans as coarse as left-out machines call for.

Each tree is grown without one fold of machines. The trees that lack a fold forecast that fold, and the model gets the
trees of all the folds. So one forest gives both the model and an honest check of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.evaluation.cases import CHANCES, LifeCases
from monitor.evaluation.comparison import losses_by_machine
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.verdict import ENOUGH_MACHINES
from monitor.fitting.learned.examples import examples_at, moments_to_learn_from
from monitor.fitting.learned.growing import Grower, Tree, cuts_for, joined, spans_for
from monitor.fitting.threads import POOL
from monitor.model import Model
from monitor.model.forest import Forest, packed
from monitor.model.learned import Learned, Packed
from monitor.risks.learned.trees import Trees
from monitor.support.arrays import Floats
from monitor.support.errors import InputError

LEAST_FAILURES = 8
"""With fewer failures, each fold's trees would rest on a handful of lives, so the model of wear has to lead."""
_TREES = 100
_TREES_ON_TRIAL = 24
_LEAF_SIZES = (320, 80, 20, 5)
_SPAN_COUNTS = (3, 10, 40)


class Grown(NamedTuple):
    """This holds a forest and its forecasts for left-out machines.

    `rivals` holds the forecasts under the other settings that were tried.
    """

    learned: Learned
    cases: LifeCases
    rivals: Sequence[LifeCases]


class _Trial(NamedTuple):
    leaf_size: int
    spans: Floats
    forests: list[Forest]
    cases: LifeCases


def has_enough_failures(evaluator: Evaluator) -> bool:
    """Return whether enough lives, of enough machines, have failed for a forest to learn from them."""
    units = {run.life.unit for run in evaluator.scored_runs if run.failed}
    machines = {evaluator.recorded.machines.get(unit, unit) for unit in units}
    return evaluator.failures >= LEAST_FAILURES and len(machines) >= ENOUGH_MACHINES


def grow_forest(model: Model, evaluator: Evaluator, folds: Folds) -> Grown:
    """Grow the forest of a model whose [learned] names the inputs. Leaves get smaller for as long as that helps."""
    assert model.learned
    search = _Search(model, evaluator, folds)
    trials: list[_Trial] = []
    for leaf_size in _LEAF_SIZES:
        trees = search.trees(leaf_size, _TREES_ON_TRIAL)
        earlier = len(trials)
        trials += [search.trial(leaf_size, trees, spans) for spans in search.span_choices]
        best = int(losses_by_machine([trial.cases for trial in trials]).sum(axis=1).argmin())
        if best < earlier:
            break
    chosen = trials[best]
    final = search.trial(chosen.leaf_size, search.trees(chosen.leaf_size, _TREES), chosen.spans)
    keys = {"spans": final.spans.tolist(), "failures": float(evaluator.failures)}
    learned = model.learned.model_copy(update=keys | {"packed": Packed(trees=packed(joined(final.forests)))})
    return Grown(learned, final.cases, [trial.cases for trial in trials if trial is not chosen])


class _Search:
    """A search holds the examples of one history, and a grower for each fold that is left out."""

    def __init__(self, model: Model, evaluator: Evaluator, folds: Folds) -> None:
        self._evaluator = evaluator
        self._folds = folds
        scored = evaluator.moments_with_stretches
        examples = examples_at(model, evaluator.recorded, [*scored, *moments_to_learn_from(evaluator.scored_runs)])
        is_scored = np.arange(len(examples.units)) < len(scored)
        self._scored = examples.where(is_scored)
        past = examples.where(~is_scored)
        rests = [past.where(~np.isin(past.units, fold)) for fold in folds]
        self._laws = evaluator.age_laws(folds) or []
        if not (self._laws and all(rest.failed.any() for rest in rests)):
            raise InputError("one group of units has all the failures")
        cuts = cuts_for(past.features)
        self._growers = [Grower(rest, cuts) for rest in rests]
        self._outcomes = evaluator.outcomes()
        self._is_stretch = np.array([moment.is_stretch for moment in scored])
        self._trees: dict[tuple[int, int], Tree] = {}

        choices = (spans_for(past, count, evaluator.reading_gap) for count in _SPAN_COUNTS)
        self.span_choices = list({len(spans): spans for spans in choices}.values())

    def trees(self, leaf_size: int, count: int) -> list[list[Tree]]:
        """Return about `count` trees, grouped by the fold that they lack. No tree is grown twice."""
        folds = len(self._growers)
        wanted = [(leaf_size, seed) for seed in range(count - count % folds)]
        missing = [key for key in wanted if key not in self._trees]
        grown = POOL.map(lambda key: self._growers[key[1] % folds].tree(*key), missing)
        self._trees.update(zip(missing, grown, strict=True))
        return [[self._trees[key] for key in wanted[fold::folds]] for fold in range(folds)]

    def trial(self, leaf_size: int, trees: Sequence[Sequence[Tree]], spans: Floats) -> _Trial:
        """Forecast each fold by the trees that lack it."""
        scored = self._scored
        forests = [grower.forest(of_fold, spans) for grower, of_fold in zip(self._growers, trees, strict=True)]
        quantiles = np.zeros((len(scored.units), len(CHANCES)))
        for forest, law, fold in zip(forests, self._laws, self._folds, strict=True):
            in_fold = np.isin(scored.units, fold)
            forecaster = Trees(forest, spans.tolist(), law.failures or 1.0, law)
            quantiles[in_fold], _ = forecaster.forecast(scored.features[in_fold], scored.since[in_fold])
        cases = self._outcomes.with_forecasts(lambda part: quantiles[self._is_stretch == (part is not self._outcomes)])
        return _Trial(leaf_size, spans, forests, cases)
