"""This module turns what the sensors report into one signal's value on the model's scale."""

from __future__ import annotations

import math

from monitor.model.arrays import BASELINE, COLUMN, CORRECTIONS, IS_LOG, SHARE, WEIGHT, ModelArrays
from monitor.posterior.state import LAST_VALUE, MISSED, SILENT_FOR, TIMES_SEEN, USUAL_GAP
from monitor.support.compiled import Floats, Record, inline_kernel

_MOST_GAP_GROWTH = 2.0
"""One outage lengthens a sensor's usual gap by at most this factor."""
_GAP_MEMORY = 0.9
"""The usual gap shrinks by this factor at each reading."""
_NO_GAP = 2.0**-100
"""This stands for the usual gap of a sensor that has been read at one time only."""
_LARGEST_LEVEL = 1e60
"""Levels are capped, because a transform can magnify a reading so much that its square would overflow."""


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
    """Track how long each sensor has been absent, and roughly the longest gap that is usual for the sensor."""
    for channel in range(len(silences)):
        silence = silences[channel]
        silence[MISSED] += 1.0
        silence[SILENT_FOR] += gap
        if not math.isnan(values[channel]):
            longest = (
                min(silence[SILENT_FOR], _MOST_GAP_GROWTH * silence[USUAL_GAP])
                if silence[USUAL_GAP] > _NO_GAP
                else silence[SILENT_FOR]
            )
            silence[USUAL_GAP] = max(longest, _GAP_MEMORY * silence[USUAL_GAP], _NO_GAP)
            silence[MISSED] = silence[SILENT_FOR] = 0.0


@inline_kernel
def measure(
    model: ModelArrays, signal: Record, state: int, values: Floats, stresses: Floats, repeats: Floats
) -> tuple[float, float, float]:
    """Return a signal's value (NaN if there is none), its noise's variance, and the log of the transform's slope."""
    reading = values[int(model.sensors[0, signal.first_sensor, COLUMN])]
    share = 1.0
    if signal.sensors:
        reading, share = _fuse(model, signal, state, values, stresses, repeats)
    if math.isnan(reading) or not signal.transformed:
        return reading, signal.noise**2 / share, 0.0
    if reading <= signal.offset:  # The encoder lets such a reading through only as an outlier.
        return math.nan, 0.0, 0.0
    logarithm = math.log(reading - signal.offset)
    value = math.expm1(signal.box_cox * logarithm) / signal.box_cox if signal.box_cox else logarithm
    return min(max(value, -_LARGEST_LEVEL), _LARGEST_LEVEL), signal.noise**2, (signal.box_cox - 1.0) * logarithm


@inline_kernel
def _fuse(
    model: ModelArrays, signal: Record, state: int, values: Floats, stresses: Floats, repeats: Floats
) -> tuple[float, float]:
    """Return a health index from the sensors that are present and not stuck, and their share of the index.

        index = Σ weight · (reading − baseline − Σ correction · term) / Σ share

    The index is NaN unless those sensors make up at least half of it. An index that cannot fail needs all its sensors,
    because it is a contrast between them, in which the others cannot make up for a missing sensor.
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
            first = model.correction_terms[term, 0]
            second = model.correction_terms[term, 1]
            reading -= sensor[CORRECTIONS + term] * stresses[first] * (stresses[second] if second >= 0 else 1.0)
        total += sensor[WEIGHT] * (reading - sensor[BASELINE])
        share += sensor[SHARE]
    has_enough = absent <= (0.5 if signal.can_fail else 0.0) and share > 0.0
    return (total / share, 1.0 - absent) if has_enough else (math.nan, 1.0)
