"""The fleet as the commands and the service use it: with more verbs than the public library promises to keep."""

from __future__ import annotations

import orjson

from monitor.compiled import Floats, Integers
from monitor.events import Event
from monitor.fleet.fleet import Fleet
from monitor.fleet.shortcut import take_plain_reading
from monitor.fleet.timeline import Receipt
from monitor.model import Model


class WorkingFleet(Fleet):
    """An internal class."""

    def accept(self, event: Event) -> Receipt:
        """Apply an event, and say what became of it."""
        return self._accept(event)

    def take_plain_reading(self, message: str | bytes) -> str | None:
        """Apply a message and return its unit, if it is the commonest kind. Any other is left for `accept`."""
        return take_plain_reading(self._timelines, message)

    def report_json(self, unit: str) -> bytes:
        """A prediction as one line of JSON."""
        return orjson.dumps(self._report(unit), option=orjson.OPT_UTC_Z)

    def forget(self, unit: str) -> None:
        """Drop a unit, if it is there."""
        self._forget(unit)

    def trail(self, unit: str) -> tuple[Model, Floats, Integers]:
        """A unit's model, and the sketch of its life with its marks."""
        current = self._timeline(unit).current
        units = current.cohort.units
        points = current.slot, slice(units.lives[current.slot]["trail_length"])
        return current.cohort.model, units.trail[points].astype(float), units.trail_marks[points].astype(int)
