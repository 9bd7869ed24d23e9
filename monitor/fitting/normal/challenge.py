"""This module fits normal behaviour again on a journal, and compares its calls with those of the model in use."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

from monitor.evaluation.detection import Detection, PastCall, past_calls, score_detection
from monitor.events import Inspection, Install, Reading, Repair, SensorChange
from monitor.intake.normal.describing import blind_spots
from monitor.intake.normal.watch import Outcome
from monitor.intake.screening import Screening
from monitor.model import Model
from monitor.recordings.history import History

_LEAD = 12
"""A change may have been there for this many readings before it was called."""
_MOST_DULLING = 2.0
"""Changes that were found harmless may make the least shift that is called this many times greater."""


class CallComparison(NamedTuple):
    """This holds both models' calls on one journal, and how many units each model can no longer judge well."""

    current: Detection
    new: Detection
    current_blind: int
    new_blind: int
    dullest: tuple[str, float, float] | None
    """This names the sensor that the new fit dulls most, with the least shift that each model calls in it."""

    @property
    def favours_new(self) -> bool:
        """Return whether the new fit's calls are no worse, and it either calls better or can judge more units."""
        gains = (
            self.new.warned + self.new.faults_called - self.current.warned - self.current.faults_called,
            self.current.false_calls - self.new.false_calls,
        )
        return min(gains) >= 0 and (max(gains) > 0 or self.new_blind < self.current_blind)


def compare_calls(current: Model, recorded: History, refit: Callable[[History], Model]) -> tuple[Model, CallComparison]:
    """Return a new fit to the running that is known to be healthy, and how the two models do on the whole journal.

    A change counts as healthy if an inspection found nothing. If no new condition explains such a change, learning the
    change would dull the test for every unit. The change is then taken as a new level of that unit alone.
    """
    calls = {unit: past_calls(current, events) for unit, events in recorded.units.items()}
    new = refit(_without_calls(recorded, calls, healthy={"false", "faded"}))
    dullest = _dullest(current, new)
    has_false_calls = any(call.outcome == "false" for of_unit in calls.values() for call in of_unit)
    is_dulled = dullest is not None and dullest[2] > _MOST_DULLING * dullest[1]
    if has_false_calls and is_dulled and not _blind_units(current, recorded, ["outside_conditions"]):
        new = refit(_without_calls(recorded, calls, healthy={"faded"}))
    scores = score_detection([(current, recorded)]), score_detection([(new, recorded)])
    blind = _blind_units(current, recorded), _blind_units(new, recorded)
    return new, CallComparison(*scores, *blind, _dullest(current, new))


def _without_calls(recorded: History, calls: Mapping[str, Sequence[PastCall]], healthy: Collection[Outcome]) -> History:
    """Return a history from which a fit leaves out the stretch of each call whose outcome is not `healthy`.

    A fault is marked just before the call opened. A sensor change is marked where the call closed, which starts a new
    record.
    """
    units = {}
    for unit, events in recorded.units.items():
        units[unit] = marked = list(events)
        for opened, closed, outcome in reversed(calls[unit]):
            if outcome in healthy:
                continue
            if closed is not None and not isinstance(events[closed], Install | Repair):
                marked.insert(closed, SensorChange(unit=unit, time=events[closed].time))
            before = takewhile(
                lambda event: isinstance(event, Reading), reversed(events[max(opened - _LEAD, 0) : opened])
            )
            began = opened - len(list(before))
            marked.insert(began, Inspection(unit=unit, time=events[began].time, found="fault"))
    return recorded.with_units(units)


def _dullest(current: Model, new: Model) -> tuple[str, float, float] | None:
    if not (current.normal and new.normal):
        return None
    shifts = [
        (name, current.normal.limit * sensor.scatter, new.normal.limit * new.normal.sensors[name].scatter)
        for name, sensor in current.normal.sensors.items()
        if name in new.normal.sensors
    ]
    return max(shifts, key=lambda shift: shift[2] / shift[1], default=None)


def _blind_units(
    model: Model, recorded: History, kinds: Collection[str] = ("outside_conditions", "insensitive")
) -> int:
    """Count the units that end in conditions which the model does not know, or that have outrun its drift."""
    screening = Screening(model)
    count = 0
    for events in recorded.units.values():
        screen = screening.new_screen()
        for event in events:
            screening.see(screen, event)
        if screening.watcher and screen.watch:
            findings = blind_spots(screening.watcher, screen.watch, events[-1].time)
            count += any(finding.kind in kinds for finding in findings)
    return count
