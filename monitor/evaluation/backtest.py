"""This module runs a whole backtest, which leaves out either some units or the future.

`backtest` scores forecasts throughout the history, with cross-validation by unit if folds are given. `backtest_as_of`
forecasts from one date, and scores the forecasts on what followed. Both compare the model with forecasts from age
alone. A *case* is one forecast with its outcome. A *run* lasts from a unit's start, install or repair until it fails or
is censored.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from monitor.evaluation.cases import CHANCES, LevelCases, LifeCases, Scoring
from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.forward import look_forward
from monitor.evaluation.player import Player
from monitor.evaluation.policies import PolicyCost, Record, compare_policies, follow_advice
from monitor.evaluation.runs import Run, runs_of, spans_of
from monitor.evaluation.scores import LevelScores, LifeScores, score_levels, score_lives
from monitor.evaluation.verdict import Evidence, Judgement, judge, unchecked
from monitor.events import SECONDS_IN
from monitor.model import Model, defaults
from monitor.model.parts import leaves_of, parts_of
from monitor.recordings.history import History
from monitor.risks.hazard.law import lives_left
from monitor.risks.hazard.regression import fit_age_law
from monitor.risks.lives import Lives
from monitor.support.compiled import Floats
from monitor.support.errors import InputError
from monitor.support.times import Time, format_time, moment_of
from monitor.support.wording import listed, span

BASELINE_FOLDS = 10
Refit = Callable[[History], Model]


@dataclass(frozen=True)
class Backtest:
    """A backtest holds forecasts and their scores. A figure that the data cannot show is None."""

    model: Model
    judgement: Judgement
    notes: list[str]
    """The notes say what was left out of the history, and what was inferred."""
    lives: int
    failures: int
    cases: LifeCases
    age_only_cases: LifeCases | None
    fractions: Floats
    through_life: LifeCases
    """These forecasts were made at the `fractions` of the lives that failed."""
    scores: LifeScores | None
    age_only: LifeScores | None
    levels: LevelScores | None = None
    policies: list[PolicyCost] = field(default_factory=list)
    """This list is empty unless the model has the costs of a replacement and of a failure."""
    folds: int | None = None
    as_of: Time | None = None
    is_refitted: bool = False
    parts: dict[str, Backtest] = field(default_factory=dict)
    rivals: dict[str, LifeScores] = field(default_factory=dict)
    """If the model is a blend, these are the scores of each of its sources alone."""


def sources_of(model: Model) -> str:
    """Return what a model's forecasts go by, besides age."""
    leaves = leaves_of(model)
    others = (name for leaf in leaves for name in (*leaf.attribute_names, *leaf.alarm_codes))
    past = ["past failures" for leaf in leaves if leaf.hazard and leaf.hazard.unit_sd]
    return listed([*dict.fromkeys([*(name for leaf in leaves for name in leaf.sensors), *others, *past])], "sources")


def backtest(
    model: Model, recorded: History, ahead: float | None = None, folds: int | None = None, refit: Refit | None = None
) -> Backtest:
    """Score a model on a history. With `folds`, each fold is forecast by a model refitted on the other folds."""
    evaluator = Evaluator.for_model(model, recorded)
    if not evaluator.moments or (model.signals and not any(run.life.has_readings for run in evaluator.runs)):
        raise InputError("the data has no readings to forecast from")
    ahead = ahead or evaluator.usual_lead
    costs = model.costs
    left_out = recorded.folds(folds or 1)
    models = [model] * len(left_out)
    if folds and refit:
        models = [
            refit(recorded.only(unit for unit in recorded.units if unit not in fold)) for fold in map(set, left_out)
        ]
    pairs = list(zip(models, map(set, left_out), strict=True))
    cases = evaluator.left_out(models, left_out)
    levels = LevelCases.joined([evaluator.levels(fitted, ahead, fold) for fitted, fold in pairs])
    described = [evaluator.through_life(fitted, fold) for fitted, fold in pairs]
    fractions = np.concatenate([part[0] for part in described])
    through_life = LifeCases.joined([part[1] for part in described])
    records: list[Record] = []
    if costs and costs.failure is not None and None in parts_of(model):
        records = [record for fitted, fold in pairs for record in follow_advice(fitted, evaluator, fold)]
    if not evaluator.failures and not len(levels) and model.signals:
        raise InputError(
            "no unit fails in the data, and no later reading can be forecast; add --run-to-failure if all did"
        )

    groups = recorded.folds(folds or BASELINE_FOLDS)
    age_only, by_age_through_life = (evaluator.by_age_alone(part, groups) for part in (cases, through_life))
    evidence = Evidence.of(cases, None if model.goes_by_age_alone else age_only)
    judgement = judge(evidence, sources_of(model), "left out of the fit" if folds else "")
    if judgement.verdict == "age_only" and not model.goes_by_age_alone:  # One unit has all the failures.
        judgement = unchecked(evaluator.failures)
    notes = list(evaluator.notes)
    if folds and refit and (forward := look_forward(evaluator, cases, refit, model.time_unit)):
        judgement = forward.applied_to(judgement)
        notes += [] if forward.has_changed else [forward.words]
    rivals = {
        name: evaluator.left_out([_sources_alone(fitted)[name] for fitted in models], left_out)
        for name in _sources_alone(models[0])
        if evaluator.failures and all(name in _sources_alone(fitted) for fitted in models)
    }
    prices = (costs.replace or 0.0, costs.failure or 0.0) if costs else (0.0, 0.0)
    return Backtest(
        model=model,
        judgement=judgement,
        notes=notes,
        rivals={name: score_lives(rival, np.zeros(0), rival.where(np.zeros(0, int))) for name, rival in rivals.items()},
        lives=len({id(moment.run.life) for moment in evaluator.moments}),
        failures=evaluator.failures,
        cases=cases,
        age_only_cases=age_only,
        fractions=fractions,
        through_life=through_life,
        scores=score_lives(cases, fractions, through_life) if evaluator.failures else None,
        age_only=score_lives(age_only, fractions, by_age_through_life)
        if age_only and by_age_through_life is not None
        else None,
        levels=score_levels(levels, ahead) if len(levels) else None,
        policies=compare_policies(records, *prices, defaults.lead_time(model)) if records else [],
        folds=folds,
        is_refitted=bool(folds),
    )


def backtest_as_of(model: Model, recorded: History, as_of: Time, refit: Refit | None) -> Backtest:
    """Forecast every unit that ran at a date, and judge the forecasts on the calendar by what followed.

    `refit` sees nothing later than that date.
    """
    earlier = recorded.up_to(as_of)
    if not earlier.units:
        raise InputError(f"the data has nothing by --as-of {format_time(as_of)}")
    fitted = refit(earlier) if refit else model
    evaluator = Evaluator.for_model(model, recorded)
    scale = SECONDS_IN[model.time_unit] if recorded.has_timestamps else 1.0
    ends = {run: (run.moment_at(run.end, scale) - moment_of(as_of)) / scale for run in evaluator.runs}
    running = [
        run
        for run, end in ends.items()
        if end > 0 and moment_of(run.life.events[run.positions.start].time) <= moment_of(as_of)
    ]
    if not running:
        raise InputError(f"no unit that ran at --as-of {format_time(as_of)} is seen again later; give an earlier date")

    quantiles, ages = _forecasts_at(as_of, fitted, evaluator.recorded, running)
    truths = np.array([ends[run] for run in running])
    failed = np.array([run.failed for run in running])
    window = float(truths.max())
    scoring = Scoring(
        "pinball" if failed.all() else "log", evaluator.scoring.usual_run, window, max(failed.mean(), 1 / len(failed))
    )
    units = np.array([run.life.unit for run in running])
    ones = np.ones(len(units))
    cases = LifeCases(
        units, ones, ages, truths, failed, window * ones, quantiles, scoring, machine_of=recorded.machines
    )
    rivals = {
        name: replace(cases, quantiles=_forecasts_at(as_of, alone, evaluator.recorded, running)[0])
        for name, alone in _sources_alone(fitted).items()
    }

    known = spans_of(runs_of(evaluator.recorded.up_to(as_of), model.time_unit, model))
    age_only = (
        replace(cases, quantiles=lives_left(fit_age_law(known).hazard, ages[:, None], CHANCES))
        if known.failures
        else None
    )
    evidence = Evidence.of(cases, None if fitted.goes_by_age_alone else age_only)
    notes = list(evaluator.notes)
    if evaluator.scoring.rule == "log by step":
        notes.append(
            "Parts are changed for what their sensors show, so fewer fail than the forecasts expect if left alone."
        )
        evidence = replace(evidence, expected=min(evidence.expected, evidence.failures), missed=0.1)
    judgement = judge(
        evidence, sources_of(fitted), f"in the {span(window, model.time_unit)} after {format_time(as_of)}"
    )
    if judgement.verdict == "age_only" and not fitted.goes_by_age_alone:
        summary = "No failure came before that date, so the forecasts cannot be compared with those from age alone."
        judgement = Judgement("too_few_failures", summary)
    nothing = cases.where(np.zeros(len(cases), bool))
    scores, by_age = (part and score_lives(part, np.zeros(0), nothing) for part in (cases, age_only))
    return Backtest(
        model=fitted,
        judgement=judgement,
        notes=notes,
        lives=len(cases),
        failures=int(failed.sum()),
        cases=cases,
        age_only_cases=age_only,
        fractions=np.zeros(0),
        through_life=nothing,
        scores=scores or None,
        age_only=by_age or None,
        as_of=as_of,
        is_refitted=refit is not None,
        rivals={name: score_lives(rival, np.zeros(0), nothing) for name, rival in rivals.items()},
    )


def _forecasts_at(time: Time, model: Model, recorded: History, runs: Sequence[Run]) -> tuple[Floats, Floats]:
    """Return the quantiles of each run's life left on the calendar, and each run's age, at a time.

    The quantiles are conditional on the unit still running at that time.
    """
    player = Player(model, recorded)
    quantiles = np.zeros((len(runs), len(CHANCES)))
    ages = np.zeros(len(runs))
    for row, run in enumerate(runs):
        unit = player.unit_at(run.life.unit, time)
        capture = unit.capture(time)
        unseen = (moment_of(time) - moment_of(capture.time)) / recorded.scale(model.time_unit)
        outlooks = unit.outlooks(capture).on_the_calendar([capture.duty])
        quantiles[row] = Lives.of([outlooks.lives[0].given_survival(unseen)]).quantiles(CHANCES[None])
        ages[row] = capture.facts.age + unseen
    return quantiles, ages


def _sources_alone(model: Model) -> dict[str, Model]:
    """Return copies of a blended model that each put all the weight on one source other than age.

    The keys are the headings under which the copies are reported.
    """
    if not model.blend:
        return {}
    weights = {"Forest alone": 1.0} if model.learned else {}
    if model.signals or (model.hazard and model.hazard.has_factors):
        weights["Wear alone" if model.signals else "Hazard alone"] = 0.0
    blends = {name: model.blend.model_copy(update={"learned": weight, "age": 0.0}) for name, weight in weights.items()}
    return {name: model.model_copy(update={"blend": blend}) for name, blend in blends.items()}
