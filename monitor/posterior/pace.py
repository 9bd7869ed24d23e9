"""What advice needs to remember of a unit's readings: how often they come, and their worst so far."""

from __future__ import annotations

from monitor.compiled import Floats, Record, step
from monitor.posterior.state import GAP, SETBACK

SURELY = 4.0
"""A threshold that varies by unit counts as passed this many sds beyond its mean."""
_MOST_SETBACK = 0.3


@step
def note_reading(life: Record) -> None:
    """Keep a moving average of the time between readings, which one outage does not upset."""
    gap, life.read_at = life.age - life.read_at, life.age
    if gap > 0.0:
        life.cadence += 0.25 * (min(gap, 3.0 * life.cadence) - life.cadence) if life.cadence > 0.0 else gap


@step
def note_level(signal: Record, watch: Floats, level: float) -> None:
    """Keep the share by which the gap to the threshold has widened since it was narrowest.

    Advice goes by the narrowest gap. So it comes no sooner, but stays while the level wavers; and it needs
    no memory of earlier advice, which would depend on how events were batched.
    """
    gap = max(signal.direction * (signal.threshold - level) + SURELY * signal.threshold_sd, 0.0)
    narrowest = watch[GAP] * (1.0 - watch[SETBACK])
    watch[SETBACK] = min(1.0 - narrowest / gap, _MOST_SETBACK) if gap > narrowest > 0.0 else 0.0
    watch[GAP] = gap
