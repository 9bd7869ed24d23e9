"""This module picks the past moments that a forest learns from, each with its features and with what followed.

A *moment* is a time in a unit's record from which a forecast could have been made.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from monitor.evaluation.moments import Moment, at_one_spacing, first_alarm_ages
from monitor.evaluation.player import Player
from monitor.evaluation.runs import Run
from monitor.model import Model
from monitor.recordings.history import History
from monitor.support.arrays import Floats, Mask, Words

_PER_RUN = 40
_MOST_CONSIDERED = 100_000
_MOST_KEPT = 8000
"""A usual run has 40 moments, and a forest learns from about 8,000 at most, which bounds the size of its file."""


@dataclass(frozen=True)
class Examples:
    """Examples are past moments with the features that the service would have had, so the forest meets no others in
    use.
    """

    units: Words
    features: Floats
    since: Floats
    """This is how long the unit had run since the time that its features describe."""
    lives_left: Floats
    failed: Mask
    weights: Floats

    def where(self, chosen: Mask) -> Examples:
        """Return some of the moments."""
        return Examples(*(getattr(self, key.name)[chosen] for key in fields(self)))


def examples_at(model: Model, recorded: History, moments: Sequence[Moment]) -> Examples:
    """Return the examples at some moments, which may come in any order. The model's [learned] names the inputs."""
    order = sorted(range(len(moments)), key=lambda place: _in_time_order(moments[place]))
    features, since = Player(model, recorded).features([moments[place] for place in order])
    back = np.argsort(order)
    return Examples(
        units=np.array([moment.run.life.unit for moment in moments]),
        features=features[back],
        since=since[back],
        lives_left=np.array([moment.run.end - moment.age for moment in moments]) + since[back],
        failed=np.array([moment.run.failed for moment in moments]),
        weights=np.array([moment.weight for moment in moments]),
    )


def moments_to_learn_from(runs: Sequence[Run]) -> list[Moment]:
    """Return evenly spaced moments, and a moment at each alarm.

    If the moments are thinned, each is weighted by the number that it stands for.
    """
    spacing = sum(run.end - run.start for run in runs) / min(_PER_RUN * len(runs), _MOST_CONSIDERED)
    moments = []
    for run in runs:
        moments += at_one_spacing(run, spacing)
        for age in first_alarm_ages(run, spacing):
            position = int(run.alarms[run.life.ages[run.alarms].searchsorted(age)])
            moments.append(Moment(run, position, age, 0.0))

    # Where failures are rare, the runs that failed tell the most, so they get up to half of the places.
    failed = np.array([moment.run.failed for moment in moments])
    for_failed = min(failed.sum(), max(_MOST_KEPT / 2, _MOST_KEPT - (~failed).sum()))
    chances = np.where(failed, for_failed / max(failed.sum(), 1), (_MOST_KEPT - for_failed) / max((~failed).sum(), 1))
    chances = chances.clip(max=1.0)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(moments)) < chances)
    return [moments[place]._replace(weight=1 / chances[place]) for place in kept]


def _in_time_order(moment: Moment) -> tuple[str, int, float]:
    return moment.run.life.unit, moment.run.life.first + moment.position, moment.age
