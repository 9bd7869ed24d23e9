"""This module defines the [normal] table of the model file, which says what a healthy unit's sensors read."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from monitor.model.values import Name, NonNegative, Number, Positive, Section

MOST_NEIGHBOURS = 8
"""A relation explains a sensor by at most this many others."""


class Condition(Section):
    """A condition is something that moves the sensors and is no fault, such as load or weather."""

    usual: Number
    knots: Annotated[list[Number], Field(min_length=2, max_length=50)] = Field(
        description="At which the curves are given. The first and the last bound the range that the fit saw."
    )
    stuck_for: Positive | None = Field(None, description="A condition that stays the same for this long is unknown.")

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if any(low >= high for low, high in pairwise(self.knots)):
            raise ValueError("knots should rise")
        return self


class Swing(Section):
    """This table says how much a healthy residual changes from one reading to the next."""

    memory: Annotated[Number, Field(ge=0, lt=1)] = Field(description="The share of a residual that the next one keeps.")
    size: Positive = Field(description="The sd of the rest of the next residual.")
    scatter: Positive = Field(description="The sd of the root of that rest, averaged, as a share of its usual root.")
    unit_sd: NonNegative = Field(0.0, description="How much that share differs between units.")


class Relation(Section):
    """A sensor's deviation from its expected value is a weighted sum of the deviations of other sensors."""

    weights: Annotated[dict[Name, Number], Field(min_length=1, max_length=MOST_NEIGHBOURS)]
    noise: Positive = Field(description="The sd of what the other sensors leave unexplained.")
    scatter: Positive = Field(description="The sd of the mean of the last few of those residuals.")
    drift: NonNegative = Field(0.0, description="What that sd may grow by, per root time unit, after the learning.")
    swing: Swing | None = None


class NormalSensor(Section):
    """A sensor's expected value is the sum of its mean, the unit's offset, and the lagged curves and products.

    Some of the curves and products are multiplied by the unit's gain.
    """

    mean: Number = Field(description="The reading of a usual unit under the usual conditions.")
    noise: Positive = Field(description="The sd of a healthy reading about what is expected.")
    scatter: Positive = Field(description="The sd of the mean of the last few residuals.")
    drift: NonNegative = Field(0.0, description="What that sd may grow by, per root time unit, after the learning.")
    offset_sd: NonNegative = 0.0
    gain_sd: NonNegative = 0.0
    lag: NonNegative = Field(0.0, description="The time constant with which the sensor follows the conditions.")
    curves: dict[Name, list[Number]] = Field({}, description="By condition, what it adds at each of its knots.")
    products: dict[str, Number] = Field({}, description='Coefficients of "a*b", with each less its usual value.')
    stuck_after: Annotated[int, Field(strict=True, ge=2)] = Field(20, description="So many equal readings are stuck.")
    gain_of: list[Name] = Field([], description="The conditions whose curves the gain multiplies.")
    interval: Positive | None = Field(None, description="The usual time between this sensor's readings in the fit.")
    period: Positive | None = Field(None, description="The sensor reads an angle, and this is a full turn.")
    swing: Swing | None = None
    relation: Relation | None = None

    @property
    def conditions(self) -> list[str]:
        """Return the conditions that move this sensor."""
        return [*dict.fromkeys([*self.curves, *(name for term in self.products for name in term.split("*"))])]


class NormalBehaviour(Section):
    """A sensor becomes abnormal once any of its scores passes `limit` sds.

    It stays abnormal until all its scores are under half of that limit.
    """

    limit: Annotated[Number, Field(ge=1)]
    learning: Positive = Field(description="The running time over which a unit learns its own offsets and gains.")
    false_calls: Positive | None = Field(None, description="In a machine-year: what `fit` chose the limit for.")
    longest_record: NonNegative = Field(0.0, description="The longest that the fit saw any one unit.")
    removes_offsets: bool = Field(False, description="Whether forecasts count a signal from the unit's own offset.")
    conditions: dict[Name, Condition] = {}
    set_points: dict[Name, tuple[Number, Number]] = Field(
        {}, description="Values that never moved within a unit in the fit, with the least and the greatest of each."
    )
    guessed_set_points: list[Name] = Field([], description="These may turn out to be sensors that had stood still.")
    sensors: Annotated[dict[Name, NormalSensor], Field(min_length=1, max_length=256)]

    @model_validator(mode="after")
    def _names_what_it_has(self) -> Self:
        for name, sensor in self.sensors.items():
            for condition in (*sensor.conditions, *sensor.gain_of):
                if condition not in self.conditions:
                    raise ValueError(f"sensors.{name} names {condition!r}, which is not among the conditions")
            if any(len({*term.split("*")}) != 2 for term in sensor.products):
                raise ValueError(f"sensors.{name}.products should each name two conditions, with * between")
            if any(len(curve) != len(self.conditions[key].knots) for key, curve in sensor.curves.items()):
                raise ValueError(f"sensors.{name}.curves should each have one number for each knot")
            if sensor.relation and not sensor.relation.weights.keys() <= self.sensors.keys() - {name}:
                raise ValueError(f"sensors.{name}.relation.weights should name only other sensors")
        return self
