"""This module converts the keys of earlier model files, where a present key means exactly the same.

The other keys of earlier files stay as they are, and `risks/earlier_keys.py` applies them.
"""

from __future__ import annotations

from typing import Any, TypeVar

from monitor.model.schema import Calibration, Component, Model, Similarity

_Part = TypeVar("_Part", Model, Component)


def with_present_keys(part: _Part) -> _Part:
    """Return a model in which a lone `spread` is a [calibration], and lone `similar_moments` are a [similarity].

    Each of these earlier keys corrected the life by wear before any other correction was applied. A key is therefore
    converted only if it is lone, which means that nothing else moves the life.
    """
    changed: dict[str, Any] = {}
    if isinstance(part, Model) and part.components:
        changed["components"] = {name: with_present_keys(component) for name, component in part.components.items()}
    settings = part.forecast
    if part.signals and not (part.hazard or part.calibration or part.similarity or part.blend or part.points):
        without_spread = settings.model_copy(update={"spread": 1.0})
        without_moments = settings.model_copy(update={"similar_moments": None})
        if settings.spread != 1 and not without_spread.is_corrected:
            calibration = Calibration(spread=settings.spread, reading_spread=settings.spread)
            changed |= {"forecast": without_spread, "calibration": calibration}
        elif settings.similar_moments and not (without_moments.is_corrected or part.repair):
            thresholds = {name: signal.threshold.mean for name, signal in part.signals.items() if signal.can_fail}
            similarity = Similarity(**dict(settings.similar_moments), thresholds=thresholds)
            changed |= {"forecast": without_moments, "similarity": similarity}
    return part.model_copy(update=changed) if changed else part
