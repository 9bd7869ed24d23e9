"""This module forecasts the life that is left by wear, from a unit's posterior and the lives of similar units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from monitor.model import Model, defaults
from monitor.model.arrays import to_arrays
from monitor.posterior.estimates import LEVEL, MEAN
from monitor.posterior.pace import THRESHOLD_PASSED_SDS
from monitor.predictions import LevelBand, Status
from monitor.risks.earlier_keys import corrected
from monitor.risks.lives import LifeDistribution, Lives
from monitor.risks.risk import Captures, Outlooks, Risk
from monitor.risks.wear.methods import METHODS
from monitor.risks.wear.methods.conditional.one_signal import ConditionalPaths
from monitor.risks.wear.methods.sampled.paths import SampledPaths
from monitor.risks.wear.query import Query, Setting, estimates_of
from monitor.risks.wear.similarity import Neighbours, course_of, under_edited_threshold
from monitor.risks.wear.thresholds import with_thresholds
from monitor.risks.wear.varying_covariates import VaryingCovariates
from monitor.support.compiled import Floats


class Wear(Risk):
    """Wear is the risk that one of a part's signals reaches its threshold."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.setting = Setting(model, to_arrays(model), np.array(defaults.forecast_marks(model)))
        self.sampler = SampledPaths(self.setting)
        self._end = float(self.setting.marks[-1])
        self._methods = [method(self.setting) for method in METHODS if method.serves(model)]
        moments = model.similarity or model.forecast.similar_moments
        self._neighbours = Neighbours(moments) if moments else None
        self._is_corrected = bool(moments or model.forecast.is_corrected)
        recorded = with_thresholds(model, model.similarity.thresholds) if model.similarity else None
        self._as_recorded = Wear(recorded) if recorded else None
        self._varying = VaryingCovariates(model, self.setting.arrays) if model.varying_covariates else None
        # Each pair holds the level by which any unit has failed, and the signed distance from new to the threshold.
        self._limits = [
            (
                signal.failure_level + signal.direction * THRESHOLD_PASSED_SDS * signal.failure_level_sd,
                signal.failure_level - signal.initial.mean,
            )
            for signal in model.failing_signals.values()
        ]

    def queries(self, captures: Captures) -> list[Query]:
        """Return a query about each unit, under its schedule or else a random environment."""
        return [
            self._steadied(Query(self.setting, captures.units, slot, capture.facts, capture.schedule))
            for capture, slot in zip(captures.each, captures.slots.tolist(), strict=True)
        ]

    def outlooks(self, captures: Captures) -> Outlooks:
        """Forecast some units. A unit that has failed, or is past a threshold, has no life left."""
        queries = self.queries(captures)
        lives, estimates, culprits = self._by_model(queries)
        statuses: list[Status] = ["ok"] * len(queries)
        for unit in culprits:
            statuses[unit] = "failed" if queries[unit].facts.failed else "over_threshold"
        if self._is_corrected:
            lives = Lives.of(
                [
                    lives[unit] if unit in culprits else self._corrected(query, lives[unit])
                    for unit, query in enumerate(queries)
                ]
            )
        return Outlooks(captures, statuses, lives, estimates, queries)

    def bands(self, captures: Captures, after: Floats, coverage: float, noisy: bool) -> dict[str, LevelBand]:
        """Return the bands on the readings' scale. If they are `noisy`, they hold a reading and not only the level."""
        model = self._model
        sample = self.sampler.readings if noisy else self.sampler.levels
        levels, weights = sample(self.queries(captures)[0], after)
        chances = [(1 - coverage) / 2, 0.5, (1 + coverage) / 2]
        band = np.quantile(levels, chances, axis=0, weights=weights, method="inverted_cdf")
        spread = model.forecast.spread * (model.calibration.reading_spread if model.calibration else 1.0)
        band = band[1] + spread * (band - band[1])
        return {
            name: LevelBand(after.tolist(), *signal.as_reading(band[..., place]).tolist())
            for place, (name, signal) in enumerate(model.signals.items())
        }

    def _steadied(self, query: Query) -> Query:
        """Put covariates that vary at their steady values, unless a schedule gives their future."""
        if self._varying and query.schedule is None:
            query.stresses = self._varying.steady_stresses(query.units, query.slot)
        return query

    def _by_model(self, queries: Sequence[Query]) -> tuple[Lives, Floats, dict[int, int]]:
        """Return the model's own lives, the estimates, and the worst signal of each unit that has no life left.

        Each unit gets its life from the first method that serves it.
        """
        first, *later = self._methods
        if isinstance(first, ConditionalPaths):  # This saves working out each posterior twice.
            served, estimates = first.lives_and_estimates(queries)
        else:
            later = self._methods
            served = None
            estimates = estimates_of(queries)
        culprits = self._culprits(queries, estimates)
        parts = [served] if served else []
        waiting = sorted(set(range(len(queries))).difference(culprits, served[0] if served else ()))
        for method in later:
            if waiting and (served := method.lives([queries[unit] for unit in waiting])):
                places, lives = served
                parts.append(([waiting[place] for place in places], lives))
                waiting = sorted(set(waiting).difference(parts[-1][0]))
        if culprits:
            by_signal = np.eye(estimates.shape[1])[list(culprits.values())]
            parts.append((list(culprits), Lives.flat(1.0, by_signal, self._end)))
        lives = Lives.joined(parts)
        if self._varying:
            lives = Lives.of([self._varying.on_the_calendar(lives[unit], query) for unit, query in enumerate(queries)])
        return lives, estimates, culprits

    def _culprits(self, queries: Sequence[Query], estimates: Floats) -> dict[int, int]:
        """Return the worst signal of each unit that has failed, or is past the level at which failure is certain."""
        culprits = {}
        for unit, (query, levels) in enumerate(zip(queries, estimates[:, :, LEVEL, MEAN].tolist(), strict=True)):
            excess = [(level - limit) / way for level, (limit, way) in zip(levels, self._limits, strict=False)]
            if self._model.modes:
                excess[query.other_mode] = -np.inf
            if query.facts.failed or max(excess) >= 0:
                culprits[unit] = excess.index(max(excess))
        return culprits

    def _corrected(self, query: Query, life: LifeDistribution) -> LifeDistribution:
        """Return the model's own `life` after the corrections of earlier files, drawn toward any similar lives."""
        if recorded := self._as_recorded:
            recorded_query = recorded._steadied(query.under(recorded.setting, query.schedule))
            lives, _, culprits = recorded._by_model([recorded_query])
            if culprits:  # The unit has gone further than any of the recorded lives.
                return life
            return under_edited_threshold(recorded._corrected(recorded_query, lives[0]), lives[0], life)
        moved = corrected(life, query.facts.age, self._model.forecast)
        if not self._neighbours:
            return moved
        usual = life
        if query.schedule is not None:
            usual = self._by_model([self._steadied(query.under(self.setting, None))])[0][0]
        stretch = self._median(life) / self._median(usual)
        return self._neighbours.blended(moved, self._median(usual), query.facts.age, course_of(query), stretch)

    def _median(self, life: LifeDistribution) -> float:
        return self._end if (median := life.quantile(0.5)) is None else max(median, 1e-12 * self._end)
