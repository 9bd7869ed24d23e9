"""This module holds the settings by which a unit's journal admits and keeps events."""

from __future__ import annotations

import math
from dataclasses import dataclass

LEAST_LIVES = 2
"""A journal that is asked to drop old lives still keeps the present life and the previous life."""
_GAP_RATIO = 100
"""A gap this many times the unit's widest may come from a wrong clock."""


@dataclass(frozen=True, slots=True)
class Rules:
    """The rules are one unit's settings.

    Spans are in the model's time unit, and `scale` is the number of moments in that time unit.
    """

    lateness: float = math.inf
    typical_life: float = math.inf
    lives: float = math.inf
    """The journal keeps this many of the unit's lives."""
    scale: float = 1.0

    def longest_usual_gap(self, widest_gap: float) -> float:
        """Return the longest gap between two events that raises no doubt. Both gaps are in moments."""
        allowed_disorder = self.lateness * self.scale if self.lateness < math.inf else 0.0
        return allowed_disorder + min(self.typical_life * self.scale, _GAP_RATIO * widest_gap or math.inf)
