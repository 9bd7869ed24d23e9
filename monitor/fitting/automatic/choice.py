"""The unaided fit, from a history to a model."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from monitor.backtest.baseline import AgeOnly, by_age_alone
from monitor.backtest.cases import LifeCases
from monitor.fitting.automatic import cold_start, trial
from monitor.fitting.automatic.forms import Form
from monitor.fitting.automatic.request import Request
from monitor.fitting.automatic.search import Progress, Search, starting_form
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.automatic.trial import CrossValidator, Trial
from monitor.fitting.fit import Fit, fit_sample
from monitor.fitting.likelihood import Sample
from monitor.fitting.maximise import ROUGH
from monitor.fitting.spec import stand_in
from monitor.model import Model, validate_model
from monitor.model.files import Document
from monitor.recordings.history import History

STEPS = 20
"""About how many times a search reports progress."""
_HEALTHY_READINGS = 6000
"""A cold start is fitted to about this many, which is plenty for a noise and a diffusion."""
_LEAST_GAIN_ON_AGE = 0.02
"""Signals that lower the loss of age alone by less than this share are not relied on."""


@dataclass(frozen=True)
class Choice:
    """The chosen model, and the evidence. A cold start has no `winner`, since no forecast could be checked."""

    fit: Fit
    document: Document
    """The fit's, with the uncertainty of its parameters and the corrections."""
    account: list[str]
    """What was found and assumed, in plain words."""
    winner: Trial | None = None
    trials: list[Trial] = field(default_factory=list)
    age_only: LifeCases | None = None
    left_out: bool = False
    ahead: float = 0.0

    @cached_property
    def model(self) -> Model:
        """The result."""
        return validate_model(self.document, "the fitted model")


def choose_model(history: History, request: Request, progress: Progress = lambda doing: None) -> Choice:
    """Find the form whose forecasts for left-out units are best, correct them, and fit it to all the units."""
    progress("Looking at the sensors and states")
    builder = SpecBuilder(history, request)
    if cold_start.shows_too_little_wear(builder):
        spec, assumptions = cold_start.cold_start_spec(builder)
        sample = Sample(stand_in(spec), builder.lives)
        fit = fit_sample(spec, sample, {}, ROUGH, max(_HEALTHY_READINGS / len(builder.lives), 10))
        return Choice(fit, fit.document, [*builder.account, *assumptions])

    flexible_form = Form(
        "power", builder.can_be_transformed, wander=True, repair="ard_inf" if builder.has_repairs else None
    )
    validator = CrossValidator(history, builder, flexible_form)
    progress("Finding what drives the wear")
    search = Search(validator, builder, progress)
    search.run(starting_form(validator, builder, flexible_form))
    progress("Fitting the best to all the data")
    winner = validator.finish(search.leader())

    settings, age_only = winner.settings, None
    if isinstance(winner.cases, LifeCases):
        age_only = by_age_alone(winner.cases, validator.outcomes, validator.folds)
        can_tell = sum(outcome.failed for outcome in validator.outcomes) >= trial.ENOUGH_FAILURES
        if age_only and can_tell and not builder.has_repairs:
            if winner.cases.losses().mean() > (1 - _LEAST_GAIN_ON_AGE) * age_only.losses().mean():
                settings = {"by_age": AgeOnly(validator.outcomes).law.model_dump()}
    document = validator.predictive(winner.fit) | ({"forecast": settings} if settings else {})
    unused = ["The history shows wear, so --typical-life and --pf-interval are not used."]
    account = builder.account + unused * bool(request.typical_life or request.pf_interval)
    trials, is_left_out = list(search.trials.values()), len(validator.folds) > 1
    return Choice(winner.fit, document, account, winner, trials, age_only, is_left_out, validator.ahead)
