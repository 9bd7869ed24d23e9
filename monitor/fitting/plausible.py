"""Other models that a history could as well have come from."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from monitor.fitting.documents import assign, lookup
from monitor.fitting.fit import Fit
from monitor.fitting.maximise import standard_axes
from monitor.fitting.spec import FITTED_APART, kind_of, normalised
from monitor.model import Model, validate_model
from monitor.model.files import fit_markers
from monitor.support.errors import ModelError


def plausible_models(fit: Fit, count: int, seed: int = 0) -> Iterator[Model]:
    """Draws from the normal approximation to the estimates. Thresholds and transition priors stay as fitted."""
    axes, random = standard_axes(fit.optimum.local.information), np.random.default_rng(seed)
    held = [path for path in fit_markers(normalised(fit.spec)) if kind_of(path) in FITTED_APART]
    for _ in range(count):
        document = fit.surface.unknowns.document(fit.optimum.coordinates + axes @ random.standard_normal(len(axes)))
        for path in held:
            assign(document, path, lookup(fit.document, *path))
        with suppress(ModelError):
            yield validate_model(document)
