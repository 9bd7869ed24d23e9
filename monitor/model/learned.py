"""This module defines the [learned] and [blend] tables of the model file.

[learned] holds a survival forest, and [blend] holds the weights of a forecast's sources.
"""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from monitor.model.forest import Forest, packed, stump, unpacked
from monitor.model.hazard import Hazard
from monitor.model.values import Fraction, Name, Number, Positive, Range, Section

FIRST_FEATURES = 2
"""Every forest begins with two features: a unit's age, and the time for which the unit has been read."""
FEATURES_OF_SENSOR = 6
FEATURES_OF_ALARM = 2
MOST_SPANS = 100


class LearnedSensor(Section):
    """This table describes a sensor, a counter or a covariate that the forest follows."""

    usual: Number = Field(description="A unit counts as having this value until one is read.")
    seen: Range = Field(description="The range of the fit's readings. A reading very far outside it is impossible.")
    stuck_after: Annotated[int, Field(strict=True, ge=2)] | None = Field(
        None,
        description="So many equal readings mean a stuck sensor. A counter has none, and may reach any count.",
    )


class LearnedAttribute(Section):
    """This attribute is one of some `values`, or else a number."""

    values: list[Name] = []
    usual: Number = Field(0.0, description="A unit counts as having this number if it is given none.")


class Packed(Section):
    """This table holds the forest's trees, in a packed form that is not meant to be read."""

    trees: str = Field(description="A NumPy archive in Base64.")


class Learned(Section):
    """This table holds a survival forest, and the inputs whose features it splits on."""

    life: Positive = Field(description="A usual record. The half-lives of the moving means are shares of it.")
    sensors: dict[Name, LearnedSensor] = {}
    covariates: dict[Name, LearnedSensor] = {}
    attributes: dict[Name, LearnedAttribute] = {}
    alarms: list[Name] = []
    spans: Annotated[list[Positive], Field(min_length=1, max_length=MOST_SPANS)] = Field(
        description="The rising ends of the spans of life left, in each of which a leaf counts failures and exposure."
    )
    failures: Positive = Field(description="How many the forest rests on. Fewer draw it toward the law of age.")
    packed: Packed

    @classmethod
    def with_no_trees(cls, life: float, **inputs: Any) -> Learned:
        """Return a table that follows some inputs, and whose forest has learned nothing yet."""
        bare = cls.model_construct(life=life, spans=[life], failures=1.0, packed=Packed(trees=""), **inputs)
        return bare.model_copy(update={"packed": Packed(trees=packed(stump(bare.feature_count)))})

    @property
    def feature_count(self) -> int:
        """Return the number of features that the forest may split on."""
        attribute_features = sum(len(attribute.values) or 1 for attribute in self.attributes.values())
        sensor_features = FEATURES_OF_SENSOR * (len(self.sensors) + len(self.covariates))
        return FIRST_FEATURES + sensor_features + FEATURES_OF_ALARM * len(self.alarms) + attribute_features

    @property
    def forest(self) -> Forest:
        """Return the trees as arrays."""
        return unpacked(self.packed.trees, self.feature_count, len(self.spans))

    @model_validator(mode="after")
    def _has_sound_trees(self) -> Self:
        if self.spans != sorted(set(self.spans)):
            raise ValueError("should have spans that rise")
        try:
            self.forest  # noqa: B018
        except ValueError as error:
            raise ValueError(f"has a forest that {error}") from None
        return self


class Blend(Section):
    """Each quantile of the life left is a weighted geometric mean. The signals and the hazard have the weight left."""

    learned: Fraction = Field(0.0, description="The weight of the forest.")
    age: Fraction = Field(0.0, description="The weight of the law of age.")
    law: Hazard = Field(description="The law of the fleet's lives by age alone.")
    thresholds: dict[str, Number] = Field({}, description="By signal, the level at which the fit's lives ended.")

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if self.learned + self.age > 1 + 1e-9:
            raise ValueError("has weights that add up to more than 1; lower learned or age")
        if self.law.has_factors:
            raise ValueError("has a law with factors; move them to [hazard]")
        return self
