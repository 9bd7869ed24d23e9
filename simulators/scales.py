"""This module applies the model file's scales of time, of readings and of covariates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.model import Model
from monitor.model.schema import Signal

Array = NDArray[np.float64]


def wear(model: Model, clocks: Array, deviate: float = 0.0) -> Array:
    """Return Λ(ω), for clocks whose last axis is the signal, and a unit whose time scale has this deviate."""
    result = np.empty_like(clocks)
    for j, signal in enumerate(model.signals.values()):
        scale = signal.time_scale
        spread = log_sd(signal)
        factor = math.exp(spread * deviate - spread**2 / 2)
        if growth := scale.exponential.mean * factor:
            result[..., j] = np.expm1(np.minimum(growth * clocks[..., j], 100)) / growth
        else:
            result[..., j] = clocks[..., j] ** (scale.power.mean * factor)
        result[..., j] *= math.exp(scale.rate_coupling * spread * deviate)
    return result


def log_sd(signal: Signal) -> float:
    """Return the σ of the log-normal law of the time scale's constant."""
    constants = (signal.time_scale.power, signal.time_scale.exponential)
    return max(math.log(1 + (constant.sd / (constant.mean or 1)) ** 2) for constant in constants) ** 0.5


def draw_threshold(signal: Signal, random: np.random.Generator) -> float:
    """Draw one unit's threshold, which is normal on the transformed scale."""
    mean = signal.threshold.mean
    step = 1e-4 * signal.threshold.sd
    return random.normal(to_level(signal, mean), 1e4 * abs(to_level(signal, mean + step) - to_level(signal, mean)))


def to_sensors(
    signal: Signal, level: float, noise: float, shifts: Array, state: int, random: np.random.Generator
) -> dict[str, float]:
    """Draw noisy sensor values whose health index is about `level`."""
    tables = [(sensor.baseline, sensor.weight, sensor.share) for sensor in signal.sensors.values()]
    baselines, weights, shares = np.array([[v[state] if isinstance(v, list) else v for v in t] for t in tables]).T
    parts = shares * level + noise * np.sqrt(abs(shares) / abs(shares).sum()) * random.standard_normal(len(shares))
    if signal.transform:  # Only a signal of one sensor has a transform.
        parts = np.array([to_reading(signal, float(parts[0])) or signal.transform.offset])
    values = (baselines + shifts + parts / np.where(weights, weights, np.inf)).tolist()
    pairs = zip(signal.sensors.items(), values, strict=True)
    return {name: math.exp(value) if sensor.log else value for (name, sensor), value in pairs}


def moved_to_index(
    model: Model, signal: Signal, values: Mapping[str, Any], index: float, shifts: Array, state: int
) -> dict[str, float]:
    """Return a signal's sensor values after the least change that gives this index, and moves no other signal."""

    def of_state(value: float | list[float]) -> float:
        return value[state] if isinstance(value, list) else value

    sensors = signal.sensors
    others = [other.sensors for other in model.signals.values() if other is not signal]
    weights = np.array(
        [[of_state(table[name].weight) if name in table else 0.0 for name in sensors] for table in (sensors, *others)]
    )
    readings = np.array([math.log(values[name]) if sensor.log else values[name] for name, sensor in sensors.items()])
    lacking = index - weights[0] @ (readings - shifts - [of_state(sensor.baseline) for sensor in sensors.values()])
    sizes = np.linalg.norm(weights, axis=0) + 1e-300
    readings += np.linalg.pinv(weights / sizes)[:, 0] * lacking / sizes
    return {
        name: math.exp(value) if sensors[name].log else value
        for name, value in zip(sensors, readings.tolist(), strict=True)
    }


def sensor_shifts(model: Model, signal: Signal, covariates: Mapping[str, float]) -> Array:
    """Return what the covariates add to each of a signal's sensors."""
    stresses = {name: _stress(model, name, value) for name, value in covariates.items()}
    terms = {term: math.prod(stresses.get(name, 0.0) for name in term.split("*")) for term in model.correction_terms}
    return np.array([sum(size * terms[t] for t, size in s.corrections.items()) for s in signal.sensors.values()])


def to_level(signal: Signal, reading: float) -> float:
    """Convert a reading to the transformed scale."""
    if not signal.transform:
        return reading
    shifted = reading - signal.transform.offset
    power = signal.transform.power
    return (shifted**power - 1) / power if power else math.log(shifted)


def to_reading(signal: Signal, level: float) -> float | None:
    """Convert a level to the reading's scale, or return None if no reading has that level."""
    if not signal.transform:
        return level
    power = signal.transform.power
    if 1 + power * level <= 0:
        return None
    return signal.transform.offset + math.exp(min(math.log1p(power * level) / power if power else level, 60))


def factors(model: Model, key: str, covariates: Mapping[str, float]) -> Array:
    """Return each signal's exp(effects · stresses), for the effects under this key."""
    stresses = {name: _stress(model, name, value) for name, value in covariates.items()}
    effects = [getattr(signal, key) for signal in model.signals.values()]
    return np.exp([sum(effect * stresses.get(name, 0.0) for name, effect in row.items()) for row in effects])


def _stress(model: Model, name: str, value: float) -> float:
    law = model.covariates.get(name)
    if law is None:
        return value
    if law.law == "arrhenius":
        return (1 / (law.reference + 273.15) - 1 / (value + 273.15)) / 8.617333e-5
    return math.log(value / law.reference) if law.law == "power" else value - law.reference
