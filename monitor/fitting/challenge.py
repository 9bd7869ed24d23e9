"""This module tests whether a new fit forecasts better than the model in use, on lives left out of the fit."""

from __future__ import annotations

from dataclasses import dataclass

from monitor.evaluation.comparison import paired_error
from monitor.evaluation.coverage import held
from monitor.evaluation.detection import judge_detection
from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.forward import Forward, look_forward
from monitor.evaluation.verdict import Judgement, unchecked
from monitor.fitting.checking import LEFT_OUT, judged
from monitor.fitting.normal.challenge import CallComparison, compare_calls
from monitor.fitting.refit import refitter
from monitor.fitting.request import Progress
from monitor.model import Model
from monitor.recordings.history import History
from monitor.support.errors import InputError
from monitor.support.wording import counted

LEAST_FAILURES = 3
STANDARD_ERRORS = 1.0
"""The new fit has to gain this many standard errors. An equally good fit then wins about one time in six."""


@dataclass(frozen=True)
class Comparison:
    """A comparison holds both models' losses and coverages on the same cases."""

    current_loss: float
    new_loss: float
    standard_error: float
    """This is the standard error of the difference between the losses."""
    current_coverage: float | None
    new_coverage: float | None


@dataclass(frozen=True)
class Challenge:
    """A challenge holds the outcome of a refit.

    `new` is the fit to all the data, if the refit won. `obstacle` says why no models were compared.
    """

    current: Model
    lives: int
    failures: int
    judgement: Judgement
    """This is the verdict on the model to go on with."""
    comparison: Comparison | None = None
    new: Model | None = None
    obstacle: str = ""
    calls: CallComparison | None = None
    """A model that knows no life is compared by its calls, until there are enough failures."""


def challenge(current: Model, recorded: History, folds: int, progress: Progress) -> Challenge:
    """Refit the model without each fold of units in turn, and score the refit and the current model on that fold."""
    evaluator = Evaluator.for_model(current, recorded)
    groups = recorded.folds(folds)
    facts = current, len({id(moment.run.life) for moment in evaluator.moments}), evaluator.failures
    if evaluator.failures < LEAST_FAILURES or len(groups) < 2:
        if current.knows_no_life:
            progress("Fitting to the healthy running")
            return _challenge_by_calls(*facts, recorded)
        return Challenge(
            *facts,
            unchecked(evaluator.failures),
            obstacle=f"Forecasts can be compared only on {LEAST_FAILURES} failures or more, of at least two units."
            f" The journal has {counted(evaluator.failures, 'failure')} of {counted(len(recorded.units), 'unit')}.",
        )
    old = evaluator.lives(current)
    age_only = evaluator.by_age_alone(old, groups)
    standing = judged(current, old, age_only, "of the journal, under the current model")
    refit = refitter(current)
    models = []
    for group in map(set, groups):
        progress("Fitting without one group of units")
        try:
            models.append(refit(recorded.only(unit for unit in recorded.units if unit not in group)))
        except InputError as refusal:
            obstacle = f"With a group of units left out, no model can be fitted: {refusal}."
            return Challenge(*facts, standing, obstacle=obstacle)
    new = evaluator.left_out(models, groups)
    progress("Checking the end of the record against a fit to what came before")
    forward = look_forward(evaluator, new, refit, current.time_unit) or Forward("")
    standing = forward.applied_to(standing)
    error = paired_error(old.machines, old.losses() - new.losses(), old.weights)
    comparison = Comparison(old.loss(), new.loss(), error, held(old), held(new))
    if comparison.current_loss - comparison.new_loss <= STANDARD_ERRORS * error:
        return Challenge(*facts, standing, comparison)
    progress("Fitting to all the units")
    fitted = refit(recorded)
    judgement = forward.applied_to(judged(fitted, new, age_only, LEFT_OUT))
    record = fitted.fitted and fitted.fitted.model_copy(update=judgement._asdict())
    return Challenge(*facts, judgement, comparison, fitted.model_copy(update={"fitted": record}))


def _challenge_by_calls(current: Model, lives: int, failures: int, recorded: History) -> Challenge:
    try:
        new, calls = compare_calls(current, recorded, refitter(current))
    except InputError as refusal:
        obstacle = f"No model can be fitted to the healthy running: {refusal}."
        return Challenge(current, lives, failures, unchecked(failures), obstacle=obstacle)
    if calls.favours_new:
        return Challenge(current, lives, failures, judge_detection(new, calls.new), new=new, calls=calls)
    return Challenge(current, lives, failures, judge_detection(current, calls.current), calls=calls)
