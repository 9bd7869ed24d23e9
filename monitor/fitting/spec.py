"""A spec is a model file in which some values say "fit"."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

from monitor.fitting.documents import assign, copied, lookup, mean_of
from monitor.model import Model, validate_model
from monitor.model.files import Document, KeyPath, dotted, fit_markers
from monitor.model.members import member_tables, separate_members
from monitor.model.schema import Component
from monitor.support.errors import ModelError

STRUCTURES = {
    "diffusion": ("fit", "fit-common-noise"),
    "units": ("fit", "fit-by-kind", "fit-by-signal", "fit-common"),
}

# These kinds of value can be fitted. Each has a number that stands in for it while the file is checked.
_STAND_INS = {
    kind: number
    for number, kinds in {
        0.0: "rate_coupling initial_coupling severity state_covariate correlation_entry common_noise",
        1e-12: "sd",
        1e-9: "rate rate_per_severity jump_per_severity rate_effects time_effects healthy_rate healthy_diffusion"
        " onset_jump speed_exponent pause_rate",
        1.234e-9: "initial",
        0.01: "spike_chance",
        0.5: "efficiency hazard_restoration hazard_unit_sd",
        1.0: "diffusion noise wander power exponential transitions transform_power repair_noise healthy_noise spike_sd"
        " onset_scale onset_shape speed_sd hazard_shape hazard_memory repair_acceleration",
        1e9: "hazard_scale",
        1.234e20: "threshold",
        -1e20: "transform_offset",
    }.items()
    for kind in kinds.split()
}
FITTED_APART = ("threshold", "transitions", "hazard_scale", "hazard_shape")
"""The readings' likelihood does not decide these kinds."""
LEARNED_KEYS = Component.model_fields.keys() - {"forecast", "advice", "costs", "inspection"}
"""These are the keys of a component that `fit` may write."""
FACTOR_TABLES = ("attributes", "counters", "levels", "alarms")


@cache
def kind_of(path: KeyPath) -> str | None:
    """Return the kind of value that stands at a path, or None if data cannot teach it."""
    match path:
        case ("signals", _, "transform", "power" | "offset" as key):
            return f"transform_{key}"
        case ("signals", _, "time_scale", key, *_) | ("signals", _, key, *_):
            return str(key) if key in _STAND_INS else None
        case ("onset", "scale" | "shape" as key):
            return f"onset_{key}"
        case ("onset", "speed_sd" | "speed_exponent" | "pause_rate" as key):
            return key
        case ("hazard", "scale" | "shape" | "memory" | "restoration" | "unit_sd" | "season" | "modes" as key):
            return f"hazard_{key}"
        case ("hazard", "attributes" | "counters" | "levels" | "alarms", _):
            return "hazard_factor"
        case ("repair", "efficiency", *_):
            return "efficiency"
        case ("repair", "noise" | "acceleration" as key, *_):
            return f"repair_{key}"
        case ("environment", "transitions", _, *_):
            return "transitions"
        case ("environment", "states", _) | ("environment", "states", _, "severity"):
            return "severity"
        case ("environment", "states", _, "covariates", _):
            return "state_covariate"
        case ("correlation", "diffusion", "common_noise"):
            return "common_noise"
        case ("correlation", "diffusion" | "units"):
            return "correlation"
        case ("correlation", _, int(), int()):
            return "correlation_entry"
    return None


def paths_of(spec: Document, *kinds: str) -> list[KeyPath]:
    """Return the paths at which a spec leaves values of these kinds to be fitted."""
    return [path for path in fit_markers(spec) if kind_of(path) in kinds]


def is_sd(path: KeyPath) -> bool:
    """Return whether a path leads to the sd of a parameter."""
    return path[0] == "signals" and path[-1] == "sd" and path[2] not in ("rate_effects", "time_effects")


def normalised(spec: Document) -> Document:
    """Return a copy of a spec with its shorthands spelled out."""
    spec = copied(spec)
    spec.pop("fitted", None)
    for path in list(fit_markers(spec)):
        if path == ("correlation", "diffusion") and lookup(spec, *path) == "fit-common-noise":
            assign(spec, path, {"common_noise": "fit"})
        elif path == ("environment", "transitions"):
            assign(spec, path, {"shape": "fit", "scale": "fit"})
        elif path[0] == "signals" and path[2:] in (("time_scale",), ("transform",)):
            assign(spec, path, {"power": "fit"})
        elif path[:2] in (("hazard", "counters"), ("hazard", "levels")):
            spec["hazard"].setdefault("memory", "fit")
    return spec


def stand_in(spec: Document, source: str = "the model to fit") -> Model:
    """Return the model with harmless numbers in place of "fit". It has the right names, and can check events."""
    return validate_model(_with_stand_ins(spec, source), source)


def _with_stand_ins(spec: Document, source: str) -> Document:
    document = normalised(spec)
    for name, table in member_tables(document).items():
        document["components"][name] = _with_stand_ins(table, f"{source}, components.{name}")
    for path in list(fit_markers(document)):
        kind = kind_of(path)
        marker = lookup(document, *path)
        allowed = STRUCTURES[str(path[1])] if kind == "correlation" else ("fit",)
        if kind is None:
            raise ModelError(f"{source}: {dotted(path)} cannot be fitted; give its value")
        if marker not in allowed:
            raise ModelError(f"{source}: {dotted(path)} is {marker!r}; it should be a value, or {' or '.join(allowed)}")
        if kind == "hazard_factor":
            assign(document, path, {"effect": 0, "lasts": 1} if "alarms" in path else {})
        elif kind in ("hazard_season", "hazard_modes"):
            del document["hazard"][path[-1]]
        else:
            assign(document, path, _STAND_INS.get("sd" if is_sd(path) else kind))
    for signal in document["signals"].values() if isinstance(document.get("signals"), dict) else ():
        if isinstance(signal, dict) and signal.get("valid") and mean_of(signal, "threshold") == _STAND_INS["threshold"]:
            signal["threshold"] = signal["valid"][1]
    return document


def markers(spec: Document) -> dict[str, str]:
    """Return what each open key says, for the [fitted] table."""
    spec = normalised(spec)
    return {dotted(path): lookup(spec, *path) for path in fit_markers(spec)}


def learned_keys(document: Document) -> Document:
    """Return the keys of a part's table that `fit` may write."""
    return {key: value for key, value in document.items() if key in LEARNED_KEYS}


def open_hazard(table: Document) -> Document:
    """Return a [hazard] table with "fit" for its law and for each of its factors."""
    factors = {key: dict.fromkeys(table[key], "fit") for key in FACTOR_TABLES if key in table}
    others = [key for key in ("restoration", "unit_sd", "season", "modes") if key in table]
    return table | dict.fromkeys(["scale", "shape", *others], "fit") | factors


def unfitted(model: Model) -> Document:
    """Return the spec that a model was fitted from. A model written by hand gets its main numbers opened."""
    spec = model.model_dump(exclude_defaults=True)
    for name, member in separate_members(model).items():
        member_tables(spec)[name] |= learned_keys(unfitted(member))
    if model.fitted:
        full = model.model_dump()
        paths = dict(_paths_in(full))
        for key, marker in model.fitted.keys.items():
            if not (path := paths.get(key)):
                raise ModelError(f"fitted.keys names {key}, which the model no longer has; remove it")
            if path[-1] in ("mean", "sd"):
                assign(spec, path[:-1], lookup(spec, *path[:-1]) or lookup(full, *path[:-1]))
            assign(spec, path, marker)
        return spec
    if model.hazard and not model.signals:
        spec["hazard"] = open_hazard(spec["hazard"])
    if model.onset:
        spec["onset"] |= {"scale": "fit", "assumed": False} | ({"speed_sd": "fit"} if model.onset.speed_sd else {})
    for name, signal in model.signals.items():
        for key in ("initial", "rate", "diffusion", "rate_per_severity", "jump_per_severity", "healthy_rate"):
            for part, value in getattr(signal, key):
                if value:
                    assign(spec, ("signals", name, key, part), "fit")
    return spec


def _paths_in(value: object, path: KeyPath = ()) -> Iterator[tuple[str, KeyPath]]:
    """Yield every path in a document under its dotted name. The name of a parameter with an sd leads to its mean."""
    yield dotted(path), (*path, "mean") if isinstance(value, dict) and "mean" in value else path
    for key, child in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield from _paths_in(child, (*path, key))
