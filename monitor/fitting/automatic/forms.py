"""The candidate forms of a signal, as specs and in words."""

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
_OUTLIERS = 5.0
FINE, COARSE = 50, 8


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
    readings: int = FINE
    """How many of each life's readings the form is fitted to."""

    def __str__(self) -> str:
        extras = {
            "transformed": self.transform,
            "curved per unit": self.own_shape,
            "diffusion per unit": self.own_diffusion,
            "wandering rate": self.wander,
            "load on the rate": self.effects == "rate_effects",
            "load on the clock": self.effects == "time_effects",
            "long-run fit": self.readings == COARSE,
        }
        return ", ".join([_SHAPES[self.shape], *(text for text, present in extras.items() if present)])

    def signal(self, unit_effects: bool, covariates: Sequence[str], state_stress: str | None) -> Document:
        """The keys of one signal, all but its threshold."""

        def parameter(varies: bool) -> Document | str:
            return {"mean": "fit", "sd": "fit"} if varies else "fit"

        keys: Document = {"initial": parameter(unit_effects), "rate": parameter(unit_effects)}
        keys |= {"diffusion": parameter(self.own_diffusion), "noise": "fit", "outliers": _OUTLIERS}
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
