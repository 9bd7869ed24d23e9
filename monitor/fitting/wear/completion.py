"""This module makes a finalist of the leading form of wear, with a calibration where that helps.

A *form* is one structure for the wear model, such as exponential growth with an onset. The forms are screened on a
sample of the history. The *finalist* is the form that ranked first, fitted and scored in full.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from monitor.evaluation.cases import LOW, Cases, LevelCases, LifeCases
from monitor.evaluation.comparison import gains_by_unit
from monitor.evaluation.coverage import held
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.verdict import unchecked
from monitor.fitting.documents import without
from monitor.fitting.hazard.data import alarms_in_words
from monitor.fitting.result import Result, Tried
from monitor.fitting.wear.calibration import calibrate
from monitor.fitting.wear.form import Form
from monitor.fitting.wear.form_search import FormSearch
from monitor.model import Model, defaults, validate_model
from monitor.model.schema import for_signal
from monitor.support.wording import percent, span

_YOUNG_UNITS_FAIL = "Some young units fail"
_YOUNG_SHARE = 0.2
"""A unit is young during this first share of its life."""
_YOUNG_AT_RISK = 0.1
"""At most this share of the forecasts for young units may reach the risk limit in two lead times."""


def complete_leader(forms: FormSearch, evaluator: Evaluator, folds: Folds) -> Result:
    """Fit the leading form to all the units, check it on all of them, and correct its forecasts where that helps."""
    data = forms.data
    leader = forms.leader()
    fit = forms.fit_to_all(leader)
    document = forms.predictive(fit)
    cases = evaluator.left_out(leader.models, leader.folds)
    age_only = evaluator.by_age_alone(cases, folds)
    uncorrected = cases if forms.is_by_life else leader.cases
    corrected, calibration = calibrate(uncorrected, folds)
    gains = []
    if isinstance(leader.cases, LifeCases) and (by_age := forms.screening_evaluator.by_age_alone(leader.cases, folds)):
        gains = [gains_by_unit(t.calibrated, by_age) for t in forms.trials.values() if len(t.cases) == len(by_age)]

    if calibration:
        document["calibration"] = calibration.model_dump(exclude_defaults=True)
    if isinstance(corrected, LifeCases):
        cases = corrected
    elif calibration:
        cases = cases.calibrated(calibration)

    account = list(data.account)
    if data.request.typical_life or data.request.pf_interval:
        account.append("The history shows wear, so --typical-life and --pf-interval are not used.")
    account += _choice_in_words(forms, leader.form, fit.model)
    account += alarms_in_words(document)
    account += _calibration_in_words(_held(uncorrected), _held(corrected), bool(calibration))
    tried = [Tried(str(t.form), t.loss, _held(t.cases), t.fit.aic, t is leader) for t in forms.trials.values()]
    result = Result(
        document,
        unchecked(evaluator.recorded.failures),
        account,
        fit.spec,
        fit=fit,
        cases=cases if evaluator.failures else None,
        age_only=age_only,
        gains=gains,
        tried=tried,
    )
    return with_safe_lead_time(result) if forms.is_by_life and not leader.form.sudden else result


def with_safe_lead_time(result: Result) -> Result:
    """Return a result whose default lead time is so short that young units are within the usual risk limit."""
    account = [words for words in result.account if not words.startswith(_YOUNG_UNITS_FAIL)]
    document = without(result.document, "forecast")
    lead_time = _safe_lead_time(result.cases) if result.cases else 0.0
    if 0 < lead_time < defaults.lead_time(validate_model(document)):
        document["forecast"] = {"default_lead_time": lead_time}
        account.append(
            f"{_YOUNG_UNITS_FAIL}, so the lead time is taken to be only {span(lead_time, document['time_unit'])}. With"
            " a longer one, even young units pass the risk limit; give [costs], and the advice weighs that properly."
        )
    return replace(result, document=document, account=account)


def _held(cases: Cases) -> float | None:
    return cases.coverage() if isinstance(cases, LevelCases) else held(cases)


def _safe_lead_time(cases: LifeCases) -> float:
    """Return a lead time at which young units are within the usual risk limit, or 0 if no unit was seen young."""
    young = cases.bounded(cases.quantiles[cases.ages <= _YOUNG_SHARE * cases.scoring.usual_run, LOW])
    return defaults.round_number(float(np.quantile(young, _YOUNG_AT_RISK)) / 2) if len(young) else 0.0


def _choice_in_words(forms: FormSearch, form: Form, model: Model) -> Iterator[str]:
    judged = "remaining life"
    if not forms.is_by_life:
        judged = f"readings {span(forms.screening_evaluator.usual_lead, model.time_unit)} ahead"
    whom = "units left out of the fit" if len(forms.folds) > 1 else "the only unit, so this check is optimistic"
    yield (
        f"Chosen: {form}. Of {len(forms.trials)} forms, it is the simplest that forecast {judged} about as well as any,"
        f" for {whom}."
    )
    yield "The model file's spreads between units are wider than the estimates, to allow for their uncertainty."
    if form.second_index:
        yield (
            "The second index shows which sensors move most, and may use some that the first left out. It only helps to"
            " tell how fast a unit wears: no unit fails by it, and it is not read while any of its sensors is missing."
        )
    if form.sample_period:
        yield (
            f"The readings within each {span(form.sample_period, model.time_unit)} are joined into one, by each"
            " sensor's median. Taken one by one, a run of noise would pass for the start of wear."
        )
    if form.repair:
        yield f"Repairs act most like {form.repair}."
    if form.repair_acceleration and model.repair:
        factors = (f"of {name} by {for_signal(model.repair.acceleration, name):.3g}" for name in model.signals)
        yield f"Each repair multiplies the rate {', and '.join(factors)}, until the unit is replaced."
    if model.hazard:
        yield (
            f"About {model.hazard.failures or 0:.0f} of the failures came far short of the threshold. They are taken to"
            " be sudden, and go by a hazard that no reading foretells."
        )
    signal = next(iter(model.signals.values()))
    for name, covariate in model.attribute_covariates.items():
        effect = (signal.rate_effects | signal.time_effects).get(name, 0.0)
        if covariate.values:
            exponents = sorted((effect * value, word) for word, value in covariate.values.items())
            if len(exponents) == 1:
                exponents = sorted([*exponents, (0.0, "not given")])
            (low, slow), *_, (high, fast) = exponents
            ratio = math.exp(high - low)
            yield f"Units whose {name} is {fast} wear {ratio:.2g} times as fast as those whose {name} is {slow}."
        else:
            yield f"Each 1 more of the attribute {name} makes a unit wear {math.exp(effect):.3g} times as fast."


def _calibration_in_words(held_before: float | None, held_after: float | None, is_calibrated: bool) -> Iterator[str]:
    calibrating = "calibrating them on the other units' outcomes"
    if held_before is not None and held_after is not None:
        after = f", and {percent(held_after)} after {calibrating}" if is_calibrated else ""
        yield f"That form's 90 % intervals held {percent(held_before)} of those outcomes{after}."
    elif is_calibrated:
        yield f"The forecasts are improved by {calibrating}."
