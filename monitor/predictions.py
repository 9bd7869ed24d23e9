"""The prediction that is published for a unit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from monitor.events import SECONDS_IN

Status = Literal["ok", "over_threshold", "failed"]
Action = Literal["none", "inspect", "repair", "replace"]
DisagreementKind = Literal["stuck", "shifted", "drifting", "erratic", "set_aside", "impossible", "silent"]
DoubtKind = Literal[
    DisagreementKind, "gap", "dated_ahead", "unusable_events", "looks_stopped", "looks_running", "renewal",
    "joined_worn", "age_only", "assumed_wear", "not_to_be_trusted", "unknown_factor", "older_than_seen", "hour_meter",
    "outside_conditions", "no_life",
]  # fmt: skip


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, validate_by_name=True, serialize_by_alias=True)


class Estimate(_Part):
    """A posterior mean and standard deviation."""

    mean: float
    sd: float


class Quantile(_Part):
    """The unit fails within `life` with this probability. Null lies past the horizon."""

    probability: float
    life: float | None


class FailureProbability(_Part):
    """The chance of failing within a span of time."""

    within: float
    probability: float


class RemainingLife(_Part):
    """Time on the calendar from the prediction's `time` to failure, given that the unit still ran then."""

    median: float | None
    mean: float = Field(description="The mean of min(life, horizon).")
    horizon: float
    beyond_horizon: float = Field(description="The chance of outliving the horizon.")
    quantiles: list[Quantile]
    failure_probability: list[FailureProbability]


class SignalState(_Part):
    """What is known of one signal, on its transformed scale if it has one."""

    level: Estimate
    rate: Estimate = Field(description="The expected change per time unit, now.")
    diffusion: Estimate
    health: float = Field(
        description="1 at the level of a new unit, and 0 at the threshold. Always 1 if it cannot fail."
    )
    fails_first: float = Field(description="This signal's share of the failures within the horizon.")


class TransitionRate(_Part):
    """The gamma posterior of one transition rate."""

    source: str = Field(alias="from")
    to: str
    shape: float
    scale: float


class EnvironmentState(_Part):
    """The current state (null until one is reported) and what is known of the switching."""

    state: str | None
    rates: list[TransitionRate]


class Recommendation(_Part):
    """What to order now. The work happens one lead time later."""

    action: Action
    due_in: float | None = Field(description="When the next order is expected; null past the horizon.")
    risk: float | None = Field(description="The chance of failing within the lead time; null if no life is known.")
    risk_of_waiting: float | None = Field(description="The same, if the order waits for the next reading.")
    reason: str
    component: str | None = Field(None, description="For a machine of several parts: the one that it is about.")


class Disagreement(_Part):
    """A sign that a signal or sensor does not behave as the model expects."""

    signal: str
    kind: DisagreementKind


class OnsetState(_Part):
    """Whether wear has begun."""

    probability: float
    time: float | datetime | None = Field(description="About when it began, if it has; null while that is unlikely.")


class HazardFactor(_Part):
    """Something that raises this unit's risk."""

    name: str
    kind: Literal["attribute", "total", "growth", "level", "alarm"]
    value: str | float
    ratio: float = Field(description="By which it multiplies the hazard.")
    message: str


class HazardState(_Part):
    """The failures that no threshold foretells."""

    share: float = Field(description="Of this unit's failures within the horizon.")
    ratio: float = Field(description="Of this unit's hazard, to that of a usual unit of its age.")
    factors: list[HazardFactor] = Field(description="The largest first.")


class SensorState(_Part):
    """One sensor's latest reading, beside what a healthy unit would read under the same conditions."""

    value: float
    expected: float
    sd: float = Field(description="Of a healthy reading about what is expected.")
    score: float = Field(description="How far off the last few readings are together, in their sds.")
    abnormal: bool


class AnomalyState(_Part):
    """Whether anything is abnormal now."""

    abnormal: bool
    since: float | datetime | None
    sensors: dict[str, SensorState] = Field(description="Those that have been judged since the last work.")


class Doubt(_Part):
    """Something that was ignored, doubted or inferred, and that bears on this prediction."""

    kind: DoubtKind
    signal: str | None = None
    message: str
    time: float | datetime | None = Field(None, description="For a jump: that of the first reading that showed it.")


class OpenOrder(_Part):
    """Work that is ordered and not yet done."""

    id: str = Field("", description="By which it is moved, cancelled or retracted.")
    action: Literal["inspect", "repair", "replace"]
    time: float | datetime
    planned: float | datetime | None
    reference: str | None
    component: str | None = None
    due_in: float = Field(
        description="Until the planned time, or else a lead time after the order. Below 0 if overdue."
    )
    risk: float | None = Field(description="The chance of failing before the work; null if no life is known.")
    at_risk: bool = Field(description="Whether that is so high that the work should be brought forward.")
    needs_date: bool = Field(False, description="Whether it has no planned time, or one that has passed.")


class ComponentState(_Part):
    """One part of a machine. Its keys mean what they do at the top level."""

    age: float
    status: Status
    remaining_life: RemainingLife
    recommendation: Recommendation
    fails_first: float = Field(description="This part's share of the machine's next failures.")
    hazard: HazardState | None
    onset: OnsetState | None
    orders: list[OpenOrder] = Field(description="Those for this part, and those for the whole machine.")


class Prediction(_Part):
    """A unit's condition, remaining life and advice after its latest event."""

    unit: str
    time: float | datetime
    age: float = Field(description="In running time, as `since_reading` is.")
    since_reading: float = Field(description="The time since the last reading, or since the start of life.")
    last_reading: float | datetime | None = Field(None, description="The time of the last reading, in any life.")
    reading_interval: float = Field(0.0, description="The usual time between readings; 0 until there have been two.")
    sequence: int = Field(description="The number of events applied to the unit.")
    model: str
    fit: str = Field("", description="Identifies the model's fitted values. It changes with every new fit.")
    time_unit: str
    status: Status
    running: bool = True
    group: str | None = Field(None, description="From the asset register.")
    remaining_life: RemainingLife | None = Field(description="Null in a model with normal behaviour alone.")
    remaining_running_time: RemainingLife | None = Field(None, description="The same, in running time.")
    signals: dict[str, SignalState]
    onset: OnsetState | None = Field(None, description="Null in a model with no healthy phase.")
    hazard: HazardState | None = Field(None, description="Null in a model with no hazard, and after a failure.")
    anomaly: AnomalyState | None = Field(None, description="Null in a model with no normal behaviour.")
    components: dict[str, ComponentState] = {}
    environment: EnvironmentState
    recommendation: Recommendation
    order: OpenOrder | None = Field(None, description="The first of `orders`.")
    orders: list[OpenOrder] = Field([], description="The most urgent first: other work, and then inspections.")
    model_disagrees: bool = Field(description="If true, do not rely on this prediction until the cause is known.")
    disagreements: list[Disagreement]
    doubts: list[Doubt] = []
    verdict: str | None = Field(None, description="What the model's fit found of its own forecasts.")

    def to_json(self) -> str:
        """The prediction as one line of JSON."""
        return self.model_dump_json()


class LevelBand(_Part):
    """A signal's future level at each time in `after`, on the reading's scale."""

    after: list[float]
    low: list[float]
    median: list[float]
    high: list[float]


def order_urgency(order: Mapping[str, Any]) -> tuple[bool, float]:
    """A sort key for an open order's JSON."""
    return order["action"] == "inspect", order["due_in"]


Urgency = tuple[int, bool, float, float, str]


def urgency(prediction: Mapping[str, Any]) -> Urgency:
    """A sort key for a prediction's JSON: orders for work, then for inspections, then by the least time.

    Cycles and the like cannot be compared with time, so at each of those ranks they come after it.
    """
    seconds, advice = SECONDS_IN.get(prediction["time_unit"], 1.0), prediction["recommendation"]
    due_in = math.inf if advice["due_in"] is None else advice["due_in"]
    rank = {"inspect": 1, "none": 2}.get(advice["action"], 0)
    counts_usage = prediction["time_unit"] not in SECONDS_IN
    life = prediction["remaining_life"]["mean"] if prediction["remaining_life"] else math.inf
    return rank, counts_usage, due_in * seconds, life * seconds, prediction["unit"]
