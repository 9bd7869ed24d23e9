"""This module makes a model again from another history, in the way that the model was first made."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from monitor.fitting.documents import ignoring
from monitor.fitting.from_spec import fit_spec
from monitor.fitting.parts import machine_of
from monitor.fitting.points import fit_one_part
from monitor.fitting.request import Request
from monitor.fitting.spec import unfitted
from monitor.fitting.threads import one_blas_thread
from monitor.fitting.unaided import fit_unaided
from monitor.model import Model, validate_model
from monitor.model.members import channels_read, sensors_read, separate_members
from monitor.model.parts import leaves_of, members_of
from monitor.model.schema import REPORTING_KEYS
from monitor.recordings.history import History
from monitor.recordings.members import history_of_part, with_failures_placed
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.errors import InputError

_USERS_KEYS = {"units", "lateness", "advice", "costs", "inspection", "table"}


def refitter(model: Model) -> Callable[[History], Model]:
    """Return a function that fits a model again.

    If `fit` chose the model, the whole choice is repeated, so that no left-out unit leaks in.
    """
    if model.knows_no_life or (model.fitted and model.fitted.automatic):
        return partial(_chosen_again, model)
    spec = unfitted(model)
    return lambda history: fit_spec(spec, history, is_checked=False).model


@one_blas_thread()
def _chosen_again(model: Model, history: History) -> Model:
    """Choose each member's model again. A member keeps its sensors, and its old model if the history has too little."""
    members = separate_members(model)
    if not members:
        return _with_users_keys(model, fit_unaided(history, _request_for(model)).model)
    placed, _ = with_failures_placed(under_usual_conditions(model, history))
    results = {}
    for name, member in members.items():
        request = replace(_request_for(member), index_name=f"{name}_health")
        names = [*sensors_read(member), *member.condition_names]
        with suppress(InputError):
            results[name] = fit_one_part(history_of_part(placed, name, names), request)
    if not results:
        raise InputError("no part has enough failures or wear to be fitted again")
    return machine_of(model.model_dump(exclude_defaults=True), results, history).model


def _with_users_keys(old: Model, new: Model) -> Model:
    """Return a new model with the old model's settings. Events may go on carrying all that the old model took."""
    document = new.model_dump(exclude_defaults=True) | old.model_dump(include=_USERS_KEYS)
    document["forecast"] = document.get("forecast", {}) | old.forecast.model_dump(include=set(REPORTING_KEYS))
    known = [*old.ignored, *old.sensors, *old.reported_covariates, *old.normal_names, *old.condition_names]
    known += old.learned.covariates if old.learned else ()
    used = [*sensors_read(new), *new.covariate_names, *new.condition_names, *new.normal_names]
    return validate_model(ignoring(document, known, used), "the refitted model")


def _request_for(model: Model) -> Request:
    """Return the request from which the unaided fit would have made a model."""
    normal = model.normal
    conditions = [*model.condition_names, *((*normal.conditions, *normal.set_points) if normal else ())]
    corrected_for = sorted({name for term in model.correction_terms for name in term.split("*")})
    signals = {name: signal for leaf in leaves_of(model) for name, signal in leaf.failing_signals.items()}
    is_learned = model.fitted and any(key.endswith(("threshold", "threshold.mean")) for key in model.fitted.keys)
    sensors = [*channels_read(model), *(model.learned.sensors if model.learned else ())]
    return Request(
        name=model.name,
        time_unit=model.time_unit,
        signals=list(dict.fromkeys([*sensors, *(normal.sensors if normal else ())])),
        false_calls=normal.false_calls if normal else None,
        conditions=[name for name in conditions if name not in model.covariate_names] + corrected_for,
        thresholds={} if is_learned else {name: signal.threshold.mean for name, signal in signals.items()},
        are_points=bool(members_of(model)),
        checks_forward=False,
    )
