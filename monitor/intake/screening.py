"""This module holds the intake's first stages, which work on named values: sensor checks and normal behaviour."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from monitor.events import Event, Reading
from monitor.intake.normal.watch import Watch
from monitor.intake.normal.watcher import Watcher
from monitor.intake.sensor_checks import SensorChecks
from monitor.model import Model
from monitor.support.compiled import Floats


class Screen(NamedTuple):
    """A screen is one unit's state in the sensor checks and normal behaviour. A stage that the model lacks has None."""

    checks: Floats | None = None
    watch: Watch | None = None


NO_SCREEN = Screen()


class Screening:
    """This class runs one model's sensor checks and normal behaviour.

    Normal behaviour corrects the `corrected` sensors, or by default all sensors.
    """

    def __init__(self, model: Model, corrected: Sequence[str] | None = None) -> None:
        self.checks = SensorChecks(model)
        self.watcher = Watcher(model, corrected) if model.normal else None

    def new_screen(self) -> Screen:
        """Return the state of a unit of which nothing is known."""
        checks = self.checks.new_state() if self.checks else None
        return Screen(checks, self.watcher.new_watch() if self.watcher else None)

    def see(self, screen: Screen, event: Event, is_stopped: bool = False) -> Event:
        """Take a unit's next event, and return it with no impossible values, and under the usual conditions."""
        values = self.watcher.values_of(event) if self.watcher and isinstance(event, Reading) else None
        checked = event
        if screen.checks is not None:
            if self.watcher and values is not None and not is_stopped:
                is_stopped = self.watcher.shows_stop(values)
            checked = self.checks.see(screen.checks, event, is_stopped)
        if not (self.watcher and screen.watch):
            return checked
        return self.watcher.see(screen.watch, checked, values if checked is event else None)
