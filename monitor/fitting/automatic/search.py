"""The order in which forms are tried, and which one wins."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from monitor.errors import InputError
from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import paired_error
from monitor.evaluation.coverage import Ranks
from monitor.fitting.automatic import cold_start, forms
from monitor.fitting.automatic.calibration import FAILURES_FOR_MAP
from monitor.fitting.automatic.forms import Form, Shape
from monitor.fitting.automatic.signals import second_index_name
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.automatic.trial import CrossValidator, Trial
from monitor.fitting.fit import Fit
from monitor.fitting.maximise import FIRST_STEPS
from monitor.fitting.thresholds import gain_from_sudden_failures

Progress = Callable[[str], None]

_SHAPES: tuple[Shape, ...] = ("straight", "power", "exponential")
_LIVES_FOR_SHAPES = 8
"""It takes this many to fit how a curve or a diffusion differs between units."""
_NOTABLE_GAIN = 2.0
"""In log-likelihood for each added parameter, below which an addition is not tried on forecasts."""
_TIE_STANDARD_ERRORS, _TIE_UNITS = 0.5, 6.0
"""Forms tie within this many standard errors, plus the second number over the units: with few, the error is unsure."""
_TIE_SHARE = 0.3
"""They also tie within this share of the loss, over the units. A few units can agree on a small gain by chance."""
_LEAST_FIRST_PHASE = 0.1
"""Onset is tried where worn lives usually bend after this share of their record."""
_LEAST_BEND = 3.0
"""And where the slope then changes by this many times its first value."""
_ADEQUATE_COVERAGE = 0.8
"""A form that beats the plainest onset, holds this much, and needs little stretching, ends the search for onset."""
_FAR_AHEAD = 0.8
"""Onset with under this share of the best plain form's loss is not going to be caught up by a curve per unit."""


def starting_form(validator: CrossValidator, builder: SpecBuilder, flexible_form: Form) -> Form:
    """The plainest form, with the repair effect and the effect of load that are likeliest under a flexible one."""
    form = flexible_form
    if builder.has_repairs:
        form = _likeliest(validator, [replace(form, repair=own) for own in ("ard_inf", "ard1", "ara_inf", "ara1")])
    if builder.can_be_stressed:
        stressed = [replace(form, effects="time_effects"), replace(form, effects="rate_effects")]
        form = _likeliest(validator, [form, *stressed])
    sudden = _shows_sudden_failures(validator.first, builder)
    return replace(form, shape="straight", transform=False, wander=False, sudden=sudden)


class Search:
    """Tries the plain shapes and onset, and then one change at a time to whichever leads."""

    def __init__(self, validator: CrossValidator, builder: SpecBuilder, progress: Progress) -> None:
        self._validator, self._builder, self._progress = validator, builder, progress
        self.trials: dict[Form, Trial] = {}

    def run(self, base: Form) -> None:
        """Fill in `trials`. Whether some failures are sudden is settled last, for the form that leads."""
        self._try_forms_of_wear(base)
        leader = self.leader()
        if leader.form.sudden or (not leader.form.two_modes and _shows_sudden_failures(leader.fit, self._builder)):
            self._attempt(replace(leader.form, sudden=not leader.form.sudden), start=leader.fit, keeps_start=True)

    def _try_forms_of_wear(self, base: Form) -> None:
        builder, has_many_lives = self._builder, len(self._builder.lives) >= _LIVES_FOR_SHAPES
        transforms = (False, True) if builder.can_be_transformed else (False,)
        for transform, shape in product(transforms, _SHAPES):
            self._attempt(replace(base, shape=shape, transform=transform))
        best_plain = sorted(self.trials, key=lambda form: self.trials[form].loss)[: 2 * len(transforms)]
        onset = replace(base, onset=True, transform=builder.can_be_transformed)
        if self._lives_bend():
            self._attempt(onset)
        is_enriched = self.leader().form.onset
        if is_enriched:
            self._enrich_onset(onset)
        if self._validator.readings_per_life > 2 * forms.LONG_RUN_READINGS and not self.leader().form.onset:
            for form in best_plain:
                self._attempt(replace(form, long_run=True))
        is_settled = (
            best_plain
            and self.leader().form.onset
            and self.leader().loss < _FAR_AHEAD * self.trials[best_plain[0]].loss
        )
        if has_many_lives and not is_settled:
            for shape in _SHAPES[1:]:
                self._attempt(replace(base, shape=shape, own_shape=True), replace(base, shape=shape))
        if base.effects:
            leader = self.leader()
            for effects in (None, "rate_effects", "time_effects"):
                self._attempt(replace(leader.form, effects=effects), start=leader.fit)
        if onset in self.trials and not is_enriched and self._holds_poorly(self.leader()):
            self._enrich_onset(onset)
        if (form := self.leader().form).onset:
            return
        if builder.signals.may_have_second_index and not builder.has_repairs:
            self._attempt_second_index(self.leader())
            if self.leader().form.second_index:  # it explains what a wandering rate would, and is costly to fit again
                return
        if builder.signals.modes is not None:
            self._attempt(replace(form, two_modes=True, sudden=False))
            if self.leader().form.two_modes:
                return
        self._attempt(replace(form, wander=True), form)
        if has_many_lives and not (form := self.leader().form).own_shape:
            self._attempt(replace(form, own_diffusion=True), form)

    def leader(self) -> Trial:
        """Of the forms that tie with the best, the best of those with the fewest parameters."""
        if not self.trials:
            raise InputError("too little data: no model could be checked on left-out units; write a model file to fit")
        best = min(self.trials.values(), key=lambda trial: trial.loss)
        units = len(np.unique(best.cases.units))
        near, least = _TIE_STANDARD_ERRORS + _TIE_UNITS / units, _TIE_SHARE * best.cases.loss_unit / units
        tied = [
            trial
            for trial in self.trials.values()
            if trial.loss - best.loss <= max(near * _standard_error(trial, best), least)
        ]
        # The sensors have shown that there are two modes, so the second set of parameters is not held against them.
        return min(tied, key=lambda trial: (trial.fit.parameters // (1 + trial.form.two_modes), trial.loss))

    def _lives_bend(self) -> bool:
        for name in self._builder.signals.tables:
            bends = self._builder.bends(name, has_slope=True)
            is_late = bends.ages > _LEAST_FIRST_PHASE * bends.ends
            is_sharp = abs(bends.slopes) > _LEAST_BEND * abs(bends.healthy_slopes)
            if (bends.worn & is_late & is_sharp).sum() >= max(bends.worn.sum() / 2, cold_start.LEAST_WORN_LIVES):
                return True
        return False

    @staticmethod
    def _holds_poorly(trial: Trial) -> bool:
        cases = trial.cases
        held = 1 - Ranks.of(cases).share_missed() if isinstance(cases, LifeCases) else cases.coverage()
        return held < _ADEQUATE_COVERAGE or cases.loss() > trial.calibrated.loss() / _FAR_AHEAD

    def _enrich_onset(self, form: Form) -> None:
        """Add one feature at a time where the likelihood gains, and try the last form on forecasts."""
        fit = self.trials[form].fit
        additions: list[dict[str, Any]] = [{"knee": True}, {"shape": "exponential"}, {"wander": True}, {"pauses": True}]
        for addition in additions:
            self._progress(f"Trying {replace(form, **addition)}")
            richer = self._validator.fit(replace(form, **addition), fit.guesses, FIRST_STEPS)
            if richer and _gains_notably(richer, fit):
                form = replace(form, **addition)
                fit = self._validator.fit(form, richer.guesses) or richer
        self._try_on_forecasts(form, fit)

    def _attempt_second_index(self, plain: Trial) -> None:
        """Both indices change by about 1 in a life, so the second starts with the first one's curve and rate."""
        form, (first,) = replace(plain.form, second_index=True), plain.fit.document["signals"]
        self._progress(f"Trying {form}")
        own = {path: value for path, value in plain.fit.guesses.items() if path[0] == "signals"}
        second = ("signals", second_index_name(first))
        guesses = own | {
            (*second, *path[2:]): value for path, value in own.items() if path[2] not in ("initial", "noise")
        }
        guesses[*second, "rate", "sd"], guesses[*second, "rate"] = abs(own["signals", first, "rate"]), 0.0
        if fit := self._validator.fit(form, guesses):
            self._try_on_forecasts(form, fit)

    def _attempt(
        self, form: Form, simpler: Form | None = None, start: Fit | None = None, keeps_start: bool = False
    ) -> None:
        if form in self.trials:
            return
        self._progress(f"Trying {form}")
        before = self.trials[simpler].fit if simpler in self.trials else None
        start = before or (start if form.onset or keeps_start else None)
        fit = self._validator.fit(form, start.guesses if start else {})
        if fit and (not before or _gains_notably(fit, before)):
            self._try_on_forecasts(form, fit)

    def _try_on_forecasts(self, form: Form, fit: Fit) -> None:
        if form not in self.trials and (trial := self._validator.trial(form, fit)):
            self.trials[form] = trial


def _shows_sudden_failures(fit: Fit, builder: SpecBuilder) -> bool:
    """Whether some lives end so far short of the others' levels that a hazard's two parameters earn their place."""
    if builder.failures < FAILURES_FOR_MAP or not any(life.failure is not None for life in fit.sample.lives):
        return False
    return gain_from_sudden_failures(fit.model, fit.sample, not builder.request.thresholds) > 2 * _NOTABLE_GAIN


def _gains_notably(richer: Fit, simpler: Fit) -> bool:
    gain = richer.optimum.local.log_likelihood - simpler.optimum.local.log_likelihood
    return gain > _NOTABLE_GAIN * (richer.parameters - simpler.parameters)


def _standard_error(one: Trial, other: Trial) -> float:
    """Of the difference in loss. A unit's cases go together."""
    if not np.array_equal(one.cases.units, other.cases.units):
        return 0.0
    return paired_error(one.cases.units, one.losses - other.losses, one.cases.weights)


def _likeliest(validator: CrossValidator, candidates: Iterable[Form]) -> Form:
    """By Schwarz's criterion."""
    fits = {form: fit for form in candidates if (fit := validator.fit(form, validator.first.guesses))}
    if not fits:
        raise InputError("no model could be fitted to this data; write a model file to fit")

    def criterion(form: Form) -> float:
        return fits[form].parameters * math.log(fits[form].readings) - 2 * fits[form].optimum.local.log_likelihood

    return min(fits, key=criterion)
