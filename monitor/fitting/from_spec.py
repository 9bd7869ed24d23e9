"""Filling in a model file that says "fit", and checking the result on left-out units."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from monitor.cleaning.implied_installs import with_implied_installs
from monitor.evaluation.backtest import sources_of
from monitor.evaluation.cases import LifeCases
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.verdict import Evidence, Judgement, judge, unchecked
from monitor.fitting.blending import blended, can_be_weighed, with_forest, without_blend
from monitor.fitting.choice import LEFT_OUT
from monitor.fitting.documents import without
from monitor.fitting.fit import Fit, fit_history
from monitor.fitting.forward import checked_forward
from monitor.fitting.hazard.data import HazardData
from monitor.fitting.learned.inputs import inputs_of
from monitor.fitting.learned.search import has_enough_failures
from monitor.fitting.numerical_errors import numerical_errors_named
from monitor.fitting.parts import machine_of
from monitor.fitting.points import with_points
from monitor.fitting.result import Result
from monitor.fitting.spec import learned_keys, markers, stand_in
from monitor.fitting.threads import one_blas_thread
from monitor.fitting.wear.form_search import FOLDS
from monitor.model import Model
from monitor.model.files import Document
from monitor.model.members import member_tables, sensors_read, separate_members
from monitor.model.parts import members_of, names_in
from monitor.recordings.history import History
from monitor.recordings.members import history_of_part, history_of_points, with_failures_placed
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.errors import InputError

_MOMENTS_PER_RUN = 12
_MOST_MOMENTS = 2000
_NOTHING_TO_FIT = (
    'The model says "fit" nowhere, so nothing was fitted, and no unit was left out. If the model was once fitted to'
    " these units, the check flatters it."
)


@one_blas_thread()
def fit_spec(spec: Document, recorded: History, is_checked: bool = True) -> Result:
    """Fill in any spec, member by member. Raises `InputError`, naming the cause, where the data cannot decide it."""
    model = stand_in(spec)
    members = members_of(model)
    if not members:
        return _fit_leaf(spec, model, recorded, is_checked)
    recorded = under_usual_conditions(model, recorded)
    tables = member_tables(spec)
    if not tables:  # the members share the model's one signal, so they are fitted as so many units
        pooled = history_of_points(recorded, list(members), *model.signals)
        result = fit_spec(without(spec, "points", "normal"), pooled, is_checked)
        return with_points(replace(result, document=spec | result.document), list(members), recorded)
    recorded, _ = with_failures_placed(recorded)
    results = {}
    for name, member in separate_members(model).items():
        if markers(tables[name]):
            member_spec = member.model_dump(exclude_defaults=True, exclude={"fitted"}) | learned_keys(tables[name])
            try:
                results[name] = fit_spec(member_spec, history_of_part(recorded, name, sensors_read(member)), is_checked)
            except InputError as error:
                raise InputError(f"components.{name}: {error}") from None
    if not results:
        raise InputError('no component has anything to fit; write "fit" for what is unknown')
    return replace(machine_of(spec, results, recorded), is_automatic=False)


def _fit_leaf(spec: Document, model: Model, recorded: History, is_checked: bool) -> Result:
    blended_model = model if model.blend and markers(spec) else None
    if blended_model:  # The weights go by forecasts for left-out units, so the check cannot be spared.
        spec = without_blend(spec)
    if model.signals:
        fit = fit_history(spec, recorded)
        result = Result(fit.document, unchecked(0), [], fit.spec, is_automatic=False, fit=fit)
        left_out_models = partial(_left_out_models, fit)
    else:
        implied = with_implied_installs(recorded, spec.get("renewed_at_failure"))
        data = HazardData(implied.history, model.time_unit, model.hazard.sensors if model.hazard else (), spec)
        fitter = data.fitter_for(spec["hazard"])
        hazard = fitter(data.exposure)
        document = spec | {"hazard": hazard.table}
        if implied.is_the_rule:
            document["renewed_at_failure"] = True
        account = implied.notes + data.notes
        result = Result(document, unchecked(0), account, spec, is_automatic=False, hazard=hazard, lives=data.lives)
        left_out_models = partial(data.left_out_models, fitter)
    if not (is_checked or blended_model):
        return result
    return _checked(result, recorded, left_out_models, blended_model)


@numerical_errors_named()
def _checked(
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
        with suppress(InputError):  # the verdict then says that the check flatters the model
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


def _left_out_models(fit: Fit, folds: Folds) -> list[Model]:
    return [fit.again(fit.spec, ~np.isin(fit.sample.units, fold)).model for fold in folds]
