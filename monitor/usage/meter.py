"""This module tells a unit's age by its hour meter. Ages and times are in the model's time unit."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class HourMeter:
    """An hour meter, which may start again with a new part, or go on counting for the whole machine."""

    shown: float
    """The meter showed this at its last reading."""
    time: float
    """This is the time of the last reading."""
    zero: float = 0.0
    """The meter would have shown this when the present part was new."""
    ran: float = 0.0
    """This is the running time summed over the gaps between readings."""
    passed: float = 0.0
    """This is the calendar time summed over the same gaps as `ran`."""
    fell_to: float | None = None
    """This is the last reading, if it was lower than the reading before and no install explains the fall."""
    installed: tuple[float, float] | None = None
    """This holds the time and the age of any install since the last reading."""

    @classmethod
    def first_read(cls, shown: float, time: float, oldest: float) -> HourMeter:
        """Start a meter from its first reading.

        A meter that shows more than the `oldest` that the part can be is taken to count for the whole machine.
        """
        return cls(shown, time, zero=max(shown - oldest, 0.0))

    @property
    def share(self) -> float:
        """Return the share of the calendar for which the unit has run."""
        return min(self.ran / self.passed, 1.0) if self.passed else 1.0

    @property
    def age(self) -> float:
        """Return the part's age at the last reading."""
        return self.shown - self.zero

    def read(self, shown: float, time: float) -> None:
        """Take a reading. If the meter has run back, the age goes on at the usual pace, and counts on from there."""
        step = shown - self.shown
        gap = time - self.time
        self.fell_to = shown if step < 0 and not self.installed else None
        if self.installed:
            since, age = self.installed
            has_restarted = step < 0 or shown <= age + time - since
            self.zero = 0.0 if has_restarted else shown - age - step * (time - since) / (gap or 1.0)
        elif step < 0:
            self.zero = shown - self.age - self.share * gap
        else:
            self.ran += step
            self.passed += gap
        self.shown = shown
        self.time = time
        self.installed = None
