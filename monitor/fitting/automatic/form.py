"""One form of a model, as the keys of a spec and in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from monitor.fitting.documents import copied
from monitor.model.files import Document

Shape = Literal["straight", "power", "exponential"]
_SHAPES = {
    "straight": "a straight path",
    "power": "a power of age",
    "exponential": "exponential growth",
}
OUTLIER_SDS = 5.0
"""Normal errors pass this once in two million readings."""
USUAL_READINGS, LONG_RUN_READINGS = 50, 8
"""Of each life. Real paths have short-range structure that the model lacks, and a fit to more readings serves that."""


@dataclass(frozen=True)
class Addition:
    """A feature that only adds keys: to each signal, and to the [onset] table."""

    words: str
    signal_keys: Document = field(compare=False)
    onset_keys: Document = field(default_factory=dict, compare=False)


VARYING = {"mean": "fit", "sd": "fit"}
"""A parameter that differs between units."""


@dataclass(frozen=True)
class Form:
    """What a candidate model has."""

    shape: Shape = "straight"
    transform: bool = False
    own_shape: bool = False
    effects: Literal["rate_effects", "time_effects"] | None = None
    repair: str | None = None
    long_run: bool = False
    onset: bool = False
    knee: bool = False
    """The first phase has a slope, and units that leave it sooner may wear faster."""
    two_modes: bool = False
    second_index: bool = False
    """Beside the health index there is one that cannot fail, and shows in which way the unit wears."""
    sudden: bool = False
    """Some failures give no warning, and come by a hazard."""
    sample_period: float | None = None
    """The readings of each such time are served as one."""
    additions: tuple[Addition, ...] = ()

    def plus(self, addition: Addition) -> Form:
        """With one more."""
        return replace(self, additions=(*self.additions, addition))

    @property
    def is_costly(self) -> bool:
        """Whether its likelihood takes so long that Fisher scoring alone has to do, from a good start."""
        return self.onset or self.two_modes or self.second_index

    def __str__(self) -> str:
        extras = {
            "transformed": self.transform,
            "curved per unit": self.own_shape,
            **{addition.words: True for addition in self.additions},
            "two failure modes": self.two_modes,
            "a second index": self.second_index,
            "sudden failures": self.sudden,
            "load on the rate": self.effects == "rate_effects",
            "load on the clock": self.effects == "time_effects",
            "long-run fit": self.long_run,
            "readings joined": bool(self.sample_period),
        }
        first = "a slow first phase, then " if self.knee else "healthy first, then " if self.onset else ""
        return ", ".join([first + _SHAPES[self.shape], *(text for text, present in extras.items() if present)])

    def signal(self, unit_effects: bool, covariates: Sequence[str], state_stress: str | None) -> Document:
        """The keys of one signal, all but its threshold."""

        def parameter(varies: bool) -> Document | str:
            return dict(VARYING) if varies else "fit"

        keys: Document = {"initial": parameter(unit_effects), "rate": parameter(unit_effects)}
        keys |= {"diffusion": "fit", "noise": "fit"}
        if self.onset:  # a rule for outliers would set aside the first readings of an abrupt onset
            keys |= dict.fromkeys(["healthy_diffusion", "healthy_noise", "spike_chance", "spike_sd"], "fit")
        else:
            keys["outliers"] = OUTLIER_SDS
        if self.knee:
            keys["healthy_rate"] = parameter(unit_effects)
        if self.transform:
            keys["transform"] = {"power": "fit"}
        if self.shape != "straight":
            couplings = {"rate_coupling": "fit", "initial_coupling": "fit"} if self.own_shape else {}
            keys["time_scale"] = {self.shape: parameter(self.own_shape)} | couplings
        for addition in self.additions:
            keys |= copied(addition.signal_keys)
        if self.effects:
            keys[self.effects] = dict.fromkeys(covariates, "fit") | ({state_stress: 1.0} if state_stress else {})
        return keys

    def onset_table(self) -> Document:
        """The [onset] table of a form that has one."""
        keys: Document = dict.fromkeys(["scale", "shape", "speed_sd", *["speed_exponent"] * self.knee], "fit")
        return keys | {key: value for addition in self.additions for key, value in addition.onset_keys.items()}
