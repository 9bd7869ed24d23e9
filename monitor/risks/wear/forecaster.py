"""This module works out a unit's outlook.

The life is first forecast from wear, then drawn toward similar lives, then combined with the hazard, and finally
calibrated.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.model import Model, defaults
from monitor.model.arrays import ModelArrays, to_arrays
from monitor.posterior.estimates import LEVEL, MEAN
from monitor.posterior.pace import THRESHOLD_PASSED_SDS
from monitor.posterior.state import Units
from monitor.predictions import Status
from monitor.risks.calibration import calibrated
from monitor.risks.earlier_keys import corrected
from monitor.risks.hazard.factors import Factor
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.by_hazard import Causes, HazardForecaster, competing
from monitor.risks.wear.future import Change
from monitor.risks.wear.methods import METHODS
from monitor.risks.wear.methods.sampled.paths import SampledPaths
from monitor.risks.wear.query import Query, Setting
from monitor.risks.wear.similarity import Neighbours, course_of, moved_to_threshold, with_recorded_thresholds
from monitor.risks.wear.varying_covariates import VaryingCovariates
from monitor.support.compiled import Floats

_NO_ESTIMATES = np.zeros((0, 3, 2))


class Outlook(NamedTuple):
    """A unit's present condition and its future."""

    status: Status
    estimates: Floats
    life: LifeDistribution
    query: Query
    causes: Causes | None = None
    """The causes are in running time. They are None if the model has no hazard, or the unit has no life left."""


class Forecaster:
    """A forecaster for the units of one model."""

    def __init__(self, model: Model, arrays: ModelArrays) -> None:
        self._model = model
        self._arrays = arrays
        self._has_signals = bool(model.signals)
        moments = model.similarity or model.forecast.similar_moments
        self._neighbours = Neighbours(moments) if moments else None
        recorded = with_recorded_thresholds(model)
        self._as_recorded = Forecaster(recorded, to_arrays(recorded)) if recorded else None
        self._varying = VaryingCovariates(model, arrays) if model.varying_covariates else None
        # Corrections move the whole distribution, so a short horizon must not cut it off before they are applied.
        is_moved = model.forecast.is_corrected or model.calibration or moments or model.hazard or self._varying
        beyond_life = [defaults.far_beyond_life(model)] if is_moved else []
        marks = np.unique([*beyond_life, defaults.horizon(model), defaults.lead_time(model), *model.forecast.within])
        self.setting = Setting(model, arrays, marks)
        self._end = float(marks[-1])
        self._methods = [method(self.setting) for method in METHODS if model.signals and method.serves(model)]
        self.sampler = SampledPaths(self.setting)
        self._hazard = HazardForecaster(model.hazard, self._end) if model.hazard else None
        # Each pair holds the level by which any unit has failed, and the signed distance from new to the threshold.
        self._limits = [
            (
                signal.failure_level + signal.direction * THRESHOLD_PASSED_SDS * signal.failure_level_sd,
                signal.failure_level - signal.initial.mean,
            )
            for signal in model.failing_signals.values()
        ]

    def query(self, units: Units, slot: int, schedule: Sequence[Change] | None = None) -> Query:
        """Return a query about a unit, under a known schedule or else a random environment."""
        varying = self._varying if schedule is None else None
        stresses = varying.steady_stresses(units, slot) if varying else units.stresses[slot]
        return Query(self.setting, units, slot, stresses, schedule)

    def serve(self, queries: Sequence[Query]) -> None:
        """Give each query its life, by the first method that serves it. A unit with no life left needs no method."""
        waiting = [query for query in queries if query.life is None and not query.facts.failed]
        for method in self._methods:
            if not method.gives_estimates:
                waiting = [query for query in waiting if max(self._excess(query)) < 0]
            if not waiting:
                return
            for query, life in zip(waiting, method.lives(waiting), strict=True):
                query.life = life
            waiting = [query for query in waiting if query.life is None]

    def outlook(self, query: Query, factors: Sequence[Factor] = ()) -> Outlook:
        """Return a unit's outlook. `factors` are the factors of the unit's hazard."""
        facts = query.facts
        calibration = self._model.calibration
        if self._has_signals and query.life is None:
            self.serve([query])
        present, excess = (query.estimates, self._excess(query)) if self._has_signals else (_NO_ESTIMATES, [])
        if facts.failed or max(excess, default=-1.0) >= 0:
            status: Status = "failed" if facts.failed else "over_threshold"
            worst = np.eye(len(present))[np.argmax(excess)] if excess else np.zeros(0)
            return Outlook(status, present, LifeDistribution.ended(worst, self._end), query)
        wear = self._wear_life(query) if self._has_signals else None
        if not self._hazard:
            wear = wear or LifeDistribution(np.array([0.0, self._end]), np.zeros(2), np.zeros(0))
            return Outlook("ok", present, calibrated(wear, calibration), query)
        hazard = self._hazard.life(facts.age, list(factors))
        life, share = competing(wear, hazard) if wear else (hazard, 1.0)
        life = calibrated(life, calibration)
        causes = Causes(wear and calibrated(wear, calibration), hazard if wear else life, share, list(factors))
        return Outlook("ok", present, life, query, causes)

    def levels(self, query: Query, after: Floats, coverage: float, noisy: bool) -> Floats:
        """Return a band of future levels as [low or median or high, time, signal].

        The times in `after` must rise. The levels are followed whether or not the unit fails.
        """
        if not self._has_signals:
            return np.zeros((3, len(after), 0))
        levels, weights = self.sampler.levels(query, after)
        if noisy:
            levels += self._arrays.signals["noise"] * np.random.default_rng(0).standard_normal(levels.shape)
        quantiles = [(1 - coverage) / 2, 0.5, (1 + coverage) / 2]
        band = np.quantile(levels, quantiles, axis=0, weights=weights, method="inverted_cdf")
        calibration = self._model.calibration
        spread = self._model.forecast.spread * (calibration.reading_spread if calibration else 1.0)
        return band[1] + spread * (band - band[1])

    def _excess(self, query: Query) -> list[float]:
        """Return how far each signal is past the level by which any unit has failed.

        The excess is a share of the distance from new to the threshold, and is negative before that level.
        """
        levels = query.estimates[:, LEVEL, MEAN].tolist()
        excess = [(level - limit) / distance for level, (limit, distance) in zip(levels, self._limits, strict=False)]
        if self._arrays.has_modes:
            excess[1 - query.posterior.failing[query.posterior.weights.argmax()]] = -np.inf
        return excess

    def _wear_life(self, query: Query) -> LifeDistribution:
        """Return the life left by wear: the model's own forecast, drawn toward similar lives if the model has any."""
        by_model = self._by_model(query)
        units = query.units
        slot = query.slot
        if recorded := self._as_recorded:
            recorded_query = recorded.query(units, slot, query.schedule)
            if max(recorded._excess(recorded_query)) >= 0:  # The unit has gone further than any of the recorded lives.
                return by_model
            return moved_to_threshold(recorded._wear_life(recorded_query), recorded._by_model(recorded_query), by_model)
        age = query.facts.age
        life = corrected(by_model, age, self._model.forecast)
        if not self._neighbours:
            return life
        usual_median = self._median(by_model if query.schedule is None else self._by_model(self.query(units, slot)))
        course = course_of(self._model, units, slot, query.estimates)
        return self._neighbours.blended(life, usual_median, age, course, self._median(by_model) / usual_median)

    def _by_model(self, query: Query) -> LifeDistribution:
        if query.life is None:
            self.serve([query])
        assert query.life is not None
        if self._varying and query.schedule is None:
            return self._varying.on_the_calendar(query.life, query.units, query.slot)
        return query.life

    def _median(self, life: LifeDistribution) -> float:
        return self._end if (median := life.quantile(0.5)) is None else max(median, 1e-12 * self._end)
