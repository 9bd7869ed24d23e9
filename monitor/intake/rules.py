"""This module holds the intake's settings.

They come from a model, or from a survey of a history that has no model yet.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from monitor.model import Model, defaults
from monitor.model.limits import Limits, channel_limits

_JOINING_SHARE = 0.01
"""With no `sample_period`, an index's tags wait for each other for at most this share of a typical life."""


@dataclass(frozen=True)
class IntakeRules:
    """These rules set up the intake. Spans are in the model's time unit."""

    limits: Mapping[str, Limits]
    """This gives the limits of the channels, in the order in which a row has their values."""
    stopped_states: Collection[str] = ()
    sample_period: float | None = None
    tags_wait: float | None = None
    """The tags of a health index wait this long for each other, where there is no `sample_period`."""
    typical_life: float = 0.0
    ways_to_failure: Mapping[str, float] = field(default_factory=dict)
    """This gives the change from new to failed for each signal that is read directly."""
    joins_conditions: bool = False
    """This says whether the conditions of a period are joined too, since its readings are corrected for them."""

    @classmethod
    def of(cls, model: Model) -> IntakeRules:
        """Return the rules that a model states or implies."""
        life = defaults.typical_life(model)
        has_index = any(len(signal.sensors) > 1 for signal in model.signals.values())
        ways = {
            name: signal.threshold.mean - signal.as_reading(signal.initial.mean) or math.inf
            for name, signal in model.failing_signals.items()
            if not signal.sensors
        }
        return cls(
            limits=channel_limits(model),
            stopped_states=model.stopped_states,
            sample_period=model.sample_period,
            tags_wait=_JOINING_SHARE * life if has_index else None,
            typical_life=life,
            ways_to_failure=ways,
            joins_conditions=bool(model.correction_terms),
        )
