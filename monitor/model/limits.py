"""Limits say which readings of a sensor are possible, and which readings show a stopped machine.

A model file may state either range. Otherwise the range is derived from the signal.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monitor.model.schema import Model, Sensor, Signal

VALID_DISTANCES = 10.0
"""A reading is impossible if it lies outside the span from new to failed by more than this many such spans."""
_SPREAD_SDS = 4.0
_AT_REST_SHARE = 0.25
"""A reading under this share of the lowest usual reading shows a stop, unless a running unit may come near it."""
_NEVER = (math.inf, -math.inf)
FAULT_CODES = frozenset(
    sign * code for sign in (1, -1) for code in (999, 999.9, 999.99, 9999, 9999.9, 99999, 32767, 32768, 65535)
)
"""Sensors and their gateways commonly give these values in place of a measurement."""


class Limits(NamedTuple):
    """This tuple holds the ranges of one sensor's readings.

    `usual` is an open range of readings that are valid and not at rest. The other ranges include their ends.
    """

    valid: tuple[float, float]
    at_rest: tuple[float, float]
    usual: tuple[float, float]
    near_failure: tuple[float, float]
    """These readings are past the threshold, or within a fifth of the way to it."""

    @classmethod
    def of(cls, valid: tuple[float, float] | None, at_rest: tuple[float, float] | None) -> Limits:
        """Return the limits of a sensor that no model describes yet. Either range may be unknown."""
        valid = valid or (-math.inf, math.inf)
        return cls(valid, at_rest or _NEVER, (max(valid[0], at_rest[1]), valid[1]) if at_rest else valid, _NEVER)

    def is_valid(self, value: float) -> bool:
        """Return whether a reading is possible."""
        return self.valid[0] <= value <= self.valid[1]

    def is_at_rest(self, value: float) -> bool:
        """Return whether a reading shows a stopped machine."""
        return self.at_rest[0] <= value <= self.at_rest[1]

    @property
    def shows_stops(self) -> bool:
        """Return whether any reading of this sensor can show a stopped machine."""
        return self.at_rest != _NEVER


def channel_limits(model: Model) -> dict[str, Limits]:
    """Return each channel's limits, in the model's order.

    A sensor that two failure modes share takes the wider of their ranges.
    """
    spans: dict[str, list[_Span]] = {name: [] for name in model.channels}
    for name, signal in model.failing_signals.items():
        for channel in signal.sensors or [name]:
            spans[channel].append(_span(model, signal, signal.sensors.get(channel)))
    floors = {name: s.transform.offset for name, s in model.signals.items() if s.transform and not s.sensors}
    return {
        name: _limits(keys, spans[name] or [_ANYWHERE], floors.get(name, -math.inf))
        for name, keys in model.channel_keys.items()
    }


class _Span(NamedTuple):
    """A span gives a sensor's readings from new to failed, and how far around them running units may read.

    All its values are on the sensor's own scale.
    """

    new: float
    failed: float
    ends: tuple[float, float]
    least_running: float
    scatter: float


_ANYWHERE = _Span(0.0, 0.0, (-math.inf, math.inf), -math.inf, math.inf)


def _span(model: Model, signal: Signal, sensor: Sensor | None) -> _Span:
    severities = [state.severity for state in model.states.values()] or [0.0]
    jumps = (abs(signal.jump_per_severity.mean) + 2 * signal.jump_per_severity.sd) * (max(severities) - min(severities))
    spread = _SPREAD_SDS * math.hypot(signal.initial.sd, signal.noise) + jumps
    overshoot = _SPREAD_SDS * signal.failure_level_sd + abs(signal.failure_level - signal.initial.mean) / 2 + spread
    levels = [signal.initial.mean, signal.failure_level]
    levels += [levels[0] - signal.direction * spread, levels[1] + signal.direction * overshoot]
    readings = signal.as_reading(np.array(levels))[:, None]
    if sensor:
        with np.errstate(all="ignore"):
            readings = np.array(sensor.baseline) + readings * np.array(sensor.share) / np.array(sensor.weight)
            readings = np.exp(readings) if sensor.log else readings
            scatter = 0.0 if sensor.log else float(np.max(signal.noise / np.abs(sensor.weight)))
        if sensor.corrections or not np.isfinite(readings).all():
            return _ANYWHERE
    else:
        scatter = float(abs(readings[2, 0] - readings[0, 0])) / _SPREAD_SDS
    ends = float(readings[:2].min()), float(readings[:2].max())
    least = float(readings.min()) - (scatter if sensor else 0.0)
    return _Span(float(readings[0].mean()), float(readings[1].mean()), ends, least, scatter)


def _limits(keys: Sensor | Signal, spans: list[_Span], floor: float) -> Limits:
    low = min(span.ends[0] for span in spans)
    high = max(span.ends[1] for span in spans)
    margin = VALID_DISTANCES * (high - low + max(span.scatter for span in spans))
    valid = (keys.valid[0], keys.valid[1]) if keys.valid else (low - margin, high + margin)
    bound = min(_AT_REST_SHARE * low, *(span.least_running for span in spans))
    at_rest = (keys.stopped[0], keys.stopped[1]) if keys.stopped else (-bound, bound) if bound > 0 else _NEVER
    usual = max(valid[0], floor), valid[1]
    if at_rest != _NEVER:
        is_below = at_rest[0] + at_rest[1] < low + high
        usual = (max(usual[0], at_rest[1]), usual[1]) if is_below else (usual[0], min(usual[1], at_rest[0]))
    new = spans[0].new
    failed = spans[0].failed
    near = failed - (failed - new) / 5
    return Limits(valid, at_rest, usual, (near, math.inf) if failed >= new else (-math.inf, near))
