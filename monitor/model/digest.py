"""Telling whether a changed model can go on from the states that were learned under the old one."""

from __future__ import annotations

import hashlib
import json

from monitor.model.schema import Model


def learning_digest(model: Model) -> str:
    """Identifies the keys that shape what a unit's events teach. A state fits every model that shares them.

    Keys at their defaults are left out, so that adding a key to the file format changes no digest.
    """
    keys = {"time_unit", "environment", "signals", "covariates", "correlation", "repair"}
    document = model.model_dump(include=keys, exclude_defaults=True)
    for signal in document["signals"].values():
        del signal["threshold"]
    document.get("environment", {}).pop("transitions", None)
    document["order"] = [list(model.signals), list(model.states)]
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:16]


def full_digest(*models: Model) -> str:
    """Identifies every key, so that a stored prediction is known to be out of date."""
    return hashlib.sha256("".join(model.model_dump_json() for model in models).encode()).hexdigest()[:16]
