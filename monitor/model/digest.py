"""Digests tell whether a changed model can go on from the states that were learned under the old model."""

from __future__ import annotations

import hashlib
import json
from typing import Any

from monitor.model.assets import NO_ASSETS, Register, register_text
from monitor.model.parts import leaves_of, members_of
from monitor.model.schema import REPORTING_KEYS, Model
from monitor.support.times import Time

_LEARNING_KEYS = {"time_unit", "environment", "signals", "covariates", "correlation", "repair", "onset", "modes"}
_LEARNING_KEYS |= {"sample_period", "stopped_states", "points", "normal", "renewed_at_failure", "starts_at_zero"}
_PREDICTION_VERSION = 8
"""Raise this number when predictions gain keys or change, so that a service makes its stored predictions again."""


def learning_digest(model: Model) -> str:
    """Return a digest of the keys that shape what a unit's events teach.

    A unit's state fits every model that has the same digest.

    Keys at their defaults are left out, so that adding a key to the file format changes no digest.
    """
    document = _keys(model)
    if hazard := model.hazard:
        document["hazard"] = [hazard.memory, list(hazard.counters), list(hazard.levels), *hazard.alarms]
        document["hazard"] += [(alarm.delay, alarm.lasts) for alarm in hazard.alarms.values() if alarm.delay]
        document["hazard"] += [{"repairs_are_logged": hazard.repairs_are_logged}] if hazard.is_mended else []
    if learned := model.learned:
        document["learned"] = [learned.life, list(learned.sensors), list(learned.covariates), learned.alarms]
        document["learned"] += [bool(learned.attributes), *(sensor.seen for sensor in learned.sensors.values())]
    if model.components:
        document["components"] = {name: learning_digest(part) for name, part in members_of(model).items()}
    for signal in document.get("signals", {}).values():
        del signal["threshold"]
    document.get("environment", {}).pop("transitions", None)
    return _digest(json.dumps(document, sort_keys=True))


def thresholds_of(model: Model) -> list[list[float]]:
    """Return the mean and the sd of each signal's threshold.

    Thresholds decide which readings are impossible or show a renewal, so a change calls for a replay of the journal.
    Thresholds are not in the digest, since a unit that has no whole journal can still go on from its state.
    """
    thresholds = (signal.threshold for leaf in leaves_of(model) for signal in leaf.signals.values())
    return [[threshold.mean, threshold.sd] for threshold in thresholds]


def fit_digest(model: Model) -> str:
    """Return a digest of all that `monitor fit` learns. A prediction gives this digest as its `fit`."""
    corrections = model.forecast.model_dump(exclude=set(REPORTING_KEYS), exclude_defaults=True)
    tables = model.model_dump(
        include={"hazard", "learned", "blend", "calibration", "similarity"}, exclude_defaults=True
    )
    if model.components:
        tables["components"] = {name: fit_digest(part) for name, part in members_of(model).items()}
    return _digest(json.dumps(_keys(model) | corrections | tables, sort_keys=True))


def full_digest(*models: Model, register: Register = NO_ASSETS, as_of: Time | None = None) -> str:
    """Return a digest of all that a prediction depends on besides the events.

    A change in this digest shows that a stored prediction is out of date.
    """
    texts = [model.model_dump_json() for model in models]
    return _digest("".join([str(_PREDICTION_VERSION), *texts, register_text(register), str(as_of)]))


def _keys(model: Model) -> dict[str, Any]:
    document = model.model_dump(include=_LEARNING_KEYS, exclude_defaults=True)
    for signal in document.get("signals", {}).values():
        signal.pop("measured_in", None)
    return document | {"order": [list(model.signals), list(model.states)]}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
