"""This module fits a chosen model again to an earlier part of its record, for the forward check.

The *forward check* is an out-of-time validation: a model that is fitted to the earlier part forecasts the later part.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.forward import look_forward
from monitor.fitting.blending import blend_table, with_forest, without_blend
from monitor.fitting.documents import ignoring, without
from monitor.fitting.fit import fit_history
from monitor.fitting.hazard.data import HazardData
from monitor.fitting.hazard.fit import fit_by_age, fit_named
from monitor.fitting.numerical_errors import numerical_errors_named
from monitor.fitting.result import Result
from monitor.fitting.wear.form_search import FOLDS
from monitor.fitting.wear.uncertainty import with_parameter_uncertainty
from monitor.model import Model
from monitor.recordings.history import History


def checked_forward(result: Result, evaluator: Evaluator) -> Result:
    """Return a result whose verdict and account allow for the forward check, where its record allows one."""
    assert result.cases
    forward = look_forward(evaluator, result.cases, partial(_as_chosen, result), result.model.time_unit)
    if not forward:
        return result
    account = result.account if forward.has_changed else [*result.account, forward.words]
    return replace(result, judgement=forward.applied_to(result.judgement), account=account)


@numerical_errors_named()
def _as_chosen(result: Result, history: History) -> Model:
    """Fit the numbers of a chosen model to another history. Its form, its weights and its calibration stay."""
    model = result.model
    document = ignoring(without_blend(result.document), model.factor_sensors, ())
    if result.fit:
        refitted = with_parameter_uncertainty(fit_history(result.fit.spec, history, like=result.fit))
        document |= without(refitted, "ignored")
    elif model.hazard and (model.hazard.is_mended or not result.is_automatic):
        data = HazardData(history, model.time_unit, model.hazard.sensors, document | result.spec)
        document["hazard"] = data.table(data.fitter_for(result.spec["hazard"])(data.exposure))
    elif chosen := result.hazard:
        data = HazardData(history, model.time_unit, chosen.template.sensors)
        hazard = fit_by_age(data.exposure)
        if chosen.terms:
            hazard = fit_named(data.exposure, data.template, chosen.names, chosen.regression.law, chosen.penalty)
        document["hazard"] = hazard.table
    base = replace(result, document=document)
    if not model.blend:
        return base.model
    evaluator = Evaluator.for_model(base.model, history)
    if model.learned:
        document = with_forest(base, model.learned, evaluator, history.folds(FOLDS)).document
    return replace(base, document=document | {"blend": result.document["blend"] | blend_table(base, evaluator)}).model
