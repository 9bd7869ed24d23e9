"""The model file's scales: of time, of readings and of covariates."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from monitor.model import Model
from monitor.model.schema import Signal
from simulators.traits import Array


def wear(model: Model, clocks: Array) -> Array:
    """Λ(ω), for clocks whose last axis is the signal."""
    result = np.empty_like(clocks)
    for j, signal in enumerate(model.signals.values()):
        growth = signal.time_scale.exponential
        if growth:
            result[..., j] = np.expm1(np.minimum(growth * clocks[..., j], 100)) / growth
        else:
            result[..., j] = clocks[..., j] ** signal.time_scale.power
    return result


def to_level(signal: Signal, reading: float) -> float:
    """A reading on the transformed scale."""
    if not signal.transform:
        return reading
    shifted, power = reading - signal.transform.offset, signal.transform.power
    return (shifted**power - 1) / power if power else math.log(shifted)


def to_reading(signal: Signal, level: float) -> float | None:
    """A level on the reading's scale; None if no reading has that level."""
    if not signal.transform:
        return level
    power = signal.transform.power
    if 1 + power * level <= 0:
        return None
    return signal.transform.offset + math.exp(min(math.log1p(power * level) / power if power else level, 60))


def factors(model: Model, key: str, covariates: Mapping[str, float]) -> Array:
    """By signal, exp(effects · stresses) for the effects under this key."""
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
