"""The candidate forms of a model, as specs and in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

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
class Form:
    """What a candidate model has."""

    shape: Shape = "straight"
    transform: bool = False
    own_shape: bool = False
    own_diffusion: bool = False
    wander: bool = False
    effects: Literal["rate_effects", "time_effects"] | None = None
    repair: str | None = None
    long_run: bool = False
    onset: bool = False
    knee: bool = False
    """The first phase has a slope, and units that leave it sooner may wear faster."""
    pauses: bool = False
    """Wear may begin with a jump, and may stop again."""
    two_modes: bool = False
    second_index: bool = False
    """Beside the health index there is one that cannot fail, and shows in which way the unit wears."""
    sudden: bool = False
    """Some failures give no warning, and come by a hazard."""

    @property
    def is_costly(self) -> bool:
        """Whether its likelihood takes so long that Fisher scoring alone has to do, from a good start."""
        return self.onset or self.two_modes or self.second_index

    def __str__(self) -> str:
        extras = {
            "transformed": self.transform,
            "curved per unit": self.own_shape,
            "diffusion per unit": self.own_diffusion,
            "wandering rate": self.wander,
            "jumps and pauses": self.pauses,
            "two failure modes": self.two_modes,
            "a second index": self.second_index,
            "sudden failures": self.sudden,
            "load on the rate": self.effects == "rate_effects",
            "load on the clock": self.effects == "time_effects",
            "long-run fit": self.long_run,
        }
        first = "a slow first phase, then " if self.knee else "healthy first, then " if self.onset else ""
        return ", ".join([first + _SHAPES[self.shape], *(text for text, present in extras.items() if present)])

    def signal(self, unit_effects: bool, covariates: Sequence[str], state_stress: str | None) -> Document:
        """The keys of one signal, all but its threshold."""

        def parameter(varies: bool) -> Document | str:
            return {"mean": "fit", "sd": "fit"} if varies else "fit"

        keys: Document = {"initial": parameter(unit_effects), "rate": parameter(unit_effects)}
        keys |= {"diffusion": parameter(self.own_diffusion), "noise": "fit"}
        if self.onset:  # a rule for outliers would set aside the first readings of an abrupt onset
            keys |= dict.fromkeys(["healthy_diffusion", "healthy_noise", "spike_chance", "spike_sd"], "fit")
        else:
            keys["outliers"] = OUTLIER_SDS
        if self.knee:
            keys["healthy_rate"] = parameter(unit_effects)
        if self.pauses:
            keys["onset_jump"] = parameter(True)
        if self.transform:
            keys["transform"] = {"power": "fit"}
        if self.shape != "straight":
            couplings = {"rate_coupling": "fit", "initial_coupling": "fit"} if self.own_shape else {}
            keys["time_scale"] = {self.shape: parameter(self.own_shape)} | couplings
        if self.wander:
            keys["wander"] = "fit"
        if self.effects:
            keys[self.effects] = dict.fromkeys(covariates, "fit") | ({state_stress: 1.0} if state_stress else {})
        return keys

    def onset_table(self) -> Document:
        """The [onset] table of a form that has one."""
        return dict.fromkeys(
            ["scale", "shape", "speed_sd", *["speed_exponent"] * self.knee, *["pause_rate"] * self.pauses], "fit"
        )
