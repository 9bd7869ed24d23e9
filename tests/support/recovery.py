"""Fitting a model's own numbers to its simulated units."""

from dataclasses import replace

from monitor.events import parse_event
from monitor.fitting.documents import assign, lookup
from monitor.fitting.fit import fit_history
from monitor.model.files import dotted
from monitor.recordings.history import History
from tests.support.build import simulated

_GIVEN = {"threshold", "transform", "stuck_after"}


def opened(model):
    """A spec in which the model's numbers say "fit", and their true values by name."""
    spec, truths = model.model_dump(exclude_defaults=True), {}
    paths = [path for path in _numbers(spec["signals"], ("signals",)) if path[2] not in _GIVEN]
    paths += [*_numbers(spec.get("repair", {}), ("repair",))]
    for key, value in spec.get("correlation", {}).items():
        paths += [*_numbers(value, ("correlation", key))] if isinstance(value, dict) else []
        if isinstance(value, list):
            kinds = [""] if key == "diffusion" else [".initial", ".rate"]
            labels = list(enumerate(name + kind for kind in kinds for name in model.signals))
            truths |= {f"correlation.{key}[{a}, {b}]": value[i][k] for i, a in labels for k, b in labels}
            spec["correlation"][key] = "fit"
    if model.environment and isinstance(model.environment.transitions.shape, float):
        paths += [("environment", "transitions", key) for key in ("shape", "scale")]
    for path in paths:
        truths[dotted(path)] = lookup(spec, *path)
        assign(spec, path, "fit")
    return spec, truths


def recover(model, scenario, units, seed):
    """Each estimate with its truth. Units are watched for most of a life, and some fail."""
    spec, truths = opened(model)
    watched = replace(scenario, until=1.6 * scenario.steady_after, steady_after=1e9)
    fit = fit_history(spec, History(map(parse_event, simulated(model, watched, units, seed))))
    return fit, [(estimate, truths[estimate.name]) for estimate in fit.estimates]


def _numbers(table, path):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _numbers(value, (*path, key))
        elif isinstance(value, float) and value:
            yield (*path, key)
