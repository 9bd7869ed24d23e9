"""This module turns the outlooks of a batch of units into their predictions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import chain, permutations

import numpy as np

from monitor.advice.adviser import Adviser
from monitor.advice.ordered import OrderedWork
from monitor.events import SECONDS_IN
from monitor.fleet.doubts import Examiner
from monitor.fleet.hazard_words import hazard_state
from monitor.fleet.machines import add_parts, machine_advice
from monitor.intake.findings import Finding, first_disagreement
from monitor.model import Model, defaults
from monitor.model.arrays import to_arrays
from monitor.model.digest import fit_digest
from monitor.model.parts import frame_of, leaves_of, members_of, parts_of
from monitor.posterior.environment import fill_transition_posteriors
from monitor.predictions import (
    Disagreement,
    Doubt,
    EnvironmentState,
    Estimate,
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
from monitor.risks.lives import Lives
from monitor.risks.risk import Capture, Captures, Outlooks, Risk
from monitor.risks.series import risk_of
from monitor.risks.wear.methods.sampled.paths import DEFAULT_SAMPLES
from monitor.risks.wear.query import Query
from monitor.support.times import time_after

_ONSET_DATED_FROM = 0.5


class Reporter:
    """The forecasts, advice and predictions of one model. Each of the model's members has a reporter of its own."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.fit = fit_digest(model)
        self.members = {name: Reporter(member) for name, member in members_of(model).items()}
        self.parts = {name: self.members[name] if name else self for name in parts_of(model)}
        """These are the reporters of what is advised by itself."""
        self.adviser = Adviser(model)
        self._is_machine = None not in self.parts
        self._ordered = OrderedWork(model)
        frame = frame_of(model).model_copy(update={"fitted": model.fitted})
        self._arrays = to_arrays(frame)
        self._examiner = Examiner(frame, self._arrays)
        self.size = sum(max((leaf.forecast.samples or 0) / DEFAULT_SAMPLES, 1) for leaf in leaves_of(model))
        """One unit's forecast takes about this many times the memory of a usual one."""
        self._horizon = defaults.horizon(model)
        self._chances = np.array([[*model.forecast.quantiles, 0.5]])
        self._spans = np.array([[*model.forecast.within, self._horizon]])
        self._states = list(frame.states)
        self.state_count: int = max(len(leaf.states) for leaf in leaves_of(model))
        self._knows_states = max(self.members, key=lambda name: self.members[name].state_count, default=None)
        self._left = [left for left, _ in permutations(self._states, 2)]
        self._entered = [entered for _, entered in permutations(self._states, 2)]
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
        """Return the prediction of each unit."""
        model = self.model
        captures = outlooks.captures.each
        shown = outlooks.on_the_calendar([capture.duty for capture in captures])
        advised = _from_restart(outlooks, shown)
        findings = self._findings(outlooks)
        doubts = [first_disagreement(found) if found else None for found in findings]
        remaining = self._remaining(shown.lives)
        rows = zip(
            captures,
            outlooks.facts,
            outlooks.statuses,
            remaining,
            remaining if shown is outlooks else self._remaining(outlooks.lives),
            self.signals(outlooks),
            self._environments(outlooks.captures),
            machine_advice(model, shown, doubts) if self._is_machine else self.adviser.advise(advised, doubts),
            strict=True,
        )
        predictions = [
            Prediction(
                unit=capture.unit,
                time=capture.time,
                age=facts.age,
                since_reading=facts.age - facts.read_at,
                last_reading=capture.last_reading,
                reading_interval=facts.cadence,
                sequence=capture.sequence,
                model=model.name,
                fit=self.fit,
                time_unit=model.time_unit,
                status=status,
                running=capture.is_running,
                group=capture.group,
                remaining_life=life,
                remaining_running_time=running_time,
                signals=signals,
                anomaly=capture.anomaly,
                environment=environment,
                recommendation=advice,
                model_disagrees=False,
                disagreements=[],
                verdict=model.fitted.verdict if model.fitted else None,
            )
            for capture, facts, status, life, running_time, signals, environment, advice in rows
        ]
        for unit, (prediction, capture) in enumerate(zip(predictions, captures, strict=True)):
            if model.onset and outlooks.queries:
                prediction.onset = self._onset(outlooks.queries[unit], capture)
            if model.hazard and outlooks.shares is not None and prediction.status == "ok":
                share = outlooks.shares.item(unit, -1)
                prediction.hazard = hazard_state(model.hazard, capture.factors, share, model.time_unit)
            if capture.orders:
                prediction.orders = self._ordered.open_orders(capture, shown.lives[unit])
                prediction.order = prediction.orders[0]
                if not self._is_machine:
                    self._ordered.adjust(prediction.recommendation, prediction.orders, advised.lives[unit])
            if findings[unit] or capture.journal_findings:
                _add_doubts(prediction, [*capture.journal_findings, *findings[unit]])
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
        found: list[dict[str, SignalState]] = [{} for _ in outlooks.statuses]
        for place, (name, failed, way) in enumerate(self._signals):
            estimates = outlooks.estimates[:, place].reshape(-1, 6).tolist()
            shares = outlooks.lives.fails_first[:, place].tolist()
            for signals, row, share in zip(found, estimates, shares, strict=True):
                level, level_sd, rate, rate_sd, diffusion, diffusion_sd = row
                health = min(max((failed - level) / way, 0.0), 1.0) if way else 1.0
                signals[name] = SignalState(
                    Estimate(level, level_sd), Estimate(rate, rate_sd), Estimate(diffusion, diffusion_sd), health, share
                )
        return found

    def _findings(self, outlooks: Outlooks) -> list[list[Finding]]:
        """Return each unit's findings. A part has those of all its points; a machine's parts report their own."""
        found = self._examiner.findings(outlooks)
        if self._is_machine or not self.members:
            return found
        of_points = [reporter._findings(outlooks.members[name]) for name, reporter in self.members.items()]
        return [list(dict.fromkeys(chain(*lists))) for lists in zip(*of_points, found, strict=True)]

    def _remaining(self, lives: Lives) -> Sequence[RemainingLife | None]:
        if self.model.knows_no_life:
            return [None] * len(lives)
        horizon = self._horizon
        settings = self.model.forecast
        found = []
        for quantiles, chances, mean in zip(
            lives.quantiles(self._chances).tolist(),
            lives.chances(self._spans).tolist(),
            lives.means(horizon).tolist(),
            strict=True,
        ):
            if max(quantiles) > horizon:
                quantiles = [None if life > horizon else life for life in quantiles]
            median = quantiles.pop()
            beyond = 1.0 - chances.pop()
            listed = list(map(Quantile, settings.quantiles, quantiles))
            within = list(map(FailureProbability, settings.within, chances))
            found.append(RemainingLife(median, mean, horizon, beyond, listed, within))
        return found

    def _environments(self, captures: Captures) -> list[EnvironmentState]:
        """Return each unit's state and switching, as the member with the most states knows them."""
        if name := self._knows_states:
            return self.members[name]._environments(captures.members[name])
        if not self._states:
            return [EnvironmentState(None, []) for _ in captures.each]
        posteriors = np.empty((len(captures.each), 2, len(self._left)))
        fill_transition_posteriors(self._arrays, captures.units, captures.slots, posteriors)
        states = [*self._states, None]  # UNKNOWN_STATE is the last place.
        return [
            EnvironmentState(states[capture.facts.state], list(map(TransitionRate, self._left, self._entered, *rates)))
            for capture, rates in zip(captures.each, posteriors.tolist(), strict=True)
        ]

    def _onset(self, query: Query, capture: Capture) -> OnsetState:
        posterior = query.posterior
        has_begun = posterior.onset_ages < np.inf
        probability = min(float(posterior.weights @ has_begun), 1.0)
        if probability < _ONSET_DATED_FROM:
            return OnsetState(probability, None)
        ago = posterior.age - float(np.average(posterior.onset_ages[has_begun], weights=posterior.weights[has_begun]))
        ago /= capture.duty.share if capture.duty else 1.0
        scale = 1.0 if isinstance(capture.time, float) else SECONDS_IN[self.model.time_unit]
        return OnsetState(probability, time_after(capture.time, -ago * scale))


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
