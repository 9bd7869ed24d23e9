"""This module makes a whole model of a log whose units run on after their failures.

A *mended* unit is a repairable system: it gets a *fix* after each failure, and runs on. A *log* is a history of such
failures, and a *fold* is one group of units in the cross-validation.
"""

from __future__ import annotations

from calendar import month_name
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from monitor.cleaning.implied_work import with_implied_work
from monitor.evaluation.evaluator import Folds
from monitor.evaluation.verdict import unchecked
from monitor.events import Repair
from monitor.fitting.hazard.data import HazardData, alarms_in_words
from monitor.fitting.repairs.fit import MendedFit, MendedForm, fit_mended
from monitor.fitting.repairs.trend import study_of
from monitor.fitting.request import Request
from monitor.fitting.result import Result
from monitor.fitting.spec import open_hazard
from monitor.model import Model
from monitor.recordings.history import History
from monitor.support.arrays import rounded
from monitor.support.wording import figure


def fit_log(recorded: History, request: Request) -> tuple[Result, Callable[[Folds], list[Model]]]:
    """Return the model that a log supports, with no verdict yet, and a function that fits it without each fold."""
    implied = with_implied_work(recorded, work=Repair)
    data = HazardData(implied.history, request.time_unit, (), repairs_are_logged=not implied.is_the_rule)
    data.require(request.attributes)
    fitter = partial(fit_mended, template=data.template, form=MendedForm(is_dated=bool(recorded.has_timestamps)))
    fit = fitter(data.exposure)
    document = data.document(fit, request.name)
    account = [*implied.notes, *data.notes, *_findings(fit), *alarms_in_words(document)]
    if dropped := [name for name in data.factors if name not in fit.names]:
        account.append(f"Left out as unrelated to the failures: {', '.join(dropped)}.")
    spec = {"hazard": open_hazard(document["hazard"])}
    result = Result(document, unchecked(recorded.failures), account, spec, hazard=fit, lives=data.lives)
    return replace(result, repairs=study_of(fit)), partial(data.left_out_models, fitter)


def _findings(fit: MendedFit) -> list[str]:
    sentences = []
    if fit.unit_sd.value:
        sentences.append("Units differ beyond their attributes, so each unit's own failures raise or lower its risk.")
    if season := fit.shared.get("season"):
        worst, best = (season.index(extreme(season)) for extreme in (max, min))
        ratio = figure(rounded(season[worst] / season[best], 2))
        sentences.append(
            f"Failures follow the season: {month_name[worst + 1]} has {ratio} times the risk of {month_name[best + 1]}."
        )
    if fit.shared.keys() & {"month_sd", "year_sd"}:
        sentences.append(
            "Some months or years are worse for the whole fleet, which widens the intervals of an outlook."
        )
    return sentences
