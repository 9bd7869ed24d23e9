"""This module tells a unit's age by its hour meter. Ages and times are in the model's time unit."""

from __future__ import annotations

import math
from dataclasses import dataclass

_MOST_PACE = 4.0
"""A meter cannot outrun the calendar. It may seem to by this factor, since readings often have a date and no hour."""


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
    """This is the last reading, if it was lower than the reading before and no install explains the fall.

    A fall from the very first reading is kept for the whole life, since the age then rests on that reading alone.
    """
    installed: tuple[float, float] | None = None
    """This holds the time and the age of any install since the last reading."""
    leapt_to: float | None = None
    """This is a reading of the present life that gained more than the unit can have run, and that stood."""
    before_jump: tuple[float, float, float] | None = None
    """This holds `shown`, `time` and `zero` from before the last fall or leap, in case the meter goes back to them."""
    stood_for: float = 0.0
    """The meter had not moved for this long at its last reading. It may have been copied, and then catch up."""
    last_gap: float = 0.0
    last_step: float = 0.0
    """The meter gained this much at its last reading, and that was believed."""
    day: float | None = None
    """This is the length of a day, if the unit's times are on the calendar."""
    is_confirmed: bool = True
    """This is false while the age rests on the meter's first reading alone."""

    @classmethod
    def first_read(cls, shown: float, time: float, oldest: float, day: float | None) -> HourMeter:
        """Start a meter from its first reading.

        A meter that shows more than the `oldest` that the part can be is taken to count for the whole machine.
        """
        return cls(shown, time, zero=max(shown - oldest, 0.0), day=day, is_confirmed=oldest < math.inf)

    @property
    def share(self) -> float:
        """Return the share of the calendar for which the unit has run."""
        return min(self.ran / self.passed, 1.0) if self.passed else 1.0

    @property
    def age(self) -> float:
        """Return the part's age at the last reading."""
        return self.shown - self.zero

    @property
    def last_known_age(self) -> float:
        """Return the part's age at the last reading, or at its install if that came later."""
        return self.installed[1] if self.installed else self.age

    def read(self, shown: float, time: float) -> None:
        """Take a reading. Across a fall or a leap, the age goes on at the usual pace, and counts on from there."""
        step = shown - self.shown
        gap = time - self.time
        took_back_part = -self.last_step <= step < 0  # The last reading was a little too high.
        self.last_step = 0.0
        if self.is_confirmed:
            self.fell_to = None
        if self.installed:
            since, age = self.installed
            has_restarted = step < 0 or shown <= age + time - since
            self.zero = 0.0 if has_restarted else shown - age - step * (time - since) / (gap or 1.0)
            self._confirm()
        elif took_back_part or self._is_possible(step, gap + self.stood_for):
            if (
                step
                and self.before_jump
                and self.leapt_to is not None
                and not (self.ran or (self.day and self.is_confirmed))
            ):
                self.zero = self.before_jump[2]  # The first leap has stood, and nothing speaks against it.
                self._confirm()
            self.is_confirmed |= bool(step) and self.fell_to is None
            self.ran += step
            self.passed += gap
            self.last_step = max(step, 0.0)
        elif (before := self.before_jump) and self._is_possible(shown - before[0], time - before[1]):
            self.zero = before[2]  # The jump was a glitch.
            self._confirm()
        else:
            self.before_jump = self.shown, self.time, self.zero
            self.zero = shown - self.age - self.share * gap
            self.fell_to = shown if step < 0 else None
            self.leapt_to = shown if step > 0 else self.leapt_to
        self.stood_for = self.stood_for + gap if step == 0 else 0.0
        self.last_gap = gap or self.last_gap
        self.shown = shown
        self.time = time
        self.installed = None

    def _confirm(self) -> None:
        self.is_confirmed = True
        self.fell_to = self.leapt_to = self.before_jump = None

    def _is_possible(self, step: float, gap: float) -> bool:
        """Return whether the meter can have gained so much in a gap.

        Off the calendar, time may count something else, such as visits. Two large gains in a row then set the pace.
        """
        if not (self.ran and self.passed):
            may_set_pace = self.day is None and self.leapt_to is not None
            return step >= 0 and (may_set_pace or step <= _MOST_PACE * max(gap, self.day or 0.0))
        return 0 <= step <= _MOST_PACE * max(self.ran / self.passed, 1.0) * max(gap, self.last_gap)
