"""Judging each reading against its forecast: outliers, lasting steps, and a model that has stopped fitting."""

from __future__ import annotations

import math

from monitor.compiled import Floats, step
from monitor.model import Model
from monitor.model.arrays import ModelArrays
from monitor.posterior.state import HELD_BACK, MEAN_ERROR, MEAN_SQUARE, SHIFTED_FOR, TIMES_SEEN, Units

BELIEVE, IGNORE, STEP = 0.0, 1.0, 2.0
"""The verdicts on a reading. A step moves the level, and teaches nothing else."""

_OUTLIERS_IN_A_STEP = 3
_SHOCK, _SHOCK_MEMORY = 6.0, 20.0
"""A believed reading this many sds off, like a step, flags the signal for this many readings."""
_SMOOTHING, _CLIP = 0.1, 4.0
_MOST_MEAN_ERROR, _MOST_MEAN_SQUARE = 1.25, 5.0
"""Limits on moving averages of standardised errors. The first is 5.4 of its own sds."""


@step
def judge(watch: Floats, error: float, limit: float) -> float:
    """The verdict on a reading that is `error` sds from its forecast."""
    clipped = min(max(error, -_CLIP), _CLIP)
    watch[MEAN_ERROR] += _SMOOTHING * (clipped - watch[MEAN_ERROR])
    watch[MEAN_SQUARE] += _SMOOTHING * (clipped * clipped - watch[MEAN_SQUARE])
    watch[SHIFTED_FOR] = max(watch[SHIFTED_FOR] - 1.0, 0.0)
    watch[HELD_BACK] = watch[HELD_BACK] + 1.0 if abs(error) > limit else 0.0
    if 0.0 < watch[HELD_BACK] < _OUTLIERS_IN_A_STEP:
        return IGNORE
    verdict, watch[HELD_BACK] = STEP if watch[HELD_BACK] else BELIEVE, 0.0
    if verdict == STEP or math.fabs(error) > _SHOCK:
        watch[SHIFTED_FOR] = _SHOCK_MEMORY
    return verdict


def disagreements(model: Model, arrays: ModelArrays, units: Units, slot: int) -> list[dict[str, str]]:
    """Each sensor that is stuck, and each signal whose readings do not behave as the model expects."""
    stuck = (units.repeats[slot, :, TIMES_SEEN] >= arrays.stuck_after).nonzero()[0]
    found = [{"signal": model.channels[channel], "kind": "stuck"} for channel in stuck]
    for name, watch in zip(model.signals, units.watch[slot].tolist(), strict=True):
        if watch[SHIFTED_FOR]:
            found.append({"signal": name, "kind": "shifted"})
        elif abs(watch[MEAN_ERROR]) > _MOST_MEAN_ERROR:
            found.append({"signal": name, "kind": "drifting"})
        elif watch[MEAN_SQUARE] > _MOST_MEAN_SQUARE:
            found.append({"signal": name, "kind": "erratic"})
    return found
