"""This module writes each parameter as a free coordinate of about unit size.

A value is origin + unit · link(coordinate). Rates are counted against the wear of a typical life, and
levels against the transformed range of the readings, so that a change of time scale or of transform
leaves the other coordinates nearly right.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from monitor.fitting.documents import lookup, mean_of
from monitor.fitting.series import Sizes
from monitor.fitting.spec import is_sd, kind_of
from monitor.model.files import Document, KeyPath

FLOOR = -13.0
"""The logarithm of a positive value stops here, which stands for zero."""


class Link(NamedTuple):
    """A link maps the whole real line onto a parameter's range, and back."""

    apply: Callable[[float], float]
    invert: Callable[[float], float]


LINEAR = Link(lambda x: x, lambda value: value)
POSITIVE = Link(lambda x: math.exp(min(max(x, FLOOR), 10.0)), lambda value: math.log(max(value, 1e-4)))
FRACTION = Link(lambda x: 0.5 + 0.5 * math.sin(x), lambda value: math.asin(min(max(2 * value - 1, -0.95), 0.95)))
CORRELATION = Link(math.sin, lambda value: math.asin(min(max(value, -0.95), 0.95)))

LEAST_SPIKE_CHANCE = 1e-3
"""A history with no spike does not rule spikes out.

A model that ruled them out would take the first spike for the onset of wear.
"""


def between(low: float, high: float) -> Link:
    """Return a link onto a range of positive values, by a logistic curve in their logarithm."""
    width = math.log(high / low)

    def invert(value: float) -> float:
        share = min(max(math.log(max(value, low) / low) / width, 0.03), 0.97)
        return math.log(share / (1 - share))

    return Link(lambda x: low * math.exp(width * (1 + math.tanh(x / 2)) / 2), invert)


# A kind's frame depends on the values of the kinds before it in this list.
ORDER = ["transform_offset", "transform_power", "time_effects", "rate_effects", "power", "exponential", "diffusion"]


class Frame(NamedTuple):
    """A frame maps a coordinate to a parameter.

    `usual` is the link's value from which to start if nothing better is known.
    """

    link: Link
    unit: float = 1.0
    origin: float = 0.0
    usual: float = 0.0

    def value(self, coordinate: float) -> float:
        """Return the parameter at a coordinate."""
        return self.origin + self.unit * self.link.apply(coordinate)

    def coordinate(self, value: float | None) -> float:
        """Return the coordinate from which to start for a value, a little inside the range."""
        return self.link.invert(self.usual if value is None else (value - self.origin) / self.unit)


def frame(path: KeyPath, document: Document, sizes: Sizes) -> Frame:
    """Return the frame of the parameter at a path, in a document that has numbers for the earlier kinds."""
    kind = kind_of(path)
    name = str(
        path[1] if path[0] == "signals" else path[2] if path[0] == "repair" and path[2:] else next(iter(sizes.ranges))
    )
    signal = document["signals"][name]
    least, low, high = sizes.ranges[name]
    match kind:
        case "transform_offset":
            return Frame(POSITIVE, low - high, least, 0.3)
        case "transform_power" | "severity" | "state_covariate":
            return Frame(LINEAR)
        case "rate_effects" | "time_effects":
            return Frame(LINEAR, 1 / sizes.stress_sds[str(path[-1])])
        case "power" | "exponential" | "diffusion" if is_sd(path):
            return Frame(FRACTION, abs(lookup(document, *path[:-1], "mean")), usual=0.15)
        case "power":
            return Frame(POSITIVE, usual=1.0)
        case "exponential":
            return Frame(LINEAR, 1 / sizes.wear_span, usual=1.0)
        case "efficiency":
            return Frame(FRACTION, usual=0.5)
        case "repair_acceleration":
            return Frame(between(0.1, 10.0), usual=1.0)
        case "onset_scale":
            return Frame(POSITIVE, sizes.span, usual=1.0)
        case "onset_shape":
            return Frame(between(0.5, 20.0), usual=2.0)
        case "speed_sd":
            return Frame(between(0.02, 3.0), usual=0.4)
        case "speed_exponent":
            return Frame(LINEAR)
        case "pause_rate":
            return Frame(POSITIVE, 1 / sizes.wear_span, usual=0.3)
        case "spike_chance":
            return Frame(between(LEAST_SPIKE_CHANCE, 0.4), usual=0.01)
        case "correlation_entry":
            return Frame(CORRELATION)
        case "common_noise":
            return Frame(FRACTION, min(mean_of(s, "diffusion") for s in document["signals"].values()), usual=0.5)

    origin = to_level(signal, low)
    distance = to_level(signal, high) - origin
    wear, elasticity = _typical_wear(signal, sizes)
    rate = distance / wear / _stressed(signal, "rate_effects", sizes)
    match kind:
        case "initial" | "jump_per_severity" | "onset_jump" if is_sd(path):
            return Frame(POSITIVE, distance, usual=0.02)
        case "rate" | "rate_per_severity" if is_sd(path):
            return Frame(POSITIVE, rate, usual=0.1)
        case "initial":
            return Frame(LINEAR, distance, origin)
        case "jump_per_severity" | "initial_coupling" | "onset_jump":
            return Frame(LINEAR, distance)
        case "rate" | "rate_per_severity":
            return Frame(LINEAR, rate)
        case "rate_coupling":
            return Frame(LINEAR, 1.0, -elasticity)
        case "diffusion":
            return Frame(POSITIVE, distance / math.sqrt(wear), usual=0.05)
        case "wander":
            return Frame(POSITIVE, rate / math.sqrt(wear), usual=0.2)
        case "healthy_rate":
            return Frame(POSITIVE if is_sd(path) else LINEAR, 0.1 * distance / sizes.span, usual=0.3 * is_sd(path))
        case "healthy_diffusion":
            return Frame(POSITIVE, distance / math.sqrt(sizes.span), usual=0.02)
        case "spike_sd":
            return Frame(between(0.05, 3.0), distance, usual=0.3)
    # The remaining kinds are all kinds of noise.
    return Frame(POSITIVE, distance, usual=0.02)


def to_level(signal: Document, reading: float) -> float:
    """Return a reading on the transformed scale of a signal's table."""
    if "transform" not in signal:
        return reading
    power = lookup(signal, "transform", "power", default=0.0)
    logarithm = math.log(max(reading - lookup(signal, "transform", "offset", default=0.0), 1e-300))
    return math.expm1(power * logarithm) / power if power else logarithm


def _typical_wear(signal: Document, sizes: Sizes) -> tuple[float, float]:
    """Return Λ at the end of a typical life, and its elasticity in the time scale's constant."""
    clock = sizes.wear_span * _stressed(signal, "time_effects", sizes)
    if growth := mean_of(signal, "time_scale", "exponential"):
        return math.expm1(growth * clock) / growth, growth * clock / -math.expm1(-growth * clock) - 1
    power = mean_of(signal, "time_scale", "power", default=1.0)
    return clock**power, power * math.log(clock)


def _stressed(signal: Document, key: str, sizes: Sizes) -> float:
    return math.exp(sum(effect * sizes.stress_means[name] for name, effect in signal.get(key, {}).items()))
