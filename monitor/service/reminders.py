"""This module tracks when units have to be forecast again although they have sent no event.

A *moment* is a time as a float. An event is *set aside* if it is dated in the future, and waits until its time comes.
"""

from __future__ import annotations

import math
from datetime import datetime

from monitor.fleet.unit import Unit
from monitor.model import defaults
from monitor.service.settings import Settings
from monitor.support.times import Time, moment_of

_REFRESH_SHARE = 0.01
"""A unit with no sensor is forecast again once the present has moved by this share of the lead time."""
_LEAST_REFRESH_SECONDS = 600.0


class _Timers:
    """This class holds a due moment for each of some units. All the moments are on one time line."""

    def __init__(self) -> None:
        self.moments: dict[str, float] = {}
        self._first = math.inf
        self._reached = -math.inf

    def set(self, name: str, moment: float) -> None:
        self.moments[name] = moment
        self._first = min(self._first, moment)

    def take_due(self, now: float, most: int) -> list[str]:
        # If the present has moved back, the event that had set it was wrong, and every forecast is too far ahead.
        if now < self._reached:
            self.moments = dict.fromkeys(self.moments, -math.inf)
            self._first = -math.inf
        self._reached = now
        if now < self._first:
            return []
        due = [name for name, moment in self.moments.items() if moment <= now][:most]
        for name in due:
            del self.moments[name]
        self._first = min(self.moments.values(), default=math.inf)
        return due


class Reminders:
    """This class keeps the times at which units are due for a forecast.

    A unit with no sensor ages with the present, and an event that was dated in the future counts when its time comes.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._ageing = {has_timestamps: _Timers() for has_timestamps in (False, True)}
        self._waiting = _Timers()

    def plan_ageing(self, unit: Unit, forecast_time: Time) -> None:
        """Note when a unit with no sensor next needs a forecast, given the time of its last forecast."""
        if unit.has_no_sensor:
            has_timestamps = isinstance(forecast_time, datetime)
            step = _REFRESH_SHARE * defaults.lead_time(unit.cohort.model) * unit.rules.scale
            step = max(step, _LEAST_REFRESH_SECONDS if has_timestamps else 1e-9)
            self._ageing[has_timestamps].set(unit.name, moment_of(forecast_time) + step)

    def plan_waiting(self, unit: Unit, after: float) -> None:
        """Note when the first of a unit's set-aside events is due, if it is due later than the moment `after`."""
        waiting = unit.journal.set_aside()
        if waiting and isinstance(time := waiting[0].time, datetime) and time.timestamp() > after:
            self._waiting.set(unit.name, time.timestamp())

    def forget(self, name: str) -> None:
        """Drop a unit's reminders."""
        for timers in (*self._ageing.values(), self._waiting):
            timers.moments.pop(name, None)

    def take_due(self, most: int) -> list[str]:
        """Return the units whose reminders are due, at most `most` for each cause, and drop those reminders."""
        due = self._waiting.take_due(self._settings.clock(), most) if self._waiting.moments else []
        for has_timestamps, timers in self._ageing.items():
            if timers.moments and (present := self._settings.present(has_timestamps)) is not None:
                due += timers.take_due(moment_of(present), most)
        return due
