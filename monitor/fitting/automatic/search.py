"""The one loop that tries forms, and the rule by which one of them wins. `forms/` says which are tried."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import lead, paired_error
from monitor.fitting.automatic.form import Form
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.automatic.trial import CrossValidator, Trial
from monitor.fitting.fit import Fit
from monitor.fitting.unknowns import Guesses
from monitor.support.errors import InputError

Progress = Callable[[str], None]
NOTABLE_GAIN = 2.0
"""In log-likelihood for each added parameter, below which an addition is not tried on forecasts."""
_TIE_STANDARD_ERRORS, _TIE_UNITS = 0.5, 6.0
"""Forms tie within this many standard errors, plus the second number over the units: with few, the error is unsure."""
_TIE_SHARE = 0.3
"""They also tie within this share of the loss, over the units. A few units can agree on a small gain by chance."""
_CLEAR_LEAD = 2.0
"""In standard errors."""


class Candidate(NamedTuple):
    """A form to try."""

    form: Form
    simpler: Form | None = None
    """One that it adds to. It starts from that one's fit, and is dropped unless its likelihood gains notably."""
    guesses: Guesses = {}
    fit: Fit | None = None
    """If it has been fitted already."""


Proposal = Callable[["Search"], Iterator[Candidate]]
"""Each candidate that it gives is tried before it is asked for the next."""


class Search:
    """`base` is the plainest form."""

    def __init__(self, validator: CrossValidator, builder: SpecBuilder, base: Form, progress: Progress) -> None:
        self.validator, self.builder, self.base, self.progress = validator, builder, base, progress
        self.trials: dict[Form, Trial] = {}

    def run(self, proposals: Iterable[Proposal]) -> None:
        """Fill in `trials`."""
        for propose in proposals:
            for form, simpler, guesses, fit in propose(self):
                if form in self.trials:
                    continue
                self.progress(f"Trying {form}")
                before = self.trials[simpler].fit if simpler in self.trials else None
                fit = fit or self.validator.fit(form, before.guesses if before else guesses)
                if fit and (not before or gains_notably(fit, before)) and (trial := self.validator.trial(form, fit)):
                    self.trials[form] = trial

    def leader(self) -> Trial:
        """Of the forms that tie with the best, the best of those with the fewest parameters.

        In a long healthy life, few moments fall where forms differ. So a form that ties in all is still out if another
        clearly beats it on single steps, on which advice rests.
        """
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
        unbeaten = [trial for trial in tied if not any(warns_better(other, trial) for other in tied)]
        # The sensors have shown that there are two modes, so the second set of parameters is not held against them.
        # An alarm has passed a strict test of its own, and few moments fall in the short time for which it warns.
        return min(
            unbeaten,
            key=lambda trial: (not trial.uses_alarms, trial.fit.parameters // (1 + trial.form.two_modes), trial.loss),
        )


def gains_notably(richer: Fit, simpler: Fit) -> bool:
    """Whether the added parameters earn a trial."""
    gain = richer.optimum.local.log_likelihood - simpler.optimum.local.log_likelihood
    return gain > NOTABLE_GAIN * (richer.parameters - simpler.parameters)


def _standard_error(one: Trial, other: Trial) -> float:
    """Of the difference in loss. A unit's cases go together."""
    if not np.array_equal(one.cases.units, other.cases.units):
        return 0.0
    return paired_error(one.cases.units, one.losses - other.losses, one.cases.weights)


def warns_better(one: Trial, other: Trial) -> bool:
    """Whether one form clearly beats another on single steps."""
    cases, rival = one.cases, other.cases
    if one is other or not (isinstance(cases, LifeCases) and isinstance(rival, LifeCases) and len(cases) == len(rival)):
        return False
    return lead(cases.by_step(), rival.by_step()) > _CLEAR_LEAD
