"""Choosing and running the method that forecasts a unit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from monitor.calibration.earlier_keys import corrected
from monitor.calibration.map import calibrated
from monitor.compiled import Floats, Records
from monitor.distribution import LifeDistribution
from monitor.errors import ForecastError
from monitor.forecast import closed_form, expected_profile
from monitor.forecast.by_hazard import Causes, HazardForecaster, competing
from monitor.forecast.conditional.method import applies, life_by_conditioning, lives_by_conditioning
from monitor.forecast.conditional.several import SeveralSignals
from monitor.forecast.future import Change, Future, random_future, scheduled_future
from monitor.forecast.sampler import EXHAUSTED, LEVELS, LIVES, MOST_STEPS, PASSAGES, sample_paths
from monitor.forecast.similarity import Neighbours, course_of, moved_to_threshold, with_recorded_thresholds
from monitor.forecast.sobol import Points, sobol_points
from monitor.forecast.start import reflected_normals
from monitor.forecast.varying_covariates import VaryingCovariates
from monitor.hazard.factors import Factor
from monitor.model import Model, defaults
from monitor.model.arrays import ModelArrays, to_arrays
from monitor.posterior.components import posterior_of
from monitor.posterior.estimates import LEVEL, MEAN, estimates
from monitor.posterior.mixture import Mixture
from monitor.posterior.pace import THRESHOLD_PASSED_SDS
from monitor.posterior.state import Units
from monitor.predictions import Status

DEFAULT_SAMPLES = 2048
_NO_LEVELS = np.zeros((0, 0, 0))


class Outlook(NamedTuple):
    """A unit's present condition and its future."""

    status: Status
    estimates: Floats
    life: LifeDistribution
    posterior: Mixture
    causes: Causes | None = None
    """In running time. None with no hazard, or with no life left."""


@dataclass(slots=True)
class Prepared:
    """The costly part of a unit's outlook under a random environment, done ahead and with other units'."""

    posterior: Mixture
    future: Future
    life: LifeDistribution | None = None


class Forecaster:
    """Forecasts the units of one model."""

    def __init__(self, model: Model, arrays: ModelArrays) -> None:
        self._model, self._arrays, self._settings = model, arrays, model.forecast
        self._samples = model.forecast.samples or DEFAULT_SAMPLES
        self._may_condition = model.forecast.samples is None and model.forecast.method == "auto"
        moments = model.similarity or model.forecast.similar_moments
        self._neighbours = Neighbours(moments) if moments else None
        recorded = with_recorded_thresholds(model)
        self._as_recorded = Forecaster(recorded, to_arrays(recorded)) if recorded else None
        self._several = SeveralSignals(arrays) if len(model.failing_signals) > 1 else None
        self._varying = VaryingCovariates(model, arrays) if model.varying_covariates else None
        # Corrections move the whole distribution, so a short horizon must not cut it off before they do.
        is_moved = model.forecast.is_corrected or model.calibration or moments or model.hazard or self._varying
        whole = [defaults.far_beyond_life(model)] if is_moved else []
        self._marks = np.unique([*whole, defaults.horizon(model), defaults.lead_time(model), *model.forecast.within])
        self._end = float(self._marks[-1])
        self._hazard = HazardForecaster(model.hazard, self._end) if model.hazard else None
        self._no_signals: tuple[Floats, Mixture] | None = None
        # The level by which any unit has failed, and the signed distance from a new unit to the threshold.
        self._limits = [
            (
                own.failure_level + own.direction * THRESHOLD_PASSED_SDS * own.failure_level_sd,
                own.failure_level - own.initial.mean,
            )
            for own in model.failing_signals.values()
        ]

    def prepare(self, units: Units, slot: int) -> Prepared | None:
        """Take what `condition_together` needs of a unit. With no signals, there is nothing to do ahead."""
        if not self._model.signals:
            return None
        return Prepared(posterior_of(self._model, self._arrays, units, slot), self._future(units, slot, None))

    def condition_together(self, units: Sequence[Prepared]) -> None:
        """Fill in the lives that conditional Monte Carlo gives. They are the same as one by one, and come sooner."""
        arrays = self._arrays
        served = [
            unit
            for unit in (units if self._may_condition and not self._several else ())
            if applies(arrays, unit.posterior, unit.future)
            and not closed_form.has_closed_form(arrays, unit.posterior, unit.future)
        ]
        if served:
            posteriors, futures = [unit.posterior for unit in served], [unit.future for unit in served]
            for unit, life in zip(served, lives_by_conditioning(arrays, posteriors, futures, self._end), strict=True):
                unit.life = life

    def outlook(
        self,
        units: Units,
        slot: int,
        schedule: Sequence[Change] | None = None,
        prepared: Prepared | None = None,
        factors: Sequence[Factor] = (),
    ) -> Outlook:
        """A unit's outlook, under a known schedule or else a random environment. `factors` are its hazard's."""
        present, posterior = self._condition(units, slot, prepared)
        record, calibration = units.lives[slot], self._model.calibration
        excess = self._excess(present, posterior)
        if record["failed"] or max(excess, default=-1.0) >= 0:
            status: Status = "failed" if record["failed"] else "over_threshold"
            worst = np.eye(len(present))[np.argmax(excess)] if excess else np.zeros(0)
            return Outlook(status, present, LifeDistribution.ended(worst, self._end), posterior)
        wear = self._wear_life(posterior, present, units, slot, schedule, prepared) if self._model.signals else None
        if not self._hazard:
            wear = wear or LifeDistribution(np.array([0.0, self._end]), np.zeros(2), np.zeros(0))
            return Outlook("ok", present, calibrated(wear, calibration), posterior)
        hazard = self._hazard.life(float(record["age"]), list(factors))
        life, share = competing(wear, hazard) if wear else (hazard, 1.0)
        life = calibrated(life, calibration)
        causes = Causes(wear and calibrated(wear, calibration), hazard if wear else life, share, list(factors))
        return Outlook("ok", present, life, posterior, causes)

    def uncorrected_life(
        self,
        posterior: Mixture,
        units: Units,
        slot: int,
        schedule: Sequence[Change] | None,
        prepared: Prepared | None = None,
    ) -> LifeDistribution:
        """By wear alone, before similar lives, the hazard and the calibration."""
        future = prepared.future if prepared else self._future(units, slot, schedule)
        life = (prepared and prepared.life) or self._life(posterior, future)
        return self._varying.on_the_calendar(life, units, slot) if self._varying and schedule is None else life

    def levels(
        self, units: Units, slot: int, after: Floats, coverage: float, noisy: bool, schedule: Sequence[Change] | None
    ) -> Floats:
        """[low or median or high, time, signal]: the levels at these rising times, whether or not the unit fails."""
        if not self._model.signals:
            return np.zeros((3, len(after), 0))
        levels, weights = self.level_paths(units, slot, after, schedule)
        if noisy:
            levels += self._arrays.signals["noise"] * np.random.default_rng(0).standard_normal(levels.shape)
        quantiles = [(1 - coverage) / 2, 0.5, (1 + coverage) / 2]
        band = np.quantile(levels, quantiles, axis=0, weights=weights, method="inverted_cdf")
        calibration = self._model.calibration
        spread = self._settings.spread * (calibration.reading_spread if calibration else 1.0)
        return band[1] + spread * (band - band[1])

    def level_paths(
        self, units: Units, slot: int, after: Floats, schedule: Sequence[Change] | None = None
    ) -> tuple[Floats, Floats]:
        """Sampled levels as [path, time, signal], and the paths' weights."""
        levels, future = (
            np.zeros((self._samples, len(after), len(self._arrays.signals))),
            self._future(units, slot, schedule),
        )
        self._sample(posterior_of(self._model, self._arrays, units, slot), future, after, LEVELS, levels)
        return levels, self._points.weights

    def passages(self, units: Units, slot: int) -> tuple[Floats, Floats]:
        """When each signal reaches its threshold if the unit runs on, as [path, signal], and the paths' weights."""
        times, future = (
            np.zeros((self._samples, 1, len(self._arrays.signals))),
            self._future(units, slot, None),
        )
        endings = self._sample(
            posterior_of(self._model, self._arrays, units, slot), future, self._marks[-1:], PASSAGES, times
        )
        running = ~np.isnan(endings["time"])
        return np.minimum(times[running, 0], self._end), (endings["weight"] * self._points.weights)[running]

    @cached_property
    def _points(self) -> Points:
        return sobol_points(self._samples, reflected_normals(self._arrays) + len(self._arrays.signals))

    def _condition(self, units: Units, slot: int, prepared: Prepared | None) -> tuple[Floats, Mixture]:
        """The estimates and the posterior. With no signals they are empty, and the same for all units."""
        if self._no_signals:
            return self._no_signals
        posterior = prepared.posterior if prepared else posterior_of(self._model, self._arrays, units, slot)
        condition = estimates(self._arrays, units, slot, posterior), posterior
        self._no_signals = None if self._model.signals else condition
        return condition

    def _excess(self, present: Floats, posterior: Mixture) -> list[float]:
        """How far each signal is past the level by which any unit has failed, as a share of its way there."""
        levels = present[: len(self._limits), LEVEL, MEAN].tolist()
        excess = [(level - limit) / distance for level, (limit, distance) in zip(levels, self._limits, strict=True)]
        if self._arrays.has_modes:
            excess[1 - posterior.failing[posterior.weights.argmax()]] = -np.inf
        return excess

    def _wear_life(
        self,
        posterior: Mixture,
        present: Floats,
        units: Units,
        slot: int,
        schedule: Sequence[Change] | None,
        prepared: Prepared | None,
    ) -> LifeDistribution:
        """By the model's own forecast, and by similar lives if it has them."""
        by_model = self.uncorrected_life(posterior, units, slot, schedule, prepared)
        if recorded := self._as_recorded:
            if max(recorded._excess(present, posterior)) >= 0:  # it has gone further than any of those lives
                return by_model
            before = Prepared(posterior, self._future(units, slot, schedule))
            before.life = recorded._life(posterior, before.future)
            similar = recorded._wear_life(posterior, present, units, slot, schedule, before)
            return moved_to_threshold(
                similar, recorded.uncorrected_life(posterior, units, slot, schedule, before), by_model
            )
        age = float(units.lives[slot]["age"])
        life = corrected(by_model, age, self._settings)
        if not self._neighbours:
            return life
        usual = self._median(by_model if schedule is None else self.uncorrected_life(posterior, units, slot, None))
        course = course_of(self._model, units, slot, present)
        return self._neighbours.blended(life, usual, age, course, self._median(by_model) / usual)

    def _median(self, life: LifeDistribution) -> float:
        return self._end if (median := life.quantile(0.5)) is None else max(median, 1e-12 * self._end)

    def _future(self, units: Units, slot: int, schedule: Sequence[Change] | None) -> Future:
        if schedule is not None:
            return scheduled_future(self._arrays, units, slot, units.stresses[slot], schedule)
        stresses = self._varying.steady_stresses(units, slot) if self._varying else units.stresses[slot]
        return random_future(self._arrays, units, slot, stresses, averaging=self._settings.method != "path-average")

    def _life(self, posterior: Mixture, future: Future) -> LifeDistribution:
        """By the first method that serves the unit."""
        return next(filter(None, (method(posterior, future) for method in self._methods)))

    @cached_property
    def _methods(self) -> list[Callable[[Mixture, Future], LifeDistribution | None]]:
        """The quickest first. Each gives None for a unit that it cannot serve, but for the last."""
        by_conditioning = [self._by_conditioning] * self._may_condition
        by_profile = [self._by_expected_profile] * (self._settings.method == "expected-profile")
        return [self._in_closed_form, *by_conditioning, *by_profile, self._by_sampling]

    def _in_closed_form(self, posterior: Mixture, future: Future) -> LifeDistribution | None:
        """For one signal of known level and diffusion, under steady conditions."""
        if not closed_form.has_closed_form(self._arrays, posterior, future):
            return None
        times, chances = closed_form.tabulate(self._arrays, posterior, posterior.clocks[0, 0], future, self._marks)
        return LifeDistribution(times, chances, np.array([float(chances[-1] > 0)]))

    def _by_conditioning(self, posterior: Mixture, future: Future) -> LifeDistribution | None:
        """For one signal with few switches ahead, or a few signals with none."""
        if self._several:
            return self._several.life(posterior, future, self._end)
        return life_by_conditioning(self._arrays, posterior, future, self._end)

    def _by_expected_profile(self, posterior: Mixture, future: Future) -> LifeDistribution | None:
        """Bian's Approach II, for a unit whose state switches at random."""
        if not len(future.shape):
            return None
        return expected_profile.forecast(future, self._end, partial(self._by_sampling, posterior))

    def _by_sampling(self, posterior: Mixture, future: Future) -> LifeDistribution:
        """For any unit."""
        endings = self._sample(posterior, future, self._marks[-1:], LIVES, _NO_LEVELS)
        return LifeDistribution.from_paths(endings, self._points.weights, len(self._arrays.signals), self._end)

    def _sample(self, posterior: Mixture, future: Future, stops: Floats, wanted: int, output: Floats) -> Records:
        endings = sample_paths(self._arrays, posterior, future, self._points.values, stops, wanted, output)
        if endings[-1]["cause"] == EXHAUSTED:
            fix = "shorten the horizon" if self._settings.method == "auto" else "use the method auto"
            raise ForecastError(f"the method {self._settings.method} needs over {MOST_STEPS:,} moves a path; {fix}")
        return endings
