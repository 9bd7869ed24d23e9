"""This module finds which sensors explain a call and how, and accepts what an inspection has seen of them.

A *call* is a standing report that a unit is abnormal. Each sensor is judged in two *views*: alone, and given the other
sensors that it moves with.

A sensor's *relation* predicts it from those other sensors, which are its *neighbours*. The relation is *broken* when
the sensor is abnormal given its neighbours. A *swing* measures how much a sensor fluctuates about its expected value.
"""

from __future__ import annotations

import numpy as np

from monitor.intake.normal.arrays import (
    ALONE,
    GIVEN_OTHERS,
    HIGH,
    JUMP_SCORE,
    LEVEL,
    LIMIT,
    LOW,
    NOISE,
    SCORE,
    SCORE_SD,
    SINCE,
    SWING_FACTOR,
    SWING_LEVEL,
    SWING_SCATTER,
    SWING_SCORE,
    TRACK,
    NormalArrays,
    Singles,
)
from monitor.intake.normal.scores import worst_alone, worst_of_view
from monitor.intake.normal.watch import Watch
from monitor.predictions import ChangeKind
from monitor.support.arrays import Mask

_SWING_MARGIN = 1.5
"""A dozen readings give the size of a swing only to about a quarter, so an inspection accepts this many times more."""


def causes_of(arrays: NormalArrays, unit: Watch) -> dict[int, ChangeKind]:
    """Return the sensors that explain what is abnormal, with the strongest first.

    One faulty sensor breaks the relations of all its neighbours. A broken relation is therefore no cause if a sensor
    in it is already a cause, by itself or by a relation that is broken more. Where the broken relations that are left
    have one sensor in common, that sensor is their cause.
    """
    levels = unit.views[..., LEVEL]
    beyond = abs(levels - levels.clip(unit.views[..., LOW], unit.views[..., HIGH])) / unit.views[..., SCORE_SD]
    strengths = np.maximum(beyond, unit.views[..., SWING_LEVEL] / arrays.spreads[..., SWING_SCATTER])
    causes: dict[int, ChangeKind] = {}
    related = []
    for sensor in np.flatnonzero(~np.isnan(unit.sensors[:, SINCE])).tolist():
        views = unit.views[sensor]
        if worst_alone(views) < min(arrays.settings[LIMIT], worst_of_view(views[GIVEN_OTHERS])):
            related.append(sensor)
        else:
            causes[sensor] = "swing" if _only_swings(arrays, sensor, views[ALONE]) else "shift"
    for sensor in sorted(related, key=lambda sensor: -strengths[sensor, GIVEN_OTHERS]):
        if causes.keys().isdisjoint(arrays.neighbours[sensor].tolist()):
            causes[sensor] = "relation"
    broken = [sensor for sensor, kind in causes.items() if kind == "relation"]
    in_all = set.intersection(*({*arrays.neighbours[sensor].tolist()} for sensor in broken)) - {-1} if broken else set()
    if len(broken) > 1 and len(in_all) == 1:
        causes = {sensor: kind for sensor, kind in causes.items() if sensor not in broken} | {in_all.pop(): "relation"}
    return dict(sorted(causes.items(), key=lambda cause: -strengths[cause[0]].max()))


def accept_changes(arrays: NormalArrays, unit: Watch) -> None:
    """Take every notable level and swing as acceptable, so that only a further change is abnormal."""
    notable = arrays.settings[LIMIT] / 2
    views = unit.views
    scatters = arrays.spreads[..., SWING_SCATTER]
    is_shifted = abs(views[..., LEVEL]) > notable * views[..., SCORE_SD]
    swings = np.maximum(views[..., SWING_LEVEL], np.where(is_shifted, 0.0, views[..., SWING_SCORE] * scatters))
    factors = np.where(swings > notable * scatters, _SWING_MARGIN * (1 + swings) ** 2, 1.0)
    views[..., SWING_FACTOR] *= factors
    accepted = np.where(is_shifted, views[..., LEVEL], 0.0)
    views[..., LOW] = np.minimum(views[..., LOW], accepted)
    views[..., HIGH] = np.maximum(views[..., HIGH], accepted)
    clear_scores(unit)
    views[..., SCORE] = accepted / views[..., SCORE_SD]
    views[:, ALONE, TRACK] = views[:, ALONE, LEVEL]


def forget_changes(unit: Watch) -> None:
    """Clear the scores and all that inspections have accepted, as work does."""
    clear_scores(unit)
    unit.views[..., [LEVEL, LOW, HIGH]] = 0.0
    unit.views[..., SWING_FACTOR] = 1.0
    unit.views[:, ALONE, TRACK] = 0.0


def have_accepted_changes(unit: Watch) -> Mask:
    """Return for each sensor whether an inspection has accepted a change in how it reads by itself."""
    views = unit.views[:, ALONE]
    return (views[:, LOW] < views[:, HIGH]) | (views[:, SWING_FACTOR] > 1)


def still_differs(arrays: NormalArrays, unit: Watch) -> bool:
    """Return whether any change that was accepted is still there."""
    notable = arrays.settings[LIMIT] / 2
    views = unit.views
    is_shifted = (views[..., LOW] < views[..., HIGH]) & (abs(views[..., SCORE]) > notable)
    swings = (1 + views[..., SWING_LEVEL]) * np.sqrt(views[..., SWING_FACTOR]) - 1
    is_swinging = (views[..., SWING_FACTOR] > 1) & (swings > notable * arrays.spreads[..., SWING_SCATTER])
    return bool((is_shifted | is_swinging).any())


def clear_scores(unit: Watch, sensors: int | slice = slice(None)) -> None:
    """Make some sensors normal, or by default all."""
    unit.sensors[sensors, SINCE] = np.nan
    for field in (SCORE, SWING_SCORE, SWING_LEVEL):
        unit.views[sensors, :, field] = 0.0
    unit.views[sensors, ALONE, JUMP_SCORE] = 0.0


def _only_swings(arrays: NormalArrays, sensor: int, view: Singles) -> bool:
    """Return whether a sensor swings, and its level is off by less than one of its present swings."""
    noise = arrays.spreads[sensor, ALONE, NOISE] * view[SWING_FACTOR] * (1 + view[SWING_LEVEL]) ** 2
    off = abs(view[LEVEL] - view[LEVEL].clip(view[LOW], view[HIGH]))
    return bool(view[SWING_SCORE] > arrays.settings[LIMIT] / 2 and off < noise)
