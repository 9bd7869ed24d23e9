"""Filling in a model file that says "fit", and checking the result on left-out units."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from monitor.cleaning.implied_installs import with_implied_installs
from monitor.evaluation.backtest import sources_of
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.verdict import Evidence, judge, unchecked
from monitor.fitting.automatic.trial import FOLDS
from monitor.fitting.fit import Fit, fit_history, fit_sample
from monitor.fitting.hazard.models import HazardData
from monitor.fitting.maximise import ONE_STEP, REFIT
from monitor.fitting.numerical_errors import with_numerical_errors_named
from monitor.fitting.result import Result
from monitor.fitting.spec import stand_in
from monitor.fitting.threads import with_one_blas_thread
from monitor.model import Model
from monitor.model.files import Document
from monitor.recordings.history import History
from monitor.support.errors import InputError

_MOMENTS_PER_RUN, _MOST_MOMENTS = 12, 2000


@with_one_blas_thread
def fit_spec(spec: Document, recorded: History, is_checked: bool = True) -> Result:
    """Raises `InputError`, naming the cause, where the data cannot decide the spec."""
    model = stand_in(spec)
    left_out: Callable[[Folds], list[Model]]
    if model.signals:
        fit = fit_history(spec, recorded)
        result = Result(fit.spec, fit.document, unchecked(0), [], fit=fit)
        left_out = partial(_left_out_models, fit)
    else:
        implied = with_implied_installs(recorded, spec.get("renewed_at_failure"))
        data = HazardData(implied.history, model.time_unit, spec=spec)
        fitter = data.fitter_for(spec)
        hazard = fitter(data.exposure)
        document = spec | {"hazard": hazard.table} | ({"renewed_at_failure": True} if implied.is_the_rule else {})
        result = Result(spec, document, unchecked(0), implied.notes + data.notes, hazard=hazard, lives=data.lives)
        left_out = partial(data.left_out_models, fitter)
    return _checked(result, recorded, left_out) if is_checked else result


@with_numerical_errors_named
def _checked(result: Result, recorded: History, left_out: Callable[[Folds], list[Model]]) -> Result:
    """On left-out units; or, if they cannot be spared, on those of the fit."""
    evaluator = Evaluator.for_model(result.model, recorded, _MOMENTS_PER_RUN, _MOST_MOMENTS)
    folds, cases = recorded.folds(FOLDS), None
    with suppress(InputError):
        cases = evaluator.left_out(left_out(folds), folds) if len(folds) > 1 else None
    whom = "that it was fitted to, which flatters it" if cases is None else "left out of the fit"
    cases = evaluator.lives(result.model) if cases is None else cases
    age_only = evaluator.by_age_alone(cases, folds)
    evidence = Evidence.of(cases, None if result.model.goes_by_age_alone else age_only)
    if evidence.gain == "age_only" and not result.model.goes_by_age_alone:
        return replace(result, judgement=unchecked(evaluator.failures))
    return replace(result, judgement=judge(evidence, sources_of(result.model), whom), cases=cases, age_only=age_only)


def _left_out_models(fit: Fit, folds: Folds) -> list[Model]:
    owners, effort = np.array([life.unit for life in fit.sample.lives]), ONE_STEP if fit.model.onset else REFIT
    samples = (fit.sample.weighted(~np.isin(owners, fold)) for fold in folds)
    return [fit_sample(fit.spec, sample, fit.guesses, effort).model for sample in samples]
