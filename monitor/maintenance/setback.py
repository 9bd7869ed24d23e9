"""Keeping advice steady while a noisy level wavers, with no memory of earlier advice."""

from __future__ import annotations

from monitor.maintenance.situation import Situation
from monitor.model import Model
from monitor.posterior.pace import THRESHOLD_PASSED_SDS
from monitor.posterior.state import PROGRESS, SETBACK

_MOST_SHRINKING = 0.3
_SETBACK_EXPONENT = 1.5
"""A wider gap also lowers the estimate of the rate, so life is cut by more than the gap's setback."""


def distances_to_failure(model: Model) -> list[float]:
    """By signal, from the level of a new unit to that at which any unit has failed."""
    signals = model.signals.values()
    return [abs(s.failure_level - s.initial.mean) + THRESHOLD_PASSED_SDS * s.failure_level_sd for s in signals]


def life_at_worst_level(situation: Situation, distances: list[float]) -> float:
    """The share of its life that the unit would have left, if its levels had not fallen back from their worst."""
    setback = 0.0
    for j, stats in enumerate(situation.units.residual_stats[situation.slot].tolist()):
        if stats[SETBACK]:
            shrinking = min(stats[SETBACK] / max(distances[j] - stats[PROGRESS], 1e-6 * distances[j]), _MOST_SHRINKING)
            setback += situation.outlook.life.fails_first.item(j) * shrinking
    return (1 - setback) ** _SETBACK_EXPONENT
