"""This module fits the gamma priors of the transition rates to every unit's counts and holding times."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from monitor.fitting.documents import assign, lookup
from monitor.fitting.estimates import Estimate
from monitor.fitting.likelihood import Sample
from monitor.fitting.spec import paths_of
from monitor.model import Model
from monitor.model.files import Document, dotted
from monitor.support.arrays import Floats
from monitor.support.errors import InputError

_SHAPES = (0.01, 1000.0)
"""Units that do not differ at all would drive the shape to infinity."""


def fit_transitions(spec: Document, document: Document, sample: Sample) -> list[Estimate]:
    """Maximise the negative binomial likelihood, and write the open values into the document."""
    paths = []
    for path in paths_of(spec, "transitions"):
        assign(document, path, 1.0)
        # A state has no transition to itself.
        if not (path[3:] and path[3] == path[4]):
            paths.append(path)
    if not paths:
        return []
    counts, times, weights = _observed(sample, Model.model_validate(document))
    if not counts.any():
        raise InputError(f"not identifiable: no unit ever changes state, so {dotted(paths[0])} needs a number")

    def misfit(logs: Floats) -> float:
        for path, value in zip(paths, np.exp(logs).tolist(), strict=True):
            assign(document, path, value)
        shape, scale = (
            np.maximum(lookup(document, "environment", "transitions", key), 1e-30) for key in ("shape", "scale")
        )
        return _misfit(shape, scale, counts, times, weights)

    rate = np.log(counts.sum() / times.sum() / (times.shape[1] - 1))
    bounds = [np.log(_SHAPES) if path[2] == "shape" else (rate - 15, rate + 10) for path in paths]
    best = optimize.minimize(misfit, [0.0 if path[2] == "shape" else rate for path in paths], bounds=bounds).x
    steps = 1e-3 * np.eye(len(best))
    curvature = [
        [misfit(best + a + b) - misfit(best + a - b) - misfit(best - a + b) + misfit(best - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(abs(np.linalg.inv(np.array(curvature) / 4e-6 + 1e-6 * np.eye(len(best))).diagonal()))
    misfit(best)
    rows = zip(paths, np.exp(best).tolist(), errors.tolist(), strict=True)
    return [Estimate.around(dotted(path), value, value * error, "log", len(weights) - 1) for path, value, error in rows]


def _observed(sample: Sample, model: Model) -> tuple[Floats, Floats, Floats]:
    """Return each unit's transition counts, holding times and weight. A unit keeps its environment across lives."""
    units = sample.evaluate(model).units
    names, owners = np.unique(sample.units, return_inverse=True)
    counts, times, weights = (
        np.zeros((len(names), *a.shape[1:])) for a in (units.transitions, units.holding_times, sample.weights)
    )
    stages = np.array([state.stages for state in model.states.values()])
    np.add.at(counts, owners, units.transitions * stages[:, None])
    np.add.at(times, owners, units.holding_times * stages)
    weights[owners] = sample.weights
    return counts, times, weights


def pooled_prior(counts: Floats, times: Floats) -> Document:
    """Return a prior whose means are the fleet's own rates, with the one shape that fits how much units differ."""
    rates = (counts.sum(axis=0) + 0.05) / (times.sum(axis=0)[:, None] + 0.01 * times.mean() + 1e-12)
    weights = np.ones(len(times))
    optimum = optimize.minimize_scalar(
        lambda log: _misfit(np.exp(log), rates / np.exp(log), counts, times, weights), bounds=np.log(_SHAPES)
    )
    # The prior may be no surer than the counts make it.
    shape = min(float(np.exp(optimum.x)), 1 + counts.sum() / rates.size)
    return {"shape": shape, "scale": (rates / shape).tolist()}


def _misfit(shape: Floats, scale: Floats, counts: Floats, times: Floats, weights: Floats) -> float:
    terms = special.gammaln(shape + counts) - special.gammaln(shape) + counts * np.log(scale)
    terms = terms - (shape + counts) * np.log1p(scale * times[..., None])
    return -float(terms[:, ~np.eye(times.shape[1], dtype=bool)].sum(axis=1) @ weights)
