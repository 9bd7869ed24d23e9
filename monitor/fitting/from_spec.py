"""This module fills in a model file that says "fit", and checks the result on left-out units."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from monitor.cleaning.implied_work import FROM_ZERO, counts_from_zero, from_zero, with_implied_work
from monitor.evaluation.evaluator import Folds
from monitor.evaluation.verdict import unchecked
from monitor.events import Repair
from monitor.fitting.blending import without_blend
from monitor.fitting.checking import checked
from monitor.fitting.documents import without
from monitor.fitting.fit import Fit, fit_history
from monitor.fitting.hazard.data import HazardData
from monitor.fitting.parts import machine_of
from monitor.fitting.points import with_points
from monitor.fitting.repairs.fit import MendedFit
from monitor.fitting.repairs.trend import study_of
from monitor.fitting.result import Result
from monitor.fitting.spec import learned_keys, markers, stand_in
from monitor.fitting.threads import one_blas_thread
from monitor.model import Model
from monitor.model.files import Document
from monitor.model.members import member_tables, sensors_read, separate_members
from monitor.model.parts import members_of
from monitor.recordings.history import History
from monitor.recordings.members import history_of_part, history_of_points, with_failures_placed
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.errors import InputError


@one_blas_thread()
def fit_spec(spec: Document, recorded: History, is_checked: bool = True) -> Result:
    """Fill in any spec, member by member.

    Raise `InputError`, naming the cause, where the data cannot decide the fit.
    """
    model = stand_in(spec)
    members = members_of(model)
    if not members:
        return _fit_leaf(spec, model, recorded, is_checked)
    recorded = under_usual_conditions(model, recorded)
    tables = member_tables(spec)
    if not tables:  # The members share the model's one signal, so each member is fitted as a unit.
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
        if "starts_at_zero" not in spec and counts_from_zero(recorded):
            spec = spec | {"starts_at_zero": True}
        started = from_zero(recorded) if spec.get("starts_at_zero") else recorded
        if model.hazard and model.hazard.is_mended:
            implied = with_implied_work(started, not model.hazard.repairs_are_logged, Repair)
        else:
            implied = with_implied_work(started, spec.get("renewed_at_failure"))
        data = HazardData(implied.history, model.time_unit, model.hazard.sensors if model.hazard else (), spec)
        fitter = data.fitter_for(spec["hazard"])
        hazard = fitter(data.exposure)
        document = spec | {"hazard": data.table(hazard)}
        if implied.is_the_rule and not isinstance(hazard, MendedFit):
            document["renewed_at_failure"] = True
        account = implied.notes + data.notes
        if started is not recorded:
            account = [FROM_ZERO, *account]
        result = Result(document, unchecked(0), account, spec, is_automatic=False, hazard=hazard, lives=data.lives)
        result = replace(result, repairs=study_of(hazard) if isinstance(hazard, MendedFit) else None)
        left_out_models = partial(data.left_out_models, fitter)
    if not (is_checked or blended_model):
        return result
    return checked(result, recorded, left_out_models, blended_model)


def _left_out_models(fit: Fit, folds: Folds) -> list[Model]:
    return [fit.again(fit.spec, ~np.isin(fit.sample.units, fold)).model for fold in folds]
