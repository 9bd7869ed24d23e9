"""A unit's age by its hour meter. Ages and times are in the model's time unit."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class HourMeter:
    """It may start again with a new part, or go on counting for the whole machine."""

    shown: float
    time: float
    """Of that reading."""
    zero: float = 0.0
    """What it would have shown when the present part was new."""
    ran: float = 0.0
    passed: float = 0.0
    """The running time and the calendar time between all its readings."""
    fell_to: float | None = None
    """The last reading, if that was lower than the one before and no install explains it."""
    installed: tuple[float, float] | None = None
    """The time and the age of an install since the last reading."""

    @classmethod
    def first_read(cls, shown: float, time: float, oldest: float) -> HourMeter:
        """If it shows more than the `oldest` that the part can be, it counts for the whole machine."""
        return cls(shown, time, zero=max(shown - oldest, 0.0))

    @property
    def share(self) -> float:
        """Of the calendar, for which the unit has run."""
        return min(self.ran / self.passed, 1.0) if self.passed else 1.0

    @property
    def age(self) -> float:
        """At the last reading."""
        return self.shown - self.zero

    def read(self, shown: float, time: float) -> None:
        """Take a reading. If the meter has run back, the age goes on at the usual pace, and counts on from there."""
        step, gap = shown - self.shown, time - self.time
        self.fell_to = shown if step < 0 and not self.installed else None
        if self.installed:
            since, age = self.installed
            has_restarted = step < 0 or shown <= age + time - since
            self.zero = 0.0 if has_restarted else shown - age - step * (time - since) / (gap or 1.0)
        elif step < 0:
            self.zero = shown - self.age - self.share * gap
        else:
            self.ran, self.passed = self.ran + step, self.passed + gap
        self.shown, self.time, self.installed = shown, time, None
