"""This module records how a form of wear forecast left-out units, and decides which form leads.

A *form* is one structure for the wear model, such as exponential growth with an onset. A *trial* is the record of one
form's cross-validation, and the *leader* is the form whose trial ranks first.

A *case* is one forecast with its outcome, and a *moment* is the time in a unit's record at which a forecast is made.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.evaluation.cases import Cases, LifeCases
from monitor.evaluation.comparison import lead, paired_error
from monitor.evaluation.evaluator import Folds
from monitor.fitting.fit import Fit
from monitor.fitting.wear.form import Form
from monitor.model import Model
from monitor.support.arrays import Floats
from monitor.support.errors import InputError

_TIE_STANDARD_ERRORS = 0.5
"""Forms tie within this many standard errors."""
_TIE_UNITS = 6.0
"""The tie widens by this many standard errors over the number of units, since few units give an unsure error."""
_TIE_SHARE = 0.3
"""Forms also tie within this share of the loss, over the units. A few units can agree on a small gain by chance."""
_CLEAR_LEAD = 2.0
"""A form clearly beats another if it leads by this many standard errors."""


@dataclass(frozen=True)
class Trial:
    """A trial holds a form's fit, and its forecasts for left-out units."""

    form: Form
    fit: Fit
    models: list[Model]
    """Each model was fitted without one of the `folds`."""
    folds: Folds
    cases: Cases
    calibrated: Cases

    @cached_property
    def losses(self) -> Floats:
        """Return each case's mean loss with and without the calibration, so that no form wins by calibration alone."""
        return (self.cases.losses() + self.calibrated.losses()) / 2

    @property
    def loss(self) -> float:
        """Return how far off the forecasts were."""
        return float(np.average(self.losses, weights=self.cases.weights))

    def warns_better(self, other: Trial) -> bool:
        """Return whether this form clearly beats another on single steps."""
        cases = self.cases
        rival = other.cases
        if self is other or not (isinstance(cases, LifeCases) and isinstance(rival, LifeCases)):
            return False
        return len(cases) == len(rival) and lead(cases.by_step(), rival.by_step()) > _CLEAR_LEAD

    def follows_wear_better(self, other: Trial) -> bool:
        """Return whether both forms have an onset, and this form forecasts and explains the same readings better."""
        are_comparable = self.form.onset and other.form.onset and self.fit.readings == other.fit.readings
        return are_comparable and self.loss < other.loss and schwarz_criterion(self.fit) < schwarz_criterion(other.fit)


def schwarz_criterion(fit: Fit) -> float:
    """Return Schwarz's criterion, which is lower for the better of two fits to the same readings."""
    return fit.parameters * math.log(fit.readings) - 2 * fit.optimum.local.log_likelihood


def leader_of(trials: Collection[Trial]) -> Trial:
    """Return the simplest of the forms that tie with the best.

    In a long healthy life, few moments fall where forms differ. So a form that ties overall is still ruled out if
    another form clearly beats it on single steps, on which advice rests. It is also ruled out if another form follows
    the wear after the onset better.
    """
    if not trials:
        raise InputError("too little data: no model could be checked on left-out units; write a model file to fit")
    best = min(trials, key=lambda trial: trial.loss)
    tied = [trial for trial in trials if _ties(trial, best)]
    warning_well = [trial for trial in tied if not any(other.warns_better(trial) for other in tied)]
    kept = (trial for trial in warning_well if not any(other.follows_wear_better(trial) for other in warning_well))
    return min(kept, key=_preference)


def _ties(trial: Trial, best: Trial) -> bool:
    cases = best.cases
    units = len(np.unique(cases.machines))
    margin = _TIE_SHARE * cases.loss_unit / units
    if np.array_equal(trial.cases.units, cases.units):
        error = paired_error(cases.machines, trial.losses - best.losses, cases.weights)
        margin = max(margin, (_TIE_STANDARD_ERRORS + _TIE_UNITS / units) * error)
    return trial.loss - best.loss <= margin


def _preference(trial: Trial) -> tuple[bool, int, float]:
    """Return a key that puts first the forms that use an alarm, and then those with the fewest parameters.

    An alarm has passed a strict test of its own, and few moments fall in the short time for which it warns. The
    sensors have shown that there are two failure modes, so the second set of parameters does not count.
    """
    uses_alarms = any(model.hazard and model.hazard.alarms for model in trial.models)
    return not uses_alarms, trial.fit.parameters // (1 + trial.form.two_modes), trial.loss
