"""A whole backtest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from monitor.backtest.baseline import by_age_alone
from monitor.backtest.cases import LevelCases, LifeCases
from monitor.backtest.outcomes import outcomes
from monitor.backtest.policies import PolicyCost, Record, compare_policies, follow_advice
from monitor.backtest.replay import FRACTIONS, forecast_levels, forecast_lives, usual_lead
from monitor.backtest.scores import LevelScores, LifeScores, score_levels, score_lives
from monitor.cleaning.tidy import tidy_for
from monitor.errors import InputError
from monitor.model import Model, defaults
from monitor.recordings.history import History

_BASELINE_FOLDS = 10


@dataclass(frozen=True)
class Backtest:
    """Forecasts and their scores. What the data cannot show is None."""

    model: Model
    notes: list[str]
    """What was left out of the history, or inferred."""
    folds: int | None
    lives: int
    failures: int
    cases: LifeCases
    age_only_cases: LifeCases | None
    scores: LifeScores | None
    age_only: LifeScores | None
    levels: LevelScores | None
    policies: list[PolicyCost]
    """Empty unless the model has the costs of a replacement and of a failure."""


def backtest(
    model: Model,
    recorded: History,
    ahead: float | None = None,
    folds: int | None = None,
    refit: Callable[[History], Model] | None = None,
) -> Backtest:
    """Score a model on a history. With folds, each is forecast by a model refitted on the others."""
    history, notes = tidy_for(model, recorded)
    known = outcomes(history.lives(model.time_unit), model)
    if not known:
        raise InputError("the data has no readings to forecast from")
    ahead, life_parts, level_parts = ahead or usual_lead(history, model), [], []
    replace, failure = (model.costs.replace, model.costs.failure) if model.costs else (None, None)
    records: list[Record] = []
    for fold in history.folds(folds or 1):
        own = refit(recorded.only(unit for unit in history.units if unit not in fold)) if folds and refit else model
        held_out = [outcome for outcome in known if outcome.life.unit in fold]
        life_parts.append(forecast_lives(own, history, held_out, FRACTIONS.tolist()))
        level_parts.append(forecast_levels(own, history.only(fold), ahead, FRACTIONS.tolist()))
        records += follow_advice(own, history, held_out) if failure is not None else []
    cases, levels = LifeCases.joined(life_parts), LevelCases.joined(level_parts)
    scored = bool(cases.failed.any())
    if not scored and not len(levels):
        raise InputError(
            "no unit fails in the data, and no later reading can be forecast; add --run-to-failure if all did"
        )
    age_only = by_age_alone(cases, known, history.folds(folds or _BASELINE_FOLDS)) if scored else None
    return Backtest(
        model=model,
        notes=notes,
        folds=folds,
        lives=len(known),
        failures=sum(outcome.failed for outcome in known),
        cases=cases,
        age_only_cases=age_only,
        scores=score_lives(cases) if scored else None,
        age_only=score_lives(age_only) if age_only else None,
        levels=score_levels(levels, ahead) if len(levels) else None,
        policies=compare_policies(records, replace or 0, failure or 0, defaults.lead_time(model)) if records else [],
    )
