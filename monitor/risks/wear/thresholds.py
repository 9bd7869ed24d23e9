"""This module moves a forecast that was learned from past lives to a threshold that has been edited since."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from monitor.model.schema import Model
from monitor.support.compiled import Floats


def with_thresholds(model: Model, recorded: Mapping[str, float]) -> Model | None:
    """Return the model with the thresholds at which past lives ended, or None if it already has them."""
    if all(math.isclose(level, model.signals[name].threshold.mean, rel_tol=1e-6) for name, level in recorded.items()):
        return None
    signals = dict(model.signals)
    for name, level in recorded.items():
        threshold = signals[name].threshold.model_copy(update={"mean": level})
        signals[name] = signals[name].model_copy(update={"threshold": threshold})
    return model.model_copy(update={"signals": signals})


def moved_to_threshold(quantiles: Floats, recorded: Floats, edited: Floats) -> Floats:
    """Move some quantiles as the wear model's own move, from those at the `recorded` thresholds to the `edited`.

    A nearer threshold takes the same share off each quantile as it does in the model. A farther threshold adds the
    model's time for the rest of the way.
    """
    moved = np.where(edited < recorded, quantiles * edited / recorded.clip(1e-300), quantiles + edited - recorded)
    return np.maximum.accumulate(moved, axis=-1)
