"""This module decides when a journal that was asked to keep only some lives may drop an older life.

A life begins at an install. A mistaken install must not erase the life before it, so that life is kept until the unit
has run for some time, in which the install can still be retracted. A *moment* is a time as a float.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from monitor.events import SECONDS_IN
from monitor.journal.rules import Rules
from monitor.support.times import Time

STARTS_REMEMBERED = 8
"""A journal that keeps every life remembers the starts of this many lives, in case it is later asked to keep fewer."""
_SHARE_OF_LIFE = 0.5
"""An install can be taken back for this share of a typical life after it was entered."""
_LEAST_SECONDS = 30 * SECONDS_IN["d"]
"""An install with a timestamp can be taken back for at least this long."""
_MOST_BYTES, _MOST_INSTALLS = 32 << 20, 1000
"""A journal that passes either limit drops old lives sooner."""


class LifeStart(NamedTuple):
    """A `LifeStart` records an install's `time`, and when the install was `entered`.

    `entered` is the moment that the unit's readings had reached at the entry, or the install's own moment if that is
    later.
    """

    time: Time
    entered: float


def oldest_to_keep(starts: Sequence[LifeStart], now: float, rules: Rules, stored: Callable[[], int]) -> int | None:
    """Return the index of the oldest install to keep, or None to keep all. `stored` gives the journal's bytes."""
    if len(starts) < rules.lives:
        return None
    least = _LEAST_SECONDS if isinstance(starts[0].time, datetime) else 0
    wait = max(_SHARE_OF_LIFE * rules.typical_life * rules.scale, least)
    candidates = range(len(starts) - int(rules.lives), -1, -1)
    if len(starts) > _MOST_INSTALLS:
        return min(candidates[0], len(starts) - _MOST_INSTALLS // 2)
    settled = next((place for place in candidates if now - starts[place].entered >= wait), None)
    if settled == candidates[0] or stored() <= _MOST_BYTES:
        return settled
    return next((place for place in candidates if now > starts[place].entered), None)
