"""Trying one form: fitting it, and forecasting units that its fit has not seen."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from monitor.backtest.cases import LevelCases, LifeCases
from monitor.backtest.outcomes import outcomes
from monitor.backtest.replay import forecast_levels, forecast_lives, usual_lead
from monitor.compiled import Floats
from monitor.errors import InputError
from monitor.fitting.automatic import forms
from monitor.fitting.automatic.calibration import Calibrator
from monitor.fitting.automatic.forms import Form
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.automatic.uncertainty import with_parameter_uncertainty
from monitor.fitting.fit import Fit, fit_sample, fit_without_outliers
from monitor.fitting.likelihood import Sample
from monitor.fitting.maximise import FULL, ONE_STEP, REFIT, ROUGH, SCORING_ONLY, Effort
from monitor.fitting.spec import stand_in
from monitor.fitting.unknowns import Guesses
from monitor.model import Model, validate_model
from monitor.model.files import Document, with_forecast
from monitor.posterior.agreement import IGNORE
from monitor.recordings.history import History

_log = logging.getLogger(__name__)

FOLDS = 4
ENOUGH_FAILURES = 5
"""With fewer, and none recorded, candidates are compared on forecasts of later readings, not of life."""
_MOST_LIVES, _MOST_READINGS, _LEAST_LIVES = 100, 45_000, 24
"""Candidates are tried on a random part of a large history, and only the winner on all of it."""
_ONSET_READINGS, _LEAST_ONSET_READINGS = 3000, 30
"""In all, and of each life. Wear may take only a small part of a life, so a form with onset needs more of them."""
_FRACTIONS = [*(np.arange(10) / 10 + 0.05).tolist(), 0.985]
"""The shares of life at which forecasts are scored. The last one counts what a form makes of an abrupt end."""
_PATHS = 256
"""For each forecast of a trial. Their sampling error is the same for every form, so few are enough."""


@dataclass(frozen=True)
class Trial:
    """A form's fit, and its forecasts for left-out units."""

    form: Form
    fit: Fit
    models: list[Model | None]
    """Fitted without each fold."""
    cases: LifeCases | LevelCases
    """After the corrections in `settings`."""
    settings: Document
    unstretched: LifeCases | LevelCases
    uncorrected: LifeCases | LevelCases

    @property
    def losses(self) -> Floats:
        """By case, the mean loss with and without stretched intervals. So a form cannot win by stretching alone."""
        return (self.cases.losses() + self.unstretched.losses()) / 2

    @property
    def loss(self) -> float:
        """How far off the forecasts were."""
        return float(self.losses.mean())


class CrossValidator:
    """The data, split in the same way for every form."""

    def __init__(self, history: History, builder: SpecBuilder, flexible_form: Form) -> None:
        self.history, self._builder = history, builder
        self._samples: dict[tuple[bool, ...], Sample] = {}
        self._owners = np.array([life.unit for life in builder.lives])
        order = np.random.default_rng(0).permutation(len(builder.lives))[: int(_MOST_LIVES)]
        counts = np.cumsum(np.bincount(builder.table.lives)[order])
        self.readings_per_life = counts[-1] / len(counts)
        tried = order[: max(counts.searchsorted(_MOST_READINGS), int(_LEAST_LIVES))]
        self._tried = np.isin(np.arange(len(builder.lives)), tried)
        self.folds = history.only(dict.fromkeys(self._owners.tolist())).folds(FOLDS)

        # Likelihoods compare only on the same readings, so one flexible form settles the outliers for all.
        sample = self._encoded(flexible_form)
        self.first = fit_without_outliers(builder.spec(flexible_form), sample, None, ROUGH, forms.USUAL_READINGS)
        self.outcomes, self.ahead = outcomes(builder.lives, self.first.model), usual_lead(history, self.first.model)
        self._by_life = builder.failures > 0 or sum(outcome.failed for outcome in self.outcomes) >= ENOUGH_FAILURES
        self.calibrator = Calibrator(self.outcomes, self.folds, builder.has_repairs)

    def fit(self, form: Form, guesses: Guesses, effort: Effort | None = None) -> Fit | None:
        """A rough fit, or None if the form cannot be fitted to this data."""
        try:
            sample = self._sample(form).weighted(self._tried)
            # Two modes start from straight lines, which is too far off for scoring alone.
            effort = effort or (SCORING_ONLY if form.is_costly and not form.two_modes else ROUGH)
            fit = fit_sample(self._builder.spec(form), sample, guesses, effort, self._readings_for(form))
            return fit if fit.model else None
        except InputError as error:
            _log.debug("%s: %s", form, error)
            return None

    def trial(self, form: Form, fit: Fit) -> Trial | None:
        """Refit without each fold, and forecast its units."""
        models: list[Model | None] = []
        effort = ONE_STEP if form.onset else REFIT
        for fold in self.folds:
            outside = self._outside(fold)
            try:
                sample = fit.sample.weighted(outside[self._tried])
                refit = fit_sample(
                    self._builder.spec(form, outside), sample, fit.guesses, effort, fit.readings_per_life
                )
                models.append(with_forecast(validate_model(self.predictive(refit)), samples=int(_PATHS)))
            except InputError as error:
                _log.debug("%s, without %s: %s", form, fold, error)
                models.append(None)
        if all(models) or 0 < self._builder.failures < ENOUGH_FAILURES:  # one fold may hold all of a few failures
            return self._forecast(form, fit, models, set(self._owners[self._tried]))
        return None

    def finish(self, trial: Trial) -> Trial:
        """The winner, checked on every unit and fitted to all of them."""
        if not self._tried.all():
            trial = self._forecast(trial.form, trial.fit, trial.models, set(self._owners)) or trial
        spec, sample = self._builder.spec(trial.form), self._sample(trial.form)
        effort = SCORING_ONLY if trial.form.is_costly else FULL._replace(tolerance=0.02)
        return replace(trial, fit=fit_sample(spec, sample, trial.fit.guesses, effort, trial.fit.readings_per_life))

    def predictive(self, fit: Fit) -> Document:
        """A fit's document, with the uncertainty of its parameters carried into it."""
        lives, modes = fit.sample.lives, 1 + ("modes" in fit.document)
        failures = sum(life.failure is not None for life in lives)
        worn = len(lives)
        if "onset" in fit.document:
            worn = max(failures, *(int(fit.bends(name).worn.sum()) for name in fit.document["signals"]))
        return with_parameter_uncertainty(fit.spec, fit.document, len(lives) // modes, failures // modes, worn)

    def _forecast(self, form: Form, fit: Fit, models: list[Model | None], units: set[str]) -> Trial | None:
        pairs = [(model, units.intersection(fold)) for model, fold in zip(models, self.folds, strict=True) if model]
        if not pairs:
            return None
        cases: LifeCases | LevelCases
        if self._by_life:
            known = [(model, [o for o in self.outcomes if o.life.unit in own]) for model, own in pairs]
            cases = LifeCases.joined([forecast_lives(model, self.history, own, _FRACTIONS) for model, own in known])
        else:
            parts = [(model, self.history.only(sorted(own))) for model, own in pairs]
            cases = LevelCases.joined([forecast_levels(model, own, self.ahead, _FRACTIONS) for model, own in parts])
        return Trial(form, fit, models, *self.calibrator.calibrate(cases), cases) if len(cases) else None

    def _readings_for(self, form: Form) -> float:
        if form.onset:
            return max(_ONSET_READINGS / self._tried.sum(), _LEAST_ONSET_READINGS)
        return forms.LONG_RUN_READINGS if form.long_run else forms.USUAL_READINGS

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
