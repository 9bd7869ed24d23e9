"""This module screens the forms of wear. Each is fitted roughly, and then forecasts units that its fit has not seen.

A *form* is one structure for the wear model, such as exponential growth with an onset. A *trial* is a form's
cross-validated forecasts, and the *leader* is the form whose trial ranks first. A *fold* is one group of units that is
left out together. A *moment* is a time in a unit's record at which a forecast is made and scored.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.evaluation.cases import Cases, LevelCases
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.runs import runs_of
from monitor.evaluation.verdict import ENOUGH_FAILURES
from monitor.fitting.fit import Fit, fit_sample, fit_without_outliers
from monitor.fitting.likelihood import Sample
from monitor.fitting.maximise import FULL, ROUGH, SCORING_ONLY, Effort
from monitor.fitting.spec import stand_in
from monitor.fitting.thresholds import gain_from_sudden_failures
from monitor.fitting.unknowns import Guesses
from monitor.fitting.wear.calibration import FAILURES_FOR_MAP, calibrate
from monitor.fitting.wear.data import WearData
from monitor.fitting.wear.form import LONG_RUN_READINGS, REPAIR_EFFECTS, USUAL_READINGS, WANDER, Form
from monitor.fitting.wear.sudden_factors import SuddenFactors
from monitor.fitting.wear.trial import Trial, leader_of, schwarz_criterion
from monitor.fitting.wear.uncertainty import with_parameter_uncertainty
from monitor.model import Model, validate_model
from monitor.model.files import Document
from monitor.model.schema import for_signal
from monitor.posterior.agreement import IGNORE
from monitor.recordings.history import History
from monitor.support.arrays import Mask
from monitor.support.errors import InputError

FOLDS = 4
_MOST_LIVES = 100
_MOST_READINGS = 45_000
"""The forms are screened on a random part of a large history, and only the leader is fitted to the whole history."""
_LEAST_LIVES = 24
_LEAST_FAILURES = 20
_ONSET_READINGS = 3000
"""Wear may take only a small part of a life, so a form with onset is fitted to this many readings in all."""
_LEAST_ONSET_READINGS = 30
"""A form with onset gets at least this many readings of each life."""
_SCREENING_MOMENTS = (12, 1500)
_FINAL_MOMENTS = (25, 2500)
"""Each pair gives the number of moments at which forecasts are scored in each run, and the most moments in all."""
_PATHS = 256
"""Each forecast of a trial samples this many paths. Every form has the same sampling error, so few are enough."""
_NOTABLE_GAIN = 2.0
"""An addition is tried on forecasts only if each of its parameters gains this much log-likelihood."""


class Proposal(NamedTuple):
    """A proposal names a form to try."""

    form: Form
    simpler: Form | None = None
    """The form starts from the fit of this simpler form, and is dropped unless its likelihood gains notably."""
    guesses: Guesses = {}
    fit: Fit | None = None
    """The form may have been fitted already."""


class FormSearch:
    """A form search holds the data, split in the same way for every form, and the `trials` so far.

    Forms are fitted to the tidy history, and scored on the `recorded` history. `unfitted` receives the cause for each
    form that cannot be fitted.
    """

    def __init__(self, recorded: History, data: WearData, unfitted: dict[str, str]) -> None:
        self.data = data
        self.trials: dict[Form, Trial] = {}
        self._unfitted = unfitted
        self._samples: dict[tuple[bool, ...], Sample] = {}
        self._units = np.array([life.unit for life in data.lives])
        self._is_screened = _lives_to_screen(data)
        self.readings_per_life = np.bincount(data.table.lives)[self._is_screened].mean()
        self.folds = data.history.only({life.unit for life in data.history.lives(data.time_unit)}).folds(FOLDS)

        # Likelihoods compare only on the same readings, so one flexible form settles the outliers for all.
        plainest = Form(repair=REPAIR_EFFECTS[0] if data.has_repairs else None, drivers=data.drivers)
        flexible = replace(plainest, shape="power", transform=data.can_be_transformed).plus(WANDER)
        try:
            self._first = self._fit_without_outliers(flexible)
        except InputError as error:
            # An error with no cause is the fault of the data, and not of this form.
            if not error.__cause__:
                raise
            unfitted[str(flexible)] = str(error)
            self._first = self._fit_without_outliers(plainest)

        self._runs = runs_of(data.history, data.time_unit, self._first.model)
        self._sudden_factors = SuddenFactors(data.history, self._runs, data.time_unit, unfitted)
        screened_units = set(self._units[self._is_screened])
        screened_runs = [run for run in self._runs if run.life.unit in screened_units]
        self.screening_evaluator = Evaluator(recorded, screened_runs, *_SCREENING_MOMENTS, scores_stretches=False)
        shows_lives = data.failures > 0 or sum(run.failed for run in self._runs) >= ENOUGH_FAILURES
        has_levels = not any(signal.sensors for signal in self._first.model.signals.values())
        # Where parts are changed at an alarm, readings say more of how wear goes on than the few failures do.
        self.is_by_life = shows_lives and not (self.screening_evaluator.scoring.rule == "log by step" and has_levels)
        """This says whether forms are scored on the life left, rather than on later readings."""

        data.request.progress("Finding what drives the wear")
        likeliest = self._with_likeliest_effects(flexible)
        sudden = self._shows_sudden_failures(self._first)
        self.base = replace(
            plainest,
            effects=likeliest.effects,
            repair=likeliest.repair,
            repair_acceleration=likeliest.repair_acceleration,
            sudden=sudden,
        )
        """Every other form builds on this base form."""

    @cached_property
    def final_evaluator(self) -> Evaluator:
        """Return the evaluator of the finalists, which has every run."""
        return Evaluator(self.screening_evaluator.recorded, self._runs, *_FINAL_MOMENTS)

    def leader(self) -> Trial:
        """Return the trial of the form that leads so far."""
        return leader_of(self.trials.values())

    def ranked(self, onset: bool) -> list[Trial]:
        """Return the trials of the forms with an onset, or of the forms with none, from the least loss up."""
        return sorted((trial for form, trial in self.trials.items() if form.onset == onset), key=lambda t: t.loss)

    def fit(self, form: Form, guesses: Guesses, effort: Effort | None = None) -> Fit | None:
        """Return a rough fit, or None if the form cannot be fitted to this data or its fit says that repairs slow the
        wear.
        """
        if form.onset:
            readings = max(_ONSET_READINGS / self._is_screened.sum(), _LEAST_ONSET_READINGS)
        else:
            readings = LONG_RUN_READINGS if form.long_run else USUAL_READINGS
        # Without guesses, two modes start from straight lines, which is too far off for scoring alone.
        effort = effort or (SCORING_ONLY if form.is_costly and (guesses or not form.two_modes) else ROUGH)
        try:
            sample = self._sample(form).weighted(self._is_screened)
            fit = fit_sample(self.data.spec(form), sample, guesses, effort, readings)
            # Asking for the model checks that the model is valid.
            return None if _repairs_slow_wear(fit.model) else fit
        except InputError as error:
            self._unfitted[str(form)] = str(error)
            return None

    def try_out(self, proposal: Proposal, evaluator: Evaluator, folds: Folds) -> None:
        """Fit a form, refit it without each fold, and keep its forecasts for the left-out units in `trials`."""
        form, simpler, guesses, fit = proposal
        before = self.trials[simpler].fit if simpler in self.trials else None
        fit = fit or self.fit(form, before.guesses if before else guesses)
        if not fit or (before and not gains_notably(fit, before)):
            return
        models = []
        checked_folds = []
        cause = "no forecast could be checked"
        for fold in folds:
            # A lone unit cannot be left out, so it is forecast from its own fit.
            is_outside = ~np.isin(self._units, fold) | (len(folds) == 1)
            try:
                refit = fit.again(self.data.spec(form, is_outside), is_outside[self._is_screened])
                models.append(validate_model(self.predictive(refit) | {"forecast": {"samples": _PATHS}}))
                checked_folds.append(fold)
            except InputError as error:
                cause = f"with some units left out, {error}"
        # One fold may hold all of a few failures.
        if len(models) < (1 if 0 < self.data.failures < ENOUGH_FAILURES else len(folds)):
            raise InputError(cause)
        if self.is_by_life:
            cases: Cases = evaluator.left_out(models, checked_folds)
        else:
            pairs = zip(models, checked_folds, strict=True)
            cases = LevelCases.joined([evaluator.levels(model, evaluator.usual_lead, fold) for model, fold in pairs])
        if not cases:
            raise InputError(cause)
        self.trials[form] = Trial(form, fit, models, checked_folds, cases, calibrate(cases, folds).cases)

    def fit_to_all(self, trial: Trial) -> Fit:
        """Fit a form that was screened to all the units, with care."""
        form = trial.form
        effort = SCORING_ONLY if form.is_costly else FULL._replace(tolerance=0.02)
        return fit_sample(
            self.data.spec(form), self._sample(form), trial.fit.guesses, effort, trial.fit.readings_per_life
        )

    def predictive(self, fit: Fit) -> Document:
        """Return a fit's whole document, with the uncertainty of its parameters carried into it."""
        return self.data.completed(self._sudden_factors.written_into(with_parameter_uncertainty(fit), fit))

    def _shows_sudden_failures(self, fit: Fit) -> bool:
        """Return whether some lives end so far short of the rest that a hazard's two parameters earn their place."""
        if self.data.failures < FAILURES_FOR_MAP or not fit.sample.failed.any():
            return False
        return gain_from_sudden_failures(fit.model, fit.sample, not self.data.request.thresholds) > 2 * _NOTABLE_GAIN

    def _with_likeliest_effects(self, form: Form) -> Form:
        """Return a form with the likeliest effect of repairs, then of load, and then of repairs on the rate.

        An attribute has passed a strict test of its own, so a form that leaves it out is not considered.
        """
        if self.data.has_repairs:
            form = self._likeliest(replace(form, repair=effect) for effect in REPAIR_EFFECTS)
        if self.data.drivers:
            driven = [replace(form, effects="time_effects"), replace(form, effects="rate_effects")]
            form = self._likeliest(driven if self.data.attributes else [form, *driven])
        if self.data.has_repairs and self._repairs_speed_wear(form):
            # The first choice of an effect may have made up for the faster wear, so it is made again.
            form = self._likeliest(replace(form, repair=effect, repair_acceleration=True) for effect in REPAIR_EFFECTS)
        return form

    def _repairs_speed_wear(self, form: Form) -> bool:
        """Return whether repairs explain a rising rate better than either curve of age does by itself."""
        curves = [replace(form, shape=shape) for shape in ("power", "exponential")]
        accelerated = [replace(curve, repair_acceleration=True) for curve in curves]
        return self._likeliest([*curves, *accelerated]).repair_acceleration

    def _likeliest(self, forms: Iterable[Form]) -> Form:
        """Return the best of some forms by Schwarz's criterion."""
        criteria = {form: schwarz_criterion(fit) for form in forms if (fit := self.fit(form, self._first.guesses))}
        if not criteria:
            raise InputError("no model could be fitted to this data; write a model file to fit")
        return min(criteria, key=criteria.__getitem__)

    def _fit_without_outliers(self, form: Form) -> Fit:
        return fit_without_outliers(self.data.spec(form), self._encoded(form), ROUGH, USUAL_READINGS)

    def _sample(self, form: Form) -> Sample:
        """Return a form's sample with the verdicts on outliers. A failure mode learns from its own lives alone."""
        sample = self._encoded(form)
        verdicts = self._first.sample.verdicts
        modes = self.data.signals.modes
        if form.two_modes and modes is not None:
            verdicts = np.where(modes[sample.slots, None] == [0, 1], verdicts, IGNORE)
        elif form.second_index:
            verdicts = verdicts.repeat(2, axis=1)
        return sample if form.onset else replace(sample, verdicts=verdicts)

    def _encoded(self, form: Form) -> Sample:
        key = (form.effects is not None, form.two_modes, form.second_index)
        if key not in self._samples:
            self._samples[key] = Sample.of(stand_in(self.data.spec(form)), self.data.lives)
        return self._samples[key]


def gains_notably(richer: Fit, simpler: Fit) -> bool:
    """Return whether the added parameters earn a trial."""
    gain = richer.optimum.local.log_likelihood - simpler.optimum.local.log_likelihood
    return gain > _NOTABLE_GAIN * (richer.parameters - simpler.parameters)


def _repairs_slow_wear(model: Model) -> bool:
    """Return whether repairs slow the wear on the whole. Advice from such a fit might never call for a replacement."""
    repair = model.repair
    return repair is not None and math.prod(for_signal(repair.acceleration, name) for name in model.signals) < 1


def _lives_to_screen(data: WearData) -> Mask:
    order = np.random.default_rng(0).permutation(len(data.lives))
    readings = np.cumsum(np.bincount(data.table.lives)[order])
    failures = np.cumsum([data.lives[index].failed for index in order])
    wanted = max(_MOST_LIVES, failures.searchsorted(min(_LEAST_FAILURES, failures[-1])) + 1)
    if data.mends:  # A sparse panel needs more lives to give as many readings as a dense history does.
        wanted = max(wanted, readings.searchsorted(_MOST_LIVES * USUAL_READINGS))
    return np.argsort(order) < max(min(wanted, readings.searchsorted(_MOST_READINGS)), _LEAST_LIVES)
