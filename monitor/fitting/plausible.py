"""This module draws other models that a history could as well have come from."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from monitor.fitting.documents import assign, lookup
from monitor.fitting.fit import Fit
from monitor.fitting.from_spec import fit_spec
from monitor.fitting.maximise import standard_axes
from monitor.fitting.spec import FITTED_APART, normalised, paths_of, unfitted
from monitor.model import Model, validate_model
from monitor.model.members import with_points_of
from monitor.model.parts import parts_of
from monitor.recordings.history import History
from monitor.support.errors import ModelError


def plausible_parts(model: Model, history: History, count: int) -> dict[str | None, list[Model]]:
    """Fit a model again, and return some plausible models of each part that wears."""
    whole = fit_spec(unfitted(model), history, is_checked=False)
    draws = {}
    for name, part in parts_of(model).items():
        result = whole.parts.get(name) if name else whole
        if result and result.fit:
            draws[name] = [with_points_of(part, draw) for draw in plausible_models(result.fit, count)]
    return draws


def plausible_models(fit: Fit, count: int) -> Iterator[Model]:
    """Yield draws from the normal approximation to the estimates. Thresholds and transition priors stay as fitted."""
    axes = standard_axes(fit.optimum.local.information)
    random = np.random.default_rng(0)
    held = paths_of(normalised(fit.spec), *FITTED_APART)
    for _ in range(count):
        document = fit.surface.unknowns.document(fit.optimum.coordinates + axes @ random.standard_normal(len(axes)))
        for path in held:
            assign(document, path, lookup(fit.document, *path))
        with suppress(ModelError):
            yield validate_model(document)
