"""This module checks one model on left-out units, and gives its verdict."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from monitor.evaluation.backtest import sources_of
from monitor.evaluation.cases import LifeCases
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.verdict import Evidence, Judgement, judge, unchecked
from monitor.fitting.blending import blended, can_be_weighed, with_forest
from monitor.fitting.forward import checked_forward
from monitor.fitting.learned.inputs import inputs_of
from monitor.fitting.learned.search import has_enough_failures
from monitor.fitting.numerical_errors import numerical_errors_named
from monitor.fitting.result import Result
from monitor.fitting.spec import markers
from monitor.fitting.wear.form_search import FOLDS
from monitor.model import Model
from monitor.model.parts import names_in
from monitor.recordings.history import History
from monitor.support.errors import InputError

LEFT_OUT = "left out of the fit"
_MOMENTS_PER_RUN = 12
_MOST_MOMENTS = 2000
_NOTHING_TO_FIT = (
    'The model says "fit" nowhere, so nothing was fitted, and no unit was left out. If the model was once fitted to'
    " these units, the check flatters it."
)


@numerical_errors_named()
def checked(
    result: Result, recorded: History, left_out_models: Callable[[Folds], list[Model]], blended_model: Model | None
) -> Result:
    """Return a result with its verdict, which rests on left-out units if anything was fitted and they can be spared.

    If the spec was that of a `blended_model`, its forest is grown again and its weights are found again.
    """
    model = result.model
    evaluator = Evaluator.for_model(model, recorded, _MOMENTS_PER_RUN, _MOST_MOMENTS)
    folds = recorded.folds(FOLDS)
    cases = None
    whom = "that it was fitted to, which flatters it"
    if not markers(result.spec):
        whom = "forecast by the model as it was given"
        result.account.append(_NOTHING_TO_FIT)
    elif len(folds) > 1:
        with suppress(InputError):  # The verdict then says that the check flatters the model.
            cases = evaluator.left_out(left_out_models(folds), folds)
            whom = LEFT_OUT
    if cases is None:
        cases = evaluator.lives(model)
    age_only = evaluator.by_age_alone(cases, folds)
    result = replace(result, cases=cases, age_only=age_only)
    if blended_model and age_only and whom == LEFT_OUT and can_be_weighed(cases, evaluator):
        forest = None
        if blended_model.learned and has_enough_failures(evaluator):
            inputs = inputs_of(evaluator.scored_runs, [*names_in(blended_model), *blended_model.attribute_names])
            forest = with_forest(result, inputs, evaluator, folds) if inputs else None
        result = blended(result, forest, age_only, evaluator, folds)
    assert result.cases is not None
    result = replace(result, judgement=judged(result.model, result.cases, age_only, whom))
    return checked_forward(result, evaluator) if whom == LEFT_OUT else result


def judged(model: Model, cases: LifeCases, age_only: LifeCases | None, whom: str) -> Judgement:
    """Return the verdict on one model. A model that goes by more than age needs `age_only` to be checked against."""
    evidence = Evidence.of(cases, None if model.goes_by_age_alone else age_only)
    if evidence.gain == "age_only" and not model.goes_by_age_alone:
        return unchecked(evidence.failures)
    return judge(evidence, sources_of(model), whom)
