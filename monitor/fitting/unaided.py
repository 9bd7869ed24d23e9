"""This module makes the unaided fit.

Normal behaviour is fitted first, and the life is then learned from the corrected readings.

The fit is *unaided* because the user gives no model file, so the structure of the model is chosen from the history too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from monitor.evaluation.verdict import Judgement
from monitor.events import SECONDS_IN
from monitor.fitting.documents import ignoring
from monitor.fitting.normal.fit import NormalFitter
from monitor.fitting.parts import fit_each_part
from monitor.fitting.request import Request
from monitor.fitting.result import Result
from monitor.fitting.threads import one_blas_thread
from monitor.fitting.wear.signals import FAILURES_FOR_INDEX
from monitor.fitting.wear.states import find_states
from monitor.fleet.core import check_first_time
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.recordings.tables.row_reader import METERED_TIME_UNIT
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.errors import InputError
from monitor.support.wording import counted

_LEAST_TIME_UNITS = 60
"""The time unit for timestamps is chosen so that a typical record lasts at least this many of them."""
_FOR_A_LIFE = "add --run-to-failure if every unit failed at its last row, or give a --threshold"


@one_blas_thread()
def fit_unaided(recorded: History, request: Request) -> Result:
    """Choose and fit a whole model. With too few failures and no threshold, the model has only a normal behaviour."""
    for events in recorded.units.values():
        check_first_time(events[0].time, request.time_unit)
    lives = recorded.lives(request.time_unit)
    table = ReadingTable.of(lives)
    sensors = request.sensors_in(table)
    conditions = list(dict.fromkeys([*request.conditions, *table.covariates]))
    normal = None
    if sensors and table.numbers.keys() >= {*sensors, *conditions}:
        if not request.thresholds and recorded.failures < (FAILURES_FOR_INDEX if len(sensors) > 1 else 1):
            alone = _normal_behaviour_alone(recorded, request, sensors, conditions)
            return replace(alone, document=ignoring(alone.document, table.numbers, alone.model.normal_names))
        # Conditions that make distinct states are left to the model of wear.
        in_states = find_states(lives, table, request.conditions, []).conditions
        normal = fit_normal_behaviour(recorded, request, sensors, [n for n in conditions if n not in in_states])
    if not normal:
        return fit_each_part(recorded, request)
    life = fit_each_part(under_usual_conditions(normal.model, recorded), request)
    document = ignoring(life.document | normal.document, (), normal.model.normal_names)
    return replace(life, document=document, account=normal.account + life.account)


def fit_normal_behaviour(
    recorded: History, request: Request, sensors: Sequence[str], conditions: Sequence[str]
) -> Result | None:
    """Fit the normal behaviour that goes before a model of life, if any sensor follows a condition or the user asks."""
    if not (conditions or request.false_calls):
        return None
    try:
        fitter = NormalFitter(recorded, request.time_unit, sensors, conditions, may_wear=True)
    except InputError:  # The readings are too few, but a life may still be learned from them as they are.
        return None
    if not (fitter.follows_conditions or request.false_calls):
        return None
    request.progress("Fitting normal behaviour")
    normal, account = fitter.fit(request.false_calls)
    meaning = "Forecasts go by what each sensor would read under the usual conditions"
    if request.thresholds:
        meaning += ", and so do the thresholds"
    elif not fitter.wears_from_the_start(normal):
        normal = normal.model_copy(update={"removes_offsets": True})
        meaning += ", less the unit's own offset"
    if fitter.follows_conditions:
        account.append(f"{meaning}.")
    return Result(request.heading | {"normal": normal.model_dump(exclude_defaults=True)}, _no_life(0), account)


def calendar_unit(history: History) -> str:
    """Return the largest time unit of which a typical record has enough. Work logs and hour meters go by days."""
    lives = history.lives("s")
    if not lives or any(life.is_metered for life in lives):
        return METERED_TIME_UNIT
    seconds = np.median([life.ages[-1] for life in lives])
    return next((unit for unit in ("d", "h", "min") if seconds >= _LEAST_TIME_UNITS * SECONDS_IN[unit]), "s")


def _normal_behaviour_alone(
    recorded: History, request: Request, sensors: Sequence[str], conditions: Sequence[str]
) -> Result:
    request.progress("Fitting normal behaviour")
    failures = recorded.failures
    try:
        fitter = NormalFitter(recorded, request.time_unit, sensors, conditions, may_wear=failures > 0)
        normal, account = fitter.fit(request.false_calls)
    except InputError as error:
        raise InputError(
            f"the data has {counted(failures, 'failure')}, too few for a life; {_FOR_A_LIFE}. And {error}"
        ) from None
    if not failures:
        account.insert(0, "All the data is taken to be healthy.")
    document = request.heading | {"normal": normal.model_dump(exclude_defaults=True)}
    return Result(document, _no_life(failures), account, normal_readings=fitter.readings)


def _no_life(failures: int) -> Judgement:
    return Judgement(
        "too_few_failures",
        f"With {counted(failures, 'failure')} and no threshold, this model knows no life. It only tells what is"
        f" abnormal. For a life, {_FOR_A_LIFE}.",
    )
