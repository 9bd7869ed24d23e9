"""The best model of wear for a history: the search among forms, and then similar lives and the calibration."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from monitor.cleaning.rules import CleaningRules, survey
from monitor.cleaning.tidy import tidy, with_one_sensor_scale
from monitor.evaluation.cases import LOW, Cases, LevelCases, LifeCases
from monitor.evaluation.comparison import UnitGains, chance_of_gain, gains_by_unit
from monitor.evaluation.coverage import held
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.runs import Run
from monitor.evaluation.verdict import FALSE_CLAIMS, LARGE_GAIN
from monitor.fitting.automatic import cold_start, similarity
from monitor.fitting.automatic.calibration import calibrate
from monitor.fitting.automatic.fleet_duty import fleet_duty
from monitor.fitting.automatic.form import Form
from monitor.fitting.automatic.forms import PROPOSALS
from monitor.fitting.automatic.forms.differences import WANDER
from monitor.fitting.automatic.forms.load import starting_form
from monitor.fitting.automatic.request import Request
from monitor.fitting.automatic.search import Progress, Search
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.automatic.trial import CrossValidator, Trial
from monitor.fitting.fit import Fit, fit_sample
from monitor.fitting.hazard.models import alarms_in_words
from monitor.fitting.likelihood import Sample
from monitor.fitting.maximise import ROUGH
from monitor.fitting.numerical_errors import with_numerical_errors_named
from monitor.fitting.result import Tried
from monitor.fitting.spec import stand_in
from monitor.model import Model, defaults, validate_model
from monitor.model.files import Document
from monitor.model.schema import Calibration
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.risks.wear.similarity import Course
from monitor.support.errors import InputError
from monitor.support.wording import percent, span

_HEALTHY_READINGS = 6000
"""A cold start is fitted to about this many, which is plenty for a noise and a diffusion."""
_MOMENTS_PER_RUN, _MOST_MOMENTS = 25, 2500
_YOUNG_SHARE, _YOUNG_AT_RISK = 0.2, 0.1
"""Of the forecasts in the first share of life, at most the second share may reach the risk limit in two lead times."""


@dataclass(frozen=True)
class WearChoice:
    """A cold start has no `evaluator`, since no forecast could be checked."""

    fit: Fit
    document: Document
    account: list[str]
    evaluator: Evaluator | None = None
    folds: Folds = ()
    cases: LifeCases | None = None
    """For left-out units, as the model would forecast them."""
    gains: list[UnitGains] = field(default_factory=list)
    """On age alone, of everything that it was chosen from."""
    tried: list[Tried] = field(default_factory=list)


@with_numerical_errors_named
def choose_wear(
    recorded: History, table: ReadingTable, request: Request, unfitted: dict[str, str], progress: Progress
) -> WearChoice:
    """Tidy a history, find the form whose forecasts for left-out units are best, and fit it to all the units.

    `unfitted` receives the cause for each form that cannot be fitted.
    """
    time_unit = request.time_unit or request.time_label
    sensors = [*request.thresholds] or [
        name for name in request.signals or table.sensors if name not in request.conditions
    ]
    rules = survey(table, sensors, not request.thresholds and len(sensors) > 1, CleaningRules())
    tidied, notes = tidy(recorded, rules, time_unit, sensors)
    duty, tidied = fleet_duty(tidied, time_unit), with_one_sensor_scale(tidied, time_unit)
    builder = SpecBuilder(tidied, request)

    def completed(document: Document) -> Document:
        return rules.written_into(document) | duty

    if cold_start.shows_too_little_wear(builder):
        spec, assumptions = cold_start.cold_start_spec(builder)
        sample = Sample(stand_in(spec), builder.lives)
        fit = fit_sample(spec, sample, {}, ROUGH, max(_HEALTHY_READINGS / len(builder.lives), 10))
        return WearChoice(fit, completed(fit.document), [*notes, *builder.account, *assumptions])

    repair = "ard_inf" if builder.has_repairs else None
    flexible_form = Form("power", builder.can_be_transformed, repair=repair).plus(WANDER)
    validator = _validator(
        lambda form: CrossValidator(recorded, tidied, builder, form, completed), flexible_form, unfitted
    )
    progress("Finding what drives the wear")
    search = Search(validator, builder, starting_form(validator, builder, flexible_form), progress)
    search.run(PROPOSALS)
    progress("Fitting the best to all the data")
    choice = _completed_choice(validator.finish(search.leader()), list(search.trials.values()), validator, builder)
    unused = ["The history shows wear, so --typical-life and --pf-interval are not used."]
    account = notes + builder.account + unused * bool(request.typical_life or request.pf_interval)
    return replace(choice, account=account + choice.account)


def _validator(make: Callable[[Form], CrossValidator], flexible_form: Form, unfitted: dict[str, str]) -> CrossValidator:
    """If the flexible form that settles the outliers breaks down, the plainest one does that."""
    try:
        validator = make(flexible_form)
    except InputError as error:
        if not error.__cause__:
            raise
        unfitted[str(flexible_form)] = str(error)
        validator = make(Form(repair=flexible_form.repair))
    validator.unfitted = unfitted
    return validator


def _completed_choice(
    winner: Trial, trials: Sequence[Trial], validator: CrossValidator, builder: SpecBuilder
) -> WearChoice:
    """The winner is checked on all the units, and given similar lives and a calibration where those help."""
    evaluator = Evaluator(validator.evaluator.recorded, validator.runs, _MOMENTS_PER_RUN, _MOST_MOMENTS)
    document, courses = validator.predictive(winner.fit), list[Course]()
    folds = [fold for model, fold in zip(winner.models, validator.folds, strict=True) if model]
    plain = evaluator.left_out([model for model in winner.models if model], folds, courses)
    age_only = evaluator.by_age_alone(plain, validator.folds)
    checked, calibration = calibrate(plain if validator.is_by_life else winner.cases, validator.folds)
    cases = checked if isinstance(checked, LifeCases) else plain.calibrated(calibration) if calibration else plain
    rival = (
        validator.evaluator.by_age_alone(winner.cases, validator.folds) if isinstance(winner.cases, LifeCases) else None
    )
    gains = [gains_by_unit(trial.calibrated, rival) for trial in trials if rival and len(trial.cases) == len(rival)]

    if age_only and _may_use_similar_lives(winner.form, evaluator.runs, builder) and validator.is_by_life:
        options = list(similarity.blends(plain, courses, len(winner.fit.model.failing_signals) == 1))
        gains += [gains_by_unit(option.cases, age_only) for option in options]
        if best := min(options, key=lambda option: option.cases.loss(), default=None):
            blended, blend_calibration = calibrate(best.cases, validator.folds)
            others = [gains_by_unit(option.cases, cases) for option in options]
            is_clear = chance_of_gain(gains_by_unit(blended, cases), others) < FALSE_CLAIMS
            # A form that gains much on age has much to lose, so similar lives have to beat it beyond chance.
            has_much_to_lose = age_only.loss() - cases.loss() > LARGE_GAIN * age_only.loss_unit
            if is_clear or (not has_much_to_lose and blended.loss() < cases.loss()):
                assert isinstance(blended, LifeCases)
                checked, cases, calibration = blended, blended, blend_calibration
                thresholds = {name: signal.threshold.mean for name, signal in winner.fit.model.failing_signals.items()}
                document["similarity"] = {"thresholds": thresholds} | best.moments.model_dump(exclude_defaults=True)
    if calibration:
        document["calibration"] = calibration.model_dump(exclude_defaults=True)

    judged = plain if validator.is_by_life else winner.cases
    account = _account(winner, len(trials), validator, builder.time_unit)
    account += [*_attributes_in_words(winner.fit.model), *alarms_in_words(document)]
    account.append(_corrections_in_words(_held(judged), _held(checked), calibration, "similarity" in document))
    if not winner.form.sudden and validator.is_by_life and (lead_time := _shorter_lead_time(cases, document)):
        document["forecast"] = {"default_lead_time": lead_time}
        account.append(
            f"Some young units fail, so the lead time is taken to be only {span(lead_time, builder.time_unit)}. With a"
            " longer one, even young units pass the risk limit; give [costs], and the advice weighs that properly."
        )
    tried = [Tried(str(one.form), one.loss, _held(one.cases), one.fit.aic, one.form == winner.form) for one in trials]
    return WearChoice(
        winner.fit, document, list(filter(None, account)), evaluator, validator.folds, cases, gains, tried
    )


def _may_use_similar_lives(form: Form, runs: Sequence[Run], builder: SpecBuilder) -> bool:
    least = max(similarity.LEAST_FAILURES, similarity.LEAST_FAILED_SHARE * len(runs))
    return not (form.sudden or builder.has_repairs) and sum(run.failed for run in runs) >= least


def _held(cases: Cases) -> float | None:
    return cases.coverage() if isinstance(cases, LevelCases) else held(cases)


def _account(winner: Trial, forms: int, validator: CrossValidator, time_unit: str) -> list[str]:
    judged = (
        "remaining life"
        if validator.is_by_life
        else f"readings {span(validator.evaluator.usual_lead, time_unit)} ahead"
    )
    whom = "units left out of the fit" if len(validator.folds) > 1 else "the only unit, so this check is optimistic"
    words = [
        f"Chosen: {winner.form}. Of {forms} forms, it is the simplest that forecast {judged} about as well as"
        f" any, for {whom}.",
        "The model file's spreads between units are wider than the estimates, to allow for their uncertainty.",
    ]
    if winner.form.second_index:
        words.append(
            "The second index shows which sensors move most, and may use some that the first left out. It only helps to"
            " tell how fast a unit wears: no unit fails by it, and it is not read while any of its sensors is missing."
        )
    if period := winner.form.sample_period:
        words.append(
            f"The readings within each {span(period, time_unit)} are joined into one, by each sensor's median."
            " Taken one by one, a run of noise would pass for the start of wear."
        )
    if winner.form.repair:
        words.append(f"Repairs act most like {winner.form.repair}.")
    if hazard := winner.fit.model.hazard:
        words.append(
            f"About {hazard.failures or 0:.0f} of the failures came far short of the threshold. They are taken to be"
            " sudden, and go by a hazard that no reading foretells."
        )
    return words


def _attributes_in_words(model: Model) -> Iterator[str]:
    signal = next(iter(model.signals.values()))
    for name, covariate in model.attribute_covariates.items():
        effect = signal.rate_effects.get(name, 0.0) + signal.time_effects.get(name, 0.0)
        if covariate.values:
            exponents = {word: effect * value for word, value in covariate.values.items()}
            slow, fast = min(exponents, key=exponents.__getitem__), max(exponents, key=exponents.__getitem__)
            ratio = math.exp(exponents[fast] - exponents[slow])
            yield f"Units whose {name} is {fast} wear {ratio:.2g} times as fast as those whose {name} is {slow}."
        else:
            yield f"Each 1 more of the attribute {name} makes a unit wear {math.exp(effect):.3g} times as fast."


def _corrections_in_words(
    before: float | None, after: float | None, calibration: Calibration | None, is_blended: bool
) -> str:
    changes = ["drawing them toward the lives left at similar past moments"] * is_blended
    changes += ["calibrating them on the other units' outcomes"] * bool(calibration)
    if before is None or after is None:
        return f"The forecasts are improved by {' and '.join(changes)}." if changes else ""
    covered = f"Its 90 % intervals held {percent(before)} of those outcomes"
    return f"{covered}, and {percent(after)} after {' and '.join(changes)}." if changes else f"{covered}."


def _shorter_lead_time(cases: LifeCases, document: Document) -> float | None:
    """One at which young units are within the usual risk limit, if they are not at the model's own default."""
    young = cases.bounded(cases.quantiles[cases.ages <= _YOUNG_SHARE * cases.scoring.usual_run, LOW])
    if not len(young):
        return None
    lead_time = defaults.round_number(float(np.quantile(young, _YOUNG_AT_RISK)) / 2)
    return lead_time if 0 < lead_time < defaults.lead_time(validate_model(document)) else None
