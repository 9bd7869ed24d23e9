"""This module finds the units that are past a threshold only by extrapolation, after a long time with no reading."""

from __future__ import annotations

from typing import NamedTuple

from monitor.risks.risk import Outlooks

NEAR_THRESHOLD = 0.2
"""A level is near its threshold within this share of the way from new to failed."""


class Unread(NamedTuple):
    """The signal that should have passed its threshold, its last reading, and the running time since then."""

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
    if not query.facts.age > query.facts.read_at > 0:
        return None
    left = []
    for place, (name, signal) in enumerate(query.setting.model.signals.items()):
        if signal.can_fail:
            steps = query.units.steps[query.slot, place]
            level = float(steps["last_value"])
            share = (signal.failure_level - level) / (signal.failure_level - signal.initial.mean)
            left.append((share, name, float(signal.as_reading(level + float(steps["offset"]))), signal.threshold.mean))
    share, name, reading, threshold = min(left)
    return Unread(name, reading, threshold, query.facts.age - query.facts.read_at) if share > NEAR_THRESHOLD else None
