"""The one evaluator. The choice of `fit`, `backtest`, `refit` and the benchmarks all score models by it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from monitor.cleaning.implied_installs import with_implied_installs
from monitor.cleaning.tidy import tidy_for
from monitor.evaluation.cases import CHANCES, LevelCases, LifeCases, Rule, Scoring
from monitor.evaluation.moments import Moment, at_fractions, at_one_spacing, for_each_reading
from monitor.evaluation.player import Player
from monitor.evaluation.runs import (
    Run,
    once_renewal_shows,
    runs_of,
    spans_of,
    work_follows_signals,
)
from monitor.events import Alarm
from monitor.model import Model, defaults
from monitor.recordings.history import History
from monitor.risks.hazard.law import lives_left
from monitor.risks.hazard.regression import fit_age_law
from monitor.risks.wear.similarity import Course, course_of
from monitor.support.compiled import Floats

Folds = Sequence[Sequence[str]]
FRACTIONS = [step / 20 for step in range(1, 20)]
MOMENTS_PER_RUN, MOST_MOMENTS = 20, 6000
"""On average, and about in all. Every run has one at its start."""
_MORE_WITH_NO_READINGS = 4
"""Those forecasts cost far less."""
_MORE_WITH_ALARMS = 10
"""An alarm may warn for only a hundredth of a life, and is of use only to the moments that fall within that."""
_MOST_DESCRIBED = 300


class Evaluator:
    """Forecasts come from the `recorded` events alone. The `runs` say what then happened.

    Every model is scored at the same moments and by the same rule, and both depend only on the data.
    """

    def __init__(
        self, recorded: History, runs: Sequence[Run], per_run: int = MOMENTS_PER_RUN, most: int = MOST_MOMENTS
    ) -> None:
        self.recorded, self.runs, self.notes = recorded, runs, list[str]()
        scored = [run for run in runs if len(run.readings)] or runs
        total = sum(run.end - run.start for run in scored)
        most *= 1 if any(len(run.readings) for run in scored) else _MORE_WITH_NO_READINGS
        per_run *= _MORE_WITH_ALARMS if any(isinstance(e, Alarm) for run in scored for e in run.life.events) else 1
        self.spacing = total / min(per_run * len(scored), most) if scored else 1.0
        is_alarmed = work_follows_signals(runs)
        choose = for_each_reading if is_alarmed else at_one_spacing
        self.moments = [moment for run in once_renewal_shows(scored, recorded) for moment in choose(run, self.spacing)]
        self.failures = sum(run.failed for run in scored)
        rule: Rule = "log by step" if is_alarmed else "pinball" if self.failures == len(scored) else "log"
        weights = sum(moment.weight for moment in self.moments) or 1.0
        failed = self.failures if is_alarmed else sum(moment.run.failed for moment in self.moments)
        whole_steps = [one.step for one, later in pairwise(self.moments) if one.run is later.run]
        span = float(np.median(whole_steps or [self.spacing]))
        self.scoring = Scoring(rule, total / max(len(scored), 1), span, max(failed, 1) / weights)

    @classmethod
    def for_model(
        cls, model: Model, recorded: History, per_run: int = MOMENTS_PER_RUN, most: int = MOST_MOMENTS
    ) -> Evaluator:
        """Return an evaluator with the outcomes that a model's intake finds. Its `notes` say what that changed."""
        implied = with_implied_installs(recorded, model.renewed_at_failure)
        tidied, notes = tidy_for(model, implied.history)
        evaluator = cls(implied.history, runs_of(tidied, model.time_unit, model), per_run, most)
        evaluator.notes = implied.notes + notes
        return evaluator

    def lives(
        self, model: Model, units: Collection[str] | None = None, courses: list[Course] | None = None
    ) -> LifeCases:
        """Return a model's forecasts for some units, or for all.

        `courses` receives the first signal's course at each.
        """
        return self.lives_at(model, self._moments_of(units), courses)

    def left_out(self, models: Sequence[Model], folds: Folds, courses: list[Course] | None = None) -> LifeCases:
        """Return each fold's units, forecast by the model that was fitted without them.

        They come in the moments' order.
        """
        found = list[Course]()
        parts = [
            self.lives(model, fold, None if courses is None else found)
            for model, fold in zip(models, folds, strict=True)
        ]
        fold_of = {unit: number for number, fold in enumerate(folds) for unit in fold}
        numbers = [fold_of[moment.run.life.unit] for moment in self.moments if moment.run.life.unit in fold_of]
        order = np.argsort(np.argsort(numbers, kind="stable"))
        if courses is not None:
            courses += [found[index] for index in order]
        return LifeCases.joined(parts).where(order)

    def lives_at(self, model: Model, moments: Sequence[Moment], courses: list[Course] | None = None) -> LifeCases:
        """Return the forecasts at moments that are in time order for each unit."""
        quantiles = np.zeros((len(moments), len(CHANCES)))
        found: dict[int, Course] = {}
        for places, outlooks in Player(model, self.recorded).outlooks(moments):
            quantiles[places] = outlooks.lives.quantiles(CHANCES[None])
            if courses is not None:
                found.update(zip(places, map(course_of, outlooks.queries), strict=False))
        if courses is not None:
            courses += [found.get(place, Course(0.0, 0.0, 0.0)) for place in range(len(moments))]
        return self.cases_at(moments, quantiles)

    def outcomes(self) -> LifeCases:
        """Return every case, with no forecast yet."""
        return self.cases_at(self.moments, np.zeros((len(self.moments), len(CHANCES))))

    def cases_at(self, moments: Sequence[Moment], quantiles: Floats) -> LifeCases:
        """Return some forecasts beside the outcomes of their moments."""
        rows = [(m.weight, m.age - m.run.downtime, m.run.end - m.age, m.step) for m in moments]
        weights, ages, truths, steps = np.reshape(rows, (-1, 4)).T
        units, failed = (
            np.array([m.run.life.unit for m in moments], str),
            np.array([m.run.failed for m in moments], bool),
        )
        return LifeCases(units, weights, ages, truths, failed, steps, quantiles, self.scoring)

    def through_life(self, model: Model, units: Collection[str] | None = None) -> tuple[Floats, LifeCases]:
        """Return each twentieth of the lives that failed, and the forecast that stood then."""
        failed = [run for run in self.runs if run.failed]
        runs = [run for run in failed[:: len(failed) // _MOST_DESCRIBED + 1] if units is None or run.life.unit in units]
        pairs = [
            pair for run in runs if len(run.readings) or not model.signals for pair in at_fractions(run, FRACTIONS)
        ]
        return np.array([fraction for fraction, _ in pairs]), self.lives_at(model, [moment for _, moment in pairs])

    def by_age_alone(self, cases: LifeCases, folds: Folds) -> LifeCases | None:
        """Return the same cases, each forecast by the law of the other folds' lives. None if those lack failures."""
        quantiles = np.zeros_like(cases.quantiles)
        for fold in folds:
            left_out = set(fold) if len(folds) > 1 else set()
            others = spans_of([run for run in self.runs if run.life.unit not in left_out])
            if not others.failures:
                return None
            in_fold = np.isin(cases.units, fold)
            quantiles[in_fold] = lives_left(fit_age_law(others).hazard, cases.ages[in_fold, None], CHANCES)
        return replace(cases, quantiles=quantiles)

    def levels(self, model: Model, ahead: float, units: Collection[str] | None = None) -> LevelCases:
        """Forecast from each moment the reading about `ahead` later, unless a repair comes first."""
        player, rows, series, life = Player(model, self.recorded), [], dict[str, tuple[Floats, Floats]](), None
        for moment in self._moments_of(units):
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
                    way = abs(model.signals[name].threshold.mean - np.median(values[:3])) or 1.0
                    latest = values[ages.searchsorted(moment.age, "right") - 1]
                    numbers = np.divide([values[target], latest, *band.low, *band.median, *band.high], way)
                    rows.append((self.recorded.machines.get(life.unit, life.unit), moment.weight, numbers))
        numbers = np.reshape([row[2] for row in rows], (-1, 5))
        names, weights = np.array([row[0] for row in rows], str), np.array([row[1] for row in rows])
        return LevelCases(names, weights, numbers[:, 0], numbers[:, 2:], numbers[:, 1])

    @cached_property
    def usual_lead(self) -> float:
        """Return how far ahead levels are forecast by default: a tenth of a record, and at least one reading."""
        lives = {id(run.life): run.life for run in self.runs}.values()
        gaps = [float(np.median(gaps)) for life in lives if len(gaps := np.diff(np.unique(life.ages)))]
        return defaults.round_number(
            max(np.median([np.ptp(life.ages) for life in lives]) / 10, np.median(gaps or [1.0]))
        )

    def _moments_of(self, units: Iterable[str] | None) -> list[Moment]:
        wanted = None if units is None else set(units)
        return [moment for moment in self.moments if wanted is None or moment.run.life.unit in wanted]
