"""This module tells a unit's age by its hour meter. Ages and times are in the model's time unit."""

from __future__ import annotations

import math
from dataclasses import dataclass

_MOST_PACE = 4.0
"""A meter cannot outrun the calendar. It may seem to by this factor, since readings often have a date and no hour."""


@dataclass(slots=True)
class HourMeter:
    """An hour meter may start again with a new part, or go on counting for the whole machine."""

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
    has_just_jumped: bool = False
    last_step: float = 0.0
    """The meter gained this much at its last reading, and that was believed."""
    day: float | None = None
    """This is the length of a day, if the unit's times are on the calendar."""
    is_confirmed: bool = True
    """This is false while the age rests on the meter's first reading alone."""
    from_install: tuple[float, float] = (0.0, 0.0)
    """These are the running time and the calendar time from an install to the meter's first reading."""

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
        is_usual = -self.last_step <= step < 0 or self._is_possible(step, gap + self.stood_for)
        had_just_jumped = self.has_just_jumped
        self.has_just_jumped = False
        self.last_step = 0.0
        if self.is_confirmed:
            self.fell_to = None
        if self.installed:
            self._start_life(shown, time)
        elif is_usual:
            self._count(step, gap)
        elif self.before_jump and self._is_back(shown, time):
            *_, self.zero = self.before_jump
            self._confirm()
        else:
            if not had_just_jumped:
                self.before_jump = self.shown, self.time, self.zero
            self.has_just_jumped = True
            self.zero = shown - self.age - self.share * gap
            self.fell_to = shown if step < 0 else None
            self.leapt_to = shown if step > 0 else self.leapt_to
        self.stood_for = self.stood_for + gap if step == 0 else 0.0
        self.last_gap = gap or self.last_gap
        self.shown = shown
        self.time = time
        self.installed = None

    def _count(self, step: float, gap: float) -> None:
        """Believe a step. A small step back takes back part of the last one, which was a little too high."""
        has_no_pace = not self.ran
        # An install on the calendar bounds the age. With no such bound, a first leap that goes on was no glitch.
        is_bounded = self.day is not None and self.is_confirmed
        if step and self.before_jump and self.leapt_to is not None and has_no_pace and not is_bounded:
            *_, self.zero = self.before_jump
            self._confirm()
        if step and self.fell_to is None:
            self.is_confirmed = True
        self.ran += step
        self.passed += gap
        self.last_step = max(step, 0.0)

    def _start_life(self, shown: float, time: float) -> None:
        """Take the first reading after an install. The meter has started again, or has gone on, or has a glitch."""
        assert self.installed
        since, age = self.installed
        last_shown = self.shown
        last_time = self.time
        if self.before_jump and self._is_back(shown, time):
            last_shown, last_time, _ = self.before_jump
        step = shown - last_shown
        if step < 0 or shown <= age + time - since:
            self.zero = 0.0
        elif self._is_possible(step, time - last_time + self.stood_for) or not self.ran:
            self.zero = shown - age - step * (time - since) / (time - last_time or 1.0)
        else:
            self.zero = shown - age - self.share * (time - since)
        self._confirm()

    def _is_back(self, shown: float, time: float) -> bool:
        """Return whether a reading follows on from the reading before the last jump. If so, the jump was a glitch."""
        assert self.before_jump
        shown_before, time_before, _ = self.before_jump
        return self._is_possible(shown - shown_before, time - time_before)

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
