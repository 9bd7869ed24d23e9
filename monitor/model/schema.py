"""This module defines the tables and keys of the model file, which docs/reference/model-file.md explains."""

from __future__ import annotations

import math
import os
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    Tag,
    model_serializer,
    model_validator,
)

from monitor.model.hazard import Hazard
from monitor.model.learned import Blend, Learned
from monitor.model.normal import NormalBehaviour
from monitor.model.values import (
    ZERO,
    CorrelationMatrix,
    Covariate,
    Fraction,
    Name,
    NonNegative,
    Normal,
    Number,
    Parameter,
    Positive,
    Probability,
    Range,
    Section,
    TimeScale,
    Transform,
)
from monitor.support.safe_writing import replacement

MOST_SIGNALS = 16
MOST_STATES = 32
MOST_SENSORS = 256
MOST_COMPONENTS = 100
MOST_STAGES = 200
MOST_POINT_CORRELATION = 0.99
STUCK_AFTER = 20
MOST_SAMPLES = 2**20
REPORTING_KEYS = ("horizon", "quantiles", "within", "samples", "method")
"""The user chooses these keys of [forecast]. The table's other keys were learned by `fit`."""
Verdict = Literal["not_to_be_trusted", "too_few_failures", "signals_help", "no_better_than_age", "age_only"]
Method = Literal["auto", "path-average", "expected-profile"]

# This chooses a union's branch by the shape of the value, so that a mistake gives one error, not one per branch.
_BY_SHAPE = Discriminator(lambda value: "<many>" if isinstance(value, list | dict | Section) else "<one>")
_ONE = Tag("<one>")
_MANY = Tag("<many>")
NumberOrMatrix = Annotated[Annotated[NonNegative, _ONE] | Annotated[list[list[NonNegative]], _MANY], _BY_SHAPE]
FractionPerSignal = Annotated[Annotated[Fraction, _ONE] | Annotated[dict[str, Fraction], _MANY], _BY_SHAPE]
SizePerSignal = Annotated[Annotated[NonNegative, _ONE] | Annotated[dict[str, NonNegative], _MANY], _BY_SHAPE]
NumberPerState = Annotated[Annotated[Number, _ONE] | Annotated[list[Number], _MANY], _BY_SHAPE]
Factor = Annotated[Number, Field(ge=0.1, le=10)]
FactorPerSignal = Annotated[Annotated[Factor, _ONE] | Annotated[dict[str, Factor], _MANY], _BY_SHAPE]
FactorsByStage = Annotated[list[Factor], Field(min_length=4, max_length=4)]
Repeats = Annotated[int, Field(strict=True, ge=2, le=10**9)]


class Sensor(Section):
    """This table gives one sensor's part in a health index, which is Σ weight · (reading − baseline).

    `share` is the part of the index's rise that this sensor brings; the other sensors make up for a missing sensor.
    `baseline`, `weight` and `share` each take one number, or a list with a number for each state.
    With `log`, the reading's logarithm is used.
    `corrections` are subtracted from the reading too. Each correction is a coefficient on a covariate's stress, or on
    a product such as "a*b".
    """

    baseline: NumberPerState
    weight: NumberPerState
    share: NumberPerState
    log: bool = False
    corrections: dict[str, Number] = {}
    stuck_after: Repeats = STUCK_AFTER
    valid: Range | None = Field(None, description="Other readings are missing values.")
    stopped: Range | None = Field(None, description="Readings in this range show that the unit is stopped.")


class Signal(Section):
    """This table describes one degradation signal.

    `threshold` is on the reading's scale, and the other keys are on the transformed scale.
    """

    threshold: Parameter
    initial: Parameter
    rate: Parameter
    diffusion: Parameter
    rate_per_severity: Parameter = ZERO
    jump_per_severity: Parameter = ZERO
    noise: NonNegative = 0.0
    time_scale: TimeScale = TimeScale()
    rate_effects: dict[str, Number] = {}
    time_effects: dict[str, Number] = {}
    transform: Transform | None = None
    wander: NonNegative = 0.0
    outliers: Annotated[Number, Field(ge=2)] | None = None
    least_mend: Positive | None = Field(
        None, description="A reading that is better than the last by more than this begins a new life."
    )
    running_in: NonNegative = Field(0.0, description="Until this age, a surprising reading moves only the level.")
    stuck_after: Repeats = STUCK_AFTER
    valid: Range | None = Field(None, description="Other readings are missing values.")
    stopped: Range | None = Field(None, description="Readings in this range show that the unit is stopped.")
    sensors: dict[Name, Sensor] = {}
    healthy_rate: Parameter = ZERO
    healthy_diffusion: NonNegative = 0.0
    healthy_noise: Positive | None = None
    onset_jump: Parameter = ZERO
    spike_chance: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    spike_sd: NonNegative = 0.0
    measured_in: Name | None = Field(None, description="The unit of measure, such as mm/s, which charts show.")
    can_fail: bool = Field(
        True, description="If false, the signal only tells about the others, and `threshold` is just its usual size."
    )

    @property
    def failure_level(self) -> float:
        """Return the threshold on the transformed scale."""
        return self.as_level(self.threshold.mean)

    @property
    def failure_level_sd(self) -> float:
        """Return the sd of the failure level between units, found from the transform's slope at the threshold."""
        if not self.transform:
            return self.threshold.sd
        return self.threshold.sd * (self.threshold.mean - self.transform.offset) ** (self.transform.power - 1)

    @property
    def direction(self) -> float:
        """Return the sign of wear: 1 for a signal that rises to its threshold, and −1 for a signal that falls."""
        return 1.0 if self.failure_level > self.initial.mean else -1.0

    def as_level(self, reading: float) -> float:
        """Return a reading on the transformed scale."""
        return self.transform.apply(reading) if self.transform else reading

    def as_reading(self, levels: Any) -> Any:
        """Return levels on the reading's own scale."""
        return self.transform.invert(levels) if self.transform else levels


class State(Section):
    """This table gives an operating state, the covariates that it sets, and the conditions by which it is known."""

    severity: Number = 0.0
    covariates: dict[str, Number] = {}
    conditions: dict[str, Number] = {}
    stages: Annotated[int, Field(strict=True, ge=1, le=MOST_STAGES)] = Field(
        1, description="Of the Erlang law of a stay. Its sd is the mean over the root of this."
    )


def _as_state(value: Any) -> Any:
    return value if isinstance(value, dict | State) else {"severity": value}


class Transitions(Section):
    """This table gives the gamma prior of each transition rate.

    Each row is for the state that is left, and the diagonal is ignored.
    """

    shape: NumberOrMatrix
    scale: NumberOrMatrix


class Environment(Section):
    """This table describes the Markov chain of operating states."""

    states: dict[Name, Annotated[State, BeforeValidator(_as_state, json_schema_input_type=float | State)]]
    transitions: Transitions
    conditions: dict[str, Positive] = Field({}, description="The unit in which each condition's distance is counted.")
    farthest: Positive | None = Field(None, description="Conditions farther than this from every state are refused.")


class Onset(Section):
    """This table gives the Weibull law of the age at which wear begins, and how wear's speed differs between units."""

    scale: Positive = Field(description="The age by which 63 % of units have begun to wear.")
    shape: Annotated[Number, Field(ge=0.2, le=50)]
    speed_sd: Annotated[Number, Field(ge=0, le=3)] = Field(0.0, description="The sd of the speed's logarithm.")
    speed_exponent: Annotated[Number, Field(ge=-3, le=3)] = Field(
        0.0, description="The speed is also multiplied by (scale / age at onset) to this power."
    )
    pause_rate: NonNegative = Field(0.0, description="The rate at which wear stops again, at a speed of 1.")
    assumed: bool = Field(False, description="Whether these values and the rates are guesses. Predictions then say so.")
    noise_by_phase: bool = Field(False, description="Whether bands of readings have `healthy_noise` until the onset.")


class Mode(Section):
    """This table says how common a failure mode is.

    It also says how, in this mode, the second signal minus the first follows the mean of the two.
    """

    share: Probability
    offset: Normal
    slope: Normal


class Modes(Section):
    """Each of two signals belongs to one failure mode, and a unit is in one of them."""

    noise: Positive = Field(description="The sd of a reading of the difference between the signals.")
    weight: Fraction = Field(0.5, description="Of the second signal in their mean, which should rise in both modes.")
    signals: dict[str, Mode]


class FleetDuty(Section):
    """This table says how much units of this kind run.

    A unit that stops at irregular times starts from these values, and then learns its own.
    """

    share: Probability = Field(description="Of the calendar.")
    weight: Positive = Field(description="It counts for as much as this long a record of the unit's own.")
    irregularity: Fraction = Field(1.0, description="It is 0 for a timetable, and 1 for stops at random.")


class CommonNoise(Section):
    """This table gives Wang's ξ0, which is the part of the diffusion that all signals share."""

    common_noise: NonNegative


class Correlation(Section):
    """This table gives correlations, in rows that follow the order of the signals.

    `units` covers every signal's `initial`, and then every signal's `rate`.
    """

    diffusion: (
        Annotated[
            Annotated[CorrelationMatrix, _ONE] | Annotated[CommonNoise, _MANY],
            Discriminator(lambda value: "<many>" if isinstance(value, dict | Section) else "<one>"),
        ]
        | None
    ) = None
    units: CorrelationMatrix | None = None
    covariates: CorrelationMatrix | None = Field(None, description="Of those that have an sd, sorted by name.")
    points: Annotated[Number, Field(ge=0, le=MOST_POINT_CORRELATION)] = Field(
        0.0, description="Of the wear at two points of one part."
    )


class Repair(Section):
    """This table says what an imperfect repair does. `noise` is the sd by which a real one misses the formula."""

    effect: Literal["ard1", "ard_inf", "ara1", "ara_inf"]
    efficiency: FractionPerSignal
    noise: SizePerSignal = 0.0
    acceleration: FactorPerSignal = Field(1.0, description="Each repair multiplies the rate of wear by this factor.")

    @model_serializer(mode="wrap", when_used="json")
    def _without_idle_acceleration(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out an acceleration of 1, so that digests of a model's JSON stay as earlier releases stored them."""
        return {key: value for key, value in serialize(self).items() if (key, value) != ("acceleration", 1.0)}


class AgePrior(Section):
    """An unsure forecast leans toward the fleet's own lives.

    This table gives their median, and the sd of their logarithm.
    """

    life: Positive
    log_sd: Positive
    weight: Fraction


class AgeLaw(Section):
    """This table gives the Weibull law of the fleet's lives, for signals that forecast no better than age."""

    scale: Positive
    shape: Positive


class SimilarMoments(Section):
    """This table holds moments of the fleet's past lives, with the life that was then left.

    Each list has one entry for each moment.
    """

    weight: Fraction = Field(description="Of their lives, against the model's own forecast.")
    count: Annotated[int, Field(strict=True, ge=2)] = Field(description="About so many of the nearest are used.")
    farthest: Positive = Field(description="For a unit farther than this from them, the weight fades.")
    life: Positive = Field(description="A usual life, by which the rest are scaled.")
    medians: list[NonNegative] = Field(description="Of the model's own forecast.")
    ages: list[NonNegative]
    slopes: list[Number] = Field([], description="Of the signal, over its last few readings; or none.")
    healths: list[Number] = Field([], description="The share of the way to failure that was left; or none.")
    rises: list[Number] = Field([], description="Of the signal, over its own median so far; or none.")
    lives_left: list[Positive]

    @model_validator(mode="after")
    def _alike(self) -> Self:
        lengths = {len(feature or self.ages) for feature in (self.slopes, self.healths, self.rises)}
        lengths |= {len(self.medians), len(self.ages), len(self.lives_left)}
        if len(lengths) > 1 or self.count >= len(self.ages):
            raise ValueError("should have lists of one length, which is more than count")
        return self


class Similarity(SimilarMoments):
    """This table sets up forecasting by the lives that were left at similar moments of the fleet's past."""

    thresholds: dict[str, Number] = Field(description="By signal, the level at which those lives ended.")


class Calibration(Section):
    """A life left of t becomes factor · life · (m / life)^power · (t / m)^spread, where m is its forecast's median."""

    factor: Factor = 1.0
    power: Factor = 1.0
    spread: Factor = 1.0
    life: Positive = Field(1.0, description="The median that `power` leaves as it is.")
    reading_spread: Factor = Field(1.0, description="Multiplies the width of the bands of future readings.")


class Forecast(Section):
    """This table says what a prediction reports, and how it is computed.

    `fit` no longer writes `spread` to `similar_moments`.
    """

    horizon: Positive | None = None
    quantiles: list[Probability] = [0.05, 0.5, 0.95]
    within: list[NonNegative] = []
    samples: Annotated[int, Field(strict=True, ge=16, le=MOST_SAMPLES)] | None = Field(
        None, description="Paths for each forecast. Without it, the quickest method of the usual accuracy is taken."
    )
    method: Method = "auto"
    spread: Factor = 1.0
    age_prior: AgePrior | None = None
    life_factors: FactorsByStage | None = None
    spread_factors: FactorsByStage | None = None
    by_age: AgeLaw | None = None
    similar_moments: SimilarMoments | None = None
    default_lead_time: Positive | None = Field(None, description="Used where neither [advice] nor [costs] gives one.")

    @property
    def is_corrected(self) -> bool:
        """Return whether the table sets any of the corrections that earlier files used."""
        corrections = self.age_prior, self.life_factors, self.spread_factors, self.by_age, self.similar_moments
        return self.spread != 1 or any(corrections)


class Advice(Section):
    """A replacement is advised once the chance of failing within the lead time passes `risk_limit`."""

    risk_limit: Probability = 0.05
    lead_time: NonNegative | None = None


class PartCosts(Section):
    """This table gives the costs of maintenance and failures. A key that a part leaves out has the machine's value."""

    replace: NonNegative | None = None
    failure: NonNegative | None = None
    repair: NonNegative | None = None
    inspection: NonNegative | None = None
    downtime_rate: NonNegative | None = None
    lead_time: NonNegative | None = None


class Costs(PartCosts):
    """This table says what maintenance and failures cost."""

    stop: NonNegative | None = Field(None, description="Of stopping a machine for work, once for all parts of a visit.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.model_dump(exclude_none=True).keys() <= {"lead_time", "stop"}:
            return self
        if self.replace is None:
            raise ValueError("lacks replace, the cost of a planned replacement; add it")
        if self.failure is None and self.downtime_rate is None:
            raise ValueError("lacks the cost of failing; add failure, or downtime_rate if failures are hidden")
        return self


class Inspection(Section):
    """This table says how often an inspection for hidden failures is wrong."""

    miss_probability: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    false_alarm_probability: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    interval: Positive | None = Field(None, description="By default the cheapest, as monitor plan finds it.")


class TableFlags(Section):
    """The model reads tables under these flags, unless other flags are given."""

    unit: str | None = None
    time: str | None = None
    state: str | None = None
    repairs: str | None = None
    running: str | None = None
    tag: str | None = None
    value: str | None = None
    quality: str | None = None
    good_quality: str | None = None
    tag_pattern: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: str | None = None
    failed: str | None = None
    duration: str | None = None
    entry: str | None = None
    age: str | None = None
    age_unit: str | None = None
    attributes: str | None = None
    every_row: str | None = None
    words: str | None = None
    where: str | None = None
    component: str | None = None
    code: str | None = None
    censored: str | None = None
    count: str | None = None
    last_good: str | None = None
    mode: str | None = None
    ignore: str | None = None
    unit_pattern: str | None = None
    same_job: str | None = None
    accept: str | None = None


class Fitted(Section):
    """This records how `monitor fit` made the file, so that `backtest --folds` can refit without some units."""

    automatic: bool = False
    verdict: Verdict | None = Field(None, description="What forecasts for left-out units showed.")
    summary: str | None = Field(None, description="The same, in words.")
    keys: dict[str, str] = Field({}, description="What each key said before it was fitted.")


class Component(Section):
    """This table describes one part of a machine. Its keys mean what they do in a model of one part."""

    points: list[Name] = []
    sample_period: Positive | None = None
    renewed_at_failure: Annotated[bool, Field(strict=True)] = False
    starts_at_zero: Annotated[bool, Field(strict=True)] = False
    environment: Environment | None = None
    onset: Onset | None = None
    signals: dict[Name, Signal] = {}
    hazard: Hazard | None = None
    modes: Modes | None = None
    covariates: dict[str, Covariate] = {}
    correlation: Correlation = Correlation()
    repair: Repair | None = None
    learned: Learned | None = None
    blend: Blend | None = None
    calibration: Calibration | None = None
    similarity: Similarity | None = None
    forecast: Forecast = Forecast()
    advice: Advice = Advice()
    costs: PartCosts | None = None
    inspection: Inspection | None = None
    fitted: Fitted | None = None


class Model(Section):
    """This file holds the degradation model of one kind of machine."""

    format: Literal[1]
    name: Name
    time_unit: Name
    units: list[str] = ["*"]
    lateness: Annotated[float, Field(strict=True, ge=0)] = Field(
        math.inf, description="By how much a unit's events may be out of time order. By default there is no limit."
    )
    sample_period: Positive | None = Field(None, description="Readings within one period make one, by their medians.")
    renewed_at_failure: Annotated[bool, Field(strict=True)] = Field(
        False, description="Whether a unit is taken to be replaced as soon as it fails, with no install logged."
    )
    starts_at_zero: Annotated[bool, Field(strict=True)] = Field(
        False, description="Whether a unit whose times are plain numbers was new at 0, unless its install is known."
    )
    stopped_states: list[Name] = Field([], description="Events may name these states, which mean running = false.")
    ignored: list[str] = Field(
        [], description="Sensors, covariates, parts and codes that events may name, and that are not used."
    )
    points: list[Name] = Field([], description="Like measuring points, each of which follows the one signal.")
    environment: Environment | None = None
    onset: Onset | None = None
    duty: FleetDuty | None = None
    normal: NormalBehaviour | None = None
    signals: dict[Name, Signal] = {}
    hazard: Hazard | None = None
    modes: Modes | None = None
    covariates: dict[str, Covariate] = {}
    correlation: Correlation = Correlation()
    repair: Repair | None = None
    learned: Learned | None = None
    blend: Blend | None = None
    calibration: Calibration | None = None
    similarity: Similarity | None = None
    forecast: Forecast = Forecast()
    advice: Advice = Advice()
    costs: Costs | None = None
    inspection: Inspection | None = None
    components: dict[Name, Component] = {}
    table: TableFlags = TableFlags()
    fitted: Fitted | None = None

    @property
    def states(self) -> dict[str, State]:
        """Return the operating states, in the file's order."""
        return self.environment.states if self.environment else {}

    @property
    def failing_signals(self) -> dict[str, Signal]:
        """Return the signals by which a unit can fail. They come first among the signals."""
        return {name: signal for name, signal in self.signals.items() if signal.can_fail}

    @property
    def covariate_names(self) -> list[str]:
        """Return every covariate that the file mentions, sorted."""
        names = set(self.covariates)
        for signal in self.signals.values():
            names.update(signal.rate_effects, signal.time_effects)
        for state in self.states.values():
            names.update(state.covariates)
        return sorted(names)

    @property
    def attribute_covariates(self) -> dict[str, Covariate]:
        """Return the covariates that are a unit's attributes."""
        return {name: law for name, law in self.covariates.items() if law.source == "attribute"}

    @property
    def reported_covariates(self) -> list[str]:
        """Return the covariates that are not attributes, sorted.

        Events report these covariates, and a schedule may change them.
        """
        return [name for name in self.covariate_names if name not in self.attribute_covariates]

    @property
    def attribute_names(self) -> list[str]:
        """Return the attributes on which the model's wear, hazard or forest depends."""
        others = (name for table in self._factor_tables for name in table.attributes)
        return list(dict.fromkeys([*self.attribute_covariates, *others]))

    @property
    def alarm_codes(self) -> list[str]:
        """Return the alarms on which the model's hazard or forest depends."""
        return list(dict.fromkeys(code for table in self._factor_tables for code in table.alarms))

    @property
    def factor_sensors(self) -> list[str]:
        """Return the names that the model's hazard or forest takes from readings."""
        return list(dict.fromkeys(name for table in self._factor_tables for name in table.sensors))

    @property
    def _factor_tables(self) -> list[Hazard | Learned]:
        return [table for table in (self.hazard, self.learned) if table]

    @property
    def condition_names(self) -> list[str]:
        """Return the names of the conditions from which the state is recognised."""
        return list(self.environment.conditions) if self.environment else []

    @property
    def channels(self) -> list[str]:
        """Return the names of a reading's values, in order: each signal's sensors, or else the signal itself."""
        return list(self.channel_keys)

    @property
    def sensors(self) -> list[str]:
        """Return every name in a reading that the model uses: its channels, and its hazard's and forest's sensors."""
        return [*dict.fromkeys([*self.channels, *self.factor_sensors])]

    @property
    def normal_names(self) -> list[str]:
        """Return the sensors, conditions and set-points of the model's normal behaviour."""
        return [*self.normal.sensors, *self.normal.conditions, *self.normal.set_points] if self.normal else []

    @property
    def knows_no_life(self) -> bool:
        """Return whether the model has only normal behaviour, and so forecasts no life."""
        return bool(self.normal) and not (self.signals or self.hazard or self.components)

    @property
    def goes_by_age_alone(self) -> bool:
        """Return whether the model has no signal, no forest, and no hazard with factors."""
        parts: list[Model | Component] = [*self.components.values()] or [self]
        return not any(part.signals or part.learned or (part.hazard and part.hazard.has_factors) for part in parts)

    @property
    def channel_keys(self) -> dict[str, Sensor | Signal]:
        """Return, for each channel, the table that holds its `stuck_after`, `valid` and `stopped`."""
        keys: dict[str, Sensor | Signal] = {}
        for name, signal in self.signals.items():
            keys.update(signal.sensors.items() or [(name, signal)])
        return keys

    @property
    def correction_terms(self) -> list[str]:
        """Return each covariate, or product of two covariates, for which any sensor is corrected."""
        sensors = (sensor for signal in self.signals.values() for sensor in signal.sensors.values())
        return sorted({term for sensor in sensors for term in sensor.corrections})

    @property
    def varying_covariates(self) -> list[str]:
        """Return the covariates that have a random future of their own, sorted."""
        return sorted(name for name, law in self.covariates.items() if law.sd)

    @property
    def hidden_failures(self) -> Inspection | None:
        """Return the settings of the inspections if failures are hidden, and otherwise None.

        Failures are hidden if the model has an [inspection] table, or prices a failure by its downtime alone.
        """
        by_downtime = self.costs and self.costs.failure is None and self.costs.downtime_rate is not None
        return self.inspection or (Inspection() if by_downtime else None)

    def to_toml(self) -> str:
        """Return the text of the model's file."""
        from monitor.model.writer import model_text

        return model_text(self.model_dump(exclude_defaults=True), digits=None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, from which `load_model` gives an equal model."""
        with replacement(Path(path)) as partial:
            partial.write_text(self.to_toml(), "utf-8")

    def covers(self, unit: str) -> bool:
        """Return whether a unit's name matches any of the `units` patterns."""
        return any(fnmatchcase(unit, pattern) for pattern in self.units)

    def stress(self, covariate: str, value: float) -> float:
        """Return a reported value as the effects see it. Raise `ValueError` if the value cannot be right."""
        law = self.covariates.get(covariate)
        stress = law.stress(value) if law else value
        for signal in self.signals.values():
            for effects in (signal.rate_effects, signal.time_effects):
                if abs(exponent := effects.get(covariate, 0.0) * stress) > 30:
                    raise ValueError(f"at {value:g} would scale wear by exp({exponent:.3g}); check its units")
        return stress


def for_signal(setting: float | dict[str, float], signal: str) -> float:
    """Return one signal's value of a setting, which is given either for all signals or for each."""
    return setting[signal] if isinstance(setting, dict) else setting
