"""From what the sensors report to one signal's value on the model's scale."""

from __future__ import annotations

import math

from monitor.compiled import Floats, Record, step
from monitor.model.arrays import BASELINE, SHARE, WEIGHT, ModelArrays
from monitor.posterior.state import LAST_VALUE, TIMES_SEEN


@step
def measure(
    model: ModelArrays, signal: Record, state: int, values: Floats, repeats: Floats
) -> tuple[float, float, float]:
    """The value (NaN if there is none), its noise's variance, and the log of the transform's slope."""
    for channel in range(signal.first_channel, signal.first_channel + max(signal.sensors, 1)):
        if not math.isnan(values[channel]):
            same = values[channel] == repeats[channel, LAST_VALUE]
            repeats[channel, TIMES_SEEN] = repeats[channel, TIMES_SEEN] + 1.0 if same else 1.0
            repeats[channel, LAST_VALUE] = values[channel]
    if signal.sensors:
        index, share = _fuse(model, signal, state, values, repeats)
        return index, signal.noise**2 / share, 0.0
    reading = values[signal.first_channel]
    if math.isnan(reading) or not signal.transformed:
        return reading, signal.noise**2, 0.0
    if reading <= signal.offset:  # let through only as an outlier
        return math.nan, 0.0, 0.0
    logarithm = math.log(reading - signal.offset)
    value = math.expm1(signal.box_cox * logarithm) / signal.box_cox if signal.box_cox else logarithm
    return min(max(value, -1e60), 1e60), signal.noise**2, (signal.box_cox - 1.0) * logarithm


@step
def _fuse(model: ModelArrays, signal: Record, state: int, values: Floats, repeats: Floats) -> tuple[float, float]:
    """A health index from the sensors that are there and not stuck, and their share of it. It takes half."""
    total = share = absent = 0.0
    for channel in range(signal.first_channel, signal.first_channel + signal.sensors):
        sensor = model.sensors[state, channel]
        if math.isnan(values[channel]) or repeats[channel, TIMES_SEEN] >= model.stuck_after[channel]:
            absent += abs(sensor[SHARE])
        else:
            total += sensor[WEIGHT] * (values[channel] - sensor[BASELINE])
            share += sensor[SHARE]
    return (total / share, 1.0 - absent) if absent <= 0.5 and share > 0.0 else (math.nan, 1.0)
