"""Trying one form: fitting it, and forecasting units that its fit has not seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from monitor.evaluation.cases import Cases, LevelCases
from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.runs import runs_of
from monitor.evaluation.verdict import ENOUGH_FAILURES
from monitor.fitting.automatic.calibration import calibrate
from monitor.fitting.automatic.form import LONG_RUN_READINGS, USUAL_READINGS, Form
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.automatic.sudden_factors import SuddenFactors
from monitor.fitting.automatic.uncertainty import with_parameter_uncertainty
from monitor.fitting.fit import Fit, fit_sample, fit_without_outliers
from monitor.fitting.likelihood import Sample
from monitor.fitting.maximise import FULL, ONE_STEP, REFIT, ROUGH, SCORING_ONLY, Effort
from monitor.fitting.numerical_errors import with_numerical_errors_named
from monitor.fitting.spec import stand_in
from monitor.fitting.unknowns import Guesses
from monitor.model import Model, validate_model
from monitor.model.files import Document, with_forecast
from monitor.posterior.agreement import IGNORE
from monitor.recordings.history import History
from monitor.support.compiled import Floats
from monitor.support.errors import InputError

FOLDS = 4
_MOST_LIVES, _MOST_READINGS, _LEAST_LIVES, _LEAST_FAILURES = 100, 45_000, 24, 20
"""Candidates are tried on a random part of a large history, and only the winner on all of it."""
_ONSET_READINGS, _LEAST_ONSET_READINGS = 3000, 30
"""In all, and of each life. Wear may take only a small part of a life, so a form with onset needs more of them."""
_MOMENTS_PER_RUN, _MOST_MOMENTS = 12, 1500
_PATHS = 256
"""For each forecast of a trial. Their sampling error is the same for every form, so few are enough."""


@dataclass(frozen=True)
class Trial:
    """A form's fit, and its forecasts for left-out units."""

    form: Form
    fit: Fit
    models: list[Model | None]
    """Fitted without each fold."""
    cases: Cases
    calibrated: Cases

    @property
    def uses_alarms(self) -> bool:
        """Whether an alarm foretells some of its sudden failures."""
        return any(model and model.hazard and model.hazard.alarms for model in self.models)

    @property
    def losses(self) -> Floats:
        """By case, the mean loss with and without the calibration. So a form cannot win by that alone."""
        return (self.cases.losses() + self.calibrated.losses()) / 2

    @property
    def loss(self) -> float:
        """How far off the forecasts were."""
        return float(np.average(self.losses, weights=self.cases.weights))


class CrossValidator:
    """The data, split in the same way for every form. `unfitted` has the cause for each form that could not be tried.

    Forms are fitted to the `tidied` history, and scored on the `recorded` one. `completed` adds the keys that all
    share.
    """

    def __init__(
        self,
        recorded: History,
        tidied: History,
        builder: SpecBuilder,
        flexible_form: Form,
        completed: Callable[[Document], Document],
    ) -> None:
        self._builder, self._completed, self.unfitted = builder, completed, dict[str, str]()
        self._samples: dict[tuple[bool, ...], Sample] = {}
        self._owners = np.array([life.unit for life in builder.lives])
        self._tried = self._lives_to_try()
        self.readings_per_life = float(np.bincount(builder.table.lives)[self._tried].mean())
        self.folds = tidied.only(dict.fromkeys(self._owners.tolist())).folds(FOLDS)

        # Likelihoods compare only on the same readings, so one flexible form settles the outliers for all.
        sample = self._encoded(flexible_form)
        self.first = fit_without_outliers(builder.spec(flexible_form), sample, None, ROUGH, USUAL_READINGS)
        self.runs, tried_units = runs_of(tidied, builder.time_unit, self.first.model), set(self._owners[self._tried])
        self._sudden_factors = SuddenFactors(tidied, self.runs, builder.time_unit)
        tried_runs = [run for run in self.runs if run.life.unit in tried_units]
        self.evaluator = Evaluator(recorded, tried_runs, _MOMENTS_PER_RUN, _MOST_MOMENTS)
        shows_lives = builder.failures > 0 or sum(run.failed for run in self.runs) >= ENOUGH_FAILURES
        # Where parts are changed at an alarm, readings say more of how wear goes on than the few failures do.
        has_levels = not any(signal.sensors for signal in self.first.model.signals.values())
        self.is_by_life = shows_lives and not (self.evaluator.scoring.rule == "log by step" and has_levels)

    def fit(self, form: Form, guesses: Guesses, effort: Effort | None = None) -> Fit | None:
        """A rough fit, or None if the form cannot be fitted to this data."""
        try:
            sample = self._sample(form).weighted(self._tried)
            # Two modes start from straight lines, which is too far off for scoring alone.
            effort = effort or (SCORING_ONLY if form.is_costly and not form.two_modes else ROUGH)
            fit = fit_sample(self._builder.spec(form), sample, guesses, effort, self.readings_for(form))
            return fit if fit.model else None
        except InputError as error:
            self.unfitted[str(form)] = str(error)
            return None

    def trial(self, form: Form, fit: Fit) -> Trial | None:
        """Refit without each fold, and forecast its units."""
        models: list[Model | None] = []
        effort, cause = ONE_STEP if form.onset else REFIT, "no forecast could be checked"
        for fold in self.folds:
            outside = self._outside(fold)
            try:
                sample = fit.sample.weighted(outside[self._tried])
                refit = fit_sample(
                    self._builder.spec(form, outside), sample, fit.guesses, effort, fit.readings_per_life
                )
                models.append(with_forecast(validate_model(self.predictive(refit)), samples=int(_PATHS)))
            except InputError as error:
                cause = f"with some units left out, {error}"
                models.append(None)
        try:
            # One fold may hold all of a few failures.
            is_enough = all(models) or (any(models) and 0 < self._builder.failures < ENOUGH_FAILURES)
            if is_enough and len(cases := self._forecast(models)):
                return Trial(form, fit, models, cases, calibrate(cases, self.folds).cases)
        except InputError as error:
            cause = str(error)
        self.unfitted[str(form)] = cause
        return None

    def finish(self, trial: Trial) -> Trial:
        """The winner, fitted to all the units."""
        spec, sample = self._builder.spec(trial.form), self._sample(trial.form)
        effort = SCORING_ONLY if trial.form.is_costly else FULL._replace(tolerance=0.02)
        return replace(trial, fit=fit_sample(spec, sample, trial.fit.guesses, effort, trial.fit.readings_per_life))

    def predictive(self, fit: Fit) -> Document:
        """A fit's whole document, with the uncertainty of its parameters carried into it."""
        lives, modes = fit.sample.lives, 1 + ("modes" in fit.document)
        failures = sum(life.failure is not None for life in lives)
        worn = len(lives)
        if "onset" in fit.document:
            worn = max(failures, *(int(fit.bends(name).worn.sum()) for name in fit.document["signals"]))
        counts = len(lives) // modes, failures // modes, worn
        document = with_parameter_uncertainty(fit.spec, fit.document, *counts)
        return self._completed(self._sudden_factors.written_into(document, fit))

    @with_numerical_errors_named
    def _forecast(self, models: list[Model | None]) -> Cases:
        evaluator, folds = self.evaluator, [fold for model, fold in zip(models, self.folds, strict=True) if model]
        fitted = [model for model in models if model]
        if self.is_by_life:
            return evaluator.left_out(fitted, folds)
        pairs = zip(fitted, folds, strict=True)
        return LevelCases.joined([evaluator.levels(model, evaluator.usual_lead, fold) for model, fold in pairs])

    def _lives_to_try(self) -> NDArray[np.bool_]:
        lives = self._builder.lives
        order = np.random.default_rng(0).permutation(len(lives))
        readings = np.cumsum(np.bincount(self._builder.table.lives)[order])
        failures = np.cumsum([lives[index].failure is not None for index in order])
        wanted = max(int(_MOST_LIVES), failures.searchsorted(min(_LEAST_FAILURES, failures[-1])) + 1)
        count = max(min(wanted, readings.searchsorted(_MOST_READINGS)), int(_LEAST_LIVES))
        return np.isin(np.arange(len(lives)), order[:count])

    def readings_for(self, form: Form) -> float:
        """Of each life, to which a form is fitted."""
        if form.onset:
            return max(_ONSET_READINGS / self._tried.sum(), _LEAST_ONSET_READINGS)
        return LONG_RUN_READINGS if form.long_run else USUAL_READINGS

    def _outside(self, fold: list[str]) -> NDArray[np.bool_]:
        """The lives of the other units. A lone unit can only be checked against its own fit."""
        return ~np.isin(self._owners, fold) | (len(self.folds) == 1)

    def _sample(self, form: Form) -> Sample:
        """With the verdicts on outliers. Each failure mode's signal learns from that mode's lives alone."""
        sample, verdicts, modes = self._encoded(form), self.first.sample.verdicts, self._builder.signals.modes
        if form.two_modes and modes is not None:
            return sample.with_verdicts(np.where(modes[sample.slots, None] == [0, 1], verdicts, IGNORE))
        if form.second_index:
            return sample.with_verdicts(verdicts.repeat(2, axis=1))
        return sample if form.onset else sample.with_verdicts(verdicts)

    def _encoded(self, form: Form) -> Sample:
        if (key := (form.effects is not None, form.two_modes, form.second_index)) not in self._samples:
            self._samples[key] = Sample(stand_in(self._builder.spec(form)), self._builder.lives)
        return self._samples[key]
