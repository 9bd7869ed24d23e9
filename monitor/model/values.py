"""This module defines the kinds of value that the model file's keys take."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from monitor.support.limits import LARGEST_NUMBER, LONGEST_NAME

Name = Annotated[
    str,
    Field(min_length=1, max_length=LONGEST_NAME),
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Probability = Annotated[Number, Field(gt=0, lt=1)]


def _in_order(ends: list[float]) -> list[float]:
    if not ends[0] <= ends[1]:
        raise ValueError("should be [low, high], with the lower number first")
    return ends


Range = Annotated[
    list[Annotated[float, Field(strict=True)]], Field(min_length=2, max_length=2), AfterValidator(_in_order)
]

KELVIN_PER_ELECTRONVOLT = 11604.518
ABSOLUTE_ZERO = -273.15


class Section(BaseModel):
    """A section is a table of the model file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Normal(Section):
    """This parameter differs between units. With an sd of zero, it is the same for all units."""

    mean: Number
    sd: NonNegative


def _as_normal(value: Any) -> Any:
    if isinstance(value, dict | Normal):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"should be a number or {{ mean = ..., sd = ... }}, not {value!r}")
    return {"mean": value, "sd": 0.0}


Parameter = Annotated[Normal, BeforeValidator(_as_normal, json_schema_input_type=float | Normal)]
ZERO = Normal(mean=0.0, sd=0.0)


class TimeScale(Section):
    """The time scale is Λ(ω) = ω^power, or (exp(exponential · ω) − 1) / exponential.

    With an sd, a unit's constant is log-normal. A unit whose constant is f times the median has its Λ
    multiplied by f^rate_coupling, and initial_coupling · log f added to its initial level.
    """

    power: Parameter = Normal(mean=1.0, sd=0.0)
    exponential: Parameter = ZERO
    rate_coupling: Annotated[Number, Field(ge=-200, le=200)] = 0.0
    initial_coupling: Number = 0.0

    @property
    def log_sd(self) -> float:
        """Return the sd, between units, of the logarithm of the constant."""
        constant = self.exponential if self.exponential.mean else self.power
        return math.sqrt(math.log1p((constant.sd / constant.mean) ** 2))

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.power.mean != 1 or self.power.sd) and self.exponential != ZERO:
            raise ValueError("has both power and exponential; keep one")
        if not 0.05 <= self.power.mean <= 20:
            raise ValueError(f"should have a power from 0.05 to 20, not {self.power.mean:g}")
        if any(constant.sd > abs(constant.mean) for constant in (self.power, self.exponential)):
            raise ValueError("has an sd above its mean, which is too wide to learn; lower it")
        return self


class BoxCox(Section):
    """A reading y is transformed to ((y − offset)^power − 1) / power, which is log(y − offset) at a power of zero."""

    power: Annotated[Number, Field(ge=-5, le=5)] = 0.0
    offset: Number = 0.0

    def apply(self, reading: float) -> float:
        """Return a reading on the transformed scale."""
        logarithm = math.log(reading - self.offset)
        return math.expm1(self.power * logarithm) / self.power if self.power else logarithm

    def invert(self, levels: Any) -> Any:
        """Return levels on the reading's scale. Levels outside the transform's range go to the range's ends."""
        with np.errstate(divide="ignore", over="ignore"):
            logarithm = np.log1p(np.maximum(self.power * levels, -1)) / self.power if self.power else levels
            return self.offset + np.minimum(np.exp(logarithm), LARGEST_NUMBER)


def _as_box_cox(value: Any) -> Any:
    if isinstance(value, str) and value != "log":
        raise ValueError(f'should be "log" or {{ power = ..., offset = ... }}, not {value!r}')
    return {} if value == "log" else value


Transform = Annotated[BoxCox, BeforeValidator(_as_box_cox, json_schema_input_type=Literal["log"] | BoxCox)]


class Covariate(Section):
    """This table says how a reported covariate becomes the stress that effects multiply.

    The stress is zero at `reference`.

    With an `sd`, the stress has a random future. It scatters by that much about the unit's own `mean`, and forgets its
    present value over the time `persistence`. A covariate whose `source` is "attribute" is the unit's attribute of
    the same name, and `values` gives the number for each word that the attribute may be.
    """

    law: Literal["linear", "arrhenius", "power"] = "linear"
    reference: Number
    mean: Parameter = ZERO
    sd: NonNegative = 0.0
    persistence: NonNegative = 0.0
    source: Literal["events", "attribute"] = "events"
    values: dict[Name, Number] = {}

    @model_validator(mode="after")
    def _reference_in_range(self) -> Self:
        for value in (self.reference, *self.values.values()):
            self.stress(value)
        if self.values and self.source != "attribute":
            raise ValueError('has values, which are for an attribute; add source = "attribute"')
        if self.sd and self.source == "attribute":
            raise ValueError("is an attribute, which has no random future; remove its sd")
        if bool(self.sd) != bool(self.persistence):
            raise ValueError("needs both sd and persistence for a random future, or neither")
        return self

    def stress(self, value: float) -> float:
        """Return the stress at a value. For Arrhenius the value is in °C, and effects are then in eV.

        >>> round(math.exp(3 * Covariate(law="power", reference=10).stress(20)), 9)
        8.0
        """
        if self.law == "arrhenius":
            if value <= ABSOLUTE_ZERO:
                raise ValueError(f"needs a temperature above {ABSOLUTE_ZERO} °C, not {value:g}")
            inverse_kelvins = 1 / (self.reference - ABSOLUTE_ZERO) - 1 / (value - ABSOLUTE_ZERO)
            return KELVIN_PER_ELECTRONVOLT * inverse_kelvins
        if self.law == "power":
            if value <= 0:
                raise ValueError(f"needs a value above 0 for a power law, not {value:g}")
            return math.log(value) - math.log(self.reference)
        return value - self.reference

    def value_at(self, stress: float) -> float:
        """Return the value that has a given stress."""
        if self.law == "arrhenius":
            return 1 / (1 / (self.reference - ABSOLUTE_ZERO) - stress / KELVIN_PER_ELECTRONVOLT) + ABSOLUTE_ZERO
        return self.reference * math.exp(stress) if self.law == "power" else self.reference + stress


def _valid_correlation(rows: list[list[float]]) -> list[list[float]]:
    if not rows or any(len(row) != len(rows) for row in rows):
        raise ValueError("should be a square matrix, such as [[1, 0.5], [0.5, 1]]")
    matrix = np.array(rows)
    if abs(matrix - matrix.T).max() > 1e-9 or abs(matrix.diagonal() - 1).max() > 1e-9:
        raise ValueError("should be symmetric, with 1 on its diagonal")
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -1e-4:
        raise ValueError(f"has correlations that cannot hold together (eigenvalue {least:.3g}); weaken some")
    if least < -1e-12:  # The matrix is singular, and was rounded when it was written.
        return ((matrix - least * np.eye(len(rows))) / (1 - least)).tolist()
    return rows


CorrelationMatrix = Annotated[list[list[Number]], AfterValidator(_valid_correlation)]
