"""Making a model again from another history, in the way that it was first made."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from monitor.fitting.automatic.request import Request
from monitor.fitting.members import choose_any_model, fit_any_spec, machine_of
from monitor.fitting.spec import unfitted
from monitor.fitting.with_normal import choose_whole_model
from monitor.model import Model, validate_model
from monitor.model.parts import leaves_of, members_of
from monitor.model.schema import REPORTING_KEYS
from monitor.recordings.history import History
from monitor.recordings.members import history_of_part, with_failures_placed
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.errors import InputError

_USERS_KEYS = {"units", "lateness", "advice", "costs", "inspection", "table"}


def refitter(model: Model) -> Callable[[History], Model]:
    """For a model that `fit` chose, the whole choice is made again, so that nothing of a left-out unit leaks in."""
    if not (model.knows_no_life or (model.fitted and model.fitted.automatic)):
        spec = unfitted(model)
        return lambda history: fit_any_spec(spec, history, is_checked=False).model
    if model.components:
        return partial(_machine_again, model)
    return partial(_choose_again, model)


def _choose_again(model: Model, history: History) -> Model:
    choice = choose_whole_model(history, _request_for(model))
    document, chosen = choice.whole_document, choice.model
    # Events go on carrying what the old model used or ignored, whether or not this history has it.
    used = {*chosen.points, *chosen.sensors, *chosen.covariate_names, *chosen.condition_names, *chosen.normal_names}
    known = [
        *document.get("ignored", ()),
        *model.ignored,
        *model.sensors,
        *model.reported_covariates,
        *model.normal_names,
    ]
    document["ignored"] = [name for name in dict.fromkeys([*known, *model.condition_names]) if name not in used]
    forecast = document.get("forecast", {}) | model.forecast.model_dump(include=set(REPORTING_KEYS))
    users = model.model_dump(include=_USERS_KEYS)
    return validate_model(document | users | {"forecast": forecast}, "the refitted model")


def _machine_again(model: Model, history: History) -> Model:
    """Its parts and their sensors stay. So does the model of a part that this history has too little of."""
    placed, results = with_failures_placed(under_usual_conditions(model, history))[0], {}
    for name, part in members_of(model).items():
        sensors = [*(part.points or part.sensors), *part.condition_names]
        request = replace(_request_for(part), index_name=f"{name}_health")
        with suppress(InputError):
            results[name] = choose_any_model(history_of_part(placed, name, sensors), request)
    if not results:
        raise InputError("no part has enough failures or wear to be fitted again")
    machine = machine_of(model.model_dump(exclude_defaults=True), results, history)
    return replace(machine, is_automatic=True).model


def _request_for(model: Model) -> Request:
    keys = model.fitted.keys if model.fitted else {}
    is_learned = any(key.endswith(("threshold", "threshold.mean")) for key in keys)
    corrected_for = sorted({name for term in model.correction_terms for name in term.split("*")})
    normal = model.normal
    corrected_for += [name for name in normal.conditions if name not in model.covariate_names] if normal else []
    signals = {name: signal for leaf in leaves_of(model) for name, signal in leaf.failing_signals.items()}
    return Request(
        name=model.name,
        time_unit=model.time_unit,
        signals=[*dict.fromkeys([*(model.points or model.channels), *(normal.sensors if normal else ())])],
        false_calls=normal.false_calls if normal else None,
        conditions=[*(name for name in model.condition_names if name not in model.covariate_names), *corrected_for],
        thresholds={} if is_learned else {name: signal.threshold.mean for name, signal in signals.items()},
        are_points=bool(model.points),
    )
