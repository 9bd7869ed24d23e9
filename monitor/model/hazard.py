"""This module defines the [hazard] table of the model file, for failures that no signal's threshold foretells."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from monitor.model.values import Fraction, Name, NonNegative, Number, Positive, Range, Section
from monitor.support.times import parse_time

Law = Literal["weibull", "lognormal"]
SHAPES = (0.01, 100.0)
_Spread = Annotated[Number, Field(ge=0, le=10)]
LATER_SPAN = 4.0
FAR_FACTOR = 2.0
"""An age is far outside the records if it is this many times the oldest age, or this many times below the youngest."""


class AttributeEffect(Section):
    """The log hazard ratio is given for each of some `values`, or else is `effect` · (a number − `reference`)."""

    values: dict[Name, Number] = {}
    reference: Number = 0.0
    effect: Number = 0.0
    log: Annotated[bool, Field(strict=True)] = Field(False, description="Whether the number counts by its logarithm.")


class CounterEffect(Section):
    """The logarithm of the hazard ratio is `total` · log(1 + count) + `growth` · log(1 + its recent rise)."""

    total: Number = 0.0
    growth: Number = 0.0


class LevelEffect(Section):
    """The logarithm of the hazard ratio is `effect` · (a sensor's smoothed level − `reference`)."""

    reference: Number = 0.0
    effect: Number = 0.0
    drift: Number = Field(0.0, description="The change of the level that is expected in each time unit.")
    seen: Range | None = Field(None, description="A level outside this range counts as the nearer end.")
    stuck_after: Annotated[int, Field(strict=True, ge=2)] | None = Field(
        None, description="So many equal readings mean a stuck sensor. By default none do."
    )


class AlarmEffect(Section):
    """The logarithm of the hazard ratio is `effect` from `delay` after an alarm until `lasts` after it.

    It is then `later`, until `LATER_SPAN` times as long has passed.
    """

    effect: Number
    lasts: Positive
    delay: NonNegative = 0.0
    later: Number = 0.0
    rate: NonNegative = Field(0.0, description="How often it comes, in each time unit. Only the simulator uses it.")

    @model_validator(mode="after")
    def _begins_before_it_ends(self) -> Self:
        if self.delay >= self.lasts:
            raise ValueError("delay should be less than lasts")
        return self


class AgeOfFailure(Section):
    """This table gives a law of the age at which units fail."""

    law: Law = "weibull"
    scale: Positive = Field(description="The age by which 63 % have failed; or the median, for the log-normal law.")
    shape: Annotated[Number, Field(ge=SHAPES[0], le=SHAPES[1])] = Field(
        description="Weibull's shape; or the sd of the logarithm of life, for the log-normal law."
    )
    failures: Positive | None = Field(None, description="How many the law rests on. Fewer widen the forecasts.")


class Hazard(AgeOfFailure):
    """The hazard is h(age) = h0(age) · the hazard ratios of the unit's attributes, counters, levels and alarms."""

    youngest: Positive | None = Field(None, description="The least age on record. A younger unit gets a doubt.")
    oldest: Positive | None = Field(None, description="The greatest age on record. An older unit gets a doubt.")
    memory: Positive | None = Field(None, description="The time over which rises count, and levels are smoothed.")
    attributes: dict[Name, AttributeEffect] = {}
    counters: dict[Name, CounterEffect] = {}
    levels: dict[Name, LevelEffect] = {}
    alarms: dict[Name, AlarmEffect] = {}
    usual_alarm_ratio: Annotated[Number, Field(ge=1)] = Field(
        1.0, description="The mean ratio that alarms give. Forecasts allow for it, for the alarms still to come."
    )
    modes: dict[Name, AgeOfFailure] = Field({}, description="A law for each failure mode. h0 is then their sum.")
    restoration: Fraction | None = Field(
        None, description="The unit is mended and runs on. A fix takes away this share of the age since the last one."
    )
    repairs_are_logged: Annotated[bool, Field(strict=True)] = Field(
        False, description="Whether a failure stands until its repair. Otherwise it is taken to be mended at once."
    )
    unit_sd: _Spread = Field(0.0, description="The sd of each unit's own factor, which its failures update.")
    log_begins: Number | str | None = Field(None, description="Before this time, no failure would be on record.")
    season: Annotated[list[Positive], Field(min_length=12, max_length=12)] | None = Field(
        None, description="The hazard ratio in each month, from January."
    )
    month_sd: _Spread = Field(0.0, description="The sd of the factor that all units share in one month.")
    year_sd: _Spread = Field(0.0, description="The sd of the factor that all units share in one year.")
    fit_sd: _Spread | None = Field(None, description="The sd of the fit's error in the level of the fleet's hazard.")

    @field_validator("log_begins", mode="before")
    @classmethod
    def _is_a_time(cls, time: object) -> object:
        time = time.isoformat() if isinstance(time, date) else time
        if time is not None:
            parse_time(time)
        return time

    @property
    def is_mended(self) -> bool:
        """Return whether a unit runs on after its failures."""
        return self.restoration is not None

    @property
    def by_mode(self) -> dict[str, Hazard]:
        """Return the hazard of each failure mode alone."""
        return {name: self.model_copy(update=dict(law) | {"modes": {}}) for name, law in self.modes.items()}

    @property
    def sensors(self) -> list[str]:
        """Return the names that the hazard takes from readings."""
        return [*self.counters, *self.levels]

    @property
    def has_factors(self) -> bool:
        """Return whether the hazard depends on more than age."""
        return bool(self.attributes or self.counters or self.levels or self.alarms or self.unit_sd)
