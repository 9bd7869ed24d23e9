"""This module turns the outlooks of a batch of units into their predictions.

Each key is made for all the units at once, as a column, since a loop in `map` costs far less than a loop in Python.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, permutations, repeat
from typing import TypeVar

import numpy as np

from monitor.advice.abnormal import answer_call
from monitor.advice.adviser import Adviser
from monitor.advice.ordered import OrderedWork
from monitor.fleet.doubts import Examiner
from monitor.fleet.forest_words import ForestWords
from monitor.fleet.hazard_words import hazard_state
from monitor.fleet.machines import add_parts, machine_advice
from monitor.intake.findings import Finding, first_disagreement
from monitor.model import Model, defaults
from monitor.model.arrays import to_arrays
from monitor.model.digest import fit_digest
from monitor.model.parts import frame_of, leaves_of, members_of, part_names, parts_of
from monitor.posterior.environment import fill_transition_posteriors
from monitor.posterior.estimates import LEVEL, MEAN
from monitor.predictions import (
    Disagreement,
    Doubt,
    EnvironmentState,
    Estimate,
    ExpectedFailures,
    FailureProbability,
    OnsetState,
    Prediction,
    Quantile,
    Recommendation,
    RemainingLife,
    SignalState,
    TransitionRate,
    advice_urgency,
)
from monitor.risks.lives import LifeDistribution, Lives
from monitor.risks.repeats import failures_if_mended, failures_if_renewed
from monitor.risks.risk import Capture, Captures, Outlooks, Risk
from monitor.risks.series import risk_of
from monitor.risks.wear.methods.sampled.paths import DEFAULT_SAMPLES
from monitor.risks.wear.query import Query
from monitor.support.times import time_after

_Entry = TypeVar("_Entry")
_ONSET_DATED_FROM = 0.5


class Reporter:
    """A reporter makes one model's forecasts, advice and predictions. Each member of the model has its own reporter."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.fit = fit_digest(model)
        self.members = {name: Reporter(member) for name, member in members_of(model).items()}
        self.parts = {name: self.members[name] if name else self for name in parts_of(model)}
        """These are the reporters of the parts that get their own advice. A unit with no parts is its own only part."""
        self.adviser = Adviser(model)
        self._is_machine = bool(part_names(model))
        self._ordered = OrderedWork(model)
        frame = frame_of(model).model_copy(update={"fitted": model.fitted})
        self._arrays = to_arrays(frame)
        self._examiner = Examiner(frame, self._arrays)
        self._forest_words = None
        if model.learned and model.blend and model.blend.learned:
            self._forest_words = ForestWords(model.learned, model.blend.learned, model.time_unit)
        leaves = leaves_of(model)
        self._has_life_and_calls = bool(model.normal) and not model.knows_no_life
        self._forecast_from = {name for leaf in leaves for name in leaf.sensors}
        self.refuses_schedules = any(leaf.learned for leaf in leaves) and not any(leaf.signals for leaf in leaves)
        self.size = sum(max((leaf.forecast.samples or 0) / DEFAULT_SAMPLES, 1) for leaf in leaves_of(model))
        """One unit's forecast takes about this many times the memory of a usual forecast."""
        self._horizon = defaults.horizon(model)
        self._chances = np.array([[*model.forecast.quantiles, 0.5]])
        self._spans = np.array([[*model.forecast.within, self._horizon]])
        self._state_names = [*frame.states, None]  # An unknown state has the last place.
        self.state_count: int = max(len(leaf.states) for leaf in leaves_of(model))
        self._member_with_states = max(self.members, key=lambda name: self.members[name].state_count, default=None)
        self._transitions = list(permutations(frame.states, 2))
        self._signals = [
            (name, signal.failure_level, signal.failure_level - signal.initial.mean if signal.can_fail else None)
            for leaf in leaves_of(model)
            for name, signal in leaf.signals.items()
        ]

    @cached_property
    def risk(self) -> Risk:
        """Return the model's risk."""
        return risk_of(self.model)

    def predictions(self, outlooks: Outlooks) -> list[Prediction]:
        """Return the prediction of each unit, from outlooks in running time.

        Lives are `shown` on the calendar. Advice and its risks go by the `advised` lives, in which a stop is over.
        """
        captures = outlooks.captures.each
        shown = outlooks.on_the_calendar([capture.duty for capture in captures])
        advised = _from_restart(outlooks, shown)
        findings = self._findings(outlooks)
        doubts = [first_disagreement(unit_findings) if unit_findings else None for unit_findings in findings]
        advice = (
            machine_advice(self.adviser, advised, doubts) if self._is_machine else self.adviser.advise(advised, doubts)
        )
        for recommendation, capture in zip(advice, captures, strict=True) if self._has_life_and_calls else ():
            if capture.anomaly and capture.anomaly.abnormal:
                answer_call(recommendation, capture.anomaly, self._forecast_from)
        predictions = list(self._with_usual_keys(outlooks, shown.lives, advice))
        self._add_causes(predictions, outlooks)
        for within in () if self._is_machine or self.model.knows_no_life else self.model.forecast.within:
            for prediction, mean in zip(predictions, self._expected_failures(outlooks, within), strict=True):
                prediction.expected_failures.append(ExpectedFailures(within, mean))
        for unit, capture in enumerate(captures):
            if capture.orders:
                self._add_orders(predictions[unit], capture, shown.lives[unit], advised.lives[unit])
            if findings[unit] or capture.journal_findings:
                _add_doubts(predictions[unit], [*capture.journal_findings, *findings[unit]])
        if self._is_machine:
            parts = {name: reporter.predictions(outlooks.part(name)) for name, reporter in self.members.items()}
            add_parts(predictions, parts, outlooks)
        return predictions

    def advice(self, outlooks: Outlooks) -> list[Recommendation]:
        """Return the most urgent advice for any part of each unit, leaving doubts and orders aside."""
        by_part = []
        for name, reporter in self.parts.items():
            part = outlooks.part(name)
            by_part.append(reporter.adviser.advise(_from_restart(part), [None] * len(part.statuses)))
        return [min(advice, key=advice_urgency) for advice in zip(*by_part, strict=True)]

    def signals(self, outlooks: Outlooks) -> list[dict[str, SignalState]]:
        """Return what is known of each unit's signals, including those of its members."""
        by_unit: list[dict[str, SignalState]] = [{} for _ in outlooks.statuses]
        estimates = outlooks.estimates.transpose(1, 2, 3, 0).tolist()
        for (name, failed, distance), columns, shares in zip(
            self._signals, estimates, outlooks.lives.fails_first.T.tolist(), strict=True
        ):
            levels = columns[LEVEL][MEAN]
            healths = [(failed - level) / distance for level in levels] if distance else [1.0] * len(levels)
            healths = [0.0 if health < 0.0 else 1.0 if health > 1.0 else health for health in healths]
            states = map(SignalState, *(map(Estimate, *column) for column in columns), healths, shares)
            for signals, state in zip(by_unit, states, strict=True):
                signals[name] = state
        return by_unit

    def _with_usual_keys(self, outlooks: Outlooks, shown: Lives, advice: list[Recommendation]) -> Iterator[Prediction]:
        """Yield each prediction with the keys that every unit has. `shown` are the lives on the calendar."""
        name = self.model.name
        time_unit = self.model.time_unit
        verdict = self.model.fitted.verdict if self.model.fitted else None
        remaining = self._remaining(shown)
        for capture, facts, status, life, running_time, signals, environment, recommendation in zip(
            outlooks.captures.each,
            outlooks.facts,
            outlooks.statuses,
            remaining,
            remaining if shown is outlooks.lives else self._remaining(outlooks.lives),
            self.signals(outlooks),
            self._environments(outlooks.captures),
            advice,
            strict=True,
        ):
            prediction = Prediction(  # A call with over 15 keywords takes four times as long.
                unit=capture.unit,
                time=capture.time,
                age=facts.age,
                since_reading=facts.age - facts.read_at,
                sequence=capture.sequence,
                model=name,
                time_unit=time_unit,
                status=status,
                remaining_life=life,
                signals=signals,
                environment=environment,
                recommendation=recommendation,
                model_disagrees=False,
                disagreements=[],
            )
            prediction.last_reading = capture.last_reading
            prediction.reading_interval = facts.cadence
            prediction.fit = self.fit
            prediction.running = capture.is_running
            prediction.group = capture.group
            prediction.remaining_running_time = running_time
            prediction.anomaly = capture.anomaly
            prediction.verdict = verdict
            yield prediction

    def _add_causes(self, predictions: list[Prediction], outlooks: Outlooks) -> None:
        model = self.model
        captures = outlooks.captures.each
        if model.onset:
            for prediction, query, capture in zip(predictions, outlooks.queries, captures, strict=True):
                prediction.onset = self._onset(query, capture)
        if model.hazard and outlooks.shares is not None:  # The hazard is the last member of its series.
            for prediction, share, capture in zip(predictions, outlooks.shares[:, -1].tolist(), captures, strict=True):
                if prediction.status == "ok":
                    prediction.hazard = hazard_state(model.hazard, capture.factors, share, model.time_unit)
        if self._forest_words:
            for prediction, state in zip(predictions, self._forest_words.states(outlooks), strict=True):
                prediction.learned = state

    def _expected_failures(self, outlooks: Outlooks, within: float) -> list[float]:
        hazard = self.model.hazard
        if hazard and hazard.is_mended:
            return failures_if_mended(hazard, outlooks, within).tolist()
        captures = outlooks.captures.each
        new_lives = list(map(self.adviser.new_life, captures))
        kinds = np.array(list(map(id, new_lives)))
        shares = np.array([capture.duty_share for capture in captures])
        have_failed = np.array([status == "failed" for status in outlooks.statuses])
        means = np.empty(len(captures))
        for kind, new_life in {id(life): life for life in new_lives}.items():
            is_alike = kinds == kind
            lives = Lives(outlooks.lives.tables[is_alike], outlooks.lives.fails_first[is_alike])
            means[is_alike] = failures_if_renewed(lives, new_life, within, shares[is_alike], have_failed[is_alike])
        return means.tolist()

    def _add_orders(
        self, prediction: Prediction, capture: Capture, shown: LifeDistribution, advised: LifeDistribution
    ) -> None:
        prediction.orders = self._ordered.open_orders(capture, shown)
        prediction.order = prediction.orders[0]
        if not self._is_machine:  # A machine's advice is that of its parts.
            self._ordered.adjust(prediction.recommendation, prediction.orders, advised, prediction.status == "failed")

    def _findings(self, outlooks: Outlooks) -> list[list[Finding]]:
        """Return each unit's findings.

        A part has the findings of all its points, but a machine's parts report their own.
        """
        by_unit = self._examiner.findings(outlooks)
        if self._forest_words:
            for findings, of_forest in zip(by_unit, self._forest_words.findings(outlooks), strict=True):
                findings += [new for new in of_forest if all(new[:2] != other[:2] for other in findings)]
        if self._is_machine or not self.members:
            return by_unit
        of_points = [reporter._findings(outlooks.members[name]) for name, reporter in self.members.items()]
        return [list(dict.fromkeys(chain(*lists))) for lists in zip(*of_points, by_unit, strict=True)]

    def _remaining(self, lives: Lives) -> Sequence[RemainingLife | None]:
        if self.model.knows_no_life:
            return [None] * len(lives)
        horizon = self._horizon
        settings = self.model.forecast
        *quantiles, medians = (
            [None if life > horizon else life for life in column]
            for column in lives.quantiles(self._chances).T.tolist()
        )
        *chances, by_horizon = lives.chances(self._spans).T.tolist()
        return list(
            map(
                RemainingLife,
                medians,
                lives.means(horizon).tolist(),
                repeat(horizon),
                [1.0 - chance for chance in by_horizon],
                _rows(
                    map(Quantile, repeat(chance), column)
                    for chance, column in zip(settings.quantiles, quantiles, strict=True)
                ),
                _rows(
                    map(FailureProbability, repeat(span), column)
                    for span, column in zip(settings.within, chances, strict=True)
                ),
            )
        )

    def _environments(self, captures: Captures) -> list[EnvironmentState]:
        """Return each unit's state and switching, as the member with the most states knows them."""
        if name := self._member_with_states:
            return self.members[name]._environments(captures.members[name])
        states = [self._state_names[capture.facts.state] for capture in captures.each]
        posteriors = np.empty((len(self._transitions), 2, len(states)))
        if self._transitions:
            fill_transition_posteriors(self._arrays, captures.units, captures.slots, posteriors)
        rates = _rows(
            map(TransitionRate, repeat(left), repeat(entered), *columns)
            for (left, entered), columns in zip(self._transitions, posteriors.tolist(), strict=True)
        )
        return list(map(EnvironmentState, states, rates))

    def _onset(self, query: Query, capture: Capture) -> OnsetState:
        posterior = query.posterior
        has_begun = posterior.onset_ages < np.inf
        probability = min(float(posterior.weights @ has_begun), 1.0)
        if probability < _ONSET_DATED_FROM:
            return OnsetState(probability, None)
        ago = posterior.age - float(np.average(posterior.onset_ages[has_begun], weights=posterior.weights[has_begun]))
        ago /= capture.duty.share if capture.duty else 1.0
        return OnsetState(probability, time_after(capture.time, -ago * capture.scale))


def _rows(columns: Iterable[Iterable[_Entry]]) -> Iterator[list[_Entry]]:
    """Turn columns into a list for each unit. If there is no column, yield empty lists without end."""
    listed = list(columns)
    return map(list, zip(*listed, strict=True) if listed else repeat(()))


def _from_restart(outlooks: Outlooks, shown: Outlooks | None = None) -> Outlooks:
    """Return the outlooks that are advised on, which may be those that are `shown` on the calendar.

    A stopped unit is advised as if it started again now, since a stop mends nothing.
    """
    duties = [capture.duty for capture in outlooks.captures.each]
    restarted = [duty and duty.from_restart() for duty in duties]
    return shown if shown and restarted == duties else outlooks.on_the_calendar(restarted)


def _add_doubts(prediction: Prediction, findings: Sequence[Finding]) -> None:
    for kind, signal, message, disagrees, time in findings:
        prediction.doubts.append(Doubt(kind, signal, message, time))
        if disagrees:
            prediction.disagreements.append(Disagreement(signal, kind))  # type: ignore[arg-type]
            prediction.model_disagrees = True
