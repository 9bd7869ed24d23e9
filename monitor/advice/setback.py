"""This module keeps advice steady while a noisy level wavers, with no memory of earlier advice.

A *setback* is how far a signal's level has fallen back from its worst value so far. The forecast life is cut to about
what it would be at that worst level, so a dip in the level does not take advice back.
"""

from __future__ import annotations

from monitor.advice.situation import Situations
from monitor.model import Model
from monitor.posterior.pace import THRESHOLD_PASSED_SDS
from monitor.posterior.state import PROGRESS, SETBACK

_MOST_SHRINKING = 0.3
_SETBACK_EXPONENT = 1.5
"""A setback also lowers the estimate of the rate, so life is cut more than in proportion.

The proportion is the setback's share of the distance that is left to failure.
"""
LEAST_LIFE_AT_WORST = (1 - _MOST_SHRINKING) ** _SETBACK_EXPONENT


def distances_to_failure(model: Model) -> list[float]:
    """Return each signal's distance from the level of a new unit to the level at which any unit has failed."""
    signals = model.signals.values()
    return [
        abs(signal.failure_level - signal.initial.mean) + THRESHOLD_PASSED_SDS * signal.failure_level_sd
        for signal in signals
    ]


def life_at_worst_level(situations: Situations, unit: int, distances: list[float]) -> float:
    """Return the share of its forecast life that a unit would have if its levels had stayed at their worst."""
    query = situations.queries[unit]
    setback = 0.0
    for j, stats in enumerate(query.units.residual_stats[query.slot].tolist()):
        if stats[SETBACK]:
            shrinking = min(stats[SETBACK] / max(distances[j] - stats[PROGRESS], 1e-6 * distances[j]), _MOST_SHRINKING)
            setback += situations.lives.fails_first.item(unit, j) * shrinking
    return (1 - setback) ** _SETBACK_EXPONENT
