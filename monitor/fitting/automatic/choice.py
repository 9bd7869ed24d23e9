"""The unaided fit, from a history to a model: by wear, by a hazard with factors, or by age alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from monitor.cleaning.implied_installs import with_implied_installs
from monitor.cleaning.rules import CleaningRules, survey
from monitor.cleaning.tidy import tidy
from monitor.evaluation.backtest import sources_of
from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import gains_by_unit, lead
from monitor.evaluation.coverage import held
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.verdict import ENOUGH_FAILURES, Evidence, Judgement, judge, unchecked
from monitor.events import SECONDS_IN, Failure, Repair
from monitor.fitting.automatic.by_wear import WearChoice, choose_wear
from monitor.fitting.automatic.request import Request
from monitor.fitting.automatic.search import Progress
from monitor.fitting.automatic.trial import FOLDS
from monitor.fitting.hazard.exposure import Exposure, is_rare_count
from monitor.fitting.hazard.fit import HazardFit, fit_by_age, fit_named, fit_selected
from monitor.fitting.hazard.models import HazardData, alarms_in_words, spec_of
from monitor.fitting.result import Result, Tried
from monitor.fitting.threads import with_one_blas_thread
from monitor.fleet.core import check_first_time
from monitor.model import validate_model
from monitor.recordings.history import History, Life
from monitor.recordings.reading_table import ReadingTable
from monitor.recordings.rows import METERED_TIME_UNIT
from monitor.risks.hazard.regression import Spans
from monitor.support.errors import InputError, choices
from monitor.support.wording import listed

STEPS = 20
"""About how many times a search reports progress."""
_LEAST_TIME_UNITS = 60
"""A typical record lasts at least this many of the time unit that is chosen for timestamps."""
_WORN_RANK = 0.25
"""A sensor may show wear if, at most failures, it or its change lies in the outer quarter of all its readings."""
_FAILURES_FOR_AGE_LAW = 3
"""With fewer, a history that no form of wear suits is refused."""
_LEAD_OVER_WEAR = 1.0
"""In standard errors, by which a hazard has to beat wear. Wear also tells of a threshold, and forecasts readings."""
_LEFT_OUT = "left out of the fit"


@with_one_blas_thread
def choose_model(recorded: History, request: Request, progress: Progress = lambda doing: None) -> Result:
    """Whichever forecasts left-out units best. Where nothing does better than age, that is the law of age."""
    progress("Looking at the sensors and states")
    time_unit = time_unit_for(recorded, request)
    for events in recorded.units.values():
        check_first_time(events[0].time, time_unit)
    implied = with_implied_installs(recorded)
    recorded = implied.history
    request = replace(request, time_unit=time_unit)
    lives, unfitted = recorded.lives(time_unit), dict[str, str]()
    table = ReadingTable.of(lives) if lives else None
    known = table.sensors | table.covariates if table else {}
    for name in (*request.signals, *request.conditions, *request.thresholds):
        if name not in known:
            raise InputError(f"the data has no values named {name!r}; {choices(name, known)}")
    sensors = [name for name in request.signals or (table.sensors if table else ()) if name not in request.conditions]
    failures = sum(isinstance(event, Failure) for events in recorded.units.values() for event in events)

    wear = None
    if table and (wearing := _may_show_wear(recorded, table, lives, sensors, request)):
        try:
            wear = choose_wear(recorded, table, replace(request, signals=wearing), unfitted, progress)
        except InputError as error:
            if request.thresholds or failures < _FAILURES_FOR_AGE_LAW:
                raise
            unfitted["wear to a threshold"] = str(error)
    elif sensors:
        unfitted["wear to a threshold"] = "no sensor is unusually high or low at most of the failures"

    has_repairs = any(isinstance(event, Repair) for life in lives for event in life.events)
    # Where parts are changed at an alarm, a hazard would learn that worn units seldom fail. Readings still check wear.
    is_alarmed = wear and wear.cases and wear.cases.scoring.rule == "log by step"
    if wear and (failures < ENOUGH_FAILURES or has_repairs or is_alarmed or not wear.cases):
        result = _by_wear(wear, failures)
    else:
        progress("Fitting the hazard")
        result = _beside_hazard(recorded, request, sensors, wear, unfitted)
    if implied.is_the_rule and not result.fit:
        result = replace(result, document=result.document | {"renewed_at_failure": True})
    return replace(result, account=implied.notes + result.account, unfitted=unfitted)


def time_unit_for(recorded: History, request: Request) -> str:
    """That of the model."""
    return request.time_unit or (_calendar_unit(recorded) if recorded.has_timestamps else request.time_label)


def _by_wear(wear: WearChoice, failures: int) -> Result:
    """Where no hazard is a rival."""
    result = Result(wear.fit.spec, wear.document, unchecked(failures), wear.account, True, wear.fit, tried=wear.tried)
    if not wear.evaluator or not wear.cases or not wear.evaluator.failures:
        return result
    age_only = wear.evaluator.by_age_alone(wear.cases, wear.folds)
    evidence = Evidence.of(wear.cases, age_only, wear.gains)
    evidence = replace(evidence, chance_of_gain=evidence.chance_of_gain or 0.1)
    judgement = judge(evidence, sources_of(wear.fit.model), _LEFT_OUT if len(wear.folds) > 1 else "")
    return replace(result, judgement=judgement, cases=wear.cases, age_only=age_only)


def _beside_hazard(
    recorded: History, request: Request, sensors: Sequence[str], wear: WearChoice | None, unfitted: dict[str, str]
) -> Result:
    """The better of wear and a hazard with factors, unless that does no better than age."""
    data = HazardData(recorded, request.time_unit or request.time_label, sensors)
    for name in request.attributes:
        if name not in data.exposure.attributes:
            raise InputError(f"no unit has the attribute {name!r}: no column of the data or the register is named so")
    evaluator = wear.evaluator if wear and wear.evaluator else Evaluator(recorded, data.runs)
    folds = wear.folds if wear else recorded.folds(FOLDS)
    factors = [*data.template.sensors, *data.exposure.attributes, *data.exposure.alarms]
    by_age = fit_by_age(data.exposure)
    age_only = evaluator.by_age_alone(wear.cases if wear and wear.cases else evaluator.outcomes(), folds)
    result = _by_hazard(data, by_age, request)
    if age_only is None:
        return _by_wear(wear, evaluator.failures) if wear else result

    regression, hazard_cases = _regression(data, evaluator, folds, unfitted) if factors else (by_age, None)
    gains = [*(wear.gains if wear else ()), *([gains_by_unit(hazard_cases, age_only)] if hazard_cases else [])]
    best = wear.cases if wear else None
    if hazard_cases and regression.terms and (not best or lead(hazard_cases, best) > _LEAD_OVER_WEAR):
        best, result = hazard_cases, _by_hazard(data, regression, request)
    elif wear:
        result = _by_wear(wear, evaluator.failures)
    evidence = Evidence.of(best, age_only, gains) if best else None
    if evidence and (evidence.gain != "no_better_than_age"):
        judgement = judge(evidence, sources_of(validate_model(result.document)), _LEFT_OUT)
    else:
        result, best = _by_hazard(data, by_age, request), age_only
        evidence = replace(Evidence.of(age_only, None), chance_of_gain=1.0 if factors or sensors else None)
        verdict, summary = judge(evidence, listed([*dict.fromkeys([*sensors, *factors])], "factors"), _LEFT_OUT)
        judgement = Judgement(verdict, summary.replace("Plan by age.", "The model uses age alone."))
        result.account.extend(["No signal is used, so neither is --threshold."] * bool(request.thresholds))

    finalists = {
        "wear to a threshold": wear and wear.cases,
        "a hazard with factors": hazard_cases,
        "age alone": age_only,
    }
    compared = [
        Tried(form, cases.loss(), held(cases), None, cases is best) for form, cases in finalists.items() if cases
    ]
    if result.fit:
        used = {*result.model.attribute_names, *result.document.get("hazard", {}).get("alarms", ())}
        if unused := [name for name in (*data.exposure.attributes, *data.exposure.alarms) if name not in used]:
            result.account.append(f"Left out as unrelated to wear and to sudden failures: {', '.join(unused)}.")
    tried = wear.tried if wear and result.fit else []
    return replace(result, judgement=judgement, cases=best, age_only=age_only, tried=tried, finalists=compared)


def _regression(
    data: HazardData, evaluator: Evaluator, folds: Folds, unfitted: dict[str, str]
) -> tuple[HazardFit, LifeCases | None]:
    """The factors are selected again without each fold, so that nothing of a left-out unit leaks in."""
    try:
        models = data.left_out_models(lambda exposure: fit_selected(exposure, data.template), folds)
        return fit_selected(data.exposure, data.template), evaluator.left_out(models, folds)
    except InputError as error:
        unfitted["a hazard with factors"] = str(error)
        return fit_by_age(data.exposure), None


def _by_hazard(data: HazardData, fit: HazardFit, request: Request) -> Result:
    """With no verdict yet."""
    lives: Spans = data.lives
    if request.all_lives:
        whole = Exposure.of_table(request.all_lives)
        lives = whole.spans
        fit = (
            fit_named(whole, fit.template, fit.names, fit.regression.law, fit.penalty)
            if fit.terms
            else fit_by_age(whole)
        )
    account = list(data.notes)
    if fit.terms and (
        dropped := [
            n for n in (*data.template.sensors, *data.exposure.attributes, *data.exposure.alarms) if n not in fit.names
        ]
    ):
        account.append(f"Left out as unrelated to the failures: {', '.join(dropped)}.")
    document = data.document(fit, request.name)
    account += alarms_in_words(document)
    return Result(
        spec_of(document["hazard"]), document, unchecked(int(lives.failures)), account, True, None, fit, lives
    )


def _may_show_wear(
    recorded: History, table: ReadingTable, lives: Sequence[Life], sensors: Sequence[str], request: Request
) -> list[str]:
    """The sensors from which to try the forms of wear; none if that is not worth their time."""
    failed = np.array([life.failure is not None for life in lives])
    if request.thresholds or not failed.any():
        return [*sensors] or [*request.thresholds]
    measured = [name for name in sensors if not is_rare_count(table.sensors[name], table.lives)]
    may_be_masked = request.conditions or table.covariates or len(np.unique(table.states)) > 1
    if failed.sum() < ENOUGH_FAILURES or may_be_masked or any(_ends_far_out(table, name, failed) for name in measured):
        return measured
    # Stops, fault codes and renewals that nobody logged can hide how lives end.
    time_unit, rules = (
        request.time_unit or request.time_label,
        survey(table, measured, len(measured) > 1, CleaningRules()),
    )
    tidied, changes = tidy(recorded, rules, time_unit, measured)
    if changes and (lives := tidied.lives(time_unit)):
        table, failed = ReadingTable.of(lives), np.array([life.failure is not None for life in lives])
        if any(_ends_far_out(table, name, failed) for name in measured if name in table.sensors):
            return measured
    return []


def _ends_far_out(table: ReadingTable, sensor: str, failed: np.ndarray) -> bool:
    present = ~np.isnan(table.sensors[sensor])
    values, lives = table.sensors[sensor][present], table.lives[present]
    is_last = (np.diff(lives, append=-1) != 0) & failed[lives]
    changes = values - values[lives.searchsorted(lives)]
    ranks = (stats.rankdata(quantity)[is_last] / (len(values) + 1) for quantity in (values, changes))
    return bool(is_last.any()) and any(abs(np.median(last) - 0.5) > 0.5 - _WORN_RANK for last in ranks)


def _calendar_unit(history: History) -> str:
    """The largest time unit of which a typical record has enough. Work logs and hour meters go by days."""
    lives = history.lives("s")
    if not lives or any(life.is_metered for life in lives):
        return METERED_TIME_UNIT
    seconds = np.median([life.ages[-1] for life in lives])
    return next((unit for unit in ("d", "h", "min") if seconds >= _LEAST_TIME_UNITS * SECONDS_IN[unit]), "s")
