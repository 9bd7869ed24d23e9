"""This module gives fitted values their standard errors and 90 % intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from monitor.fitting.spec import is_sd, kind_of
from monitor.fitting.unknowns import Unknowns
from monitor.support.arrays import Floats

_POSITIVE = (
    "diffusion noise wander power repair_noise common_noise healthy_diffusion healthy_noise spike_chance spike_sd"
    " onset_scale onset_shape speed_sd pause_rate repair_acceleration"
)
_SCALES = dict.fromkeys(_POSITIVE.split(), "log") | {"correlation_entry": "correlation", "efficiency": "fraction"}


@dataclass(frozen=True)
class Estimate:
    """An estimate is one fitted value. A value that is exact, or at the edge of its range, has no standard error."""

    name: str
    value: float
    standard_error: float | None = None
    low: float | None = None
    high: float | None = None

    @classmethod
    def around(cls, name: str, value: float, error: float, scale: str, degrees: float) -> Estimate:
        """Return a value with a Student interval on the "linear", "log", "correlation" or "fraction" scale."""
        value = float(value)
        error = float(error)
        reach = float(special.stdtrit(max(degrees, 1), 0.95)) * error
        if not math.isfinite(reach) or (scale == "log" and not reach < 5 * value):
            return cls(name, value)
        if scale == "log":
            return cls(name, value, error, value * math.exp(-reach / value), value * math.exp(reach / value))
        if scale == "correlation":
            if abs(value) > 0.9999:
                return cls(name, value)
            low, high = np.tanh(math.atanh(value) + np.array([-reach, reach]) / (1 - value**2)).tolist()
            return cls(name, value, error, low, high)
        least, most = (0.0, 1.0) if scale == "fraction" else (-math.inf, math.inf)
        return cls(name, value, error, max(value - reach, least), min(value + reach, most))


def from_information(unknowns: Unknowns, coordinates: Floats, information: Floats, degrees: float) -> list[Estimate]:
    """Invert the information, and carry it from the coordinates to the values by the delta method."""
    values, vectors = np.linalg.eigh(information)
    axes = vectors / np.sqrt(np.maximum(abs(values), 1e-4))
    steps = 1e-5 * np.eye(len(coordinates))
    slopes = (
        np.array([unknowns.values(coordinates + step) - unknowns.values(coordinates - step) for step in steps]) / 2e-5
    )
    errors = np.sqrt(((slopes.T @ axes) ** 2).sum(axis=1))
    scales = ["log" if is_sd(path) else _SCALES.get(str(kind_of(path)), "linear") for path in unknowns.paths]
    scales += ["correlation"] * (len(unknowns) - len(scales))
    rows = zip(unknowns.names, unknowns.values(coordinates).tolist(), errors.tolist(), scales, strict=True)
    return [Estimate.around(name, value, error or math.inf, scale, degrees) for name, value, error, scale in rows]
