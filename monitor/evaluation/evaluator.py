"""This module holds the evaluator by which `fit`, `backtest`, `refit` and the benchmarks all score models.

A *run* lasts from a unit's start, install or repair until it fails or is censored. A *moment* is a point in a run at
which a forecast is scored, and the *spacing* is the running time between moments. A *case* is one forecast with its
outcome. A *stretch* is a case that lasts only from one event to the next.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from monitor.cleaning.implied_work import as_model_implies
from monitor.cleaning.tidy import tidy_for
from monitor.evaluation.cases import CHANCES, LevelCases, LifeCases, Rule, Scoring
from monitor.evaluation.moments import Moment, at_fractions, at_one_spacing, for_each_event
from monitor.evaluation.player import Player
from monitor.evaluation.runs import (
    Run,
    once_renewal_shows,
    runs_of,
    spans_of,
    work_follows_signals,
)
from monitor.model import Model, defaults
from monitor.model.hazard import Hazard
from monitor.recordings.history import History
from monitor.risks.hazard.law import lives_left
from monitor.risks.hazard.regression import fit_age_law
from monitor.support.compiled import Floats

Folds = Sequence[Sequence[str]]
FRACTIONS = [step / 20 for step in range(1, 20)]
MOMENTS_PER_RUN = 20
"""A run is scored at this many moments on average. Every run has a moment at its start."""
MOST_MOMENTS = 6000
"""All the runs together are scored at no more than about this many moments."""
_MORE_WITH_NO_READINGS = 4
"""Runs with no readings may have this many times more moments in all, since their forecasts cost far less."""
_SPACINGS_IN_BLOCK = 4
"""One stretch stands for the events of up to this many spacings."""
_MOST_DESCRIBED = 300


class Evaluator:
    """An evaluator makes forecasts from the `recorded` events alone, and takes the outcomes from the `runs`.

    Every model is scored at the same moments and by the same rule, and both depend only on the data.
    """

    def __init__(
        self,
        recorded: History,
        runs: Sequence[Run],
        per_run: int = MOMENTS_PER_RUN,
        most: int = MOST_MOMENTS,
        scores_stretches: bool = True,
        is_alarmed: bool | None = None,
    ) -> None:
        self.recorded = recorded
        self.runs = runs
        self.notes: list[str] = []
        self._age_laws: dict[tuple[tuple[str, ...], ...], list[Hazard] | None] = {}
        with_readings = [run for run in runs if len(run.readings)]
        self.scored_runs = once_renewal_shows(with_readings or runs, recorded)
        self.failures = sum(run.failed for run in self.scored_runs)
        total = sum(run.end - run.start for run in self.scored_runs)
        count = min(per_run * len(self.scored_runs), most if with_readings else most * _MORE_WITH_NO_READINGS)
        self.spacing = total / count if count else 1.0
        self.is_alarmed = is_alarmed = work_follows_signals(runs) if is_alarmed is None else is_alarmed
        """This says whether parts are replaced because of what their sensors show, which is informative censoring."""

        self.moments_with_stretches: list[Moment] = []
        for run in self.scored_runs:
            moments = (for_each_event if is_alarmed else at_one_spacing)(run, self.spacing)
            if scores_stretches and not is_alarmed:
                stretches = for_each_event(run, _SPACINGS_IN_BLOCK * self.spacing)
                moments += [moment._replace(is_stretch=True) for moment in stretches]
            self.moments_with_stretches += sorted(moments, key=lambda moment: (moment.position, moment.age))
        self.moments = [moment for moment in self.moments_with_stretches if not moment.is_stretch]

        rule: Rule = "log by step" if is_alarmed else "pinball" if self.failures == len(self.scored_runs) else "log"
        weights = sum(moment.weight for moment in self.moments) or 1.0
        failed = self.failures if is_alarmed else sum(moment.run.failed for moment in self.moments)
        whole_steps = [moment.step for moment, later in pairwise(self.moments) if moment.run is later.run]
        span = float(np.median(whole_steps or [self.spacing]))
        self.scoring = Scoring(rule, total / max(len(self.scored_runs), 1), span, max(failed, 1) / weights)
        gaps = [float(np.median(np.diff(run.life.ages[run.readings]))) for run in runs[:1000] if len(run.readings) > 1]
        self.reading_gap = float(np.median(gaps or [0.0]))
        """This is the usual time between two readings, or 0 if the units have none."""
        events = sum(moment.weight for moment in self.moments_with_stretches if moment.is_stretch) or 1.0
        self._stretch_scoring = Scoring(
            "log by step", self.scoring.usual_run, total / events, max(self.failures, 1) / events, self.reading_gap
        )

    @classmethod
    def for_model(
        cls, model: Model, recorded: History, per_run: int = MOMENTS_PER_RUN, most: int = MOST_MOMENTS
    ) -> Evaluator:
        """Return an evaluator whose outcomes are found by a model's intake. Its `notes` say what the intake changed."""
        implied = as_model_implies(model, recorded)
        tidied, notes = tidy_for(model, implied.history)
        evaluator = cls(implied.history, runs_of(tidied, model.time_unit, model), per_run, most)
        evaluator.notes = implied.notes + notes
        return evaluator

    def lives(self, model: Model, units: Collection[str] | None = None) -> LifeCases:
        """Return a model's forecasts for some units, or for all."""
        return self.lives_at(model, _of_units(self.moments_with_stretches, units))

    def left_out(self, models: Sequence[Model], folds: Folds) -> LifeCases:
        """Return the cases in the moments' order, with each fold forecast by the model that was fitted without it."""
        moments = _of_units(self.moments_with_stretches, chain.from_iterable(folds))
        units = np.array([moment.run.life.unit for moment in moments], str)
        quantiles = np.zeros((len(moments), len(CHANCES)))
        for model, fold in zip(models, folds, strict=True):
            quantiles[np.isin(units, fold)] = self._quantiles_at(model, _of_units(moments, fold))
        return self.cases_at(moments, quantiles)

    def lives_at(self, model: Model, moments: Sequence[Moment]) -> LifeCases:
        """Return the forecasts at moments that are in time order for each unit."""
        return self.cases_at(moments, self._quantiles_at(model, moments))

    def outcomes(self) -> LifeCases:
        """Return every case, with no forecast yet."""
        return self.cases_at(self.moments_with_stretches, np.zeros((len(self.moments_with_stretches), len(CHANCES))))

    def cases_at(self, moments: Sequence[Moment], quantiles: Floats) -> LifeCases:
        """Return some forecasts beside the outcomes of their moments."""
        rows = [(m.weight, m.age - m.run.downtime, m.run.end - m.age, m.step) for m in moments]
        weights, ages, truths, steps = np.reshape(rows, (-1, 4)).T
        units = np.array([moment.run.life.unit for moment in moments], str)
        failed = np.array([moment.run.failed for moment in moments], bool)
        cases = LifeCases(
            units, weights, ages, truths, failed, steps, quantiles, self.scoring, machine_of=self.recorded.machines
        )
        is_stretch = np.array([moment.is_stretch for moment in moments], bool)
        if not is_stretch.any():
            return cases
        stretches = replace(cases.where(is_stretch), scoring=self._stretch_scoring)
        return replace(cases.where(~is_stretch), stretches=stretches)

    def through_life(self, model: Model, units: Collection[str] | None = None) -> tuple[Floats, LifeCases]:
        """Return the twentieths of each life that failed, and the forecast that stood at each of those ages."""
        failed = [run for run in self.runs if run.failed]
        runs = [run for run in failed[:: len(failed) // _MOST_DESCRIBED + 1] if units is None or run.life.unit in units]
        pairs = [
            pair for run in runs if len(run.readings) or not model.signals for pair in at_fractions(run, FRACTIONS)
        ]
        return np.array([fraction for fraction, _ in pairs]), self.lives_at(model, [moment for _, moment in pairs])

    def age_laws(self, folds: Folds) -> list[Hazard] | None:
        """Return a law for each fold, fitted to the lives outside the fold, or None if any such fit has no failure."""
        key = tuple(map(tuple, folds))
        if key not in self._age_laws:
            spans = spans_of(self.runs)
            units = np.array([run.life.unit for run in self.runs], str)
            rests = [spans.where(~np.isin(units, fold)) if len(folds) > 1 else spans for fold in folds]
            has_failures = all(rest.failures for rest in rests)
            self._age_laws[key] = [fit_age_law(rest).hazard for rest in rests] if has_failures else None
        return self._age_laws[key]

    def by_age_alone(self, cases: LifeCases, folds: Folds) -> LifeCases | None:
        """Return the same cases, each forecast by the age law of the other folds, or None if a law has no failures."""
        if not (laws := self.age_laws(folds)):
            return None

        def quantiles_for(part: LifeCases) -> Floats:
            quantiles = np.zeros_like(part.quantiles)
            for law, fold in zip(laws, folds, strict=True):
                in_fold = np.isin(part.units, fold)
                quantiles[in_fold] = lives_left(law, part.ages[in_fold, None], CHANCES)
            return quantiles

        return cases.with_forecasts(quantiles_for)

    def levels(self, model: Model, ahead: float, units: Collection[str] | None = None) -> LevelCases:
        """Forecast from each moment the reading about `ahead` later, unless a repair comes first."""
        player = Player(model, self.recorded)
        rows = []
        series = dict[str, tuple[Floats, Floats]]()
        life = None
        for moment in _of_units(self.moments, units):
            if moment.run.life is not life:
                life = moment.run.life
                series = {name: life.series(name) for name, signal in model.signals.items() if not signal.sensors}
            is_repaired = moment.run.positions.stop < len(life.events) and moment.run.ending == "work"
            for name, (ages, values) in series.items():
                misses = abs(ages - moment.age - ahead)
                usable = np.flatnonzero((misses <= ahead / 2) & (ages < (moment.run.end if is_repaired else np.inf)))
                if len(usable) and ages[0] <= moment.age:
                    target = usable[misses[usable].argmin()]
                    band = player.band(moment, ages[target] - moment.age)[name]
                    distance = abs(model.signals[name].threshold.mean - np.median(values[:3])) or 1.0
                    latest = values[ages.searchsorted(moment.age, "right") - 1]
                    numbers = np.divide([values[target], latest, *band.low, *band.median, *band.high], distance)
                    rows.append((self.recorded.machines.get(life.unit, life.unit), moment.weight, numbers))
        numbers = np.reshape([row[2] for row in rows], (-1, 5))
        names = np.array([row[0] for row in rows], str)
        weights = np.array([row[1] for row in rows])
        return LevelCases(names, weights, numbers[:, 0], numbers[:, 2:], numbers[:, 1])

    @cached_property
    def usual_lead(self) -> float:
        """Return how far ahead levels are forecast by default: a tenth of a record, and at least one reading."""
        lives = {id(run.life): run.life for run in self.runs}.values()
        gaps = [float(np.median(gaps)) for life in lives if len(gaps := np.diff(np.unique(life.ages)))]
        return defaults.round_number(
            max(np.median([np.ptp(life.ages) for life in lives]) / 10, np.median(gaps or [1.0]))
        )

    def _quantiles_at(self, model: Model, moments: Sequence[Moment]) -> Floats:
        quantiles = np.zeros((len(moments), len(CHANCES)))
        for places, outlooks in Player(model, self.recorded).outlooks(moments):
            quantiles[places] = outlooks.lives.quantiles(CHANCES[None])
        return quantiles


def _of_units(moments: Sequence[Moment], units: Iterable[str] | None) -> list[Moment]:
    wanted = None if units is None else set(units)
    return [moment for moment in moments if wanted is None or moment.run.life.unit in wanted]
