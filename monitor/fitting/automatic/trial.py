"""Trying one form: fitting it, and forecasting units that its fit has not seen."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from monitor.backtest.cases import LevelCases, LifeCases
from monitor.backtest.outcomes import outcomes
from monitor.backtest.replay import forecast_levels, forecast_lives, usual_lead
from monitor.errors import InputError
from monitor.fitting.automatic.calibration import Calibrator
from monitor.fitting.automatic.forms import Form
from monitor.fitting.automatic.groundwork import Groundwork
from monitor.fitting.fit import Fit, fit_sample, fit_without_outliers
from monitor.fitting.likelihood import Sample
from monitor.fitting.maximise import FULL, REFIT, ROUGH
from monitor.fitting.spec import stand_in
from monitor.fitting.unknowns import Guesses
from monitor.model import Model
from monitor.model.files import Document, with_forecast
from monitor.recordings.history import History

_log = logging.getLogger(__name__)

FOLDS = 4
_ENOUGH_FAILURES = 5
"""With fewer, candidates are compared on forecasts of later readings, not of life."""
_MOST_LIVES, _MOST_READINGS, _LEAST_LIVES = 100, 45_000, 24
"""Candidates are tried on a random part of a large history, and only the winner on all of it."""
_FRACTIONS = (np.arange(10) / 10 + 0.05).tolist()
_PATHS = 256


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
    first_coverage: float
    """Before them."""

    @property
    def loss(self) -> float:
        """How far off the forecasts were."""
        return float(self.cases.losses().mean())


class Bench:
    """The data, split in the same way for every form."""

    def __init__(self, history: History, ground: Groundwork, first: Form) -> None:
        self._history, self._ground = history, ground
        self._samples: dict[bool, Sample] = {}
        self._owners = np.array([life.unit for life in ground.lives])
        order = np.random.default_rng(0).permutation(len(ground.lives))[:_MOST_LIVES]
        counts = np.cumsum([sum(event.type == "reading" for event in ground.lives[i].events) for i in order])
        self.readings_per_life = counts[-1] / len(counts)
        self._tried = np.isin(
            np.arange(len(ground.lives)), order[: max(counts.searchsorted(_MOST_READINGS), _LEAST_LIVES)]
        )
        self.folds = history.only(dict.fromkeys(self._owners.tolist())).folds(FOLDS)
        self._signals = [ground.signals_from(self._outside(fold)) for fold in self.folds]

        # Likelihoods compare only on the same readings, so one supple form settles the outliers for all.
        self.first = fit_without_outliers(ground.spec(first), self._sample(first), None, ROUGH, first.readings)
        self._verdicts = self.first.sample.verdicts
        self.outcomes, self.ahead = outcomes(ground.lives, self.first.model), usual_lead(history, self.first.model)
        self._by_life = ground.failures > 0 or sum(outcome.failed for outcome in self.outcomes) >= _ENOUGH_FAILURES
        self._calibrator = Calibrator(self.outcomes, self.folds, ground.has_repairs)

    def fit(self, form: Form, guesses: Guesses) -> Fit | None:
        """A rough fit, or None if the form cannot be fitted to this data."""
        sample = self._sample(form).with_verdicts(self._verdicts).weighted(self._tried)
        try:
            fit = fit_sample(self._ground.spec(form), sample, guesses, ROUGH, form.readings)
            return fit if fit.model else None
        except InputError as error:
            _log.debug("%s: %s", form, error)
            return None

    def trial(self, form: Form, fit: Fit) -> Trial | None:
        """Refit without each fold, and forecast its units."""
        models: list[Model | None] = []
        for fold, signals in zip(self.folds, self._signals, strict=True):
            sample = fit.sample.weighted(self._outside(fold)[self._tried])
            try:
                refit = fit_sample(self._ground.spec(form, signals), sample, fit.guesses, REFIT, form.readings)
                models.append(with_forecast(refit.model, samples=_PATHS))
            except InputError as error:
                _log.debug("%s, without %s: %s", form, fold, error)
                models.append(None)
        few_failures = 0 < self._ground.failures < _ENOUGH_FAILURES  # a fold may hold them all
        return (
            self._forecast(form, fit, models, set(self._owners[self._tried])) if few_failures or all(models) else None
        )

    def finish(self, trial: Trial) -> Trial:
        """The winner, checked on every unit and fitted to all of them."""
        if not self._tried.all():
            trial = self._forecast(trial.form, trial.fit, trial.models, set(self._owners)) or trial
        spec = self._ground.spec(trial.form) | ({"forecast": trial.settings} if trial.settings else {})
        sample = self._sample(trial.form).with_verdicts(self._verdicts)
        return replace(
            trial, fit=fit_sample(spec, sample, trial.fit.guesses, FULL._replace(tolerance=0.02), trial.form.readings)
        )

    def _forecast(self, form: Form, fit: Fit, models: list[Model | None], units: set[str]) -> Trial | None:
        pairs = [(model, units.intersection(fold)) for model, fold in zip(models, self.folds, strict=True) if model]
        cases: LifeCases | LevelCases
        if self._by_life and pairs:
            known = [(model, [o for o in self.outcomes if o.life.unit in own]) for model, own in pairs]
            cases = LifeCases.joined([forecast_lives(model, self._history, own, _FRACTIONS) for model, own in known])
        elif pairs:
            parts = [
                forecast_levels(model, self._history.only(sorted(own)), self.ahead, _FRACTIONS) for model, own in pairs
            ]
            cases = LevelCases.joined(parts)
        return (
            Trial(form, fit, models, *self._calibrator.calibrate(cases), cases.coverage())
            if pairs and len(cases)
            else None
        )

    def _outside(self, fold: list[str]) -> np.ndarray:
        """The lives of the other units. A lone unit can only be checked against its own fit."""
        return ~np.isin(self._owners, fold) | (len(self.folds) == 1)

    def _sample(self, form: Form) -> Sample:
        if (stressed := form.effects is not None) not in self._samples:
            self._samples[stressed] = Sample(stand_in(self._ground.spec(form)), self._ground.lives)
        return self._samples[stressed]
