"""This module holds one unit's state under normal behaviour, and the life of its calls.

A *call* says that a unit is abnormal. It opens with the first abnormal sensor. It closes when the readings are normal
again, when an inspection finds nothing, or when work is done. Once a fault is found, only work closes it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from monitor.events import CallCounts
from monitor.intake.normal.arrays import ALONE, RELATED_AT, SCORE, Singles
from monitor.predictions import CallState, ChangeKind
from monitor.support.compiled import Floats

Outcome = Literal["confirmed", "false", "faded", "acted_on"]


class Call(msgspec.Struct, omit_defaults=True):
    """This is a call that stands. `since` is in the model's time unit."""

    since: float
    state: CallState = "open"
    causes: dict[str, ChangeKind] = {}
    """These sensors explained the call when it was last inspected, or when it came to be held."""
    component: str | None = None
    """The fault was found in this part."""
    is_counted: bool = False
    is_held: bool = False
    """This is true if a broken relation can no longer be checked, since one of its sensors was changed.

    The call then cannot fade.
    """


class Notes(msgspec.Struct, omit_defaults=True):
    """The notes are what a unit's normal behaviour keeps besides its arrays."""

    call: Call | None = None
    calls: CallCounts = CallCounts()
    set_points: dict[str, float | None] = {}
    """The unit learned its normal under these values. A name with None has turned out to be no set-point."""
    changed: list[str] = []
    """These sensors have been changed, and so have had to be learned again."""
    moves: dict[str, int] = {}
    """This counts the changes in each guessed set-point since it last had the unit's own value."""
    changed_at: dict[str, float] = {}
    """This has the time at which each condition that should keep changing last did so."""
    stopped_since: float | None = None
    """The readings have looked like a stopped machine's since this time."""
    longest_stop: float = 0.0

    def note_stop(self, looks_stopped: bool, time: float) -> None:
        """Keep track of the stops that only the readings show."""
        if self.stopped_since is None:
            self.stopped_since = time if looks_stopped else None
        elif not looks_stopped:
            self.longest_stop = max(self.longest_stop, time - self.stopped_since)
            self.stopped_since = None

    def count_call(self, outcome: Outcome) -> None:
        """Count the standing call, unless it already has an outcome."""
        if self.call and not self.call.is_counted:
            self.calls = replace(self.calls, **{outcome: getattr(self.calls, outcome) + 1})
            self.call.is_counted = True

    def close_call(self, outcome: Outcome) -> None:
        """End the standing call, if there is one."""
        self.count_call(outcome)
        self.call = None


@dataclass(slots=True)
class Watch:
    """A watch is the state of one unit's normal behaviour. It outlasts a replacement."""

    sensors: Floats
    """The axes are [sensor, OFFSET to SD]."""
    views: Singles
    """The axes are [sensor, view, LAST to RELATION_VARIANCE]."""
    conditions: Floats
    """This has the value of each condition, and then of each set-point."""
    notes: Notes
    is_stopped: bool = False

    def to_bytes(self) -> bytes:
        """Return the arrays in little-endian order. The notes are stored beside them."""
        doubles = np.concatenate([self.sensors.ravel(), self.conditions, [self.is_stopped]])
        return doubles.astype("<f8").tobytes() + self.views.astype("<f4").tobytes()

    def load(self, stored: bytes, notes: object) -> int:
        """Load the state from the start of some bytes, and return how many bytes it took.

        A state of format 4 or earlier has no `notes` and no views.
        """
        doubles = np.frombuffer(stored, "<f8", self.sensors.size + self.conditions.size + 1)
        self.sensors.flat[:] = doubles[: self.sensors.size]
        self.conditions[:] = doubles[self.sensors.size : -1]
        self.is_stopped = bool(doubles[-1])
        if notes is None:
            self.move_earlier_scores(slice(None))
            return doubles.nbytes
        self.notes = msgspec.convert(notes, Notes)
        self.views.flat[:] = np.frombuffer(stored, "<f4", self.views.size, doubles.nbytes)
        return doubles.nbytes + self.views.nbytes

    def move_earlier_scores(self, sensors: int | slice) -> None:
        """Convert states of format 4 or earlier, which had each sensor's one score where RELATED_AT is now."""
        self.views[sensors, ALONE, SCORE] = self.sensors[sensors, RELATED_AT]
        self.sensors[sensors, RELATED_AT] = np.nan
