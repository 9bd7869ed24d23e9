"""From what the sensors report to one signal's value on the model's scale."""

from __future__ import annotations

import math

from monitor.model.arrays import BASELINE, COLUMN, CORRECTIONS, IS_LOG, SHARE, WEIGHT, ModelArrays
from monitor.posterior.state import LAST_VALUE, MISSED, SILENT_FOR, TIMES_SEEN, USUAL_GAP
from monitor.support.compiled import Floats, Record, inline_kernel

_MOST_GAP_GROWTH, _GAP_MEMORY = 2.0, 0.9
"""So one outage at most doubles a sensor's usual gap, which then shrinks again by this factor at each reading."""
_NO_GAP = 2.0**-100
"""The usual gap of a sensor that has been read, but at one time only."""
_LARGEST_LEVEL = 1e60
"""A transform can magnify a reading so much that its square would overflow."""


@inline_kernel
def count_repeats(values: Floats, repeats: Floats) -> None:
    """Count how often in a row each sensor has given its present value."""
    for channel in range(len(repeats)):
        if not math.isnan(values[channel]):
            same = values[channel] == repeats[channel, LAST_VALUE]
            repeats[channel, TIMES_SEEN] = repeats[channel, TIMES_SEEN] + 1.0 if same else 1.0
            repeats[channel, LAST_VALUE] = values[channel]


@inline_kernel
def note_silences(values: Floats, silences: Floats, gap: float) -> None:
    """Keep how long each sensor has been absent, and roughly the longest that it usually is."""
    for channel in range(len(silences)):
        own = silences[channel]
        own[MISSED] += 1.0
        own[SILENT_FOR] += gap
        if not math.isnan(values[channel]):
            longest = (
                min(own[SILENT_FOR], _MOST_GAP_GROWTH * own[USUAL_GAP]) if own[USUAL_GAP] > _NO_GAP else own[SILENT_FOR]
            )
            own[USUAL_GAP] = max(longest, _GAP_MEMORY * own[USUAL_GAP], _NO_GAP)
            own[MISSED] = own[SILENT_FOR] = 0.0


@inline_kernel
def measure(
    model: ModelArrays, signal: Record, state: int, values: Floats, stresses: Floats, repeats: Floats
) -> tuple[float, float, float]:
    """The value (NaN if there is none), its noise's variance, and the log of the transform's slope."""
    reading, share = values[int(model.sensors[0, signal.first_sensor, COLUMN])], 1.0
    if signal.sensors:
        reading, share = _fuse(model, signal, state, values, stresses, repeats)
    if math.isnan(reading) or not signal.transformed:
        return reading, signal.noise**2 / share, 0.0
    if reading <= signal.offset:  # let through only as an outlier
        return math.nan, 0.0, 0.0
    logarithm = math.log(reading - signal.offset)
    value = math.expm1(signal.box_cox * logarithm) / signal.box_cox if signal.box_cox else logarithm
    return min(max(value, -_LARGEST_LEVEL), _LARGEST_LEVEL), signal.noise**2, (signal.box_cox - 1.0) * logarithm


@inline_kernel
def _fuse(
    model: ModelArrays, signal: Record, state: int, values: Floats, stresses: Floats, repeats: Floats
) -> tuple[float, float]:
    """A health index from the sensors that are there and not stuck, and their share of it. It takes half.

    index = Σ weight · (reading − baseline − Σ correction · term) / Σ share

    An index that cannot fail takes all its sensors. It is a contrast between them, for which the rest cannot make up.
    """
    total = share = absent = 0.0
    for row in range(signal.first_sensor, signal.first_sensor + signal.sensors):
        sensor = model.sensors[state, row]
        channel = int(sensor[COLUMN])
        reading = values[channel]
        if sensor[IS_LOG]:
            reading = math.log(reading) if reading > 0.0 else math.nan
        if math.isnan(reading) or repeats[channel, TIMES_SEEN] >= model.stuck_after[channel]:
            absent += abs(sensor[SHARE])
            continue
        for term in range(len(model.correction_terms)):
            first, second = model.correction_terms[term, 0], model.correction_terms[term, 1]
            reading -= sensor[CORRECTIONS + term] * stresses[first] * (stresses[second] if second >= 0 else 1.0)
        total += sensor[WEIGHT] * (reading - sensor[BASELINE])
        share += sensor[SHARE]
    has_enough = absent <= (0.5 if signal.can_fail else 0.0) and share > 0.0
    return (total / share, 1.0 - absent) if has_enough else (math.nan, 1.0)
