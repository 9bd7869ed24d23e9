"""This module finds the units that are past a threshold only by extrapolation, after a long time with no reading."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from monitor.posterior.state import READINGS
from monitor.risks.risk import Outlooks

NEAR_THRESHOLD = 0.2
"""A level is near its threshold within this share of the way from new to failed."""


class Unread(NamedTuple):
    """This holds the signal that should have passed its threshold, its last reading, and the running time since."""

    signal: str
    reading: float
    threshold: float
    unread_for: float


def unread_of(outlooks: Outlooks, unit: int) -> Unread | None:
    """Return what was last read of a unit that is over its threshold, if no signal was then near its own."""
    if outlooks.statuses[unit] != "over_threshold":
        return None
    if outlooks.members:
        over = [member for member in outlooks.members.values() if member.statuses[unit] == "over_threshold"]
        found = [unread_of(member, unit) for member in over]
        return found[0] if found and all(found) else None
    query = outlooks.queries[unit]
    trail = query.units.trail[query.slot, : int(query.units.lives[query.slot]["trail_length"])]
    if not (len(trail) and query.facts.age > query.facts.read_at):
        return None
    left = []
    for place, (name, signal) in enumerate(query.setting.model.signals.items()):
        levels = trail[:, READINGS + place]
        if signal.can_fail and len(levels := levels[~np.isnan(levels)]):
            share = (signal.failure_level - levels[-1]) / (signal.failure_level - signal.initial.mean)
            left.append((float(share), name, float(signal.as_reading(float(levels[-1]))), signal.threshold.mean))
    if not left or min(left)[0] <= NEAR_THRESHOLD:
        return None
    return Unread(*min(left)[1:], query.facts.age - query.facts.read_at)
