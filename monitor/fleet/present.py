"""The present, as of which a unit with no sensor is forecast."""

from __future__ import annotations

from datetime import UTC, datetime

from monitor.events import Event, Order, Reading, Retract, Time, moment_of


class Present:
    """Machines set it, by their newest reading. Where none sends any, the newest work does; or the clock, if asked."""

    def __init__(self, follows_clock: bool = False) -> None:
        self._follows_clock = follows_clock
        self._read: Time | None = None
        self._logged: Time | None = None

    @property
    def time(self) -> Time | None:
        """None before any event."""
        if self._read is None and self._follows_clock and isinstance(self._logged, datetime):
            return datetime.now(UTC).replace(microsecond=0)
        return self._logged if self._read is None else self._read

    def see(self, event: Event) -> None:
        """Take an event that was accepted."""
        if not isinstance(event, Order | Retract):
            self.reach(event.time, isinstance(event, Reading))

    def reach(self, time: Time, is_reading: bool) -> None:
        """Take the time of a reading, or of some work."""
        if is_reading:
            self._read = _later(self._read, time)
        else:
            self._logged = _later(self._logged, time)


def _later(known: Time | None, time: Time) -> Time:
    return time if known is None or moment_of(time) > moment_of(known) else known
