"""This module gives the life until the first of several members fails.

The members are taken to be independent, so S(t) = Π S_member(t).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from monitor.predictions import Status
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.forecaster import Outlook

_CHANCES = 1 / (1 + np.exp(-np.linspace(-16, 14, 121)))
"""Each member's quantiles at these chances become rows of the table."""
_MOST_ROWS = 1000


def outlook_in_series(members: Sequence[Outlook], has_failed: bool) -> Outlook:
    """Return the outlook of a machine that fails when any of its members does.

    The life's `fails_first` is indexed by member. `has_failed` stands for a failure that names no member.
    """
    end = min(float(member.life.times[-1]) for member in members)
    statuses = [member.status for member in members]
    status: Status = (
        "failed" if has_failed or "failed" in statuses else "over_threshold" if "over_threshold" in statuses else "ok"
    )
    ended = np.equal(statuses, status)
    if status == "ok":
        return members[0]._replace(life=first_to_fail([member.life for member in members], end), causes=None)
    return members[0]._replace(
        status=status, life=LifeDistribution.ended(ended / max(ended.sum(), 1), end), causes=None
    )


def first_to_fail(lives: Sequence[LifeDistribution], end: float) -> LifeDistribution:
    """Return the life until the first failure, up to the time `end`, which every table must reach.

    >>> life = LifeDistribution(np.array([0.0, 10.0]), np.array([0.0, 1.0]), np.ones(1))
    >>> both = first_to_fail([life, life], 10.0)
    >>> round(both.failure_probability(5), 3), both.fails_first.tolist()
    (0.75, [0.5, 0.5])
    """
    times = np.unique(np.clip([np.interp(_CHANCES, life.probabilities, life.times) for life in lives], 0, end))
    times = np.union1d(times[:: len(times) // _MOST_ROWS + 1], [0.0, end])
    failed = np.array([np.interp(times, life.times, life.probabilities) for life in lives])
    hazards = -np.log1p(-failed.clip(0, 1 - 1e-16))  # These are cumulative, as [member, time].
    chances = -np.expm1(-hazards.sum(axis=0))
    steps = np.diff(hazards, prepend=0.0)
    shares = steps / steps.sum(axis=0).clip(1e-300) @ np.diff(chances, prepend=0.0)
    return LifeDistribution(times, chances, shares / (shares.sum() or 1.0))
