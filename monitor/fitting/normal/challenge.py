"""This module fits normal behaviour again on a journal, and compares its calls with those of the model in use."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from monitor.evaluation.detection import Detection, past_calls, score_detection
from monitor.events import Inspection
from monitor.intake.normal.describing import blind_spots
from monitor.intake.screening import Screening
from monitor.model import Model
from monitor.recordings.history import History


class CallComparison(NamedTuple):
    """Both models' calls on the same journal, and the number of units that each model can no longer judge well."""

    current: Detection
    new: Detection
    current_blind: int
    new_blind: int

    @property
    def favours_new(self) -> bool:
        """Return whether the new fit's calls are no worse, and it either calls better or can judge more units."""
        gains = (
            self.new.warned + self.new.faults_called - self.current.warned - self.current.faults_called,
            self.current.false_calls - self.new.false_calls,
        )
        return min(gains) >= 0 and (max(gains) > 0 or self.new_blind < self.current_blind)


def compare_calls(current: Model, recorded: History, refit: Callable[[History], Model]) -> tuple[Model, CallComparison]:
    """Return a new fit to the running that is known to be healthy, and how the two models do on the whole journal."""
    new = refit(_with_unanswered_calls_as_faults(current, recorded))
    scores = score_detection([(current, recorded)]), score_detection([(new, recorded)])
    return new, CallComparison(*scores, _blind_units(current, recorded), _blind_units(new, recorded))


def _with_unanswered_calls_as_faults(model: Model, recorded: History) -> History:
    """Mark a fault where each call opened, unless an inspection found nothing or the call faded.

    A fit leaves out the stretch around a fault, so it cannot learn as normal what may be one.
    """
    units = {}
    for unit, events in recorded.units.items():
        units[unit] = marked = list(events)
        for place, outcome in reversed(past_calls(model, events)):
            if outcome not in ("false", "faded"):
                marked.insert(place, Inspection(unit=unit, time=events[place].time, found="fault"))
    return recorded.with_units(units)


def _blind_units(model: Model, recorded: History) -> int:
    """Count the units that end in conditions which the model does not know, or that have outrun its drift."""
    screening = Screening(model)
    count = 0
    for events in recorded.units.values():
        screen = screening.new_screen()
        for event in events:
            screening.see(screen, event)
        if screening.watcher and screen.watch:
            count += any(finding.kind != "learning" for finding in blind_spots(screening.watcher, screen.watch))
    return count
