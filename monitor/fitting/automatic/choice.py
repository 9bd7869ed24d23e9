"""The unaided fit, from a history to a model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from monitor.backtest.baseline import AgeOnly, by_age_alone
from monitor.backtest.cases import LOW, LifeCases
from monitor.cleaning.rules import CleaningRules, survey
from monitor.cleaning.tidy import tidy, with_one_sensor_scale
from monitor.events import SECONDS_IN
from monitor.fitting.automatic import cold_start, trial
from monitor.fitting.automatic.final_corrections import with_final_corrections
from monitor.fitting.automatic.fleet_duty import fleet_duty
from monitor.fitting.automatic.forms import Form
from monitor.fitting.automatic.request import Request
from monitor.fitting.automatic.search import Progress, Search, starting_form
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.automatic.trial import CrossValidator, Trial
from monitor.fitting.fit import Fit, fit_sample
from monitor.fitting.likelihood import Sample
from monitor.fitting.maximise import ROUGH
from monitor.fitting.spec import stand_in
from monitor.fitting.threads import with_one_blas_thread
from monitor.fleet.core import check_first_time
from monitor.model import Model, defaults, validate_model
from monitor.model.files import Document
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.wording import span

STEPS = 20
"""About how many times a search reports progress."""
_LEAST_TIME_UNITS = 60
"""A typical record lasts at least this many of the time unit that is chosen for timestamps."""
_HEALTHY_READINGS = 6000
"""A cold start is fitted to about this many, which is plenty for a noise and a diffusion."""
_YOUNG_SHARE, _YOUNG_AT_RISK = 0.2, 0.1
"""Of the forecasts in the first share of life, at most the second share may reach the risk limit in two lead times."""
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


@with_one_blas_thread
def choose_model(recorded: History, request: Request, progress: Progress = lambda doing: None) -> Choice:
    """Tidy a history, find the form whose forecasts for left-out units are best, and fit it to all the units."""
    progress("Looking at the sensors and states")
    time_unit = request.time_unit or (_calendar_unit(recorded) if recorded.has_timestamps else request.time_label)
    for events in recorded.units.values():
        check_first_time(events[0].time, time_unit)
    table = ReadingTable.of(recorded.lives(time_unit))
    sensors = [*request.thresholds] or [
        name for name in request.signals or table.sensors if name not in request.conditions
    ]
    rules = survey(table, sensors, not request.thresholds and len(sensors) > 1, CleaningRules())
    history, notes = tidy(recorded, rules, time_unit, sensors)
    choice = _choose(with_one_sensor_scale(history, time_unit), replace(request, time_unit=time_unit), progress)
    document = rules.written_into(choice.document) | fleet_duty(history, time_unit)
    return replace(choice, document=document, account=notes + choice.account)


def _choose(history: History, request: Request, progress: Progress) -> Choice:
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
    winner = with_final_corrections(validator.finish(search.leader()), validator)

    settings, age_only = winner.settings, None
    if isinstance(winner.cases, LifeCases):
        age_only = by_age_alone(winner.cases, validator.outcomes, validator.folds)
        can_tell = sum(outcome.failed for outcome in validator.outcomes) >= trial.ENOUGH_FAILURES
        gain = 1 - winner.cases.losses().mean() / age_only.losses().mean() if age_only else 1.0
        if can_tell and not builder.has_repairs and gain < _LEAST_GAIN_ON_AGE:
            settings = {"by_age": AgeOnly(validator.outcomes).law.model_dump()}
    document = validator.predictive(winner.fit) | ({"forecast": settings} if settings else {})
    unused = ["The history shows wear, so --typical-life and --pf-interval are not used."]
    account = builder.account + unused * bool(request.typical_life or request.pf_interval)
    if isinstance(winner.cases, LifeCases) and (lead_time := _shorter_lead_time(winner.cases, document)):
        document["forecast"] = settings | {"default_lead_time": lead_time}
        account.append(
            f"Some young units fail, so the lead time is taken to be only {span(lead_time, builder.time_unit)}. With a"
            " longer one, even young units pass the risk limit; give [costs], and the advice weighs that properly."
        )
    trials, is_left_out = list(search.trials.values()), len(validator.folds) > 1
    return Choice(winner.fit, document, account, winner, trials, age_only, is_left_out, validator.ahead)


def _shorter_lead_time(cases: LifeCases, document: Document) -> float | None:
    """One at which young units are within the usual risk limit, if they are not at the model's own default."""
    young = cases.quantiles[cases.fractions <= _YOUNG_SHARE, LOW]
    if not len(young):
        return None
    lead_time = defaults.round_number(float(np.quantile(young, _YOUNG_AT_RISK)) / 2)
    return lead_time if 0 < lead_time < defaults.lead_time(validate_model(document)) else None


def _calendar_unit(history: History) -> str:
    """The largest time unit of which a typical record has enough."""
    seconds = np.median([life.ages[-1] for life in history.lives("s")] or [0])
    return next((unit for unit in ("d", "h", "min") if seconds >= _LEAST_TIME_UNITS * SECONDS_IN[unit]), "s")
