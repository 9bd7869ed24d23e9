"""This module describes one form of wear, both as the keys of a spec and in words.

A *form* is one structure for the wear model, such as exponential growth with an onset.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from monitor.model.files import Document

SHAPES = {"straight": "a straight path", "power": "a power of age", "exponential": "exponential growth"}
REPAIR_EFFECTS = ("ard_inf", "ard1", "ara_inf", "ara1")
VARYING = {"mean": "fit", "sd": "fit"}
"""A spec writes a parameter that differs between units in this way."""
OUTLIER_SDS = 5.0
"""Normal errors pass this many sds once in two million readings."""
USUAL_READINGS = 50
LONG_RUN_READINGS = 8
"""A form is fitted to one of these numbers of readings of each life.

More readings would make the fit chase short-range structure that the form lacks.
"""


@dataclass(frozen=True)
class Addition:
    """An addition is a feature that only adds keys, to each signal and to the [onset] table."""

    words: str
    signal_keys: Document = field(compare=False)
    onset_keys: Document = field(default_factory=dict, compare=False)


WANDER = Addition("wandering rate", {"wander": "fit"})


@dataclass(frozen=True)
class Form:
    """A form holds the features of one model of wear."""

    shape: str = "straight"
    transform: bool = False
    curve_per_unit: bool = False
    drivers: str = ""
    """These words name what causes the `effects`, such as the load."""
    effects: str | None = None
    """This is the signals' key for the effects: `rate_effects` or `time_effects`."""
    repair: str | None = None
    repair_acceleration: bool = False
    """Each repair multiplies the rate of wear by a factor."""
    long_run: bool = False
    onset: bool = False
    knee: bool = False
    """The first phase has a slope, and units that leave it sooner may wear faster."""
    two_modes: bool = False
    second_index: bool = False
    """Beside the health index there is a second index, which cannot fail and shows in which way the unit wears."""
    sudden: bool = False
    """Some failures give no warning, and come by a hazard."""
    sample_period: float | None = None
    """The readings within each such period are served as one."""
    additions: tuple[Addition, ...] = ()

    def plus(self, addition: Addition) -> Form:
        """Return the form with one more addition."""
        return replace(self, additions=(*self.additions, addition))

    @property
    def is_costly(self) -> bool:
        """Return whether the likelihood takes so long that Fisher scoring alone has to do, from a good start."""
        return self.onset or self.two_modes or self.second_index

    def __str__(self) -> str:
        extras = {
            "transformed": self.transform,
            "curved per unit": self.curve_per_unit,
            **{addition.words: True for addition in self.additions},
            "two failure modes": self.two_modes,
            "a second index": self.second_index,
            "sudden failures": self.sudden,
            f"{self.drivers} on the {'rate' if self.effects == 'rate_effects' else 'clock'}": self.effects,
            "faster after each repair": self.repair_acceleration,
            "long-run fit": self.long_run,
            "readings joined": self.sample_period,
        }
        first = "a slow first phase, then " if self.knee else "healthy first, then " if self.onset else ""
        return ", ".join([first + SHAPES[self.shape], *filter(extras.get, extras)])

    def signal_keys(self, has_unit_effects: bool) -> Document:
        """Return the keys of one signal, apart from its threshold and its effects."""
        by_unit = VARYING if has_unit_effects else "fit"
        keys: Document = {"initial": by_unit, "rate": by_unit, "diffusion": "fit", "noise": "fit"}
        # A rule for outliers would set aside the first readings of an abrupt onset.
        if self.onset:
            keys |= dict.fromkeys(["healthy_diffusion", "healthy_noise", "spike_chance", "spike_sd"], "fit")
        else:
            keys["outliers"] = OUTLIER_SDS
        if self.knee:
            keys["healthy_rate"] = by_unit
        if self.transform:
            keys["transform"] = {"power": "fit"}
        if self.curve_per_unit:
            keys["time_scale"] = {self.shape: VARYING, "rate_coupling": "fit", "initial_coupling": "fit"}
        elif self.shape != "straight":
            keys["time_scale"] = {self.shape: "fit"}
        for addition in self.additions:
            keys |= addition.signal_keys
        return keys

    def other_keys(self, signals: Sequence[str]) -> Document:
        """Return the keys that the form adds outside its signals."""
        keys: Document = {}
        if self.onset:
            keys["onset"] = dict.fromkeys(["scale", "shape", "speed_sd"], "fit") | {"noise_by_phase": True}
            if self.knee:
                keys["onset"]["speed_exponent"] = "fit"
            for addition in self.additions:
                keys["onset"] |= addition.onset_keys
        if self.sample_period:
            keys["sample_period"] = self.sample_period
        if self.sudden:
            keys["hazard"] = {"scale": "fit", "shape": "fit"}
        if self.repair:
            each = "fit" if len(signals) == 1 else dict.fromkeys(signals, "fit")
            keys["repair"] = {"effect": self.repair, "efficiency": each, "noise": each}
            if self.repair_acceleration:
                keys["repair"]["acceleration"] = each
        return keys
