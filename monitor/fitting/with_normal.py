"""The whole unaided fit. Normal behaviour comes first, and the life is learned from the readings that it leaves."""

from __future__ import annotations

from dataclasses import replace

from monitor.evaluation.verdict import Judgement
from monitor.events import Failure
from monitor.fitting.automatic.choice import time_unit_for
from monitor.fitting.automatic.request import Request
from monitor.fitting.automatic.search import Progress
from monitor.fitting.automatic.signals import FAILURES_FOR_INDEX
from monitor.fitting.automatic.states import find_states
from monitor.fitting.members import choose_any_model
from monitor.fitting.normal.fit import NormalFit, NormalFitter
from monitor.fitting.result import Result
from monitor.fitting.threads import with_one_blas_thread
from monitor.model import validate_model
from monitor.model.files import Document
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.errors import InputError
from monitor.support.wording import counted

_FOR_A_LIFE = "add --run-to-failure if every unit failed at its last row, or give a --threshold"


@with_one_blas_thread
def choose_whole_model(recorded: History, request: Request, progress: Progress = lambda doing: None) -> Result:
    """With too few failures and no threshold, normal behaviour is all that can be learned."""
    time_unit = time_unit_for(recorded, request)
    if not (lives := recorded.lives(time_unit)):
        return choose_any_model(recorded, request, progress)
    table, failures = (
        ReadingTable.of(lives),
        sum(isinstance(e, Failure) for own in recorded.units.values() for e in own),
    )
    known = table.sensors | table.covariates
    sensors = [name for name in request.signals or table.sensors if name not in request.conditions]
    conditions = list(dict.fromkeys([*request.conditions, *table.covariates]))
    if not sensors or not known.keys() >= {*sensors, *conditions}:
        return choose_any_model(recorded, request, progress)
    frame: Document = {"format": 1, "name": request.name, "time_unit": time_unit}

    if not request.thresholds and failures < (FAILURES_FOR_INDEX if len(sensors) > 1 else 1):
        progress("Fitting normal behaviour")
        try:
            fit = NormalFitter(recorded, time_unit, sensors, conditions, failures > 0).fit(request.false_calls)
        except InputError as error:
            raise InputError(
                f"the data has {counted(failures, 'failure')}, too few for a life; {_FOR_A_LIFE}. And {error}"
            ) from None
        return _with_no_life(frame, fit, failures, list(known))

    # Conditions that make distinct states are the model of wear's own matter.
    in_states = find_states(lives, table, request.conditions, []).environment.get("conditions", ())
    smooth = [name for name in conditions if name not in in_states]
    try:
        fitter = NormalFitter(recorded, time_unit, sensors, smooth, True) if smooth or request.false_calls else None
    except InputError:
        fitter = None
    if not fitter or not (fitter.follows_conditions or request.false_calls):
        return choose_any_model(recorded, request, progress)
    progress("Fitting normal behaviour")
    fit = fitter.fit(request.false_calls)
    removes_offsets = not request.thresholds and not fitter.wears_from_the_start(fit.normal)
    normal = fit.normal.model_copy(update={"removes_offsets": removes_offsets}).model_dump(exclude_defaults=True)
    result = choose_any_model(
        under_usual_conditions(validate_model(frame | {"normal": normal}), recorded), request, progress
    )
    meaning = "Forecasts go by what each sensor would read under the usual conditions"
    meaning += (
        ", and so do the thresholds."
        if request.thresholds
        else ", less the unit's own offset."
        if removes_offsets
        else "."
    )
    account = [*fit.account, *[meaning] * fitter.follows_conditions, *result.account]
    used = {*fit.normal.sensors, *fit.normal.conditions}
    document = result.document | {
        "normal": normal,
        "ignored": [n for n in result.document.get("ignored", ()) if n not in used] or None,
    }
    return replace(
        result,
        document={key: value for key, value in document.items() if value is not None},
        account=account,
        normal=fit,
    )


def _with_no_life(frame: Document, fit: NormalFit, failures: int, names: list[str]) -> Result:
    ignored = [name for name in names if name not in (*fit.normal.sensors, *fit.normal.conditions)]
    document = (
        frame | {"normal": fit.normal.model_dump(exclude_defaults=True)} | ({"ignored": ignored} if ignored else {})
    )
    summary = (
        f"With {counted(failures, 'failure')} and no threshold, this model knows no life. It only tells what"
        " is abnormal."
        f" For a life, {_FOR_A_LIFE}."
    )
    account = [*["All the data is taken to be healthy."] * (not failures), *fit.account]
    return Result({}, document, Judgement("too_few_failures", summary), account, is_automatic=True, normal=fit)
