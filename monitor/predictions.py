"""This module defines the prediction that is published for a unit."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from monitor.events import SECONDS_IN, CallCounts
from monitor.support.times import Time, is_utc_midnight

Status = Literal["ok", "over_threshold", "failed"]
Action = Literal["none", "inspect", "repair", "replace"]
FactorKind = Literal["attribute", "total", "growth", "level", "alarm", "rise", "age", "failures"]
ChangeKind = Literal["shift", "swing", "relation"]
CallState = Literal["open", "inspected", "confirmed"]
DisagreementKind = Literal["stuck", "shifted", "drifting", "erratic", "set_aside", "impossible", "silent", "unread"]
DoubtKind = Literal[
    DisagreementKind, "gap", "dated_ahead", "unusable_events", "looks_stopped", "looks_running", "renewal",
    "joined_worn", "age_only", "assumed_wear", "not_to_be_trusted", "unknown_factor", "older_than_seen", "hour_meter",
    "outside_conditions", "no_life", "unlike_any_seen", "extrapolated", "learning", "insensitive",
]  # fmt: skip
OF_THE_MODEL = ("age_only", "assumed_wear", "not_to_be_trusted", "no_life")
"""These doubts are the same for all of a model's units, and so are shown once."""


class _Part(msgspec.Struct, gc=False):
    pass


class Estimate(_Part):
    """An estimate consists of a posterior mean and standard deviation."""

    mean: float
    sd: float


class Quantile(_Part):
    """The unit fails within `life` with this probability. Null lies past the horizon."""

    probability: float
    life: float | None


class FailureProbability(_Part):
    """This is the chance of failing within a span of time."""

    within: float
    probability: float


class ExpectedFailures(_Part):
    """This is the mean number of failures within a span.

    It assumes that the unit is mended or replaced at each failure, and gets no other work.
    """

    within: float
    mean: float


class RemainingLife(_Part):
    """This is the calendar time from the prediction's `time` to failure, given that the unit still ran then."""

    median: float | None
    mean: Annotated[float, Meta(description="The mean of min(life, horizon).")]
    horizon: float
    beyond_horizon: Annotated[float, Meta(description="The chance of outliving the horizon.")]
    quantiles: list[Quantile]
    failure_probability: list[FailureProbability]


class SignalState(_Part):
    """This is what is known of one signal, on its transformed scale if it has one."""

    level: Estimate
    rate: Annotated[Estimate, Meta(description="The expected change per time unit, now.")]
    diffusion: Estimate
    health: Annotated[
        float, Meta(description="1 at the level of a new unit, and 0 at the threshold. Always 1 if it cannot fail.")
    ]
    fails_first: Annotated[float, Meta(description="This signal's share of the failures within the horizon.")]


class TransitionRate(_Part):
    """This is the gamma posterior of one transition rate."""

    source: str = msgspec.field(name="from")
    to: str
    shape: float
    scale: float


class EnvironmentState(_Part):
    """This gives the current state, which is null until a state is reported, and what is known of the switching."""

    state: str | None
    rates: list[TransitionRate]


class Recommendation(_Part):
    """A recommendation says what to order now. The work happens one lead time later."""

    action: Action
    due_in: Annotated[float | None, Meta(description="When the next order is expected; null past the horizon.")]
    risk: Annotated[
        float | None, Meta(description="The chance of failing within the lead time; null if no life is known.")
    ]
    risk_of_waiting: Annotated[float | None, Meta(description="The same, if the order waits for the next reading.")]
    reason: str
    component: Annotated[str | None, Meta(description="For a machine of several parts: the one that it is about.")] = (
        None
    )


class Disagreement(_Part):
    """A disagreement is a sign that a signal or sensor does not behave as the model expects."""

    signal: str
    kind: DisagreementKind


class OnsetState(_Part):
    """This says whether wear has begun."""

    probability: float
    time: Annotated[Time | None, Meta(description="About when it began, if it has; null while that is unlikely.")]


class HazardFactor(_Part):
    """A hazard factor is something that raises this unit's risk."""

    name: str
    kind: FactorKind
    value: str | float
    ratio: Annotated[float, Meta(description="By which it multiplies the hazard.")]
    message: str


class HazardState(_Part):
    """This describes the failures that no threshold foretells."""

    share: Annotated[float, Meta(description="Of this unit's failures within the horizon.")]
    ratio: Annotated[float, Meta(description="Of this unit's hazard, to that of a usual unit of its age.")]
    factors: Annotated[list[HazardFactor], Meta(description="The largest first.")]


class LearnedState(_Part):
    """This is the survival forest's assessment of the unit."""

    weight: Annotated[float, Meta(description="The forest's weight in the forecast.")]
    ratio: Annotated[float, Meta(description="The forest's failures per time over the life left, to the fleet's.")]
    factors: Annotated[list[HazardFactor], Meta(description="The inputs that raise that ratio most, in that order.")]


class SensorState(_Part):
    """This compares a sensor's latest reading with what a healthy unit would read under the same conditions."""

    value: float
    expected: float
    sd: Annotated[float, Meta(description="Of a healthy reading about what is expected.")]
    score: Annotated[float, Meta(description="How far off the last few readings are together, in their sds.")]
    abnormal: Annotated[bool, Meta(description="Whether this sensor is among the causes of the unit's call.")]
    detectable: Annotated[float | None, Meta(description="The smallest lasting shift that would be called now.")] = None
    learning: Annotated[bool, Meta(description="Whether the unit is still learning this sensor's normal.")] = False
    accepted: Annotated[bool, Meta(description="Whether an inspection accepted a change in this sensor.")] = False


class Cause(_Part):
    """A cause names a sensor that explains why the unit was called abnormal."""

    sensor: str
    kind: ChangeKind
    message: str
    size: Annotated[
        float, Meta(description="The change, in multiples of the least that is called. A fall is negative.")
    ] = 0.0


class AnomalyState(_Part):
    """This says whether anything is abnormal now."""

    abnormal: bool
    since: Time | None
    sensors: Annotated[dict[str, SensorState], Meta(description="Those that have been judged since the last work.")]
    call: Annotated[CallState | None, Meta(description="How the call stands, while the unit is abnormal.")] = None
    causes: Annotated[list[Cause], Meta(description="The strongest comes first.")] = []
    calls: Annotated[CallCounts, Meta(description="How the unit's calls have turned out.")] = CallCounts()


class Doubt(_Part):
    """A doubt is something that was ignored, doubted or inferred, and that bears on this prediction."""

    kind: DoubtKind
    signal: str | None
    message: str
    time: Annotated[Time | None, Meta(description="For a jump: that of the first reading that showed it.")] = None


class OpenOrder(_Part, kw_only=True):
    """An open order is work that is ordered and not yet done."""

    id: Annotated[str, Meta(description="By which it is moved, cancelled or retracted.")] = ""
    action: Literal["inspect", "repair", "replace"]
    time: Time
    planned: Time | None
    reference: str | None
    component: str | None = None
    due_in: Annotated[
        float, Meta(description="Until the planned time, or else a lead time after the order. Below 0 if overdue.")
    ]
    risk: Annotated[float | None, Meta(description="The chance of failing before the work; null if no life is known.")]
    at_risk: Annotated[bool, Meta(description="Whether that is so high that the work should be brought forward.")]
    needs_date: Annotated[bool, Meta(description="Whether it has no planned time, or one that has passed.")] = False
    all_day: Annotated[bool | None, Meta(description="Whether `planned` is a whole date; null if it was not said.")] = (
        None
    )


class ComponentState(_Part):
    """This describes one part of a machine. Its keys mean what they do at the top level."""

    age: float
    status: Status
    remaining_life: RemainingLife | None
    recommendation: Recommendation
    fails_first: Annotated[float, Meta(description="This part's share of the machine's next failures.")]
    hazard: HazardState | None
    onset: OnsetState | None
    orders: Annotated[list[OpenOrder], Meta(description="Those for this part, and those for the whole machine.")]
    learned: LearnedState | None = None
    expected_failures: list[ExpectedFailures] = []


class Prediction(_Part, kw_only=True):
    """A prediction gives a unit's condition, remaining life and advice after its latest event."""

    unit: str
    time: Time
    age: Annotated[float, Meta(description="In running time, as `since_reading` is.")]
    since_reading: Annotated[float, Meta(description="The time since the last reading, or since the start of life.")]
    last_reading: Annotated[Time | None, Meta(description="The time of the last reading, in any life.")] = None
    reading_interval: Annotated[
        float, Meta(description="The usual time between readings; 0 until there have been two.")
    ] = 0.0
    sequence: Annotated[int, Meta(description="The number of events applied to the unit.")]
    model: str
    fit: Annotated[str, Meta(description="Identifies the model's fitted values. It changes with every new fit.")] = ""
    time_unit: str
    status: Status
    running: bool = True
    group: Annotated[str | None, Meta(description="From the asset register.")] = None
    remaining_life: Annotated[RemainingLife | None, Meta(description="Null in a model with normal behaviour alone.")]
    remaining_running_time: Annotated[RemainingLife | None, Meta(description="The same, in running time.")] = None
    expected_failures: list[ExpectedFailures] = []
    signals: dict[str, SignalState]
    onset: Annotated[OnsetState | None, Meta(description="Null in a model with no healthy phase.")] = None
    hazard: Annotated[HazardState | None, Meta(description="Null in a model with no hazard, and after a failure.")] = (
        None
    )
    learned: Annotated[LearnedState | None, Meta(description="Null with no forest, and after a failure.")] = None
    anomaly: Annotated[AnomalyState | None, Meta(description="Null in a model with no normal behaviour.")] = None
    components: dict[str, ComponentState] = {}
    environment: EnvironmentState
    recommendation: Recommendation
    order: Annotated[OpenOrder | None, Meta(description="The first of `orders`.")] = None
    orders: Annotated[
        list[OpenOrder], Meta(description="The most urgent first: other work, and then inspections.")
    ] = []
    model_disagrees: Annotated[
        bool, Meta(description="If true, do not rely on this prediction until the cause is known.")
    ]
    disagreements: list[Disagreement]
    doubts: list[Doubt] = []
    verdict: Annotated[str | None, Meta(description="What the model's fit found of its own forecasts.")] = None

    def to_json(self) -> str:
        """Return the prediction as one line of JSON."""
        return as_json(self).decode()


class LevelBand(_Part):
    """A band gives a signal's future level at each time in `after`, on the reading's scale."""

    after: list[float]
    low: list[float]
    median: list[float]
    high: list[float]


as_json = msgspec.json.Encoder(enc_hook=float).encode
"""This function encodes a prediction as one line of JSON. NumPy's numbers count as floats."""
_decode = msgspec.json.Decoder(Prediction).decode


def read_prediction(line: bytes) -> Prediction:
    """Read a stored prediction.

    A prediction from an earlier release lacks the newer keys, and may have `order` but not `orders`.
    """
    prediction = _decode(line)
    if prediction.order and not prediction.orders:
        prediction.orders = [prediction.order]
    return prediction


def prediction_schema() -> dict[str, Any]:
    """Return the JSON Schema of a prediction."""
    definitions = msgspec.json.schema(Prediction)["$defs"]
    return definitions.pop("Prediction") | {"$defs": definitions}


def risk_factors(unit: Prediction | ComponentState) -> list[HazardFactor]:
    """Return what raises the risk of a unit or a part, by its hazard and by its forest, with the largest first."""
    factors = [factor for state in (unit.hazard, unit.learned) if state for factor in state.factors]
    return sorted(factors, key=lambda factor: -factor.ratio)


def keeps_dates(prediction: Prediction) -> bool:
    """Return whether a unit's events seem to have dates alone, which are stored as midnight in UTC."""
    time = prediction.time if prediction.last_reading is None else prediction.last_reading
    if not is_utc_midnight(time):
        return False
    return not 0 < prediction.reading_interval * SECONDS_IN[prediction.time_unit] < 0.99 * SECONDS_IN["d"]


def order_urgency(order: OpenOrder) -> tuple[bool, float]:
    """Return a sort key that puts work before inspections, and then the soonest first."""
    return order.action == "inspect", order.due_in


def advice_urgency(advice: Recommendation) -> tuple[int, float]:
    """Return a sort key that puts work first, then inspections, then no action. Within each, the soonest is first."""
    return _RANKS.get(advice.action, 0), math.inf if advice.due_in is None else advice.due_in


_RANKS = {"inspect": 1, "none": 2}
Urgency = tuple[int, bool, float, float, str]


def urgency(prediction: Prediction, part: Prediction | ComponentState | None = None) -> Urgency:
    """Return a key that sorts units, or their parts, by the advice and then by the life left.

    Cycles and the like cannot be compared with time. At each rank of advice, the units that count in cycles therefore
    come after the units that count in time.
    """
    part = part or prediction
    seconds = SECONDS_IN.get(prediction.time_unit, 1.0)
    rank, due_in = advice_urgency(part.recommendation)
    life = part.remaining_life.mean if part.remaining_life else math.inf
    return rank, prediction.time_unit not in SECONDS_IN, due_in * seconds, life * seconds, prediction.unit
