"""This module keeps what advice needs to know of a unit's readings: how often they come, and the worst level so far."""

from __future__ import annotations

from monitor.posterior.state import PROGRESS, SETBACK
from monitor.support.compiled import Floats, Record, inline_kernel

THRESHOLD_PASSED_SDS = 4.0
"""A threshold that varies by unit counts as passed this many sds beyond its mean."""
_MOST_SETBACK = 0.1


@inline_kernel
def note_reading(life: Record) -> None:
    """Update the moving average of the time between readings, in a way that one outage does not upset."""
    gap = life.age - life.read_at
    life.read_at = life.age
    if gap > 0.0 and life.trail_length > 0:  # A life's first reading has no earlier reading to measure from.
        life.cadence += 0.25 * (min(gap, 3.0 * life.cadence) - life.cadence) if life.cadence > 0.0 else gap


@inline_kernel
def note_progress(stats: Floats, progress: float) -> None:
    """Record the level's progress from new toward failure, and how far it has fallen back from its worst.

    Advice goes by the worst level. That level was the present level once, so the advice comes no sooner than it would
    otherwise, but it stays while the level wavers. This rule also needs no memory of earlier advice, which would depend
    on how events were batched.
    """
    stats[SETBACK] = max(min(stats[SETBACK] + stats[PROGRESS] - progress, _MOST_SETBACK * progress), 0.0)
    stats[PROGRESS] = progress
